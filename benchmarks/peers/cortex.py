"""Jansen-Rit on the 16,384 vertices of `tvb-data`, with a 10 mm kernel and 76 delayed regions, beside TVB and JAX.

python -m benchmarks.peers.cortex      needs: pip install jax tvb-library tvb-data

All three get the same matrices, and use RK4 at 1 ms. Only the steps are timed. TVB and JAX round the delays and hold
the tracts' input over a step, so their difference from ours must fall as the step shrinks.
"""

import logging
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import TypeAlias

import jax
import numpy as np
from jax import numpy as jnp
from scipy import sparse

import lattice as lt
from benchmarks.baselines.jansen_rit import DT, firing_rate, output
from benchmarks.timing import in_turn, seconds, timer

R = 30.0
B = 28.0
TRACT_STRENGTH = 0.5
SPEED = 4000.0  # mm/s
TIMED_STEPS = 300
DEGREE_GROUPS = 16  # tables of links for JAX: more need less padding, but are more operations

DATA = resources.files("tvb_data")
SURFACE_FILE = DATA / "surfaceData" / "cortex_16384.zip"
REGIONS = np.loadtxt(DATA / "regionMapping" / "regionMapping_16k_76.txt", int)
TRACTS = lt.read_network(DATA / "connectivity" / "connectivity_76.zip", normalise="mean-input", self_links="drop")
MESH = lt.read_surface(SURFACE_FILE, coupling="exponential", sigma=3, cutoff=10)
CORTEX = MESH.with_layer("tracts", TRACTS, strength=TRACT_STRENGTH, regions=REGIONS, speed=SPEED)
DRIVE = CORTEX.region("rA1").fill(300.0, 50.0)

Runner: TypeAlias = Callable[[int], np.ndarray]
"""Takes so many steps from zero, and returns the output at their end."""


def in_lattice(dt: float = DT, precision: str = "float64") -> Runner:
    def run(steps: int) -> np.ndarray:
        simulation = lt.Simulation(lt.JansenRit(R=R, B=B, I=DRIVE), CORTEX, dt=dt, initial="zero")
        return simulation.run(steps * dt, every=steps * dt, precision=precision).output.values[-1]

    return run


def tvb_model():
    """TVB's own compiled equations. It couples state variables only, so the firing rate is carried as a seventh."""
    from tvb.basic.neotraits.api import Final, List
    from tvb.simulator.lab import models

    names = (*models.JansenRit.state_variables, "rate")

    class Column(models.JansenRit):
        state_variables = names
        _nvar = 7
        cvar = np.array([6], np.int32)
        state_variable_range = Final(default=dict.fromkeys(names, np.zeros(2)))
        variables_of_interest = List(of=str, choices=names, default=("y1", "y2"))

        def dfun(self, y, tracts, local=0.0):
            received = tracts + (local * y[6, :, 0])[:, None]
            slopes = models.JansenRit.dfun(self, y[:6], received, 0.0)
            slope_of_rate = 0.56 * y[6] * (1 - y[6] / 0.005) * (y[4] - y[5])
            return np.concatenate([slopes, [slope_of_rate]])

    return Column(B=np.array([B]), v0=np.array([6.0]), J=np.array([140.0]), mu=DRIVE / 1000)


