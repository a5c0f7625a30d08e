"""The rule by which claims are judged, and the quick parts of the papers' reproductions."""

import os

import numpy as np
import pytest
from lattice.experiments._report import Report

from lattice import RunError
from lattice.cli import _reproduce


def test_verdicts_follow_from_the_numbers():
    report = Report("paper")
    cases = [
        ("135", 135.4),
        ("1.025", 1.004),
        ("about 36", 35.3),
        ("about 18", 19.9),
        ("62 to 62.5", 62.2),
        ("0.042 +- 0.004", 0.062),
        ("yes", np.True_),
        ("1", np.nan),
    ]
    for published, computed in cases:
        report.claim("", published, computed)
    report.skip("", "")
    assert [claim.verdict for claim in report.claims] == ["reproduced", "differs"] * 4 + ["not attempted"]


@pytest.mark.parametrize(
    ("paper", "part", "differing"),
    [
        ("goodfellow2012", "waves_on_the_sheet", ["421, B = 28: a wave leaves the centre from R"]),
        ("wang2012", "time_scales", []),
        ("wang2012", "transitions", ["5(e): the spike-wave slows all the way to tau = 0.036"]),
        ("rodrigues2008", "cycles", ["frequency of the spike-wave"]),
        ("deeba2019", "profiles", ["maximum 1.55: the oscillation stops at"]),
    ],
)
@pytest.mark.slow
def test_the_quick_claims(paper, part, differing):
    report = Report(paper)
    parts = {function.__name__: function for function in _reproduce.parts_of(paper)}
    parts[part](report)
    assert len(report.claims) >= 4 and report.figures
    assert [claim.claim for claim in report.claims if claim.verdict != "reproduced"] == differing


def die(folder, part):
    os._exit(137)  # as when memory runs out


@pytest.mark.slow
def test_a_worker_that_dies_ends_the_reproduction(monkeypatch, tmp_path):
    monkeypatch.setattr(_reproduce, "_run_part", die)
    with pytest.raises(RunError, match="a worker process died"):
        _reproduce.reproduce("wang2012", tmp_path, False, lambda stage, share: None)
