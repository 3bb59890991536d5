"""The kind with no calibration: focus, background, flags, gaps, and every form of input."""

import functools
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from samplewise.protocols import InputError, Subscriber
from samplewise.service import estimator, run
from samplewise.service.kinds import check_kind
from tests.fdoct_scenes import KIND, Instrument, image, joined
from tests.service.streams import bodies, events_until, start_node
from tests.sources_support import send_datagrams
from tests.support import ROOT, free_port

PINNED = {"dispersion_rad": (20, 3)}


@functools.cache
def tissue():
    instrument = Instrument(1, "clocked", 512, dispersion=(20, 3), snr_db=35)
    instrument.mean = 1.0
    spectra, surface = instrument.tissue(300)
    return spectra.astype(np.uint16), surface


def test_the_contract_holds_with_a_calibration_and_every_field():
    calibration = ROOT / "tests" / "stored" / "fdoct-calibration-1.json"
    check_kind(
        "fdoct", calibration=calibration, fields="intensity_db,phase_rad,real,imaginary", frame_scans=90
    )


@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_dispersion_and_the_surface(seed):
    instrument, side = Instrument(seed, "clocked"), (-1) ** seed
    spectra, surface = instrument.tissue(40, side)
    rows, _ = image(spectra)
    best, _ = image(spectra, dispersion_rad=[side * term for term in instrument.terms])
    assert np.median(rows["peak_db"] - best["peak_db"]) > -0.7
    assert np.percentile(np.abs(rows["surface_bin"] - surface), 90) < 0.5


def test_the_logged_values_pin_the_same_image():
    rows, said = image(tissue()[0])
    pinned, silence = image(tissue()[0], dispersion_rad=said.split("dispersion_rad=")[1].rstrip("."))
    np.testing.assert_equal(pinned, rows)
    assert silence == ""


def test_the_delay_is_bounded_in_spectra_and_in_silence():
    running, spectra = estimator("fdoct"), tissue()[0]
    assert (running.feed({"spectra": spectra[:127]}), running.held) == ([], 127)
    assert len(joined(running.feed({"spectra": spectra[127]}))[0]["scan"]) == 128
    assert len(joined(running.feed({"spectra": spectra[128]}))[0]["scan"]) == 1
    running = estimator("fdoct")
    running.feed({"spectra": spectra[:20]})
    assert (len(joined(running.feed({"silent_s": 1.0}))[0]["scan"]), running.held) == (20, 0)


def test_a_stream_that_starts_empty_has_no_surface_and_focuses_later():
    instrument = Instrument(2, "clocked", 512, dispersion=(20, 3), snr_db=30)
    spectra, surface = instrument.tissue(200)
    rows, said = image(instrument.record(np.zeros((1100, 512))), spectra)
    assert np.isnan(rows["surface_bin"][:1100]).all()
    assert "nothing to find the dispersion from" in said
    np.testing.assert_allclose(rows["surface_bin"][-100:], surface[-100:], atol=1)


def test_removing_a_still_reflector_is_told_and_a_background_file_keeps_it(tmp_path):
    instrument = Instrument(3, "clocked", 512, dispersion=(20, 3), snr_db=30)
    still = instrument.mirror(90, 200, jitter_rad=0.01)
    assert "still reflector at bin 90" in image(still, **PINNED)[1]
    np.save(tmp_path / "dark.npy", instrument.record(np.zeros((50, 512))))
    for background in "none", tmp_path / "dark.npy":
        rows, said = image(still, background=background)
        assert "still" not in said
        np.testing.assert_allclose(rows["surface_bin"], 90, atol=0.2)


@pytest.mark.parametrize(
    ("dtype", "rail"), [("u1", 255), ("u2", 4095), ("i2", 32767), ("u2", 3900), ("f4", 2.5)]
)
def test_saturated_spectra_are_flagged_and_no_others(dtype, rail):
    spectra, clipped = tissue()[0] * (0.8 * rail / tissue()[0].max()), [40, 41, 200]
    assert not image(spectra.astype(dtype), **PINNED)[0]["saturated"].any()
    spectra[clipped] *= 1.7
    rows, said = image(np.minimum(spectra, rail).astype(dtype), **PINNED)
    assert np.flatnonzero(rows["saturated"]).tolist() == clipped
    assert "echoes: 3." in said


