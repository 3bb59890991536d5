"""The files of Scintec, AQ500, NOAA and METEK wind sounders, and tables with a column for each height."""

import numpy as np
import pandas as pd
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats import aq500, scintec
from samplewise.service import run
from tests import wind_scenes as scenes
from tests.sounding_scenes import metek_text

nan, NOON = np.nan, 1709294400.0
SCINTEC_ROWS = ["40 5.00 270.0 0.10 2", "50 99.99 999.9 99.99 0", "60 6.00 180.0 -0.20 256"]
AQ500_ROW = "20240301 12:00,134,5,270,.1,117,9999,9999,9999,0,6,180,-.2,95,"
NOAA_ROWS = [
    "0.040 5.0 270 0 -0.1 -0.09 -2.59 4 4 4 9 9 9",
    "0.050 999999 999999 9 0.0 0.0 0.0 0 0 0 999999 999999 999999",
    "0.060 6.0 180 7 0.2 -2.83 0.17 4 1 4 9 9 9",
]
FILES = {
    "scintec": scenes.scintec_text({"2024-03-01 12:00:00": SCINTEC_ROWS}),
    "components": scenes.scintec_text(
        {"2024-03-01 12:00:00": ["40 0.1 0 500", "50 99.99 9999 9999", "60 -0.2 600 0"]}, ("z", "W", "V", "U")
    ),
    "aq500": scenes.aq500_text([AQ500_ROW]),
    "semicolons": scenes.aq500_text([AQ500_ROW.replace(",", ";").replace(".", ",")]),
    "noaa": scenes.noaa_winds_text("24 03 01 12 00 00 0", 700, NOAA_ROWS),
    "older": scenes.noaa_winds_text(
        "24 03 01 12 00 00 0",
        700,
        [" ".join(np.delete(row.split(), 3)) for row in NOAA_ROWS],
        "HT SPD DIR Radials...",
    ),
    "titled": "A title\nDate and Time;40m Wind Direction;40m Wind Speed;40m Wind Vert;"
    "Quality (Station Height 40m);50m Wind Speed;60m Wind Direction;60m Wind Speed;60m Wind Vert;"
    "Turbu. Quality (Station Height 40m)\n2024-03-01 12:00;270;5;0,1;99;;180;6;-0,2;3\n",
    "short": "time_s,WS_40,WD_40,W_40,ws50,WS_60_kt,WD_60,W_60,ws_max_40\n"
    f"{NOON},5,270,0.1,-999,11.663,180,-0.2,9\n",
    "wordy": "time,Horizontal Wind Speed (km/h) at 40m,Wind Direction (deg) at 40m,"
    "Vertical Wind Speed (m/s) at 40m,u_50m,60m Wind Speed (m/s),60m Wind Direction (°),60m Z-wind (m/s)\n"
    f"{NOON},18,270,0.1,,6,180,-0.2\n",
    "long": "time,height,wind_speed,wind_direction,w\n"
    f"{NOON},40,5,270,0.1\n{NOON},50,,,\n{NOON},60,6,180,-0.2\n",
}


def read(tmp_path, text, kind="sodar", **settings):
    (tmp_path / "file.txt").write_text(text, encoding="utf-8")
    return run(kind, tmp_path / "file.txt", smoothing="none", **settings)


@pytest.mark.parametrize("name", FILES)
def test_every_form_gives_the_same_winds(tmp_path, name):
    result = read(tmp_path, FILES[name])
    wanted = {"time_s": [NOON] * 3, "height_m": [40, 50, 60], "u_m_s": [5, nan, 0], "v_m_s": [0, nan, 6]}
    for column, values in (wanted | {"w_m_s": [0.1, nan, -0.2]}).items():
        np.testing.assert_allclose(result[column], values, rtol=0, atol=1e-3, err_msg=column)
    assert result["outlier"].tolist() == [False, False, name in ("scintec", "noaa")]


def test_noaas_radials_and_modes(tmp_path):
    high = scenes.noaa_winds_text("24 03 01 12 00 00 0", 1400, [NOAA_ROWS[0].replace("0.040", "0.045")])
    result = read(tmp_path, FILES["noaa"] + high, readings="radials")
    np.testing.assert_allclose(result["u_m_s"], [5, nan, 0, 5], atol=0.02)
    assert (result["mode"].tolist(), result["outlier"].tolist()) == ([700, 700, 700, 1400], [0, 0, 1, 0])


