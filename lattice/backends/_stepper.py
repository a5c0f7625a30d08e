"""What a back end has to provide, and what it is given."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice._errors import BackendError
from lattice.backends._budget import Budget
from lattice.networks._network import Network, link_sets_of, wirings_of
from lattice.networks._wiring import LAPLACIAN, LinkSet, mean_wiring
from lattice.program._program import Program

CUBIC = 4
"""The coefficients by which a delayed signal is known over one step."""

# Work is counted in node-steps: a step of one node without links. So many links count as one node.
_INSTANT_LINKS_A_NODE = 16
_DELAYED_LINKS_A_NODE = 8
_NODES_A_TRANSFORMED_NODE = 16  # and a wide kernel costs as much as so many

# A longer chunk spends less time in Python, and a shorter one answers Ctrl-C and reports progress sooner.
_CHUNK_EFFORT = 30_000_000  # node-steps
_STEP_OVERHEAD = 100  # node-steps that a step costs however few nodes it has

# A larger batch spends less time in Python for each point, and takes more memory.
_MOST_POINTS = 16384
_BATCH_BYTES = 2**26

_MOST_UNREAD = 2**21  # recorded values that may wait to be summed into channels: 16 MB in float64

Reader = Callable[[np.ndarray], np.ndarray]
"""Takes values[..., node], and gives sums[..., channel]."""


class FaultyCodeError(BackendError):
    """Generated code cannot be made or gives wrong values on this machine."""


class FaultyProgramError(FaultyCodeError):
    """That holds for one program, and others may be sound."""


def ceil_div(count: int, size: int) -> int:
    """Returns how many parts of `size` it takes to hold `count`."""
    return -(-count // size)


def effort_of(network: Network) -> int:
    """Returns about how many nodes without links would take as long for a step."""
    effort = len(network)
    # A Laplacian's own links are left out: they are used in place of the local ones, or not at all, by most models.
    wirings = [wiring for layer, wiring in wirings_of(network).items() if layer != LAPLACIAN]
    for links in (links for wiring in wirings for links in wiring.sets):
        links_a_node = _DELAYED_LINKS_A_NODE if links.seconds.size else _INSTANT_LINKS_A_NODE
        effort += _NODES_A_TRANSFORMED_NODE * len(network) if links.convolution else links.stored.nnz // links_a_node
    return effort


def _empty() -> np.ndarray:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Job:
    """A batch: points that share a program and a network, and differ in their numbers."""

    program: Program
    network: Network
    points: int
    """How many there are. A point is one simulation."""
    dtype: np.dtype
    """The precision of the rows, and of the arithmetic."""
    threads: int
    """The most that a back end on the CPU may use."""
    scales: np.ndarray
    """[variable]: factors that make distances in different variables comparable, for a `Survey`."""
    recorded_nodes: np.ndarray = field(default_factory=_empty)
    """The nodes that a frame holds, in rising order."""
    link_delays: Mapping[int, np.ndarray] = field(default_factory=dict)
    """For each delayed set of links, the delay of each link in steps."""
    slots: int = 1
    """How many past steps are kept of each memory."""
    noise_keys: np.ndarray = field(default_factory=_empty)
    """[point], uint64: the key of the random numbers."""
    noise_holds: np.ndarray = field(default_factory=_empty)
    """[channel]: for how many steps a random number is held."""
    with_reference: bool = False
    """Whether a state to measure distances from is kept, in rows after the program's."""
    readout: sparse.csr_array | None = None
    """[channel, recorded node]: the weights for `Stepper.advance_and_read`."""
    budget: Budget | None = None
    """What it may take of a device's memory, if it can be split. Without one it may take all."""

    @property
    def nodes(self) -> int:
        return len(self.network)

    @cached_property
    def effort(self) -> int:
        """The node-steps in a step of one point."""
        return effort_of(self.network)

    @cached_property
    def link_sets(self) -> dict[int, LinkSet]:
        """The sets of links that the program uses, by their numbers."""
        used = {*self.program.instant_sets, *self.program.delayed_sets}
        sets = link_sets_of(self.network)
        if max(used, default=0) >= len(sets):
            sets += mean_wiring(self.nodes).sets
        return {number: links for number, links in enumerate(sets) if number in used}

    @property
    def rows(self) -> int:
        """How many rows a point has, with those of the reference."""
        reference_rows = self.program.variables if self.with_reference else 0
        return len(self.program.rows) + reference_rows

    @property
    def reference_row(self) -> int:
        """The first row of the reference, or -1 if there is none."""
        return len(self.program.rows) if self.with_reference else -1

    @property
    def history_shape(self) -> tuple[int, ...]:
        """[point, step % slots, memory, node, coefficient]"""
        return self.points, self.slots, len(self.program.memories), self.nodes, CUBIC


