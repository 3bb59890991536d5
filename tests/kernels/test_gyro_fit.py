import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from samplewise.kernels.gyro import _fit, _model
from samplewise.kernels.gyro._curve import Curve
from samplewise.kernels.gyro._likelihood import minimise
from samplewise.service._kinds.gyro.settings import GyroScene
from samplewise.service._kinds.gyro.simulator import Gyroscope
from tests.gyro_scenes import FIELDS, LASER, MEMS, B, K, N, Q, R, analyse, joined, rates, run, score

ONCE = {"report_interval_s": 1e8}
WHITE = {Q: 0.0, N: 0.3}


@given(st.integers(0, 2**32 - 1))
def test_the_fit_is_the_non_negative_least_squares_fit_under_its_own_weights(seed):
    random = np.random.default_rng(seed)
    design, dof = _model.design(_model.OCTAVES[:14]), 1e5 / _model.OCTAVES[:14]
    truth = 10 ** random.normal([0, 0, -2, -5, -9]) * (random.random(5) < [0.5, 1, 0.5, 0.5, 0.5])
    variance = design @ truth * random.chisquare(dof) / dof
    points = _fit.table(Curve(_model.OCTAVES[:14], variance, dof, 0 * dof))
    points["dof"], values, bounds = dof, np.zeros(9), np.zeros((2, 9))
    bounds[1, :5] = np.inf
    minimise(points, values, bounds)
    powers = values[:5]
    weights = np.sqrt(dof / 2) / (design @ powers)
    weighted = design * weights[:, None]
    expected = scipy.optimize.nnls(weighted / weighted.max(0), variance * weights)[0] / weighted.max(0)
    assert powers.min() >= 0
    assert np.linalg.norm(weighted @ (powers - expected)) < 0.05


@pytest.mark.parametrize("pulses", [False, True])
def test_the_reference_scene(pulses):
    axes = [analyse(rates(360_000, seed=seed, pulses=pulses)) for seed in range(5)]
    for field, tolerance, published_spread in ((Q, 0.01, 0.005), (N, 0.1, 0.0002)):
        for readings in (axes, [axis["split"] for axis in axes], [axis["unsplit"] for axis in axes]):
            values = [reading[field] for reading in readings]
            assert values == pytest.approx([LASER[field]] * 5, rel=tolerance)
            assert np.std(values, ddof=1) < published_spread
    assert all(axis["model_fits"] and axis["headline"][N] == "split" for axis in axes)
    assert all(axis[N] == axis["split"][N] for axis in axes)


@pytest.mark.parametrize(
    ("truth", "settings"), [(MEMS, {}), (LASER, {"depth": 6}), ({**WHITE, "bandwidth_hz": 1.5}, {})]
)
def test_intervals_cover_the_truth_and_absent_terms_are_not_claimed(truth, settings):
    runs = (rates(36_000, seed=seed, rate_hz=10, **truth) for seed in range(100))
    axes = [analyse(signal, 10, **ONCE, **settings) for signal in runs]
    for field, (covered, claimed) in score(axes, truth).items():
        assert covered >= 85, field
        assert truth.get(field) or claimed <= 10, field
    assert sum(axis["model_fits"] for axis in axes) >= 95


def test_all_five_terms_come_back_in_their_units():
    truth = {Q: 20.0, N: 0.3, B: 3.0, K: 4.0, R: 3.0}
    axis = analyse(rates(1_000_000, rate_hz=2, **truth), 2, **ONCE)
    assert [axis[field] for field in FIELDS] == pytest.approx([truth[field] for field in FIELDS], rel=0.15)


def test_the_simulator_follows_the_standards_formula():
    """So that a wrong unit cannot cancel between the simulator and the fit."""
    tau_h = 100 / 3600
    for field, value, expected in (
        (Q, 2.0, 3**0.5 * 2.0 / 3600 / tau_h),
        (N, 0.3, 0.3 / tau_h**0.5),
        (B, 5.0, 0.664 * 5.0),
        (K, 9.0, 9.0 * (tau_h / 3) ** 0.5),
        (R, 7.0, 7.0 * tau_h / 2**0.5),
    ):
        means = rates(200_000, rate_hz=1, **{Q: 0, N: 0, field: value}).reshape(-1, 100).mean(axis=1)
        assert np.sqrt(np.mean(np.diff(means) ** 2) / 2) == pytest.approx(expected, rel=0.06), field


@pytest.mark.parametrize(("rate_hz", "bandwidth_hz"), [(200, 80), (200, 20), (1000, 10)])
def test_a_sensors_low_pass_filter_does_not_bias_the_random_walk(rate_hz, bandwidth_hz):
    axis = analyse(rates(600 * rate_hz, rate_hz=rate_hz, bandwidth_hz=bandwidth_hz, **WHITE), rate_hz, **ONCE)
    assert axis[N] == pytest.approx(0.3, rel=0.04)
    assert axis[Q] is None
    assert axis["model_fits"]
    assert "low-pass" in axis["message"]


@pytest.mark.parametrize(
    ("disturbance", "words"),
    [
        (lambda t: 600 * np.sin(2 * np.pi * (3 + t / 400) * t), "vibration"),
        (lambda t: 30 * np.sin(2 * np.pi * t / 200), "does not fit"),
        (lambda t: 4000 * np.sin(90 * t) * (abs(t - 400) < 0.2), "bump or motion near 399.8"),
    ],
)
def test_a_disturbance_is_named_and_not_taken_for_a_term(disturbance, words):
    signal = rates(200_000, **WHITE) + disturbance(np.arange(200_000) / 100)
    axis = analyse(signal, screen=False, **ONCE)
    assert axis["model_fits"] is False
    assert words in axis["message"]
    assert axis[N] == pytest.approx(0.3, rel=0.1)
    assert [axis[field] for field in (B, K, R)] == [None] * 3


def test_a_step_in_the_bias_is_not_passed_off_as_rate_random_walk():
    axis = analyse(rates(100_000, **WHITE) + 250 * (np.arange(100_000) > 60_000), screen=False, **ONCE)
    assert axis["model_fits"] is False
    assert "bump or motion near 60" in axis["message"] or "near 599" in axis["message"]


def test_a_constant_signal_has_no_terms():
    axis = analyse(np.full(3000, 7.0))
    assert axis["model_fits"] is None
    assert "constant" in axis["message"]
    assert axis["bias_deg_h"] == 7.0


@pytest.mark.parametrize("truth", [LASER, MEMS, {**WHITE, K: 300.0}, {**WHITE, R: 500.0}])
def test_the_running_bias_beats_plain_means_and_knows_its_error(truth):
    signal, bias = (row[0] for row in Gyroscope(GyroScene(axes=1, rate_hz=10, **truth)).draw(200_000))
    outputs = run({"samples": signal}, unit="deg/h", rate_hz=10)
    late, total = np.arange(100_000, 200_000), np.cumsum(signal)
    error = np.sqrt(np.mean((joined(outputs, "bias_deg_h")[late, 0] - bias[late]) ** 2))
    means = [(total[late] - total[late - width]) / width for width in 10 ** np.arange(6)]
    assert error < 1.15 * min(np.sqrt(np.mean((mean - bias[late]) ** 2)) for mean in means)
    assert error < 2.5 * outputs[-1].fields["axes"][0]["bias_std_deg_h"] < 20 * error
