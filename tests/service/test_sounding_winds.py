"""Winds: an instrument's own, any beams in any cycle, and error bars with turbulence."""

import itertools

import numpy as np
import pytest

from samplewise.service import _kinds, estimator
from samplewise.service import run as run_file
from tests import wind_scenes as scenes
from tests.sounding_scenes import fields_of, run, stacked
from tests.wind_scenes import toward

HEIGHT = np.arange(50.0, 260, 30)
WIND = 4.0, -3.0, 0.2
POINTING = {"E": (90, 20), "N": (0, 20), "V": (0, 0), "W": (270, 20), "S": (180, 20)}


def notices(outputs):
    return " ".join(fields["text"] for fields in fields_of(outputs, "notices"))


def dwells(names, waits_s):
    """A block for each beam in turn, known only by its angles."""
    blocks = []
    for name, time in zip(names, itertools.accumulate(itertools.cycle(waits_s)), strict=False):
        azimuth, zenith = POINTING[name]
        radial = toward(*WIND, azimuth, zenith)
        blocks.append(
            {
                "time_s": time,
                "height_m": HEIGHT,
                "radial_m_s": radial,
                "azimuth_deg": azimuth,
                "zenith_deg": zenith,
            }
        )
    return blocks


@pytest.mark.parametrize("own_winds", [False, True])
def test_the_intervals_cover_the_mean_wind_of_random_scenes(own_winds):
    results = [scenes.judged(seed, soundings=6, own_winds=own_winds) for seed in range(1000, 1030)]
    assert 0.90 <= np.mean([np.mean(np.abs(each["z"]) < 1.96) for each in results]) <= 0.99
    assert np.median([each["miss"].std() / each["raw"].std() for each in results]) < 0.95
    strong = [np.median(each["found"][-1] / each["eddy"]) for each in results if each["eddy"].mean() > 0.3]
    assert np.median(strong) == pytest.approx(1, abs=0.3)


def test_the_halves_of_real_scans_agree_within_their_intervals(data):
    apart, sigmas = scenes.halves(data.parent / "cases/sounding")
    assert np.mean(np.abs(sigmas) < 1.96) >= 0.9
    assert np.median(np.abs(apart / sigmas)) < 2 * apart.std()


@pytest.mark.parametrize("name", ["scintec.mnd", "triton.csv", "aq500.txt"])
def test_hidden_winds_are_predicted_as_well_as_by_interpolation(data, name):
    between, estimate = scenes.hidden_winds(data / "sounding" / name, 2)
    assert estimate.mean() < 1.02 * between.mean()


@pytest.mark.parametrize("form", ["beams", "winds"])
def test_neither_cutting_nor_restoring_changes_a_bit(form):
    blocks, rng = scenes.scene(3, soundings=5, own_winds=form == "winds")[0], np.random.default_rng(0)
    whole = {
        k: np.concatenate([np.broadcast_to(b[k], len(b["height_m"])) for b in blocks]) for k in blocks[0]
    }
    signal = "u_m_s" if form == "winds" else "radial_m_s"
    whole[signal][rng.random(len(whole[signal])) < 0.1] = np.nan
    whole["mode"] = np.searchsorted(np.unique(whole["time_s"]), whole["time_s"]) % 2
    del whole["complete"]
    whole.pop("beam", None)
    sodar, outputs, cuts = (
        estimator("sodar"),
        [],
        [0, *sorted(rng.integers(0, len(whole[signal]), 12)), 10**6],
    )
    for start, stop in itertools.pairwise(cuts):
        outputs += sodar.feed({name: column[start:stop] for name, column in whole.items()})
        state, sodar = sodar.state(), estimator("sodar")
        sodar.restore(state)
    np.testing.assert_equal(fields_of(outputs + sodar.finish()), fields_of(run("sodar", [whole])))


