"""Studies from the literature, written as a user would, against values that were computed without this package."""

from functools import partial

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp
from scipy.ndimage import laplace
from scipy.optimize import brentq
from scipy.special import i0, i1

import lattice as lt
from tests import reference


class Theta(lt.Model):
    """Lopes and others 2017, PLoS Computational Biology 13, e1005637."""

    equations = """
        resting = -acos((1 + I0) / (1 - I0))
        dtheta/dt = 1 - cos(theta) + (1 + cos(theta)) * (I0 + K / 10 * neighbours(1 - cos(theta - resting)) + xi)
        output = (1 - cos(theta - resting)) / 2
    """
    defaults = {"I0": -1.2, "K": 3.5, "xi": 0}
    input = "xi"
    dt = 0.01


def share_in_seizure(run):
    """The share of the nodes' time that lies between spikes at most 24 apart."""
    gaps = [np.diff(run.time.values[trace > 0.9]) for trace in run.output.values.T]
    return np.mean([between[between <= 24].sum() for between in gaps]) / float(run.time[-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "sense", "share", "error"), [("euler", "Ito", 0.078, 0.003), ("heun", "Stratonovich", 0.78, 0.005)]
)
def test_ictogenicity_depends_on_the_sense_of_the_noise(method, sense, share, error):
    start = {"theta": -np.arccos(-0.2 / 2.2)}
    simulation = lt.Simulation(Theta(), lt.graph(1 - np.eye(10)), [lt.WhiteNoise(0.6)], method=method, initial=start)
    found = lt.sweep(simulation, 10_000, seed=range(12), keep={"share": share_in_seizure})
    own_error = found.share.std(ddof=1) / np.sqrt(12)
    assert abs(found.share.mean() - share) < 3 * np.hypot(error, own_error)
    assert found.attrs["noise_sense"] == sense


def test_noisy_kuramoto_oscillators_reach_the_order_of_the_theory():
    class Kuramoto(lt.Model):
        """Sakaguchi 1988, Progress of Theoretical Physics 79, 39."""

        equations = """
            X = mean(cos(theta))
            Y = mean(sin(theta))
            dtheta/dt = K * (Y * cos(theta) - X * sin(theta))
            output = sqrt(X**2 + Y**2)
        """
        defaults = {"K": 4}
        ranges = {"theta": (-np.pi, np.pi)}
        dt = 0.005

    theory = brentq(lambda r: i1(4 * r) / i0(4 * r) - r, 0.1, 1)
    assert theory == pytest.approx(0.83146, abs=1e-5)
    noise = lt.WhiteNoise(np.sqrt(2), on="theta")
    simulation = lt.Simulation(Kuramoto(), lt.chain(2000), [noise], method="euler", initial="random")
    order = simulation.run(60, every=0.05, variables=[]).mean_output.sel(time=slice(10, None))
    assert order.mean() == pytest.approx(theory, abs=0.0025)  # the step's bias of 0.0007, and three standard errors


@pytest.mark.slow
def test_the_mean_escape_time_is_that_of_the_quadrature():
    class Bistable(lt.Model):
        """Benjamin and others 2012, Journal of Mathematical Neuroscience 2, 1."""

        equations = """
            growth = excitability - 1 + 2 * (p**2 + q**2) - (p**2 + q**2)**2
            dp/dt = growth * p
            dq/dt = growth * q
            output = sqrt(p**2 + q**2)
        """
        defaults = {"excitability": 0.8}
        dt = 0.01

    radius = np.linspace(1e-9, 0.5, 20_001)
    density = radius * np.exp(2 * (-0.1 * radius**2 + radius**4 / 2 - radius**6 / 6) / 0.05**2)
    theory = 2 / 0.05**2 * np.trapezoid(cumulative_trapezoid(density, radius, initial=0) / density, radius)
    assert theory == pytest.approx(193.015, abs=0.001)

    noises = [lt.WhiteNoise(0.05, on=variable) for variable in "pq"]
    simulation = lt.Simulation(Bistable(), inputs=noises, method="euler", initial="zero")
    escapes = lt.sweep(simulation, 5000, until=lt.Crossing(above=0.5), seed=range(6000)).stopped_at.values
    assert abs(escapes.mean() - theory) < 3 * escapes.std() / np.sqrt(len(escapes))


