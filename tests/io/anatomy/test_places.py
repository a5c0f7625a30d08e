"""Contacts' units, frames and neighbours, and the tables that go with a surface."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lattice as lt
from lattice.networks._network import mesh_of
from lattice.networks.meshes._nearest import nearest_on

pytestmark = pytest.mark.usefixtures("in_tmp")
CORTEX = lt.folded(600)
CROWN = CORTEX.places[CORTEX.places[:, 0].argmin()]
SHAFT = CROWN + np.outer(np.arange(1, 5), [3.5, 0, 0])


def write_contacts(places, system="ScanRAS", units="mm"):
    table = pd.DataFrame(places, pd.Index([f"A{k + 1}" for k in range(len(places))], name="name"), list("xyz"))
    table.to_csv("sub-1_electrodes.tsv", sep="\t", na_rep="n/a")
    about = {"iEEGCoordinateSystem": system, "iEEGCoordinateUnits": units}
    Path("sub-1_coordsystem.json").write_text(json.dumps(about))
    return "sub-1_electrodes.tsv"


def write_surface():
    """Of an MRI that lay askew. Returns nibabel's way from the surface's frame to the scanner's."""
    turned = nibabel.eulerangles.euler2mat(0.2, 0.1, 0) @ np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
    image = nibabel.MGHImage(np.zeros((4, 4, 4), "f4"), nibabel.affines.from_matvec(turned, [4, 18, -14]))
    header = image.header
    volume = {"head": [2, 0, 20], "valid": "1", "filename": "orig.mgz", "volume": [4] * 3, "voxelsize": [1] * 3}
    volume |= dict(zip(("xras", "yras", "zras", "cras"), [*header["Mdc"], header["Pxyz_c"]], strict=True))
    nibabel.freesurfer.write_geometry("lh.pial", CORTEX.places, CORTEX.triangles, volume_info=volume)
    return header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())


def test_scanner_ras_is_converted_as_nibabel_has_it():
    in_scanner = nibabel.affines.apply_affine(write_surface(), SHAFT)
    gain = lt.gain(lt.read_surface("lh.pial"), write_contacts(in_scanner))
    assert_allclose(gain, lt.gain(CORTEX, SHAFT), atol=1e-4)
    assert "moved by" in gain.notes


@pytest.mark.parametrize(("system", "words"), [("Other", "c_ras"), ("MNI152Lin", "'MNI152'.*'surface'")])
def test_frames_that_may_differ_are_named(system, words):
    write_surface()
    with pytest.warns(lt.InputWarning, match=words):
        lt.gain(lt.read_surface("lh.pial"), write_contacts(SHAFT, system))
    lt.gain(lt.read_surface("lh.pial"), lt.read_contacts("sub-1_electrodes.tsv", frame="surface"))


def test_units_give_a_head():
    with pytest.warns(lt.InputWarning, match='taken to be in "mm"'):
        assert_allclose(lt.read_contacts(write_contacts(SHAFT, units="m")), SHAFT)
    with pytest.warns(lt.InputWarning, match='taken to be in "m"'):
        assert_allclose(lt.read_contacts(write_contacts(SHAFT / 1000)), SHAFT)
    with pytest.raises(lt.InputError, match="pixels"):
        lt.read_contacts(write_contacts(SHAFT, "Pixels", "pixels"))
    Path("cm.csv").write_text("name,x (cm),y_cm,z [cm]\nA1,1,2,3\nA2,2,2,3\nTotal,3,4,6\n")
    with pytest.warns(lt.InputWarning, match="Total"):
        assert lt.read_contacts("cm.csv").values.tolist() == [[10, 20, 30], [20, 20, 30]]


@pytest.mark.parametrize("nowhere", [np.nan, 0])
def test_first_rows_without_a_place_are_left_out(nowhere):
    with pytest.warns(lt.InputWarning, match="A1.*A2"):
        assert_allclose(lt.read_contacts(write_contacts(np.vstack([np.full((2, 3), nowhere), SHAFT]))), SHAFT)


