"""Imaging. With x the spectrum less its background, at even steps of wavenumber,

    A(z) = Σₙ w(n) x(n) exp(-iθ(n)) exp(-2πi n z / N)

for the window w and the dispersion θ. A depth bin is π / Δk in air, where Δk is the range of the N steps.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import _sharpness
from ._background import FEWEST_FOR_A_MEAN, Background, advance, smooth, source_bins
from ._peaks import FINDINGS, NOISE_DB, PEAK_BINS, PEAK_DBS, PEAKS, SURFACE_BIN
from ._samples import as_bytes
from ._transform import Room, image, make_plan, make_room

FIELDS = ("intensity_db", "phase_rad", "real", "imaginary")
WINDOWS = {"hann": np.hanning, "hamming": np.hamming, "blackman": np.blackman, "none": np.ones}
_JOB_SAMPLES = 1 << 16
"""Less work than this is done sooner than another thread wakes."""
_NO_IMAGE = np.zeros((0, 0), np.float32)
_FOCUS_ROWS = 32
_DC_BINS = 3
_NEPERS = np.float32(np.log(10) / 10)
"""In a decibel of power."""
_ABOVE_CLUTTER_DB = 12.0
_VISIBLE_DB = 20.0
_RIPPLE_REACH = 3
"""Real sources have bumps up to this much finer than their smooth shape."""

Spreader = Callable[[Callable[[Any], None], Sequence[Any]], object]
"""Calls a function for each job, on any threads."""


class Optics(NamedTuple):
    positions: np.ndarray | None
    """Where each even step of wavenumber lies among the samples; None if they are even already."""
    phase_rad: np.ndarray
    """The dispersion at each step."""


class AScans(NamedTuple):
    images: dict[str, np.ndarray]
    noise_db: np.ndarray
    surface_bin: np.ndarray
    peaks_bin: np.ndarray
    peaks_db: np.ndarray
    extremes: np.ndarray


def bin_um(range_nm: tuple[float, float], samples: int) -> float:
    """The depth of a plain bin in air, from the wavelengths of the first and the last sample."""
    return float(0.5e-3 / abs(1 / range_nm[0] - 1 / range_nm[1]) * (samples - 1) / samples)


def no_ascans(rows: int, bins: int, fields: Sequence[str]) -> AScans:
    """What missing spectra give."""

    def empty(*shape: int) -> np.ndarray:
        return np.full((rows, *shape), np.nan, np.float32)

    images = {name: empty(bins) for name in (FIELDS[0], *fields)}
    return AScans(images, empty(), empty(), empty(PEAKS), empty(PEAKS), empty())


def _unfilled(rows: int, bins: int) -> np.ndarray:
    """It starts a cache line, as a vector that straddles two is slow to store."""
    room = np.empty(rows * bins + 16, np.float32)
    return room[-room.__array_interface__["data"][0] % 64 // 4 :][: rows * bins].reshape(rows, bins)


def _in_turn(function: Callable[[Any], None], jobs: Sequence[Any]) -> None:
    for job in jobs:
        function(job)


class Imager:
    """A spectrum's A-scan never depends on its neighbours in the lanes, nor on the thread that makes it."""

    def __init__(self, optics: Optics, window: str = "hann", padding: int = 1) -> None:
        self._optics, self.padding = optics, padding
        self._plan = make_plan(WINDOWS[window](len(optics.phase_rad)), *optics, padding)
        self._rooms: list[Room] = []
        self.bins, self.clutter_db = self._plan.bins, self._plan.clutter_db

    def image(
        self,
        spectra: np.ndarray,
        background: Background | None = None,
        fields: Sequence[str] = (),
        threads: int = 1,
        spread: Spreader = _in_turn,
    ) -> AScans:
        """Moves the background on. `intensity_db` is always made."""
        (raw, sort), size = as_bytes(spectra), len(spectra)
        background = background or Background(self._plan.samples, 0)
        survey = background.survey(size)
        wanted = [name == FIELDS[0] or name in fields for name in FIELDS]
        images = tuple(_unfilled(size, self.bins) if each else _NO_IMAGE for each in wanted)
        findings = np.empty((size, FINDINGS), np.float32)
        jobs = max(min(threads, spectra.size // _JOB_SAMPLES), 1)
        share = -(-size // (16 * jobs)) * 16
        self._rooms += [make_room(self._plan) for _ in range(jobs - len(self._rooms))]

        def work(job: int) -> None:
            part = slice(job * share, (job + 1) * share)
            given = (raw[part], sort, False), survey._replace(rows=survey.rows[part]), self._rooms[job]
            image(self._plan, *given, tuple(each[part] for each in images), findings[part])

        if jobs == 1:
            image(self._plan, (raw, sort, True), survey, self._rooms[0], images, findings)
        else:
            advance(raw, sort, survey, 0, size)
            spread(work, range(jobs))
        background.follow(survey)
        made = {name: each for name, each, kept in zip(FIELDS, images, wanted, strict=True) if kept}
        if (missing := np.isnan(survey.extremes)).any():
            for each in (*made.values(), findings):
                each[missing] = np.nan
        places = NOISE_DB, SURFACE_BIN, slice(PEAK_BINS, PEAK_DBS), slice(PEAK_DBS, None)
        noise, surface, bins, heights = (findings[:, place].copy() for place in places)
        return AScans(made, noise, surface, bins, heights, survey.extremes)

    def learn_clutter(self, fringes: np.ndarray) -> None:
        """What is left of the source's shape lies at zero delay, and taking out the dispersion smears it.

        Within its reach, a peak must stand well above that shape, and above the lowest typical level between
        itself and zero delay.
        """
        smear = np.abs(np.diff(self._optics.phase_rad)).max() * self._plan.samples / (2 * np.pi)
        reach = int((smear + 2 * _DC_BINS) * self.padding)
        typical, shape = (
            np.median(self.image(each).images["intensity_db"][:, :reach], axis=0)
            for each in (fringes, smooth(_sharpness.spread_out(fringes, _FOCUS_ROWS)))
        )
        self.clutter_db[:] = -np.inf
        self.clutter_db[:reach] = np.maximum(np.minimum.accumulate(typical), shape - 6) + _ABOVE_CLUTTER_DB
        if len(fringes) >= FEWEST_FOR_A_MEAN:
            self._learn_ripples(fringes)
        self.clutter_db[: _DC_BINS * self.padding] = np.inf

    def _learn_ripples(self, fringes: np.ndarray) -> None:
        """What all spectra share close to zero delay is the source's ripple, unless nothing is stronger."""
        near = int(_RIPPLE_REACH * source_bins(self._plan.samples) * self.padding)
        shared = self.image(fringes.mean(axis=0, keepdims=True)).images["intensity_db"][0, :near]
        beyond = np.median(self.image(fringes).images["intensity_db"][:, near:].max(axis=1))
        ripples = np.minimum(shared + _ABOVE_CLUTTER_DB, beyond - 6)
        np.maximum(self.clutter_db[:near], ripples, out=self.clutter_db[:near])


def still_reflector(imager: Imager, background: np.ndarray, ascans: AScans) -> float | None:
    """The bin of a reflector in the background that is about as strong as the strongest in these A-scans."""
    still = imager.image((background - smooth(background))[None])
    left = np.fmax(ascans.peaks_db[:, 0], ascans.noise_db + _VISIBLE_DB)
    if not len(left := left[np.isfinite(left)]):
        return None
    # Close to zero delay it may be a ripple of the source, so it has to be far stronger there.
    near = still.peaks_bin < _RIPPLE_REACH * source_bins(len(background)) * imager.padding
    found = still.peaks_bin[still.peaks_db > np.median(left) + np.where(near, _VISIBLE_DB, -3)]
    return float(found[0]) if len(found) else None


def _for_focusing(fringes: np.ndarray) -> np.ndarray:
    """Some of the spectra, with nothing left at zero delay: that is sharpest with no correction at all."""
    some = _sharpness.spread_out(fringes, _FOCUS_ROWS).astype(np.float32)
    some -= smooth(some)
    return some / max(np.abs(some).max(), 1e-30)


def find_dispersion(fringes: np.ndarray, positions: np.ndarray | None) -> tuple[float, float] | None:
    """The terms for `phase_rad`; None if the spectra show nothing to focus on."""
    images = Imager(Optics(positions, np.zeros(fringes.shape[1]))).image(
        _for_focusing(fringes), None, FIELDS[2:]
    )
    return _sharpness.search(images.images["real"] + 1j * images.images["imaginary"])


def sharpnesses(fringes: np.ndarray, candidates: Sequence[Optics]) -> list[float] | None:
    """How sharp each candidate makes these spectra; None if they show nothing to focus on."""
    some = _for_focusing(fringes)
    powers = [
        np.exp(Imager(each, padding=2).image(some).images["intensity_db"] * _NEPERS) for each in candidates
    ]
    return (
        [_sharpness.sharpness(each) for each in powers]
        if any(map(_sharpness.has_structure, powers))
        else None
    )
