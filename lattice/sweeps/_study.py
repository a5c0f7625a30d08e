"""Works through a grid batch by batch, whatever the question that is asked of each point."""

import gc
import math
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from lattice._labelled import Variables, with_coordinates_of
from lattice.backends._budget import DeviceMemoryError
from lattice.backends._choice import Compute
from lattice.engine._choosing import for_work
from lattice.engine._recording import Progress
from lattice.engine._sizing import in_whole_vectors, points_per_batch
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.engine.results._warnings import WARNINGS, warn_of
from lattice.sweeps import _cluster
from lattice.sweeps._cluster import Client
from lattice.sweeps._grid import Grid

if TYPE_CHECKING:
    import xarray as xr

_MOST_NODE_STEPS = 1e9  # in a batch on the CPU: the most work that an interruption can cost


class Question(Protocol):
    """What a study wants to know of each point."""

    def recorded_bytes(self, setup: Setup, compute: Compute) -> int:
        """The size of what one point records while it runs."""

    def answer(self, points: Points, numbers: np.ndarray, compute: Compute, progress: Progress) -> "xr.Dataset":
        """A Dataset along the dimension `point`, for the points that have these `numbers` in the grid."""


class BatchStore(Protocol):
    """Keeps finished batches, so that an interrupted study can go on."""

    def finished(self) -> list["xr.Dataset"]: ...

    def add(self, batch: "xr.Dataset") -> None: ...


class StudyOptions(Protocol):
    """A dataclass with the options of one kind of study, as its function and its table have them."""

    def study(self, base: Setup, duration: float, axes: Mapping[str, object], record: Mapping[str, object]) -> "Study":
        """Check the options, the axes and `record`, and return the study that they describe."""


