import allantools
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from samplewise.kernels.gyro import _limits, _model
from samplewise.kernels.gyro._allan import Allan
from samplewise.kernels.gyro._curve import Curve, curve
from samplewise.kernels.gyro._phases import SQUARES, TERMS
from samplewise.service.kinds import _state
from tests.gyro_scenes import analyse, nist_vector


def plain_terms(rates, factor, stride=1):
    """Differences of neighbouring means, NaN where a sample is missing."""
    means = np.lib.stride_tricks.sliding_window_view(rates, factor).mean(axis=1)
    return (means[factor:] - means[:-factor])[::stride]


def test_the_nist_values_to_seven_digits():
    axis = analyse(nist_vector(), rate_hz=1)
    found = [f"{axis['adev_deg_h'][axis['tau_s'].index(tau)]:.6e}" for tau in (1, 10, 100)]
    assert found == ["2.922319e-01", "9.159953e-02", "3.241343e-02"]


@given(st.integers(0, 2**32 - 1), st.integers(20, 60_000), st.sampled_from([0, 1, 40]), st.booleans())
def test_every_level_equals_plain_numpy(seed, count, holes, eights):
    random = np.random.default_rng(seed)
    rates = random.normal(size=(2, count))
    rates[0, random.integers(count, size=holes)] = np.nan
    allan = Allan(2, np.array([1, 3, 8, 12, 32, 100, 256]), reach=8, eights=eights)
    for block in np.array_split(rates, 7, axis=1):
        allan.add(block.copy())
    sums = allan.sums()
    for channel in range(2):
        for k, (factor, stride) in enumerate(zip(sums.factors, sums.strides, strict=True)):
            terms = plain_terms(rates[channel], factor, stride) if 2 * factor <= count else np.zeros(0)
            assert sums.table[channel, TERMS, k] == np.isfinite(terms).sum()
            assert sums.table[channel, SQUARES, k] == pytest.approx(np.nansum(terms**2), rel=1e-9)


def test_no_term_spans_an_interruption():
    first, second = np.random.default_rng(0).normal(size=(2, 500)) + np.array([[0], [1000]])
    allan = Allan(1, np.array([1, 4, 32]), reach=8)
    allan.add(first[None].copy())
    allan.interrupt()
    allan.add(second[None].copy())
    points = curve(allan.sums(), 0)
    for factor, stride, variance in zip((1, 4, 32), (1, 1, 4), points.variance, strict=True):
        terms = np.concatenate([plain_terms(part, factor, stride) for part in (first, second)])
        assert variance == pytest.approx(np.mean(terms**2) / 2)


def test_memory_grows_with_the_logarithm_of_the_run():
    allan, block, sizes = (
        Allan(1, _model.OCTAVES, 1024),
        np.random.default_rng(0).normal(size=(1, 1 << 16)),
        [],
    )
    for blocks in (4, 12, 48, 192):  # each step makes the run four times as long
        for _ in range(blocks):
            allan.add(block)
        sizes.append(sum(array.nbytes for array in _state.encode(_state.collect(allan)).values()))
    assert max(np.diff(sizes)) < 200_000
    assert sizes[-1] < 700_000


def test_a_large_constant_rate_costs_no_precision():
    noise = np.random.default_rng(1).integers(-1000, 1000, 100_000) / 1024
    plain, offset = analyse(noise, report_interval_s=1e6), analyse(noise + 2.0**36, report_interval_s=1e6)
    assert offset["adev_deg_h"] == plain["adev_deg_h"]


@pytest.mark.parametrize("rate_hz", [40, 125, 200, 1000])
def test_familiar_averaging_times_are_on_the_grid(rate_hz):
    rates = np.random.default_rng(2).normal(size=40 * rate_hz)
    axis = analyse(rates, rate_hz, report_interval_s=1e6)
    _, expected, *_ = allantools.oadev(rates, rate=rate_hz, data_type="freq", taus=[1, 2, 5, 10])
    found = [axis["adev_deg_h"][axis["tau_s"].index(tau)] for tau in (1, 2, 5, 10)]
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("power", "alpha"), [(_model.Q, 2), (_model.N, 0), (_model.B, -1), (_model.K, -2)])
def test_degrees_of_freedom_agree_with_greenhall(power, alpha):
    factors, count = np.array([16, 50, 256, 1000]), 10_000
    expected = [allantools.edf_greenhall(alpha, 2, m, count + 1, overlapping=True) for m in factors]
    points = Curve(factors, np.ones(4), count + 1.0 - 2 * factors, np.zeros(4))
    found = _limits.outline(points, np.eye(_model.VALUES)[[power, power]], misfit=False)[4]
    assert found == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize("level", [0.01, 0.1585, 0.8415])
def test_the_quantiles_are_those_of_chi_squared(level):
    for dof in np.geomspace(0.5, 1e6, 60):
        found = _limits.quantile(dof, 0.0, level, scipy.stats.norm.ppf(level))
        assert found == pytest.approx(scipy.stats.chi2.ppf(level, dof) / dof, rel=1e-8 if dof < 200 else 2e-4)
