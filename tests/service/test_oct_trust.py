"""Lock, uncertainty, peaks and notices can be believed: on random scenes, and on signals that mislead."""

import numpy as np
import pytest

from samplewise.service import estimator, run
from tests import oct_scenes as scenes
from tests.oct_support import a_scans, estimates, fringes, joined, notices, outputs_of, rms

both = pytest.mark.parametrize("method", ["particle", "kalman"])
K = np.arange(8000)


@pytest.fixture
def case(data):
    return lambda name: np.load(data.parent / "cases" / "oct" / name)


@both
@pytest.mark.parametrize(("scans", "lag"), [(0, 0), (0, 64), (1, 0), (3, 0)])
def test_intervals_cover_on_random_scenes(method, scans, lag):
    amplitude, phase, wild, locked = scenes.trust(range(60), scans, 8000, method=method, lag=lag)
    assert 0.9 < amplitude < 0.99
    assert 0.9 < phase < 0.99
    assert wild < 0.001
    assert locked > (0.9 if scans else 0.8)  # in these short streams, the wait for a slow carrier weighs much


@both
@pytest.mark.parametrize("shape", [(20_000,), (20, 1000)])
def test_intervals_cover_on_short_noisy_bursts(method, shape):
    amplitude = np.tile(np.exp(-(((np.arange(1000) - 500) / 60) ** 2)), 20)
    signal = fringes(20_000, 0.2, amplitude, noise=0.08)[0]
    found = estimates(signal.reshape(shape), method=method)
    covered = np.abs(found["amplitude"] - amplitude) < 1.96 * found["amplitude_std"]
    assert 0.9 < covered[found["locked"]].mean() < 0.995


@pytest.mark.parametrize("colour", [*scenes.COLOURS, "brown"])
@pytest.mark.parametrize("shape", [(20_000,), (20, 1000), (40, 128)])
def test_noise_is_not_locked(colour, shape):
    assert scenes.locked_in_noise(colour, shape, 60_000, method="kalman") < 0.001


def test_peaks_are_found_wherever_they_lie():
    scans, found, false = sum(scenes.peak_counts(seed, method="kalman") for seed in range(80))
    assert found >= 0.99 * scans
    assert false <= 0.01 * scans


@both
@pytest.mark.parametrize("hum_period", [3.1, 70, 400])
def test_a_tone_beside_the_fringe_is_not_taken_up_after_it(method, hum_period):
    burst = np.exp(-((K / 1200) ** 2))
    signal = fringes(len(K), 0.15, burst, 0.05 * np.sin(2 * np.pi * K / hum_period), 0.01)[0]
    locked = estimates(signal, method=method)["locked"]
    assert locked[100:1200].all()
    assert locked[3500:].mean() < 0.01


@pytest.mark.parametrize(("tone_hz", "told"), [(50, 1), (59.9, 1), (75, 0)])
def test_a_carrier_at_the_mains_frequency_is_pointed_out(tone_hz, told):
    said = notices(outputs_of(fringes(4000, tone_hz / 1000)[0], method="kalman", rate_hz=1000))
    assert sum("mains" in text for text in said) == told


@both
def test_a_fading_fringe_on_a_falling_background(method):
    amplitude = np.exp(-K[:1500] / 500)
    found = estimates(fringes(1500, 0.014, amplitude, 1.6 * amplitude, 0.003)[0], method=method)
    assert found["locked"][400:].mean() > 0.9
    assert rms((found["amplitude"] / amplitude - 1)[400:]) < 0.12


def test_smoothing_does_not_carry_a_jump_back_into_lock():
    signal = fringes(3000, 0.005, 30, -300.0 * (K[:3000] >= 2900), 1)[0]
    found = estimates(signal, method="kalman", lag=1000)
    assert found["locked"][1000:2500].all()
    assert (np.abs(found["amplitude"] - 30) / found["amplitude_std"])[found["locked"]].max() < 5


@both
@pytest.mark.parametrize(
    ("frequency", "gain", "noise"), [(0.03, 1, 1), (0.2, 1e4, 1), (0.2, 1, 8), (0.4, 1e-3, 1)]
)
def test_scans_follow_a_change_of_the_instrument_at_once(method, frequency, gain, noise):
    amplitude = np.tile(100 * np.exp(-(((K[:1024] - 500) / 90) ** 2)), 5)
    changed = gain * fringes(5120, frequency, amplitude, noise=noise)[0].reshape(5, -1)
    found = estimates(np.vstack([a_scans(20)[0], changed]), method=method)
    error, std = (found["amplitude"][-5120:] / gain - amplitude), found["amplitude_std"][-5120:] / gain
    assert found["locked"][-5120:][amplitude > 50].all()
    assert rms(error) < noise
    assert np.abs(error / std).max() < 5


