"""What is done to a model, a state or a network after a simulation is made: it is used, or the user is told."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lattice as lt


class Leaky(lt.Model):
    """Settles at drive / g."""

    equations = """
        dv/dt = (drive - g * v + neighbours(v)) / 0.01
        output = v
    """
    defaults = {"drive": 1, "g": 1, "spare": 0}
    initial = "zero"


def settled(simulation):
    return simulation.run(0.5, every=0.5).output.values[-1].squeeze()


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.parameters.update(g=4.0),
        lambda model: setattr(model, "parameters", {**model.parameters, "g": 4.0}),
        lambda model: setattr(model, "patches", [lt.Patch("all", g=4)]),
    ],
)
def test_an_edit_reaches_an_earlier_simulation_only_through_its_own_model(edit):
    model = Leaky()
    control = lt.Simulation(model)
    edit(model)
    assert control.model is model
    with pytest.warns(lt.InputWarning, match="was edited after .* keeps what it was made with"):
        assert settled(control) == pytest.approx(1)
    assert settled(control) == pytest.approx(1)
    assert settled(lt.Simulation(model)) == pytest.approx(0.25)

    treated = lt.Simulation(Leaky())
    edit(treated.model)
    with pytest.warns(lt.InputWarning, match="takes the edit"):
        assert settled(treated) == pytest.approx(0.25)


def test_an_assignment_after_an_edit_brings_only_itself():
    model = Leaky()
    simulation = lt.Simulation(model)
    model.parameters["g"] = 4.0
    model.drive = 3
    with pytest.warns(lt.InputWarning, match="parameter g was edited"):
        assert settled(simulation) == pytest.approx(3)
    model.g = 4
    assert settled(simulation) == pytest.approx(0.75)


@pytest.mark.parametrize("value", [2, 1])
def test_an_assignment_holds_after_a_change_until_the_next(value):
    simulation = lt.Simulation(Leaky(), inputs=[lt.Change("g", to=4, at=0.1), lt.Change("g", to=5, at=1.1)])
    assert settled(simulation) == pytest.approx(0.25)
    simulation.model.g = value  # 1 is what the model has had all along
    assert settled(simulation) == pytest.approx(1 / value)
    assert settled(simulation) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("name", "patches", "inputs", "reason"),
    [
        ("spare", [], [], "do not depend on spare"),
        ("g", [], [lt.Ramp("g", base=1, to=2, end=1)], "a schedule replaces g"),
        ("g", [lt.Patch([0], g=3)], [lt.Change("g", to=3, at=0, where=[1])], "a patch or a Change replaces g"),
    ],
)
def test_an_assignment_that_cannot_matter_is_warned_of(name, patches, inputs, reason):
    simulation = lt.Simulation(Leaky(g=3, patches=patches), lt.chain(2), inputs)
    setattr(simulation.model, name, 2)
    with pytest.warns(lt.InputWarning, match=reason):
        simulation.run(0.01)


def test_a_sweep_starts_from_a_state_that_was_edited_at_time_0():
    def ends(simulation):
        return lt.sweep(simulation, 0.01, g=[1, 2], keep={"end": lambda run: run.output[-1, 0]}).end

    simulation = lt.Simulation(Leaky(drive=0))
    simulation.state["v"] = 3
    assert_allclose(ends(simulation), 3 * np.exp([-1, -2]), rtol=1e-4)
    assert simulation.run(0.01).output[-1, 0] == pytest.approx(3 / np.e, rel=1e-4)
    assert_allclose(ends(simulation), 3 * np.exp([-1, -2]), rtol=1e-4)
    simulation.state["v"] = 5
    with pytest.warns(lt.InputWarning, match="leaves out what was done to the simulation's state"):
        ends(simulation)


def test_an_earlier_state_is_a_copy_whose_edit_is_used_or_warned_of():
    simulation = lt.Simulation(Leaky())
    checkpoint = simulation.state
    simulation.run(0.01)
    checkpoint["v"] += 0.5
    assert lt.Simulation(Leaky(), initial=checkpoint).run(0.01).output[0, 0] == 0.5
    assert simulation.run(0.01).output[-1, 0] == pytest.approx(1 - np.exp(-2), rel=1e-5)

    row = simulation.state["v"]
    simulation.run(0.01)
    row += 1
    with pytest.warns(lt.InputWarning, match="edited after its simulation had run on"):
        simulation.run(0.01)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda original: pickle.loads(pickle.dumps(original))])
def test_a_copy_of_a_simulation_goes_its_own_way(duplicate):
    simulation = lt.Simulation(Leaky())
    simulation.state["v"] = 0.5
    simulation.run(0.01)
    state = simulation.state
    other = duplicate(simulation)
    other.state["v"] = 7
    other.model.g = 2
    assert other.run(0.001).output[0, 0] > 5 > state["v"][0]
    assert_allclose([settled(other), settled(simulation)], [0.5, 1])


def test_weights_can_be_edited_in_place_until_their_first_run():
    weights = np.array([[0, 0.8, 0.1], [0.3, 0, 0.4], [0.5, 0.2, 0]])
    network = lt.graph(weights)
    earlier = lt.Simulation(Leaky(), network)
    assert earlier.rest_state() is not None
    network.weights.data[:] *= 0.5
    right = np.linalg.solve(np.eye(3) - weights / 2, np.ones(3))
    assert_allclose(settled(lt.Simulation(Leaky(), network)), right)
    assert_allclose([earlier.rest_state()["v"], settled(earlier)], [right, right])
    with pytest.raises(ValueError, match="read-only"):
        network.weights.data[:] *= 0.5


def test_labels_are_taken_but_do_not_pass_for_settings():
    patch = lt.Patch("all", g=2)
    simulation = lt.Simulation(Leaky(patches=[patch]))
    for holder in (simulation, simulation.model, simulation.state, patch):
        holder.label = "control"
        assert holder.label == "control"
    for holder, name in ((simulation, "g"), (simulation, "precision"), (simulation.model, "trial")):
        with pytest.warns(lt.InputWarning, match="no effect"):
            setattr(holder, name, 3)
    assert settled(simulation) == pytest.approx(0.5)


def test_an_assignment_that_reaches_another_simulation_is_warned_of():
    model = lt.JansenRit()
    treated = lt.Simulation(model)
    control = lt.Simulation(model)
    treated.model.B = 30
    treated.run(0.01)
    with pytest.warns(lt.InputWarning, match="assigning B changes both"):
        control.run(0.01)