def test_lost_and_spoilt_spectra_are_empty_columns():
    spectra, running = tissue()[0].astype(float), estimator("fdoct", **PINNED)
    spectra[3, 100], spectra[250, 511] = np.nan, np.inf
    outputs = running.feed({"spectra": spectra[:150]}) + running.gap(10)
    rows, _ = joined(outputs + running.feed({"spectra": spectra[160:]}) + running.finish())
    empty = np.isin(np.arange(300), [3, *range(150, 160), 250])
    assert rows["scan"].tolist() == list(range(300))
    np.testing.assert_equal(rows["missing"], empty)
    np.testing.assert_equal(np.isnan(rows["intensity_db"]), np.tile(empty[:, None], 256))
    np.testing.assert_allclose(rows["surface_bin"][~empty], tissue()[1][~empty], atol=1)


def test_a_gap_in_flat_samples_keeps_the_spectra_aligned():
    flat, running = tissue()[0].reshape(-1), estimator("fdoct", scan_samples=512, **PINNED)
    outputs = running.feed({"samples": flat[:80_000]}) + running.gap(700)
    rows, _ = joined(outputs + running.feed({"samples": flat[80_700:]}) + running.finish())
    assert np.flatnonzero(rows["missing"]).tolist() == [156, 157]
    np.testing.assert_allclose(rows["surface_bin"][158:], tissue()[1][158:], atol=1)


@pytest.mark.parametrize("before", [0, 5000])
def test_an_unknown_loss_in_flat_samples_is_told(before):
    flat, running = tissue()[0].reshape(-1), estimator("fdoct", scan_samples=512, **PINNED)
    outputs = running.feed({"samples": flat[:before]}) + running.gap(None)
    assert "unknown number" in joined(outputs + running.feed({"samples": flat[5120:]}))[1]


def test_a_lost_datagram_reaches_a_subscriber_as_an_empty_column(processes):
    port, (_, source, output) = free_port(), start_node(processes, "fdoct")
    options = [
        f"--set={each}" for each in ("dtype=uint16", "header_bytes=4", "counter_bytes=4", "scan_samples=512")
    ]
    processes.start("source", "fdoct", f"udp://127.0.0.1:{port}", "--publish", source, *options).expect(
        "ready"
    )
    halves = tissue()[0][:40].reshape(80, 256)
    send_datagrams(port, *(n.to_bytes(4, "little") + halves[n].tobytes() for n in range(80) if n != 21))
    with Subscriber(output) as subscriber:
        events = events_until(
            subscriber, lambda got: got.topic.endswith("estimates") and got.body["scan"][-1] == 39
        )
    rows, _ = joined([("estimates", body) for body in bodies(events, "estimates")])
    assert np.flatnonzero(rows["missing"]).tolist() == [10]
    np.testing.assert_allclose(rows["surface_bin"][11:], tissue()[1][11:40], atol=1)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 300 * 512), max_size=8), st.integers(1, 3), st.sampled_from(["u2", "i2", "f8"])
)
def test_cuts_threads_and_the_type_change_nothing(cuts, threads, dtype):
    spectra = np.tile(tissue()[0], (3, 1))
    pieces = [{"samples": each} for each in np.split(spectra.reshape(-1).astype(dtype), sorted(cuts))]
    np.testing.assert_equal(
        image(*pieces, scan_samples=512, threads=threads, **PINNED)[0], image(spectra, threads=1, **PINNED)[0]
    )


def _labelled(path, spectra):
    columns = np.column_stack([np.repeat(np.arange(len(spectra)), spectra.shape[1]), spectra.reshape(-1)])
    np.savetxt(path, columns, "%d", ",", header="scan,signal", comments="")


