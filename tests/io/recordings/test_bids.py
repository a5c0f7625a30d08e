"""The manual's page, on a folder whose truth is known."""

import re
from pathlib import Path

import mne_bids
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import lattice as lt
from tests.io.recordings import bids_folder
from tests.io.recordings.bids_folder import TRUTH

pytestmark = pytest.mark.slow
PAGE = (Path(__file__).parents[3] / "docs/recordings.md").read_text(encoding="utf-8")
SITES = ["G1-G2", "G2-G1", "G4-G5 (8 mA)", "G4-G5 (2 mA)"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return bids_folder.write(tmp_path_factory.mktemp("recording"))


@pytest.fixture
def path(written, monkeypatch):
    monkeypatch.chdir(written.root.parent)
    return written


def test_the_page_recovers_the_truth(path):
    names = {}
    exec(re.search(r"```py\n(.*?)```", PAGE, re.DOTALL)[1], names)
    found = names["found"]
    assert pytest.approx((TRUTH["R"], TRUTH["B"]), rel=0.01) == (found.R, found.B)
    assert found.variance_explained > 0.999 and found.scale == pytest.approx(1e-4, rel=0.02)
    assert found.site.values.tolist() == SITES
    assert "under the surface" in found.notes and "moved by 23.2 mm" in found.notes and "G9" in found.left_out


def test_the_experiment_file_does_the_same(path):
    Path("fit.toml").write_text(re.search(r"```toml\n(.*?)```", PAGE, re.DOTALL)[1])
    lt.load("fit.toml", {"fit.generations": 1, "fit.population": 5}).write("out")
    simulation = lt.Simulation(lt.JansenRit(), lt.read_surface("lh.pial"), [lt.Pulse(add=3000, duration=0.01)])
    free = {"R": (15, 40), "B": (26, 36)}
    found = lt.fit(simulation, lt.read_responses(path), free=free, generations=1, population=5)
    stored = xr.load_dataset("out/result.nc")
    assert_allclose(stored.tried_loss, found.tried_loss)
    assert stored.left_out == found.left_out
    assert {"observed.png", "observed-contacts.png"} <= {file.name for file in Path("out").iterdir()}


def test_a_raw_and_a_path_give_the_same_and_say_what_is_left_out(path):
    observed = lt.read_responses(path.fpath)
    raw = mne_bids.read_raw_bids(path, verbose="error")
    xr.testing.assert_equal(lt.read_responses(raw), observed)
    assert observed.site.values.tolist() == SITES
    assert observed.trials.values.tolist() == [2, 1, 1, 1] and observed.current.values.tolist() == [8, 8, 8, 2]
    assert observed.sel(site="G2-G1").isnull().all("time").values.tolist() == [True] * 2 + [False] * 6
    for words in ("marked bad: G9", "brain: ECG", "'bad': G1-G2 at 4.00", "'artefact': G4-G5 at 10.00", "twice"):
        assert words in observed.left_out

    observed.to_netcdf("observed.nc", engine="h5netcdf")
    cortex, places, _ = bids_folder.cortex_and_contacts()
    for responses in (xr.load_dataarray("observed.nc"), lt.read_responses(raw)):
        assert_allclose(lt.gain(lt.read_surface("lh.pial"), responses), lt.gain(cortex, places), atol=1e-3)


def test_a_surface_in_another_frame_is_refused(path):
    cortex = lt.folded(600)
    shifted = lt.surface(cortex.places + np.array([15, 0, 0]), cortex.triangles)
    simulation = lt.Simulation(lt.JansenRit(), shifted, [lt.Pulse(add=3000)])
    with pytest.raises(lt.InputError, match=r"do not lie at the cortex.*'scanner'.*'unknown'"):
        lt.fit(simulation, lt.read_responses(path), free={"R": (15, 40)})
