"""The tuned CPU back end: binds a job's arrays to native code, and runs it on several threads."""

from dataclasses import replace
from functools import cached_property
from importlib import metadata
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lattice.backends._stepper import CUBIC, Chunk, Job, Means, Reader, Stepper, Survey, ceil_div
from lattice.backends.cpu import _self_check
from lattice.backends.cpu._arrivals import Arrivals
from lattice.backends.cpu._convolved import Convolver, convolved_sets, with_sums_in_rows
from lattice.backends.cpu._mean_output import MeanOutput
from lattice.backends.cpu._readout import DenseReadout, is_dense
from lattice.backends.cpu.codegen import _passes
from lattice.backends.cpu.layout import _links, _tiles
from lattice.backends.cpu.layout._lanes import (
    Coupling,
    Grouping,
    Variant,
    aligned_zeros,
    is_irregular,
    register_lanes,
    run_length,
    variant_for,
    width_for,
)
from lattice.backends.cpu.layout._order import NodeOrder, in_cache_order
from lattice.backends.cpu.layout._panels import panel_size, panels_of
from lattice.backends.cpu.layout._slices import slices_of
from lattice.backends.cpu.loops import _delays, _noise, _observing, _threads
from lattice.native import _objects
from lattice.native._binding import Argument, Bound, bound, bound_at
from lattice.networks._network import Network
from lattice.program._program import Pass

# Where nodes have many links, a small network is worth several threads, and so gets smaller blocks.
_MANY_LINKS = 32  # for each node
_SMALL_BLOCK = 64  # nodes
_SLICED_BLOCK = 128  # nodes, so that a block of a whole group stays in the cache

_MOST_MEANS = 2**21  # in a chunk, so that they stay in the cache
_SHORT_CHUNK = 32  # steps; no chunk is cut shorter for that, since each costs time in Python
_SURVEY_PIECE = 512  # places whose distances are held at once; a multiple of every width


class _ArrangedLinks(NamedTuple):
    arguments: list[Argument]  # of the passes
    block: int  # nodes in a block
    reach: int  # how far from a node the signals lie that it reads
    room: int  # numbers for a block's sums of one signal


