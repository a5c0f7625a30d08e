"""Which back end `auto` takes where there is a GPU, and the report that a user can make of it."""

import getpass
import os
import re
from pathlib import Path

import pytest
from lattice.workloads import WORKLOADS

import lattice as lt
from lattice.backends._choice import Compute
from lattice.backends.gpu import _device
from lattice.cli import _report
from lattice.cli._anonymous import anonymous
from lattice.engine import _choosing
from lattice.engine._choosing import Timings

# A card that is slow to take a step, and fast when it is full.
TIMINGS = {"numba": Timings([1, 10_000], [1e-7, 1e-4], 1e-8), "cupy": Timings([1, 10_000], [1e-5, 2e-5], 1e-10)}


@pytest.fixture
def with_card(emulate, monkeypatch):
    monkeypatch.setattr(_choosing, "_has_gpu", lambda process: True)
    return emulate()


def test_auto_chooses_by_size_batch_and_precision(with_card, monkeypatch):
    def timings(compute):
        is_slow = (compute.backend, compute.precision) == ("cupy", "float64")
        return TIMINGS[compute.backend]._replace(**{"at_full_load": 1e-7} if is_slow else {})

    def taken(nodes, points, precision="float32"):
        simulation = lt.Simulation(lt.JansenRit(), lt.chain(nodes), initial="zero")
        if points == 1:
            return simulation.run(0.002, precision=precision).backend
        options = {"keep": {"last": lambda run: run.mean_output[-1]}, "precision": precision}
        return lt.sweep(simulation, 0.002, R=range(points), **options).backend

    monkeypatch.setattr(_choosing, "timings_of", timings)
    assert [taken(50, 1), taken(3000, 1), taken(50, 2), taken(50, 40)] == ["numba", "cupy", "numba", "cupy"]
    assert taken(50, 40, "float64") == "numba"


def test_timings_are_taken_once_and_an_emulator_loses(with_card, monkeypatch):
    monkeypatch.setattr(_choosing, "_FULL_BATCH", 4)
    assert lt.Simulation(lt.JansenRit(), lt.chain(500)).run(0.002).backend == "numba"
    _choosing.timings_of.cache_clear()
    with_card.launches.clear()
    assert _choosing.timings_of(Compute("cupy")).at_full_load > 0 and not with_card.launches


def test_interrupted_work_goes_on_with_the_back_end_that_began_it(with_card, monkeypatch, tmp_path):
    def interrupt(stage, share):
        raise KeyboardInterrupt

    tables = {"model": {"name": "jansen-rit"}, "network": {"kind": "chain", "nodes": 3000}, "run": {"duration": 0.003}}
    experiment = lt.Experiment(tables | {"movie": {"format": "none"}})
    monkeypatch.setattr(_choosing, "timings_of", lambda compute: TIMINGS[compute.backend])
    with pytest.raises(KeyboardInterrupt):
        experiment.write(tmp_path, progress=interrupt)
    monkeypatch.setattr(_choosing, "timings_of", lambda compute: TIMINGS["numba"])
    assert experiment.run().backend == "numba"
    experiment.write(tmp_path)
    with lt.open_result(tmp_path) as result:
        assert result.backend == "cupy"


def test_interrupted_work_goes_on_with_the_cpu_if_the_card_is_gone(with_card, monkeypatch, tmp_path):
    def interrupt(stage, share):
        raise KeyboardInterrupt

    def missing():
        raise ImportError(name="cupy")

    tables = {"model": {"name": "jansen-rit"}, "network": {"kind": "chain", "nodes": 3000}, "run": {"duration": 0.003}}
    experiment = lt.Experiment(tables | {"movie": {"format": "none"}})
    monkeypatch.setattr(_choosing, "timings_of", lambda compute: TIMINGS[compute.backend])
    with pytest.raises(KeyboardInterrupt):
        experiment.write(tmp_path, progress=interrupt)
    monkeypatch.setattr(_device, "imported_cupy", missing)
    with pytest.warns(lt.InputWarning, match="begun on a GPU"):
        experiment.write(tmp_path)
    with lt.open_result(tmp_path) as result:
        assert result.backend == "numba"


