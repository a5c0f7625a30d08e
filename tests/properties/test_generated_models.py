"""Generated models agree with SciPy on every back end."""

from functools import lru_cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lattice as lt
from lattice.models.language._equations import ARITY
from tests.properties.formulas import CONTINUOUS, JUMPING
from tests.properties.seeds import seeds
from tests.properties.studies import DURATION, Study

pytestmark = pytest.mark.filterwarnings("ignore::lattice.InputWarning")  # chance makes many an input idle

RECORDED = ("u", "own", "arriving", "output", "probe")
GAINS = [-0.5, 0.8]
# RK4 is of second order at a kink, which costs about (8/s x 1 ms)² = 6e-5. A wrong term or time costs 1e-3 or more.
TOLERANCE = 2e-4


@lru_cache(maxsize=64)
def truth(seed, gain):
    return Study(seed).solution(RECORDED, gain=gain)


def assert_agrees(found, expected, study):
    for name in RECORDED[:-1]:
        assert_allclose(
            found[name], expected[name], rtol=TOLERANCE, atol=TOLERANCE, err_msg=f"{name}\n{study.equations}"
        )
    # Where a value lies within the tolerance of one of the probe's jumps, either side is right.
    is_close = np.isclose(found["probe"], expected["probe"], rtol=10 * TOLERANCE, atol=10 * TOLERANCE)
    assert is_close.mean() > 0.98, study.equations


@pytest.mark.parametrize("seed", seeds(quick=0, slow=13))
def test_a_run_and_a_sweep_agree_with_scipy(seed, backend):
    study = Study(seed)
    record = {"every": 0.01, "variables": list(RECORDED)}
    assert_agrees(study.simulation().run(DURATION, backend=backend, **record), truth(seed, 0.8), study)

    keep = {name: lambda run, name=name: run[name] for name in RECORDED}
    precision = "float32" if seed % 2 else "float64"
    found = lt.sweep(
        study.simulation(), DURATION, gain=GAINS, keep=keep, record=record, backend=backend, precision=precision
    )
    for gain in GAINS:
        assert_agrees(found.sel(gain=gain), truth(seed, gain), study)


def test_the_generator_knows_every_function():
    forms = " ".join(CONTINUOUS | JUMPING)
    assert {name for name in ARITY if f"{name}(" not in forms} == {"neighbours", "laplacian", "mean", "delayed"}