class NumbaStepper(Stepper):
    """`data` is [group, row, node * width + lane]; `layout/_lanes.py` says how points are grouped."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        job = _native_part_of(job)
        self._variant = variant_for(job)
        self._order = NodeOrder.unchanged(job.nodes)
        if self._variant.coupling is Coupling.SLICES:
            job, self._order = in_cache_order(job)  # self.job keeps the user's numbers
        self._grouping = Grouping(job.points, width_for(job))
        self._used = job.nodes * self._grouping.width  # places of a row
        self._row_of = {name: index for index, name in enumerate(job.program.rows)}
        self._allocate(job)
        self._convolver = Convolver(self.job, self._row_of, self._rows[:, 0]) if convolved_sets(self.job) else None

        self._passes = _passes.compiled(job.program, self._variant)
        width = self._grouping.width
        links = _arranged_links(job, self._variant, width)
        self._blocks = _tiles.blocks_for(job, width, links.block, links.reach)
        self._recorded = _recorded_places(job, self._order, links.block, self._blocks.number)
        most_gathers = max(len(pass_.gathers) for pass_ in job.program.passes)
        self._spare_size = self._passes.spare + links.room * most_gathers

        self._mean_output = MeanOutput(job, self._variant, self._grouping, self.data, self._blocks.number)
        self._arrivals = Arrivals(job, self._grouping, self.data, links.block) if job.program.link_recalls else None
        self._arrivals_hold_at = np.full(job.points, -1)  # the step for which each point's sums ahead are right

        # The calls that are the same in every chunk. All passes have the same arguments.
        of_regions = width * _nodes_for_regions(job)
        arguments = self.data, self._uniforms, width, self._used, of_regions, links.room, *links.arguments
        self._first_pass = bound_at(self._passes.addresses[0], *arguments)
        self._before_passes = [self._calls_before(pass_) for pass_ in job.program.passes]
        if self._arrivals:
            self._before_passes[0] += self._arrivals.before_step()
        self._after_step = self._remembering_calls()
        self._idle_crew: _threads.Crew | None = None

    @classmethod
    def device(cls) -> str:
        name, _ = _objects.processor()
        return f"Numba {metadata.version('numba')}, {name}"

    @classmethod
    def check(cls, job: Job) -> None:
        job = _native_part_of(job)
        _self_check.verify(cls, job.program, variant_for(job))

    @classmethod
    def points_in_step(cls, network: Network, dtype: np.dtype) -> int:
        return register_lanes(dtype) if is_irregular(network) else 1

    def _reader_for(self, readout: sparse.csr_array) -> Reader:
        if not is_dense(readout):
            return super()._reader_for(readout)
        return DenseReadout(readout, self.job.dtype, self.job.threads)

    def longest_chunk(self, effort: int) -> int:
        return min(super().longest_chunk(effort), max(_SHORT_CHUNK, _MOST_MEANS // self.job.points))

    def arrange(self, points: np.ndarray) -> np.ndarray:
        if self._grouping.width == 1:
            return points
        views = [self._rows, self._keys, self._node_history, *self._copies_in(self._uniforms)]
        if self._arrivals:
            views += self._arrivals.views
        return self._grouping.bring_forward(points, views)

    def advance(self, chunk: Chunk) -> Means:
        groups = self._grouping.groups_of(chunk.points)
        if self._arrivals and (self._arrivals_hold_at[chunk.points] != chunk.start).any():
            # Work the sums out as the step before would have left them.
            catching_up = self._arrivals.before_step(afresh=True)
            self._new_crew([len(catching_up)], groups, steps=1).run([catching_up], chunk.start - 1)
        self._arrivals_hold_at[:] = -1
        calls = self._calls_of_a_step(chunk)

        # The idle lanes of the last group run along, and are then put back.
        busy_lanes = (len(chunk.points) - 1) % self._grouping.width + 1
        idle = self._rows[groups[-1], busy_lanes:, : self.job.program.output_row + 1]
        idle_before = idle.copy()
        if self._convolver:
            self._step_with_transforms(self._convolver, calls, chunk)
        else:
            self._step(calls, groups, chunk)
        idle[:] = idle_before

        self._arrivals_hold_at[chunk.points] = chunk.start + chunk.steps
        return self._mean_output.means_of(chunk, len(groups))

    def survey(self, points: np.ndarray) -> Survey:
        job = self.job
        width = self._grouping.width
        positions = self._grouping.position_of[points]
        groups = positions if width == 1 else np.arange(positions.max(initial=0) // width + 1)

        results = np.zeros((len(Survey._fields), len(groups), width))
        scratch = np.empty(_SURVEY_PIECE)
        bound(_observing.survey, self.data, self._used, groups, job.scales, job.reference_row, scratch, results).run()

        by_point = results[..., 0] if width == 1 else results.reshape(len(results), -1).take(positions, axis=1)
        total_distance, greatest_distance, spiked, spiked_twice = by_point
        return Survey(total_distance / job.nodes, greatest_distance, spiked, spiked_twice)

    def write(self, row: int, values: np.ndarray) -> None:
        self._rows[:, :, row : row + values.shape[1]] = self._grouping.by_group(self._order.placed(values, 2))

    def read(self, row: int, count: int) -> np.ndarray:
        return self._order.by_node(self._grouping.by_point(self._rows[:, :, row : row + count]), 2)

    def write_uniforms(self, values: np.ndarray) -> None:
        for copy in self._copies_in(self._uniforms):
            copy[:] = self._grouping.by_group(values)

    def write_history(self, values: np.ndarray) -> None:
        by_group = self._grouping.by_group(self._order.placed(values, 3))
        if self._node_past.size:
            self._node_history[:] = by_group
        if self._arrivals:
            self._arrivals.write_history(by_group)
            self._arrivals_hold_at[:] = -1

    def read_history(self) -> np.ndarray:
        if self._node_past.size or not self._arrivals:
            return self._order.by_node(self._grouping.by_point(self._node_history), 3)
        history = np.zeros(self.job.history_shape, self.job.dtype)
        for memory, view in self._arrivals.histories.items():
            nodes = view.shape[3]
            history[:, :, memory, :nodes] = self._grouping.by_point(view[:, :, : self.job.slots])
        return self._order.by_node(history, 3)

    # The arrays

    def _allocate(self, job: Job) -> None:
        program = job.program
        groups = self._grouping.groups
        width = self._grouping.width

        # A vector of zeros follows each row, for runs that stick out. An odd count spreads rows over the cache's sets.
        runs_a_row = (ceil_div(self._used, run_length()) + 1) | 1
        self.data = aligned_zeros((groups, job.rows, runs_a_row * run_length()), job.dtype)

        shared_lanes = max(width, run_length()) if width > 1 else 1
        self._uniforms = aligned_zeros((groups, len(program.uniforms), shared_lanes), job.dtype)

        self._keys = np.zeros((groups, width), np.uint64)
        if program.channels:
            self._keys[:] = self._grouping.by_group(job.noise_keys)

        # The past for delays within a node. `Arrivals` has all that is needed if links alone read every past.
        only_on_links = program.link_recalls and all(recall.is_over_links for recall in program.recalls)
        are_all_carried = len({memory for _, memory in program.streams}) == len(program.memories)
        memories = 0 if only_on_links and are_all_carried else len(program.memories)
        self._node_past = aligned_zeros((groups, job.slots, memories, self._used * CUBIC), job.dtype)

    @cached_property
    def _rows(self) -> np.ndarray:
        """A view of `data` as [group, lane, row, node]."""
        shape = *self.data.shape[:2], self.job.nodes, self._grouping.width
        return self.data[..., : self._used].reshape(shape).transpose(0, 3, 1, 2)

    @property
    def _node_history(self) -> np.ndarray:
        """A view of `_node_past` as [group, lane, slot, memory, node, coefficient]."""
        shape = *self._node_past.shape[:3], self.job.nodes, self._grouping.width, CUBIC
        return self._node_past.reshape(shape).transpose(0, 4, 1, 2, 3, 5)

    def _copies_in(self, shared: np.ndarray) -> list[np.ndarray]:
        """Returns views as [group, lane, ...]. A narrow group is repeated, as a vector holds several of its nodes."""
        width = self._grouping.width
        by_lane = shared.transpose(0, -1, *range(1, shared.ndim - 1))
        return [by_lane[:, first : first + width] for first in range(0, shared.shape[-1], width)]

    def _clock_of(self, chunk: Chunk) -> np.ndarray:
        """Returns the schedules' values as [group, half step, schedule, lane]."""
        clock = np.empty((self._grouping.groups, *chunk.clock.shape[1:], self._uniforms.shape[2]), self.job.dtype)
        if clock.size:
            for copy in self._copies_in(clock):
                copy[:] = self._grouping.by_group(chunk.clock)
        return clock

    # The calls

    def _new_crew(self, counts: list[int], groups: np.ndarray, steps: int) -> _threads.Crew:
        return _threads.Crew(counts, groups, self._blocks, steps, self.job, self._spare_size)

    def _step(self, calls: list[list[Bound]], groups: np.ndarray, chunk: Chunk) -> None:
        """Most chunks are like the one before, and can have its crew, unless that was interrupted."""
        counts = [len(of_pass) for of_pass in calls]
        crew = self._idle_crew
        self._idle_crew = None
        if crew is None or not crew.suits(counts, groups, chunk.steps):
            crew = self._new_crew(counts, groups, chunk.steps)
        crew.run(calls, chunk.start)
        self._idle_crew = crew

    def _step_with_transforms(self, convolver: Convolver, calls: list[list[Bound]], chunk: Chunk) -> None:
        crews = [self._new_crew([len(of_pass)], chunk.points, steps=1) for of_pass in calls]
        for step in range(chunk.start, chunk.start + chunk.steps):
            for index, crew in enumerate(crews):
                convolver.before_pass(index, chunk.points)
                crew.run([calls[index]], step)

    def _calls_of_a_step(self, chunk: Chunk) -> list[list[Bound]]:
        """Returns for each pass the calls that a block gets, in their order."""
        first_pass = self._first_pass.with_arguments(self._clock_of(chunk), chunk.start)
        calls = [
            [*before, Bound(address, first_pass.words, first_pass.arguments)]
            for before, address in zip(self._before_passes, self._passes.addresses, strict=True)
        ]
        with_results = -2 if self.job.program.passes[-1].is_for_regions else -1  # while they are still in the cache
        calls[with_results] += [self._mean_output.call_for(chunk), *self._recording_calls(chunk)]
        calls[-1] += self._after_step
        return calls

    def _calls_before(self, pass_: Pass) -> list[Bound]:
        """Returns the calls for a pass's draws, and for its recalls within a node."""
        calls = []
        fill = _noise.fill_across if self._variant.is_across_points else _noise.fill
        for draw in pass_.draws:
            hold = int(self.job.noise_holds[draw.channel])
            row = self._row_of[draw.row]
            calls.append(
                bound(
                    fill, self.data, self._keys, self._order.node_at, hold, row, draw.channel, draw.uniform, draw.shared
                )
            )

        for recall in pass_.recalls:
            if not recall.is_over_links:
                what = self._row_of[recall.row], recall.memory, recall.half_steps, self._row_of[recall.delay]
                calls.append(bound(_delays.recall, self.data, self._node_past, *what))
        return calls

    def _remembering_calls(self) -> list[Bound]:
        memories = self.job.program.memories
        cubic_rows = np.array([[self._row_of[name] for name in cubic] for cubic in memories], np.int64)
        calls = []
        if self._arrivals:
            calls += self._arrivals.after_step(cubic_rows)
        if self._node_past.size:
            calls.append(bound(_delays.remember, self.data, self._node_past, cubic_rows))
        return calls

    def _recording_calls(self, chunk: Chunk) -> list[Bound]:
        if not len(chunk.frames):
            return []
        point_in_lane = np.full(self._keys.shape, -1)
        point_in_lane.flat[self._grouping.position_of[chunk.points]] = chunk.points
        where = *self._recorded, point_in_lane
        return [
            bound(_observing.record, self.data, self._row_of[name], *where, frames, chunk.every, chunk.first_frame)
            for name, frames in zip(self.job.program.recorded, chunk.frames, strict=True)
        ]


