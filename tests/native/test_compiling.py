"""The cache of machine code, and how little a run needs of Numba."""

import logging
import os
import subprocess
import sys

import pytest

import lattice as lt
from lattice import _cache
from lattice.native import _objects


def test_the_cache_survives_damage_and_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    made = []

    def fetch():
        return _cache.cached("key", lambda: made.append(1) or b"code")

    monkeypatch.setenv("LATTICE_CACHE", str(tmp_path))
    assert (fetch(), fetch(), len(made)) == (b"code", b"code", 1)
    (entry,) = _cache.folder().iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert (fetch(), fetch(), len(made)) == (b"code", b"code", 2)
    monkeypatch.setenv("LATTICE_CACHE", os.path.join(entry, "below a file"))
    assert (fetch(), len(made)) == (b"code", 3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs Unix's permissions")
def test_nothing_is_loaded_that_another_could_have_written(tmp_path, monkeypatch):
    def fetch(key, fresh):
        return _cache.cached(key, lambda: fresh)

    tmp_path.chmod(0o777)  # as a cluster's scratch folder may be
    monkeypatch.setenv("LATTICE_CACHE", str(tmp_path))
    assert fetch("one", b"1") == fetch("one", b"2") == b"1"
    (entry,) = _cache.folder().iterdir()
    assert not (entry.stat().st_mode | _cache.folder().stat().st_mode) & 0o077

    entry.chmod(0o666)
    assert fetch("one", b"3") == b"3"

    fetch("other", b"4")
    (other,) = set(_cache.folder().iterdir()) - {entry}
    other.replace(entry)  # sound code, for something else
    assert fetch("one", b"5") == b"5"

    _cache.folder().chmod(0o777)
    with pytest.warns(UserWarning, match="others can write"):
        assert fetch("one", b"6") == b"6"
    _cache.folder().chmod(0o700)
    assert fetch("one", b"7") == b"5"

    if os.geteuid() == 0:
        os.chown(entry, 12345, 12345)
        assert fetch("one", b"8") == b"8"


def test_values_and_sizes_compile_nothing(caplog):
    def run(R, rows):
        return (
            lt.Simulation(lt.JansenRit(R=R, B=28), lt.hexagonal(rows, 6), [lt.Pulse(to=300)])
            .run(0.2, backend="numba")
            .output
        )

    run(20, 5)
    caplog.set_level(logging.INFO, "lattice")
    caplog.clear()
    run(15, 9)
    assert "Compiling" not in caplog.text


def test_numbas_settings_neither_break_a_run_nor_stay_in_the_cache(monkeypatch):
    usual = _objects.target()
    monkeypatch.setenv("NUMBA_OPT", "0")
    assert _objects.target() != usual
    program = """
import numpy as np
from lattice.backends.cpu.loops import _noise
from lattice.native import _jit
arrays = [(np.dtype(kind), dimensions) for kind, dimensions in (("f8", 3), ("u8", 2), ("i4", 1))]
_jit.source(_noise.fill, (*arrays, *[None] * 5))
"""
    subprocess.run([sys.executable, "-c", program], env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)


@pytest.mark.slow
def test_with_a_warm_cache_a_run_imports_neither_numba_nor_sympy():
    """So every loop's machine code must also do without the symbols that Numba would provide."""
    program = """
import sys
import lattice as lt
sheet = lt.chain(3, spacing=60, speed=9000)
simulation = lt.Simulation(lt.Corticothalamic(), sheet, [lt.WhiteNoise(0.1)], initial="random")
print(float(simulation.run(0.02, backend="numba").output.std()), *sorted({"numba", "sympy"} & sys.modules.keys()))
"""
    first, second = (subprocess.check_output([sys.executable, "-c", program], text=True).split() for _ in range(2))
    assert second == first[:1] and float(second[0]) > 0


def test_a_numba_that_cannot_be_imported_leaves_numpy(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('needs another NumPy')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    report = subprocess.check_output([sys.executable, "-m", "lattice", "info"], env=environment, text=True)
    assert "numba  not available: the numba back end needs Numba (needs another NumPy)" in report