@dataclass(frozen=True)
class Chunk:
    """Some steps, during which no pulse goes on or off."""

    points: np.ndarray
    """Those that are still running, as `Stepper.arrange` gave them."""
    start: int
    """How many steps have been taken before."""
    steps: int
    """How many to take."""
    clock: np.ndarray
    """[point, half step, schedule]: the schedules' values from the chunk's start to its end, for all points."""
    every: int
    """A frame is recorded whenever the step count reaches a multiple of this."""
    frames: np.ndarray
    """[recorded value, point, frame, recorded node], for all the job's points. The back end fills it in."""
    first_frame: int
    """frames[:, :, 0] belongs to the step count first_frame * every."""

    @property
    def frame_numbers(self) -> range:
        """Those of the frames that fall within these steps."""
        return range(self.start // self.every + 1, (self.start + self.steps) // self.every + 1)

    @property
    def frame_places(self) -> slice:
        """Where they lie in `frames`."""
        numbers = self.frame_numbers
        return slice(numbers.start - self.first_frame, numbers.stop - self.first_frame)

    @classmethod
    def plain(cls, job: Job, points: np.ndarray, steps: int) -> "Chunk":
        """Returns a chunk for a program that has no schedules and records nothing."""
        clock = np.zeros((job.points, 2 * steps + 1, 0), job.dtype)
        frames = np.zeros((0, job.points, 0, 0), job.dtype)
        return cls(points, start=0, steps=steps, clock=clock, every=1, frames=frames, first_frame=0)


class Means(NamedTuple):
    """The mean output of a chunk's points after each of its steps. The arrays run along the points."""

    points: np.ndarray
    start: int
    steps: int
    latest: np.ndarray
    lowest: np.ndarray  # NaN if any value is
    highest: np.ndarray
    # Gives the values at some positions among `points` and some of the chunk's steps. It holds until the next chunk.
    rows: Callable[[np.ndarray, range], np.ndarray]

    @classmethod
    def of(cls, chunk: Chunk, values: np.ndarray) -> "Means":
        """Sums up values[chunk's point, step]."""

        def rows(positions: np.ndarray, steps: range) -> np.ndarray:
            return values[positions, steps.start : steps.stop : steps.step]

        return cls(chunk.points, chunk.start, chunk.steps, values[:, -1], values.min(axis=1), values.max(axis=1), rows)


class Kept(NamedTuple):
    """A copy of a stepper's first rows, and of its past if it has one."""

    rows: np.ndarray
    history: np.ndarray | None


class Survey(NamedTuple):
    """How far points are from the reference, or from zero. A node's distance is the sum over its scaled variables."""

    mean_distance: np.ndarray  # not finite if any variable is not
    greatest_distance: np.ndarray
    spiked: np.ndarray  # how many nodes have
    spiked_twice: np.ndarray


class Stepper(ABC):
    """Holds a job's arrays and advances them. In what is written to it, the point and the node may be broadcast."""

    steps_between_rest_checks = 32
    """Of the model's usual steps: how often to see whether points have come to rest, each of which ends a chunk."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self._unread = np.zeros(0, job.dtype)

    @classmethod
    @abstractmethod
    def device(cls) -> str:
        """Says what it runs on, in a few words."""

    @classmethod
    def check(cls, job: Job) -> None:
        """Raises FaultyCodeError if the job's program would not run rightly."""
        return

    @classmethod
    def batch_size(cls, nodes: int, bytes_per_point: int) -> int:
        """Returns how many points are best advanced together."""
        return max(1, min(_MOST_POINTS, _BATCH_BYTES // bytes_per_point))

    @classmethod
    def free_bytes(cls) -> int | None:
        """Returns what is free of the device's own memory, or None if it works in the host's."""
        return None

    @classmethod
    def device_bytes(cls, job: Job) -> int:
        """Returns the least that a stepper for the job needs of that memory, without the links."""
        return 0

    @classmethod
    def points_in_step(cls, network: Network, dtype: np.dtype) -> int:
        """Returns how many points on this network take little longer than one. A batch had best be a multiple."""
        return 1

    @cached_property
    def read_out(self) -> Reader:
        """Gives the sums with the weights of the job's `readout`. No bit may depend on the batch."""
        assert self.job.readout is not None
        return self._reader_for(self.job.readout)

    def _reader_for(self, readout: sparse.csr_array) -> Reader:
        def read(values: np.ndarray) -> np.ndarray:
            sums = readout @ values.reshape(-1, values.shape[-1]).T
            return sums.T.reshape(*values.shape[:-1], len(sums))

        return read

    def longest_chunk(self, effort: int) -> int:
        """Returns how many steps take a fraction of a second, if one step is `effort` node-steps."""
        return max(1, _CHUNK_EFFORT // (effort + _STEP_OVERHEAD))

    def most_frames(self) -> float:
        """Returns how many frames a chunk may have."""
        job = self.job
        if job.readout is None:
            return math.inf
        return max(1, _MOST_UNREAD // (job.points * len(job.recorded_nodes)))

    def arrange(self, points: np.ndarray) -> np.ndarray:
        """Gets ready to advance these points. Returns them in the order that the next chunks must have."""
        return points

    @abstractmethod
    def advance(self, chunk: Chunk) -> Means:
        """Takes the steps and fills in the frames."""

    def advance_and_read(self, chunk: Chunk) -> Means:
        """Does the same for frames that have the channels of the job's `readout` in place of the nodes."""
        job = self.job
        numbers = chunk.frame_numbers
        shape = len(chunk.frames), job.points, len(numbers), len(job.recorded_nodes)
        if self._unread.size < math.prod(shape):  # it is used again, since fresh memory is slow to touch
            self._unread = np.empty(math.prod(shape), job.dtype)
        of_nodes = self._unread[: math.prod(shape)].reshape(shape)
        means = self.advance(replace(chunk, frames=of_nodes, first_frame=numbers.start))

        if numbers:
            running = slice(None) if len(chunk.points) == job.points else chunk.points  # a slice saves a copy
            chunk.frames[:, running, chunk.frame_places] = self.read_out(of_nodes[:, running])
        return means

    @abstractmethod
    def survey(self, points: np.ndarray) -> Survey:
        """Measures the present state of these points."""

    @abstractmethod
    def write(self, row: int, values: np.ndarray) -> None:
        """Overwrites the rows from `row` on with values[point, row, node]."""

    @abstractmethod
    def read(self, row: int, count: int) -> np.ndarray:
        """Returns a copy of `count` rows from `row` on, as [point, row, node]."""

    @abstractmethod
    def write_uniforms(self, values: np.ndarray) -> None:
        """Overwrites the program's uniforms with values[point, uniform]."""

    @abstractmethod
    def write_history(self, values: np.ndarray) -> None:
        """Overwrites the past with values that broadcast to `Job.history_shape`."""

    @abstractmethod
    def read_history(self) -> np.ndarray:
        """Returns a copy of the past, in `Job.history_shape`."""

    def keep_copy(self, count: int) -> Callable[[], Kept]:
        """Copies the first rows and the past, and returns a function that fetches the copy, later if at all."""
        rows = self.read(0, count)
        history = self.read_history() if self.job.program.memories else None
        return lambda: Kept(rows, history)
