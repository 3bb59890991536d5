"""The chain behind the clock, and all that the adapter needs of these kernels.

Evenly spaced samples pass the screen, the Allan sums, the bias filter and the wavelet split. `measure`
fits the sums, and tunes the filter and the split by the result.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import _curve, _fit, _model, _split
from ._allan import Allan
from ._bias import Bias
from ._clock import UNKNOWN, Cadence, Clock, Rows, cadence
from ._curve import Curve
from ._fit import Fit
from ._model import OCTAVES, B, N, Q
from ._screen import Screen
from ._split import Parts, Split

__all__ = [
    "EXACT",
    "UNKNOWN",
    "B",
    "Cadence",
    "Chain",
    "Clock",
    "Curve",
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
    limits: tuple[np.ndarray, np.ndarray]
    fit: Fit | None
    model: np.ndarray
    """The fitted variance at each point."""
    bump: tuple[float, float] | None
    missing: int
    halves: Halves | None = None
    bias: float = np.nan
    bias_std: float = np.nan


def grid(rate_hz: float) -> np.ndarray:
    """The averaging factors: the powers of two, and those nearest to 1, 2 and 5 s times a power of ten."""
    familiar = np.rint(_FAMILIAR_S * rate_hz).astype(np.int64)
    return np.union1d(OCTAVES, familiar[(familiar >= 1) & (familiar < OCTAVES[-1])])


class Chain:
    """The first `gyros` channels are gyros. A value over `limit` from those in `opening` is absurd."""

    saved = ("count", "_screen", "_allan", "_bias", "split")

    def __init__(
        self, opening: np.ndarray, gyros: int, rate_hz: float, limit: float, depth: int | None
    ) -> None:
        self.count, self._gyros, self._follows = 0, gyros, depth is None
        offsets, variances = np.array([_level(row) for row in opening]).T
        self._screen = Screen(offsets, max(128, round(rate_hz / 2)), limit)
        self._allan = Allan(len(opening), grid(rate_hz), EXACT)
        self._bias = Bias(variances[:gyros])
        self.split = Split(gyros, depth or 1)
        self.most_rows = 200_000 // max(gyros, 3)

    @property
    def offsets(self) -> np.ndarray:
        """What has been taken off each gyro's `Parts`."""
        return self._screen.offsets[: self._gyros]

    def add(self, values: np.ndarray) -> Iterator[Parts]:
        """Each of the parts is good until the next is asked for."""
        for start in range(0, values.shape[1], self.most_rows):
            rates = self._screen.add(
                np.ascontiguousarray(values[:, start : start + self.most_rows]), self.count
            )
            self.count += rates.shape[1]
            self._allan.add(rates)
            if parts := self.split.add(rates[: self._gyros], self._bias.add(rates[: self._gyros])):
                yield parts

    def interrupt(self, lost: int) -> Iterator[Parts]:
        """End a stretch of samples. `lost` go by before the next."""
        self._allan.interrupt()
        self._bias.coast(lost)
        yield from self.flush()
        self.split.skip(lost)

    def flush(self) -> Iterator[Parts]:
        if parts := self.split.interrupt():
            yield parts

    def measure(self, rate_hz: float, fitted: bool) -> list[Measured]:
        self._allan.regrid(grid(rate_hz))
        sums, found = self._allan.sums(), []
        for channel in range(len(sums.terms)):
            points = _curve.curve(sums, channel, self._screen.hole(channel))
            fit = _fit.fit(points.octaves(), max(8, _LONGEST_FILTER_S * rate_hz)) if fitted else None
            model = _model.design(points.factors) @ fit.powers if fit else np.zeros(0)
            limits = _curve.limits(points, _degrees_of_freedom(points, fit))
            bump, missing = self._screen.bump(channel, self.count), self._screen.missing(channel)
            measured = Measured(points, limits, fit, model, bump, missing)
            found.append(self._refine(channel, measured) if channel < self._gyros else measured)
        return found

    def _refine(self, axis: int, measured: Measured) -> Measured:
        depth, sums, fit = self.split.depths[axis], self.split.sums(axis), measured.fit
        cleaned, rest = _curve.curve(sums, 0), _curve.curve(sums, 1)
        parts = _fit.fit_parts(cleaned.octaves(), rest.octaves(), depth, fit) if fit else None
        halves = Halves(cleaned, rest, parts, depth, self.split.delay)
        if fit:
            self._bias.tune(axis, fit.powers, fit.high[N])
        if fit and self._follows:
            seen = fit.powers[Q] if fit.low[Q] else 0.0
            self.split.follow(
                axis,
                _split.ideal_depth(fit.low[Q], fit.high[N]),
                _split.ideal_depth(seen, fit.powers[N] if fit.low[N] else fit.high[N]),
                _split.ideal_depth(fit.high[Q], fit.low[N]) if fit.fits else 0.0 if not seen else np.inf,
            )
        bias, deviation = self._bias.estimate(axis)
        return measured._replace(halves=halves, bias=bias + float(self.offsets[axis]), bias_std=deviation)


def _degrees_of_freedom(points: Curve, fit: Fit | None) -> np.ndarray:
    if not len(points.factors):
        return np.zeros(0)
    shown = np.where(fit.low > 0, fit.powers, 0) if fit else _model.WHITE
    dof = _model.degrees_of_freedom(shown, points.factors, points.terms)
    if fit and not fit.fits:
        return np.minimum(dof, _model.degrees_of_freedom(_model.WHITE, points.factors, points.terms))
    return dof


def _level(row: np.ndarray) -> tuple[float, float]:
    """The median of a channel's first samples, and a variance that outliers do not sway."""
    row = row[np.abs(row) < 1e15]
    if not len(row):
        return np.nan, 1.0
    middle = float(np.sort(row)[len(row) // 2])
    return middle, float(np.quantile(np.abs(row - middle), 0.68)) ** 2 or 1.0
