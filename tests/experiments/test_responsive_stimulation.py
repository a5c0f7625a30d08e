"""The ready experiment against a closed loop that is written out here, step by step."""

import numpy as np
import pytest

import lattice as lt
from tests import reference

DT = 0.001
STEPS = 2500
SHEET = lt.hexagonal(29, 15)
FOCUS = SHEET.disk((0, 0), 1).mask
SITE = SHEET.near((2, 0)).mask


def stepped(y, drive):
    def slope(y):
        arriving = 24 * (SHEET.weights @ reference.firing(y[1] - y[2]))
        return np.array(reference.jansen_rit(y, drive + arriving, B=np.where(FOCUS, 22, 28)))

    k1 = slope(y)
    k2 = slope(y + DT / 2 * k1)
    k3 = slope(y + DT / 2 * k2)
    return y + DT / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + DT * k3))


def seizure_time(rest, delay, strength):
    y = rest
    onset = -STEPS
    last_response = 0
    for step in range(STEPS):
        drive = np.where(SITE & (step < 100), 300, 50) + strength * FOCUS * (onset <= step < onset + 100)
        before = y
        y = stepped(y, drive)
        if (before[1] - before[2])[FOCUS].mean() <= 6 < (y[1] - y[2])[FOCUS].mean() and step + 1 >= onset + 100:
            onset = step + 1 + round(delay / DT)
        if abs((y[1] - y[2]).mean() - (rest[1] - rest[2]).mean()) > 0.001:
            last_response = step + 1
    return last_response * DT


@pytest.mark.slow
def test_a_timely_stimulus_ends_the_seizure():
    axes = {"stimulus.1.start.delay": [0.06, 0.17], "stimulus.1.add": [-60, 0]}
    experiment = lt.load("responsive-stimulation", {"sweep": axes})
    rest = np.array(list(experiment.simulation().rest_state().values()))
    lengths = experiment.run().response_length.values
    expected = [seizure_time(rest, 0.06, -60), seizure_time(rest, 0.17, -60), seizure_time(rest, 0.06, 0)]
    assert [lengths[0, 0], lengths[1, 0], lengths[0, 1]] == pytest.approx(expected, abs=0.002)
    assert expected[0] < expected[2] / 2
