"""`run`, for notebooks."""

import pickle

import numpy as np
import pandas as pd
import pytest

from samplewise.protocols import InputError
from samplewise.service import run
from tests.support import samplewise

RECORDINGS = {
    "oct": ("oct/michelson_steady.txt", {"column": 0}),
    "fdoct": ("fdoct/spectral_sample.npy", {}),
    "ffoct": ("ffoct/step.npy", {}),
    "radar": ("radar/jahorina.raw", {}),
    "rass": ("sounding/metek_rass.sdr", {}),
    "sodar": ("sounding/metek_sodar.sdr", {}),
    "gyro": ("gyro/vectornav_ros.csv", {}),
}
FRINGE = 100 + 40 * np.cos(0.7 * np.arange(4096)) + np.random.default_rng(0).normal(size=4096)


def assert_same(got, expected):
    assert list(got) == list(expected)
    assert len(next(iter(got.values())))
    for name in got:
        np.testing.assert_array_equal(got[name], expected[name], err_msg=name)


@pytest.mark.parametrize("name", RECORDINGS)
def test_run_equals_process(data, tmp_path, name):
    file, settings = RECORDINGS[name]
    options = [f"--set={key}={value}" for key, value in settings.items()]
    assert samplewise("process", name, data / file, "-o", tmp_path / "out.npz", *options).returncode == 0
    result = run(name, data / file, **settings)
    with np.load(tmp_path / "out.npz") as written:
        assert_same(result, written)
    assert any(column.ndim > 1 for column in result.values()) or len(pd.DataFrame(result)) > 0


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("radar", "data/radar/joyride_plots.csv"),
        ("gyro", "data/gyro/vectornav_ros.csv"),
        ("sodar", "cases/sounding/four_beams_odd.csv"),
    ],
)
def test_a_dataframe_and_a_mapping_equal_their_file(data, name, file):
    expected, frame = (
        run(name, str(data.parent / file)),
        pd.read_csv(data.parent / file),
    )
    assert_same(run(name, frame), expected)
    assert_same(run(name, {key: column.tolist() for key, column in frame.items()}), expected)


@pytest.mark.parametrize(
    "form",
    [
        list,
        pd.Series,
        pd.DataFrame,
        lambda values: values[None],
        lambda values: {"samples": values, "rate_hz": 100.0},
        lambda values: pd.DataFrame({"Time (ms)": np.arange(len(values)), "Signal (V)": values}),
        lambda values: np.rec.fromarrays([values], names="signal"),
        lambda values: {"samples": values.astype(str)},
    ],
)
def test_every_form_of_one_signal(form):
    got, expected = (run("oct", each, method="kalman")["amplitude"] for each in (form(FRINGE), FRINGE))
    assert len(got) == len(FRINGE)
    np.testing.assert_allclose(got[500:-500], expected[500:-500], atol=0 if np.ndim(form(FRINGE)) < 2 else 1)


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_an_index_of_dates_is_the_time(zone):
    times = pd.date_range("2025-01-01", periods=3000, freq="20ms", tz=zone)
    rates = pd.DataFrame({"gyro_x (deg/s)": np.random.default_rng(1).normal(size=3000)}, times)
    assert run("gyro", rates).report["rate_hz"] == pytest.approx(50, rel=1e-5)


def test_one_value_stands_for_a_column_or_a_setting():
    rates = np.random.default_rng(2).normal(size=2000)
    assert_same(
        run("gyro", {"x": rates, "unit": "deg/s", "rate_hz": 10}),
        run("gyro", {"x": rates}, unit="deg/s", rate_hz=10),
    )
    gates = {"height_m": np.arange(50.0, 500, 50), "virtual_temperature_c": np.linspace(20, 17, 9)}
    assert run("rass", {"time_s": 7.0, **gates})["time_s"].tolist() == [7.0] * 9


def test_peaks_notices_and_the_plot_are_within_reach(tmp_path):
    depth = np.arange(1024)
    scans = 50 * np.exp(-(((depth - 600) / 40) ** 2)) * np.cos(1.1 * depth)
    result = run("oct", scans + np.random.default_rng(3).normal(size=(20, 1024)), method="kalman")
    assert len(pd.DataFrame(result.tables["peaks"])) == 20
    assert result.report is None
    assert {notice["level"] for notice in result.notices} == {"info"}
    assert result.plot()._repr_png_().startswith(b"\x89PNG")
    result.plot(tmp_path / "scans.svg")
    assert "<svg" in (tmp_path / "scans.svg").read_text()
    stored = pickle.loads(pickle.dumps(result))
    assert_same(stored, result)
    assert stored.notices == result.notices


def test_what_a_reader_leaves_out_is_a_notice_and_a_logged_warning(tmp_path, caplog, capsys):
    rows = [f"{at},{value:.3f}" for at, value in enumerate(FRINGE)]
    (tmp_path / "a.csv").write_text("\n".join(["index,signal", *rows[:900], "9,oops", *rows[900:], ""]))
    result = run("oct", tmp_path / "a.csv", skip_bad_rows=True)
    assert len(result["amplitude"]) == len(FRINGE)
    assert [notice["level"] for notice in result.notices if "oops" in notice["text"]] == ["warning"]
    assert "oops" in caplog.text
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("given", "settings", "words"),
    [
        ([], {}, "no usable"),
        ([[1, 2], [3]], {}, "differ in length"),
        ({"samples": [1, 2], "scan": [1, 2, 3]}, {}, "differ in length"),
        (np.zeros((4, 4, 4)), {}, "shape"),
        (FRINGE * 1j, {}, "real numbers"),
        (FRINGE, {"metod": "kalman"}, "Did you mean 'method'"),
    ],
)
def test_mistakes_are_named(given, settings, words):
    with pytest.raises(InputError, match=words):
        run("oct", given, **settings)


def test_columns_keep_the_precision_that_the_kind_publishes():
    assert run("oct", FRINGE, method="kalman")["phase_rad"].dtype == np.float32
