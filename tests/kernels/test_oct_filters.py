"""Each OCT kernel against something independent."""

import re

import numba
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from samplewise.kernels import _lanes
from samplewise.kernels.oct import _carrier, _kalman, _lessons, _particle, _scans, _smoother
from samplewise.kernels.oct import _state as at
from samplewise.kernels.oct._method import Method
from tests import oct_plain as plain
from tests.oct_support import (
    IN_TURNS,
    bare_kalman,
    bare_particles,
    estimates,
    fringes,
    particle_loop,
    reference,
    rms,
)


@numba.njit
def lane_functions(x, y, out):
    for k in range(0, len(x), 16):
        a, b = _lanes.load(x, k), _lanes.load(y, k)
        _lanes.store(out[0], k, _lanes.cosine(a))
        _lanes.store(out[1], k, _lanes.angle(b, a))
        _lanes.store(out[2], k, _lanes.decay(_lanes.magnitude(a)))


def test_the_polynomials_match_numpy():
    x, y = np.random.default_rng(0).uniform(-8, 8, (2, 16000)).astype(np.float32)
    out = np.empty((3, len(x)), np.float32)
    lane_functions(x, y, out)
    x = x.astype(float)
    assert np.abs(out[0] - np.cos(2 * np.pi * x)).max() < 2e-6
    assert np.abs(out[1] - np.arctan2(y, x) / (2 * np.pi)).max() < 3e-6
    assert np.abs(out[2] / np.exp(-np.abs(x)) - 1).max() < 1e-3