def test_dark_scans_among_bright_ones_have_no_peaks():
    scans = a_scans(64)[0].round()
    scans[1::2] = np.random.default_rng(0).random((32, 1024)) < np.geomspace(1e-4, 0.1, 32)[:, None]
    outputs = outputs_of(scans, method="kalman")
    assert joined(outputs, "scans")["peak_scan"].tolist() == np.repeat(np.arange(0, 64, 2), 2).tolist()
    assert joined(outputs)["locked"].reshape(64, -1)[1::2].mean() < 0.001


@both
def test_case_hum(case, method):
    assert not estimates(case("hum.npy"), method=method)["locked"].any()


def test_case_early_peaks(case):
    outputs = outputs_of(case("early_peaks.npy"))
    peaks = joined(outputs, "scans")
    assert peaks["peak_scan"].tolist() == list(range(40))
    np.testing.assert_allclose(peaks["peak_position"], 25, atol=1)
    np.testing.assert_allclose(peaks["peak_height"], 50, rtol=0.03)
    assert float(notices(outputs)[-1].rpartition("noise_std=")[2]) == pytest.approx(0.7, rel=0.2)


@both
def test_case_near_nyquist(case, method):
    outputs = outputs_of(case("near_nyquist.npy"), method=method)
    assert joined(outputs, "scans")["peak_scan"].tolist() == list(range(9))
    assert joined(outputs)["amplitude"].max() == pytest.approx(51, rel=0.2)
    assert not any("No fringe" in text for text in notices(outputs))


@both
def test_case_slow_fringe(case, method):
    found = estimates(case("slow_fringe.npy"), method=method)
    assert found["locked"][700:2300].all()
    np.testing.assert_allclose(found["frequency"][700:2300], 0.005, rtol=0.2)
    np.testing.assert_allclose(found["amplitude"][700:2300], 28.5, rtol=0.12)


@both
def test_case_accelerating(case, method):
    found = estimates(case("accelerating.npy"), method=method)
    error = np.abs(found["amplitude"] - 1)[found["locked"]]
    assert len(error) > 15_000
    assert np.percentile(error, 90) < 0.06
    assert (error / found["amplitude_std"][found["locked"]]).max() < 5


def test_spectra_are_pointed_to_the_other_kind():
    source = np.exp(-(((K[:1024] - 512) / 300) ** 2))
    spectra = np.array(
        [fringes(1024, depth / 1024, 1000 * source, 2000 * source, 5)[0] for depth in (50, 90, 400)]
    )
    assert sum("fdoct" in text for text in notices(outputs_of(spectra))) == 1
    assert not any("fdoct" in text for text in notices(outputs_of(a_scans(5)[0])))


def test_the_chosen_column_is_named_with_the_others():
    signal, phase = fringes(500)
    result = run("oct", {"time_s": K[:500] / 1e4, "I": signal, "Q": np.sin(phase)})
    assert any("column I. Not used: Q." in str(notice) for notice in result.notices)


@pytest.mark.parametrize("scale", [{"step_um": 0.131}, {"wavelength_nm": 1310}])
def test_peaks_in_micrometres(scale):
    scans, centres = a_scans(6)
    peaks = run("oct", scans, method="kalman", **scale).tables["peaks"]
    np.testing.assert_allclose(peaks["position_um"], 0.131 * centres.ravel(), rtol=0.005)


@both
@pytest.mark.parametrize("shape", [(4096,), (4, 1024)])
@pytest.mark.parametrize("fields", ["amplitude,phase_rad", "background_std", "locked,frequency,missing"])
def test_fields_picks_arrays_and_changes_none(method, shape, fields):
    signal = a_scans(4)[0].reshape(shape)
    every, outputs = estimates(signal, method=method), outputs_of(signal, method=method, fields=fields)
    parts = [output.fields for output in outputs if output.what == "estimates"]
    assert all(set(part) == {"first_sample", *fields.split(",")} for part in parts)
    for name in fields.split(","):
        assert (np.concatenate([part[name] for part in parts]) == every[name]).all()


@pytest.mark.parametrize("settings", [{}, {"scan_samples": 1024}])
def test_a_silence_releases_what_is_held_and_no_row_comes_twice(settings):
    signal, running = a_scans(2)[0].ravel(), estimator("oct", **settings)
    outputs = running.feed({"samples": signal[:400]})
    assert (running.pause(0.05), running.held) == ([], 400)
    outputs += running.pause(1.0)
    assert (len(joined(outputs)["sample"]), running.held) == (400, 0)
    outputs += running.feed({"samples": signal[400:]}) + running.finish()
    assert joined(outputs)["sample"].tolist() == list(range(2048))
