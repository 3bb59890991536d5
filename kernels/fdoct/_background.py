"""One pass over the spectra, in order: which are whole, how far each swings, and the background by then."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from .._jit import kernel
from .._lanes import (
    WIDTH,
    aligned,
    count,
    greater,
    least,
    lesser,
    load,
    magnitude,
    most,
    outer,
    prefetch,
    spread,
    store,
)
from ._samples import FLOAT32, INT16, UINT16
from ._vectors import load_samples

LARGEST = 1e14
"""The power of a larger sample's transform would overflow, so it counts as missing, like NaN."""
_GROUP = 32
"""The background moves once for this many spectra, counted from the stream's start."""
FEWEST_FOR_A_MEAN = 16
"""The mean of fewer spectra holds too much of each, and would put ghosts of them all in every A-scan."""
_SMOOTH_CYCLES = 12
_AHEAD_BYTES = 4096


class Survey(NamedTuple):
    backgrounds: np.ndarray
    rows: np.ndarray
    """Each spectrum's row of `backgrounds`, and one more for the next."""
    extremes: np.ndarray
    """The furthest that each spectrum goes from zero, as a positive count; NaN if it has missing samples."""
    sums: np.ndarray
    counts: np.ndarray
    memory: int


def source_bins(samples: int) -> float:
    """How far from zero delay the shape of the source reaches."""
    return min(_SMOOTH_CYCLES, samples / 32)


def smooth(spectra: np.ndarray) -> np.ndarray:
    """The shape of the source, without the fringes."""
    size = spectra.shape[-1]
    cycles = np.arange(size) / 2 / source_bins(size)
    terms = np.asarray(fft.dct(spectra))
    return np.asarray(fft.idct(terms * np.exp(-(cycles**6)).astype(terms.dtype)))


class Background:
    """A mean over about `memory` spectra. With a memory of 0 it stays as it is set."""

    saved = ("level", "sums", "counts")

    def __init__(self, samples: int, memory: int) -> None:
        self.level, self.sums = np.zeros(samples, np.float32), aligned(samples)
        self.counts = np.zeros(2, np.int64)
        """The spectra in `sums`, and those in `level`."""
        self._memory = memory

    @property
    def is_a_mean(self) -> bool:
        return bool(self.counts[1])

    def begin(self, spectra: np.ndarray) -> None:
        mean = spectra.mean(axis=0, dtype=np.float64)
        enough = len(spectra) >= FEWEST_FOR_A_MEAN
        self.level[:], self.counts[1] = (mean, len(spectra)) if enough else (smooth(mean), 0)

    def survey(self, size: int) -> Survey:
        """Room for what `advance` finds in so many spectra."""
        backgrounds = np.empty((size // _GROUP + 2 if self._memory else 1, len(self.level)), np.float32)
        backgrounds[0] = self.level
        found = np.zeros(size + 1, np.int64), np.empty(size, np.float32)
        return Survey(backgrounds, *found, self.sums, self.counts, self._memory)

    def follow(self, survey: Survey) -> None:
        self.level[:] = survey.backgrounds[survey.rows[-1]]

    def restored(self) -> None:
        if not (0 <= self.counts[0] < _GROUP and self.counts[1] >= 0):
            raise ValueError("its background's counts are out of range")


@outer
def _is_whole(raw: np.ndarray, first: int, samples: int) -> bool:
    sound = spread(0.0) < 1.0
    for start in range(0, samples, WIDTH):
        values = load_samples(raw, (first + min(start, samples - WIDTH)) * 4, np.float32(0))
        sound = sound & (magnitude(values) < LARGEST)
    return count(sound) == WIDTH


@outer
def _add(raw: np.ndarray, like: Any, size: Any, first: int, sums: np.ndarray) -> float:
    """Adds a spectrum to the sums, and returns its extreme."""
    last = len(sums) - WIDTH
    high = low = load_samples(raw, (first + last) * size, like)
    tail = load(sums, last) + high
    for at in range(0, last, WIDTH):
        prefetch(raw, (first + at) * size + _AHEAD_BYTES)
        values = load_samples(raw, (first + at) * size, like)
        high, low = greater(values, high), lesser(values, low)
        store(sums, at, load(sums, at) + values)
    store(sums, last, tail)
    return max(most(high), -1 - least(low))


@kernel(_nrt=False)
def advance(raw: np.ndarray, sort: int, survey: Survey, start: int, end: int) -> int:
    """Surveys these rows, which must follow those before. Returns the end."""
    backgrounds, rows, extremes, sums, counts, memory = survey
    samples, current = len(sums), rows[start]
    for row in range(start, end):
        rows[row], first = current, row * samples
        if sort == FLOAT32 and not _is_whole(raw, first, samples):
            extremes[row] = np.nan
            continue
        if sort == UINT16:
            extremes[row] = _add(raw, np.uint16(0), np.int64(2), first, sums)
        elif sort == INT16:
            extremes[row] = _add(raw, np.int16(0), np.int64(2), first, sums)
        else:
            extremes[row] = _add(raw, np.float32(0), np.int64(4), first, sums)
        counts[0] += 1
        if counts[0] == _GROUP:
            if memory:
                counts[1] = min(counts[1] + _GROUP, memory)
                share, old, new = (
                    np.float32(_GROUP / counts[1]),
                    backgrounds[current],
                    backgrounds[current + 1],
                )
                for at in range(samples):
                    new[at] = old[at] + share * (sums[at] * np.float32(1 / _GROUP) - old[at])
                current += 1
            counts[0] = 0
            for at in range(samples):
                sums[at] = 0
    rows[end] = current
    return end
