"""`lattice info --report`: one page on whether the back ends are right here, and how fast they are."""

import json
import platform
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from lattice._errors import RunError
from lattice._version import VERSION
from lattice.backends._choice import BACKENDS, PRECISIONS, Compute, problem_with, stepper_class
from lattice.backends.gpu._device import has_card
from lattice.cli._anonymous import anonymous
from lattice.cli._trial_runs import RunOptions, TrialRun, trial_runs
from lattice.engine.results._dataset import versions
from lattice.experiment._experiment import load
from lattice.experiment.tasks._task import StageProgress
from lattice.io.results._whole_files import whole_file
from lattice.workloads import WORKLOADS, write_networks

_AGREEMENT = {"float64": 1e-9, "float32": 1e-3}  # of the largest value
_DURATION_SHARES = (1 / 64, 1 / 16, 1 / 4, 1)  # of a workload's duration
_LONG_ENOUGH = 1.5  # s, after which the next share is not tried
_SHORTEST_DURATION = 0.01  # s; durations are rounded to this, and the run that warms the cache has it
_FAILED = "FAILED"


def write_report(path: Path, overwrite: bool, progress: StageProgress) -> list[str]:
    """Write the page, and return the failures that it lists."""
    with whole_file(path, overwrite) as draft:
        report = _Report(progress)
        draft.write_text(report.page(), encoding="utf-8")
    return report.failures


