"""A device that misbehaves gives a warning or an error, and never a wrong answer or a run without end."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lattice as lt
from lattice.backends import _choice
from lattice.backends.gpu import _cupy, _device
from lattice.engine import _choosing
from tests.backends.gpu.test_choosing import TIMINGS

# What is replaced in the source, and a run that it would spoil.
FAULTS = {
    "exp": ("return ::exp(x)", "return real(1.05) * ::exp(x)", lambda: lt.chain(40)),
    "the sigmoid": ("return sigmoid_of(x)", "return sigmoid_of(x * real(1.00001))", lambda: lt.chain(40)),
    "NaN": ("return sigmoid_of(x)", "return ::sqrt(-1 - x * x)", lambda: lt.chain(40)),
    "one lane": ("in_memory(r)[node] = row[r]", "in_memory(r)[node] = row[r] + (node % 32 == 7)", lambda: lt.chain(40)),
    "the mean": ("*sum = total", "*sum = total * real(1.01)", lambda: lt.chain(40)),
    "the grid's next step": (
        "JOINS_STEPS) pass_through_memory<0, VARIABLES>(node)",
        "false) {}",
        lambda: lt.chain(5000),
    ),
    "the means of each step": ("picked[k] = totals", "picked[k] = real(1.05) * totals", lambda: lt.chain(40)),
    "contacts": ("channels + channel] = total", "channels + channel] = total * real(1.05)", lambda: lt.chain(40)),
    "a graph's end": ("chunk->done += steps", "chunk->done += 0", lambda: lt.chain(5000)),
    "delays alone": ("back - behind;", "back - behind + real(0.1);", lambda: lt.chain(40, speed=300)),
    "a wide kernel alone": (
        "sum * receiving[node]",
        "sum * real(1.01) * receiving[node]",
        lambda: lt.square(64, 64, coupling="gaussian", sigma=4, normalise="mean-input"),
    ),
}


@pytest.fixture
def fast_card(emulate, monkeypatch):
    """As `emulate`, for a card that "auto" always prefers."""
    instant = TIMINGS["cupy"]._replace(alone=[0, 0], at_full_load=0)
    monkeypatch.setattr(_choosing, "_has_gpu", lambda process: True)
    monkeypatch.setattr(_choosing, "timings_of", lambda compute: (TIMINGS | {"cupy": instant})[compute.backend])
    monkeypatch.setattr(_choice, "_faulty", set())
    return emulate


def run(network, backend):
    return lt.Simulation(lt.JansenRit(R=20), network, initial="random").run(0.004, backend=backend)


@pytest.mark.parametrize(
    "fault", [name if name == "exp" else pytest.param(name, marks=pytest.mark.slow) for name in FAULTS]
)
def test_a_wrong_kernel_is_caught_before_its_first_use(fast_card, fault):
    old, new, make_network = FAULTS[fault]
    network = make_network()
    fast_card(checked=True)
    assert run(network, "auto").backend == "cupy"

    fast_card(checked=True, edit=lambda source: source.replace(old, new))
    with pytest.raises(lt.BackendError, match="the GPU fails a trial"):
        run(network, "cupy")
    with pytest.warns(UserWarning, match="the GPU fails a trial.* numba back end takes over"):
        found = run(network, "auto")
    assert found.backend == run(network, "auto").backend == "numba"
    assert_allclose(found.output, run(network, "numpy").output, rtol=1e-11)


def test_a_sweep_says_that_the_cpu_took_over(fast_card):
    old, new, _ = FAULTS["exp"]
    fast_card(checked=True, edit=lambda source: source.replace(old, new))
    with pytest.warns(UserWarning, match="takes over"):
        found = lt.sweep(lt.Simulation(lt.JansenRit(), lt.chain(40), initial="zero"), 0.004, R=[1, 2])
    assert found.backend == "numba" and (found.status == "finished").all()


def with_one_nan(monkeypatch):
    advance = _cupy.CupyStepper.advance
    steps = []

    def spoiling_advance(stepper, chunk):
        if not steps:
            stepper.write(0, np.full((1, 1, 1), np.nan))
        steps.append(chunk.steps)
        return advance(stepper, chunk)

    monkeypatch.setattr(_cupy.CupyStepper, "advance", spoiling_advance)
    return steps


def test_a_nan_that_does_not_come_again_is_blamed_on_the_device(emulate, monkeypatch):
    emulate()
    steps = with_one_nan(monkeypatch)
    with pytest.raises(lt.BackendError, match=r"when the same steps are taken again.*cupy back end is not reliable"):
        lt.Simulation(lt.JansenRit(), lt.chain(3), initial="zero").run(0.1, backend="cupy")
    assert sum(steps) == 200


def test_a_nan_ends_the_timing_of_a_device(emulate, monkeypatch, tmp_path):
    emulate()
    with_one_nan(monkeypatch)
    monkeypatch.setattr(_choosing, "_FULL_BATCH", 4)
    with pytest.raises(lt.BackendError, match="gives NaN"):
        _choosing._measure(_choice.Compute("cupy"))


def test_an_open_cache_of_cupy_is_not_used(emulate, monkeypatch, tmp_path):
    emulate()
    tmp_path.chmod(0o777)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("CUPY_CACHE_IN_MEMORY", "0")
    with pytest.warns(UserWarning, match="others can write to CuPy's cache"):
        _device.working_cupy()
    assert os.environ["CUPY_CACHE_IN_MEMORY"] == "1"
