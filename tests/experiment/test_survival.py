"""Long runs, with real processes that are really killed."""

import multiprocessing
import os
import re
import resource
import signal
import socket
import time
from pathlib import Path

import pytest
import xarray as xr

import lattice as lt
from lattice.cli import app
from lattice.experiment import _outputs
from lattice.experiment.tasks import _single_run
from lattice.sweeps import _cluster, _responses, _study

pytestmark = pytest.mark.usefixtures("in_tmp")

NOISY = """
model = { name = "corticothalamic", nu_se = 2.5 }
network = { kind = "chain", nodes = 40, spacing = 40, speed = 50_000 }
noise = [{ strength = 0.01 }]
stimulus = [{ add = 1, start = 0.1, count = 20, period = 0.3 }]
run = { duration = 8, initial = "zero" }
record = { every = 0.002 }
"""
SWEEP = """
model = { name = "jansen-rit", B = 28 }
network = { kind = "hexagon", rings = 5, speed = 500 }
noise = [{ strength = 0.5 }]
stimulus = [{ to = 300 }]
run = { duration = 1 }
sweep = { R = { from = 2, to = 48, count = 24 }, keep = { spectrum = { highest = 5 } } }
"""


def start(*words, before=lambda: None):
    """The command in a process of its own. Forked, since importing everything again would take most of the time."""

    def command():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        before()
        app(["run", *words])

    process = multiprocessing.get_context("fork").Process(target=command)
    process.start()
    return process


def wait_for(condition, process=None):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline and (process is None or process.is_alive())
        time.sleep(0.005)


def status_of(process):
    process.join(120)
    return process.exitcode


def stamp(path):
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return None


@pytest.mark.filterwarnings("ignore:`speed` delays the differences", "ignore:the search for rest gave up")
def test_a_run_goes_on_after_any_interruption_and_ends_bit_identical(cli, monkeypatch):
    Path("noisy.toml").write_text(NOISY)
    unbroken = lt.load("noisy.toml").run(backend="numba")
    monkeypatch.setattr(_single_run, "_PIECE_BYTES", 60_000)
    words = ("noisy.toml", "--out", "out", "--backend", "numba")
    checkpoint = Path("out/unfinished/checkpoint.npz")
    for stop, status in ((signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        earlier = stamp(checkpoint)
        process = start(*words)
        wait_for(lambda earlier=earlier: stamp(checkpoint) != earlier, process)
        os.kill(process.pid, signal.SIGSTOP)
        assert "another process is writing here" in cli("run", *words).stderr
        os.kill(process.pid, stop)
        os.kill(process.pid, signal.SIGCONT)
        assert status_of(process) == status and not Path("out/result.nc").exists()

    assert "unfinished work of another experiment" in cli("run", *words, "--set", "run.seed=1").stderr
    # No file may pass this size, as on a full disk: first the spool fails, and then the result.
    for room in (900_000, unbroken.output.nbytes + 1000):
        full = start(*words, before=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
        assert status_of(full) == 1 and not list(Path("out").rglob("*.nc"))

    done = cli("run", *words)
    assert done.exit_code == 0 and "Going on" in done.stderr
    xr.testing.assert_equal(xr.load_dataset("out/result.nc"), unbroken)
    assert sorted(os.listdir("out")) == ["experiment.toml", "figure.png", "result.nc"]


def test_a_killed_sweep_repeats_no_finished_batch(cli, monkeypatch):
    Path("sweep.toml").write_text(SWEEP)
    unbroken = lt.load("sweep.toml").run(backend="numba")
    monkeypatch.setattr(_study.Study, "_batch_size", lambda *_: 4)
    words = "sweep.toml", "--out", "out", "--backend", "numba"
    process = start(*words)
    wait_for(lambda: len(list(Path("out").glob("unfinished/points-*"))) >= 2, process)
    process.kill()
    process.join()
    kept = len(list(Path("out").glob("unfinished/points-*")))
    answered = []
    answer = _responses.ResponseQuestion.answer

    def noted(self, points, numbers, *rest):
        answered.extend(numbers)
        return answer(self, points, numbers, *rest)

    monkeypatch.setattr(_responses.ResponseQuestion, "answer", noted)
    assert cli("run", *words).exit_code == 0
    assert answered == list(range(4 * kept, 24))
    xr.testing.assert_equal(xr.load_dataset("out/result.nc"), unbroken)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads the peak from /proc")
@pytest.mark.slow
def test_ten_times_the_duration_takes_no_more_memory(monkeypatch):
    show = _outputs._show

    def show_and_note_the_peak(plan, folder, progress):
        show(plan, folder, progress)
        Path("peak").write_text(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    monkeypatch.setattr(_outputs, "_show", show_and_note_the_peak)
    lt.load("wave").run(backend="numba")
    peaks = []
    for duration in (6, 60):
        settings = ["--set", f"run.duration={duration}", "--set", "movie.speed=4", "--set", "movie.fps=5"]
        assert status_of(start("wave", "--out", str(duration), "--backend", "numba", *settings)) == 0
        peaks.append(int(Path("peak").read_text()) * 1024)
    assert Path("60/result.nc").stat().st_size > 200e6 and Path("60/movie.mp4").exists()
    assert peaks[1] - peaks[0] < 40e6


def test_what_is_too_large_is_refused_with_the_estimate():
    with pytest.raises(
        lt.InputError, match=r"needs 338,400,003,384 bytes, and the limit is 8,000,000,000\. Record less"
    ):
        lt.Simulation(lt.JansenRit(), lt.hexagonal(29, 15)).run(1e5)
    with pytest.raises(lt.InputError, match="GB of disk"):
        lt.load("wave", {"run.duration": 1e9}).write("out")
    with pytest.raises(lt.InputError, match="needs 8,000,000 points"):
        lt.sweep(lt.Simulation(lt.JansenRit()), 1, R=range(200), B=range(200), A=range(200))
    with pytest.raises(lt.InputError, match="bytes for the delays"):
        lt.Simulation(lt.JansenRit(), lt.chain(100, speed=1e-6), initial="zero").run(1)
    assert not os.listdir()


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(cli, monkeypatch):
    from distributed import Client, LocalCluster

    Path("sweep.toml").write_text(SWEEP)
    local = lt.load("sweep.toml").run(backend="numba")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        shares = []

        def kill_then_interrupt(stage, share):
            shares.append(share)
            if len(shares) == 1:
                os.kill(victim, signal.SIGKILL)
            elif share > 0.6:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            lt.load("sweep.toml").write("out", backend="numba", client=client, progress=kill_then_interrupt)
        done = cli("run", "sweep.toml", "--out", "out", "--backend", "numba", "--scheduler", cluster.scheduler_address)
        assert done.exit_code == 0 and "Going on" in done.stderr
        xr.testing.assert_equal(xr.load_dataset("out/result.nc"), local)
        assert victim not in client.run(os.getpid).values()

        class Decay(lt.Model):  # known only here, so the class itself has to travel
            equations = "dx/dt = -k * x\noutput = x"
            defaults = {"k": 1}

        options = {"k": [1, 2], "keep": {"last": lambda run: run.mean_output[-1]}, "backend": "numpy"}
        simulation = lt.Simulation(Decay(), initial={"x": 1})
        assert lt.sweep(simulation, 0.01, client=client, **options).equals(lt.sweep(simulation, 0.01, **options))

    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        done = cli("run", "sweep.toml", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert done.exit_code == 1 and "no Dask scheduler answers" in done.stderr