def test_meteks_own_winds_and_error_bits(tmp_path):
    rows = {
        "VR1": [1] * 7,
        "V": [5] * 7,
        "D": [270] * 7,
        "ER1": [0, "04000", "01000", "020", "040", "0100", "02000"],
    }
    result = read(tmp_path, metek_text("240301120000", list(range(40, 110, 10)), rows), readings="winds")
    assert result["u_m_s"] == pytest.approx([5] * 7)
    assert result["outlier"].tolist() == [False] * 3 + [True] * 4
    assert result["u_std_m_s"][0] < result["u_std_m_s"][1] < result["u_std_m_s"][2]


def test_damage_costs_only_what_is_damaged(tmp_path):
    path, skipped = tmp_path / "file", []
    times = {f"2024-{month}-01 12:00:00": SCINTEC_ROWS for month in ("03", "13", "04")}
    path.write_text(scenes.scintec_text(times).replace("5.00", "5.?0", 1) + FILES["components"][:-6])
    assert [len(profile.rows) for profile in scintec.read_profiles(path, skipped.append)] == [2, 3, 2]
    path.write_text(
        scenes.aq500_text([AQ500_ROW[:30], AQ500_ROW, AQ500_ROW.replace("270", "x")]) + FILES["aq500"]
    )
    assert len(list(aq500.read_profiles(path, skipped.append))) == 2
    assert len(skipped) == 5


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("rass", FILES["scintec"], "kind sodar"),
        ("rass", FILES["noaa"], "kind sodar"),
        ("sodar", FILES["noaa"].replace("WINDS", "RASS"), "kind rass"),
        ("sodar", scenes.scintec_text({"2024-03-01 12:00:00": ["40 1"]}, ("z", "W")), "has no wind"),
        ("sodar", FILES["aq500"].replace("Dir degrees", "Other"), "speed and direction"),
        ("sodar", "time_s,speed_40m,speed_60m\n0,1,2\n", "no column direction_deg"),
        ("sodar", "time_s,speed_40m (Bft),dir_40m\n0,1,2\n", "is in 'Bft'"),
    ],
)
def test_what_cannot_be_read_is_explained(tmp_path, kind, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, kind)


def test_temperatures_with_a_column_for_each_height(tmp_path):
    result = read(tmp_path, "time_s,Tv 100m (K),Tv 200m (K)\n0,293.15,292.15\n", "rass")
    assert [*result["height_m"], *result["raw_c"]] == pytest.approx([100, 200, 20, 19])


def vendors_own(path):
    """Speeds and directions, read in the plainest way."""
    lines = path.read_text(encoding="latin-1").splitlines()
    if path.stem == "triton":
        table = pd.read_csv(path, sep=";", decimal=",", skiprows=[0, 1, 3], encoding="latin-1").iloc[:, 1:41]
        return table.to_numpy().reshape(-1, 4)[:, [1, 0]].T
    if path.stem == "aq500":
        return np.array([x.split(",")[5:191] for x in lines if x[:2] == "20"], float).reshape(-1, 6)[:, :2].T
    width = 27 if path.stem == "scintec" else 16
    return np.array(
        [x.split()[1:3] for x in lines if len(x.split()) == width and x.split()[0][0].isdigit()], float
    ).T


@pytest.mark.parametrize("name", ["scintec.mnd", "noaa_winds.txt", "triton.csv", "aq500.txt"])
def test_unsmoothed_winds_are_the_vendors_own(data, name):
    result = run("sodar", data / "sounding" / name, smoothing="none")
    speed, direction = vendors_own(data / "sounding" / name)
    np.testing.assert_allclose(result["speed_m_s"], np.where(speed < 99, speed, nan), atol=1e-9)
    assert np.nanmax(np.abs((result["direction_deg"] - direction + 180) % 360 - 180)[speed > 0]) < 1e-6


def test_winds_from_noaas_radials_are_close_to_its_own(data):
    path = data / "sounding/noaa_winds.txt"
    result, (speed, direction) = run("sodar", path, smoothing="none", readings="radials"), vendors_own(path)
    assert np.median(np.abs(result["speed_m_s"] - speed)[speed < 99]) <= 0.3
    assert np.median(np.abs((result["direction_deg"] - direction + 180) % 360 - 180)[speed < 99]) <= 3
