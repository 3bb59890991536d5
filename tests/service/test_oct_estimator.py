"""The estimator contract, framing, and what a display and a user are told."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplewise.kernels.oct import _audition, _batch, _peaks, _smoother, _thinning, _track
from samplewise.protocols import InputError
from samplewise.service import estimator
from samplewise.service._kinds.oct.kind import OCT
from tests.oct_support import a_scans, estimates, fringes, joined, outputs_of, reference, rms

SETTINGS = st.fixed_dictionaries(
    {"method": st.sampled_from(["particle", "kalman"]), "lag": st.sampled_from([0, 0, 1, 7, 64, 700])},
    optional={
        "selection": st.sampled_from(["threshold", "weights"]),
        "particles": st.sampled_from([16, 50]),
        "scan_samples": st.sampled_from([100, 1300]),
    },
)
ANY_FLOAT = st.floats() | st.sampled_from([0.0, 1e300, -1e300, 1e-300, 1e38, np.nan])


def eventful(seed):
    """Noise, bursts, holes, a jump in background and a new carrier."""
    parts = [fringes(700, amplitude=0, background=128, noise=10, seed=seed)[0], reference(seed, True)[0]]
    signal = np.concatenate([*parts, fringes(3500, 0.03, 40, -900, 1, seed)[0]])
    signal[2500:2600] = signal[np.random.default_rng(seed).integers(len(signal), size=20)] = np.nan
    return signal


def assert_same(a, b):
    assert a.keys() == b.keys()
    for name in a:
        assert a[name].tobytes() == b[name].tobytes(), name


@given(SETTINGS, st.integers(0, 9), st.lists(st.integers(0, 5200), max_size=30), st.booleans())
def test_cuts_and_restores_change_nothing(settings, seed, cuts, restore):
    signal, running, outputs = eventful(seed), estimator("oct", **settings), []
    for block in np.split(signal, sorted(cuts)):
        outputs += running.feed({"samples": block})
        if restore:
            state, running = running.state(), estimator("oct", **settings)
            running.restore(state)
    outputs += running.finish()
    whole = outputs_of(signal, **settings)
    assert_same(joined(outputs), joined(whole))
    assert (joined(whole)["sample"] == np.arange(len(signal))).all()
    if "scan_samples" in settings:
        assert_same(*({"at": joined(each, "scans")["peak_position"]} for each in (outputs, whole)))


@pytest.mark.parametrize("settings", [{}, {"method": "kalman", "lag": 20}])
def test_one_sample_at_a_time(settings):
    signal, running = eventful(1)[:2700], estimator("oct", **settings)
    outputs = [output for x in signal for output in running.feed({"samples": [x]})]
    assert_same(joined(outputs + running.finish()), estimates(signal, **settings))


@given(SETTINGS, st.lists(st.tuples(ANY_FLOAT, st.integers(1, 300), st.booleans()), max_size=8))
def test_absurd_values_do_no_lasting_harm(settings, runs):
    settings.pop("scan_samples", None)
    good = fringes(4000)[0]
    with np.errstate(all="ignore"):
        wild = [value * (good[:size] if varied else np.ones(size)) for value, size, varied in runs]
    found = estimates(np.concatenate([good[:500], *wild, good]), **settings)
    assert all(np.isfinite(column).all() for column in found.values())
    assert np.abs(found["phase_rad"].astype(float)).max() <= np.pi
    assert found["locked"][-1500:].mean() > 0.99
    assert rms(found["amplitude"][-1500:] - 1) < 0.1


@pytest.mark.parametrize("sort", ["flat", "noise", "missing", "fringes"])
def test_little_is_held_back(sort):
    signal = {
        "flat": np.zeros(3000),
        "noise": fringes(3000, amplitude=0)[0],
        "missing": np.full(3000, np.nan),
        "fringes": fringes(3000)[0],
    }[sort]
    pinned = {"samples_per_fringe": 10, "amplitude_step": 0.05, "background_step": 0}
    for settings, most in ({}, 447), (pinned, 31):
        running, given_back = estimator("oct", **settings), 0
        for stop in range(50, 3001, 50):
            outputs = running.feed({"samples": signal[stop - 50 : stop].tolist()})
            given_back += sum(len(each.fields["amplitude"]) for each in outputs if each.what == "estimates")
            assert stop - given_back <= (0 if sort == "fringes" and stop > 500 else most)


def test_lag_is_a_fixed_delay():
    running, signal = estimator("oct", method="kalman", lag=50), fringes(2000)[0]
    assert joined(running.feed({"samples": signal[:1003]}))["sample"][-1] == 1002 - 50
    assert joined(running.feed({"samples": signal[1003:1004]}))["sample"].tolist() == [1003 - 50]


def test_a_short_gap_is_missing_samples():
    signal, running = fringes(3000)[0], estimator("oct")
    outputs = running.feed({"samples": signal[:1000]}) + running.gap(100)
    outputs += running.feed({"samples": signal[1100:]}) + running.finish()
    signal[1000:1100] = np.nan
    assert_same(joined(outputs), estimates(signal))


@pytest.mark.parametrize("lost", [None, 10**15])
def test_a_long_or_unknown_gap_starts_afresh(lost):
    signal, running = fringes(1000)[0], estimator("oct", lag=10)
    outputs = running.feed({"samples": signal[:300]}) + running.gap(lost)
    found = joined(outputs + running.feed({"samples": signal}) + running.finish())
    assert found["sample"][[299, 300]].tolist() == [299, 300 + (lost or 0)]
    assert (found["amplitude"][300:] == estimates(signal, lag=10)["amplitude"]).all()


@pytest.mark.parametrize("settings", [{}, {"method": "kalman", "lag": 32}])
def test_scans_do_not_depend_on_threads_or_grouping(settings):
    scans, _ = a_scans(150)
    scans[40:45] = fringes(1024, 0.03)[0]
    scans[70, 500] = np.nan
    one, many = (outputs_of(scans, threads=threads, **settings) for threads in (1, 5))
    running = estimator("oct", **settings)
    apart = [output for part in np.split(scans, [1, 7, 41, 42]) for output in running.feed({"samples": part})]
    for other in many, apart + running.finish():
        assert_same(joined(one), joined(other))
        assert_same(joined(one, "scans"), joined(other, "scans"))


def test_channels_on_threads_agree_with_one_by_one():
    channels = [np.tile(eventful(seed), 4) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for channel, found in zip(channels, pool.map(estimates, channels), strict=True):
            assert_same(found, estimates(channel))


def test_all_ways_of_framing_agree():
    scans, _ = a_scans(5)
    flat, labels = scans.ravel(), np.repeat([7, 8, 3, 4, 5], 1024)
    ways = [
        [{"samples": scans.tolist()}],
        [{"samples": part, "scan_samples": 1024} for part in np.split(flat, [5, 3000])],
        [{"samples": flat[part], "scan": labels[part]} for part in np.split(np.arange(5120), [1024, 1500])],
        [{"samples": scan, "scan": number} for number, scan in enumerate(scans)],
    ]
    for blocks in ways:
        running = estimator("oct")
        outputs = [output for block in blocks for output in running.feed(block)]
        assert_same(joined(outputs + running.finish()), estimates(flat, scan_samples=1024))


@pytest.mark.parametrize("joined_at", [0, 1100])
def test_a_gap_keeps_the_scans_in_step(joined_at):
    scans, centres = a_scans(8)
    running = estimator("oct")
    outputs = running.gap(joined_at)
    outputs += running.feed({"samples": scans.ravel()[joined_at:3000], "scan_samples": 1024})
    outputs += running.gap(2200) + running.feed({"samples": scans.ravel()[5200:]})
    found, numbers = joined(outputs, "scans"), [0, 1, 2, 5, 6, 7][bool(joined_at) :]
    assert found["scan"].tolist() == numbers
    np.testing.assert_allclose(found["peak_position"], centres[numbers].ravel(), atol=1)


@pytest.mark.parametrize(("width", "noise"), [(20, 1), (60, 0.5), (10, 3), (20, 0)])
def test_peaks_to_a_fraction_of_a_sample(width, noise):
    scans, centres = a_scans(30, width=width, noise=noise)
    found = joined(outputs_of(scans), "scans")
    real = found["peak_height"] > 5
    assert (~real).sum() <= 5
    assert found["peak_scan"][real].tolist() == np.repeat(np.arange(30), 2).tolist()
    assert rms(found["peak_position"][real] - centres.ravel()) < 0.4
    np.testing.assert_allclose(found["peak_height"][real].reshape(-1, 2).mean(axis=0), [100, 40], rtol=0.08)
    assert np.abs(2 * found["envelope"].argmax(axis=1) - centres[:, 0]).max() < width / 2


def test_noise_has_no_peaks():
    found = joined(outputs_of(np.random.default_rng(0).normal(size=(50, 1024)), method="kalman"), "scans")
    assert len(found["peak_position"]) <= 2


def test_the_view_keeps_extremes_and_comes_at_a_bounded_rate():
    signal, running, views = fringes(100_000)[0], estimator("oct", method="kalman"), []
    signal[99_000], signal[98_000:98_200] = 9.0, np.nan
    outputs = [
        o for part in np.split(signal, 1000) for o in running.feed({"samples": part, "rate_hz": 12_800})
    ]
    views = [output.fields for output in outputs + running.finish() if output.what == "view"]
    assert 15 < len(views) / (100_000 / 12_800) <= 21
    view = views[-1]
    assert (view["first_sample"], view["bin_samples"]) == (100_000 - 512 * 50, 50)
    for name, values, pick in [
        ("signal_max", signal, np.max),
        ("signal_min", signal, np.min),
        ("amplitude", joined(outputs)["amplitude"], np.max),
    ]:
        np.testing.assert_array_equal(view[name], pick(values[-512 * 50 :].reshape(512, 50), axis=1))


def test_notices_are_few_and_say_when_there_is_no_fringe():
    scans = [fringes(512, 0.3 if number % 2 else 0.1)[0] for number in range(300)]
    running = estimator("oct", method="kalman")
    notices = [o for scan in scans for o in running.feed({"samples": scan[None]}) if o.what == "notices"]
    assert 2 < len(notices) < 30
    (warning,) = (output.fields for output in outputs_of(np.ones(100_000)) if output.what == "notices")
    assert warning["level"] == "warning"
    assert "No fringe" in warning["text"]


@pytest.mark.parametrize("size", [0, 1, 2, 15, 33])
@pytest.mark.parametrize("settings", [{}, {"lag": 8}, {"scan_samples": 16, "lag": 8}])
def test_very_short_streams(size, settings):
    outputs = outputs_of(np.arange(size) % 3, **settings)
    assert outputs[-1].what == "estimates"
    assert len(joined(outputs)["amplitude"]) == size


@pytest.mark.parametrize(
    "block",
    [
        {},
        {"samples": "1x"},
        {"samples": {"a": 1}},
        {"samples": [1, "two", None]},
        {"samples": [[1, 2], [3]]},
        {"samples": np.ones(4, complex)},
        {"samples": np.ones((2, 2, 20))},
        {"samples": np.ones((20, 2))},
        {"samples": [1], "rate_hz": -1},
        {"samples": [1], "rate_hz": "fast"},
        {"samples": [1], "scan_samples": 100.5},
        {"samples": [1], "scan_samples": 2**40},
        {"samples": [1, 2], "scan": [1]},
        {"samples": [1], "scan": [None]},
    ],
)
def test_a_wrong_block_is_refused_and_changes_nothing(block):
    running = estimator("oct")
    running.feed({"samples": fringes(600)[0]})
    before = running.state()
    with pytest.raises(InputError):
        running.feed(block)
    assert_same(before, running.state())
    assert OCT.count(block) >= 0


def test_a_state_that_does_not_fit_is_refused():
    running = estimator("oct", lag=5)
    running.feed({"samples": fringes(600)[0]})
    state = running.state()
    with pytest.raises(InputError, match="lag=5"):
        estimator("oct", lag=6).restore(state)
    for name, array in state.items():
        without = {key: value for key, value in state.items() if key != name}
        for broken in without, {**state, name: np.stack([array, array])}:
            with pytest.raises(InputError):
                running.restore(broken)
    assert_same(state, running.state())


def test_the_state_does_not_grow():
    running, sizes = estimator("oct", method="kalman", lag=64), []
    for _ in range(10):
        running.feed({"samples": fringes(20_000)[0]})
        sizes.append(sum(array.nbytes for array in running.state().values()))
    assert max(sizes) < 1.1 * sizes[0] < 140_000


def test_warming_leaves_nothing_to_compile():
    OCT.warm(OCT.settings(lag=4))
    frozen = np.frombuffer(b"." + np.arange(3000, dtype=">i2").tobytes(), ">i2", offset=1)
    for samples in frozen, frozen[::2], frozen.reshape(3, -1), frozen.reshape(-1, 3).T, frozen[:1], [1, None]:
        outputs_of(samples, lag=4)
        outputs_of(samples, method="kalman")
    kernels = (
        _track.follow,
        _smoother.smooth,
        _thinning.thin,
        _batch.filter_batch,
        _audition.audition,
        _peaks.find,
    )
    assert [len(each.signatures) for each in kernels] == [1] * len(kernels)
