"""RASS and sodar files, from reading to the written result."""

import numpy as np
import pytest

from samplewise.protocols import InputError, Message, Publisher, Subscriber
from samplewise.service import _kinds
from samplewise.service import run as run_file
from samplewise.service._files.reading import FileSettings, read_blocks
from tests import sounding_scenes as scenes
from tests.sounding_scenes import HEIGHT, fields_of, metek_text, run, stacked
from tests.support import PATIENCE_S, free_endpoint, samplewise


def blocks_of(kind, path, text, **settings):
    path.write_text(text)
    adapter = _kinds.load(kind)
    return [block for _, block in read_blocks(adapter, path, adapter.settings(**settings), FileSettings())]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,height_m,virtual_temperature_c\n0,100,20\n0,200,19\n",
        "Time;Height (km);Temperature (K)\n0;0,1;293,15\n0;0,2;292,15\n",
        f"0 100 {scenes.doppler(20.0)}\n0 200 {scenes.doppler(19.0)}\n",
    ],
)
def test_plain_tables_in_other_words_and_units(tmp_path, text):
    (result,) = fields_of(run("rass", blocks_of("rass", tmp_path / "a.csv", text)))
    assert [*result["height_m"], *result["raw_c"]] == pytest.approx([100, 200, 20, 19])


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("rass", "time_s,height_m,power\n0,40,1\n", "no column doppler_hz or"),
        ("rass", "time_s,height (miles),doppler_hz\n0,40,1\n", "height"),
        ("sodar", "time_s,height_m,doppler_hz\n0,40,1\n", "no column beam"),
        ("rass", metek_text("240301120000", [40], {"VR1": [1]}), "use the kind sodar"),
        ("sodar", metek_text("240301120000", [40], {"TMP": [1]}), "use the kind rass"),
    ],
)
def test_a_file_of_the_wrong_sort_is_explained(tmp_path, kind, text, words):
    with pytest.raises(InputError, match=words):
        blocks_of(kind, tmp_path / "a.txt", text)


def test_azimuths_in_radians_are_converted(data):
    result = run_file("sodar", data.parent / "cases/sounding/azimuth_in_radians.csv")
    assert result["speed_m_s"] == pytest.approx([3.86], abs=0.005)


def test_reading_settings_travel_in_the_blocks(tmp_path):
    text = "time_s,height_m,beam,doppler_hz\n" + "".join(f"0,40,{beam},{beam}\n" for beam in (1, 2, 3))
    settings = {"acoustic_frequency_hz": 4000, "beam_azimuths_deg": "10,100,0", "beam_zeniths_deg": "20,20,0"}
    described = run("sodar", blocks_of("sodar", tmp_path / "a.csv", text, **settings))
    configured = run("sodar", blocks_of("sodar", tmp_path / "a.csv", text), **settings)
    assert stacked(described, "u_m_s") == stacked(configured, "u_m_s")


def test_a_metek_file_whose_gates_and_beams_change(tmp_path):
    angles = " AZI    90     0     0   270   180 ZEN    30    30     0    30    30"
    three = {"VR1": [-2, -2, -2], "VR2": [1, None, 1], "VR3": [0, 0, 0], "VRR": [343.2] * 3}
    five = {f"VR{beam}": [value] * 4 for beam, value in enumerate([-2, 1, 0, 2, -1], 1)}
    text = metek_text("240301120000", [40, 60, 80], three, angles=angles)
    text += metek_text("240301121000", [50, 80, 110, 140], {**five, "TMP": [20] * 4}, angles=angles)
    winds = fields_of(run("sodar", blocks_of("sodar", tmp_path / "a.sdr", text)))
    assert [len(fields["beams"]) for fields in winds] == [3, 5]
    for name, value in (("u_m_s", 4), ("v_m_s", -2), ("w_m_s", 0)):
        assert np.concatenate([fields[name] for fields in winds]) == pytest.approx([value] * 7, abs=0.02)
    profiles = fields_of(run("rass", blocks_of("rass", tmp_path / "a.sdr", text)))
    assert np.concatenate([fields["raw_c"] for fields in profiles]) == pytest.approx([20] * 7, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "name", "standard"),
    [("rass", "virtual_temperature_c", "virtual_temperature"), ("sodar", "u_m_s", "eastward_wind")],
)
def test_a_simulated_file_becomes_netcdf_and_a_picture(tmp_path, kind, name, standard):
    import xarray

    samples, result, picture = tmp_path / "in.csv", tmp_path / "out.nc", tmp_path / "out.png"
    assert samplewise("simulate", kind, "-o", samples, "--set", "duration_s=45").returncode == 0
    done = samplewise("process", kind, samples, "-o", result, "--plot", picture)
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    variable = xarray.load_dataset(result)[name]
    assert (variable.standard_name, variable.dims) == (standard, ("time", "height"))
    wanted = stacked(run(kind, [block for block, _ in scenes.simulated(kind, 5)]), name)
    np.testing.assert_allclose(variable, wanted, atol=1e-3)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_node_takes_live_ground_readings_and_single_gates(processes):
    source, results = free_endpoint(), free_endpoint()
    with Publisher(source) as publisher, Subscriber(results, topics=["rass/mast/"]) as subscriber:
        processes.start("node", "rass", "--input", source, "--publish", results).expect("ready")
        assert publisher.wait_for_subscriber(PATIENCE_S)
        publisher.send("rass/mast/ground", {"ground_temperature_c": 15.0})
        for height in HEIGHT[:5]:
            gate = {"time_s": 0, "height_m": [height], "virtual_temperature_c": [15 - height / 150]}
            publisher.send("rass/mast/samples", {**gate, "complete": bool(height == HEIGHT[4])})
        bodies = {}
        while "rass/mast/estimates" not in bodies or "rass/mast/forward" not in bodies:
            event = subscriber.receive(PATIENCE_S)
            assert isinstance(event, Message), event
            bodies[event.topic] = event.body
    assert bodies["rass/mast/estimates"]["ground_virtual_temperature_c"] == 15.0
    assert bodies["rass/mast/estimates"]["virtual_temperature_c"] == pytest.approx(
        15 - HEIGHT[:5] / 150, abs=0.05
    )
