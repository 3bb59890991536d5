"""Real recordings with default settings."""

import numpy as np
import pytest

from tests.radar_feeds import taken
from tests.radar_scoring import (
    csv,
    firm,
    followed,
    harbour,
    hidden,
    notices,
    recording,
    run,
    score,
    stretches,
    walker,
    with_clutter,
)


@pytest.fixture(scope="module")
def barcelona(data):
    return recording(data / "radar" / "barcelona.ast")


def test_barcelona_with_identity_hidden(barcelona):
    found = score(run(hidden(barcelona))[0], barcelona["time_s"], barcelona["address"], 4.0)
    assert found["links"] >= 0.997 and found["switches"] <= 0.0012


def test_barcelona_with_identity_never_switches(barcelona):
    found = score(run(barcelona)[0], barcelona["time_s"], barcelona["address"], 4.0)
    assert found["links"] >= 0.998 and found["switches"] <= 0.0002


def test_barcelona_in_clutter(barcelona):
    block = with_clutter(barcelona, 200, 4.0)
    found = score(run(hidden(block))[0], block["time_s"], block["address"], 4.0)
    assert found["links"] >= 0.994 and found["false"] <= 900 / 50


@pytest.mark.parametrize("numbered", [True, False])
def test_one_track_follows_the_boat(data, numbered):
    plots = csv(data / "radar" / "joyride_plots.csv")
    if not numbered:
        del plots["scan"]
    share, _ = followed(run(plots)[0], csv(data / "radar" / "joyride_truth.csv"))
    assert share >= 0.9


def test_jahorina_reports_its_clock_jump_and_duplicates(data):
    block = recording(data / "radar" / "jahorina.raw")
    rows, outputs = run(hidden(block))
    told = {name: value for notice in notices(outputs) for name, value in notice.items()}
    assert told["duplicate"] == 423 and told["clock_jump_s"] == pytest.approx(-80, abs=1)
    jump = np.diff(block["time_s"]).argmin() + 1
    before = taken(block, slice(jump))
    found = score(taken(rows, rows["plot"] < jump), before["time_s"], before["address"], 5.0)
    assert found["links"] >= 0.98 and rows["plot"].max() > jump + 400


@pytest.mark.parametrize("add_position", [True, False])
def test_boats_are_held_in_a_harbour_and_little_else_races(data, add_position):
    shares, tracks, fast = np.array([harbour(data / "radar", n, add_position) for n in (2, 5, 13, 17)]).T
    assert shares.mean() >= 0.84 and fast.sum() <= 0.05 * tracks.sum()


@pytest.mark.parametrize("name", ["walker_60ghz.csv", "walker_77ghz.csv"])
def test_one_track_holds_a_walker(data, name):
    plots = csv(data / "radar" / name)
    share, changes, others = walker(plots)
    assert share >= 0.9 and changes <= 3 and others < 0.2
    shares, changes, _ = np.transpose([walker(part) for part in stretches(plots, 10, 16)])
    assert shares.mean() >= 0.9 and changes.mean() < 0.5


@pytest.mark.parametrize(
    ("name", "targets", "expected"),
    [
        ("indoor", 2, {"range_std_m": 0.05, "azimuth_std_deg": 2}),
        ("indoor_clean", 2, {"range_std_m": 0.05, "azimuth_std_deg": 2}),
        ("coarse_azimuth", 2, {"azimuth_std_deg": 3}),
        ("half_detected", 2, {"scan_period_s": 2, "detection_probability": 0.5}),
        ("twin_tracks", 2, {"scan_period_s": 2}),
        ("fast", 1, {}),
        ("hard_turn", 1, {"acceleration_m_s2": 55}),
    ],
)
def test_each_target_has_one_track_throughout(data, name, targets, expected):
    plots = csv(data.parent / "cases" / "radar" / f"{name}.csv")
    rows, outputs = run(plots)
    last = [output.fields for output in outputs if output.what == "picture"][-1]
    assert {name: last[name] for name in expected} == pytest.approx(expected, rel=0.2)
    _, lengths = np.unique(firm(rows)["track"], return_counts=True)
    assert len(lengths) == targets and lengths.mean() >= 0.95 * len(set(plots["time_s"]))
    assert {notice["level"] for notice in notices(outputs)} == {"info"}


def test_an_aircraft_flies_on_beyond_256_miles(data):
    rows = firm(run(recording(data.parent / "cases" / "radar" / "extended_range.ast"))[0])
    far = np.hypot(rows["x_m"], rows["y_m"]).argmax()
    assert len(set(rows["track"])) == 2 and np.hypot(rows["x_m"], rows["y_m"])[far] > 279 * 1852
    assert np.hypot(rows["vx_m_s"], rows["vy_m_s"])[far] == pytest.approx(231, abs=3)


def test_the_radars_own_extrapolations_coast_and_its_test_targets_get_no_track(data):
    folder = data.parent / "cases" / "radar"
    rows = firm(run(recording(folder / "no_detection.ast"))[0])
    assert set(rows["status"][rows["track"] == 2][-8:]) == {"coasting"}
    assert len(set(firm(run(recording(folder / "test_targets.ast"))[0])["track"])) == 1


def test_ends_of_tracks_bring_no_warning(data):
    _, outputs = run(recording(data.parent / "cases" / "radar" / "end_of_track.ast"))
    assert [notice["text"] for notice in notices(outputs) if notice["level"] != "info"] == []
