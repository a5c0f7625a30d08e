"""What can be known of the CUDA kernels without a GPU. `test_backends.py` runs them too."""

import re
import sys
import tomllib
from importlib import resources
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lattice as lt
from lattice.backends._choice import stepper_class
from lattice.backends._stepper import Chunk, Job
from lattice.backends.gpu import _device, _source
from lattice.backends.gpu._shapes import GRID_THREADS, Kind
from lattice.engine import _coefficients
from lattice.engine.points._points import Points
from lattice.models._catalogue import MODELS
from lattice.program._library import program_for
from lattice.program._program import RELAX, Recipe
from lattice.simulation import setup_of
from tests.backends.test_backends import everything_on
from tests.cuda_host.stand_in import ORDERS, KernelFault
from tests.experiment.test_protocols import LOOP

ARCHITECTURES = ("sm_75", "sm_80", "sm_90")
KINDS = {"block": 1024, "strided": 64, "grid": 0}  # by the most threads in a block


def variants_of(nvrtc, simulation, precision, kinds=(Kind.BLOCK, Kind.GRID)):
    """The packed kernel is for a smaller network than the simulation's, and takes the block kernel's program."""
    for kind in kinds:
        variant = nvrtc.variant_of(simulation, precision, Kind.BLOCK if kind is Kind.PACKED else kind)
        yield variant._replace(kind=kind, most_threads=128 if kind is Kind.PACKED else 512)


def check_kernels(nvrtc, variants, architecture, may_spill):
    for variant in variants:
        precision = variant.dtype.name
        ptx, usage, _ = nvrtc.compiled(variant, architecture)
        assert usage.keys() == set(_source.kernel_names(variant))
        assert ".f32" in ptx or precision == "float64"
        assert (".f64" in ptx) == (precision == "float64")
        for name, used in usage.items():
            assert may_spill or used.spilled_bytes == used.stack_bytes == 0, name
            holds_points = name in ("advance_block", "advance_strided")
            assert nvrtc.most_threads(used.registers) >= (variant.most_threads if holds_points else GRID_THREADS)


@pytest.mark.slow
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("precision", ["float64", "float32"])
@pytest.mark.parametrize("model", MODELS)
def test_kernels_compile_and_fit(nvrtc, model, precision, architecture):
    variants = variants_of(nvrtc, lt.Simulation(MODELS[model](), lt.hexagonal(5, 5, spacing=50)), precision)
    check_kernels(nvrtc, variants, architecture, may_spill=(model, precision) != ("jansen-rit", "float32"))


@pytest.mark.parametrize(("kind", "architecture"), list(zip(Kind, ARCHITECTURES * 2, strict=False)))
def test_kernels_with_noise_schedules_and_link_delays_compile_without_doubles(nvrtc, kind, architecture):
    variants = variants_of(nvrtc, everything_on("jansen-rit", "heun")[0], "float32", [kind])
    check_kernels(nvrtc, variants, architecture, may_spill=kind is Kind.STRIDED)


def test_kernels_of_a_closed_loop_compile_without_doubles(nvrtc):
    variants = variants_of(nvrtc, lt.Experiment(tomllib.loads(LOOP)).simulation(), "float32", Kind)
    check_kernels(nvrtc, variants, "sm_80", may_spill=True)


def test_kernels_of_a_wide_kernel_compile_without_doubles(nvrtc):
    (variant,) = variants_of(nvrtc, lt.Simulation(lt.JansenRit(), wide_sheet()), "float32", [Kind.GRID])
    assert variant.convolved
    check_kernels(nvrtc, [variant], "sm_80", may_spill=False)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "architecture"), list(zip(MODELS, ARCHITECTURES * 2, strict=False)))
def test_the_search_for_rest_compiles(nvrtc, model, architecture):
    program = program_for(Recipe(MODELS[model].equations, tuple(MODELS[model].defaults), method=RELAX))
    variants = [_source.Variant(program, np.dtype(float), kind, 256, depths=(6,)) for kind in Kind]
    check_kernels(nvrtc, variants, architecture, may_spill=True)


