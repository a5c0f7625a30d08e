"""Runs the parts of the paper reproductions side by side, and gathers their claims."""

import importlib
import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.synchronize import Lock
from pathlib import Path
from typing import NamedTuple

from lattice import _checks as check
from lattice._errors import InputError, RunError
from lattice.backends._choice import Compute
from lattice.experiments._report import Claim, Report
from lattice.io.results._results import write_table
from lattice.io.results._whole_files import whole_file

PAPERS = ("rodrigues2008", "deeba2019", "goodfellow2012", "wang2012")  # the slowest first
_MOST_WORKERS = 8  # each is a process with its own imports and results, so more would mostly cost memory
_LOOK_EVERY = 0.5  # s; on Windows, Ctrl-C is noticed only then


class _Part(NamedTuple):
    """One function of a paper's module, by name, so that it can be sent to a worker."""

    paper: str
    name: str


def reproduce(paper: str, folder: Path, overwrite: bool, progress: Callable[[str, float], None]) -> list[Claim]:
    """Write the figures and claims.csv of one paper or of "all", and return the claims."""
    check.choice(paper, "PAPER", (*PAPERS, "all"))
    papers = PAPERS if paper == "all" else (paper,)
    if not overwrite:
        _refuse_to_overwrite(folder, papers)
    folder.mkdir(parents=True, exist_ok=True)

    parts = [_Part(name, function.__name__) for name in papers for function in parts_of(name)]
    claims_of_part = _run_side_by_side(parts, folder, progress)
    claims = [claim for part in parts for claim in claims_of_part[part]]
    write_table(list(Claim._fields), claims, folder / "claims.csv")
    return claims


def summarise(claims: list[Claim]) -> Iterator[str]:
    """Yield for each paper how many claims had each verdict, and then those that differ."""
    for paper in dict.fromkeys(claim.paper for claim in claims):
        of_paper = [claim for claim in claims if claim.paper == paper]
        counts = Counter(claim.verdict for claim in of_paper).most_common()
        tally = ", ".join(f"{count} {verdict}" for verdict, count in counts)
        yield f"{paper}: {tally}"
        for claim in of_paper:
            if claim.verdict == "differs":
                yield f"  {claim.claim}: {claim.published}, but here {claim.computed}"


def parts_of(paper: str) -> list[Callable[[Report], None]]:
    return importlib.import_module(f"lattice.experiments.{paper}").PARTS


def _refuse_to_overwrite(folder: Path, papers: Sequence[str]) -> None:
    existing = list(folder.glob("claims.csv"))
    for paper in papers:
        existing += folder.glob(f"{paper}-*.png")
    if existing:
        problem = f"already holds {existing[0].name}"
        raise InputError(f"{problem}. Choose another --out, or pass --overwrite", file=str(folder))


def _run_side_by_side(
    parts: list[_Part], folder: Path, progress: Callable[[str, float], None]
) -> dict[_Part, list[Claim]]:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which fill the cores by themselves
    workers = min(Compute().cores, len(parts), _MOST_WORKERS)
    context = multiprocessing.get_context("spawn")
    other_children = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, context, _take_or_hide_the_gpu, (context.Lock(),))
    claims_of_part: dict[_Part, list[Claim]] = {}
    try:
        waiting = {pool.submit(_run_part, folder, part) for part in parts}
        progress("Reproducing", 0)
        while waiting:
            finished, waiting = wait(waiting, _LOOK_EVERY, FIRST_COMPLETED)
            claims_of_part.update(future.result() for future in finished)
            progress("Reproducing", len(claims_of_part) / len(parts))
    except BrokenProcessPool as error:
        raise RunError("a worker process died, perhaps for lack of memory. Try one paper at a time") from error
    finally:
        # A pool would let the parts that are under way run to their ends.
        for worker in set(multiprocessing.active_children()) - other_children:
            worker.terminate()
        pool.shutdown(cancel_futures=True)
    return claims_of_part


def _take_or_hide_the_gpu(lock: Lock) -> None:
    """One worker gets the GPU. More would only wait for each other, and might fill its memory."""
    if not lock.acquire(block=False):
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"


def _run_part(folder: Path, part: _Part) -> tuple[_Part, list[Claim]]:
    function = next(function for function in parts_of(part.paper) if function.__name__ == part.name)
    report = Report(part.paper)
    function(report)
    for title, figure in report.figures.items():
        with whole_file(folder / f"{part.paper}-{title}.png") as draft:
            figure.savefig(draft)
    return part, report.claims
