"""Several sensors in one picture, and sensors that do not scan."""

import copy
import itertools

import numpy as np
import pytest

from samplewise import service
from samplewise.protocols import InputError
from samplewise.service import estimator
from samplewise.service._kinds.radar.fusion import planes
from samplewise.service._kinds.radar.geodesy import locate
from samplewise.service.kinds import check_kind
from tests import fusion_scenes as scenes
from tests.fusion_scenes import Radar, Result, Traffic, run, score, seen_by, taken, three_radars

ORIGIN = [60.0, 10.0]


def mentions(result, *words):
    return [text for text in result.texts if all(word in text for word in words)]


def small_scene(*radars, duration_s=120):
    traffic = Traffic(8, duration_s, seed=5)
    return *seen_by(
        radars or [Radar(-3e4, 0, 4.0, clutter=2), Radar(3e4, 1e4, 5.0, clutter=2)], traffic
    ), traffic


def reports(traffic, every_s, std_m=5.0, seed=0):
    """Each target's own reports in metres, in order of time."""
    random = np.random.default_rng(seed)
    times = [np.arange(random.uniform(0, wait), traffic.duration_s, wait) for wait in every_s]
    target, time = np.repeat(np.arange(len(times)), list(map(len, times))), np.concatenate(times)
    place = traffic.at(target, time) + random.normal(0, std_m, (len(time), 2)) @ [1, 1j]
    return taken(
        {"time_s": time, "x_m": place.real, "y_m": place.imag, "address": 100 + target}, time.argsort()
    )


def geographic(block):
    latitude, longitude = locate(ORIGIN, block["x_m"], block["y_m"])
    return {
        "time_s": block["time_s"],
        "address": block["address"],
        "latitude_deg": latitude,
        "longitude_deg": longitude,
    }


def together(*blocks):
    """One block in order of time, blank where a part has no such field."""
    names = {name for block in blocks for name in block}
    whole = {
        name: np.concatenate(
            [np.broadcast_to(block.get(name, np.nan), len(block["time_s"])) for block in blocks]
        )
        for name in names
    }
    return taken(whole, whole["time_s"].argsort(kind="stable"))


def test_three_biased_radars_give_one_track_each_and_their_biases():
    traffic, radars = Traffic(20, 300, seed=11), three_radars(11)
    block, targets = seen_by(radars, traffic)
    result = run(block, fuse=True)
    found = score(result, targets, traffic)
    assert (
        (found["tracks_each"], found["missed"]) == (1, 0) and found["false"] <= 1 and 0.7 < found["nees"] < 4
    )
    for name, tenth in ("azimuth_bias_deg", 0.05), ("range_bias_m", 20):
        error = abs(result.sensors[name] - [getattr(radar, name) for radar in radars])
        assert (error < tenth).all() and (error < 3 * result.sensors[name.replace("bias", "bias_std")]).all()
    assert result.sensors["scan_period_s"] == pytest.approx([4, 5, 7.5], rel=0.02)
    assert np.median(result.rows["sensors"]) == 3
    # Nothing here shows a shift that all three share.
    assert all("x y" in unseen and "azimuth" not in unseen for unseen in result.sensors["unseen"])
    assert len(mentions(result, "cannot be seen")) == 3

    block, targets = seen_by(three_radars(11, biased=False), traffic)
    own = [block["sensor"] == k for k in (1, 2, 3)]
    assert found["error_m"] < min(score(run(taken(block, k)), targets[k], traffic)["error_m"] for k in own)


def test_radars_come_and_go_and_no_track_breaks():
    radars = three_radars(3)
    radars[0].on_s, radars[2].on_s = (0, 120), (70, np.inf)
    traffic = Traffic(10, 240, seed=3)
    block, targets = seen_by(radars, traffic)
    result = run(block, fuse=True)
    assert score(result, targets, traffic)["tracks_each"] == 1
    assert result.sensors["status"].tolist() == ["silent", "in use", "in use"]
    assert np.median(result.rows["sensors"][result.rows["time_s"] > 200]) == 2


def test_a_late_feed_and_its_time_bias():
    block, targets, traffic = small_scene(
        Radar(-3e4, 0, 4.0), Radar(3e4, 1e4, 5.0, time_bias_s=0.4), duration_s=240
    )
    order = (block["time_s"] + 3.0 * (block["sensor"] == 1)).argsort()
    result = run(taken(block, order), fuse=True)
    assert score(result, targets[order], traffic)["tracks_each"] == 1
    assert np.diff(result.sensors["time_bias_s"]) == pytest.approx(0.4, abs=0.08)