def test_both_forms_of_a_wind_agree_and_flags_and_errors_count():
    start, wrong = {"time_s": 0, "height_m": HEIGHT}, np.where(HEIGHT == 140, 5.6, 5.0)
    polar = start | {"speed_m_s": wrong, "direction_deg": 270}

    def middle(block, name="u_m_s"):
        return fields_of(run("sodar", [block], outlier_sigma=0))[0][name][3]

    assert middle(polar) == pytest.approx(middle(start | {"u_m_s": wrong, "v_m_s": 0}))
    assert (middle(polar, "raw_u_m_s"), np.isnan(middle(polar, "w_m_s"))) == (pytest.approx(5.6), True)
    for flag in ({"suspect": HEIGHT == 140}, {"quality_pct": np.where(HEIGHT == 140, 20, 100)}):
        assert (middle(polar | flag), middle(polar | flag, "outlier")) == (pytest.approx(5, abs=0.01), True)
    for doubt in ({"quality_pct": np.where(HEIGHT == 140, 60, 100)}, {"speed_std_m_s": 3 * wrong - 14.9}):
        assert 5 < middle(polar | doubt) < 5.02 < middle(polar)
    assert middle(polar | {"speed_std_m_s": 3}, "u_std_m_s") > 2 * middle(polar, "u_std_m_s")


def test_markers_of_no_value_are_left_out_and_counted():
    speed, direction = [5, 99.99, 5, 9999, 5, np.nan, 0], [270, 270, 999.9, 270, 270, np.nan, np.nan]
    outputs = run(
        "sodar", [{"time_s": 0, "height_m": HEIGHT, "speed_m_s": speed, "direction_deg": direction}]
    )
    np.testing.assert_allclose(
        stacked(outputs, "raw_speed_m_s")[0], [5, np.nan, np.nan, np.nan, 5, np.nan, 0]
    )
    assert "speed_m_s=99.99, direction_deg=270 is no possible wind" in notices(outputs)
    assert "left out as impossible: 3" in notices(outputs)


@pytest.mark.parametrize("waits_s", [(1, 1, 1), (600, 35, 35), (120, 120, 120), (3000, 200, 300)])
def test_the_beam_cycle_is_learnt(waits_s):
    outputs = run("sodar", dwells("ENV" * 4, waits_s))
    assert [len(fields["beams"]) for fields in fields_of(outputs)] == [3] * 4
    assert stacked(outputs, "u_m_s") == pytest.approx(WIND[0], abs=0.01)


def test_a_stream_that_begins_within_a_cycle_finds_its_start():
    last = fields_of(run("sodar", dwells("NV" + "ENV" * 3, (35, 35, 900))))[-3:]
    assert [(len(fields["beams"]), fields["time_s"][0] % 970) for fields in last] == [(3, 0)] * 3


@pytest.mark.parametrize("cycle", ["VEWVNS", "EEENNNVVV"])
def test_a_cycle_that_repeats_beams_gives_winds(cycle):
    for fields in fields_of(run("sodar", dwells(cycle * 3, [10])))[-3:]:
        assert [fields[f"{name}_m_s"][0] for name in "uvw"] == pytest.approx(WIND, abs=0.01)


def test_soundings_with_no_wind_are_counted_and_explained():
    outputs = run("sodar", dwells("EV" * 3, [10]))
    assert np.isnan(stacked(outputs, "u_m_s")).all()
    assert "only of beam 1 and 2" in notices(outputs)
    assert "gave no horizontal wind: 3" in notices(outputs)


@pytest.mark.parametrize("smoothing", ["full", "none"])
def test_many_beams_by_elevation_and_slant_range(smoothing):
    rng, blocks = np.random.default_rng(0), []
    for time, (azimuth, elevation) in enumerate([*((30 * k, 60) for k in range(12)), (0, 90)] * 2):
        azimuth, elevation = azimuth + rng.uniform(-0.1, 0.1), elevation - rng.uniform(0, 0.05)
        radial = toward(HEIGHT * np.sin(np.radians(elevation)) / 50, -3, 0.2, azimuth, 90 - elevation)
        angles = {"azimuth_deg": azimuth, "elevation_deg": elevation}
        blocks.append({"time_s": time, "range_m": HEIGHT, "radial_m_s": -radial, **angles})
    _, result = fields_of(run("sodar", blocks, radial_positive="away", smoothing=smoothing))
    assert result["height_m"][0] == pytest.approx(50 * np.sin(np.pi / 3), abs=0.05)
    below = result["height_m"] < 199
    assert result["u_m_s"][below] == pytest.approx(result["height_m"][below] / 50, abs=0.03)
    assert len(result["height_m"]) <= 14
    assert set(_kinds.load("sodar").listing("beams").rows(result)["beam"]) == set(range(1, 14))


