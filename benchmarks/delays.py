"""Deeba's 300 s ramp beside JiTCDDE, warm, at equal accuracy. Needs `pip install jitcdde` and a C compiler.

Both record every 10 ms. The error is the largest difference in phi_e, from a converged run, over the second after the
seizure begins: there it sums up how well the whole slow growth of the instability was followed.
"""

import contextlib
import statistics
import tempfile
import time
import warnings

import numpy as np
import symengine as se
from jitcdde import jitcdde, t, y

import lattice as lt

TIMES = np.arange(30_001) * 0.01
JUDGED = (TIMES > 112) & (TIMES < 114)


def ours(dt: float) -> tuple[float, np.ndarray]:
    began = time.perf_counter()
    tables = {"run.dt": dt, "record.every": 0.01, "analysis": {}}
    output = lt.load("tonic-clonic", tables).run(backend="numba").output.values[:, 0]
    return time.perf_counter() - began, output


def compiled_peer() -> jitcdde:
    def rate(v):
        return 250 / (1 + se.exp(-(v - 15) * np.pi / 6 / np.sqrt(3)))

    def shape(time, atan):
        return atan((time - 100) / 10) - atan((time - 200) / 10)

    nu_se = 0.8 + 0.4 * (shape(t, se.atan) - shape(0, np.arctan)) / (shape(150, np.arctan) - shape(0, np.arctan))
    drive, late = 2 + 0.001 * se.exp(-((t - 100) ** 2) / (2 * 0.005**2)), y(0, t - 0.04)
    pushes = [
        1.2 * y(0) - 1.8 * rate(y(1)) + 1.4 * rate(y(2, t - 0.04)),
        drive + nu_se * late - rate(y(3)),
        0.2 * late + 0.2 * rate(y(2)),
    ]
    rises = [14400 * (push - y(k)) - 300 * y(k + 4) for k, push in enumerate(pushes, start=1)]
    peer = jitcdde(
        [*map(y, range(4, 8)), 1e4 * (rate(y(1)) - y(0)) - 200 * y(4), *rises], max_delay=0.04, verbose=False
    )
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):  # its build would read our pyproject.toml
        peer.compile_C(simplify=False)
    return peer


def theirs(peer: jitcdde, tolerance: float) -> tuple[float, np.ndarray]:
    peer.purge_past()
    peer.constant_past(np.ravel(list(lt.load("tonic-clonic").simulation().state.values())))
    peer.set_integration_parameters(rtol=tolerance, atol=tolerance, first_step=0.001, max_step=0.005)
    peer.initial_discontinuities_handled = True  # the start is an equilibrium
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        output = np.array([peer.integrate(moment)[0] for moment in TIMES])
    return time.perf_counter() - began, output


def main() -> None:
    truth, peer = ours(0.00005)[1], compiled_peer()

    def error(output: np.ndarray) -> float:
        return float(abs(output - truth)[JUDGED].max())

    steps = {dt: error(ours(dt)[1]) for dt in (0.002, 0.001, 0.0005, 0.0004, 0.0002)}
    print("| JiTCDDE's tolerance | Error | Seconds | Our dt | Error | Seconds | Ratio |\n" + "|---" * 7 + "|")
    for tolerance in (1e-6, 1e-8):
        their_error = error(theirs(peer, tolerance)[1])
        dt = next((dt for dt, own in steps.items() if own <= their_error), min(steps))
        pairs = [(theirs(peer, tolerance)[0], ours(dt)[0]) for _ in range(3)]
        slow, fast = map(statistics.median, zip(*pairs, strict=True))
        ratio = statistics.median(a / b for a, b in pairs)
        print(
            f"| {tolerance:g} | {their_error:.2g} | {slow:.3g} |",
            f"{dt:g} | {steps[dt]:.2g} | {fast:.3g} | **{ratio:.1f}** |",
            flush=True,
        )


if __name__ == "__main__":
    main()
