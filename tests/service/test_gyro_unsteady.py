"""Logs that are not perfectly still: Gauss-Markov biases, lines, disturbances, motion and temperature."""

import numpy as np
import pytest
import scipy.signal

from samplewise import service
from samplewise.kernels.gyro import _lines, _model
from samplewise.kernels.gyro._spectrum import Spectrum
from samplewise.protocols import InputError
from samplewise.service._kinds.gyro.kind import GYRO
from samplewise.service._kinds.gyro.settings import GyroScene
from samplewise.service._kinds.gyro.simulator import Gyroscope
from tests.gyro_scenes import LASER, B, K, N, Q, R, analyse, build, joined, judged, rates, run
from tests.service.test_gyro_estimator import digest, in_pieces

WHITE = {Q: 0.0, N: 0.3}
ONCE = {"unit": "deg/h", "rate_hz": 100, "report_interval_s": 1e8}
TIME = np.arange(60_000) / 100


def report(block, **settings):
    return run(block if isinstance(block, dict) else {"samples": block}, **ONCE | settings)[-1].fields


def turn(start_s, stop_s, size=3e5):
    return size * np.sin(np.pi * np.clip((TIME - start_s) / (stop_s - start_s), 0, 1)) ** 2 * np.cos(3 * TIME)


def spans(fields):
    return [(each["start_s"], each["stop_s"]) for each in fields["disturbances"]]


def test_gyros_drawn_at_random():
    runs = [judged(seed) for seed in range(5000, 5060)]
    for term in runs[0][0]:
        there, reported, covered = np.array([found[term] for found, _ in runs]).T
        assert np.sum(reported & ~there) <= 3, term
        assert np.sum(there & reported & ~covered) <= 5, term
        assert term in "BKR" or np.sum(there & reported) >= 0.75 * there.sum(), term
    assert not any(fields["left_out_samples"] for found, fields in runs if not found["bump"][0])


@pytest.mark.parametrize("time", [3.0, 40.0, 1e5])
def test_the_hump_is_the_allan_variance_of_a_sampled_gauss_markov_process(time):
    for factor in (1, 5, 64, 300):
        weights, lags = np.repeat([1, -1], factor) / factor, np.arange(2 * factor)
        expected = weights @ np.exp(-np.abs(lags - lags[:, None]) / time) @ weights / 2
        value, slope = _model.hump(float(factor), np.log(time))
        assert value == pytest.approx(expected, rel=0.02)
        assert slope == pytest.approx(
            (_model.hump(float(factor), np.log(time) + 1e-5)[0] - value) / 1e-5, rel=1e-3
        )


def test_two_gauss_markov_terms_come_back_the_strongest_first():
    quick = rates(1_000_000, seed=1, gauss_markov_std_deg_h=60, gauss_markov_time_s=0.4, **WHITE)
    slow = rates(1_000_000, seed=2, gauss_markov_std_deg_h=40, gauss_markov_time_s=60, **{Q: 0, N: 0})
    (axis,) = report(quick + slow)["axes"]
    found = [[hump["std_deg_h"], hump["time_s"]] for hump in axis["gauss_markov"]]
    np.testing.assert_allclose(found, [[60, 0.4], [40, 60]], rtol=0.3)
    assert (axis["model_fits"], axis[N], axis[B], axis[K]) == (True, pytest.approx(0.3, rel=0.02), None, None)


def test_the_running_bias_follows_a_gauss_markov_term_and_knows_its_error():
    scene = GyroScene(axes=1, gauss_markov_std_deg_h=50, gauss_markov_time_s=10, **WHITE)
    signal, bias = (row[0] for row in Gyroscope(scene).draw(300_000))
    outputs = run({"samples": signal}, unit="deg/h", rate_hz=100, report_interval_s=500)
    error = np.std((joined(outputs, "bias_deg_h")[:, 0] - bias)[100_000:])
    best = np.sqrt(18**2 * (np.sqrt(0.1**2 + 2 * 50**2 * 0.1 / 18**2) - 0.1))  # the steady Kalman filter's
    assert error < 1.15 * best
    assert outputs[-1].fields["axes"][0]["bias_std_deg_h"] == pytest.approx(error, rel=0.2)


