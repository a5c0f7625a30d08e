"""Closed loops, jumps, stops and Euler's method, from a file and across a restart."""

import tomllib

import numpy as np
import pytest
import xarray as xr

import lattice as lt
from lattice.experiment.storage import _checkpoint
from lattice.experiment.tasks import _single_run

EQUATIONS = """
dv/dt = 1 + I + 0.2 * (mean(v) - v) + 0.1 * neighbours(erf(v))
output = v
"""
LOOP = f"""
model = {{ equations = '''{EQUATIONS}''', input = "I", I = 0 }}
network = {{ kind = "chain", nodes = 5, coupling = "gaussian", sigma = 1, normalise = "each-input" }}
stimulus = [{{ where = "all", add = -4, duration = 0.02, start = {{ above = 0.1, where = [0, 1], delay = 0.03 }} }}]
jump = [{{ variable = "v", add = 0.2, at = 0.3 }}, {{ variable = "v", to = 0, where = [4], at = {{ above = 0.2 }} }}]
noise = [{{ strength = 0.05, shared = true }}]
run = {{ duration = 1, method = "euler", initial = "zero", until = {{ above = 0.45, delay = 0.02 }} }}
movie = {{ format = "none" }}
"""


class Loop(lt.Model):
    equations = EQUATIONS
    defaults = {"I": 0}
    input = "I"


def from_python(delay=0.03, **options):
    inputs = [
        lt.Pulse("all", add=-4, duration=0.02, start=lt.Crossing(above=0.1, where=[0, 1], delay=delay)),
        lt.Jump("v", add=0.2, at=0.3),
        lt.Jump("v", to=0, where=[4], at=lt.Crossing(above=0.2)),
        lt.WhiteNoise(0.05, shared=True),
    ]
    chain = lt.chain(5, coupling="gaussian", sigma=1, normalise="each-input")
    simulation = lt.Simulation(Loop(), chain, inputs, method="euler", initial="zero")
    return simulation.run(1, until=lt.Crossing(above=0.45, delay=0.02), **options)


@pytest.mark.slow
def test_a_run_that_is_cut_off_again_and_again_ends_as_python_does(backend, in_tmp, monkeypatch):
    expected = from_python(backend=backend)
    assert expected.sizes["pulse"] > 1 and expected.sizes["jump"] > 1 and expected.stopped_at < 1

    def write_and_fail(*arguments):
        _checkpoint.write_checkpoint(*arguments)
        raise KeyboardInterrupt

    # Pieces of 19 steps or fewer, so that some end within each delay and each pulse.
    monkeypatch.setattr(_single_run, "_PIECE_BYTES", 19 * 6 * 8)
    monkeypatch.setattr(_single_run, "write_checkpoint", write_and_fail)
    experiment = lt.Experiment(tomllib.loads(LOOP))
    interruptions = 0
    while not (in_tmp / "out/result.nc").exists():
        try:
            experiment.write("out", backend=backend)
        except KeyboardInterrupt:
            interruptions += 1
    assert interruptions > 20
    xr.testing.assert_equal(xr.load_dataset("out/result.nc"), expected)
    xr.testing.assert_equal(lt.load("out/experiment.toml").run(backend=backend), expected)


def test_a_sweep_in_a_file_stops_and_shares_its_noise(in_tmp):
    sweep = 'sweep = { "stimulus.0.start.delay" = [0, 0.03, 0.2], same_noise = true }'
    lt.Experiment(tomllib.loads(LOOP.replace('movie = { format = "none" }', sweep))).write("out")
    stops = xr.load_dataset("out/result.nc").stopped_at
    np.testing.assert_array_equal(stops, [from_python(delay).stopped_at for delay in (0, 0.03, 0.2)])
    assert "stopped_at" in (in_tmp / "out/summary.csv").read_text()


def test_until_is_refused_where_nothing_can_stop():
    tables = tomllib.loads(LOOP.replace('movie = { format = "none" }', "attractors = {}"))
    with pytest.raises(lt.InputError, match=r"run\.until"):
        lt.Experiment(tables)