@dataclass(frozen=True)
class Study:
    grid: Grid
    question: Question
    summarise: Callable[["xr.Dataset"], "xr.Dataset"] | None = None

    def run(
        self,
        compute: Compute,
        progress: Progress | None = None,
        store: BatchStore | None = None,
        client: Client | None = None,
    ) -> "xr.Dataset":
        """The result as the user gets it, along the grid's dimensions."""
        answers = self.answers(compute, progress, store, client)
        result = self.grid.assemble(answers, compute).assign_attrs(backend=answers.backend)
        _warn_of_flagged_points(result)
        return self.summarise(result) if self.summarise else result

    def answers(
        self,
        compute: Compute,
        progress: Progress | None = None,
        store: BatchStore | None = None,
        client: Client | None = None,
    ) -> "xr.Dataset":
        """The question's answers along `point`. Those that are in the `store` are not worked out again."""
        answers = store.finished() if store else []
        is_done = np.zeros(self.grid.size, bool)
        for answer in answers:
            is_done[answer.point.values] = True
        points_done = np.count_nonzero(is_done)

        def report(points_under_way: int = 0, share: float = 0) -> None:
            if progress:
                progress((points_done + points_under_way * share) / self.grid.size)

        groups = [group[~is_done[group]] for group in self.grid.groups() if not is_done[group].all()]
        if client is None:
            new_answers = self._answer_here(groups, self.resolve_backend(compute), report)
        else:
            new_answers = self._answer_on_cluster(groups, compute, client)
        for answer in new_answers:
            answers.append(answer)
            if store:
                store.add(answer)
            points_done += answer.sizes["point"]
            report()

        return join_points(answers).assign_attrs(backend=_backends_of(answers))

    def resolve_backend(self, compute: Compute) -> Compute:
        """Settle what "auto" means for a group of the average size."""
        return for_work(compute, self.grid.base, self.grid.size // len(self.grid.groups()))

    def _answer_here(
        self, groups: list[np.ndarray], compute: Compute, report: Callable[[int, float], None]
    ) -> Iterator["xr.Dataset"]:
        """Yield each batch's answer. `report` is told the size of the batch under way, and its progress."""
        for group in groups:
            ends = self.grid.points(group[[0, -1]])  # the ends of the axes have the longest delays
            waiting = _in_batches(group, self._batch_size(ends, compute))
            while waiting:
                numbers = waiting[0]
                answer = self._answer_if_it_fits(numbers, compute, partial(report, len(numbers)))
                if answer is not None:
                    waiting.popleft()
                    yield answer.assign_coords(point=numbers).assign_attrs(backend=compute.chosen)
                elif len(numbers) > 1:
                    waiting = _in_batches(np.concatenate(waiting), len(numbers) // 2)
                else:
                    compute = compute.on_the_cpu()
                    waiting = _in_batches(np.concatenate(waiting), self._batch_size(ends, compute))

    def _answer_if_it_fits(self, numbers: np.ndarray, compute: Compute, progress: Progress) -> "xr.Dataset | None":
        """None if the device has no room for the batch, and there is another way. A single point may take all of it."""
        can_be_split = len(numbers) > 1
        try:
            limited = compute.with_a_budget() if can_be_split else compute
            return self.question.answer(self.grid.points(numbers), numbers, limited, progress)
        except DeviceMemoryError:
            if not can_be_split and compute.backend != "auto":
                raise
        gc.collect()  # the error's frames hold the batch's arrays
        return None

    def _answer_on_cluster(self, groups: list[np.ndarray], compute: Compute, client: Client) -> Iterator["xr.Dataset"]:
        tasks = _cluster.split_into_tasks(client, groups, self.grid.size, len(self.grid.base.network), compute.backend)
        # A worker runs a task on each of its threads, so a task takes one.
        on_worker = replace(compute, threads=compute.threads or 1, picked=None)
        return _cluster.run_tasks(client, _answer_on_worker, (self, on_worker), tasks)

    def _batch_size(self, examples: Points, compute: Compute) -> int:
        base = examples.base
        recorded_bytes = self.question.recorded_bytes(base, compute)
        size = points_per_batch(examples, compute, recorded_bytes)
        if compute.chosen == "cupy":
            return size
        node_steps = len(base.network) * self.grid.duration / base.dt
        wanted = min(size, max(compute.cores, int(_MOST_NODE_STEPS / node_steps)))
        return in_whole_vectors(wanted, examples, compute, recorded_bytes)


def _in_batches(numbers: np.ndarray, size: int) -> deque[np.ndarray]:
    return deque(np.array_split(numbers, math.ceil(len(numbers) / size)))


def warning_variables(flags: Mapping[str, np.ndarray]) -> Variables:
    """A variable for each warning that applies to some point. An answer has no variable for the others."""
    return {name: ("point", applies, {"units": "1"}) for name, applies in flags.items() if applies.any()}


def _warn_of_flagged_points(result: "xr.Dataset") -> None:
    """Give each warning once. Its variable becomes False for the batches that lacked it."""
    for name in WARNINGS:
        if name in result:
            result[name] = result[name].fillna(0).astype(bool).assign_attrs(units="1")
            warn_of(name, f"in {int(result[name].sum()):,} point(s), which are marked in `{name}`, ")


def _answer_on_worker(shared: tuple[Study, Compute], task: _cluster.Task) -> "xr.Dataset":
    study, compute = shared
    numbers = task.points
    compute = for_work(replace(compute, sharers=task.sharers), study.grid.base, len(numbers))
    answers = list(study._answer_here([numbers], compute, lambda points_under_way, share: None))
    return join_points(answers).assign_attrs(backend=_backends_of(answers))


def _backends_of(answers: Sequence["xr.Dataset"]) -> str:
    return " ".join(sorted({name for answer in answers for name in answer.attrs["backend"].split()}))


def join_points(parts: Sequence["xr.Dataset"]) -> "xr.Dataset":
    """One Dataset in the order of `point`. What a part lacks is NaN there, or the empty word."""
    import xarray as xr

    if len(parts) == 1:
        return parts[0]
    empty_words: dict[Hashable, str] = {}
    for part in parts:
        empty_words |= {name: "" for name, array in part.data_vars.items() if array.dtype.kind in "UO"}
    whole = xr.concat(
        parts, "point", data_vars="all", coords="minimal", compat="override", join="outer", fill_value=empty_words
    )
    whole = with_coordinates_of(parts, whole)
    for name in empty_words:
        if whole[name].dtype.kind != "U":
            whole[name] = whole[name].fillna("").astype(str)

    is_sorted = (np.diff(whole.point.values) > 0).all()
    return whole if is_sorted else whole.sortby("point")
