"""A run does no more work than it is asked for."""

import numpy as np
import pytest
import xarray as xr

import lattice as lt
from lattice._labelled import dataset_of
from lattice.engine import _run
from lattice.sweeps import _prepared


def pulsed():
    return lt.Simulation(lt.JansenRit(R=40), lt.chain(5), [lt.Pulse(to=300, start=0.05)], initial="zero")


def test_without_its_response_a_run_has_the_same_values_and_seeks_no_rest(backend, monkeypatch):
    judged = pulsed().run(0.2, backend=backend)
    for module in (_run, _prepared):
        monkeypatch.setattr(module, "find_rests", None)
    stepped = pulsed().run(0.2, response=False, backend=backend)
    xr.testing.assert_equal(stepped, judged.drop_vars(["response_length", "outcome"]))

    swept = lt.sweep(pulsed(), 0.2, R=[40], response=False, keep={"all": lambda run: run.output}, backend=backend)
    assert swept.status == "finished" and "outcome" not in swept
    np.testing.assert_array_equal(swept["all"][0], judged.output)


def test_a_response_can_be_judged_only_if_it_was_followed_from_its_onset():
    early = pulsed()
    early.run(0.05, response=False)
    assert early.run(1.5).response_length == pulsed().run(1.55).response_length

    late = pulsed()
    late.run(0.1, response=False)
    with pytest.warns(lt.InputWarning, match="an earlier run had response=False"):
        assert "outcome" not in late.run(0.1)
    assert "outcome" in lt.sweep(late, 0.2, R=[40])


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"R": [20, 30]}}])
def test_a_file_can_do_without_the_response(sweep, in_tmp):
    tables = {"model": {"name": "jansen-rit"}, "network": {"kind": "chain", "nodes": 3}, "stimulus": [{"to": 300}]}
    lt.Experiment({**tables, "run": {"duration": 0.2, "response": False}, **sweep}).write("out")
    assert "outcome" not in xr.load_dataset("out/result.nc")


def test_the_search_for_a_rest_that_only_judges_gives_up_and_says_so():
    class Kuramoto(lt.Model):
        equations = "dth/dt = omega + cos(th) * neighbours(sin(th)) - sin(th) * neighbours(cos(th))\noutput = sin(th)"
        defaults = {"omega": 60}
        input = "omega"

    network = lt.graph(np.random.default_rng(0).random((150, 150)) / 150)
    simulation = lt.Simulation(Kuramoto(), network, [lt.Pulse([0], add=10)], initial="random")
    with pytest.warns(lt.InputWarning) as told:
        assert simulation.run(0.2).rest_not_found
    assert "gave up, as it had cost as much as the run" in str(told[0].message)
    with pytest.warns(lt.InputWarning) as told:
        assert simulation.rest_state() is None
    assert not any("gave up" in str(warning.message) for warning in told)


def test_the_quick_way_to_a_dataset_gives_what_xarray_does():
    variables = {"v": (("time", "node"), np.eye(2), {"units": "mV"}), "word": ((), "wave", {}), "flag": ((), True, {})}
    coordinates = {
        "time": ("time", np.array([0.0, 0.5]), {"units": "s"}),
        "node": ("node", np.arange(2, dtype="i4"), {}),
    }
    coordinates["label"] = ("node", np.array(["a", "b"], object), {})
    quick = dataset_of(variables, coordinates, {"dt": 1})
    usual = xr.Dataset(variables, coordinates, {"dt": 1})
    xr.testing.assert_identical(quick, usual)
    assert repr(quick) == repr(usual) and quick.sel(time=0.5, node=1).v == 1


class Logistic(lt.Model):
    equations = "du/dt = r * u * (1 - u)\noutput = u"
    defaults = {"r": 20}
    input = "r"


@pytest.mark.parametrize("how", ["an edit", "a jump", "a crossing"])
def test_a_variable_that_is_set_in_float32_keeps_no_rounding_error_of_its_old_value(backend, how):
    at = lt.Crossing(above=0.8) if how == "a crossing" else 0.1
    inputs = [] if how == "an edit" else [lt.Jump("u", to=0, at=at, where="all")]
    simulation = lt.Simulation(Logistic(), lt.chain(4), inputs, initial={"u": [0.1, 0.2, 0.3, 0.4]})
    simulation.run(0.1, backend=backend, precision="float32")
    if how == "an edit":
        simulation.state["u"][:] = 0
    assert not simulation.run(0.1, backend=backend, precision="float32").output[-1].any()


