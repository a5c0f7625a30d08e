"""Jansen-Rit with a second, fast inhibitory loop: Wendling and others, European Journal of Neuroscience 15 (2002).

This file is the worked example of a user's own model: it uses nothing that `lattice.Model` does not offer to all.
"""

from lattice.models._model import Model


class Wendling(Model):
    """B is the gain of the slow dendritic inhibition, G that of the fast somatic one. G = 0 gives Jansen-Rit."""

    name = "wendling"
    equations = """
        S(v) = 2 * e0 / (1 + exp(r * (v0 - v)))
        output = y1 - y2 - y3
        spike_threshold = v0
        dy0/dt = y5
        dy1/dt = y6
        dy2/dt = y7
        dy3/dt = y8
        dy4/dt = y9
        dy5/dt = A * a * S(output) - 2 * a * y5 - a**2 * y0
        dy6/dt = A * a * (I + R * neighbours(S(output)) + 0.8 * C * S(C * y0)) - 2 * a * y6 - a**2 * y1
        dy7/dt = B * b * 0.25 * C * S(0.25 * C * y0) - 2 * b * y7 - b**2 * y2
        dy8/dt = G * g * 0.8 * C * S(0.3 * C * y0 - 0.1 * C * y4) - 2 * g * y8 - g**2 * y3
        dy9/dt = B * b * S(0.25 * C * y0) - 2 * b * y9 - b**2 * y4
    """
    defaults = {"A": 3.25, "B": 22, "G": 10, "a": 100, "b": 50, "g": 500, "C": 135, "I": 90, "R": 0}
    defaults |= {"v0": 6, "e0": 2.5, "r": 0.56}
    input = "I"
    dt = 0.0005
    initial = "zero"
    units = dict.fromkeys(["A", "B", "G", "v0", "output", "y0", "y1", "y2", "y3", "y4"], "mV")
    units |= dict.fromkeys(["y5", "y6", "y7", "y8", "y9"], "mV/s") | dict.fromkeys(["a", "b", "g", "I", "e0"], "1/s")
    ranges = {"y0": (0, 0.16), "y5": (-4, 4), "y4": (0, 1), "y9": (-25, 25), "output": (-15, 25)}
    ranges |= dict.fromkeys(["y1", "y2", "y3"], (0, 40)) | dict.fromkeys(["y6", "y7", "y8"], (-1000, 1000))
