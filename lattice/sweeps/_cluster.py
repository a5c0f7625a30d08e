"""Hands batches to the workers of a Dask cluster. Everything travels over the connection, so no disk is shared."""

import math
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeAlias, TypeVar
from urllib.parse import urlsplit

import numpy as np

from lattice._errors import InputError, RunError
from lattice.sweeps import _worker_side

T = TypeVar("T")
Shared = TypeVar("Shared")
Client: TypeAlias = Any
"""A `dask.distributed.Client`. Dask is optional, so its type cannot be named."""

# In seconds.
_CONNECT_TIMEOUT = 15
_LOOK_EVERY = 1.0  # for workers; on Windows, Ctrl-C is noticed only then
_PATIENCE_AT_FIRST = 24 * 3600.0  # without a worker, as a cluster's queue may be that long
_PATIENCE_LATER = 600.0  # once all have gone; Dask replaces one that has died within seconds
_RESULT_TIMEOUT = 3600  # for a finished batch, which has to be worked out again if its worker dies just then

_LEAST_TASKS = 64  # workers may still be queued, so the work is cut up for more of them than have come
_TASKS_PER_SLOT = 4  # several, so that the workers finish at about the same time
_QUEUED_PER_SLOT = 2  # so that a worker finds its next task waiting

# A larger task spreads its overhead over more points, but is more to lose with a worker.
_MOST_POINTS_ON_GPU = 4096
_MOST_POINTS_ON_CPU = 256
_NODES_IN_A_CPU_TASK = 4096  # a small network may have more points than that, up to so many nodes in all


@contextmanager
def connected(address: str | None) -> Iterator[Client | None]:
    """A Client for the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        problem = 'needs Dask. Run pip install ".[cluster]" in a clone of neural-lattice'
        raise InputError(problem, "--scheduler") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        yield client


class Task(NamedTuple):
    points: np.ndarray
    sharers: int  # the most tasks that run on one machine, and so perhaps on one GPU


def split_into_tasks(
    client: Client, groups: Iterable[np.ndarray], total: int, nodes: int, backend: str
) -> Iterator[Task]:
    """Cut the groups of points into tasks. The size is worked out anew for each, as workers come and go."""
    largest = _MOST_POINTS_ON_GPU if backend == "cupy" else max(_MOST_POINTS_ON_CPU, _NODES_IN_A_CPU_TASK // nodes)
    for points in groups:
        while len(points):
            slots = _slots_by_machine(client)
            tasks = max(_LEAST_TASKS, _TASKS_PER_SLOT * slots.total())
            size = min(math.ceil(total / tasks), largest)
            yield Task(points[:size], sharers=max(slots.values(), default=1))
            points = points[size:]


def run_tasks(client: Client, work: Callable[[Shared, Task], T], shared: Shared, tasks: Iterator[Task]) -> Iterator[T]:
    """Yield work(shared, task) for each task, in the order of finishing. Dask repeats what a lost worker had."""
    if not hasattr(client, "nthreads"):
        raise InputError(f"must be a dask.distributed.Client, not {type(client).__name__}", "client")
    from concurrent.futures import CancelledError

    from distributed import Future, KilledWorker

    # As a task's result, and not scattered, it can be made again if the workers that hold it are lost.
    packed_future = client.submit(bytes, _worker_side.packed(work, shared), pure=False)
    on_worker = _worker_side.checking_the_version()
    finished: SimpleQueue[Future] = SimpleQueue()
    submitted: set[Future] = set()
    watch = _WorkerWatch(client)

    def submit_more() -> None:
        wanted = _LEAST_TASKS + _QUEUED_PER_SLOT * _slots_by_machine(client).total()
        for task in islice(tasks, max(0, wanted - len(submitted))):
            future = client.submit(on_worker, packed_future, pickle.dumps(task), pure=False)
            submitted.add(future)
            future.add_done_callback(finished.put)

    try:
        submit_more()
        while submitted:
            future = watch.next_of(finished)
            yield _worker_side.answer_in(future.result(_RESULT_TIMEOUT))
            submitted.discard(future)
            submit_more()
    except (KilledWorker, CancelledError, TimeoutError) as error:
        raise RunError(f"the cluster lost a batch ({error}). Check its workers' logs and memory") from error
    finally:
        for future in submitted:
            future.release()


class _WorkerWatch:
    """Waits for as long as there is someone to do the work."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._patience = _PATIENCE_AT_FIRST
        self._last_seen = time.monotonic()
        self._look()

    def next_of(self, finished: SimpleQueue[T]) -> T:
        while True:
            try:
                future = finished.get(timeout=_LOOK_EVERY)
            except Empty:
                self._look()
            else:
                self._note_a_worker()
                return future

    def _look(self) -> None:
        try:
            has_workers = bool(self._client.nthreads())
        except (OSError, RuntimeError) as error:
            raise RunError(f"the Dask scheduler has gone ({error})") from error
        if has_workers:
            self._note_a_worker()
        elif time.monotonic() - self._last_seen > self._patience:
            raise RunError(f"the cluster has had no worker for {self._patience:g} s. Check its logs and its queue")

    def _note_a_worker(self) -> None:
        self._last_seen = time.monotonic()
        self._patience = _PATIENCE_LATER


def _slots_by_machine(client: Client) -> Counter[str]:
    """How many tasks can run at once at this moment."""
    slots: Counter[str] = Counter()
    for address, threads in client.nthreads().items():
        slots[urlsplit(address).hostname or ""] += threads
    return slots