def test_the_side_of_a_place_agrees_with_its_solid_angle():
    places = CORTEX.places[::3] + np.random.default_rng(0).normal(0, 2, CORTEX.places[::3].shape)
    nearest = nearest_on(mesh_of(CORTEX), places)
    assert ((nearest.heights < 0) == (lt.gain(CORTEX, places).sum("node") < -0.5)).all()
    assert (abs(nearest.heights) <= np.linalg.norm(places[:, None] - CORTEX.places, axis=2).min(axis=1)).all()


@pytest.mark.parametrize(("rows", "columns"), [(4, 8), (4, 2), (2, 4), (1, 8)])
def test_no_bipolar_pair_spans_the_end_of_a_row(rows, columns):
    at = {f"G{k + 1}": (10 * (k % columns), 10 * (k // columns), 1) for k in range(rows * columns)}
    run = lt.Simulation(lt.JansenRit(), lt.chain(2), initial="zero").run(0.002)
    names = lt.electrodes(run, at=at, reference="bipolar").electrode.values.tolist()
    assert names == [f"G{k}-G{k + 1}" for k in range(1, rows * columns) if k % columns]


def test_a_lead_field_is_matched_by_name():
    run = lt.Simulation(lt.JansenRit(), lt.chain(2), [lt.Pulse(0, to=300)], initial="zero").run(0.02)
    table = pd.DataFrame([[0.5, 0], [0, 2]], ["A2", "A10"])
    table.to_csv("gain.csv")
    for gain in (table, "gain.csv"):
        traces = lt.electrodes(run, gain=gain, at={"A10": (0, 0), "EEG A02": (1, 0)})
        assert_allclose(traces, run.output.values[:, ::-1] * [2, 0.5])


def test_regions_follow_their_vertices_and_codes():
    write_surface()
    numbers = np.arange(len(CORTEX)) % 3
    names = np.array(["rest", "front", "back"])[numbers]
    table = pd.DataFrame({"region": names, "vertex": np.arange(len(CORTEX)) + 1}).sort_values("region")
    table.to_csv("parts.csv", index=False)
    colours = np.array([[25, 5, 25, 0], [220, 20, 20, 0], [20, 220, 160, 0]])
    nibabel.freesurfer.write_annot("lh.annot", numbers, colours, ["rest", "front", "back"])
    content = bytearray(Path("lh.annot").read_bytes())
    np.frombuffer(content, ">i4", 2 * len(numbers), 4).reshape(-1, 2)[numbers == 0, 1] = 1_700_000  # in no row
    Path("lh.annot").write_bytes(content)
    for regions in ("parts.csv", "lh.annot"):
        cortex = lt.read_surface("lh.pial", regions=regions)
        assert all((cortex.region(name).mask == (names == name)).all() for name in ("front", "back"))


@pytest.mark.parametrize(("heading", "seconds"), [("Time [msec]", 1e-3), ("t (µs)", 1e-6), ("time_s", 1), ("ms", 1e-3)])
def test_a_waveform_has_the_unit_of_its_heading(heading, seconds):
    Path("pulse.csv").write_text(f"Current [mA],{heading}\n0,0\n6,1\n0,5\n", encoding="utf-8")
    assert_allclose(lt.read_waveform("pulse.csv"), [[0, 0], [seconds, 6], [5 * seconds, 0]])


def test_contacts_in_centimetres_are_warned_of():
    cortex = lt.folded(600)
    Path("small.tsv").write_text("name\tx\ty\tz\nA1\t-4\t1\t2\nA2\t-5\t1\t2\nA3\t-6\t1\t2\n")
    with pytest.warns(lt.InputWarning) as caught:
        lt.gain(lt.surface(cortex.places * 150 / np.ptp(cortex.places[:, 1]), cortex.triangles), "small.tsv")
    assert any('units="cm"' in str(warning.message) for warning in caught)