def test_all_functions_stay_in_float32(nvrtc):
    class Functions(lt.Model):
        equations = (
            "dx/dt = exp(-x) + log(2 + x) + sqrt(x + 1) + sin(3 * x) * cos(x) + tanh(x) + (x + 1)^1.5\n"
            "output = tan(x) + asin(x) + acos(x) + atan(x) + atan2(x, 2) + sinh(x) * cosh(x) + erf(x) * erfc(floor(x))"
        )

    check_kernels(nvrtc, variants_of(nvrtc, lt.Simulation(Functions()), "float32"), "sm_80", may_spill=False)


def sheet_run(method="rk4", backend="cupy"):
    simulation = lt.Simulation(lt.JansenRit(R=20), lt.hexagonal(11, 14), initial="random", method=method)
    return simulation.run(0.012, backend=backend).output.values


def wide_sheet():
    return lt.square(64, 64, coupling="gaussian", sigma=4, normalise="mean-input")


def case_run(case):
    if case == "wide":
        return (
            lt.Simulation(lt.JansenRit(R=20), wide_sheet(), initial="random").run(0.001, backend="cupy").output.values
        )
    if case != "delays":
        return sheet_run(case)
    return everything_on("jansen-rit", "rk4")[0].run(0.012, every=0.003, backend="cupy").output.values


@pytest.mark.parametrize("case", ["rk4", "heun", "delays"])
def test_neither_the_order_of_threads_nor_the_kind_of_kernel_changes_a_bit(emulate, case):
    outputs = []
    for (kind, threads), order in product(KINDS.items(), ORDERS):
        device = emulate(order=order, threads_per_block=threads)
        outputs.append(case_run(case))
        assert any(name.startswith(f"advance_{kind}") for name, _ in device.launches)
    assert np.isfinite(outputs).all()
    assert_array_equal(outputs, [outputs[0]] * len(outputs))


def replacing(old, new):
    def edit(source):
        assert source.count(old) == 1 or "probe" in source
        return source.replace(old, new)

    return edit


BARRIERS = {
    "all have sent": "rk4",
    "all have gathered": "heun",
    "all have read": "delays",
    "all uniforms": "rk4",
    "all have written": "wide",
}


def test_every_barrier_is_listed():
    sources = "".join(path.read_text() for path in resources.files("lattice.kernels").glob("*.cu*"))
    assert sources.count("__syncthreads()") == len(BARRIERS) and "__syncwarp" not in sources


@pytest.mark.parametrize(("barrier", "case"), BARRIERS.items())
def test_a_removed_barrier_is_caught(emulate, barrier, case):
    outputs = []
    for order in ORDERS[:2]:
        emulate(order=order, edit=replacing(f"__syncthreads();  // {barrier}", "{} //"))
        try:
            outputs.append(case_run(case))
        except lt.DivergenceError:  # shared memory was read before it was written
            return
    assert not np.array_equal(*outputs)


def test_an_overrun_is_caught(emulate):
    emulate(edit=replacing("SIGNALS_TOGETHER] = value", "SIGNALS_TOGETHER] = signals[5 * MOST_THREADS] = value"))
    with pytest.raises(KernelFault, match="overrun of shared memory"):
        sheet_run()


def test_a_batch_too_large_for_the_device_is_split_and_little_crosses_to_the_host(emulate):
    simulation = lt.Simulation(lt.JansenRit(R=20), lt.hexagonal(11, 14), initial="random")
    options = {"B": range(22, 30), "keep": {"last": lambda run: run.mean_output[-1]}, "record": {"variables": []}}
    device = emulate(memory=300_000)
    found = lt.sweep(simulation, 0.012, backend="cupy", **options)
    sizes = [blocks for name, blocks in device.launches if name == "advance_block"]
    assert sum(sizes) == 8 and len(sizes) > 1
    # The means, their outline, a survey, and the probe's answer.
    assert device.bytes_to_host <= 8 * (12 + 3 + 4) * 8 + 4
    assert_allclose(found["last"], lt.sweep(simulation, 0.012, backend="numpy", **options)["last"], rtol=1e-11)