def test_the_spectrum_is_welchs():
    signal, spectrum = rates(20_000, bandwidth_hz=5, **WHITE), Spectrum(1)
    spectrum.add(signal[None], 0, len(signal))
    expected = scipy.signal.welch(signal, nperseg=1024)[1]
    first, second = spectrum.levels(0).density[:2]
    np.testing.assert_allclose(first[2:-1], expected[2:-1], rtol=1e-9)
    assert second[32:96].mean() == pytest.approx(expected[8:24].mean(), rel=0.1)


@pytest.mark.parametrize("frequency", [0.003, 0.11, 0.43])
def test_a_lines_allan_variance(frequency):
    signal, factors = 3 * np.sin(2 * np.pi * frequency * np.arange(50_000)), np.array([1, 2, 8, 64])
    phase = np.cumsum(signal)
    expected = [
        np.mean((phase[2 * m :] - 2 * phase[m:-m] + phase[: -2 * m]) ** 2) / (2 * m * m) for m in factors
    ]
    assert _lines.allan(np.array([[frequency, 4.5, 0, 0, 0]]), factors)[0] == pytest.approx(
        expected, rel=0.01
    )


@pytest.mark.parametrize(("frequency_hz", "amplitude"), [(31.3, 300), (7.3, 3000), (49.8, 200), (0.11, 40)])
@pytest.mark.parametrize("truth", [WHITE, {Q: 2.0, N: 0.3}])
def test_a_line_is_reported_and_kept_out_of_the_terms(frequency_hz, amplitude, truth):
    axis = analyse(
        rates(60_000, line_frequency_hz=frequency_hz, line_amplitude_deg_h=amplitude, **truth),
        100,
        report_interval_s=1e8,
    )
    (line,) = axis["lines"]
    assert line["frequency_hz"] == pytest.approx(frequency_hz, rel=0.01)
    assert line["amplitude_deg_h"] == pytest.approx(amplitude, rel=0.1)
    assert (axis["model_fits"], axis["gauss_markov"], axis[N]) == (True, [], pytest.approx(0.3, rel=0.05))
    assert axis[Q] is None or axis[Q] == pytest.approx(truth[Q], rel=0.1)


@pytest.mark.parametrize(("start_s", "stop_s"), [(300, 304), (0, 2), (0, 40), (1, 3), (596, 600), (100, 400)])
@pytest.mark.parametrize("truth", [WHITE, LASER])
def test_a_disturbance_is_left_out_and_listed(start_s, stop_s, truth):
    noise = rates(len(TIME), **truth)
    signal = noise + turn(start_s, stop_s) + 3e3 * np.sin(70 * TIME) * (start_s <= TIME) * (stop_s > TIME)
    outputs = run({"samples": signal}, **ONCE)
    fields = outputs[-1].fields
    ((first, last),), (axis,) = spans(fields), fields["axes"]
    assert start_s - 1.5 < first <= start_s
    assert stop_s <= last < stop_s + 7
    assert fields["left_out_samples"] == pytest.approx(100 * (last - first))
    assert (fields["at_rest"], axis["model_fits"], axis["missing_samples"]) == (True, True, 0)
    assert axis[Q if truth[Q] else N] == pytest.approx(truth[Q] or truth[N], rel=0.02)
    assert axis["bias_deg_h"] == pytest.approx(12, abs=4 * axis["bias_std_deg_h"])
    assert any("screen=false" in output.fields.get("text", "") for output in outputs)
    np.testing.assert_allclose(joined(outputs, "raw_deg_h")[:, 0], signal, atol=1e-6)


def test_a_stuck_reading_is_left_out():
    fields = report(np.where((TIME > 100) & (TIME < 250), 7.0, rates(len(TIME), **WHITE)))
    assert spans(fields) == [pytest.approx((100, 250), abs=1)]
    assert fields["axes"][0][N] == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize(("rate_hz", "corner_hz", "time_s"), [(100, 3, 5), (1000, 30, 0.25)])