def draws_of(seed, steps, particles):
    """The standard draws of each step, by SplitMix64 in Python's integers."""
    table, mask = _particle.normal_table(particles, seed).astype(float), 2**64 - 1
    period = table.shape[1] - -(-particles // 16) * 16
    for step in range(1, steps + 1):
        z = (seed + step * 0x9E3779B97F4A7C15) & mask
        z = ((z ^ z >> 30) * 0xBF58476D1CE4E5B9) & mask
        z = ((z ^ z >> 27) * 0x94D049BB133111EB) & mask
        z ^= z >> 31
        starts = [(z >> 16 * row) % period // 16 * 16 for row in range(4)]
        yield np.array([(-1) ** (z >> row & 1) * table[row, starts[row] :][:particles] for row in range(4)])


def test_the_draws_are_normal_and_independent():
    draws = np.array(list(draws_of(0, 3000, 160)))
    components = draws.transpose(1, 0, 2).reshape(4, -1)
    for values in components:
        assert stats.kstest(values, "norm").statistic < 0.005
        assert abs(stats.kurtosis(values)) < 0.1
    assert np.abs(np.corrcoef(components) - np.eye(4)).max() < 0.01
    assert abs(np.corrcoef(draws[1:].ravel(), draws[:-1].ravel())[0, 1]) < 0.01


@given(
    rule=st.sampled_from([at.NEAREST, at.THRESHOLD, at.WEIGHTS]),
    particles=st.integers(16, 400),
    share=st.floats(0.1, 0.9),
    sample=st.floats(60, 260),
    seed=st.integers(0, 99),
)
def test_one_particle_step_is_the_method(rule, particles, share, sample, seed):
    kept, start = max(2, int(share * particles)), np.array([128.0, 50.0, 0.21, 0.4])
    found = bare_particles([sample], start, rule=rule, particles=particles, kept=kept, seed=seed)[0]

    draws = next(draws_of(seed, 1, particles))
    std = np.hypot(plain.REFERENCE_SPREAD, plain.REFERENCE_STEPS) * IN_TURNS
    std[3] = min(std[3], _particle.WIDEST_PHASE)
    vectors = (start * IN_TURNS)[:, None] + std[:, None] * draws
    vectors[3] += vectors[2]
    miss = np.abs(vectors[0] + vectors[1] * np.cos(2 * np.pi * vectors[3]) - sample)
    likelihood = np.exp(-0.5 * (miss / 10) ** 2)
    weights = miss <= np.sort(miss)[kept - 1]
    if rule == at.WEIGHTS:
        weights = likelihood + _particle.OUTLIER
    elif rule == at.THRESHOLD and (likelihood > 0.5).sum() >= _particle.FEWEST:
        weights = likelihood > 0.5
    mean = np.average(vectors, axis=1, weights=weights)
    variance = np.average((vectors - mean[:, None]) ** 2, axis=1, weights=weights)
    mean[3] -= np.rint(mean[3])
    assert (np.abs(found[:4] - mean) < 2e-3 * std).all()
    assert (np.abs(found[4:] - variance) < 2e-3 * std**2).all()


def test_the_particle_kernel_is_as_accurate_as_numpy():
    errors = []
    for seed in range(6):
        samples, truth = reference(seed)
        runs = bare_particles(samples, seed=seed), plain.nearest_rule(samples, seed=seed)
        errors.append([rms(means[:, 1] - truth["amplitude"]) for means in runs])
    ours, theirs = np.mean(errors, axis=0)
    assert ours == pytest.approx(theirs, rel=0.08)


def test_the_particle_kernel_has_vector_instructions():
    bare_particles([1.0])
    code = particle_loop.inspect_asm(particle_loop.signatures[0])
    assert len(re.findall(r"(mul|add|madd\d+)ps\b|fml[as].*\.4s", code)) > 40


@pytest.mark.parametrize(("carrier", "step"), [(0.21, 0.1), (0.04, 0.05), (0.45, 0.2)])
def test_the_kalman_filter_and_its_smoother_match_filterpy(carrier, step):
    signal, _ = fringes(640, carrier, 5 + 4 * np.sin(np.arange(640) / 50), background=2, noise=1)
    signal[[70, 71, 72, 100]] = np.nan
    memo = bare_kalman(signal, carrier, step, 0.05)

    c, s = np.cos(2 * np.pi * carrier), np.sin(2 * np.pi * carrier)
    peer = KalmanFilter(5, 1)
    peer.F[1:, 1:] = np.kron([[1, 1], [0, 1]], [[c, -s], [s, c]])
    peer.H[0, :2] = 1
    peer.Q = np.diag([0.05**2, *[2 * (_kalman.JITTER * step) ** 2] * 2, *[2 * step**4] * 2])
    peer.P = np.diag([100, 100, 100, 4 * step**3, 4 * step**3])
    means, covariances, _, _ = peer.batch_filter([None if np.isnan(y) else y for y in signal])
    np.testing.assert_allclose(memo[:, [at.M_I, at.M_Q]], means[:, 1:3, 0], atol=5e-3)
    np.testing.assert_allclose(memo[:, at.M_COVARIANCE + 5], covariances[:, 1, 1], rtol=1e-2)

    results = at.Results(*map(np.zeros_like, at.Results.blank(640)))
    _smoother.smooth((at.KALMAN, 4096), at.Memo(memo, np.ones(640)), results, 0, 640)
    smoothed = peer.rts_smoother(means, covariances)[0][:, :, 0]
    found = results._asdict()
    phasor = found["amplitude"] * np.exp(1j * found["phase_rad"])
    np.testing.assert_allclose(phasor, smoothed[:, 1] + 1j * smoothed[:, 2], atol=2e-2)
    np.testing.assert_allclose(found["background"], smoothed[:, 0] - means[:, 0, 0], atol=2e-2)


@pytest.mark.parametrize(("carrier", "step"), [(0.21, 0.1), (0.04, 0.05), (0.42, 0.2)])
def test_the_smoother_of_scans_matches_filterpy(carrier, step):
    amplitude = 5 + 4 * np.sin(np.arange(17 * 803) / 50)
    scans = fringes(len(amplitude), carrier, amplitude, background=2, noise=1)[0].reshape(17, -1)
    tuning = _lessons.Tuning(carrier, moments=(1.0,) * 8, amplitude_step=step, background_step=0.05)
    tuning, found = tuning._replace(near=9.0, broad=9.0, freedom=1.0), _scans._blank(*scans.shape, None)
    scans.flags.writeable = False
    _scans._in_lanes(Method(at.KALMAN), tuning, scans, found, np.inf)

    c, s = np.cos(2 * np.pi * carrier), np.sin(2 * np.pi * carrier)
    for row in 0, 9, 16:
        peer = KalmanFilter(5, 1)
        peer.F[1:, 1:] = np.kron([[1, 1], [0, 1]], [[c, -s], [s, c]])
        peer.H[0, :2] = 1
        peer.Q, peer.P = np.diag([0.05**2, 0, 0, 2 * step**4, 2 * step**4]), 100 * np.eye(5)
        smoothed = peer.rts_smoother(*peer.batch_filter(scans[row])[:2])[0][200:, :, 0]
        ours = found.results.part(803 * row + 200, 803 * row + 803)
        phasor = ours.amplitude * np.exp(1j * ours.phase_rad)
        np.testing.assert_allclose(phasor, smoothed[:, 1] + 1j * smoothed[:, 2], atol=2e-2)
        np.testing.assert_allclose(ours.background, smoothed[:, 0], atol=2e-2)


@pytest.mark.parametrize("selection", ["nearest", "threshold", "weights"])
@pytest.mark.parametrize("particles", [37, 160])
def test_particles_in_stretches_are_as_accurate_as_along_the_signal(selection, particles):
    samples, truth = zip(*map(reference, range(8)), strict=True)
    settings = {"selection": selection, "particles": particles, "lag": 64}
    stretches = estimates(np.array(samples), **settings)["amplitude"]
    along = np.concatenate([estimates(each, **settings)["amplitude"] for each in samples])
    amplitude = np.concatenate([each["amplitude"] for each in truth])
    assert rms(stretches - amplitude) < 1.1 * rms(along - amplitude)
    assert rms(stretches - estimates(np.array(samples), seed=1, **settings)["amplitude"]) > 0.05


def test_the_spectrum_matches_numpy():
    scratch = _lanes.aligned(_carrier.SCRATCH_SIZE)
    scratch[: _carrier.POINTS] = values = np.random.default_rng(0).normal(size=_carrier.POINTS)
    numba.njit(lambda scratch: _carrier.transform(scratch))(scratch)
    spectrum = scratch[_carrier.SPECTRUM :][: _carrier.BINS + 1]
    np.testing.assert_allclose(spectrum, np.abs(np.fft.rfft(values)), atol=1e-4)
