"""Fitting one profile, with its process noise chosen by likelihood."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import _smoother
from ._taylor import Prior

# Candidates for q, in the square of the profile's unit, and how usual each is in the atmosphere.
LADDER = 10.0 ** np.arange(-3.0, 4.1, 0.5)
_APART = np.log(LADDER / 0.15)
LADDER_ODDS = -np.where(_APART < 0, 0.5 * (_APART / 1.2) ** 2, np.hypot(_APART, 1.4) / 1.0 - 1.4)
USUAL_RUNG = int(np.argmax(LADDER_ODDS))


@dataclass(frozen=True)
class Options:
    unit: float
    """A sizeable error or change of this quantity. Every built-in prior is a multiple of it."""
    usual_slope: float = 0.0
    """Per 100 m."""
    steep: float = math.inf
    """A rise per 100 m that marks an inversion, in and around which the profile may bend more sharply."""
    degree: int = 1
    roughness: float | None = None
    """√q. None chooses it from the data."""
    start_gates: int = 0
    correlation: float | None = None
    shared: float | None = None
    memory_s: float = 7200.0
    outlier_sigma: float = math.inf
    expects: bool = True
    """Whether `Profile.expected` is wanted at its best, which takes a further fit."""

    @functools.cached_property
    def prior(self) -> Prior:
        """The size that each term of the polynomial may have at the lowest gate."""
        return tuple(self.unit * size for size in (30.0, 4.0, 2.0, 1.0)[: self.degree + 1])

    @functools.cached_property
    def ladder(self) -> np.ndarray:
        return LADDER * self.unit**2

    def outlier_floor(self, spacing_m: float) -> float:
        """What the air itself can do between gates, however precise the instrument is."""
        return self.unit * (0.2 + 0.004 * spacing_m)


class Gates(NamedTuple):
    """What a profile is fitted to, by ascending height. A missing reading is NaN."""

    height: np.ndarray
    reading: np.ndarray
    std: np.ndarray
    link: np.ndarray


def fit(gates: Gates, bend: np.ndarray, options: Options, rung: int, reach: int) -> tuple[np.ndarray, int]:
    """Smooth with the rungs within `reach` of the likeliest, which is sought from `rung` and returned."""
    model = options.prior, options.usual_slope
    if options.roughness is not None:
        q = np.array([options.roughness**2])
        return _smoother.smooth(*gates, q, np.zeros(1), np.ones(len(bend)), *model)[0], rung
    for _ in LADDER:
        low = max(rung - reach, 0)
        near = slice(low, rung + reach + 1)
        smoothed, best = _smoother.smooth(*gates, options.ladder[near], LADDER_ODDS[near], bend, *model)
        moved, rung = abs(low + best - rung), low + best
        if moved < max(reach, 1):
            return smoothed, rung
    return fit(gates, bend, options, rung, 0)