@pytest.mark.parametrize("placed", ["in metres", "on WGS 84"])
def test_a_platform_that_moves_and_turns_keeps_its_tracks(placed):
    block, targets, traffic = small_scene()
    moving, time = block["sensor"] == 2, block["time_s"]
    plots = (
        block["sensor_x_m"]
        + 1j * block["sensor_y_m"]
        + 1j * block["range_m"] * np.exp(-1j * np.radians(block["azimuth_deg"]))
    )
    sensors = block["sensor_x_m"] + 1j * block["sensor_y_m"] + moving * 1500 * np.exp(0.05j * time)
    heading, relative = moving * -np.degrees(0.05 * time), plots - sensors
    where = {"sensor_x_m": sensors.real, "sensor_y_m": sensors.imag}
    if placed == "on WGS 84":
        latitude, longitude = locate(ORIGIN, sensors.real, sensors.imag)
        where = {"sensor_latitude_deg": latitude, "sensor_longitude_deg": longitude}
        # A compass points to true north, which is off the plane's by the convergence of the meridians.
        relative = relative * np.exp(-1j * np.radians(longitude - ORIGIN[1]) * np.sin(np.radians(ORIGIN[0])))
    azimuth = np.degrees(np.arctan2(relative.real, relative.imag)) - heading
    block = {
        "time_s": time,
        "sensor": block["sensor"],
        "range_m": abs(relative),
        "azimuth_deg": azimuth % 360,
    }
    result = run(
        block | where | {"sensor_heading_deg": heading},
        fuse=True,
        site_latitude_deg=60,
        site_longitude_deg=10,
    )
    found = score(result, targets, traffic)
    assert found["tracks_each"] == 1 and found["error_m"] < 100
    assert abs(result.sensors["azimuth_bias_deg"]).max() < 0.1


def test_the_plane_keeps_distances_along_the_ellipsoid():
    # Flinders Peak to Buninyong, the usual check of Vincenty's formulae: 54,972.271 m at 306° 52' 05.37".
    x, y = planes.project([-37.95103342, 144.42486789], np.array([-37.65282114]), np.array([143.92649553]))
    assert np.hypot(x, y) == pytest.approx(54_972.271, abs=0.02)
    assert np.degrees(np.arctan2(x, y)) % 360 == pytest.approx(306.868158, abs=1e-4)
    places = np.random.default_rng(0).uniform(-5e5, 5e5, (2, 100))
    for site in [0.0, 179.9], [-89.0, 30.0], ORIGIN:
        np.testing.assert_allclose(planes.project(site, *locate(site, *places)), places, atol=0.5)


def test_ads_b_shows_where_a_radar_really_stands():
    traffic = Traffic(8, 240, seed=2)
    block, _ = seen_by([Radar(0, 0, 4.0, 0.4, clutter=5)], traffic)
    radar = {name: block[name] for name in ("time_s", "range_m", "azimuth_deg")} | {
        "sensor": 7,
        "asterix_category": 48,
    }
    ads_b = geographic(reports(traffic, [1.0] * 8)) | {"sensor": 7, "asterix_category": 21}
    wrong = [float(each[0]) for each in locate(ORIGIN, np.array([80.0]), np.array([0.0]))]
    result = run(together(radar, ads_b), fuse=True, sites="7/48={},{}".format(*wrong))
    assert result.sensors["name"].tolist() == ["7/21", "7/48"] and result.sensors["unseen"][1] in ("", "time")
    assert result.sensors["x_bias_m"][1] == pytest.approx(80, abs=20)
    assert result.sensors["azimuth_bias_deg"][1] == pytest.approx(0.4, abs=0.03)
    assert np.isnan(result.sensors["azimuth_bias_deg"][0])
    late = taken(result.firm, result.firm["time_s"] > 100)
    assert len(set(late["track"])) == 8 and np.median(late["sensors"]) == 2


@pytest.mark.parametrize(("fuse", "form"), list(itertools.product((False, True), (dict, geographic))))
def test_targets_that_report_at_their_own_rates(fuse, form):
    traffic = Traffic(4, 900, speed_m_s=8.0, half_side_m=5e3)
    block = reports(traffic, [2.0, 10.0, 30.0, 180.0])
    site = {"site_latitude_deg": 60, "site_longitude_deg": 10}
    result = run(form(block), fuse=fuse, **site)
    assert (
        len({*zip(result.firm["track"], result.firm["address"], strict=True)})
        == len(set(result.firm["track"]))
        == 4
    )
    rows = taken(result.firm, result.firm["plot"] >= 0)
    assert (block["address"][rows["plot"]] == rows["address"]).all()
    error = abs(rows["x_m"] + 1j * rows["y_m"] - traffic.at(rows["address"] - 100, rows["time_s"]))
    assert np.sqrt(np.mean(error**2)) < 7


