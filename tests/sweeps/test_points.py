"""Lists of points, patches that move, and electrodes that are read as the run goes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from lattice import _limits
from lattice.engine.points._setup import Setup

SHEET = lt.hexagonal(9, 7)
LISTED = {"R": [20, 44, 24], "B": [26, 32, 32.5]}
LAST = {"last": lambda run: run.output[-1]}


def pair(*inputs):
    return lt.Simulation(lt.JansenRit(), lt.chain(2), [lt.Pulse(0, to=300), *inputs])


def test_listed_points_are_those_of_the_grid_with_the_same_noise():
    simulation = pair(lt.NormalNoise(1, 0.001))
    listed = lt.sweep(simulation, 0.2, strength=[200, 300], points=LISTED, keep=LAST)
    grid = lt.sweep(simulation, 0.2, strength=[200, 300], **LISTED | {"B": [32.5, 26, 32]}, keep=LAST)
    assert listed["last"].dims == ("strength", "point", "node")
    assert listed.R.values.tolist() == LISTED["R"]
    assert_array_equal(listed["last"], grid["last"].sel(R=listed.R, B=listed.B))


def test_a_list_may_vary_what_splits_a_batch():
    points = {"run.dt": [0.001, 0.0005, 0.001], "site": [1, 0, 0], "run.method": ["rk4", "rk4", "heun"]}
    found = lt.sweep(pair(), 0.2, points=points, keep=LAST)
    for point, (dt, site, method) in enumerate(zip(*points.values(), strict=True)):
        alone = lt.Simulation(lt.JansenRit(), lt.chain(2), [lt.Pulse(site, to=300)], dt=dt, method=method).run(0.2)
        assert_array_equal(found["last"][point], alone.output[-1])


@pytest.mark.parametrize(
    "text",
    ["R,B\n20,26\n44,32\n24,32.5\n", "\ufeffR;B\r\n20;26\r\n44;32\r\n24;32,5\r\n", pd.DataFrame(LISTED).to_csv()],
)
def test_points_come_from_tables_and_experiment_files(text, cli):
    Path("points.csv").write_text(text, encoding="utf-8")
    expected = lt.sweep(pair(), 1, points=LISTED)
    rows = pd.DataFrame(LISTED)
    for points in ("points.csv", rows, rows.to_dict("records")):
        xr.testing.assert_equal(lt.sweep(pair(), 1, points=points), expected)
    tables = '[model]\nname = "jansen-rit"\n[network]\nkind = "chain"\nnodes = 2\n[[stimulus]]\nwhere = 0\nto = 300\n'
    Path("own.toml").write_text(f'{tables}[run]\nduration = 1\n[sweep]\npoints = "points.csv"\n')
    assert cli("run", "own.toml", "--out", "out").exit_code == 0
    assert_allclose(
        pd.read_csv("out/summary.csv")[["R", "B", "response_length"]], rows.assign(t=expected.response_length)
    )


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"R": [1, 2], "B": [3]}, "R has 2, B has 1"),
        ({"Q": [1]}, "sweep.points.Q: unknown axis"),
        ({"R": [1, np.nan]}, "sweep.points.R.1: must be a finite number"),
        ({"R": [1, 2], "stimulus.0.duration": [0.1, -1]}, r"point 1 \(R = 2, stimulus.0.duration = -1.0\)"),
        ({"patch.0.radius": [1]}, "There are 0"),
        ([1, 2], "must be a table"),
    ],
)
def test_a_bad_list_is_refused_before_the_work(points, message):
    with pytest.raises(lt.InputError, match=message):
        lt.sweep(pair(), 1, points=points)


def test_a_parameter_that_is_called_points_is_still_an_axis():
    class Own(lt.Model):
        equations = "dx/dt = 100 * (points - x)\noutput = x"
        defaults = {"points": 0.5}

    assert_allclose(lt.sweep(lt.Simulation(Own()), 0.02, points=[0.2, 0.7]).rhythm_maximum.sel(points=0.7), 0.7)


@pytest.mark.slow
def test_a_patch_moves_and_grows(backend):
    def simulation(centre, radius):
        model = lt.JansenRit(R=20, B=30, patches=[lt.Patch(SHEET.disk(centre, radius), B=25)])
        return lt.Simulation(model, SHEET, [lt.Pulse(to=300)], initial="zero")

    points = {"patch.0.x": [-1, 1.5], "patch.0.y": [0, 1], "patch.0.radius": [1, 1.6]}
    found = lt.sweep(simulation((0, 0), 1), 0.01, points=points, keep=LAST, backend=backend)
    assert found["patch.0.radius"].units == "mm"
    assert_allclose(found["last"][1], simulation((1.5, 1), 1.6).run(0.01, backend="numpy").output[-1], 1e-11)
    around = lt.sweep(simulation((0, 0), 1), 0.01, **{"patch.0.centre": [3, 40]}, keep=LAST, backend=backend)
    assert_allclose(around["last"][1], simulation(SHEET.places[40], 1).run(0.01, backend="numpy").output[-1], 1e-11)


def test_electrodes_are_read_out_as_the_run_goes(backend, monkeypatch):
    def simulation(R):
        return lt.Simulation(lt.JansenRit(R=R), SHEET, [lt.Pulse(to=300, start=0.005, duration=0.012)], initial="zero")

    options = {"at": [(0, 0), (1, 1)], "radius": 2}
    expected = lt.electrodes(simulation(12).run(0.03, every=0.002, backend=backend), **options)
    monkeypatch.setattr(_limits, "RECORDING_BYTES", 16 * 8 * 5)
    arguments = {"keep": {"electrodes": options}, "record": {"every": 0.002}, "backend": backend}
    found, alone = (
        lt.sweep(simulation(1), 0.03, R=R, **arguments).electrodes.sel(R=12, drop=True) for R in ([5, 12], [12])
    )
    xr.testing.assert_equal(found, alone)
    if backend == "cupy":  # whose warps add the nodes up in another order than SciPy does
        xr.testing.assert_allclose(found, expected, rtol=4 * np.finfo(float).eps, atol=0)
    else:
        xr.testing.assert_equal(found, expected)


def test_no_object_is_made_for_each_point(monkeypatch):
    made = []
    check = Setup.__post_init__
    monkeypatch.setattr(Setup, "__post_init__", lambda self: made.append(check(self)))
    random = np.random.default_rng(0)
    points = {"A": random.uniform(2, 3.3, 3000), "strength": random.uniform(50, 300, 3000), "site": [0, 1] * 1500}
    assert lt.sweep(pair(), 0.11, points=points, keep=["spectrum"]).spectrum.notnull().all()
    assert len(made) < 20
