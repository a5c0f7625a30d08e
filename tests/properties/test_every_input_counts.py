"""In each way to run, a change to any one thing that the user gave changes the result, or is refused or warned of."""

import re
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

import lattice as lt
from lattice.engine._batch import Batch
from tests.properties.given import file_of, paths_in, random_tables, simulation_of, with_another_value
from tests.properties.seeds import FIRST, seeds

DURATION = 0.8
TRIES = 4  # other values for one thing, since a result in whole steps can stay the same by chance
QUICK_PATHS = 6
LAST = {"last": lambda run: run.output[-1]}

WAYS = {
    "run": lambda simulation: simulation.run(DURATION)[["output", "response_length"]],
    "sweep": lambda simulation: lt.sweep(simulation, DURATION, keep=LAST, **{"run.dt": [0.001, 0.002]}),
    "threshold": lambda simulation: lt.threshold(simulation, DURATION, reaches=[2], level=0.6, high=60, tolerance=1e-3),
    "attractors": lambda simulation: lt.attractors(simulation, DURATION, starts=2),
    "resection": lambda simulation: lt.resection(simulation, DURATION, at=[4], radius=0, sites=[0, 1, 2]),
    "scan": lambda simulation: lt.scan(simulation, 0.1, pool=[0.2, 0.4]),
    "fit": lambda simulation: lt.fit(
        simulation,
        free={"pool": (0, 1)},
        loss=lambda run: float((run.output**2).mean()),
        duration=DURATION,
        population=5,
        generations=1,
    ),
}
# These sum a run up in a word, a count or a bound, which most changes rightly leave as it is. So what is compared is
# also where each of their runs ended.
COARSE = ("threshold", "attractors", "resection")
# What a way's own arguments replace, or what its manual says that it has no use for.
NOT_ITS_OWN = {
    "sweep": ["run.dt"],
    "threshold": ["stimulus.0.add", "run.tolerance"],
    "attractors": ["run.tolerance"],
    "resection": ["stimulus.0.where"],
    "scan": ["model.pool", "run.tolerance"],
    "fit": ["model.pool", "run.tolerance"],
    "file": ["later"],
}


@contextmanager
def last_means():
    """Yields the mean output at which each batch ended, by batch."""
    means_by_batch = {}
    advance_chunk = Batch.advance_chunk

    def watched(batch, *arguments):
        means = advance_chunk(batch, *arguments)
        means_by_batch[batch] = repr(means.latest.tolist())
        return means

    with mock.patch.object(Batch, "advance_chunk", watched):
        yield means_by_batch


def outcome(way, tables):
    """The result's values, or None if it is refused; and all that the user is told."""
    with warnings.catch_warnings(record=True) as caught, last_means() as means:
        warnings.simplefilter("always", lt.InputWarning)
        try:
            if way == "file":
                document = file_of(tables)
                document["run"]["duration"] = DURATION
                result = lt.Experiment(document).run()[["output", "response_length"]]
            else:
                result = WAYS[way](simulation_of(tables))
        except (lt.InputError, lt.RunError) as error:
            return None, str(error)
    values = {name: repr(variable.values.tolist()) for name, variable in result.data_vars.items()}
    if way in COARSE:
        values["last means"] = list(means.values())
    return values, " ".join(str(warning.message) for warning in caught)


def is_named(path, told):
    """Whether a message speaks of this thing, or of the whole input that it is part of."""
    match path:
        case ("run" | "network" | "model" | "later", key, *_):
            return bool(re.search(rf"\b{key}\b", told))
        case _:
            return path[0] in told


def counts(way, tables, path, usual, random):
    for _ in range(TRIES):
        values, told = outcome(way, with_another_value(tables, path, random))
        if values != usual or is_named(path, told):
            return True
    return False


@pytest.mark.parametrize("seed", seeds(quick=1, slow=2))
@pytest.mark.parametrize(
    "way", [way if way in ("run", "sweep") else pytest.param(way, marks=pytest.mark.slow) for way in (*WAYS, "file")]
)
def test_each_thing_that_is_given_counts(way, seed):
    random = np.random.default_rng([seed, *way.encode()])
    tables = random_tables(random)
    usual, told = outcome(way, tables)
    assert usual is not None, told
    assert outcome(way, tables)[0] == usual, "a result that changes by itself would hide every fault"

    exempt = tuple(NOT_ITS_OWN.get(way, []))
    paths = [path for path in paths_in(tables) if not ".".join(map(str, path)).startswith(exempt)]
    if seed == FIRST:
        paths = [paths[index] for index in random.permutation(len(paths))[:QUICK_PATHS]]
    assert [path for path in paths if not counts(way, tables, path, usual, random)] == []