def test_a_wild_report_moves_no_track_and_a_silent_address_ends():
    traffic = Traffic(2, 200)
    block = reports(traffic, [1.0, 1.0])
    block["x_m"][100] += 20e3
    result = run(
        geographic(taken(block, (block["address"] == 100) | (block["time_s"] < 80))),
        site_latitude_deg=60,
        site_longitude_deg=10,
    )
    rows = taken(result.firm, result.firm["plot"] >= 0)
    assert abs(rows["x_m"] + 1j * rows["y_m"] - traffic.at(rows["address"] - 100, rows["time_s"])).max() < 300
    assert result.rows["address"][result.rows["last"]].tolist() == [101] and mentions(
        result, "too far", ": 1"
    )


@pytest.mark.parametrize("first", [False, True])
def test_a_sensor_with_a_far_clock_or_no_place_is_set_aside_by_name(first):
    radars = [Radar(x, y, 4.0, clutter=2) for x, y in ((-3e4, 0), (3e4, 1e4), (0, 3e4), (0, -3e4))]
    block, targets, traffic = small_scene(*radars)
    # It matters who speaks first.
    start = np.flatnonzero(block["sensor"] == (3 if first else 1))[0]
    block, targets = taken(block, slice(start, None)), targets[start:]
    block["time_s"] += 3600 * (block["sensor"] == 3)
    block["sensor_x_m"][block["sensor"] == 4] = np.nan
    result = run(block, fuse=True)
    assert mentions(result, "Sensor 3 is set aside", "+3600 s") or mentions(
        result, "Sensor 3 is set aside", "+359"
    )
    assert len(mentions(result, "Sensor 4 is set aside", "position is unknown")) == 1
    assert result.sensors["status"].tolist() == ["in use", "in use", "far clock", "no place"]
    result.firm = taken(result.firm, result.firm["time_s"] < 3000)
    found = score(result, targets, traffic)
    assert (found["tracks_each"], found["missed"], found["false"]) == (1, 0, 0)


def test_a_sensor_in_the_wrong_place_is_named():
    traffic = Traffic(4, 100)
    one, other = reports(traffic, [1.0] * 4), reports(traffic, [1.0] * 4, seed=1)
    result = run(together(one | {"sensor": 1}, other | {"sensor": 2, "x_m": other["x_m"] + 9e3}), fuse=True)
    assert mentions(result, "lie far from where other sensors") and len(set(result.firm["track"])) == 4


def test_two_aircraft_with_one_address_keep_a_track_each():
    block, targets, _ = small_scene()
    result = run(block | {"address": np.where(targets < 0, -1, np.maximum(targets, 1))}, fuse=True)
    late = taken(result.firm, result.firm["time_s"] > 60)
    assert len(set(late["track"])) == 8 and np.median(late["sensors"]) == 2


def test_an_address_is_not_carried_off_by_a_radar_track_beside_it():
    traffic = Traffic(6, 160, half_side_m=3e3, speed_m_s=8.0)
    named = reports(traffic, [1.0], std_m=3.0) | {"sensor": 9}
    true = copy.deepcopy(traffic)
    # What the radar sees goes along with the address at first, and then parts from it ever faster.
    traffic.paths[0, 120:] += 0.01j * np.arange(traffic.paths.shape[1] - 120) ** 2
    block, _ = seen_by(
        [Radar(0, 0, 1.0, range_std_m=1, azimuth_std_deg=0.02, reach_m=6e3, clutter=1)], traffic
    )
    rows = run(together(block, named), fuse=True).firm
    rows = taken(rows, rows["address"] == 100)
    assert len(set(rows["track"])) == 1 and rows["sensors"].max() == 2
    assert abs(rows["x_m"] + 1j * rows["y_m"] - true.at(0, rows["time_s"])).max() < 100


def test_midnight_and_a_clock_that_jumps_back():
    block, _, _ = small_scene()
    result = run(block | {"time_s": (block["time_s"] - 60) % 86_400}, fuse=True)
    assert len(set(result.firm["track"])) == 8 and result.rows["time_s"].max() > 86_450
    twice = run(block, block, fuse=True)
    assert (
        mentions(twice, "jumped back")
        and len(set(twice.firm["track"])) == 16
        and twice.rows["last"].sum() == 8
    )