def test_the_sign_of_a_radial_velocity_is_stated(data):
    path = data.parent / "cases/sounding/slant_range_positive_away.csv"
    for settings, direction in (({}, 178), ({"radial_positive": "toward"}, 358)):
        result = run_file("sodar", path, **settings)
        at = np.abs(result["height_m"] - 870).argmin()
        assert (result["height_m"][at], result["direction_deg"][at]) == pytest.approx((870, direction), abs=1)
        assert any("positive away" in notice["text"] for notice in result.notices) == (not settings)


def test_a_sodars_radial_velocity_and_range_keep_their_meaning():
    table = {"time": [0] * 3, "range": [40] * 3, "beam": [1, 2, 3], "radial_velocity": [1, 0, 0]}
    result = run_file("sodar", table)
    assert [*result["height_m"], *result["direction_deg"]] == pytest.approx([40, 90])
    assert any("positive toward" in notice["text"] for notice in result.notices)


@pytest.mark.parametrize(
    ("name", "winds"),
    [("cases/sounding/beams_35s_apart.csv", 196), ("data/sounding/lidar_eight_beams.csv", 114)],
)
def test_real_beams_give_a_wind_at_every_gate(data, name, winds):
    assert np.isfinite(run_file("sodar", data.parent / name)["speed_m_s"]).sum() == winds


def test_a_rass_gate_without_a_vertical_wind_is_kept_with_a_wider_error(data):
    path = data.parent / "cases/sounding/rass_low_gates_lack_w.01t"
    result = run_file("rass", path, wind_correction=True)
    std = result["virtual_temperature_std_k"]
    assert result["virtual_temperature_c"][0] == pytest.approx(23.7, abs=0.3)
    assert 1.3 * std[8] < std[:6].min() < std[:6].max() < 1.5
    assert "for lack of a vertical wind: 6" in result.notices[-1]["text"]


def test_a_wind_far_above_the_last_reading_is_left_blank():
    height = np.arange(200.0, 9000, 200)
    u = np.where(height < 3000, height / 200 + np.sin(height / 300), np.nan)
    outputs = run("sodar", [{"time_s": 0, "height_m": height, "u_m_s": u, "v_m_s": 1}])
    speed = stacked(outputs, "speed_m_s")[0]
    assert (np.isnan(speed[height < 3300]).any(), np.isnan(speed[height > 6000]).all()) == (False, True)
    assert f"too far from any reading: {np.isnan(speed).sum()}" in notices(outputs)


def test_frequent_soundings_average_the_eddies_and_still_follow_a_front():
    rng, blocks = np.random.default_rng(0), []
    for k in range(45):
        u, v = np.array([[5 + 6 * (k >= 40)], [0]]) + 0.6 * rng.normal(size=(2, 1)) + np.zeros(len(HEIGHT))
        blocks.append({"time_s": 10 * k, "height_m": HEIGHT, "u_m_s": u, "v_m_s": v})
    outputs = run("sodar", blocks)
    u, raw = (stacked(outputs, name)[:, 3] for name in ("u_m_s", "raw_u_m_s"))
    assert np.std(u[15:40] - 5) < 0.5 * np.std(raw[15:40] - 5)
    assert u[40:] == pytest.approx(11, abs=1.2)


def test_each_mode_has_a_memory_of_its_own():
    blocks = scenes.scene(5, soundings=4, own_winds=True)[0]
    other = [block | {"u_m_s": -block["u_m_s"], "mode": "high"} for block in blocks]
    mixed = run("sodar", [block for pair in zip(blocks, other, strict=True) for block in pair])
    assert np.array_equal(stacked(mixed, "u_m_s")[::2], stacked(run("sodar", blocks), "u_m_s"))
    assert len(np.unique(stacked(mixed, "mode"))) == 2


def test_columns_that_only_sound_like_inputs_are_not_used():
    table = {"time": [0] * 3, "height": [40] * 3, "beam": [1, 2, 3], "radial": [1, 0, 0]}
    result = run_file("sodar", table | {"quality": [1] * 3, "elevation (m)": [187] * 3, "dir": ["a"] * 3})
    assert result["speed_m_s"] == pytest.approx([3.86], abs=0.01)
    assert run_file("sodar", table | {"quality (%)": [1] * 3})["outlier"].all()
