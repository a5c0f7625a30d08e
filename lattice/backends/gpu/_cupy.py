"""The GPU back end: keeps a job's arrays on the device, and lets only summaries and recorded values cross."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import Chunk, Job, Kept, Means, Stepper, Survey, ceil_div
from lattice.backends.gpu import _convolving, _memory, _self_check
from lattice.backends.gpu._device import Cupy, DeviceArray, explaining_failures, limits_of, working_cupy
from lattice.backends.gpu._launching import Arguments, Launcher
from lattice.backends.gpu._links import WARP
from lattice.backends.gpu._shapes import Kind, Shape, grid_shape, shape_for
from lattice.backends.gpu._source import FRAMES_READ_AT_ONCE, Variant
from lattice.backends.gpu._uploads import DeviceLinks, device_links

# Node-steps in a launch, for a third of a second on a card with 100 GFLOPS in float64. A display's watchdog allows 2 s.
_LAUNCH_EFFORT = {8: 20_000_000, 4: 200_000_000}  # by the size of a number
_VARIABLES_OF_A_NODE_STEP = 6  # as Jansen-Rit has; a larger model counts as several
_LONGEST_LAUNCH = 2048  # steps

_MOST_THREADS = 2**22  # in a batch: enough to fill any card many times
_MOST_HOST_BYTES = 2**31  # for a batch


class _Buffers(NamedTuple):
    """Flat, and kept from chunk to chunk. `node.cuh` says what they hold."""

    chunk: DeviceArray
    clock: DeviceArray
    frames: DeviceArray
    sums: DeviceArray


class CupyStepper(Stepper):
    """`data` is [point, row, node], with rows of `shape.stride`, and the nodes in the order that `_links` chooses."""

    steps_between_rest_checks = 128  # more than on the CPU, since each look waits for the device

    def __init__(self, job: Job, shape: Shape | None = None) -> None:
        """A trial has fewer points than the job that it stands for, and is given that one's `shape`."""
        super().__init__(job)
        self._cupy = cupy = working_cupy()
        self._warps = ceil_div(job.nodes, WARP)
        self._buffers: _Buffers | None = None
        with explaining_failures(cupy):
            self._limits = limits_of(cupy)
            links = device_links(cupy, job)
            self._order = links.order
            self.shape = shape or _shape_of(cupy, job)
            self._room = self._reserve_memory()
            self._lasting_arguments = self._allocate(links)
            self._scales = self._upload(job.scales)
            self._readout = self._uploaded_readout()

            convolving = _convolving.launches_for(cupy, job, self.data, self.shape.stride, links.order)
            variant = variant_for(job, self.shape, links.depths)
            self._launcher = Launcher(cupy, variant, self.shape, links.has_far_links, convolving)

    @classmethod
    def device(cls) -> str:
        cupy = working_cupy()
        name = cupy.cuda.runtime.getDeviceProperties(cupy.cuda.Device().id)["name"].decode()
        _, total_bytes = cupy.cuda.Device().mem_info
        return f"CuPy {cupy.__version__}, {name}, {total_bytes / 1e9:.1f} GB"

    @classmethod
    def check(cls, job: Job) -> None:
        cupy = working_cupy()
        with explaining_failures(cupy):
            shape = _shape_of(cupy, job)
            variant = variant_for(job, shape, device_links(cupy, job).depths)
        _self_check.verify(cls, cupy, job, shape, variant)

    @classmethod
    def batch_size(cls, nodes: int, bytes_per_point: int) -> int:
        return max(1, min(_MOST_HOST_BYTES // bytes_per_point, _MOST_THREADS // max(nodes, WARP)))

    @classmethod
    def free_bytes(cls) -> int:
        cupy = working_cupy()
        with explaining_failures(cupy):
            return _memory.free_bytes(cupy)

    @classmethod
    def device_bytes(cls, job: Job) -> int:
        return _memory.least_bytes(job, _shape_of(working_cupy(), job).stride)

    def longest_chunk(self, effort: int) -> int:
        job = self.job
        shape = self.shape
        allowed = _LAUNCH_EFFORT[8 if job.program.recorded else job.dtype.itemsize]

        cost: float = effort
        if shape.kind is not Kind.GRID:
            # A lone block keeps one processor busy for as long as a block on each would keep them all.
            cost = max(effort, self._limits.processors * effort / shape.blocks(job.points))
        cost /= shape.busy_fraction(job.nodes, job.points)
        cost *= max(1, job.program.variables // _VARIABLES_OF_A_NODE_STEP)
        return max(1, int(min(_LONGEST_LAUNCH, allowed / cost, self._room.steps)))

    def most_frames(self) -> float:
        return self._room.frames if self.job.program.recorded else math.inf

    def advance(self, chunk: Chunk) -> Means:
        """With a `readout`, only the channels cross to the host."""
        job = self.job
        running = len(chunk.points)
        frames_shape = running, len(chunk.frame_numbers), len(job.program.recorded)
        frames_size = math.prod(frames_shape) * len(job.recorded_nodes)
        header = self._header_of(chunk)
        clock = np.ascontiguousarray(chunk.clock[chunk.points], job.dtype).ravel()

        with explaining_failures(self._cupy):
            sums_size = chunk.steps * running * self._warps
            buffers = self._buffers_of_at_least(header.size, clock.size, frames_size, sums_size)
            buffers.chunk[: header.size].set(header)
            if clock.size:
                buffers.clock[: clock.size].set(clock)

            self._launcher.launch_steps(self._arguments, buffers.chunk, running, chunk.steps)

            if frames_size:
                frames = buffers.frames[:frames_size]
                if self._readout:
                    frames = self._channels_of(frames, math.prod(frames_shape))
                by_point = frames.get().reshape(*frames_shape, -1)
                chunk.frames[:, chunk.points, chunk.frame_places] = by_point.transpose(2, 0, 1, 3)
            return self._means(chunk, buffers.sums)

    def advance_and_read(self, chunk: Chunk) -> Means:
        return self.advance(chunk)

    def survey(self, points: np.ndarray) -> Survey:
        job = self.job
        cupy = self._cupy
        parts = ceil_div(job.nodes, _memory.NODES_A_SURVEY_PART)
        lanes = 1 if job.nodes <= WARP // 2 else WARP  # that take a part
        count = len(points) * parts
        sizes = map(np.int32, (job.nodes, self.shape.stride, self._rows, job.reference_row, parts, lanes, count))

        with explaining_failures(cupy):
            results = cupy.empty((len(Survey._fields), len(points), parts), job.dtype)
            surveyed = cupy.asarray(points.astype(np.int64))
            self._launcher.launch_summary("survey", count * lanes, self.data, surveyed, self._scales, *sizes, results)
            total_distance, greatest_distance, spiked, spiked_twice = results.get().astype(float)

        with np.errstate(all="ignore"):
            total_distance = total_distance.sum(axis=1)
        return Survey(
            mean_distance=total_distance / job.nodes,
            greatest_distance=greatest_distance.max(axis=1),
            spiked=spiked.sum(axis=1),
            spiked_twice=spiked_twice.sum(axis=1),
        )

    def write(self, row: int, values: np.ndarray) -> None:
        with explaining_failures(self._cupy):
            uploaded = self._upload(self._in_device_order(values, node_axis=2))
            self.data[:, row : row + values.shape[1], : self.job.nodes] = uploaded

    def read(self, row: int, count: int) -> np.ndarray:
        return self._download(self.data[:, row : row + count, : self.job.nodes], node_axis=2)

    def write_uniforms(self, values: np.ndarray) -> None:
        with explaining_failures(self._cupy):
            self.uniforms[:] = self._upload(values)

    def write_history(self, values: np.ndarray) -> None:
        values = self._in_device_order(values, node_axis=3)
        with explaining_failures(self._cupy):
            self._history[:] = self._upload(values)
            if self._timeline.size:
                self._timeline[:] = self._upload(values.transpose(0, 2, 3, 1, 4))

    def read_history(self) -> np.ndarray:
        return self._download(self._history, node_axis=3)

    def keep_copy(self, count: int) -> Callable[[], Kept]:
        with explaining_failures(self._cupy):
            rows = self.data[:, :count, : self.job.nodes].copy()
            history = self._history.copy()

        def fetch() -> Kept:
            return Kept(
                self._download(rows, node_axis=2), self._download(history, node_axis=3) if history.size else None
            )

        return fetch

    def _reserve_memory(self) -> _memory.ChunkRoom:
        job = self.job
        least = _memory.least_bytes(job, self.shape.stride)
        available = job.budget.left if job.budget else _memory.free_bytes(self._cupy)
        spare = _memory.spare_bytes(available - least)
        if job.budget:
            job.budget.spend(least + spare, holder=self)
        self._return_unused_memory()
        return _memory.chunk_room(job, spare)

    def _return_unused_memory(self) -> None:
        """CuPy's pool keeps what has been given back, and would add that to a batch's share of the device."""
        self._cupy.get_default_memory_pool().free_all_blocks()

    def _allocate(self, links: DeviceLinks) -> Arguments:
        """Makes the arrays that last as long as the job. Returns the STEPPING_ARGUMENTS of node.cuh, up to `chunk`."""
        job = self.job
        cupy = self._cupy
        shapes = _memory.lasting_shapes(job, self.shape.stride)
        self._rows = shapes.data[1]
        self.data = cupy.zeros(shapes.data, job.dtype)
        self.uniforms = cupy.zeros(shapes.uniforms, job.dtype)
        self._history = cupy.zeros(shapes.history, job.dtype)
        self._timeline = cupy.zeros(shapes.timeline, job.dtype)
        arrived = cupy.zeros(shapes.arrived, job.dtype)

        frame_places = np.full(job.nodes, -1, np.int32)
        frame_places[job.recorded_nodes] = np.arange(len(job.recorded_nodes))
        sizes = job.nodes, self.shape.stride, self._rows, job.slots, len(job.recorded_nodes), links.has_far_links
        return (
            self.data,
            self._history,
            self._timeline,
            arrived,
            self.uniforms,
            *links.arrays,
            cupy.asarray(job.noise_keys.astype(np.uint64)),
            cupy.asarray(self._in_device_order(frame_places, node_axis=0)),
            *map(np.int32, sizes),
        )

    def _uploaded_readout(self) -> tuple[DeviceArray, ...]:
        """Returns the arguments `starts`, `nodes` and `weights` of read_out, or none."""
        readout = self.job.readout
        if readout is None:
            return ()
        arrays = readout.indptr.astype(np.int64), readout.indices.astype(np.int32), readout.data.astype(self.job.dtype)
        return tuple(map(self._cupy.asarray, arrays))

    def _channels_of(self, frames: DeviceArray, count: int) -> DeviceArray:
        """Returns sums[frame, channel] for so many frames."""
        job = self.job
        assert job.readout is not None
        channels = job.readout.shape[0]
        sums = self._cupy.empty((count, channels), job.dtype)
        threads = ceil_div(count, FRAMES_READ_AT_ONCE) * channels * WARP
        sizes = np.int32(count), np.int32(len(job.recorded_nodes))
        self._launcher.launch_summary("read_out", threads, frames, *sizes, *self._readout, np.int32(channels), sums)
        return sums

    def _header_of(self, chunk: Chunk) -> np.ndarray:
        """Returns the `Chunk` of chunk.cuh, and the points after it."""
        job = self.job
        fields = [chunk.steps, len(chunk.frame_numbers), len(chunk.points), chunk.start % job.slots, 0]
        fields += _cadence(chunk.every, chunk, count=0)
        for hold in job.noise_holds[: job.program.channels].tolist():
            fields += _cadence(hold, chunk, count=chunk.start // hold)
        return np.concatenate([fields, chunk.points]).astype(np.int64)

    def _buffers_of_at_least(self, *sizes: int) -> _Buffers:
        """Returns the buffers, after replacing them all if any is smaller than its size here."""
        if self._buffers is not None:
            if all(buffer.size >= size for buffer, size in zip(self._buffers, sizes, strict=True)):
                return self._buffers
            sizes = tuple(max(buffer.size, size) for buffer, size in zip(self._buffers, sizes, strict=True))
            self._buffers = None
            self._arguments: Arguments = ()
            self._launcher.forget_arguments()
            self._return_unused_memory()

        chunk_size, clock_size, frames_size, sums_size = sizes
        self._buffers = _Buffers(
            chunk=self._cupy.zeros((chunk_size,), np.int64),
            clock=self._cupy.empty((clock_size,), self.job.dtype),
            frames=self._cupy.empty((frames_size,), self.job.dtype),
            sums=self._cupy.empty((sums_size,), self.job.dtype),
        )
        self._arguments = (*self._lasting_arguments, *self._buffers)
        return self._buffers

    def _means(self, chunk: Chunk, warp_sums: DeviceArray) -> Means:
        """Adds up warp_sums[step, running, warp]. The totals stay on the device until `Means.rows` asks for some."""
        job = self.job
        running = len(chunk.points)
        totals = warp_sums
        if self._warps > 1:
            totals = self._cupy.empty((chunk.steps, running), job.dtype)
            count = chunk.steps * running
            sizes = np.int32(self._warps), np.int32(count)
            self._launcher.launch_summary("add_warps", count * WARP, warp_sums, *sizes, totals)

        outline = self._cupy.empty((3, running), job.dtype)
        self._launcher.launch_summary("outline", running, totals, np.int32(running), np.int32(chunk.steps), outline)
        latest, lowest, highest = outline.get().astype(float) / job.nodes
        rows = partial(self._pick_means, totals, running)
        return Means(chunk.points, chunk.start, chunk.steps, latest, lowest, highest, rows)

    def _pick_means(self, totals: DeviceArray, running: int, positions: np.ndarray, steps: range) -> np.ndarray:
        with explaining_failures(self._cupy):
            picked = self._cupy.empty((len(positions), len(steps)), self.job.dtype)
            wanted = self._cupy.asarray(positions.astype(np.int64))
            sizes = map(np.int32, (running, len(positions), steps.start, steps.step, len(steps)))
            self._launcher.launch_summary("pick", picked.size, totals, wanted, *sizes, picked)
            return picked.get().astype(float) / self.job.nodes

    def _in_device_order(self, values: np.ndarray, node_axis: int) -> np.ndarray:
        if self._order is None or values.shape[node_axis] == 1:
            return values
        return values.take(self._order, node_axis)

    def _upload(self, values: np.ndarray) -> DeviceArray:
        """Copies values to the device. What is only broadcast crosses once."""
        without_repeats = values[tuple(slice(None if stride else 1) for stride in values.strides)]
        return self._cupy.asarray(np.ascontiguousarray(without_repeats, self.job.dtype))

    def _download(self, values: DeviceArray, node_axis: int) -> np.ndarray:
        """Copies values to the host, with the nodes in the user's order."""
        with explaining_failures(self._cupy):
            on_host = values.get()
        if self._order is None:
            return on_host
        return on_host.take(np.argsort(self._order), node_axis)


def _shape_of(cupy: Cupy, job: Job) -> Shape:
    if _convolving.convolutions_of(job):  # which comes between two launches
        return grid_shape(job.nodes)
    return shape_for(job.program, job.nodes, job.points, job.dtype, limits_of(cupy))


def variant_for(job: Job, shape: Shape, depths: tuple[int, ...]) -> Variant:
    convolved = frozenset(_convolving.convolutions_of(job))
    point_lanes = 1 << (job.nodes - 1).bit_length() if shape.kind is Kind.PACKED else WARP
    return Variant(job.program, job.dtype, shape.kind, shape.most_threads, depths, convolved, point_lanes)


def _cadence(period: int, chunk: Chunk, count: int) -> list[int]:
    """Returns a `Cadence` of chunk.cuh. A period that outlasts the chunk is cut short, and ends in the same step."""
    steps_left = min(period - chunk.start % period, chunk.steps + 1)
    period = min(period, chunk.steps + 1)
    return [count, period - steps_left, period]
