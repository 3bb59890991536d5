"""The chain behind the clock, and all that the adapter needs of these kernels.

Evenly spaced samples go at once through the bias filter and the wavelet split. When the screen has judged
them, they go on into the Allan sums and the spectrum. `measure` fits those, and tunes the filter and the
split by the result.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import _curve, _fit, _limits, _lines, _split
from ._allan import Allan, Sums
from ._bias import Bias
from ._clock import UNKNOWN, Cadence, Clock, Rows, cadence
from ._curve import Curve
from ._fit import Fit
from ._model import OCTAVES, B, N, Q
from ._rest import QUIETER, STEPPED
from ._screen import Screen
from ._spectrum import Spectrum
from ._split import Parts, Split, Units
from ._thermal import Drift, Thermal

__all__ = [
    "EXACT",
    "UNKNOWN",
    "B",
    "Cadence",
    "Chain",
    "Clock",
    "Curve",
    "Design",
    "Fit",
    "Measured",
    "Parts",
    "Rows",
    "cadence",
]

EXACT = 16384
"""The longest averaging factor of the raw curve that is not strided."""
_LONGEST_FILTER_S = 0.5
_FAMILIAR_S = np.outer(10.0 ** np.arange(-7, 10), [1, 2, 5]).ravel()


class Halves(NamedTuple):
    """What the split of one axis gave."""

    cleaned: Curve
    rest: Curve
    fit: Fit | None
    depth: int
    delay: int


class Measured(NamedTuple):
    """All that is known of one channel. Only a gyro's has `halves` and a bias."""

    points: Curve
    fit: Fit | None
    outline: np.ndarray
    """Rows of the deviation, its two limits and the fitted model's deviation, lines included."""
    bump: tuple[float, float] | None
    missing: int
    spectrum: tuple[np.ndarray, np.ndarray]
    """Frequencies in cycles a sample, and the root of the one-sided density at each."""
    lines: list[tuple[float, float]]
    """The frequency and the amplitude of each."""
    drift: Drift | None
    """With the temperature."""
    drift_fit: Fit | None
    halves: Halves | None
    bias: float
    bias_std: float


class Design(NamedTuple):
    """The channels are the gyros, then other sensors, then the temperature if there is one."""

    gyros: int
    sensors: int
    rate_hz: float
    limit: float
    """A value further than this from the first ones is absurd."""
    depth: int | None
    screens: bool
    """Whether disturbed stretches are left out."""


@functools.lru_cache(maxsize=4)
def grid(rate_hz: float) -> np.ndarray:
    """The averaging factors: the powers of two, and those nearest to 1, 2 and 5 s times a power of ten."""
    familiar = np.rint(_FAMILIAR_S * rate_hz).astype(np.int64)
    return np.union1d(OCTAVES, familiar[(familiar >= 1) & (familiar < OCTAVES[-1])])