def test_a_low_pass_filter_and_a_gauss_markov_term_are_told_apart(rate_hz, corner_hz, time_s):
    hump = {"gauss_markov_time_s": time_s, "gauss_markov_std_deg_h": 72 / time_s**0.5}
    signal = rates(200_000, rate_hz=rate_hz, **WHITE, **hump)
    filtered = scipy.signal.lfilter(*scipy.signal.butter(1, corner_hz, fs=rate_hz), signal)
    (axis,) = report(filtered, rate_hz=rate_hz)["axes"]
    assert [each["time_s"] for each in axis["gauss_markov"]] == [pytest.approx(time_s, rel=0.4)]
    assert axis["intervals"][N][0] < 0.33 and 0.27 < axis["intervals"][N][1] < 0.6


def test_no_average_spans_a_turn_that_leaves_the_sensor_tilted():
    tilt = np.clip((TIME - 300) / 3, 0, 1)
    force = 9.8 * tilt + np.random.default_rng(0).normal(0, 0.01, len(TIME))
    fields = report(
        {"gyro_x": rates(len(TIME), **WHITE) + turn(300, 303) + 500 * tilt, "accel_z_m_s2": force}
    )
    assert len(spans(fields)) == 1
    assert [each["model_fits"] for each in (*fields["axes"], *fields["accelerometers"])] == [True, True]
    assert (fields["axes"][0][K], fields["axes"][0]["bias_deg_h"]) == (None, pytest.approx(512, abs=5))


@pytest.mark.parametrize(
    "signal",
    [
        np.rint(rates(60_000, **WHITE) / 1100),
        np.rint(rates(60_000, **WHITE, **{K: 3000}) / 900),
        rates(60_000, bandwidth_hz=0.5, **WHITE),
        rates(60_000, **{Q: 0, N: 1e-4, K: 100, R: 1e4}),
        np.where(np.random.default_rng(0).random(60_000) < 0.01, np.nan, rates(60_000)),
    ],
    ids=["rare ticks", "coarse and drifting", "narrow", "drift alone", "laser with holes"],
)
def test_awkward_but_clean_signals_lose_nothing(signal):
    assert report(signal)["left_out_samples"] == 0


@pytest.mark.parametrize("quiet_s", [0, 8])
def test_a_moving_sensor_gets_no_terms_and_no_file_for_kalibr(tmp_path, quiet_s):
    waving = scipy.signal.lfilter(
        *scipy.signal.butter(4, 0.03), np.random.default_rng(0).normal(0, 2e6, 3000)
    )
    outputs = run({"samples": rates(3000, **WHITE) + waving * (TIME[:3000] >= quiet_s)}, **ONCE)
    fields = outputs[-1].fields
    assert (fields["at_rest"], fields["axes"][0]["model_fits"], fields["axes"][0][N]) == (False, False, None)
    assert "not at rest" in outputs[-2].fields["text"]
    sink = GYRO.sinks[".yaml"](tmp_path / "imu.yaml", GYRO.settings())
    sink.add(outputs[-1])
    with pytest.raises(InputError, match="not at rest"):
        sink.close()
    assert not (tmp_path / "imu.yaml").exists()


@pytest.mark.parametrize("timed", [False, True])
def test_a_range_is_what_its_samples_alone_give(timed):
    signal = rates(len(TIME), **WHITE) + turn(300, 304)
    block = {"samples": signal} | ({"time_s": 5e4 + TIME} if timed else {})
    got, expected = report(block, start_s=100, stop_s=500), report(signal[10_000:50_000])
    assert got["axes"][0]["adev_deg_h"] == pytest.approx(expected["axes"][0]["adev_deg_h"])
    assert np.array(spans(got)) == pytest.approx(100 + np.array(spans(expected)))
    assert "too short" in report(block, start_s=700)["message"]
    with pytest.raises(InputError, match="later than start_s"):
        service.estimator("gyro", start_s=5, stop_s=5)


