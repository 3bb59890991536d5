"""What real feeds do to a tracker: odd clocks, late and repeated plots, outages, and overload."""

import numpy as np
import pytest

from samplewise.service import estimator
from tests.radar_feeds import concatenated, rotating, snapshots, taken
from tests.radar_scenes import METHODS, blocks_of, gospa, paths
from tests.radar_scoring import joined, notices, run, score


def confirmed(rows):
    return np.unique(rows["track"][rows["status"] == "confirmed"])


def picture(outputs):
    return [output.fields for output in outputs if output.what == "picture"][-1]


def told(outputs, name):
    return [notice[name] for notice in notices(outputs) if name in notice]


def assert_clean(rows, block, targets=6, period=4.0, links=0.97):
    found = score(rows, block["time_s"], block["truth"], period)
    assert (found["confirmed"], found["switches"]) == (targets, 0) and found["links"] >= links
    order = np.lexsort((np.arange(len(rows["track"])), rows["track"]))
    assert (np.diff(rows["time_s"][order])[np.diff(rows["track"][order]) == 0] > 0).all()


@pytest.mark.parametrize("motion", ["cv", "imm"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_starts_follows_and_ends_tracks_with_every_motion(method, motion):
    truths = paths("turning")
    blocks = blocks_of(truths, 0, false=5) + blocks_of(np.zeros((80, 0, 2)), 1, false=5)[60:]
    rows, outputs = run(*blocks, association=method, motion=motion)
    assert gospa(rows, truths) < 120  # 200 with no tracks
    assert set(confirmed(rows)) <= set(rows["track"][rows["last"]])
    assert (picture(outputs)["tracks"]["status"] == "tentative").all()


@pytest.mark.parametrize("period", [0.25, 1.0, 4.8, 12.0])
@pytest.mark.parametrize("false", [0, 60])
def test_the_period_comes_from_the_plots(period, false):
    block = rotating(period=period, false=false)
    rows, outputs = run(block)
    assert told(outputs, "scan_period_s") == [pytest.approx(period, rel=0.01)]
    found = score(rows, block["time_s"], block["truth"], period)
    assert found["confirmed"] - found["false"] == 6 and found["false"] <= 1 and found["links"] > 0.95


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("speed", [-150, 150])
def test_a_target_crosses_north(speed, numbered):
    block = rotating(start=[-60 * speed + 8000j, 20_000], velocity=[speed, 100j], detection=1)
    if numbered:
        block["scan"] = block["time_s"] // 4
    rows, _ = run(block)
    assert np.ptp(block["azimuth_deg"][block["truth"] == 0]) > 350
    assert_clean(rows, block, targets=2, links=1)
    assert "coasting" not in rows["status"]


@pytest.mark.parametrize("numbered", [False, True])
@pytest.mark.parametrize("delay", [0.5, 3.5])
def test_late_plots_are_used(delay, numbered):
    block = rotating()
    if numbered:
        block["scan"] = block["time_s"] // 4
    late = block["time_s"] + delay * np.random.default_rng(0).random(len(block["time_s"]))
    block = taken(block, late.argsort())
    found = score(run(block)[0], block["time_s"], block["truth"], 4.0)
    assert found["confirmed"] == 6 and found["links"] > 0.97


def test_duplicates_unusable_plots_and_gaps_count_in_plot_positions():
    block = rotating()
    plain, _ = run(block)
    doubled = taken(block, np.repeat(np.arange(len(block["time_s"])), 3))
    doubled["range_m"][2::3] = np.resize([np.nan, np.inf, -5, 1e300], len(block["time_s"]))
    radar = estimator("radar")
    outputs = radar.gap(1000) + radar.feed(doubled) + radar.finish()
    rows = joined(outputs)
    np.testing.assert_array_equal(rows["x_m"], plain["x_m"])
    np.testing.assert_array_equal(rows["plot"], np.where(plain["plot"] < 0, -1, 1000 + 3 * plain["plot"]))
    assert told(outputs, "duplicate")[-1] == told(outputs, "unusable")[-1] == len(block["time_s"])


def test_midnight_breaks_no_track_even_with_late_plots():
    block = rotating()
    block["time_s"] += 86_340
    block = taken(block, (block["time_s"] + np.random.default_rng(0).random(len(block["time_s"]))).argsort())
    rows, outputs = run(block | {"time_s": block["time_s"] % 86_400})
    assert_clean(rows, block)
    assert rows["time_s"].max() > 86_450 and not told(outputs, "clock_jump_s")


@pytest.mark.parametrize("make", [rotating, snapshots])
@pytest.mark.parametrize(("jump", "name"), [(-5000, "clock_jump_s"), (1e9, "outage_s")])
def test_a_clock_jump_is_reported_and_tracks_start_anew(make, jump, name):
    block = make()
    block["time_s"] += 1e5 + jump * (block["time_s"] >= 80)
    rows, outputs = run(block)
    assert told(outputs, name) == [pytest.approx(jump, abs=5)]
    assert len(confirmed(rows)) == 12
    assert len(set(rows["track"][rows["last"]]) & set(confirmed(rows))) == 6


@pytest.mark.parametrize("where", [0, 1, 100, -1])
@pytest.mark.parametrize("stamp", [-3e4, 5e8])
def test_one_wild_time_stamp_harms_nothing(where, stamp):
    block = rotating()
    block["time_s"][where], block["truth"][where] = stamp, -1
    assert_clean(run(block)[0], block)


@pytest.mark.parametrize("make", [rotating, snapshots])
def test_tracks_coast_through_a_short_outage(make):
    block = make()
    block = taken(block, abs(block["time_s"] - 90) > 19)
    rows, outputs = run(block)
    assert_clean(rows, block)
    assert told(outputs, "outage_s")
    assert (rows["status"][abs(rows["time_s"] - 90) < 15] == "coasting").sum() >= 6 * 7


def test_lost_messages_are_not_missed_detections():
    block = rotating(start=[9000], velocity=[100j], detection=1)
    radar = estimator("radar", detection_probability=0.99)
    outputs = radar.feed(taken(block, slice(15))) + radar.gap(8) + radar.feed(taken(block, slice(23, None)))
    rows = joined(outputs + radar.finish())
    assert len(confirmed(rows)) == 1 and rows["plot"].max() == len(block["time_s"]) - 1


def test_a_recording_that_plays_in_a_loop_is_tracked_again():
    block = rotating()
    rows, outputs = run(block, block, block)
    assert len(confirmed(rows)) == 18 and len(told(outputs, "clock_jump_s")) == 2


@pytest.mark.parametrize("targets", [1, 6])
@pytest.mark.parametrize("numbers", [None, 1, 10])
def test_uneven_scans(numbers, targets):
    times = np.cumsum(np.random.default_rng(0).uniform(1, 7, 50))
    block = snapshots(times=times, targets=targets)
    if numbers:
        block["scan"] = numbers * np.searchsorted(times, block["time_s"])
    assert_clean(run(block)[0], block, targets, links=0.95)


def test_scan_numbers_may_wrap_or_stand_still():
    block = rotating(scans=80)
    assert_clean(run(block | {"scan": block["time_s"] // 4 % 8})[0], block)
    assert_clean(run(block | {"scan": 0})[0], block)


def test_a_new_period_is_followed_and_a_wrong_setting_is_reported():
    later = rotating(period=1.5, scans=250, seed=1)
    later["time_s"] += 160
    assert picture(run(concatenated([rotating(), later]))[1])["scan_period_s"] == pytest.approx(1.5, rel=0.02)
    _, outputs = run(rotating(scans=60), scan_period_s=1)
    assert told(outputs, "scan_period_s")[0] == pytest.approx(4, rel=0.02)


def test_a_complete_scan_is_published_at_once_and_an_empty_one_is_a_miss():
    radar = estimator("radar")
    for k in range(6):
        rows = joined(radar.feed({"time_s": k, "x_m": [900 + 9 * k], "y_m": [0], "scan_complete": True}))
        assert rows["plot"].tolist() == [k]
    assert rows["status"].tolist() == ["confirmed"]
    rows = joined(radar.feed({"time_s": 6, "x_m": [], "y_m": [], "scan_complete": True}))
    assert (rows["status"].tolist(), rows["time_s"].tolist()) == (["coasting"], [6])
    assert joined(radar.feed({"scan_complete": True}))["time_s"].tolist() == [7]


@pytest.mark.parametrize("make", [rotating, snapshots])
@pytest.mark.parametrize("numbered", [False, True])
def test_results_come_promptly_and_passing_time_ends_tracks(make, numbered):
    block, radar = make(detection=1), estimator("radar")
    if numbered:
        block["scan"] = block["time_s"] // 4
    last = block["time_s"].max()
    assert joined(radar.feed(block))["time_s"].max() >= last - 1.2 * 4
    assert joined(radar.feed({"now_s": last + 4.1}))["plot"].max() == len(block["time_s"]) - 1
    outputs = radar.feed({"now_s": last + 1e6})
    assert joined(outputs)["last"].sum() == 6 and not len(picture(outputs)["tracks"]["track"])


def test_range_only():
    time = np.repeat(np.arange(40.0), 2)
    ranges = (
        np.tile([3000, 5000], 40) + np.tile([20, -15], 40) * time + np.random.default_rng(0).normal(0, 5, 80)
    )
    rows, outputs = run({"time_s": time, "range_m": ranges})
    assert len(confirmed(rows)) == 2 and picture(outputs)["range_only"] and not rows["y_m"].any()
    np.testing.assert_allclose(sorted(rows["vx_m_s"][-2:]), [-15, 20], atol=3)


@pytest.mark.parametrize(("range_std", "azimuth_std"), [(3, 0.02), (150, 0.1), (30, 0.8)])
def test_noise_is_learnt_and_the_covariance_is_honest(range_std, azimuth_std):
    block = rotating(targets=12, scans=120, range_std=range_std, azimuth_std=azimuth_std)
    rows, outputs = run(block)
    assert picture(outputs)["range_std_m"] == pytest.approx(range_std, rel=0.25)
    assert picture(outputs)["azimuth_std_deg"] == pytest.approx(azimuth_std, rel=0.3)
    late = (rows["time_s"] > 200) & (rows["status"] == "confirmed")
    true = block["place"][rows["plot"][late]]
    error = np.column_stack((rows["x_m"][late] - true.real, rows["y_m"][late] - true.imag))
    squares = np.einsum("ni,nij,nj->n", error, np.linalg.inv(rows["covariance"][late, :2, :2]), error)
    assert 0.8 < squares.mean() < 2.6


@pytest.mark.parametrize("false", [3, 100, 1500])
def test_tracks_start_in_any_clutter_and_clutter_starts_none(false):
    block = rotating(false=false, scans=50)
    found = score(run(block)[0], block["time_s"], block["truth"], 4.0)
    assert found["confirmed"] - found["false"] == 6 and found["false"] <= 1 and found["links"] > 0.8


def test_a_target_at_rest_is_not_taken_for_clutter():
    block = rotating(start=[1500], velocity=[0], false=200, range_std=3, azimuth_std=0.05, scans=60)
    found = score(run(block)[0], block["time_s"], block["truth"], 4.0)
    assert found["links"] > 0.8


def test_a_garbled_plot_stays_with_its_track_and_does_not_move_it():
    block = rotating(detection=1, range_std=5, azimuth_std=0.01)
    block["range_m"][150] += 500
    rows, _ = run(block)
    assert_clean(rows, block, links=1)
    (row,) = np.flatnonzero(rows["plot"] == 150)
    assert abs(rows["x_m"][row] + 1j * rows["y_m"][row] - block["place"][150]) < 50


def test_identity_separates_a_tight_pair_only_if_it_is_used():
    block = rotating(start=[9000, 9015], velocity=[100j, 100j])
    named = block | {"address": 0x4CA000 + block["truth"], "mode_3a": 0o7000, "flight_level": 350.25}
    named["callsign"] = np.array(["ein 12ä", "RYR4567890"])[block["truth"]]
    rows, _ = run(named)
    assert_clean(rows, block, targets=2)
    assert set(
        zip(rows["address"], rows["callsign"], rows["mode_3a"], rows["flight_level"], strict=True)
    ) == {
        (0x4CA000, "EIN 12?", 0o7000, 350.25),
        (0x4CA001, "RYR45678", 0o7000, 350.25),
    }
    blind, _ = run(named, use_identity=False)
    np.testing.assert_array_equal(blind["x_m"], run(block)[0]["x_m"])
    assert set(blind["address"]) == {0x4CA000, 0x4CA001}


def test_one_radar_of_several_is_followed():
    both = concatenated([rotating(seed=k) | {"sensor": 7 + k} for k in range(2)])
    both = taken(both, both["time_s"].argsort())
    for settings, sensor in (({}, both["sensor"][0]), ({"sensor": 7}, 7), ({"sensor": 8}, 8)):
        rows, outputs = run(both, **settings)
        assert set(both["sensor"][rows["plot"][rows["plot"] >= 0]]) == {sensor}
        assert told(outputs, "other_sensor")[-1] == (both["sensor"] != sensor).sum()


def test_what_is_beyond_the_limits_is_counted():
    block = snapshots(targets=150, detection=1, times=4.0 * np.arange(10))
    rows, outputs = run(block | {"scan": block["time_s"] // 4}, max_plots=100, max_tracks=20)
    assert told(outputs, "refused")[-1] == 500 and told(outputs, "refused_tracks")
    assert 10 < len(confirmed(rows)) <= 20


def test_strongest_without_amplitudes_says_what_it_does():
    rows, outputs = run(rotating(), association="strongest")
    assert len(confirmed(rows)) == 6
    assert sum("no amplitude" in notice["text"] for notice in notices(outputs)) == 1


def test_a_small_scene_in_thick_clutter_does_not_inflate_the_noise():
    truths = paths("crossing", scans=100, period=1.0) / 4
    _, outputs = run(*blocks_of(truths, 0, std=3.0, false=30, period=1.0, half_side=1500.0))
    assert picture(outputs)["range_std_m"] == pytest.approx(3, rel=0.35)
    assert (picture(outputs)["tracks"]["status"] != "tentative").sum() == 4


def test_a_fast_aircraft_is_held_through_a_standard_turn():
    heading = np.cumsum(np.radians(3 * 4) * (abs(np.arange(60) - 30) < 15))
    place = np.cumsum(250 * 4 * np.exp(1j * heading))
    truths = np.stack((place.real, place.imag), axis=-1)[:, None]
    rows, _ = run(*blocks_of(truths, 0, std=30.0, period=4.0, half_side=60_000.0))
    assert len(confirmed(rows)) == 1 and gospa(rows, truths, 4.0, cutoff=500.0) < 100


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("targets", "false"), [(20, 20), (300, 0)])
def test_the_period_of_a_busy_radar_away_from_the_origin_is_found_at_once(targets, false, seed):
    block = rotating(targets, scans=5, false=false, seed=seed) | {"sensor_x_m": 35e3, "sensor_y_m": -25e3}
    assert told(estimator("radar").feed(block), "scan_period_s") == [pytest.approx(4, rel=0.02)]
