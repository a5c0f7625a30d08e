"""A document, understood: all that is to be done, checked before any of it is."""

import copy
import hashlib
from dataclasses import replace
from pathlib import Path

import tomli_w

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice.backends._choice import Compute
from lattice.engine._request import checked_until, recording_of, steps_of
from lattice.engine._tracker import TOLERANCE
from lattice.engine.points._placed import INPUT_TABLES
from lattice.engine.points._setup import Setup
from lattice.experiment.documents._document import Document, Table
from lattice.experiment.documents._input_tables import build_inputs
from lattice.experiment.documents._model_tables import build_model
from lattice.experiment.documents._network_tables import build_network
from lattice.experiment.documents._reader import Reader
from lattice.experiment.documents._tables import defaults_of, fill, table_of
from lattice.experiment.documents._writing import SIMULATION_KEYS, plain
from lattice.experiment.tasks._diagrams import Diagram
from lattice.experiment.tasks._inferences import Inference
from lattice.experiment.tasks._single_run import SingleRun
from lattice.experiment.tasks._studies import StudyTask
from lattice.experiment.tasks._task import Task
from lattice.io.results._results import FORMAT_VERSION, check_format
from lattice.simulation import Simulation, setup_of

_TASKS: tuple[type[Task], ...] = (StudyTask, Diagram, Inference)
"""A document that has none of their tables is a `SingleRun`."""

SIMULATION_TABLES = ("model", "network", "layer", "patch", *INPUT_TABLES, "run")
_COMMON_TABLES = (*SIMULATION_TABLES, "record")
_TASK_TABLES = tuple(name for task_class in _TASKS for name in task_class.tables)
_KEYS = ("format_version", "description", *_COMMON_TABLES, *_TASK_TABLES, "analysis", "movie")
"""In the order in which they are written, which is part of the fingerprint."""

_COMPUTE_KEYS = ("backend", "precision", "threads")

# Defaults that some release did not write. Fingerprints leave them out, so that its unfinished work matches.
_LATER_DEFAULTS = {("run", "tolerance"): TOLERANCE, ("network", "directed"): False, ("noise", "shared"): False}


class Plan:
    """`document` is a copy of the given one with every default filled in, and `files` are those that it refers to."""

    def __init__(self, document: Document, folder: Path) -> None:
        self.document = copy.deepcopy(document)
        _check_top_level(self.document)
        if "sweep" in self.document:
            self.document["sweep"] = _with_dotted_axes(check.table(self.document["sweep"], "sweep"))
        task_class = _task_class(self.document)

        reader = Reader(self.document, folder)
        network = build_network(reader)
        model = build_model(reader, network)
        inputs = build_inputs(reader, network)

        run = _run_table(self.document, task_class)
        with within("run"):
            self.compute = Compute(**_only(run, _COMPUTE_KEYS))
        setup = setup_of(Simulation(model, network, inputs, **_only(run, SIMULATION_KEYS)))
        setup = _with_until(setup, run.get("until"), task_class)
        setup = _with_response(setup, run.get("response", True), task_class)
        fill(run, {key: copy.deepcopy(getattr(setup, key)) for key in SIMULATION_KEYS})
        fill(run, _only(defaults_of(Compute), _COMPUTE_KEYS))
        steps_of(run["duration"], setup)  # refuses a bad duration
        _check_record(self.document, setup)

        self.task = task_class(reader, setup, run["duration"])
        self.files = reader.files

    def text(self, compute: Compute) -> str:
        """The text of an experiment file that gives the same result."""
        return tomli_w.dumps(self._written_tables(compute), multiline_strings=True)

    def fingerprint(self, compute: Compute) -> str:
        """A digest that two plans share only if one can take over the unfinished work of the other."""
        document = self._written_tables(Compute(compute.chosen, compute.precision))
        for (name, key), default in _LATER_DEFAULTS.items():
            given = document.get(name, [])
            for table in given if isinstance(given, list) else [given]:
                if table.get(key) == default:
                    del table[key]
        digest = hashlib.sha256(tomli_w.dumps(document, multiline_strings=True).encode())
        for path in self.files:
            if path.is_dir():  # a result's folder, or a recording in MEF3
                continue
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()

    def _written_tables(self, compute: Compute) -> Document:
        """The document without its empty tables, and without `threads`, which changes no result."""
        document = {key: self.document[key] for key in _KEYS if self.document.get(key)}
        document["run"] = document["run"] | {"backend": compute.backend, "precision": compute.precision}
        document["run"].pop("threads", None)
        return plain(document)


def _check_top_level(document: Document) -> None:
    version = document.setdefault("format_version", FORMAT_VERSION)
    check_format(check.integer(version, "format_version", least=1))
    check.known_keys(document, _KEYS)
    check.text(document.get("description", ""), "description")


def _task_class(document: Document) -> type[Task]:
    """The kind of task that the document's tables ask for. They may ask for only one."""
    asked = []
    for task_class in _TASKS:
        if tables := [name for name in task_class.tables if name in document]:
            asked.append((task_class, tables[0]))
    if not asked:
        return SingleRun

    task_class, table = asked[0]
    if len(asked) > 1:
        _, other_table = asked[1]
        raise InputError(f"cannot be combined with a {table}", other_table)
    if any(value is not False for value in table_of(document, "analysis").values()):
        raise InputError("is for a single run; in a sweep, list the measures under `keep`", "analysis")
    if table_of(document, "movie"):
        raise InputError("only a single run has a movie", "movie")
    return task_class


def _run_table(document: Document, task_class: type[Task]) -> Table:
    """The table [run], which has only known keys, and a duration."""
    run = table_of(document, "run")
    with within("run"):
        check.known_keys(run, ("duration", "until", "response", *SIMULATION_KEYS, *_COMPUTE_KEYS))
        fill(run, {"duration": task_class.usual_duration})
        if "duration" not in run:
            raise InputError("is required: how many seconds to simulate", "duration")
    return run


def _with_response(setup: Setup, response: object, task_class: type[Task]) -> Setup:
    if check.flag(response, "run.response"):
        return setup
    if not task_class.can_stop:
        raise InputError("only a single run or a sweep has a response that can be left out", "run.response")
    return replace(setup, judges_response=False, like=setup)


def _with_until(setup: Setup, until: object, task_class: type[Task]) -> Setup:
    if until is None:
        return setup
    if not task_class.can_stop:
        raise InputError("only a single run or a sweep can end at a crossing", "run.until")
    return replace(setup, until=checked_until(until), like=setup)


def _check_record(document: Document, setup: Setup) -> None:
    record = table_of(document, "record")
    with within("record"):
        check.known_keys(record, ("every", "variables", "nodes"))
    recording_of(setup, record.get("every"), record.get("variables", ["output"]), record.get("nodes", "all"))


def _only(table: Table, keys: tuple[str, ...]) -> Table:
    return {key: table[key] for key in keys if key in table}


def _with_dotted_axes(sweep: Table) -> Table:
    """TOML reads an unquoted patch.0.B as tables within tables. Join their keys again."""
    flat: Table = {}
    for key, value in sweep.items():
        if _is_part_of_a_path(key, value):
            flat |= _with_dotted_axes({f"{key}.{inner_key}": inner for inner_key, inner in value.items()})
        else:
            flat[key] = value
    if isinstance(flat.get("points"), dict):
        flat["points"] = _with_dotted_axes(flat["points"])
    return flat


def _is_part_of_a_path(key: str, value: object) -> bool:
    if key.split(".")[0] not in (*_COMMON_TABLES, "initial") or not isinstance(value, dict) or not value:
        return False
    is_span = "from" in value and "count" in value
    return not is_span
