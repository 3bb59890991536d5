"""Turns either form of input into whole spectra, however it was cut into blocks."""

import numpy as np
from scipy import fft, ndimage

from ....protocols import InputError
from .fields import Input, checked_length
from .settings import LONGEST, SHORTEST

_PROBED = 4 * LONGEST
_NO_SAMPLES = np.zeros(0, np.uint8)


class Framer:
    """No array of it is changed in place, so a shallow copy can try a block that may yet be refused."""

    saved = ("length", "flat", "label", "broken", "_pending", "_probe")

    def __init__(self, length: int | None, origin: str) -> None:
        self.length, self._origin = length or 0, origin
        self.flat: bool | None = None
        """Which form the latest block had."""
        self.label: float | None = None
        self.broken = 0
        """Spectra that ended short."""
        self._pending: np.ndarray | None = None
        self._probe: np.ndarray | None = None
        """The first flat samples, until they have been enough to check the length by; then empty."""

    @property
    def pending(self) -> np.ndarray:
        return _NO_SAMPLES if self._pending is None else self._pending

    def add(self, given: Input) -> list[np.ndarray]:
        self.expect(given)
        if not self.flat:
            return [*self._close(), given.values]
        if self._probe is None or len(self._probe):
            first = given.values[:_PROBED].astype(float)
            self._probe = first if self._probe is None else np.concatenate([self._probe, first])[:_PROBED]
        parts = [given.values]
        if given.labels is not None:
            before = np.append(given.labels[0] if self.label is None else self.label, given.labels[:-1])
            parts, self.label = (
                np.split(given.values, np.flatnonzero(given.labels != before)),
                given.labels[-1],
            )
        batches = self._fill(parts[0])
        for part in parts[1:]:
            batches += self._close() + self._fill(part)
        if len(self._probe) == _PROBED:
            self._check_length()
        return [np.concatenate(batches)] if len(batches) > 1 else batches

    def expect(self, given: Input) -> None:
        """Take up a block's form and length."""
        if given.length and self.length not in (0, given.length):
            raise InputError(
                f"These spectra have {given.length} samples, but {self._origin} {self.length}. "
                "All spectra, the calibration and the background must have one length."
            )
        self.length, self.flat = given.length or self.length, given.values.ndim == 1

    def skip(self, rows: int | None) -> int:
        """Pass over lost rows of input. Returns the spectra lost with them; unknown counts as one."""
        if rows is None or (self.flat and not self.length):
            self._pending = None
            return 1
        if not self.flat:
            return rows
        lost, rest = divmod(len(self.pending) + rows, self.length)
        self._pending = np.full(rest, np.nan, np.float32)
        return lost

    def finish(self) -> tuple[list[np.ndarray], int]:
        """The last spectrum, if the end shows its length, and the number of samples left over."""
        if not self.length:
            return self._close(), 0
        self._check_length()
        left, self._pending = len(self.pending), None
        return [], left

    def _fill(self, samples: np.ndarray) -> list[np.ndarray]:
        samples = np.concatenate([self.pending, samples]) if len(self.pending) else samples
        if not self.length and len(samples) > LONGEST:
            period = _period(samples[:_PROBED].astype(float), 0)
            raise InputError(
                "Flat samples need the length of a spectrum. Add --set scan_samples="
                + (f"{period}, which is how often they seem to repeat." if period else "N.")
            )
        whole = self.length and len(samples) // self.length * self.length
        self._pending = samples[whole:].copy()
        return [samples[:whole].reshape(-1, self.length)] if whole else []

    def _close(self) -> list[np.ndarray]:
        """The spectrum in progress ends here. The first such sets the length, and a short one is lost."""
        if not len(samples := self.pending):
            return []
        self.length, self._pending = self.length or checked_length(len(samples)), None
        if len(samples) == self.length:
            return [samples[None]]
        self.broken += 1
        return [np.full((1, self.length), np.nan, np.float32)]

    def _check_length(self) -> None:
        if self._probe is not None and self.length and (period := _period(self._probe, self.length)):
            raise InputError(
                f"The samples repeat about every {period}, but {self._origin} {self.length}. "
                "Check scan_samples and dtype, and whether each spectrum has a header."
            )
        self._probe = _NO_SAMPLES

    def restored(self) -> None:
        sound = self.length == 0 or (type(self.length) is int and SHORTEST <= self.length <= LONGEST)
        if not sound or self.pending.ndim != 1 or len(self.pending) >= (self.length or LONGEST + 1):
            raise ValueError("its spectrum in progress is out of range")


def _period(samples: np.ndarray, assumed: int) -> int | None:
    """After how many samples the source's shape repeats, if that is clear and not what is assumed."""
    size, width = len(samples), (assumed or 1024) // 32
    if size < 2 * max(assumed, 2 * SHORTEST) or not (np.abs(samples) < 1e100).all():
        return None
    samples = samples - samples.mean()
    shape = ndimage.uniform_filter1d(ndimage.uniform_filter1d(samples, width), width)
    if not shape.var() > samples.var() / 4:
        return None
    lags, energy = np.arange(min(size // 2, LONGEST + 1) + 1), np.append(0, np.cumsum(shape**2))
    products = np.asarray(fft.irfft(np.abs(np.asarray(fft.rfft(shape, 2 * size))) ** 2))[lags]
    unlike = 1 - 2 * products / (energy[size - lags] + energy[-1] - energy[lags])
    # A repeat is where the shape, having been unlike itself, is alike again.
    dips = 1 + np.flatnonzero((unlike[1:-1] <= unlike[:-2]) & (unlike[1:-1] < unlike[2:]))
    dips = dips[(dips >= SHORTEST) & (unlike[dips] < 0.05) & (np.maximum.accumulate(unlike)[dips] > 0.5)]
    if not len(dips):
        return None
    period = int(dips[unlike[dips] <= 2 * unlike[dips].min() + 0.002][0])
    # What repeats more often than this within a spectrum is the fringe of a shallow mirror.
    if (repeats := round(assumed / period)) > 4:
        return None
    return period if not assumed or repeats > 1 or unlike[assumed] > 4 * unlike[period] + 0.002 else None
