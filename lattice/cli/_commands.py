"""The commands and their flags. Each command imports what it needs, so that help is quick."""

import os
import sys
import threading
import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from lattice._errors import RunError
from lattice._version import VERSION
from lattice.cli._terminal import progress_bars, reporting

app = typer.Typer(
    help="Simulate sheets of coupled neural masses. Exit status: 0 done, 1 the run failed, 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Backend = Annotated[str | None, Option(metavar="auto|cupy|numba|numpy", help="What does the arithmetic.")]
Precision = Annotated[str | None, Option(metavar="float64|float32", help="float64 unless the file says otherwise.")]
Threads = Annotated[int | None, Option(metavar="N", help="All cores by default.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"neural-lattice {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    pass


@app.command()
def run(
    experiment: Annotated[
        str, Argument(metavar="FILE|NAME", help="An experiment file, or a name from `lattice list`.")
    ],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where results go; results/NAME by default.")] = None,
    settings: Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="As in model.R=35.")] = None,
    backend: Backend = None,
    precision: Precision = None,
    threads: Threads = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run a sweep on this Dask cluster.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Run an experiment, and write its result, figures and movie."""
    began = time.monotonic()
    with reporting("Finished work is kept; the same command goes on from there."):
        from lattice.experiment._experiment import load
        from lattice.experiment._findings import findings
        from lattice.experiment.documents._document import parse_setting
        from lattice.io.results._results import open_result
        from lattice.sweeps._cluster import connected

        loaded = load(experiment, dict(map(parse_setting, settings or [])))
        folder = out or Path("results", Path(experiment).stem)
        with connected(scheduler) as client, progress_bars() as progress:
            files = loaded.write(
                folder,
                overwrite=overwrite,
                backend=backend,
                precision=precision,
                threads=threads,
                progress=progress,
                client=client,
            )
        with open_result(folder) as result:
            print(*findings(result), sep="\n  ")
        print(f"Written to {folder} in {time.monotonic() - began:.1f} s: {', '.join(file.name for file in files)}")


@app.command()
def explore(
    source: Annotated[
        str, Argument(metavar="[FILE|NAME|DIR]", help="An experiment file, a ready one, or a folder of results.")
    ] = "wave",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 0,
    browser: Annotated[bool, Option(help="Open the page.")] = True,
) -> None:
    """Run the tissue live in the browser: stimulate, paint, cut and record."""
    with reporting():
        import webbrowser

        from lattice.explorer._explored import explored_from
        from lattice.explorer._server import Server

        server = Server(explored_from(source), port)
        print(server.address, flush=True)
        print("The explorer is at this address. Ctrl-C stops it.", file=sys.stderr)
        if browser:
            threading.Thread(target=webbrowser.open, args=[server.address], daemon=True).start()
        try:
            server.serve()
        except KeyboardInterrupt:
            sys.stderr.flush()
            os._exit(0)  # open pages and half-made maps are not worth waiting for


@app.command("list")
def list_experiments() -> None:
    """List the ready experiments."""
    with reporting():
        from lattice.experiment.documents._document import read, ready_experiments

        for name, path in ready_experiments().items():
            print(f"{name:<17} {read(path)['description']}")


@app.command()
def new(
    name: Annotated[str, Argument(help="A ready experiment to copy, or a name for your own.")],
    template: Annotated[
        str | None, Option("--from", metavar="NAME", help="The ready experiment to start from.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write NAME.toml here, as a start for an experiment of your own."""
    with reporting():
        from lattice.experiment.documents._document import copy_ready

        path = copy_ready(name, template, overwrite)
        print(f"Wrote {path}. Edit it, then: lattice run {path}")


@app.command()
def movie(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder of results, or a result file.")],
    out: Annotated[Path | None, Option(metavar="FILE", help=".mp4 or .gif; by default a new name in DIR.")] = None,
    variable: Annotated[str | None, Option(metavar="NAME", help="What to show.")] = None,
    speed: Annotated[float | None, Option(help="Simulated seconds a second of film.")] = None,
    fps: Annotated[float | None, Option(help="Frames a second.")] = None,
    size: Annotated[str | None, Option(metavar="WIDTHxHEIGHT", help="In pixels.")] = None,
    smooth: Annotated[bool | None, Option(help="Blend between the nodes.")] = None,
    limits: Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="Of the colour scale.")] = None,
    colours: Annotated[str | None, Option(metavar="NAME", help="A Matplotlib colour map.")] = None,
    tips: Annotated[bool | None, Option(help="Mark the tips of spirals.")] = None,
    views: Annotated[str | None, Option(metavar="A,B", help="Of a surface or connectome, as in left,top.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a movie of a stored run. What is not given is as in its experiment."""
    with reporting():
        from lattice.experiment._outputs import film_stored_run

        flags = {
            "variable": variable,
            "speed": speed,
            "fps": fps,
            "size": _parse_size(size) if size else size,
            "smooth": smooth,
            "limits": limits,
            "colours": colours,
            "tips": tips,
            "views": views.split(",") if views else views,
        }
        options = {name: value for name, value in flags.items() if value is not None}
        with progress_bars() as progress:
            path = film_stored_run(folder, out, options, overwrite, progress)
        print(f"Wrote {path}")


def _parse_size(size: str) -> list[int | str]:
    """The sides of "800x600". One that is no number stays text, for the movie's own check to refuse."""
    return [int(side) if side.strip().isdecimal() else side for side in size.lower().split("x")]


@app.command()
def reproduce(
    paper: Annotated[str, Argument(metavar="PAPER|all", help="goodfellow2012, wang2012, rodrigues2008 or deeba2019.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where results go; results/PAPER by default.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw a paper's model figures, and check its claims."""
    with reporting():
        from lattice.cli import _reproduce

        folder = out or Path("results", paper)
        with progress_bars() as progress:
            claims = _reproduce.reproduce(paper, folder, overwrite, progress)
        print(*_reproduce.summarise(claims), f"Written to {folder}: claims.csv and the figures", sep="\n")


@app.command()
def info(
    check: Annotated[bool, Option("--check", help="Compare each back end with NumPy, and time it.")] = False,
    report: Annotated[
        bool, Option("--report", help="Check and time everything, in about five minutes, and write a page on it.")
    ] = False,
    out: Annotated[Path, Option(metavar="FILE", help="Where the report goes.")] = Path("lattice-report.md"),
    overwrite: Overwrite = False,
) -> None:
    """Show the version, and which back ends work here."""
    with reporting():
        from lattice.cli import _diagnosis

        print(*_diagnosis.installation(), sep="\n")
        if check:
            for line in _diagnosis.comparisons():
                print(line, flush=True)
        if report:
            from lattice.cli._report import write_report

            with progress_bars() as progress:
                failures = write_report(out, overwrite, progress)
            print(f"Wrote {out}. It has no names or paths, so it can be shared")
            if failures:
                raise RunError(f"{len(failures)} check(s) failed, the first being: {failures[0]}")


def main() -> None:
    app(prog_name="lattice")
