"""`samplewise calibrate fdoct`, and the files that the setting `calibration` takes."""

import json

import numpy as np
import pytest

from samplewise.protocols import InputError
from samplewise.service import estimator, run
from tests.fdoct_scenes import Instrument, calibrate, calibration_errors, image, peak, two_depths
from tests.support import ROOT, samplewise

STORED = ROOT / "tests" / "stored" / "fdoct-calibration-1.json"


def assert_sharp(instrument, file, side=1):
    widths, heights_db = calibration_errors(instrument, file, side)
    assert widths.max() < 1.1
    assert np.abs(heights_db).max() < 1


def mirrors(instrument, *shares, rows=4):
    return [instrument.mirror(share * instrument.size / 2, rows) for share in shares]


@pytest.mark.parametrize("seed", [*range(8), 65])
def test_two_depths_make_every_depth_sharp(tmp_path, seed):
    instrument = Instrument(seed)
    assert_sharp(instrument, calibrate(tmp_path, *two_depths(instrument))[0], side=(-1) ** seed)


RECORDINGS = {
    "equal depths on both sides": lambda each: mirrors(each, 0.3, -0.3),
    "a shallow mirror": lambda each: mirrors(each, 0.07, 0.25),
    "one near the end": lambda each: mirrors(each, 0.3, 0.88),
    "rows of one file": lambda each: [np.concatenate(mirrors(each, -0.4, 0.15, 0.3, 0.7, rows=1))],
    "a moving mirror": lambda each: [each.record(each.fringes(np.linspace(80, 300, 100)[:, None], 0.2))],
    "an etalon": lambda each: [spectra + 40 * np.cos(540 * each.u) for spectra in mirrors(each, 0.2, 0.55)],
    "a dead pixel and a header": lambda each: [
        np.select([np.arange(1024) < 2, np.arange(1024) == 400], [30_000, 0], one)
        for one in mirrors(each, 0.2, 0.55)
    ],
    "a sample among the mirrors": lambda each: [*mirrors(each, 0.2, 0.5, 0.7), each.tissue(2)[0]],
    "clipping": lambda each: [np.minimum(one, np.percentile(one, 85)) for one in mirrors(each, 0.2, 0.55)],
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_less_tidy_recordings(tmp_path, name):
    instrument = Instrument(list(RECORDINGS).index(name), size=1024, dispersion=(12, 2))
    assert_sharp(instrument, calibrate(tmp_path, *RECORDINGS[name](instrument))[0])


def test_equal_depths_with_no_dispersion_need_to_be_told_apart(tmp_path):
    instrument = Instrument(0, "grating", 1024, dispersion=(0.1, 0))
    with pytest.raises(InputError, match=r"two depths.*mirror_sides=opposite"):
        calibrate(tmp_path, *mirrors(instrument, 0.3, -0.3))
    assert_sharp(instrument, calibrate(tmp_path, *mirrors(instrument, 0.3, -0.3), mirror_sides="opposite")[0])


def test_close_and_noisy_depths_say_how_deep_they_hold(tmp_path):
    instrument = Instrument(3, "grating", 1024, dispersion=(5, 0), snr_db=8)
    assert "holds to bin" in calibrate(tmp_path, *mirrors(instrument, 0.2, 0.26, rows=1))[1]
    assert "holds to bin" not in calibrate(tmp_path, *mirrors(instrument, 0.2, 0.6, rows=20))[1]


def test_the_choice_of_sides_waits_for_a_depth_that_shows_it(tmp_path):
    instrument = Instrument(4, "sweep", 1024, dispersion=(14, 3), snr_db=40)
    near, far = mirrors(instrument, -0.2, 0.4, rows=128)
    file, _ = calibrate(tmp_path, near[:4], far[:4])
    assert "sharpest" not in image(far, calibration=file, background="none")[1]
    deep = np.tile(instrument.mirror(400, 100), (12, 1))
    rows, said = image(far, deep, calibration=file, background="none", padding=4)
    assert "mirror_sides=opposite" in said
    assert peak(rows["intensity_db"][-1], 4, start=30)[1] < 1.1 * instrument.ideal(4)[0]


@pytest.mark.parametrize("seed", [202, 213, 247])
def test_a_glossy_sample_is_told_from_a_mirror(tmp_path, seed):
    instrument, words = Instrument(seed), "does not look like a mirror"
    assert words in calibrate(tmp_path, instrument.tissue(32)[0], instrument.tissue(32)[0])[1]
    assert words not in calibrate(tmp_path, *mirrors(instrument, 0.2, 0.55))[1]


def test_what_is_no_mirror_is_refused_and_nothing_is_written(tmp_path):
    instrument = Instrument(5, size=1024)
    for recordings, words in [
        ([instrument.record(np.zeros((8, 1024)))] * 2, "two depths"),
        (mirrors(instrument, 0.3), "two depths"),
        ([instrument.mirror(100), Instrument(5, size=512).mirror(200)], "differ in length"),
    ]:
        with pytest.raises(InputError, match=words):
            calibrate(tmp_path, *recordings)
    assert not list(tmp_path.glob("*.json"))


def test_the_real_spectrometer_through_the_command(data, tmp_path):
    files, output = sorted((data / "fdoct").glob("spectral_mirror?.npy")), tmp_path / "made.json"
    result = samplewise("calibrate", "fdoct", *files, "-o", output)
    assert "Roll-off" in result.stdout, result.stderr
    assert output.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert output.stat().st_size < 4000
    for file in files:
        levels = run("fdoct", file, calibration=output, background="none", padding=8)["intensity_db"]
        assert peak(levels[0], 8, start=20)[1] < 2.5


def test_the_real_swept_source(data, tmp_path):
    recordings = [np.load(data / f"fdoct/swept_mirror_{name}.npy") for name in "ab"]
    file, _ = calibrate(tmp_path, *recordings)
    for spectra, depth in zip(recordings, (94, 232), strict=True):
        rows, _ = image(spectra, calibration=file, background="none", padding=8)
        assert np.median([peak(each, 8, start=40)[1] for each in rows["intensity_db"]]) < 2.4
        assert np.median(rows["surface_bin"]) / 8 == pytest.approx(depth, abs=1.5)


def test_a_kind_with_no_calibration_says_which_have_one(tmp_path):
    result = samplewise("calibrate", "gyro", "any.csv", "-o", tmp_path / "made.json")
    assert (result.returncode, "fdoct" in result.stderr) == (2, True)


TABLES = {
    "nm.txt": lambda path, nm: np.savetxt(path, nm),
    "um.csv": lambda path, nm: np.savetxt(
        path, np.column_stack([np.arange(len(nm)), nm / 1000]), delimiter=",", header="pixel,um", comments=""
    ),
    "row.csv": lambda path, nm: np.savetxt(path, nm[None] * 1e-9, delimiter=","),
    "nm.npy": np.save,
    "positions.txt": lambda path, nm: np.savetxt(
        path, np.interp(np.linspace(-1 / nm[0], -1 / nm[-1], len(nm)), -1 / nm, np.arange(len(nm)))
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_makers_table_takes_the_place_of_mirrors(tmp_path, name):
    instrument = Instrument(6, "grating", 1024, dispersion=(20, 3))
    TABLES[name](tmp_path / name, instrument.wavelengths_nm)
    assert_sharp(instrument, tmp_path / name)


def test_numbered_wavelengths_are_not_read_as_thousands(tmp_path):
    (tmp_path / "nm.csv").write_text("".join(f"{n},{800 + n * 80 / 255:.4f}\n" for n in range(256)))
    assert image(np.ones((1, 256)), calibration=tmp_path / "nm.csv")[0]["bin_um"] == pytest.approx(
        4.383, abs=1e-3
    )


def test_depths_are_in_micrometres_of_air(tmp_path):
    wavelengths_nm, depths_um = np.linspace(800, 880, 1024), np.linspace(300, 1500, 40)
    np.savetxt(tmp_path / "nm.txt", wavelengths_nm)
    spectra = np.hanning(1024) * np.cos(4e3 * np.pi * depths_um[:, None] / wavelengths_nm)
    rows, _ = image(spectra, calibration=tmp_path / "nm.txt", padding=2)
    np.testing.assert_allclose(rows["surface_um"], depths_um, atol=0.2)


def test_version_1_of_the_file_keeps_its_meaning():
    """Made from mirrors at 0.2, 0.4 and 0.6 of this instrument's range. Never write it again."""
    instrument = Instrument(0, "grating", 1024, dispersion=(20, 3))
    assert_sharp(instrument, STORED)
    rows, _ = image(instrument.fringes([[250.0]], 0.2), calibration=STORED, background="none")
    assert rows["surface_bin"] == pytest.approx([250], abs=1)
    assert rows["bin_um"] == pytest.approx(4.396, abs=0.001)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace('"version":1', '"version":2'), "version 2"),
        (lambda text: '{"a": 1}', "another sort"),
        (lambda text: json.dumps(json.loads(text) | {"solutions": []}), "solutions"),
        (lambda text: text.replace('"wavenumber":[0.0,', '"wavenumber":[0.5,'), "only rise"),
        (lambda text: "\n".join(map(str, np.sin(np.arange(1024)))), "only rise or only fall"),
        (lambda text: "\n".join(f"{n};{800 + n % 900 / 9}" for n in range(1024)), "only rise or only fall"),
        (lambda text: "\n".join(map(str, np.linspace(9e3, 1e4, 1024))), "wavelengths from 300"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, change, words):
    (tmp_path / "wrong").write_text(change(STORED.read_text()))
    with pytest.raises(InputError, match=words):
        estimator("fdoct", calibration=tmp_path / "wrong")


def test_another_instruments_calibration_is_noticed():
    with pytest.raises(InputError, match="2048 samples, but the calibration is for 1024"):
        image(np.zeros((2, 2048)), calibration=STORED)
    spectra, _ = Instrument(7, "clocked", 1024, dispersion=(0.5, 0), snr_db=35).tissue(32)
    assert "sharper without the calibration" in image(spectra, calibration=STORED)[1]