def in_tvb(dt: float = DT) -> Runner:
    """TVB counts in milliseconds."""
    from tvb.datatypes import region_mapping, surfaces
    from tvb.simulator.lab import connectivity, cortex, coupling, integrators, local_connectivity, monitors, simulator

    logging.disable(logging.WARNING)
    regions = connectivity.Connectivity(
        weights=TRACTS.weights.toarray(),
        tract_lengths=TRACTS.lengths.toarray(),
        speed=np.array([SPEED / 1000]),
        region_labels=np.array(TRACTS.labels),
        centres=TRACTS.places,
    )
    regions.configure()

    mesh = surfaces.CorticalSurface.from_file(str(SURFACE_FILE))
    mesh.configure()
    surface = cortex.Cortex(
        region_mapping_data=region_mapping.RegionMapping(array_data=REGIONS, surface=mesh, connectivity=regions),
        local_connectivity=local_connectivity.LocalConnectivity(matrix=sparse.csc_matrix(MESH.weights), surface=mesh),
        coupling_strength=np.array([R]),
    )

    past_steps = int(regions.tract_lengths.max() / SPEED / dt) + 2
    past = np.zeros((past_steps, 7, len(CORTEX), 1))
    past[:, 6] = 0.005 / (1 + np.exp(0.56 * 6))  # the firing rate at zero
    simulation = simulator.Simulator(
        model=tvb_model(),
        connectivity=regions,
        conduction_speed=SPEED / 1000,
        coupling=coupling.Scaling(a=np.array([R * TRACT_STRENGTH])),
        surface=surface,
        integrator=integrators.RungeKutta4thOrderDeterministic(dt=1000 * dt),
        monitors=[monitors.GlobalAverage(period=1e9)],
        initial_conditions=past,
    ).configure()

    def run(steps: int) -> np.ndarray:
        """Goes on from where the last call ended, which takes as long."""
        simulation.run(simulation_length=(steps - 0.5) * 1000 * dt)
        return output(simulation.current_state[..., 0])

    return run


def sum_by_segments(weights: sparse.csr_array):
    """A function from sent[node, signal] to what each node receives over the local links."""
    nodes = weights.shape[0]
    targets = np.arange(nodes).repeat(np.diff(weights.indptr))

    def link_sum(sent):
        terms = weights.data[:, None] * sent[weights.indices]
        return jax.ops.segment_sum(terms, targets, nodes, indices_are_sorted=True)

    return link_sum


def sum_by_tables(weights: sparse.csr_array, groups: list[np.ndarray]):
    """The same, with a padded table of links for each group of nodes."""
    degrees = np.diff(weights.indptr)
    to_node_order = np.argsort(np.concatenate(groups))
    tables = []
    for nodes in groups:
        ranks = np.arange(degrees[nodes].max())
        is_link = ranks < degrees[nodes, None]
        links = np.where(is_link, weights.indptr[nodes, None] + ranks, 0)
        tables.append((weights.indices[links], weights.data[links] * is_link))

    def link_sum(sent):
        sums = [(values[..., None] * sent[sources]).sum(axis=1) for sources, values in tables]
        return jnp.concatenate(sums)[to_node_order]

    return link_sum


def local_link_sum(form: str, precision: str):
    """The sum over the local links: as one padded table, as tables by degree, or as segments."""
    weights = MESH.weights.astype(precision)
    if form == "segments":
        return sum_by_segments(weights)
    if form == "degrees":
        by_degree = np.argsort(np.diff(weights.indptr))
        return sum_by_tables(weights, np.array_split(by_degree, DEGREE_GROUPS))
    return sum_by_tables(weights, [np.arange(len(MESH))])


def slopes(y, received):
    """dy/dt, with each variable as an array of its own."""

    def acceleration(k, force, rate):
        return force - 2 * rate * y[k + 3] - rate * rate * y[k]

    return (
        *y[3:],
        acceleration(0, 325 * firing_rate(output(y)), 100),
        acceleration(1, 325 * (received + 112 * firing_rate(140 * y[0])), 100),
        acceleration(2, 1750 * B * firing_rate(35 * y[0]), 50),
    )


def moved(y, slope, time):
    return [value + time * change for value, change in zip(y, slope, strict=True)]


