"""The tasks [fit] and [locate], which compare the simulation with a recording."""

import hashlib
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lattice._errors import InputError, InputWarning, within
from lattice.backends._choice import Compute
from lattice.engine.points._setup import Setup
from lattice.experiment.documents._document import Table
from lattice.experiment.documents._reader import Reader
from lattice.experiment.documents._tables import build, table_of
from lattice.experiment.storage._folder import WORK_VERSION
from lattice.experiment.tasks._task import RunContext, StageProgress, Task
from lattice.io.results._results import check_format, save, write_table
from lattice.io.results._whole_files import whole_file

if TYPE_CHECKING:
    import xarray as xr

    from lattice.inference._context import Arrays, Columns

_SOURCE_KEYS = ("observed", "hidden")  # either says where the recording comes from; the other keys are options


class Inference(Task):
    tables = ("fit", "locate")
    usual_duration = 1.0  # of a made-up recording; a real one has its own
    can_use_a_cluster = True

    def __init__(self, reader: Reader, setup: Setup, duration: float) -> None:
        from lattice.inference._fit import Fit, FitOptions
        from lattice.inference._locate import LocateOptions, Locator

        super().__init__(reader, setup, duration)
        if "fit" in reader.document and "locate" in reader.document:
            raise InputError("an experiment can have [fit] or [locate], not both", "locate")
        name = "fit" if "fit" in reader.document else "locate"
        table = table_of(reader.document, name)

        self._hidden_focus: np.ndarray | None = None  # its nodes, if the recording is made up
        self._observed: xr.DataArray | None = None  # if it is not
        self._uses_carried_contacts = False
        self._search: Fit | Locator
        with within(name):
            reader.resolve_electrode_paths(table.get("electrodes"))
            if isinstance(table.get("free"), dict):
                table["free"] = _with_dotted_keys(table["free"])
            if name == "fit":
                fit_options = build(FitOptions, table, skip=_SOURCE_KEYS)
                self._search = Fit(setup, self._read_recording(reader, table), fit_options)
            else:
                locate_options = build(LocateOptions, table, skip=_SOURCE_KEYS)
                self._search = Locator(setup, self._read_recording(reader, table), locate_options)

    def resolve_backend(self, compute: Compute) -> Compute:
        return self._search.resolve_backend(compute)

    def run(self, context: RunContext) -> "xr.Dataset":
        return self._run(context, None)

    def run_to_file(self, context: RunContext, work: Path, path: Path, experiment: str) -> None:
        if self._observed is not None:
            self._draw_recording(self._observed, path.parent)
        result = self._run(context, _GenerationFiles(work, self._search.recording_digest))
        save(result.assign_attrs(experiment=experiment), path)

    def show(self, result: "xr.Dataset", folder: Path, progress: StageProgress) -> None:
        if "tried" in result:
            header = [*map(str, result.parameter.values), "loss", "status"]
            columns = result.tried.values.T.tolist()
            columns += [result.tried_loss.values.tolist(), result.tried_status.values.tolist()]
            write_table(header, list(zip(*columns, strict=True)), folder / "summary.csv")

    def _draw_recording(self, observed: "xr.DataArray", folder: Path) -> None:
        """Before the search, so that a long one can be stopped if the recording is not what it should be."""
        from lattice.render._plot import plot

        plot(observed, folder / "observed.png", overwrite=True)
        if self._uses_carried_contacts:
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # the search has given them
                plot(self.setup.network, folder / "observed-contacts.png", electrodes=observed, overwrite=True)

    def _run(self, context: RunContext, store: "_GenerationFiles | None") -> "xr.Dataset":
        from lattice.inference._context import SearchContext

        result = self._search.run(SearchContext(context.compute, context.progress, context.client, store))
        if self._hidden_focus is not None and "node" in result.dims:
            return result.assign(hidden=("node", self._hidden_focus, {"units": "1"}))
        return result

    def _read_recording(self, reader: Reader, table: Table) -> "xr.DataArray":
        if ("observed" in table) == ("hidden" in table):
            raise InputError("needs either `observed`, a recording, or `hidden`, a truth from which to make one up")
        if "hidden" in table:
            with within("hidden"):
                return self._make_up_recording(table)
        with within("observed"):
            self._observed = _read_observed(reader, table)
        self._uses_carried_contacts = "contact_names" in self._observed.attrs and "electrodes" not in table
        return self._observed

    def _make_up_recording(self, table: Table) -> "xr.DataArray":
        from lattice.inference._hidden import Hidden

        hidden = build(Hidden, table_of(table, "hidden"))
        recording = hidden.record(self.setup, self.duration, table.get("electrodes"))
        self._hidden_focus = hidden.mask(self.setup)
        return recording


def _read_observed(reader: Reader, table: Table) -> "xr.DataArray":
    """`observed` has the arguments of `read_responses`, or is its `source` alone."""
    from lattice.io.recordings._responses import read_responses

    if not isinstance(table["observed"], dict):
        table["observed"] = {"source": table["observed"]}
    arguments = table["observed"]

    source = arguments.get("source")
    if isinstance(source, dict):  # a file for each site
        reader.resolve_paths(source, *source)
    else:
        reader.resolve_paths(arguments, "source")
    if isinstance(arguments.get("events"), str):
        reader.resolve_paths(arguments, "events")
    return build(read_responses, arguments)


def _with_dotted_keys(table: Table) -> Table:
    """TOML reads an unquoted patch.0.B as tables within tables. Join their keys again."""
    flat: Table = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= _with_dotted_keys({f"{key}.{inner_key}": inner for inner_key, inner in value.items()})
        else:
            flat[key] = value
    return flat


class _GenerationFiles:
    """The outcome of each of a search's batches, a file each, with a digest of the points and the recording."""

    def __init__(self, folder: Path, recording: str) -> None:
        self._folder = folder
        self._recording = recording
        self._count = 0

    def load_or_compute(self, columns: "Columns", compute: "Callable[[], Arrays]") -> "Arrays":
        path = self._folder / f"generation-{self._count}.npz"
        self._count += 1
        points = repr({name: column.tolist() for name, column in columns.items()})
        digest = hashlib.sha256((points + self._recording).encode()).hexdigest()

        with suppress(OSError, EOFError, zipfile.BadZipFile), np.load(path, allow_pickle=False) as stored:
            check_format(int(stored["format_version"]), str(path), WORK_VERSION)
            if stored["question"] == digest:
                return tuple(stored[name] for name in stored.files if name.startswith("arr_"))

        arrays = compute()
        with whole_file(path) as draft, draft.open("wb") as file:
            np.savez(file, *arrays, question=digest, format_version=WORK_VERSION)
        return arrays
