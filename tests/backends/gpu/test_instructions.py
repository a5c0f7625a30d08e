"""The kernels' machine code is lean, and its approximate instructions are exact enough at their worst."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import lattice as lt
from lattice.backends.gpu import _source
from lattice.backends.gpu._shapes import Kind


def counts_of(nvrtc, precision):
    from benchmarks.costs import instructions

    simulation = lt.Simulation(lt.JansenRit(R=20), lt.hexagonal(29, 15), [lt.Pulse(to=300)])
    variant = nvrtc.variant_of(simulation, precision, Kind.BLOCK)
    general = variant._replace(depths=(0,))
    return [instructions.counts_of_a_step(one, nvrtc.compiled(one, "sm_80").cubin) for one in (variant, general)]


def test_a_step_of_the_sheet_is_short_and_straight(nvrtc):
    lean, general = counts_of(nvrtc, "float32")
    assert 140 < lean.instructions <= 260  # the arithmetic alone has 140
    assert lean.inner_loops == lean.calls == lean.global_loads == lean.in_float64 == 0
    assert general.inner_loops > 0 and general.global_loads > 0  # so they would be seen


def test_a_step_in_float64_spares_the_units_for_it(nvrtc):
    lean, _ = counts_of(nvrtc, "float64")
    assert 250 < lean.in_float64 <= 330  # twelve sigmoids have 15 each, and the sums and products about 145
    assert lean.inner_loops == lean.calls == lean.global_loads == 0


@pytest.mark.parametrize("bias", [-1, 1])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_the_sigmoid_keeps_to_its_stated_error(emulate, precision, bias):
    cupy = emulate(bias=bias)
    real = {"float32": "float", "float64": "double"}[precision]
    kernel = 'extern "C" __global__ void apply(real* x, int n) { while (n--) x[n] = formula::falloff(x[n]); }'
    code = f"typedef {real} real;\n{_source._read_kernel_file('arithmetic.cuh')}\n{kernel}"
    apply = cupy.RawModule(code=code, options=_source.OPTIONS).get_function("apply")

    def sigmoid(x):
        on_device = cupy.asarray(np.array(x, precision))
        apply((1,), (1,), (on_device, np.int32(len(x))))
        return on_device.get()

    limits = np.finfo(precision)
    random = np.random.default_rng(0)
    reach = limits.maxexp - 5
    x = np.concatenate([random.uniform(-3, 12, 8000), random.uniform(-reach, reach, 2000)]).astype(precision)
    with mpmath.workprec(100):
        errors = [
            abs(value * (1 + mpmath.mpf(2) ** at) - 1)
            for at, value in zip(x.tolist(), sigmoid(x).tolist(), strict=True)
        ]
    assert max(errors) <= 4 * limits.eps

    high, highest, low, lowest, undefined = sigmoid([5000, np.inf, -5000, -np.inf, np.nan])
    assert 0 <= high <= 16 * limits.tiny and 0 <= highest <= 16 * limits.tiny
    assert abs(low - 1) <= limits.eps and abs(lowest - 1) <= limits.eps and np.isnan(undefined)


@pytest.mark.slow
@pytest.mark.parametrize("bias", [-1, 1])
def test_the_response_map_stands_under_the_worst_errors(emulate, bias):
    emulate(bias=bias)
    simulation = lt.Simulation(lt.JansenRit(), lt.hexagonal(29, 15), [lt.Pulse(to=300, start=0)])
    axes = {"R": [6, 20, 34, 48, 60], "B": [24, 28, 32, 35, 38]}
    found = lt.sweep(simulation, 4.0, backend="cupy", precision="float32", **axes)
    right = lt.sweep(simulation, 4.0, backend="numba", **axes)
    assert len(np.unique(right.outcome)) >= 4
    assert_array_equal(found.outcome, right.outcome)