@pytest.mark.parametrize(("heading", "scale", "zero"), [("Temp (°C)", 1, 0), ("temperature_f", 1.8, 32)])
def test_the_bias_is_set_against_the_temperature(heading, scale, zero):
    time_s, random = np.arange(200_000) / 10, np.random.default_rng(0)
    heat = 35 - 10 * np.exp(-time_s / 3000) + np.sin(time_s / 400)
    read = np.where(np.arange(len(heat)) % 10, np.nan, np.round(heat + random.normal(0, 0.02, len(heat)), 2))
    table = {"gyro_x": rates(len(heat), rate_hz=10, **WHITE) - 40 * heat, heading: read * scale + zero}
    (axis,) = service.run("gyro", table, **ONCE | {"rate_hz": 10}).report["axes"]
    found = axis["temperature"]
    low, high = found["intervals"]["slope_deg_h_k"]
    assert -41 < low < -40 < high < -39
    assert found["range_c"] == pytest.approx([25, 36], abs=0.1)
    assert (found["model_fits"], found[N]) == (True, pytest.approx(0.3, rel=0.01))
    assert [found[term] for term in (B, K, R)] == [None] * 3
    assert found["adev_deg_h"][-1] < axis["adev_deg_h"][-1] / 50


def test_the_slopes_interval_allows_for_a_bias_that_walks():
    heat, errors = np.linspace(20, 30, 20_000), []
    for seed in range(40):
        signal = rates(len(heat), seed=seed, rate_hz=10, **WHITE, **{K: 300}) + 5 * heat
        report = service.run(
            "gyro", {"gyro_x": signal, "temperature_c": heat}, **ONCE | {"rate_hz": 10}
        ).report
        low, high = report["axes"][0]["temperature"]["intervals"]["slope_deg_h_k"]
        errors.append(abs(low + high - 10) / (high - low))
    assert 0.5 < np.quantile(errors, 0.9) < 1


@pytest.mark.parametrize("seed", range(3))
def test_neither_cuts_nor_restarts_change_a_disturbed_run(seed):
    random, some = np.random.default_rng(seed), slice(0, 12_000)
    signal = rates(len(TIME), seed=seed, line_amplitude_deg_h=90, **WHITE) + 900 * (TIME > 70) + turn(50, 52)
    signal += random.normal(0, 3e3, len(TIME)) * (10 * seed > TIME)
    block = {
        "gyro_x": signal[some],
        "temperature_c": TIME[some] / 9,
        "packet_counter": np.arange(12_000) % 256,
    }
    settings, cuts = ONCE | {"report_interval_s": 17, "start_s": seed}, random.integers(12_000, size=60)
    whole = in_pieces(block, [], 9000, 300, settings, False)
    assert len(spans(whole[-1].fields)) >= 2 + (seed > 0)
    assert digest(in_pieces(block, cuts, 9000, 300, settings, True)) == digest(whole)


def test_a_silence_brings_out_what_is_held_back():
    estimator = build(depth=3, **ONCE)
    outputs = estimator.feed({"samples": rates(2000)})
    assert (estimator.held, estimator.feed({"silent_s": 1.0})) == (2000, [])
    outputs += estimator.feed({"silent_s": 6.0})
    assert (estimator.held, len(joined(outputs, "raw_deg_h")), outputs[-1].fields["final"]) == (
        0,
        2000,
        False,
    )
    estimator.feed({"samples": rates(2000, seed=1)})
    assert estimator.feed({"silent_s": 6.0}) == []  # Such a lull is this feed's rhythm.
    assert estimator.finish()[-1].fields["axes"][0][Q] == pytest.approx(0.35, rel=0.05)


@pytest.mark.filterwarnings("error")
def test_the_real_recordings(data):
    def last(path, **settings):
        return service.run("gyro", data.parent / path, report_interval_s=1e8, **settings).report

    (axis,) = last("data/gyro/mti_5hz.npy", unit="rad/s", rate_hz=5)["axes"]
    assert (axis["model_fits"], axis[N], len(axis["gauss_markov"])) == (
        True,
        pytest.approx(1.92, rel=0.03),
        1,
    )
    axes = last("data/gyro/mpu6050.mat", unit="deg/s")["axes"]
    assert [(axis["model_fits"], axis[Q]) for axis in axes] == [(True, None)] * 3
    assert axes[2]["lines"][0]["frequency_hz"] == pytest.approx(31.4, abs=0.1)
    (axis,) = last("cases/gyro/one_turn_in_quiet_log.csv", unit="deg/s")["axes"]
    assert axis["intervals"][N][0] < 0.040 < axis["intervals"][N][1] < 0.045
    assert last("cases/gyro/waved_by_hand.csv")["at_rest"] is False
    assert last("cases/gyro/overflow_warning.csv", unit="deg/s")["left_out_samples"] > 200