@pytest.mark.parametrize("kilobytes", [99, 163, 227])
def test_the_shared_memory_of_todays_cards_holds_larger_points(emulate, kilobytes):
    def run(backend):
        simulation = lt.Simulation(lt.JansenRit(R=20), lt.chain(min(4096, kilobytes * 1024 // 32)), initial="random")
        return simulation.run(0.003, backend=backend).output

    device = emulate(shared_bytes=kilobytes * 1024)
    assert_allclose(run("cupy"), run("numpy"), rtol=1e-12)
    assert "advance_strided" in dict(device.launches)


@pytest.mark.skipif(sys.platform != "linux", reason="relies on untouched memory being free")
@pytest.mark.parametrize("kind", ["block", "grid"])
def test_indices_past_two_to_the_31(emulate, kind):
    emulate(threads_per_block=KINDS[kind])
    setup = setup_of(lt.Simulation(lt.JansenRit(R=20), lt.hexagonal(11, 14), initial="random"))
    program = program_for(Points(setup).recipe)
    means = []
    for points in (1, 2**31 // (len(program.rows) * 160) + 2):
        job = Job(program, setup.network, points, np.dtype("float32"), threads=1, scales=np.ones(6))
        last = slice(points - 1, points)
        try:
            stepper = stepper_class("cupy")(job)
        except lt.BackendError:
            pytest.skip("cannot reserve 9 GB of address space")
        if points == 1:
            _coefficients.load(stepper, Points(setup).fixed_values)
            stepper.write(0, setup.given_state(0)[None])
            rows = stepper.read(0, job.rows)
            uniforms = stepper.uniforms.get()
        stepper.data[last, :, : job.nodes] = stepper._upload(rows)
        stepper.write_uniforms(uniforms)
        running = np.array([points - 1])
        (of_steps,) = stepper.advance(Chunk.plain(job, running, 3)).rows(np.array([0]), range(3))
        means.append([*of_steps, *np.ravel(stepper.survey(running))])
    assert stepper.data.size > 2**31
    assert means[0] == means[1]


def test_asking_for_cupy_never_falls_back(emulate, monkeypatch, cli):
    emulate(memory=5000)
    with pytest.raises(lt.BackendError, match=r"too little free memory.*float32"):
        sheet_run()

    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    emulate().cuda.runtime.getDeviceCount = no_driver
    with pytest.raises(lt.BackendError, match=r"cudaErrorInsufficientDriver.*update the NVIDIA driver"):
        sheet_run()

    def not_installed():
        raise ModuleNotFoundError(name="cupy")

    monkeypatch.setattr(_device, "imported_cupy", not_installed)
    done = cli("run", "wave", "--backend", "cupy")
    assert done.exit_code == 1 and 'CuPy is not installed. Run pip install ".[cuda13]"' in done.stderr
    assert "cupy   not available: CuPy is not installed" in cli("info").stdout


@pytest.mark.slow
def test_info_check_reaches_all_four_kinds_of_kernel(emulate, cli, monkeypatch):
    from lattice.cli import _diagnosis

    monkeypatch.setattr(_diagnosis, "_DURATION", 0.004)
    monkeypatch.setattr(_diagnosis, "PRECISIONS", ("float64",))
    device = emulate()
    done = cli("info", "--check")
    assert done.exit_code == 0 and len(re.findall(r"cupy +float64 .* ok", done.stdout)) == 2
    assert all(re.search(rf"{kind.value} +float64  ok", done.stdout) for kind in Kind)
    assert {"advance_block", "advance_strided", "advance_grid_1"} <= {name for name, _ in device.launches}
    monkeypatch.setitem(_diagnosis._AGREEMENT, "float64", -1)
    assert cli("info", "--check").exit_code == 1

    monkeypatch.setitem(_diagnosis._AGREEMENT, "float64", 1)
    emulate(edit=lambda source: source.replace("own_uniforms[k] :", "own_uniforms[k] * 2 :"))
    done = cli("info", "--check")
    assert done.exit_code == 1 and re.findall(r"(\w+) +float64  WRONG", done.stdout) == ["packed"]
