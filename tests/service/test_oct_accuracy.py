"""With default settings, on the reference scene, on recordings, and on signals that misbehave."""

import numpy as np
import pytest

from samplewise.service import estimator
from samplewise.service.kinds._state import decode, encode
from tests.oct_support import (
    envelope_error,
    estimates,
    fringes,
    joined,
    notices,
    outputs_of,
    recording,
    reference,
    reference_errors,
    rms,
    wrapped,
)

both = pytest.mark.parametrize("method", ["particle", "kalman"])
K = np.arange(6000)
LIMITS = {"michelson_blue.txt": 4, "michelson_steady.txt": 4, "michelson_white.txt": 10, "oct_mirror.npy": 10}


@pytest.mark.parametrize("selection", ["nearest", "threshold", "weights"])
def test_particles_on_the_reference_scene(selection):
    amplitude, phase = reference_errors(selection=selection)
    assert amplitude.mean() <= 6.5
    assert np.mean(phase <= np.pi / 4) >= 0.95
    assert reference_errors(spiky=True, selection=selection)[0].mean() <= 1.2 * amplitude.mean()


def test_lag_buys_accuracy():
    assert reference_errors(method="kalman", lag=64)[0].mean() <= 3.5
    assert reference_errors(20, lag=64)[0].mean() < 0.85 * reference_errors(20)[0].mean()


@both
@pytest.mark.parametrize("lag", [0, 64])
def test_the_uncertainty_is_about_the_error(method, lag):
    scores = []
    for seed in range(20):
        samples, truth = reference(seed)
        found, strong = estimates(samples, method=method, lag=lag), truth["amplitude"] > 30
        amplitude = (found["amplitude"] - truth["amplitude"]) / found["amplitude_std"]
        phase = wrapped(found["phase_rad"] - truth["phase_rad"]) / found["phase_std_rad"]
        scores.append([rms(amplitude[strong]), rms(phase[strong])])
    assert np.abs(np.log(np.mean(scores, axis=0))).max() < np.log(1.5)


@both
@pytest.mark.parametrize("name", LIMITS)
def test_recordings(data, name, method):
    signal = recording(data, name)
    assert envelope_error(signal, estimates(signal, method=method)["amplitude"]) <= LIMITS[name]


@both
@pytest.mark.parametrize("name", ["michelson_blue.txt", "michelson_white.txt"])
def test_recordings_backwards_thinned_and_cropped(data, name, method):
    whole = recording(data, name)
    for signal in whole[::-1], whole[::3], whole[3100:4600]:
        assert envelope_error(signal, estimates(signal, method=method)["amplitude"]) <= LIMITS[name]


@both
def test_lock_is_lost_where_the_fringes_reverse(data, method):
    locked = estimates(recording(data, "spectral_chirp.trt"), method=method)["locked"]
    assert not locked[880:1020].any()
    assert locked[450:750].mean() > 0.8
    assert locked[1350:1650].mean() > 0.5


@both
@pytest.mark.parametrize("period", [2.3, 3, 4, 9.7, 50, 140, 500])
def test_any_carrier_is_found(period, method):
    found = estimates(fringes(8000, 1 / period, background=5)[0], method=method)
    late = slice(200 if period < 150 else 4000, None)
    assert found["locked"][late].all()
    assert rms(found["amplitude"][late] - 1) < 0.03
    assert np.median(found["frequency"][late]) == pytest.approx(1 / period, rel=0.02)


@both
def test_a_drifting_frequency_is_followed(method):
    frequency = 0.02 + 0.3 * K / len(K)
    signal, phase = fringes(len(K), frequency)
    found = estimates(signal, method=method)
    assert found["locked"][200:].all()
    assert rms((found["frequency"] - frequency)[200:]) < 0.003
    assert rms(wrapped(found["phase_rad"] - phase)[200:]) < 0.1


@both
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_burst_after_a_long_flat_stretch(method, noise):
    amplitude = np.exp(-(((K - 5000) / 60) ** 2))
    found = estimates(fringes(len(K), 0.07, amplitude, 1000, noise)[0], method=method)
    assert rms((found["amplitude"] - amplitude)[4800:5200]) < 0.04
    assert found["locked"][4950:5050].all()
    assert found["locked"][:4000].mean() < 0.01


