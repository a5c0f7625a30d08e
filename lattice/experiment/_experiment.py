"""`load` and `Experiment`, the public face of experiment files."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice.backends._choice import Compute
from lattice.engine._batch import Progress
from lattice.experiment import _document
from lattice.experiment._plan import Plan
from lattice.simulation import Simulation

if TYPE_CHECKING:
    import xarray as xr


def load(source: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> "Experiment":
    """Read and check an experiment file, or the ready experiment of that name.

    `settings` override the file's: `{"model.R": 35}`.
    """
    path = _document.locate(source)
    with within(file=os.fspath(source)):
        document = _document.read(path)
        for key, value in check.table(settings or {}, "settings").items():
            _document.assign(document, key, value)
    return Experiment(document, folder=path.parent, name=os.fspath(source))


class Experiment:
    """The tables of an experiment file, checked. Paths in them are relative to `folder`; errors mention `name`."""

    def __init__(self, tables: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".", name: str = "") -> None:
        self._name = name
        with within(file=name):
            self._plan = Plan(check.table(tables, "tables"), Path(folder))

    def simulation(self) -> Simulation:
        """A new simulation at time 0, without the sweep."""
        return Simulation._of(self._plan.simulation._setup)

    def run(
        self,
        *,
        backend: str | None = None,
        precision: str | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
        client: Any = None,
    ) -> "xr.Dataset":
        """Return the result, and write nothing. The arguments override those in [run]; `client` is as for `sweep`."""
        plan, compute = self._plan, self._compute(backend, precision, threads, client)
        with within(file=self._name):
            if plan.diagram is not None:
                result = plan.diagram.run(compute, progress)
            elif plan.study is not None:
                result = plan.study.run(compute, progress, client=client)
            else:
                result = self.simulation()._advance(plan.steps, plan.recording, compute, progress)
                if plan.analyses:
                    result = result.assign(plan.analysed(result))
        result.attrs["experiment"] = plan.text(compute)
        return result

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        backend: str | None = None,
        precision: str | None = None,
        threads: int | None = None,
        progress: Callable[[str, float], None] | None = None,
        client: Any = None,
    ) -> list[Path]:
        """Do what `lattice run` does, and return the files written.

        The recording goes to the disk as it is made. After an interruption, the same call goes on where it stopped.
        `progress` is called with the name of the stage and the share of it that is done.
        """
        from lattice.experiment._outputs import write_outputs

        compute = self._compute(backend, precision, threads, client)
        with within(file=self._name):
            return write_outputs(
                self._plan, Path(folder), compute, overwrite, progress or (lambda stage, share: None), client
            )

    def __repr__(self) -> str:
        cells = f", {self._plan.study.grid.size:,} cells" if self._plan.study else ""
        return f"<Experiment {self._name}: {self._plan.simulation.model.name} for {self._plan.duration:g} s{cells}>"

    def _compute(self, backend: str | None, precision: str | None, threads: int | None, client: Any) -> Compute:
        if client is not None and self._plan.study is None:
            raise InputError("only a sweep can be shared out over a cluster", file=self._name)
        given: dict[str, Any] = {"backend": backend, "precision": precision, "threads": threads}
        return replace(self._plan.compute, **{key: value for key, value in given.items() if value is not None})
