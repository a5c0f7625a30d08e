"""The plain back end: every line of the program is a NumPy operation on [point, node]."""

from typing import Any

import numpy as np
from scipy import sparse

from lattice.backends import _random
from lattice.backends._stepper import Chunk, Job, Means, Stepper, Survey
from lattice.networks._convolution import Weights
from lattice.program._evaluate import evaluate
from lattice.program._program import STAGE_TIMES, Draw, Line, Pass, Recall

_MOST_VALUES_IN_A_ROW = 8192  # of all points together; larger temporaries fall out of the cache

# As in `_stepper`, but for a back end that is slower, above all on few nodes.
_CHUNK_EFFORT = 1_000_000
_STEP_OVERHEAD = 1000


class NumpyStepper(Stepper):
    """`data` is [point, row, node]. During a chunk, `rows` is a copy of the running points as [row, point, node]."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.data = np.zeros((job.points, job.rows, job.nodes), job.dtype)
        self.history = np.zeros(job.history_shape, job.dtype)
        self.uniforms = np.zeros((job.points, len(job.program.uniforms)), job.dtype)
        self._row_of = {name: index for index, name in enumerate(job.program.rows)}

        # By the number of the set of links.
        self._weights: dict[int, Any] = {
            k: links.convolution or links.weights.astype(job.dtype, copy=False) for k, links in job.link_sets.items()
        }
        self._link_delays = {k: job.link_delays[k].astype(job.dtype) for k in job.program.delayed_sets}
        self._weights_by_link = {k: _by_link(self._weights[k]) for k in job.program.delayed_sets}

    @classmethod
    def device(cls) -> str:
        return f"NumPy {np.__version__}, one core"

    @classmethod
    def batch_size(cls, nodes: int, bytes_per_point: int) -> int:
        return max(1, min(_MOST_VALUES_IN_A_ROW // nodes, super().batch_size(nodes, bytes_per_point)))

    def longest_chunk(self, effort: int) -> int:
        return max(1, _CHUNK_EFFORT // (effort + _STEP_OVERHEAD))

    def advance(self, chunk: Chunk) -> Means:
        program = self.job.program
        points = chunk.points
        rows = np.ascontiguousarray(self.data[points].swapaxes(0, 1))
        shared = {name: self.uniforms[points, k, None] for k, (name, _) in enumerate(program.uniforms)}
        means = np.empty((len(points), chunk.steps))

        for index in range(chunk.steps):
            step = chunk.start + index
            if program.schedules:
                clock = chunk.clock[points, 2 * index : 2 * index + STAGE_TIMES, :, None]
                for name, (half_steps, schedule) in program.clocks.items():
                    shared[name] = clock[:, half_steps, schedule]
            with np.errstate(all="ignore"):
                for pass_ in program.passes:
                    self._run_pass(pass_, rows, shared, points, step)
                self._remember(rows, points, step)
                means[:, index] = rows[program.output_row].sum(axis=1, dtype=float) / self.job.nodes
            if (step + 1) % chunk.every == 0:
                self._record(rows, chunk, (step + 1) // chunk.every - chunk.first_frame)

        self.data[points] = rows.swapaxes(0, 1)
        return Means.of(chunk, means)

    def survey(self, points: np.ndarray) -> Survey:
        job = self.job
        state = self.data[points, : job.program.variables]
        spikes = self.data[points, job.program.spikes_row]
        with np.errstate(all="ignore"):
            if job.with_reference:
                state -= self.data[points, job.reference_row :]
            distances = (abs(state) * job.scales[:, None]).sum(axis=1)
            return Survey(
                mean_distance=distances.mean(axis=1),
                greatest_distance=distances.max(axis=1),
                spiked=(spikes >= 1).sum(axis=1),
                spiked_twice=(spikes >= 2).sum(axis=1),
            )

    def write(self, row: int, values: np.ndarray) -> None:
        self.data[:, row : row + values.shape[1]] = values

    def read(self, row: int, count: int) -> np.ndarray:
        return self.data[:, row : row + count].copy()

    def write_uniforms(self, values: np.ndarray) -> None:
        self.uniforms[:] = values

    def write_history(self, values: np.ndarray) -> None:
        self.history[:] = values

    def read_history(self) -> np.ndarray:
        return self.history.copy()

    def evaluate(self, lines: list[Line], values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return evaluate(lines, values)

    def summed(self, weights: Weights, sent: np.ndarray) -> np.ndarray:
        """Returns what each node receives of sent[point, source]."""
        return (weights @ sent.T).T

    def _run_pass(
        self, pass_: Pass, rows: np.ndarray, shared: dict[str, np.ndarray], points: np.ndarray, step: int
    ) -> None:
        row_of = self._row_of
        for draw in pass_.draws:
            rows[row_of[draw.row]] = self._draw(draw, points, step)
        for recall in pass_.recalls:
            rows[row_of[recall.row]] = self._recall(recall, rows, points, step)

        # Copies, because a line may be a bare name whose row is about to be overwritten.
        copies = rows[[row_of[name] for name in pass_.loads]]
        loaded = dict(zip(pass_.loads, copies, strict=True))
        gathered = {
            name: self.summed(self._weights[links], rows[row_of[source]]) for name, source, links in pass_.gathers
        }

        values = self.evaluate(pass_.lines, shared | loaded | gathered)
        for row, name in pass_.stores:
            rows[row_of[row]] = values[name]

    def _draw(self, draw: Draw, points: np.ndarray, step: int) -> np.ndarray:
        keys = self.job.noise_keys[points, None]
        nodes = np.arange(1 if draw.shared else self.job.nodes, dtype=np.uint64)
        count = np.full(1, step // self.job.noise_holds[draw.channel], np.uint64)
        return _random.draw(keys, nodes, np.uint64(draw.channel), count, draw.uniform)

    def _recall(self, recall: Recall, rows: np.ndarray, points: np.ndarray, step: int) -> np.ndarray:
        if recall.is_over_links:
            sources = self._weights[recall.links].indices
            sent = self._past_values(recall, self._link_delays[recall.links], sources, points, step)
            return self.summed(self._weights_by_link[recall.links], sent)
        delays = rows[self._row_of[recall.delay]]
        return self._past_values(recall, delays, np.arange(self.job.nodes), points, step)

    def _past_values(
        self, recall: Recall, delays: np.ndarray, sources: np.ndarray, points: np.ndarray, step: int
    ) -> np.ndarray:
        """Returns each source's signal as it was so many steps before the recall's stage, as [point, source]."""
        behind = delays - recall.half_steps / 2  # the start of this step
        steps_back = np.maximum(np.floor(behind) + 1, 1)  # a time within this step extrapolates the last cubic
        slots = (step - steps_back.astype(int)) % self.job.slots
        cubic = self.history[points[:, None], slots, recall.memory, sources]
        fraction = steps_back - behind
        return ((cubic[..., 3] * fraction + cubic[..., 2]) * fraction + cubic[..., 1]) * fraction + cubic[..., 0]

    def _remember(self, rows: np.ndarray, points: np.ndarray, step: int) -> None:
        for memory, cubic in enumerate(self.job.program.memories):
            coefficients = [rows[self._row_of[name]] for name in cubic]
            self.history[points, step % self.job.slots, memory] = np.stack(coefficients, axis=-1)

    def _record(self, rows: np.ndarray, chunk: Chunk, frame: int) -> None:
        for frames, name in zip(chunk.frames, self.job.program.recorded, strict=True):
            frames[chunk.points, frame] = rows[self._row_of[name]][:, self.job.recorded_nodes]


def _by_link(weights: sparse.csr_array) -> sparse.csr_array:
    """Returns the weights as [target, link], which adds up a value for each link."""
    shape = weights.shape[0], weights.nnz
    return sparse.csr_array((weights.data, np.arange(weights.nnz), weights.indptr), shape)