def test_a_forked_process_is_told_why_it_has_no_gpu(emulate, monkeypatch):
    emulate()
    _device.working_cupy()
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(lt.BackendError, match=r"forked after CUDA had started.*spawn"):
        lt.Simulation(lt.JansenRit()).run(0.002, backend="cupy")
    assert lt.Simulation(lt.JansenRit()).run(0.002).backend == "numba"


@pytest.fixture
def short_report(monkeypatch, cli):
    def made(*trials):
        every = _report.trial_runs()
        monkeypatch.setattr(_report, "trial_runs", lambda: {name: every[name] for name in trials or every})
        return cli("info", "--report"), Path("lattice-report.md").read_text()

    monkeypatch.setattr(_report, "WORKLOADS", {"connectome": _report.WORKLOADS["connectome"]})
    monkeypatch.setattr(_report, "_DURATION_SHARES", [0.001])
    return made


@pytest.mark.slow
def test_the_report_tries_every_kind_of_kernel(emulate, short_report):
    device = emulate(processors=40)
    done, page = short_report()
    assert done.exit_code == 0 and "**Passed** on numba and cupy." in page
    assert re.search(r"\| connectome \| float32 \| 0.01 of 3( \| [\d.e-]+){3} \|", page)
    assert {"advance_block", "advance_strided", "advance_grid_1", "read_ahead"} <= dict(device.launches).keys()


@pytest.mark.slow
def test_the_report_can_time_every_workload(short_report, monkeypatch):
    monkeypatch.setattr(_report, "WORKLOADS", WORKLOADS)
    monkeypatch.setattr(_report, "PRECISIONS", ["float32"])
    done, page = short_report("a graph with hubs")
    assert done.exit_code == 0 and "| cortex | float32 |" in page


@pytest.mark.slow
def test_the_check_fails_on_a_card_that_runs_nothing(emulate, cli):
    def refuse(source):
        raise RuntimeError("no compiler")

    emulate(edit=refuse)
    done = cli("info", "--check")
    assert done.exit_code == 1 and "could not be checked" in done.output


def test_the_report_fails_on_wrong_kernels(emulate, short_report, monkeypatch):
    monkeypatch.setattr(_report, "PRECISIONS", ["float64"])
    monkeypatch.setattr(_report, "WORKLOADS", {})
    emulate(edit=lambda source: source.replace("fma(weight, signals", "fma(weight * real(1.001), signals"))
    done, page = short_report("a graph with hubs")
    assert done.exit_code == 1 and "on cupy in float64: differs from NumPy by" in page


def test_with_a_card_a_gpu_that_cannot_run_is_a_failure_and_the_page_has_no_paths(short_report, monkeypatch):
    def broken():
        raise ImportError(f"/home/{getpass.getuser()}/lib/libcuda.so: cannot open")

    monkeypatch.setattr(_device, "imported_cupy", broken)
    monkeypatch.setattr(_report, "has_card", lambda: True)
    done, page = short_report("a graph with hubs")
    assert done.exit_code == 1 and "there is an NVIDIA card, but cupy cannot run" in page
    assert "/home" not in page and getpass.getuser() not in page and "| connectome | float64 |" in page


@pytest.mark.parametrize(
    "path",
    [
        r"C:\Users\Anna Maria O'Neill (lab)\lib\cudart.dll",
        r"\\server\home\Anna Maria",
        "C:/Users/Anna Maria/x.dll",
        "'/mnt/Anna Maria, O'Neill/lib.so'",
        "~anna/lib",
        "../Anna Maria/lib",
    ],
)
def test_no_path_names_the_user(path, monkeypatch):
    monkeypatch.setattr(getpass, "getuser", lambda: "aoneill")
    message = anonymous(f"CuPy cannot be imported ({path}: no access for AONEILL_2)")
    assert message == "CuPy cannot be imported ((a path): no access for (a name)_2)"