def _native_part_of(job: Job) -> Job:
    sets = convolved_sets(job)
    return replace(job, program=with_sums_in_rows(job.program, sets), with_reference=False) if sets else job


def _nodes_for_regions(job: Job) -> int:
    """Returns how many of the first nodes get a region's mean."""
    pools = [job.link_sets[number].weights for number in job.program.pooled.values() if number in job.link_sets]
    return max((int(np.searchsorted(weights.indptr, weights.nnz)) for weights in pools), default=0)


def _recorded_places(job: Job, order: NodeOrder, block: int, blocks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the arguments `nodes`, `columns` and `starts` of `_observing.record`."""
    places = order.place_of[job.recorded_nodes].astype(np.int64)
    columns = np.zeros(0, np.int64)
    if order.is_changed:
        columns = np.argsort(places)
        places = places[columns]
    return places, columns, np.searchsorted(places, np.arange(blocks + 1) * block)


def _arranged_links(job: Job, variant: Variant, width: int) -> _ArrangedLinks:
    """Arranges the links without delays for the passes, and chooses the size of a block."""
    sets = job.link_sets
    instant = [sets[number] for number in job.program.instant_sets]
    delayed_reach = max((sets[number].reach for number in job.program.delayed_sets), default=0)

    if instant and variant.coupling is Coupling.RUNS:
        as_runs = _links.links_of(instant, job.dtype)
        arguments: list[Argument] = [field for links in as_runs for field in links]
        block = as_runs[0].block
        instant_reach = max(links.reach for links in as_runs) + run_length()  # a run loads lanes without a link too
        return _ArrangedLinks(arguments, block, reach=max(delayed_reach, instant_reach), room=block)

    if variant.coupling is Coupling.SLICES:
        block = _SLICED_BLOCK
        arguments = [field for links in instant for form in slices_of(links, block, variant) for field in form]
        return _ArrangedLinks(arguments, block, reach=max(links.reach for links in sets.values()), room=block * width)

    has_many_links = sum(links.weights.nnz for links in sets.values()) >= _MANY_LINKS * job.nodes
    block = _SMALL_BLOCK if has_many_links else _tiles.BLOCK
    if not instant:
        return _ArrangedLinks([], block, reach=delayed_reach, room=0)

    room = (min(block, job.nodes) + panel_size(variant)) * width
    return _ArrangedLinks([panels_of(links, variant) for links in instant], block, reach=job.nodes, room=room)