FILES = {
    "rows.npy": (np.save, {}),
    "volume.npy": (lambda path, spectra: np.save(path, spectra.reshape(4, -1, 512)), {}),
    "columns.npy": (lambda path, spectra: np.save(path, spectra.T), {"row_axis": 1}),
    "flat.npy": (lambda path, spectra: np.save(path, spectra.reshape(-1)), {"scan_samples": 512}),
    "raw.bin": (
        lambda path, spectra: spectra.astype(">u2").tofile(path),
        {"dtype": "uint16", "byte_order": "big", "scan_samples": 512},
    ),
    "rows.csv": (lambda path, spectra: np.savetxt(path, spectra, "%d", ","), {}),
    "labelled.csv": (_labelled, {}),
    "rows.mat": (lambda path, spectra: savemat(path, {"fringes": spectra}), {}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_form_of_file_gives_one_image(tmp_path, name):
    (write, options), spectra = FILES[name], tissue()[0][:160]
    write(tmp_path / name, spectra)
    result = run("fdoct", tmp_path / name, **options, **PINNED)
    np.testing.assert_equal(result["intensity_db"], image(spectra, **PINNED)[0]["intensity_db"])
    assert result.get("frame", [3])[-1] == 3


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (np.ravel, {}, "scan_samples=512"),
        (np.ravel, {"scan_samples": 500}, "repeat about every 512"),
        (np.ravel, {"scan_samples": 1024}, "repeat about every 512"),
        (np.asarray, {"scan_samples": 500}, "512 samples, but `scan_samples` is 500"),
        (np.transpose, {}, "row_axis=1"),
        (lambda spectra: spectra[0, :100], {}, "from 128 to 16384"),
        (np.asarray, {"background": "absent.npy"}, "background absent.npy"),
    ],
)
def test_mistakes_are_named(change, options, words):
    with pytest.raises(InputError, match=words):
        run("fdoct", change(tissue()[0]), **options)


def test_a_shallow_mirror_is_not_taken_for_a_wrong_length():
    phases = np.random.default_rng(0).normal(0, 0.3, (40, 1))
    flat = np.cos(2 * np.pi * 8.5 * np.arange(2048) / 2048 + phases).reshape(-1)
    assert len(run("fdoct", flat, scan_samples=2048)["scan"]) == 40


def test_memory_does_not_grow_with_the_stream():
    running, peaks = estimator("fdoct", threads=1, frame_scans=100, **PINNED), []
    running.feed({"spectra": tissue()[0]})
    tracemalloc.start()
    try:
        for _ in range(3):
            for _ in range(60):
                running.feed({"spectra": tissue()[0]})
            peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert peaks[-1] < 1.1 * peaks[0]


def test_the_simulators_surface_is_found(tmp_path):
    blocks, truths = zip(*itertools.islice(KIND.simulate(KIND.scene()), 20), strict=True)
    result = run("fdoct", np.concatenate([block["spectra"] for block in blocks]))
    errors = result["surface_bin"] - np.concatenate([truth["surface_bin"] for truth in truths])
    assert np.mean(np.abs(errors) < 2) > 0.97
    assert set(result.tables["peaks"]) == {"scan", "rank", "depth_bin", "height_db"}
    assert result.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_real_tape_gains_seven_decibels_and_shows_its_layers(data):
    result = run("fdoct", data / "fdoct/tape.u16", dtype="uint16", scan_samples=2048)
    spectra = np.fromfile(data / "fdoct/tape.u16", "<u2").reshape(-1, 2048)
    plain = 20 * np.log10(np.abs(np.fft.rfft((spectra - spectra.mean(axis=0)) * np.hanning(2048))))
    levels = result["intensity_db"]
    assert np.median(levels[:, 20:].max(axis=1)) - np.median(plain[:, 20:].max(axis=1)) > 7
    assert (
        np.flatnonzero(result["saturated"]).tolist() == np.flatnonzero(spectra.max(axis=1) == 4095).tolist()
    )
    below = np.mean([levels[at, round(result["surface_bin"][at]) :][20:276] for at in range(250)], axis=0)
    ripple = np.abs(np.fft.rfft(np.diff(np.convolve(below, np.hanning(25), "valid")), 4096))
    assert 4096 / (60 + ripple[60:].argmax()) == pytest.approx(40, abs=2)


def test_the_real_sample_shows_its_tilted_surface(data):
    result = run("fdoct", data / "fdoct/spectral_sample.npy")
    assert [notice["level"] for notice in result.notices] == ["info"]
    surface = result["surface_bin"]
    line = np.polyfit(np.arange(100), surface, 1)
    assert -0.35 < line[0] < -0.15
    assert np.mean(np.abs(surface - np.polyval(line, np.arange(100))) < 6) > 0.9
