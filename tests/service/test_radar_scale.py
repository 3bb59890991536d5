"""No scale is built in: sizes, times, clumps of plots and Doppler all come from the feed."""

import numpy as np
import pytest

from tests.radar_feeds import rotating, taken
from tests.radar_random import Scene
from tests.radar_scenes import blocks_of, paths
from tests.radar_scoring import firm, notices, run

PLAIN = {"cover": 1000.0, "period": 1.0, "range_std": 1.0, "azimuth_std": 0.002, "speed": 4.0, "turn": 0.05}
PLAIN |= {"targets": 3, "false": 5.0, "detection": 0.9, "plots": 0, "doppler_std": 0}


def merged(one, other):
    both = {name: np.concatenate((one[name], other[name])) for name in other}
    return taken(both, both["time_s"].argsort(kind="stable"))


def warnings(outputs):
    return " ".join(notice["text"] for notice in notices(outputs) if notice["level"] != "info")


@pytest.mark.parametrize(
    ("length", "time"), [(1e-3, 1e-2), (1e-3, 100), (1000, 1e-2), (1000, 100), (0.37, 7.3)]
)
@pytest.mark.parametrize("kind", ["points", "clumps", "turning"])
def test_scaling_a_scene_scales_its_tracks_and_nothing_else(kind, length, time):
    if kind == "turning":
        block = rotating(false=10)
    else:
        block = Scene(
            1, 60, **PLAIN | {"plots": 6 * (kind == "clumps"), "extent": 3, "doppler_std": 0.3}
        ).block
    factors = {"time_s": time, "range_m": length, "radial_speed_m_s": length / time}
    plain, _ = run(block)
    scaled, _ = run({name: values * factors.get(name, 1) for name, values in block.items()})
    assert "confirmed" in plain["status"]
    for name in ("track", "status", "plot"):
        np.testing.assert_array_equal(scaled[name], plain[name], name)
    np.testing.assert_allclose(scaled["x_m"] / length, plain["x_m"], atol=1e-3)
    np.testing.assert_allclose(scaled["vx_m_s"] * time / length, plain["vx_m_s"], atol=1e-3)


def test_random_scenes_are_covered_with_honest_covariances():
    found = [Scene(seed, 60).score() for seed in range(500, 512)]
    covered, false, nees = (np.mean([each[name] for each in found]) for name in ("covered", "false", "nees"))
    assert covered > 0.9 and false < 0.03 and 1 < nees < 4