def test_without_fuse_a_radar_is_followed_whatever_else_is_in_its_feed():
    block, _, traffic = small_scene(Radar(0, 0, 4.0))
    radar = {name: block[name] for name in ("time_s", "range_m", "azimuth_deg")} | {
        "sensor": 7,
        "asterix_category": 48,
    }
    ads_b = geographic(reports(traffic, [2.0] * 8)) | {"sensor": 7, "asterix_category": 21}
    ads_b["time_s"] = ads_b["time_s"] - 3
    alone, mixed = run(radar), run(together(radar, ads_b))
    for name in "time_s", "track", "x_m":
        np.testing.assert_array_equal(mixed.rows[name], alone.rows[name])
    assert mentions(mixed, "other radars", f": {len(ads_b['time_s'])}.")


def test_other_columns_beside_one_radars_plots_change_nothing():
    block, _, _ = small_scene(Radar(0, 0, 4.0), duration_s=40)
    block["range_m"][0] = np.nan
    remarks = {name: np.full(len(block["time_s"]), "n/a 1") for name in ("lat", "icao", "category", "feed")}
    np.testing.assert_array_equal(
        service.run("radar", block | remarks)["x_m"], service.run("radar", block)["x_m"]
    )


@pytest.mark.parametrize("scene", ["fused", "own rates"])
def test_cuts_and_restarts_change_nothing(scene):
    block, _, traffic = small_scene(duration_s=80)
    block["time_s"][200] += 500
    block = together(block, reports(traffic, [1.0, 3.0]) | {"sensor": 9})
    settings = {"fuse": True}
    if scene == "own rates":
        block, settings = reports(Traffic(3, 200, speed_m_s=8.0), [2.0, 10.0, 30.0]), {}
    whole, radar, outputs = run(block, **settings), estimator("radar", **settings), []
    cuts = np.sort(np.random.default_rng(0).integers(0, len(block["time_s"]), 40)).tolist()
    for k, (start, stop) in enumerate(itertools.pairwise([0, *cuts, None])):
        outputs += radar.feed(taken(block, slice(start, stop)))
        radar = copy.deepcopy(radar) if k % 4 == 0 else radar
    parts = Result(outputs + radar.finish())
    for name, values in whole.rows.items():
        np.testing.assert_array_equal(parts.rows[name], values, err_msg=name)


def test_a_silence_releases_what_is_held():
    block, _, _ = small_scene()
    radar = estimator("radar", fuse=True)
    radar.feed(block)
    assert radar.held
    outputs = radar.feed({"silent_s": 10.0})
    assert not radar.held and Result(outputs).rows["time_s"].max() > block["time_s"].max() - 3


def test_the_contract_holds_with_fuse():
    check_kind("radar", fuse=True)


def test_state_stops_growing():
    block, radar, sizes = reports(Traffic(20, 600), [4.0] * 20), estimator("radar", fuse=True), []
    block["address"] += 100 * (block["time_s"] // 30).astype(int)
    for part in np.array_split(np.arange(len(block["time_s"])), 4):
        radar.feed(taken(block, part))
        sizes.append(sum(array.nbytes for array in radar.state().values()))
    assert sizes[-1] < 1.02 * sizes[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"fuse": True, "sites": "7=41.3"}, "is no site"),
        ({"fuse": True, "sites": "7=141.3,2"}, "no place on Earth"),
        ({"sites": "7=41.3,2"}, "for fuse=true"),
        ({"fuse": True, "sensor": 7}, "not both"),
    ],
)
def test_wrong_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        estimator("radar", **settings)


def test_ranges_alone_cannot_be_fused():
    with pytest.raises(InputError, match="azimuth_deg"):
        estimator("radar", fuse=True).feed({"time_s": 0, "range_m": [1.0]})


def test_the_harbours(data):
    found = []
    for number in 2, 5, 13, 17:
        plots, truth = (
            scenes.table(data / "radar" / f"harbour_{number}_{part}.csv") for part in ("plots", "truth")
        )
        results = run(plots, fuse=True), run(taken(plots, plots["sensor"] == 2))
        found.append([scenes.harbour(each, plots, truth, 50 if number < 10 else 20) for each in results])
    (covered, extra, error_m), (_, _, alone_m) = np.mean(found, axis=0)
    assert covered >= 0.88 and extra <= 0.2 and error_m <= alone_m


def test_ais(data, tmp_path):
    (path := tmp_path / "ais.csv").write_text(
        "".join((data / "radar" / "ais.csv").read_text().splitlines(True)[:4000])
    )
    vessels, counts = np.unique(
        np.loadtxt(path, int, delimiter=",", skiprows=1, usecols=1), return_counts=True
    )
    rows = service.run("radar", path)
    firm = rows["status"] != "tentative"
    assert np.isin(vessels[counts >= 5], rows["address"][firm]).all()
    assert len({*zip(rows["track"], rows["address"], strict=True)}) == len(set(rows["track"]))
