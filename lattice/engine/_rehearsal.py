"""Tries measures on a made-up run, so that a wrong option is found before the work and not after it."""

from collections.abc import Mapping

import numpy as np

from lattice._errors import InputError
from lattice.analysis._measures import BuiltIn, Measure, measured
from lattice.backends._choice import Compute
from lattice.engine._batch import Frames, Recording
from lattice.engine._result import run_dataset
from lattice.engine._setup import Setup

_MOST_VALUES = 200_000


def rehearse(measures: Mapping[str, Measure], setup: Setup, recording: Recording, steps: int) -> None:
    built_in = {name: measure for name, measure in measures.items() if isinstance(measure, BuiltIn)}
    if not built_in:
        return
    thinning = -(-(steps // recording.every + 1) // max(16, _MOST_VALUES // (len(recording.nodes) + 100)))
    sparse = Recording(recording.variables, recording.nodes, recording.every * thinning)
    numbers = sparse.frame_numbers(0, steps)
    values = np.broadcast_to(0.0, (len(sparse.variables), 1, len(numbers), len(sparse.nodes)))
    run = run_dataset(setup, Compute("numpy"), Frames(sparse, numbers, values, np.zeros((1, len(numbers)))), 0)
    for name, measure in built_in.items():
        try:
            measured({name: measure}, run)
        except InputError as error:
            # A short stretch within the run may lack samples only because this recording is thinned.
            start, end = measure.options.get("start", 0), measure.options.get("end", np.inf)
            if "samples" not in error.problem or min(end, steps * setup.dt) - start < 4 * recording.every * setup.dt:
                raise
