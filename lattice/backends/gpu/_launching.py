"""Launches the steps of a chunk: at once where a block holds a point, and otherwise from a graph."""

from functools import cache
from logging import getLogger
from typing import NamedTuple

import numpy as np

from lattice.backends._stepper import ceil_div
from lattice.backends.gpu import _source
from lattice.backends.gpu._convolving import Launch
from lattice.backends.gpu._device import Cupy, DeviceArray, Graph, Kernel
from lattice.backends.gpu._links import AHEAD, WARP
from lattice.backends.gpu._shapes import GRID_THREADS, Kind, Shape

GRAPH_STEPS = 8 * AHEAD  # a longer graph needs fewer calls, and has more idle launches after a chunk's last step
_USUAL_SHARED_BYTES = 48 * 1024  # a kernel has to ask for more

Arguments = tuple[DeviceArray | np.generic, ...]


class _Captured(NamedTuple):
    graph: Graph | None  # None if the driver cannot capture one
    arguments: Arguments  # which the graph has only the addresses of
    running: int  # the points that it has blocks for

    def serves(self, arguments: Arguments, running: int) -> bool:
        """Says whether it has these arrays, and enough blocks of which more than half have work."""
        return self.arguments is arguments and running <= self.running < 2 * running


@cache
def _kernels_for(cupy: Cupy, variant: _source.Variant) -> dict[str, Kernel]:
    module = cupy.RawModule(code=_source.source(variant), options=_source.OPTIONS)
    return {name: module.get_function(name) for name in _source.kernel_names(variant)}


class Launcher:
    """`convolving` has the launches that come before each pass."""

    def __init__(
        self, cupy: Cupy, variant: _source.Variant, shape: Shape, has_far_links: bool, convolving: list[list[Launch]]
    ) -> None:
        self._cupy = cupy
        self._convolving = convolving
        self._shape = shape
        self._has_far_links = has_far_links
        self._joins_steps = _source.joins_steps(variant.program)
        self._kernels = _kernels_for(cupy, variant)
        self._captured: _Captured | None = None

    def launch_steps(self, arguments: Arguments, chunk: DeviceArray, running: int, steps: int) -> None:
        """Takes a chunk's steps. `arguments` must be the same object for as long as its arrays are."""
        if self._shape.kind is Kind.GRID:
            self._launch_on_grid(arguments, chunk, running, steps)
        else:
            self._launch_in_blocks(arguments, running)

    def forget_arguments(self) -> None:
        """Lets go of their arrays."""
        self._captured = None

    def launch_summary(self, name: str, threads: int, *arguments: DeviceArray | np.generic) -> None:
        """Launches a kernel of `summaries.cu` with at least so many threads."""
        blocks = ceil_div(threads, GRID_THREADS)
        threads_a_block = min(GRID_THREADS, ceil_div(threads, WARP) * WARP)
        self._kernels[name]((blocks,), (threads_a_block,), arguments)

    def _launch_in_blocks(self, arguments: Arguments, running: int) -> None:
        shape = self._shape
        kernel = self._kernels[_source.block_kernel(shape.kind)]
        if shape.shared_bytes > _USUAL_SHARED_BYTES:
            kernel.max_dynamic_shared_size_bytes = max(kernel.max_dynamic_shared_size_bytes, shape.shared_bytes)
        kernel((shape.blocks(running),), (shape.threads,), (*arguments, np.int32(0)), shared_mem=shape.shared_bytes)

    def _launch_on_grid(self, arguments: Arguments, chunk: DeviceArray, running: int, steps: int) -> None:
        if self._captured is None or not self._captured.serves(arguments, running):
            self._captured = _Captured(self._capture(arguments, chunk, running), arguments, running)
        graph = self._captured.graph

        if self._joins_steps:  # only the first step has no step before it to take its first pass
            self._launch_grid_kernel("advance_grid_0", arguments, running, offset=0)
        if graph is None:
            self._launch_each_pass(arguments, chunk, running, steps)
        else:
            for _ in range(0, steps, GRAPH_STEPS):
                graph.launch()

    def _capture(self, arguments: Arguments, chunk: DeviceArray, running: int) -> Graph | None:
        try:
            stream = self._cupy.cuda.Stream(non_blocking=True)
            stream.begin_capture()
        except RuntimeError as error:
            getLogger("lattice").info(f"This driver captures no graphs ({error}), so each step is launched by itself.")
            return None
        try:
            with stream:
                self._launch_each_pass(arguments, chunk, running, GRAPH_STEPS)
                self._kernels["count_steps"]((1,), (1,), (chunk, np.int32(GRAPH_STEPS)))
        finally:
            graph = stream.end_capture()
        return graph

    def _launch_each_pass(self, arguments: Arguments, chunk: DeviceArray, running: int, steps: int) -> None:
        first_pass = 1 if self._joins_steps else 0
        for offset in range(steps):
            if self._has_far_links and offset % AHEAD == 0:
                self._launch_grid_kernel("read_ahead", arguments, running, offset, tasks=AHEAD)
            for index in range(first_pass, len(self._convolving)):
                for kernel, lines, arrays, rows in self._convolving[index]:
                    self._kernels[kernel]((running * lines,), (WARP,), (*arrays, chunk, *rows, np.int32(offset)))
                self._launch_grid_kernel(f"advance_grid_{index}", arguments, running, offset)

    def _launch_grid_kernel(self, name: str, arguments: Arguments, running: int, offset: int, tasks: int = 1) -> None:
        """Launches it for the step `offset` after those that the chunk counts as done."""
        blocks = self._shape.blocks(running, tasks)
        self._kernels[name]((blocks,), (self._shape.threads,), (*arguments, np.int32(offset)))
