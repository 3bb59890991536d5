"""A sample of pixels from all over the field, kept whole. What all pixels share is learnt from them."""

import functools

import numpy as np
import scipy.fft

_MOST_PROBES = 2048
_MOST_VALUES = 1 << 20
"""In a long scan every second probe goes whenever this many values are reached, so memory is flat."""
_LOOK_FRAMES = 64
LIVELY = 35.0
"""A score that noise reaches in about one look of 100,000, by simulation."""


class Probes:
    saved = ("pixels", "values", "scores", "lately", "tones", "moments")

    def __init__(self, size: int = 0) -> None:
        self.pixels: np.ndarray = _places(size).copy()
        self._room = np.zeros((_MOST_VALUES // max(len(self.pixels), _MOST_PROBES), len(self.pixels)), "f4")
        self._frames = 0
        self.scores = np.zeros(len(self.pixels), np.float32)
        """For each probe, how far the strongest tone so far stood above the rest of its spectrum."""
        self.lately = self.scores.copy()
        """The same, with the past fading."""
        self.tones = np.zeros((0, _LOOK_FRAMES // 2), np.float32)
        """For each look that found any, the lively probes' spectrum, from the first bin on."""
        self.moments: list[float] = []
        """The frame at which each of those had its energy."""

    @property
    def values(self) -> np.ndarray:
        """A frame a row, with NaN for a lost one."""
        return self._room[: self._frames]

    @values.setter
    def values(self, values: np.ndarray) -> None:
        self._frames = len(values)
        self._room = np.zeros((_MOST_VALUES // max(values.shape[1], 1), values.shape[1]), np.float32)
        self._room[: len(values)] = values

    def add(self, frames: np.ndarray, seen: np.ndarray) -> None:
        if self._frames + len(frames) > len(self._room):
            rows = 2 * len(self._room)
            step = 2 if rows * len(self.pixels) > _MOST_VALUES else 1
            self._room = np.pad(self._room[:, ::step], ((0, rows - len(self._room)), (0, 0)))
            self.pixels, self.scores, self.lately = (
                each[::step].copy() for each in (self.pixels, self.scores, self.lately)
            )
        new = self._room[self._frames : self._frames + len(frames)]
        new[:] = frames.take(self.pixels, axis=1)
        new[~seen] = np.nan
        self._frames += len(frames)

    def look(self) -> float:
        """Score the last frames. Returns what the liveliest probes reach."""
        recent = centred(self.values[-_LOOK_FRAMES:])
        if len(recent) < 12:
            return 0.0
        taper = np.hanning(len(recent) + 2)[1:-1, None].astype(np.float32) ** 0.5
        # A short burst with uneven steps has a wide spectrum, but stands out from the frames beside it.
        # The factor allows for the least of five variances being low, and the cap keeps out a flash.
        quiet = recent[: len(recent) // 12 * 12].reshape(-1, 12, recent.shape[1]).var(axis=1).min(axis=0)
        quiet *= 3 * (taper**2).sum()
        recent *= taper
        power = np.abs(np.asarray(scipy.fft.rfft(recent, _LOOK_FRAMES, axis=0))[1:]) ** 2
        peak = power[1:].max(axis=0)
        with np.errstate(all="ignore"):
            # The floor gives a signal with no noise a finite score.
            scores = np.nan_to_num(np.exp(-np.log(power / peak + 1e-7).mean(axis=0)))
            scores = np.fmax(scores, np.minimum(peak / quiet, 8 * scores))
        np.maximum(self.scores, scores, out=self.scores)
        self.lately = np.maximum(self.lately * np.float32(0.8), scores)
        lively = np.flatnonzero(scores > LIVELY)
        if len(lively := lively[:: len(lively) // 128 + 1]):
            weights = np.sqrt(scores[lively]) / peak[lively].astype(float)
            energy = (recent[:, lively] ** 2 * weights).sum(axis=1)
            self.tones = np.vstack([self.tones, (power[:, lively] * weights).mean(axis=1)], dtype=np.float32)
            self.moments.append(
                self._frames - len(recent) + float(np.average(range(len(recent)), None, energy))
            )
        return float(np.sort(scores)[-4:].mean())


def centred(values: np.ndarray) -> np.ndarray:
    """Each column less its mean, with zero where it has no number."""
    with np.errstate(all="ignore"):
        mean = values.mean(axis=0)
        if np.isfinite(mean).all():
            return values - mean
        known = np.isfinite(values)
        mean = np.where(known, values, 0).sum(axis=0) / known.sum(axis=0, dtype=np.float32)
        return np.where(known, values - mean, 0)


@functools.lru_cache(maxsize=4)
def _places(size: int) -> np.ndarray:
    starts = np.linspace(0, size, min(size, _MOST_PROBES) + 1).astype(np.int64)
    # Even steps could fall on a few columns of the image. The golden ratio scatters them.
    return starts[:-1] + (np.arange(len(starts) - 1) * 0.6180339887 % 1 * np.diff(starts)).astype(np.int64)
