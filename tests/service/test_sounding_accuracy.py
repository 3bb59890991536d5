"""RASS and sodar with default settings, on the reference scene and on real recordings."""

import numpy as np
import pytest

from tests import sounding_scenes as scenes
from tests.sounding_scenes import HEIGHT, fields_of, run, score, stacked

LAPSE = [(15 - 0.0065 * HEIGHT + 0.6 * np.sin(HEIGHT / 90), 15.0)]


@pytest.fixture(scope="module")
def ascents(data):
    return scenes.radiosondes(data)


def test_three_soundings_do_the_work_of_twenty_and_wild_gates_hardly_matter(ascents):
    errors, covered = score(ascents, 3, 16)
    assert errors[0] <= 0.55
    assert errors[0] < scenes.smoothed_mean_error(ascents, 1)
    assert errors[2] < scenes.smoothed_mean_error(ascents, 3)
    assert errors[2] <= 1.15 * scenes.plain_mean_error(20)
    assert (covered >= 0.90).all()
    assert covered[2] <= 0.985  # The first two allow for a shared error that this scene lacks.
    assert (score(ascents, 3, 16, wild=0.05)[0] <= 1.25 * errors).all()


def test_a_strong_inversion_survives_one_sounding_but_not_one_polynomial():
    truths = [scenes.inversion(base) for base in (100, 400, 600)]
    assert score(truths, 1, 12)[0][0] <= 0.8
    assert score(truths, 1, 2, roughness_k=0, degree=2, correlation=0, outlier_sigma=0)[0][0] > 1.5


@pytest.mark.parametrize("errors", [{}, {"correlation": 0.9}, {"correlation": 0.9, "missing": 0.2}])
def test_the_intervals_cover_the_truth(ascents, errors):
    _, covered = score(ascents, 8, 10, **errors)
    assert 0.90 <= covered[:2].mean() <= 0.995
    assert 0.90 <= covered[2:].mean() <= 0.98


def test_an_error_that_all_gates_share_is_learnt_and_averaged():
    errors, covered = score(LAPSE, 20, 12, shared=0.7)
    assert errors[10:].mean() < 0.35
    assert covered[:3].mean() >= 0.88
    assert 0.88 <= covered[10:].mean() <= 0.99
    assert score(LAPSE, 20, 4, shared=0.7, shared_error_k=0)[1][10:].mean() < 0.7


@pytest.mark.parametrize(("correlation", "most_k"), [(0.0, 0.3), (0.9, 0.7)])
def test_a_step_is_followed_within_five_soundings(correlation, most_k):
    errors, _ = score(LAPSE, 20, 6, correlation, change=lambda k: 3.0 * (k >= 15))
    assert errors[19] < most_k


def test_a_new_layer_is_not_kept_out_as_outliers():
    errors, _ = score(LAPSE, 20, 5, change=lambda k: 6.0 * (k >= 15) * np.clip((HEIGHT - 300) / 60, 0, 1))
    assert errors[19] < 0.5


@pytest.mark.parametrize("degree", range(4))
def test_every_degree_beats_the_readings(degree):
    assert score(LAPSE, 2, 4, degree=degree)[0][0] < 0.5 * scenes.plain_mean_error(1)


@pytest.mark.parametrize("beams", [3, 5])
def test_changing_sodar_winds_beat_the_readings_and_are_mostly_covered(beams):
    blocks, truths = zip(*scenes.simulated("sodar", 60, beams=beams), strict=True)
    outputs = run("sodar", blocks)
    for name in "uvw":
        truth = np.array([each[f"{name}_m_s"][:24] for each in truths])
        miss, raw_miss = stacked(outputs, f"{name}_m_s") - truth, stacked(outputs, f"raw_{name}_m_s") - truth
        assert np.abs(miss).mean() < 0.4 * np.abs(raw_miss).mean()
        assert np.mean(np.abs(miss) < 1.96 * stacked(outputs, f"{name}_std_m_s")) > 0.8


def test_hidden_metek_readings_are_predicted_better_than_by_interpolation(data):
    between, expected, _ = scenes.hidden_misses(
        scenes.blocks_of("rass", data / "sounding/metek_rass.sdr"), 10
    )
    assert np.mean(expected**2) < np.mean(between**2)
    assert np.mean(np.abs(expected)) < np.mean(np.abs(between))


def test_the_wildest_metek_reading_is_flagged_and_has_no_effect(data):
    outputs = run("rass", scenes.blocks_of("rass", data / "sounding/metek_rass.sdr"))
    raw, value, outlier = (stacked(outputs, name) for name in ("raw_c", "virtual_temperature_c", "outlier"))
    assert raw.shape == (144, 14)
    assert outlier.flat[raw.argmax()]
    assert outlier.mean() < 0.03
    assert value.max() < np.percentile(raw, 99.9)


def test_unsmoothed_winds_match_the_vendors_whatever_the_ground_sensor_says(data):
    path = data / "sounding/metek_sodar.sdr"
    blocks = scenes.blocks_of("sodar", path)
    outputs = run("sodar", blocks, smoothing="none")
    speed, turn = scenes.vendor_misses(path, outputs)
    assert np.isnan(speed).mean() < 0.02
    assert np.nanmedian(speed) <= 0.1
    assert np.nanmedian(turn) <= 1.0
    assert "ground sensor" in fields_of(outputs, "notices")[0]["text"]

    broken, mended = run("sodar", blocks), run("sodar", [{**b, "ground_temperature_c": 20.0} for b in blocks])
    assert np.array_equal(stacked(broken, "u_m_s"), stacked(mended, "u_m_s"))
    assert np.median(scenes.vendor_misses(path, broken)[0][:, :8]) < 0.2


def test_the_noaa_profile_keeps_to_its_readings_with_and_without_the_wind(data):
    blocks = scenes.blocks_of("rass", data / "sounding/noaa_rass.txt")
    for correcting in (False, True):
        (result,) = fields_of(run("rass", blocks, wind_correction=correcting))
        assert len(result["height_m"]) == 25
        assert np.nanmax(result["raw_c"]) < 35
        limit = 3 * result["raw_std_k"] if correcting else 1.0
        assert not (np.abs(result["virtual_temperature_c"] - result["raw_c"]) > limit).any()
