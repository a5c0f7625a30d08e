import importlib.util
import os
import shutil
import sys
import tempfile

import pytest
from hypothesis import HealthCheck, settings

# Linear algebra on small matrices is slower with threads, and the test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# These fork and send signals.
collect_ignore = [] if sys.platform == "linux" else ["experiment/test_survival.py"]

settings.register_profile(
    "quick", max_examples=60, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

PASSED_IN_THE_EMULATOR = set()  # each test has a new device, whose kernels need no second trial


def pytest_configure(config):
    """All test processes share one new cache, so every run of the tests exercises the code generator."""
    if "LATTICE_CACHE" not in os.environ:
        os.environ["LATTICE_CACHE"] = folder = tempfile.mkdtemp(prefix="lattice-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


def require(available, reason):
    """Skip for a missing tool, except in CI on Linux, which has to install it."""
    if not available:
        (pytest.fail if os.environ.get("CI") and sys.platform == "linux" else pytest.skip)(reason)


@pytest.fixture
def emulate(monkeypatch):
    """emulate(**options) puts a stand-in for CuPy behind the real back end, and returns it.

    Unless it is `checked`, the back end makes no trials, which would be among the launches and bytes that tests count.
    """
    from lattice.backends.gpu import _device, _self_check
    from lattice.engine import _choosing
    from tests.cuda_host.stand_in import StandIn

    require(sys.platform == "linux" and shutil.which("g++"), "running the CUDA sources on the host needs Linux and g++")
    _choosing._has_gpu(os.getpid())  # settle what "auto" means before the stand-in can be taken for a GPU

    verify = _self_check.verify

    def install(checked=False, **options):
        stand_in = StandIn(**options)
        monkeypatch.setattr(_self_check, "verify", verify if checked else lambda *arguments: None)
        monkeypatch.setattr(_device, "imported_cupy", lambda: stand_in)
        return stand_in

    return install


@pytest.fixture(params=["numpy", "numba", "emulated-block", "emulated-grid", "gpu-block", "gpu-grid"])
def backend(request, monkeypatch):
    """The name of a back end. The GPU's is tried with both kinds of kernel, on the host and on a device."""
    from lattice.backends._choice import problem_with
    from lattice.backends.gpu import _cupy, _device, _self_check

    where, _, kernel = request.param.partition("-")
    if where == "emulated":
        monkeypatch.setattr(_self_check, "_passed_on", lambda cupy, device: PASSED_IN_THE_EMULATOR)
        request.getfixturevalue("emulate")(checked=True, threads_per_block=1024 if kernel == "block" else 0)
    elif where == "gpu":
        if problem := problem_with("cupy"):
            (pytest.fail if _device.has_card() else pytest.skip)(f"needs a GPU: {problem}")
        if kernel == "grid":
            monkeypatch.setattr(_cupy, "limits_of", lambda cupy: _device.limits_of(cupy)._replace(threads=0))
    return "cupy" if kernel else where


@pytest.fixture
def nvrtc():
    require(importlib.util.find_spec("cuda"), "compiling the kernels needs cuda-bindings and nvidia-cuda-nvrtc")
    return importlib.import_module("benchmarks.nvrtc")


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(in_tmp):
    """cli("run", "wave") runs the command in this process, in an empty folder."""
    from typer.testing import CliRunner

    from lattice.cli import app

    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
