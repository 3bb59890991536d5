"""The adapter: tables, the simulator, positions on the earth, and files through the real commands."""

import csv
import itertools

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.protocols._formats.table import Table
from samplewise.service import estimator
from samplewise.service._kinds.radar.kind import RADAR
from samplewise.service._kinds.radar.settings import RadarSettings
from samplewise.service._kinds.radar.simulator import RadarScene
from tests.radar_feeds import concatenated, rotating
from tests.radar_scoring import run, score
from tests.support import samplewise


def block_of(columns, units=None):
    table = Table([np.array([v]) for v in columns.values()], list(columns), units or [""] * len(columns))
    return {name: values[0] for name, values in RADAR.from_table(table, RadarSettings()).items()}


def test_columns_are_converted_from_their_own_units():
    assert block_of({"Time (ms)": 1500.0, "range_nm": 2.0, "Bearing [rad]": np.pi}) == {
        "time_s": 1.5,
        "range_m": 3704,
        "azimuth_deg": 180,
    }
    found = block_of({"t": 1.0, "x": 2.0, "y": 3.0, "address": "4CA0F1"}, ["s", "km", "km", ""])
    assert found == {"time_s": 1, "x_m": 2000, "y_m": 3000, "address": 0x4CA0F1}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x_m": 1.0, "y_m": 1.0}, "needs time_s"),
        ({"time_s": 1.0, "x_m": 1.0}, "The columns are: time_s, x_m"),
        ({"time_s": 1.0, "range_m": 1.0, "az_mils": 1.0}, "no known unit"),
        ({"time_s": 1.0, "range_m": "far"}, "text"),
        ({"time_s": 1.0, "range_m": 1.0, "address": "home"}, "hexadecimal"),
    ],
)
def test_a_table_that_cannot_be_plots_is_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        block_of(columns)


@pytest.mark.parametrize("settings", [{"site_latitude_deg": 1}, {"position_std_m": 1, "range_std_m": 1}])
def test_settings_that_contradict_are_refused(settings):
    with pytest.raises(InputError, match="Set "):
        estimator("radar", **settings)


def test_given_errors_are_used_as_they_are():
    _, outputs = run(rotating(), range_std_m=40, azimuth_std_deg=0.2, detection_probability=0.8)
    last = [output.fields for output in outputs if output.what == "picture"][-1]
    assert [last[n] for n in ("range_std_m", "azimuth_std_deg", "detection_probability")] == pytest.approx(
        [40, 0.2, 0.8]
    )


def test_the_simulator_is_tracked_and_pictured():
    pairs = list(itertools.islice(RADAR.simulate(RadarScene()), 800))
    block, truth = concatenated([b for b, _ in pairs]), np.concatenate([t["target"] for _, t in pairs])
    rows, outputs = run(block, use_identity=False)
    found = score(rows, block["time_s"], np.where(truth < 0, -2, truth), 2.0)
    assert found["links"] > 0.98 and not found["false"]
    last = [output.fields for output in outputs if output.what == "picture"][-3]
    assert 22 <= (last["tracks"]["status"] != "tentative").sum() <= 27
    shown = (block["time_s"] > last["time_s"] - last["scan_period_s"]) & (block["time_s"] <= last["time_s"])
    assert last["plots"]["plot"].tolist() == np.flatnonzero(shown).tolist()


@pytest.mark.parametrize("site", [(41.3, 2.1), (-70.0, 179.5)])
def test_a_slant_range_from_a_high_site_gives_the_place_on_the_ground(site):
    def earth_centred(latitude, longitude, height):
        phi, lam = np.radians([latitude, longitude])
        normal = 6378137 / np.sqrt(1 - 0.00669438 * np.sin(phi) ** 2)
        flat = (normal + height) * np.cos(phi)
        return np.array(
            [flat * np.cos(lam), flat * np.sin(lam), (normal * 0.99330562 + height) * np.sin(phi)]
        )

    for north, east, height in [(0.02, 0.01, 10_000.0), (-1.5, 2.0, 9000.0), (0.1, -0.1, 0.0)]:
        target = (site[0] + north, (site[1] + east + 180) % 360 - 180)
        origin = earth_centred(*site, 1500)
        line = earth_centred(*target, height) - origin
        axes = [earth_centred(*(site + d), 0) - earth_centred(*(site - d), 0) for d in 1e-3 * np.eye(2)[::-1]]
        plane = np.array([line @ axis / np.linalg.norm(axis) for axis in axes])
        plot = {"range_m": [np.linalg.norm(line)], "azimuth_deg": np.degrees(np.arctan2(*plane))}
        plot |= {"site_latitude_deg": site[0], "site_longitude_deg": site[1], "site_height_m": 1500}
        _, outputs = run(plot | {"time_s": 0, "flight_level": height / 30.48})
        row = next(output.fields for output in outputs if output.what == "estimates")
        np.testing.assert_allclose([row["latitude_deg"][0], row["longitude_deg"][0]], target, atol=3e-5)
        ground = np.linalg.norm(earth_centred(*target, 0) - earth_centred(*site, 0))
        assert np.hypot(row["x_m"], row["y_m"]) == pytest.approx(ground, rel=2e-4)


def test_a_simulated_file_becomes_rows_and_a_picture(tmp_path):
    plots, tracks, picture = tmp_path / "plots.csv", tmp_path / "tracks.csv", tmp_path / "plan.png"
    assert samplewise("simulate", "radar", "-o", plots, "--set", "duration_s=20").returncode == 0
    site = ["--set", "site_latitude_deg=50", "--set", "site_longitude_deg=8"]
    done = samplewise("process", "radar", plots, "-o", tracks, "--plot", picture, *site)
    assert done.returncode == 0, done.stderr
    given, rows = (list(csv.DictReader(path.read_text().splitlines())) for path in (plots, tracks))
    assert list(rows[0])[:8] == ["time_s", "track", "status", "x_m", "y_m", "vx_m_s", "vy_m_s", "plot"]
    firm = [row for row in rows if row["status"] == "confirmed"]
    assert len(firm) > 100 and all(49 < float(row["latitude_deg"]) < 51 for row in firm)
    assert all(
        float(row["time_s"]) == pytest.approx(float(given[int(row["plot"])]["time_s"])) for row in firm
    )
    assert {row["plot"] for row in rows if row["status"] == "coasting"} == {""}
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_cat062_holds_the_confirmed_tracks_under_small_numbers(tmp_path):
    from asterix.base import Bits, RawDatablock
    from asterix.generated import Cat_062_1_20

    block = rotating(scans=12, false=30) | {"sensor": 0x1481}
    rows, outputs = run(block)
    sink = RADAR.sinks[".ast"](tmp_path / "tracks.ast", RadarSettings())
    sink.see(block)
    for output in outputs:
        sink.add(output)
    sink.close()
    blocks = RawDatablock.parse(Bits.from_bytes((tmp_path / "tracks.ast").read_bytes()))
    records = [record for each in blocks for record in Cat_062_1_20.cv_uap.parse(each.get_raw_records())]
    assert {record.get_item("010").as_uint() for record in records} == {0x1481}
    assert {record.get_item("040").as_uint() for record in records} == set(range(1, 7))
    x = [record.get_item("100").variation.get_item("X").variation.content.as_quantity() for record in records]
    np.testing.assert_allclose(x, rows["x_m"][rows["status"] != "tentative"], atol=0.25)