UPSETS = {
    "dropout": {"amplitude": 1.0 * ((K < 2500) | (K >= 3010))},
    "long dropout": {"amplitude": 1.0 * ((K < 600) | (K >= 3010)), "frequency": np.where(K < 900, 0.3, 0.1)},
    "sweep reset": {"frequency": 0.05 + 0.15 * (K % 3010) / 3010},
    "new carrier": {"frequency": np.where(K < 3010, 0.05, 0.3)},
    "background jump": {"background": 50.0 * (K >= 3010)},
    "huge background jump": {"background": 1e9 * (K >= 3010)},
    "gain change": {"amplitude": np.where(K < 3010, 1e6, 1.0)},
}


@both
@pytest.mark.parametrize("upset", UPSETS)
def test_lock_comes_back(upset, method):
    signal, phase = fringes(len(K), **UPSETS[upset])
    found, after = estimates(signal, method=method), slice(3400, None)
    if "dropout" in upset:
        assert found["locked"][2700:3000].mean() < 0.05
    assert found["locked"][after].all()
    assert rms(found["amplitude"][after] - 1) < 0.06
    assert rms(wrapped(found["phase_rad"] - phase)[after]) < 0.1


@both
@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "<u2", "i4", ">u4", "f2", ">f4"])
def test_integers_at_the_top_of_their_range(dtype, method):
    top = np.iinfo(dtype).max - 110 if "f" not in dtype else 0
    found = estimates(fringes(1500, 0.13, 100, top, 1)[0].round().astype(dtype), method=method)
    assert rms(found["amplitude"][200:] - 100) < 1
    assert rms(found["background"][200:] - top) < 1


@both
@pytest.mark.parametrize("scale", [1e-280, 1e-30, 1e-9, 1e12, 1e290])
def test_floats_of_any_scale(scale, method):
    samples, truth = reference(0)
    found = estimates(samples.astype(float) * scale, method=method, lag=32)
    assert rms(found["amplitude"] / scale - truth["amplitude"]) < 5.5


@both
def test_missing_samples_are_coasted_over_and_flagged(method):
    signal, phase = fringes(3000, noise=0.02)
    holes = np.zeros(3000, bool)
    holes[1000:1040] = holes[1500:2500:7] = True
    found = estimates([None if hole else x for hole, x in zip(holes, signal, strict=True)], method=method)
    assert (found["missing"] == holes).all()
    assert not found["locked"][holes].any()
    assert found["locked"][200:][~holes[200:]].all()
    assert np.abs(found["amplitude"][200:] - 1).max() < 0.1
    assert np.abs(wrapped(found["phase_rad"] - phase)[200:]).max() < 0.15
    assert found["amplitude_std"][1039] > 1.1 * found["amplitude_std"][999]


@both
def test_phase_after_a_billion_samples(method):
    signal, phase = fringes(4096)
    young, old = estimator("oct", method=method), estimator("oct", method=method)
    young.feed({"samples": signal[:2048]})
    state = young.state()
    state = decode(state)
    state["stream.trackers.position"][0] += 2**40
    state["next"] += 2**40
    old.restore(encode(state))
    found = joined(old.feed({"samples": signal[2048:]}))
    assert found["sample"][0] == 2**40 + 2048
    assert rms(wrapped(found["phase_rad"] - phase[2048:])) < 0.02


@both
@pytest.mark.parametrize("guess", [0.8, 1.25])
def test_a_wrong_pinned_carrier_is_put_right(guess, method):
    found = estimates(fringes(4000)[0], method=method, samples_per_fringe=10 * guess)
    assert np.median(found["frequency"][2000:]) == pytest.approx(0.1, rel=0.005)
    assert rms(found["amplitude"][2000:] - 1) < 0.03


@both
@pytest.mark.parametrize("name", LIMITS)
def test_the_logged_values_can_be_pinned(data, name, method):
    signal = recording(data, name)
    text = [text for text in notices(outputs_of(signal, method=method)) if "To pin" in text][-1]
    pins = dict(pair.strip().split("=") for pair in text.split("--set")[1:])
    assert set(pins) == {"samples_per_fringe", "amplitude_step", "background_step", "noise_std"}
    assert envelope_error(signal, estimates(signal, method=method, **pins)["amplitude"]) <= LIMITS[name]
