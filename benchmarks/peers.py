"""The `sheet` workload in vbjax and The Virtual Brain, in turn with ours. Needs `pip install vbjax tqdm tvb-library`.

Both use RK4 in float64 and count in milliseconds. TVB holds the coupling over a step, which its peak shows.
"""

import logging
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import lattice as lt

PATH = Path(__file__).parent / "workloads" / "sheet.toml"
WEIGHTS = lt.hexagonal(29, 15).weights.toarray()
DRIVES = [(1000, np.full(421, 0.05)), (100, np.where(np.arange(421) == 210, 0.3, 0.05)), (1900, np.full(421, 0.05))]


def with_vbjax() -> Callable[[], np.ndarray]:
    import vbjax

    jax.config.update("jax_enable_x64", True)
    theta = vbjax.jr_default_theta._replace(B=28.0, v0=6.0, J=140.0)
    order = np.argsort(-WEIGHTS, axis=1)[:, :6].T
    weights = np.take_along_axis(WEIGHTS.T, order, axis=0)

    def slope(y, drive):
        rate = jax.lax.optimization_barrier(0.005 / (1 + jax.numpy.exp(0.56 * (6 - y[1] + y[2]))))
        return vbjax.jr_dfun(y, 20 * (weights * rate[order]).sum(axis=0), theta._replace(mu=drive))

    _, loop = vbjax.make_ode(1.0, slope, method="rk4")

    def run() -> np.ndarray:
        pieces = [np.zeros((1, 6, 421))]
        for steps, drive in DRIVES:
            pieces.append(np.asarray(loop(pieces[-1][-1], np.arange(steps), drive)))
        return np.concatenate([piece[:, 1] - piece[:, 2] for piece in pieces])

    return run


def with_tvb() -> Callable[[], np.ndarray]:
    from tvb.simulator.lab import connectivity, coupling, integrators, models, monitors, simulator

    logging.disable(logging.WARNING)

    def arrays(**values: float) -> dict[str, np.ndarray]:
        return {name: np.array([value], float) for name, value in values.items()}

    def run() -> np.ndarray:
        nodes = {"region_labels": np.arange(421).astype("U128"), "centres": np.zeros((421, 3))}
        sheet = simulator.Simulator(
            model=models.JansenRit(**arrays(B=28, v0=6, J=140)),
            connectivity=connectivity.Connectivity(weights=WEIGHTS, tract_lengths=0 * WEIGHTS, **nodes),
            coupling=coupling.SigmoidalJansenRit(**arrays(cmin=0, cmax=0.005, midpoint=6, r=0.56, a=20)),
            integrator=integrators.RungeKutta4thOrderDeterministic(dt=1.0),
            monitors=[monitors.Raw()],
            initial_conditions=np.zeros((1, 6, 421, 1)),
        ).configure()
        pieces = []
        for steps, drive in DRIVES:
            sheet.model.mu = drive
            pieces.append(sheet.run(simulation_length=steps)[0][1])
        return np.concatenate([piece[:, 1] - piece[:, 2] for piece in pieces])

    return run


def timed(run: Callable[[], np.ndarray]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def main() -> None:
    def ours() -> np.ndarray:
        return lt.load(PATH).run(backend="numba").output.values

    print(f"neural-lattice: peak {ours().max():.3f} mV")
    for name, theirs in (("vbjax", with_vbjax()), ("TVB", with_tvb())):
        peak, pairs = theirs().max(), [(timed(theirs), timed(ours)) for _ in range(3)]
        slow, fast = map(statistics.median, zip(*pairs, strict=True))
        print(
            f"{name}: {slow:.3g} s against {fast:.3g} s,",
            f"ratio {statistics.median(a / b for a, b in pairs):.1f}, peak {peak:.3f} mV",
        )


if __name__ == "__main__":
    main()