def test_a_clump_is_one_track_with_its_extent():
    scene = Scene(2, **PLAIN | {"plots": 10, "extent": 5.0})
    rows = firm(run(scene.block)[0])
    assert len(set(rows["track"])) == 3 and scene.scored(rows)["covered"] > 0.95
    assert np.median(rows["extent_m"]) == pytest.approx(5 * 2**0.5, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_few_plots_a_target_in_thick_clutter_are_one_track(seed):
    scene = Scene(seed, 60, **PLAIN | {"targets": 1, "plots": 3.5, "extent": 3.0, "false": 60.0})
    rows = firm(run(scene.block)[0])
    # Until its number of plots has varied, a small body may pass for a formation.
    assert scene.scored(rows)["covered"] > 0.9 and len(set(rows["track"][rows["time_s"] > 32])) == 1


@pytest.mark.parametrize("count", [3, 6])
def test_a_body_that_always_gives_the_same_number_of_plots_is_one_track(count):
    time = np.repeat(np.arange(40.0), count)
    x, y = np.random.default_rng(0).normal([200 + 3 * time, 300 + 0 * time], 2)
    rows = firm(run({"time_s": time, "x_m": x, "y_m": y})[0])
    assert np.sum(rows["time_s"] == 39) == 1


def test_formations_in_thick_clutter_stay_apart():
    bodies = [run(*blocks_of(paths("formation"), seed))[0]["extent_m"].any() for seed in range(14, 22)]
    assert not any(bodies)


def test_a_target_at_rest_with_plots_ten_times_worse_than_the_others_keeps_one_track():
    block, random = Scene(7, 200, **PLAIN | {"false": 0.5}).block, np.random.default_rng(0)
    place = 300 + 400j + random.normal(0, 10, (200, 2)) @ [1, 1j]
    poor = {"time_s": np.arange(200.0), "range_m": abs(place), "azimuth_deg": 90 - np.angle(place, deg=True)}
    both = merged(block, poor)
    rows = firm(run(both)[0])
    own = np.isin(rows["plot"], np.flatnonzero(np.isin(both["range_m"], poor["range_m"])))
    assert np.bincount(rows["track"][own]).max() > 170 and len(set(rows["track"])) <= 5


def test_targets_that_come_and_go_are_covered():
    found = [Scene(seed, passing=True).score() for seed in range(600, 606)]
    assert np.mean([each["covered"] for each in found]) > 0.85


@pytest.mark.parametrize("targets", [2, 4])
def test_a_close_formation_stays_apart(targets):
    rows = firm(run(*blocks_of(paths("formation")[:, :targets], 1, false=5))[0])
    assert np.sum(rows["time_s"] == 118) == targets and not rows["extent_m"].any()


@pytest.mark.parametrize(("factor", "told"), [(1, ""), (-1, "sign reversed"), (3.6, "not used")])
def test_doppler_is_used_as_far_as_it_agrees_with_the_ranges(factor, told):
    scene = Scene(3, **PLAIN | {"doppler_std": 0.05})

    def radial_error(rows):
        rows = taken(rows, (rows["status"] == "confirmed") & (rows["time_s"] > 30))
        scans, place = rows["time_s"].round().astype(int), rows["x_m"] + 1j * rows["y_m"]
        true = scene.velocities[scans, abs(scene.places[scans] - place[:, None]).argmin(1)]
        return np.median(abs(((rows["vx_m_s"] + 1j * rows["vy_m_s"] - true) * abs(place) / place).real))

    rows, outputs = run(scene.block | {"radial_speed_m_s": factor * scene.block["radial_speed_m_s"]})
    ratio = radial_error(rows) / radial_error(run(scene.block | {"radial_speed_m_s": None})[0])
    assert ratio < 0.5 if abs(factor) == 1 else ratio == pytest.approx(1, abs=0.05)
    assert told in warnings(outputs) if told else not warnings(outputs)


@pytest.mark.parametrize("limit", [{"max_speed_m_s": 1}, {"range_std_m": 0.05}, {"acceleration_m_s2": 0.01}])
def test_a_setting_that_binds_is_named(limit):
    scene = Scene(4, **PLAIN)
    assert next(iter(limit)) in warnings(run(scene.block, **limit)[1])
    assert not warnings(run(scene.block, **scene.told())[1])


def test_clutter_alone_starts_no_track_and_the_user_is_told():
    block = Scene(5, **PLAIN | {"detection": 0, "false": 20}).block
    rows, outputs = run(block)
    assert set(rows["status"]) == {"tentative"} and "No plots have formed a path" in warnings(outputs)
    assert sorted(rows["plot"]) == list(range(len(block["time_s"])))


def test_a_target_that_comes_late_is_found():
    early, late = (Scene(6, **PLAIN | {"detection": each}).block for each in (0, 0.9))
    rows = firm(run(early, late | {"time_s": late["time_s"] + 100})[0])
    assert len(set(rows["track"])) == 3 and 100 < rows["time_s"].min() < 112


@pytest.mark.parametrize(("speed", "false"), [(0.01, 1.0), (0.01, 40.0), (1.0, 10.0)])
def test_a_fast_target_is_found_among_slow_ones(speed, false):
    slow, time = Scene(8, 70, **PLAIN | {"speed": speed, "false": false}).block, np.arange(50.0, 70.0)
    place = 60 * (time - 60) + 300j + np.random.default_rng(0).normal(0, 1, (20, 2)) @ [1, 1j]
    fast = {"time_s": time, "range_m": abs(place), "azimuth_deg": 90 - np.angle(place, deg=True)}
    rows = firm(run(merged(slow, fast))[0])
    assert np.sum(abs(rows["vx_m_s"] - 60) < 5) >= 14 and len(set(rows["track"])) == 4


def test_a_moving_and_turning_sensor_gives_tracks_in_the_common_frame():
    time = np.arange(40.0)
    seen = (500 + 200j - (3 + 4j) * time) * np.exp(1j * np.radians(5 * time))
    seen += np.random.default_rng(0).normal(0, 0.5, (40, 2)) @ [1, 1j]
    sensor = {"sensor_x_m": 3 * time, "sensor_y_m": 4 * time, "sensor_heading_deg": 5 * time}
    rows = firm(run({"time_s": time, "x_m": seen.real, "y_m": seen.imag} | sensor)[0])
    assert len(rows["track"]) > 35 and np.hypot(rows["x_m"] - 500, rows["y_m"] - 200).max() < 3


def test_reports_with_no_detection_coast_and_test_targets_are_counted():
    block = rotating(targets=3, detection=1)
    unseen = (block["truth"] == 0) & (abs(block["time_s"] - 80) < 10)
    block |= {"no_detection": unseen, "test_target": block["truth"] == 2}
    rows, outputs = run(block)
    assert len(set(firm(rows)["track"])) == 2 and np.sum(rows["status"] == "coasting") == unseen.sum()
    assert f"keeps them): {np.sum(block['truth'] == 2)} " in warnings(outputs)
    assert len(set(firm(run(block, test_targets=True)[0])["track"])) == 3


def test_a_pair_two_standard_deviations_apart_is_found_with_nothing_else_in_view():
    truths = paths("formation")[:, :2] * [1, 0.5]
    rows = firm(run(*blocks_of(truths, 0, false=0))[0])
    assert len(set(rows["track"])) == 2 and len(rows["track"]) > 100
