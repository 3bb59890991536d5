"""The kernels of turbulence, averaging and gaps, each against plain linear algebra."""

import numpy as np
import pytest

from samplewise.kernels.sounding import _averaging, _gaps, _turbulence, _wind


def test_the_beams_sample_of_turbulence_is_the_residual_variance_of_least_squares():
    beams = _wind.pointing(np.arange(7) * 50.0, np.full(7, 25.0))
    now = np.array([np.random.default_rng(0).normal(size=(7, 4)), np.zeros((7, 4))])
    evidence, level = np.zeros((2, 4)), np.ones(4)
    _turbulence.between_beams(evidence, beams, now, _wind.solve(beams, now[0], now[1] + 1), level, 0.0, 1.0)
    assert evidence == pytest.approx(np.array([np.linalg.lstsq(beams, now[0])[1], [7 - 3] * 4]))


def test_the_soundings_sample_is_unbiased_and_blind_to_a_trend():
    rng, gates = np.random.default_rng(0), 20_000
    series = np.array(
        [[3.0 * t + 0.5 * rng.normal(size=(1, gates)), np.zeros((1, gates))] for t in (0, 1, 4)]
    )
    evidence = np.zeros((2, gates))
    _turbulence.between_soundings(evidence, series[2], series[:2], 0.25, np.ones(gates), 0.0, 1.0)
    assert evidence[0].sum() / evidence[1].sum() == pytest.approx(0.25, rel=0.03)


@pytest.mark.parametrize("lasting", [0.0, 0.7])
def test_the_share_of_turbulence_left_is_that_of_the_means_weights(lasting):
    count = 8
    # Gate g reads a little only in sounding g, so its mean is that sounding's weight.
    planes = np.full((_averaging.PLANES, 1, count), np.nan)
    for reading in 1e-3 * np.eye(count):
        now = np.array([[reading], [np.zeros(count)]])
        _averaging.average(planes, np.eye(3)[:1], now, np.ones(count), lasting, 10.0)
    weights = 1e3 * planes[_averaging.MEAN, 0]
    correlation = lasting ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    assert weights.sum() == pytest.approx(1)
    assert planes[_averaging.LEFT, 0] == pytest.approx(weights @ correlation @ weights)


def test_a_gap_is_filled_by_the_curve_in_smooth_readings_and_by_the_filter_in_noisy_ones():
    rng, height = np.random.default_rng(0), np.arange(30.0)
    truth = 3 * np.sin(height / 2)
    for noise, expected in ((0.0, truth + rng.normal(size=30)), (1.0, truth)):
        gaps, misses = _gaps.Gaps(1.0), []
        for _ in range(20):
            reading = np.where(height == 9, np.nan, truth + noise * rng.normal(size=30))
            filled = gaps.fill(height, reading, expected, np.zeros(30))
            misses.append([filled[9], (reading[8] + reading[10]) / 2] - truth[9])
        ours, line = np.abs(misses[5:]).mean(axis=0)
        assert (ours < 0.5 * line, np.isfinite(filled).sum()) == (True, 1)