class _Report:
    def __init__(self, progress: StageProgress) -> None:
        self.failures: list[str] = []
        self._progress = progress
        self._problems = {backend: problem_with(backend) for backend in BACKENDS}
        self._backends = [name for name in ("numba", "cupy") if self._problems[name] is None]
        if self._problems["numba"]:
            self._fail(f"numba cannot run: {self._problems['numba']}")
        if self._problems["cupy"] and has_card():
            self._fail(f"there is an NVIDIA card, but cupy cannot run: {self._problems['cupy']}")

    def page(self) -> str:
        """Run all the checks and timings, and return their Markdown."""
        sections = [self._machine(), *self._errors(), *self._speeds()]
        text = "\n\n".join([f"# neural-lattice {VERSION} on this machine", self._verdict(), *sections])
        return text + "\n"

    def _verdict(self) -> str:
        if self.failures:
            return "\n".join(["**Failed:**\n", *(f"- {failure}" for failure in self.failures)])
        verdict = f"**Passed** on {' and '.join(self._backends)}."
        if "cupy" not in self._backends:
            verdict += " No GPU was tried."
        return verdict

    def _machine(self) -> str:
        rows = [["system", f"{platform.system()} on {platform.machine()}, {Compute().cores} core(s)"]]
        for name, problem in self._problems.items():
            rows.append([name, f"not available: {anonymous(problem)}" if problem else stepper_class(name).device()])
        rows.append(["versions", ", ".join(f"{name} {number}" for name, number in json.loads(versions()).items())])
        return _table(["", "What is here"], rows)

    def _errors(self) -> list[str]:
        """The paragraphs on how far each back end and precision is from NumPy."""
        columns = [
            RunOptions(backend=backend, precision=precision) for backend in self._backends for precision in PRECISIONS
        ]
        trials = trial_runs()
        rows = []
        for index, (name, trial) in enumerate(trials.items()):
            self._progress("Checking", index / len(trials))
            expected = trial.values(RunOptions(backend="numpy", precision="float64"))
            entries = [self._attempt(name, options, partial(_error, trial, expected)) for options in columns]
            rows.append([name, *entries])
        self._progress("Checking", 1)

        allowed = " and ".join(f"{error:g} in {precision}" for precision, error in _AGREEMENT.items())
        headings = [f"{options['backend']} {options['precision']}" for options in columns]
        return [
            "## Errors against NumPy",
            f"As shares of the largest value. Allowed are {allowed}. A run in pieces must give the same bits.",
            _table(["Run", *headings], rows),
        ]

    def _speeds(self) -> list[str]:
        """The paragraphs on how long each workload takes."""
        cases = list(product(WORKLOADS, PRECISIONS))
        rows = []
        with tempfile.TemporaryDirectory() as networks:
            write_networks(Path(networks))
            for index, (name, precision) in enumerate(cases):
                self._progress("Timing", index / len(cases))
                rows.append([name, precision, *self._time_workload(name, precision, Path(networks))])
        self._progress("Timing", 1)

        headings = ["Workload", "Precision", "Simulated (s)", *self._backends]
        if "numba" in self._backends and "cupy" in self._backends:
            headings.append("CPU over GPU")
        return [
            "## Speed",
            "Seconds for one warm run of each of the benchmark's workloads, set-up included. Slow ones are cut short.",
            _table(headings, rows),
        ]

    def _time_workload(self, name: str, precision: str, networks: Path) -> list[str]:
        """The entries of one row: the simulated time, each back end's seconds, and their ratio if there are two."""
        tables = tomllib.loads(WORKLOADS[name].read_text(encoding="utf-8"))
        whole_duration = tables["run"]["duration"]
        settings: dict[str, object] = {
            f"network.{key}": str(networks / Path(value).name)
            for key, value in tables.get("network", {}).items()
            if key in ("path", "lengths")
        }
        if "stimulus" in tables:
            settings["stimulus.0.start"] = 0
        if "keep" in tables.get("sweep", {}):
            settings["sweep.keep.electrodes.at"] = str(networks / "contacts.tsv")
        seconds: dict[str, float] = {}

        def time_one(duration: float, options: RunOptions) -> str:
            began = time.perf_counter()
            load(WORKLOADS[name], settings | {"run.duration": duration}).run(**options)
            seconds[options["backend"]] = time.perf_counter() - began
            return f"{seconds[options['backend']]:.3g}"

        def time_each(duration: float) -> list[str]:
            return [
                self._attempt(name, RunOptions(backend=backend, precision=precision), partial(time_one, duration))
                for backend in self._backends
            ]

        duration = _SHORTEST_DURATION
        entries = time_each(duration)  # this run compiles, so its times do not count
        if _FAILED not in entries:
            for duration in sorted(
                {max(_SHORTEST_DURATION, round(whole_duration * share, 2)) for share in _DURATION_SHARES}
            ):
                entries = time_each(duration)
                if _FAILED in entries or max(seconds.values(), default=0) > _LONG_ENOUGH:
                    break

        row = [f"{duration:g} of {whole_duration:g}", *entries]
        if "numba" in self._backends and "cupy" in self._backends:
            row.append("" if _FAILED in entries else f"{seconds['numba'] / seconds['cupy']:.2g}")
        return row

    def _attempt(self, name: str, options: RunOptions, work: Callable[[RunOptions], str]) -> str:
        """The table's entry that `work` returns. If it raises, the failure is noted."""
        try:
            return work(options)
        except Exception as error:  # whatever a driver raises belongs on the page
            self._fail(
                f"{name}, on {options['backend']} in {options['precision']}: {str(error) or type(error).__name__}"
            )
            return _FAILED

    def _fail(self, failure: str) -> None:
        self.failures.append(anonymous(failure))


def _error(trial: TrialRun, expected: np.ndarray, options: RunOptions) -> str:
    """The table's entry for the trial's error. Raises RunError if that is too large, or if pieces change a bit."""
    values = trial.values(options)
    error = abs(values - expected).max() / abs(expected).max()
    if not error <= _AGREEMENT[options["precision"]]:  # NaN fails too
        raise RunError(f"differs from NumPy by {error:.1e}")
    if trial.in_pieces and not np.array_equal(trial.in_pieces(options), values):
        raise RunError("gives other bits in pieces")
    return f"{error:.0e}" if error else "0"


def _table(headings: list[str], rows: Iterable[list[str]]) -> str:
    lines = []
    for row in [headings, ["---"] * len(headings), *rows]:
        entries = [entry.replace("|", "/") for entry in row]
        lines.append(f"| {' | '.join(entries)} |")
    return "\n".join(lines)
