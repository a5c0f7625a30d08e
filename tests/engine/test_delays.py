"""Inputs that meet a delay: at time 0, and on the delay itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lattice as lt
from lattice.engine.rest import _perturbation


class Echo(lt.Model):
    equations = "dx/dt = delayed(I, 0.05) + neighbours(I)\noutput = x"
    defaults = {"I": 0}
    input = "I"
    initial = "zero"


class Lagging(lt.Model):
    """Since `clock` is the time, x adds up the time less the delay, once the delay has passed."""

    equations = "dclock/dt = 1\ndx/dt = delayed(clock, tau)\noutput = x"
    defaults = {"tau": 0.01}
    input = "tau"
    initial = "zero"


@pytest.mark.parametrize("begins", [lt.Pulse([0], add=1, duration=1), lt.Change("I", to=1, at=0, where=[0])])
def test_what_begins_at_time_0_is_no_part_of_the_past(begins, backend):
    run = lt.Simulation(Echo(), lt.chain(2, speed=10), [begins]).run(0.2, backend=backend, response=False)
    expected = (run.time.values[:, None] - [0.05, 0.1]).clip(0)
    assert_allclose(run.output, expected, atol=0.0002)  # a sixth of a step, in which the jump arrives


def test_a_line_of_neutral_equilibria_costs_one_trial_of_stability(monkeypatch):
    trials = []
    nudges_die = _perturbation._nudges_die
    monkeypatch.setattr(_perturbation, "_nudges_die", lambda *arguments: trials.append(1) or nudges_die(*arguments))
    with pytest.warns(lt.InputWarning, match="gave up"):
        run = lt.Simulation(Echo(), lt.chain(2, speed=10), [lt.Pulse([0], add=1)]).run(0.2, backend="numba")
    assert run.outcome == "no-rest" and len(trials) == 1


@pytest.mark.parametrize("strength", [{"to": 0.2}, {"add": 0.19}])
def test_a_pulse_can_lengthen_a_delay(strength, backend):
    run = lt.Simulation(Lagging(), inputs=[lt.Pulse(start=0.3, duration=0.1, **strength)]).run(0.4, backend=backend)
    assert run.output[-1, 0] - run.output[300, 0] == pytest.approx(0.1 * (0.35 - 0.2))


def test_noise_can_move_a_delay_as_long_as_that_stays_positive(backend):
    noise = lt.UniformNoise(0.09, every=0.01)
    run = lt.Simulation(Lagging(tau=0.1), inputs=[noise]).run(0.4, variables=["x", "tau"], backend=backend)
    assert run.tau.max() > 0.15
    middles = run.time.values[201:] - 0.0005
    assert_allclose(np.diff(run.state_x[200:, 0]) / 0.001, middles - run.tau[201:, 0], atol=1e-9)
    with pytest.raises(lt.InputError, match="can become"):
        lt.Simulation(Lagging(tau=0.1), inputs=[lt.NormalNoise(0.09, every=0.01)])


def test_a_longer_delay_than_the_past_that_was_kept_is_warned_of():
    simulation = lt.Simulation(Lagging())
    simulation.run(0.3)
    simulation.model.tau = 0.2
    with pytest.warns(lt.InputWarning, match=r"reaches beyond the 0\.013 s"):
        simulation.run(0.1)
