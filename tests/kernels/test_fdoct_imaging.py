"""The imaging kernel against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from samplewise.kernels.fdoct._entry import Background, Imager, Optics, even_steps, phase_rad
from tests.fdoct_peers import plain
from tests.fdoct_scenes import Instrument


def optics(size, resampled=True):
    positions = even_steps(1 / np.linspace(790, 890, size)) if resampled else None
    return Optics(positions, phase_rad((size / 40, -3), size))


def fixed(level):
    background = Background(len(level), 0)
    background.level[:] = level
    return background


def assert_equal_to_plain(size, dtype, padding, resampled, rows):
    spectra = Instrument(size, size=size).tissue(rows)[0]
    if np.dtype(dtype).kind != "f":
        limits = np.iinfo(dtype)
        spectra = np.interp(spectra, (spectra.min(), spectra.max()), (limits.min, min(limits.max, 2**16 - 1)))
    spectra, chosen = spectra.astype(dtype), optics(size, resampled)
    background = fixed(np.median(spectra, axis=0) * 0.99)
    got = (
        Imager(chosen, padding=padding).image(spectra, background, ("phase_rad", "real", "imaginary")).images
    )
    expected = plain(spectra, background.level, *chosen, padding=padding)
    levels = 20 * np.log10(np.abs(expected))
    top = levels > levels.max() - 60
    assert np.abs(got["intensity_db"] - levels)[top].max() < 0.01
    assert np.abs(got["real"] + 1j * got["imaginary"] - expected).max() < 1e-5 * np.abs(expected).max()
    assert np.abs(np.exp(1j * got["phase_rad"]) - np.exp(1j * np.angle(expected)))[top].max() < 2e-3


@pytest.mark.parametrize("size", [128, 129, 900, 1024, 1664, 2047, 2048, 16383, 16384])
@pytest.mark.parametrize("resampled", [False, True])
def test_it_equals_plain_numpy(size, resampled):
    assert_equal_to_plain(size, "uint16", 1, resampled, 19 if size < 3000 else 3)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(128, 1500),
    st.sampled_from(["uint8", "int8", "uint16", "int16", ">u2", "uint32", "float32", "float64"]),
    st.integers(1, 5),
    st.booleans(),
    st.integers(2, 35),
)
def test_so_does_any_length_type_and_padding(size, dtype, padding, resampled, rows):
    assert_equal_to_plain(size, dtype, padding, resampled, rows)


def test_resampling_matches_exact_fringes_better_than_a_cubic_spline():
    size, depths = 1024, np.array([[51.3], [200.0], [307.6], [390.2]])
    instrument = Instrument(1, "grating", size, dispersion=(1e-9, 0))
    positions, even = even_steps(instrument.u), Instrument(1, "grating", size, dispersion=(1e-9, 0))
    even.u = np.linspace(-1, 1, size)
    fringes, exact = instrument.fringes(depths, 1), plain(even.fringes(depths, 1), 0, None, np.zeros(size))
    images = Imager(Optics(positions, np.zeros(size))).image(fringes, None, ("real", "imaginary")).images
    cubic = plain(CubicSpline(np.arange(size), fringes, axis=1)(positions), 0, None, np.zeros(size))
    ours, theirs = (
        np.abs(each - exact).max(axis=1) / np.abs(exact).max(axis=1)
        for each in (images["real"] + 1j * images["imaginary"], cubic)
    )
    assert (ours < [0.001, 0.002, 0.01, 0.03]).all()
    assert (ours[1:] < theirs[1:] / 2).all()


def test_the_running_background_is_a_mean_that_forgets():
    spectra, background = (
        np.random.default_rng(0).integers(0, 4096, (330, 130), np.uint16),
        Background(130, 128),
    )
    got = Imager(optics(130, False)).image(spectra, background).images["intensity_db"]
    level = np.zeros(130)
    for group, start in enumerate(range(0, 330, 32)):
        rows = spectra[start : start + 32]
        expected = np.abs(plain(rows, level, *optics(130, False)))
        np.testing.assert_allclose(10 ** (got[start : start + 32] / 20), expected, rtol=1e-3, atol=0.1)
        level += (rows.mean(axis=0) - level) / min(group + 1, 4) * (len(rows) == 32)
    np.testing.assert_allclose(background.level, level, rtol=1e-5)


@pytest.mark.parametrize("padding", [1, 4])
def test_peaks_are_placed_to_a_fraction_of_a_bin_and_side_lobes_are_not_peaks(padding):
    instrument = Instrument(2, "clocked", 1024, dispersion=(1e-9, 0), snr_db=50)
    depths = instrument.random.uniform(0, 20, (40, 3)) + np.array([60, 150, 330])
    spectra = instrument.fringes(depths, [0.05, 0.2, 0.01]) + instrument.random.normal(0, 1e-3, (40, 1024))
    found = Imager(Optics(None, np.zeros(1024)), padding=padding).image(spectra)
    np.testing.assert_allclose(found.peaks_bin[:, :3] / padding, depths[:, [1, 0, 2]], atol=0.05)
    np.testing.assert_allclose(found.surface_bin / padding, depths[:, 0], atol=0.05)
    np.testing.assert_allclose(np.diff(found.peaks_db[:, :3]), np.tile([-12.04, -13.98], (40, 1)), atol=0.5)
    assert np.isnan(found.peaks_bin[:, 3]).mean() > 0.9


def test_noise_has_its_level_and_no_peaks():
    found = Imager(optics(2048, False)).image(np.random.default_rng(3).normal(0, 5, (500, 2048)))
    assert np.mean(found.noise_db) == pytest.approx(10 * np.log10(25 * 2048 * 3 / 8), abs=0.3)
    assert np.isnan(found.peaks_bin).all()
    assert np.isnan(found.surface_bin).all()