class Chain:
    """`opening` holds the first few values of each channel."""

    saved = ("screen", "_allan", "_spectrum", "_thermal", "_bias", "split")

    def __init__(self, design: Design, opening: np.ndarray) -> None:
        self._design, gyros = design, design.gyros
        offsets, variances = np.array([_level(row) for row in opening]).T
        self.screen = Screen(offsets, design.rate_hz, design.limit, gyros * design.screens, design.sensors)
        self._bias = Bias(variances[:gyros], self.screen.window)
        self.split = Split(gyros, design.depth or 1)
        self.most_rows = 200_000 // max(gyros, 2)
        self._start_sums()

    def _start_sums(self) -> None:
        sensors = self._design.sensors
        self._allan = Allan(sensors, grid(self._design.rate_hz), EXACT, eights=True)
        self._spectrum = Spectrum(sensors)
        self._thermal = Thermal(sensors, self.screen.window) if len(self.screen.offsets) > sensors else None

    def add(self, values: np.ndarray, scales: list[float]) -> Iterator[Parts]:
        """Each gyro's parts are multiplied by its entry in `scales`."""
        screen, split = self.screen, self.split
        for start in range(0, values.shape[1], self.most_rows):
            some = np.ascontiguousarray(values[:, start : start + self.most_rows])
            partial, count = screen.partial, some.shape[1]
            held, at = split.room(count)
            windows = screen.add(some, held[0], at)
            self._bias.add(windows, partial, held[1], at, count)
            if len(windows.verdicts):
                self._sum(everything=False)
            parts = split.add(count, self._units(scales))
            if len(windows.verdicts):
                split.measure(screen.passed, screen.stretches)
                screen.forget()
            if parts:
                yield parts

    def flush(self, scales: list[float]) -> Iterator[Parts]:
        """Hold nothing back. The Allan sums can go on across this point, but the split starts anew."""
        self._bias.add(self.screen.end(), 0, np.zeros((len(scales), 0)), 0, 0)
        self._sum(everything=True)
        if parts := self.split.interrupt(self.screen.stretches, self._units(scales)):
            yield parts
        self.screen.forget()

    def interrupt(self, lost: int, scales: list[float]) -> Iterator[Parts]:
        """End a stretch of samples. `lost` go by before the next."""
        yield from self.flush(scales)
        self._interrupt_sums()
        self._bias.coast(lost)
        self.screen.skip(lost)
        self.split.skip(lost)

    def _units(self, scales: list[float]) -> Units:
        return list(zip(self.screen.offsets.tolist(), scales, strict=False))

    def _sum(self, everything: bool) -> None:
        for passed in self.screen.release(everything):
            rates, first, stop, then = passed
            self._allan.add(rates, first, stop)
            self._spectrum.add(rates, first, stop)
            if self._thermal:
                self._thermal.add(self.screen.means(passed))
            if then == STEPPED:
                self._interrupt_sums()
            elif then == QUIETER:
                self._start_sums()
                self.split.restart(self.screen.passed)

    def _interrupt_sums(self) -> None:
        for sums in filter(None, (self._allan, self._spectrum, self._thermal)):
            sums.interrupt()

    def measure(self, rate_hz: float, fitted: bool) -> list[Measured]:
        if self._allan.young:
            self._allan.regrid(grid(rate_hz))
        self.split.measure(self.screen.passed, self.screen.stretches)
        sums, longest_filter = self._allan.sums(), max(8, _LONGEST_FILTER_S * rate_hz) if fitted else None
        return [self._measure(sums, channel, longest_filter) for channel in range(self._design.sensors)]

    def _measure(self, sums: Sums, channel: int, longest_filter: float | None) -> Measured:
        points = _curve.curve(sums, channel, self.screen.hole(channel))
        levels = self._spectrum.levels(channel)
        lines, bare = _lines.find(levels)

        def fitted(curve: Curve) -> Fit | None:
            curve, added = _lines.unmasked(curve.octaves(), lines, bare) if len(lines) else (curve, None)
            return _fit.fit(curve, longest_filter, added) if longest_filter else None

        fit = fitted(points)
        outline = _limits.outline(points, fit and fit.table, bool(fit and not fit.fits))[:4]
        if fit and len(lines):
            outline[3] = np.sqrt(outline[3] ** 2 + _lines.allan(lines, points.factors)[0])
        if drift := self._thermal.drift(channel, points) if self._thermal else None:
            offset = float(self.screen.offsets[-1])
            drift = drift._replace(lowest=drift.lowest + offset, highest=drift.highest + offset)
        gyro = (
            self._refine(channel, fit, len(lines)) if channel < self._design.gyros else (None, np.nan, np.nan)
        )
        return Measured(
            points,
            fit,
            outline,
            self.screen.bump(channel),
            self.screen.missing(channel),
            levels.bands(),
            [(line[_lines.FREQUENCY], (2 * line[_lines.VARIANCE]) ** 0.5) for line in lines.tolist()],
            drift,
            fitted(drift.curve) if drift else None,
            *gyro,
        )

    def _refine(self, axis: int, fit: Fit | None, lines: int) -> tuple[Halves, float, float]:
        """Read the split and the bias, and tune them."""
        depth, sums = self.split.depths[axis], self.split.sums(axis)
        cleaned, rest = _curve.curve(sums, 0), _curve.curve(sums, 1)
        # The parts' response is known for the five terms only.
        parts = _fit.fit_parts(cleaned, rest, depth, fit) if fit and not lines and not fit.humps else None
        halves = Halves(cleaned, rest, parts, depth, self.split.delay)
        if fit:
            self._bias.tune(axis, fit)
        if fit and self._design.depth is None:
            seen = fit.values[Q] if fit.low[Q] else 0.0
            self.split.follow(
                axis,
                _split.ideal_depth(fit.low[Q], fit.high[N]),
                _split.ideal_depth(seen, fit.values[N] if fit.low[N] else fit.high[N]),
                _split.ideal_depth(fit.high[Q], fit.low[N]) if fit.fits else 0.0 if not seen else np.inf,
            )
        bias, deviation = self._bias.estimate(axis)
        return halves, bias + self.screen.offsets.item(axis), deviation


def _level(row: np.ndarray) -> tuple[float, float]:
    """The median of a channel's first samples, and a variance that outliers do not sway."""
    row = row[np.abs(row) < 1e15]
    if not len(row):
        return np.nan, 1.0
    middle = float(np.sort(row)[len(row) // 2])
    return middle, float(np.quantile(np.abs(row - middle), 0.68)) ** 2 or 1.0
