"""How the bias follows the temperature, and the Allan curve without that.

The slope k is the least-squares one, over the screen's window means. It is only known at the end, but the
Allan variance of r - kT follows from those of r, T and r + T for any k.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from . import _curve
from ._allan import Allan
from ._curve import Curve
from ._fit import Fit
from ._model import OCTAVES, K, variance_at
from ._phases import BRIDGED_SQUARES, BRIDGED_TERMS, SQUARES, TERMS

FIRST = 16
"""In windows: the shortest τ that is corrected. Below it a thermometer shows little but its own noise."""
_REACH = 256
_COHERENT = 1.5
"""A walk's octaves are not independent, which adds half to the variance of its slope in time."""
_HIDDEN = 0.5
"""The slope takes up the rate random walk that looks like the temperature, so the fit finds too little. This
share of the way from the best K² to its upper limit covers 95% in the worst case, a steady rise."""
_MOMENTS = np.dtype(
    [(name, "f8") for name in ("count", "rate", "temperature", "products", "squares", "lowest", "highest")]
)


class Drift(NamedTuple):
    slope: float
    lowest: float
    highest: float
    curve: Curve
    """The octave points with the drift removed."""
    factors: np.ndarray
    weights: np.ndarray
    """What a unit of the noise's Allan variance at each of those factors adds to the slope's variance."""

    def slope_std(self, fit: Fit | None) -> float:
        """Given the fit to `curve`. Without a good one, the curve goes on as rate random walk would."""
        if fit and fit.fits:
            values = fit.table[0].copy()
            values[K] = _COHERENT * (values[K] + _HIDDEN * (fit.high[K] - values[K]))
            noise = np.array([variance_at(factor, values) for factor in self.factors.tolist()])
        else:
            factors, variance = self.curve[:2]
            noise = np.interp(self.factors, factors, variance)
            noise = np.where(
                self.factors < factors[-1] / 2, noise, variance[-3:].max() * 4 * self.factors / factors[-1]
            )
        return math.sqrt(self.weights @ np.maximum(noise, 0))


@kernel()
def _regress(means: np.ndarray, last: np.ndarray, moments: np.ndarray) -> None:
    """The last row of `means` is the temperature. Where it has no reading, the one before stands in."""
    for at in range(means.shape[1]):
        if means[-1, at] == means[-1, at]:
            last[0] = means[-1, at]
        temperature = means[-1, at] = last[0]
        for channel in range(len(moments)):
            s, rate = moments[channel], means[channel, at]
            if rate == rate and temperature == temperature:
                s.count, change = s.count + 1, temperature - s.temperature
                s.temperature += change / s.count
                s.rate += (rate - s.rate) / s.count
                s.products += change * (rate - s.rate)
                s.squares += change * (temperature - s.temperature)
                s.lowest, s.highest = min(s.lowest, temperature), max(s.highest, temperature)


class Thermal:
    saved = ("_moments", "_last", "_allan")

    def __init__(self, channels: int, window: int) -> None:
        self._window, self._last = window, np.full(1, np.nan)
        self._moments = np.zeros(channels, _MOMENTS)
        self._moments["lowest"], self._moments["highest"] = np.inf, -np.inf
        self._allan = Allan(3 * channels, OCTAVES[OCTAVES >= FIRST], _REACH)

    def add(self, means: np.ndarray) -> None:
        """Take window means as (channels + 1, windows), with the temperature last."""
        _regress(means, self._last, self._moments)
        both = means[:-1] + means[-1]
        self._allan.add(np.vstack([means[:-1] + 0 * both, means[-1] + 0 * both, both]))

    def interrupt(self) -> None:
        self._allan.interrupt()

    def drift(self, channel: int, raw: Curve) -> Drift | None:
        """None while the temperature has not changed, or the run is too short."""
        s, sums = self._moments[channel], self._allan.sums()
        # A hole is bridged with no correction, so the three sums stay those of the same terms.
        sums.table[:, [SQUARES, TERMS]] += sums.table[:, [BRIDGED_SQUARES, BRIDGED_TERMS]]
        rate, heat, both = (_curve.curve(sums, channel + row * len(self._moments)) for row in range(3))
        if not (len(rate.factors) and s["highest"] - s["lowest"] > 1e-6):
            return None
        slope = float(s["products"] / s["squares"])
        left = (1 + slope) * rate.variance + slope * (slope + 1) * heat.variance - slope * both.variance
        late = Curve(rate.factors * self._window, left, rate.terms * self._window, rate.doubt).octaves()
        if not len(late.factors):
            return None
        early = raw.octaves(1, FIRST * self._window - 1)
        # The octaves share out the temperature's variance as they do the noise's: each has half its Allan
        # variance. What is left over lies at half the length of the run.
        count, spread = s["count"] * self._window, s["squares"] / s["count"]
        factors, shares = np.append(heat.factors * self._window, count / 2), heat.variance / (2 * spread)
        shares = np.append(shares, max(1 - shares.sum(), 0))
        weights = shares * factors / (count * spread)
        joined = Curve(*map(np.concatenate, zip(early, late, strict=True)))
        return Drift(slope, float(s["lowest"]), float(s["highest"]), joined, factors, weights)
