"""A batch keeps to its share of the device's memory, and nothing is lost when that runs out."""

import importlib.util
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lattice as lt
from lattice.backends._choice import Compute
from lattice.engine import _sizing
from tests.backends.gpu.test_faults import fast_card  # noqa: F401
from tests.conftest import require
from tests.cuda_host.stand_in import Pool

MEMORY = 2**21
PULSE = lt.Pulse(add=100, start=0.002, duration=0.002)
CONTACTS = {"electrodes": {"at": [(-9, 0), (0, 0), (9, 0)], "radius": 20}}
LAST = {"last": lambda run: run.mean_output[-1]}
SWEEPS = {
    "a pulse": lambda: (lt.chain(64), [PULSE], 120, {}),
    "twins": lambda: (lt.chain(64), [PULSE, lt.WhiteNoise(0.1)], 120, {}),
    "twins with delays": lambda: (lt.chain(64, speed=50), [PULSE, lt.WhiteNoise(0.1)], 24, {}),
    "all frames": lambda: (lt.chain(64), [PULSE], 120, {"keep": {"peak": lambda run: run.output.max()}}),
    "contacts": lambda: (lt.chain(64), [PULSE], 120, {"keep": CONTACTS}),
    "lone nodes": lambda: (lt.chain(1), [PULSE, lt.Ramp("a", base=100, to=101, end=1)], 1000, {}),
}


def swept(name, **options):
    network, inputs, points, more = SWEEPS[name]()
    simulation = lt.Simulation(lt.JansenRit(), network, inputs)
    return lt.sweep(simulation, 0.01, B=np.linspace(22, 28, points), **{"backend": "cupy"} | more | options)


@pytest.mark.parametrize("name", ["twins with delays", "contacts"])
def test_a_batch_takes_at_most_half_of_what_is_free(emulate, name):
    device = emulate(memory=MEMORY)
    swept(name)
    assert MEMORY / 10 < device.pool.peak <= MEMORY / 2


def shares_in_the_real_pool():
    """Runs in a process of its own, in which `real_pool` has come first."""
    from lattice.backends.gpu import _device
    from tests.cuda_host.real_pool import real_pool
    from tests.cuda_host.stand_in import StandIn

    def with_growing_delays():
        """Each point is a batch, and is larger than any block that the pool has kept."""
        simulation = lt.Simulation(lt.Corticothalamic(), lt.chain(64, spacing=50), initial="zero")
        delays = np.linspace(40, 120, 12) * simulation.model.dt
        lt.sweep(simulation, 20 * simulation.model.dt, tau=delays, keep=LAST, backend="cupy")

    shares = {}
    for name, work in [*((name, partial(swept, name)) for name in SWEEPS), ("growing delays", with_growing_delays)]:
        pool, sizes = real_pool()
        device = StandIn(memory=MEMORY, pool=pool)
        _device.imported_cupy = lambda device=device: device
        work()
        shares[name] = max(sizes) / MEMORY
    print(json.dumps(shares))


@pytest.mark.slow
def test_so_does_cupys_own_pool_with_all_that_it_keeps(emulate):
    require(importlib.util.find_spec("cupy"), "CuPy is not installed; `make test` installs it")
    code = f"import tests.cuda_host.real_pool as p; p.real_pool(); import {__name__} as t; t.shares_in_the_real_pool()"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    shares = json.loads(done.stdout)
    assert shares.keys() > SWEEPS.keys() and all(0.05 < share <= 0.5 for share in shares.values()), shares


def test_cupys_limit_and_other_tasks_count(emulate):
    device = emulate(pool=Pool(2**40, limit=MEMORY))
    swept("twins")
    assert device.pool.peak <= MEMORY / 2
    alone = Compute("cupy").with_a_budget().budget.left
    assert Compute("cupy", sharers=4).with_a_budget().budget.left == alone // 4 <= MEMORY // 8


def test_a_wrong_estimate_or_another_program_only_splits_the_batch(emulate, monkeypatch):
    emulate()
    right = swept("twins")

    monkeypatch.setattr(_sizing, "points_that_fit", lambda *arguments, records: 10**6)
    device = emulate(memory=MEMORY)
    xr.testing.assert_identical(swept("twins"), right)
    assert device.pool.peak <= MEMORY / 2

    emulate(pool=Pool(MEMORY // 8))  # and yet it says that all is free
    xr.testing.assert_identical(swept("twins"), right)


@pytest.mark.parametrize("says_so", [True, False])
def test_auto_takes_the_cpu_if_one_point_does_not_fit(fast_card, says_so):  # noqa: F811
    fast_card(memory=100_000 if says_so else 2**40, pool=Pool(100_000))
    simulation = lt.Simulation(lt.JansenRit(), lt.chain(5000), initial="zero")
    for work in (
        lambda **options: lt.sweep(simulation, 0.02, R=[1, 2, 3], **options),
        lambda **options: simulation.run(0.002, **options),
    ):
        with pytest.raises(lt.BackendError, match="too little free memory"):
            work(backend="cupy")
        with pytest.warns(UserWarning, match="too little free memory for one point"):
            assert work().backend == "numba"
    assert simulation.time == 0.002