def test_a_kept_function_that_edits_its_run_spoils_no_other():
    def centred_peak(run):
        run.output.values[:] -= run.output.values.mean(axis=0)
        return run.output.max()

    simulation = lt.Simulation(lt.JansenRit(), inputs=[lt.Pulse(to=300)])
    peak = {"peak": lambda run: run.output.max()}
    both = lt.sweep(simulation, 0.3, B=[22, 24], keep={"centred": centred_peak} | peak)
    assert both.peak.equals(lt.sweep(simulation, 0.3, B=[22, 24], keep=peak).peak) and (both.centred < both.peak).all()


def test_short_runs_between_assignments_equal_one_run_with_changes(backend, monkeypatch):
    network = lt.chain(5, speed=300, coupling="gaussian", sigma=0.5)
    drives = [60, 200, 90]
    changes = [lt.Change("I", to=drive, at=0.01 * k) for k, drive in enumerate(drives, start=1)]
    right = lt.Simulation(lt.JansenRit(R=10), network, changes).run(0.04, backend=backend).output[-1]

    simulation = lt.Simulation(lt.JansenRit(R=10), network)
    simulation.run(0.01, backend=backend)
    stepper = simulation._run._paused.batch.stepper
    monkeypatch.setattr("lattice.engine._run.find_rests", None)  # nothing needs rest any more
    for drive in drives:
        simulation.model.I = drive
        found = simulation.run(0.01, backend=backend).output[-1]
    assert found.equals(right) and simulation._run._paused.batch.stepper is stepper


def test_an_assignment_that_makes_the_step_unstable_is_still_refused():
    simulation = lt.Simulation(lt.JansenRit(), initial="zero")
    simulation.run(0.01)
    simulation.model.a = 9000
    with pytest.raises(lt.InputError, match="too large for this model"):
        simulation.run(0.01)


def test_kept_functions_may_have_different_nodes_and_times_in_any_order():
    def peaks(run):
        return run.output.max("time")

    keep = {
        "backwards": lambda run: peaks(run)[::-1],
        "all": peaks,
        "two": lambda run: peaks(run)[[3, 1]],
        "early": lambda run: run.mean_output[100:102],
        "late": lambda run: run.mean_output[300:302],
    }
    simulation = lt.Simulation(lt.JansenRit(), lt.chain(5), [lt.Pulse([0], to=300, start=0.02)])
    together = lt.sweep(simulation, 0.5, R=[40, 60], keep=keep)
    for name, function in keep.items():
        alone = lt.sweep(simulation, 0.5, R=[40, 60], keep={name: function})[name]
        assert together[name].count() == alone.size
        assert (together[name].reindex_like(alone).values == alone.values).all()

    highest = lt.sweep(simulation, 0.5, R=[40, 60], keep={"top": lambda run: peaks(run).sortby(peaks(run))[-2:]})
    assert highest.node.values.tolist() == [0, 1, 2] and highest.x.values.tolist() == [-2, -1, 0]


def test_the_search_for_rest_begins_no_factorisation_that_it_cannot_afford(monkeypatch):
    class Theta(lt.Model):
        equations = "dth/dt = 1 - cos(th) + (1 + cos(th)) * (I + 0.1 * neighbours(1 - cos(th)))\noutput = 1 - cos(th)"
        defaults = {"I": 0.1}
        input = "I"
        dt = 0.01

    monkeypatch.setattr("scipy.sparse.linalg.splu", None)
    sheet = lt.square(48, 48, coupling="gaussian", sigma=4, normalise="max-input")
    simulation = lt.Simulation(Theta(), sheet, [lt.Pulse(0, add=1, duration=0.05)], initial="zero")
    with pytest.warns(lt.InputWarning) as warned:
        simulation.run(1)
    assert any("gave up" in str(warning.message) for warning in warned)