def in_jax(form: str, precision: str) -> Runner:
    """With two exchanges between nodes a step, as we have."""
    link_sum = local_link_sum(form, precision)
    regions = len(TRACTS)
    region_sizes = np.bincount(REGIONS).astype(precision)
    tracts = jnp.asarray(TRACT_STRENGTH * TRACTS.weights.toarray(), precision)
    lags = np.rint(TRACTS.lengths.toarray() / SPEED / DT).astype(np.int32)

    def two_stages(y, stage, drive, time):
        """The slopes at `stage` and at the next, which is `time` from y. That one's output needs no coupling."""
        next_output = (y[1] + time * stage[4]) - (y[2] + time * stage[5])
        sent = jnp.stack([firing_rate(output(stage)), firing_rate(next_output)], axis=1)
        sums = link_sum(jax.lax.optimization_barrier(sent)).T
        first = slopes(stage, drive + R * sums[0])
        second = slopes(moved(y, first, time), drive + R * sums[1])
        return first, second

    def step(carried, _):
        y, past = carried
        region_means = jax.ops.segment_sum(firing_rate(output(y)), REGIONS, regions)[None] / region_sizes
        past = jnp.concatenate([region_means, past[:-1]])
        over_tracts = (tracts * past[lags, np.arange(regions)]).sum(axis=1)
        drive = DRIVE.astype(precision) + R * over_tracts[REGIONS]

        k1, k2 = two_stages(y, y, drive, DT / 2)
        k3, k4 = two_stages(y, moved(y, k2, DT / 2), drive, DT)
        weighted = [a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
        return (moved(y, weighted, DT / 6), past), None

    def simulate(steps):
        zeros = jnp.zeros(len(MESH), precision)
        past = jnp.full((lags.max() + 1, regions), firing_rate(zeros[0]))
        (y, _), _ = jax.lax.scan(step, ([zeros] * 6, past), length=steps)
        return output(y)

    compiled = jax.jit(simulate, static_argnums=0)
    return lambda steps: np.asarray(compiled(steps))


def compare(name: str, theirs: Runner, ours: Runner) -> None:
    times = in_turn(timer(lambda: theirs(TIMED_STEPS)), timer(lambda: ours(TIMED_STEPS)))
    their_step = 1000 * times.their_median / TIMED_STEPS
    our_step = 1000 * times.our_median / TIMED_STEPS
    print(f"{name}: {their_step:.3g} ms a step against {our_step:.3g}, ratio {times.ratio:.1f}")


def compare_with_tvb() -> None:
    for dt in (DT, DT / 2, DT / 4):
        tvb = in_tvb(dt)
        steps = round(0.1 / dt)
        difference = abs(tvb(steps) - in_lattice(dt)(steps)).max()
        print(f"dt = {dt}: after 0.1 s TVB differs by {difference:.2g} mV")
        if dt == DT:
            compare("TVB", tvb, in_lattice())


def compare_with_jax(precision: str) -> None:
    ours = in_lattice(DT, precision)
    forms = {form: in_jax(form, precision) for form in ("table", "degrees", "segments")}
    expected = ours(TIMED_STEPS)
    difference = max(np.median(abs(run(TIMED_STEPS) - expected)) for run in forms.values())
    fastest = min(forms, key=lambda form: seconds(lambda: forms[form](TIMED_STEPS)))
    compare(f"JAX in {precision} ({fastest}; median difference {difference:.1g} mV)", forms[fastest], ours)


def compare_with_a_flat_sheet() -> None:
    """Our own sweep over 16 sites, with 120 depth contacts, beside the same on a sheet of as many nodes and none."""
    contacts = np.loadtxt(DATA / "sensors" / "seeg_588.txt", usecols=(1, 2, 3))[:120]
    sheet = lt.hexagonal(181, 91)

    def sweep(network: lt.Network, **options) -> None:
        simulation = lt.Simulation(lt.JansenRit(R=R, B=B), network, [lt.Pulse(0, to=300)], initial="zero")
        lt.sweep(simulation, 0.5, site=list(range(0, 16_000, 1000)), precision="float32", response=False, **options)

    sweeps = partial(sweep, CORTEX, keep={"electrodes": {"at": contacts}}), partial(sweep, sheet)
    for warm_up in sweeps:
        warm_up()
    times = in_turn(*map(timer, sweeps), rounds=5)
    ratio = times.ratio * len(sheet) / len(CORTEX)
    print(
        f"a sweep: {times.their_median:.2f} s against {times.our_median:.2f} on a sheet, {ratio:.1f} times a node-step"
    )


def main() -> None:
    compare_with_a_flat_sheet()
    jax.config.update("jax_enable_x64", True)
    compare_with_tvb()
    compare_with_jax("float64")
    compare_with_jax("float32")


if __name__ == "__main__":
    main()