@pytest.mark.slow
def test_phase_locked_stimulation_keeps_the_times_of_an_event_solver(backend):
    class Hopf(lt.Model):
        equations = """
            dp/dt = 10 * (1 - p**2 - q**2) * p - 10 * pi * q + u
            dq/dt = 10 * (1 - p**2 - q**2) * q + 10 * pi * p
            output = p
        """
        defaults = {"u": 0}
        input = "u"

    def slope(_, z, u):
        return 10 * (1 - abs(z) ** 2) * z + 10j * np.pi * z + u

    def rise(_, z, u):
        return z[0].real - 0.5

    rise.direction = 1
    rise.terminal = True
    accuracy = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}
    onsets = []
    free = solve_ivp(slope, (0, 10), [1 + 0j], args=(0,), events=rise, **accuracy)
    while free.status == 1:
        onsets.append(free.t[-1])
        pulsed = solve_ivp(slope, (onsets[-1], onsets[-1] + 0.02), free.y[:, -1], args=(40,), **accuracy)
        free = solve_ivp(slope, (pulsed.t[-1], 10), pulsed.y[:, -1], args=(0,), events=rise, **accuracy)
    assert (len(onsets), onsets[-1] - onsets[-2]) == pytest.approx((52, 0.1896195), abs=1e-7)

    pulse = lt.Pulse(add=40, duration=0.02, start=lt.Crossing(above=0.5))
    run = lt.Simulation(Hopf(), inputs=[pulse], initial={"p": 1}).run(10, variables=[], backend=backend)
    assert run.sizes["pulse"] == 52 and 0 <= run.pulse_start[0] - 1 / 6 < 0.001
    np.testing.assert_allclose(np.diff(run.pulse_start), np.diff(onsets), atol=0.001)  # a step


def test_the_mean_field_of_theta_neurons_folds_and_switches_where_it_should():
    class Montbrio(lt.Model):
        """Montbrió, Pazó and Roxin 2015, Physical Review X 5, 021028."""

        equations = """
            dr/dt = 1 / pi + 2 * r * v
            dv/dt = v**2 + eta + J * r + I - (pi * r)**2
            output = r
            spike_threshold = 0.5
            r >= 0
        """
        defaults = {"eta": -5, "J": 15, "I": 0}
        input = "I"
        ranges = {"r": (0, 2), "v": (-3, 1), "output": (0, 2)}
        dt = 0.01

    # At an equilibrium v = -1 / (2 pi r), which gives eta as a function of r. Its extremes are the folds.
    rates = np.roots([2 * np.pi**2, -15, 0, 0, 1 / (2 * np.pi**2)])
    rates = rates[np.isreal(rates)].real
    folds = (np.pi * rates) ** 2 - 15 * rates - 1 / (2 * np.pi * rates) ** 2
    branch = lt.equilibria(lt.Simulation(Montbrio(eta=-8)), eta=(-8, 0))
    assert sorted(branch.eta.values[branch.kind == "fold"]) == pytest.approx(sorted(folds), abs=1e-5)

    def slope(t, y, past, middle, current):
        r, v = y
        return [1 / np.pi + 2 * r * v, v**2 - 5 + 15 * r + current * (middle < 5) - (np.pi * r) ** 2]

    def peak_over_threshold(current):
        low = brentq(lambda r: (np.pi * r) ** 2 - 15 * r - 1 / (2 * np.pi * r) ** 2 + 5, 0.01, rates.min())
        rest = [low, -1 / (2 * np.pi * low)]
        return reference.solve(partial(slope, current=current), rest, np.linspace(0, 20, 201), [5])[:, 0].max() - 0.5

    simulation = lt.Simulation(Montbrio(), inputs=[lt.Pulse(add=5, duration=5)])
    assert lt.threshold(simulation, 20, tolerance=1e-4).threshold == pytest.approx(
        brentq(peak_over_threshold, 1, 5, xtol=1e-5), abs=2e-4
    )


@pytest.mark.slow
def test_a_spiral_of_an_excitable_medium_is_measured_by_its_phase():
    class Barkley(lt.Model):
        """Barkley 1991, Physica D 49, 61."""

        equations = """
            du/dt = u * (1 - u) * (u - (v + 0.05) / 0.8) / 0.02 + laplacian(u)
            dv/dt = u - v
            output = u
            spike_threshold = 0.5
        """
        dt = 0.005

    sheet = lt.square(101, 101, spacing=0.4)
    x, y = sheet.positions.T
    u, v = 1.0 * (y > 0), 0.4 * (x < 0)
    run = lt.Simulation(Barkley(), sheet, method="euler", initial={"u": u, "v": v}).run(50, every=0.05)

    u, v = u.reshape(101, 101), v.reshape(101, 101)
    for _ in range(10_000):
        du = u * (1 - u) * (u - (v + 0.05) / 0.8) / 0.02 + laplace(u, mode="nearest") / 0.4**2
        u, v = u + 0.005 * du, v + 0.005 * (u - v)
    np.testing.assert_allclose(run.output[-1], u.ravel(), atol=1e-8)

    # Far from the core a wave is nearly plane, and two nodes on a ray give its period and its speed.
    settled = run.sel(time=slice(25, None))
    found = lt.waves(settled)
    inner, outer = (sheet.near((radius, 0)).nodes[0] for radius in (14, 16))
    rises = [
        settled.time.values[1:][np.diff(1 * (settled.output.values[:, node] > 0.5)) > 0] for node in (inner, outer)
    ]
    period = np.diff(rises[0]).mean()
    assert found.method == "phase" and found.coherence < 0.2
    assert found.frequency == pytest.approx(1 / period, rel=0.01)
    assert found.speed == pytest.approx(2 / ((rises[1][:5] - rises[0][:5]).mean() % period), rel=0.05)
    assert lt.spiral_tips(settled).most == 1
