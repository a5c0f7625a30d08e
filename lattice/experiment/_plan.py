"""A document, understood: all that is to be done, checked before any of it is."""

import copy
import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice.backends._choice import Compute
from lattice.engine._request import check_events_within, recording_of, steps_of
from lattice.experiment._document import Document
from lattice.experiment._tables import Reader, built, defaults_of, fill, table_of
from lattice.io._results import FORMAT_VERSION, check_format
from lattice.render._movie_options import MovieOptions
from lattice.simulation import Simulation
from lattice.sweeps._study import Study
from lattice.sweeps._sweep import sweep_study

_TABLES = ("model", "network", "patch", "stimulus", "reset", "schedule", "noise", "run", "record", "sweep", "movie")
_KEYS = ("format_version", "description", *_TABLES)
_SIMULATION_KEYS, _COMPUTE_KEYS = ("dt", "method", "initial", "seed"), ("backend", "precision", "threads")


class Plan:
    """`document` is the given one with every default filled in."""

    def __init__(self, given: Document, folder: Path) -> None:
        self.document = document = copy.deepcopy(given)
        check_format(check.integer(document.setdefault("format_version", FORMAT_VERSION), "format_version", least=1))
        check.known_keys(document, _KEYS)
        check.text(document.get("description", ""), "description")
        if "sweep" in document:
            document["sweep"] = _flattened(check.table(document["sweep"], "sweep"))

        reader = Reader(document, folder)
        network = reader.network()
        model, inputs = reader.model(network), reader.inputs()
        self.files = reader.files

        run = table_of(document, "run")
        with within("run"):
            check.known_keys(run, ("duration", *_SIMULATION_KEYS, *_COMPUTE_KEYS))
            if "duration" not in run:
                raise InputError("is required: how many seconds to simulate", "duration")
            self.compute = Compute(**{key: run[key] for key in _COMPUTE_KEYS if key in run})
        self.simulation = Simulation(model, network, inputs, **{key: run[key] for key in _SIMULATION_KEYS if key in run})
        setup = self.simulation._setup
        fill(run, {key: copy.deepcopy(getattr(setup, key)) for key in _SIMULATION_KEYS} | defaults_of(Compute))
        self.duration, self.steps = run["duration"], steps_of(run["duration"], setup)

        record = table_of(document, "record")
        with within("record"):
            check.known_keys(record, ("every", "variables", "nodes"))
        self.recording = recording_of(setup, record.get("every"), record.get("variables", ["output"]), record.get("nodes", "all"))
        self.study = self._study(record)
        if self.study is None:
            check_events_within(setup, self.steps)
            if self.recording.every > self.steps:
                raise InputError(f"is longer than the run, {self.duration:g} s. Times are in seconds", "record.every")
            fill(record, {"every": setup.dt, "variables": ["output"], "nodes": "all"})
        self._read_movie()

    def text(self, compute: Compute) -> str:
        """An experiment file that gives the same result."""
        document = {key: self.document[key] for key in _KEYS if self.document.get(key) not in (None, [], {}) or key == "sweep" and key in self.document}
        document["run"] = document["run"] | {"backend": compute.backend, "precision": compute.precision}
        document["run"].pop("threads", None)
        return tomli_w.dumps(_plain(document), multiline_strings=True)

    def fingerprint(self, compute: Compute) -> str:
        """Equal only if unfinished work on one plan can be taken over by the other."""
        digest = hashlib.sha256(self.text(Compute(compute.chosen, compute.precision)).encode())
        for path in self.files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def _study(self, record: dict[str, Any]) -> Study | None:
        if "sweep" not in self.document:
            return None
        table, defaults = self.document["sweep"], defaults_of(sweep_study)
        options = {key: table[key] for key in defaults if key in table}
        axes = {key: value for key, value in table.items() if key not in defaults}
        with within("sweep"):
            known = [*self.simulation.model._parameter_names(), "site", "strength", "seed", *defaults]
            check.known_keys([key for key in axes if "." not in key], known, "axis or option")
        study = sweep_study(self.simulation._setup, self.duration, axes, record, **options)
        fill(table, defaults)
        return study

    def _read_movie(self) -> None:
        table = table_of(self.document, "movie")
        with within("movie"):
            check.known_keys(table, ["format", *defaults_of(MovieOptions)])
            if table and self.study is not None:
                raise InputError("a sweep has no movie; run one of its cells by itself")
            recorded, asked = self.recording.variables, dict(table)
            self.movie_format = check.choice(table.setdefault("format", "mp4"), "format", ("mp4", "gif", "none"))
            if recorded:
                check.choice(table.setdefault("variable", "output" if "output" in recorded else recorded[0]), "variable", recorded)
            self.movie = built(MovieOptions, table, "format")
        if self.study is not None or not (asked or len(self.simulation.network) > 1):
            table.clear()


def _flattened(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted patch.0.B as tables within tables."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        is_path = key.split(".")[0] in _TABLES and isinstance(value, dict) and not {"from", "count"} <= value.keys()
        flat |= _flattened({f"{key}.{inner}": v for inner, v in value.items()}) if is_path and value else {key: value}
    return flat


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | range) else value
