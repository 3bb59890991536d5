"""Measures how plots scatter, along the range and across it."""

import math

import numpy as np

from ._records import Records

MOST_SAMPLED = 150
"""The most plots or chains that any one statistic is taken from."""

Variances = tuple[float, float, float]
"""Along the range, across it, and of the azimuth."""


def places(plots: Records) -> np.ndarray:
    return plots["x"] + 1j * plots["y"]


def as_seen(plots: Records) -> np.ndarray:
    return places(plots) - plots["sensor_x"] - 1j * plots["sensor_y"] + 1e-100


def mean_square(squares: np.ndarray) -> float:
    """The mean, with values beyond three standard deviations clipped."""
    rank = int(0.68 * len(squares))
    return float(np.minimum(squares, 9 * np.partition(squares, rank)[rank]).sum() / len(squares))


def variances(along: np.ndarray, across: np.ndarray, ranges: np.ndarray, polar: bool) -> Variances:
    """Split the variance across the range into a constant part and one of the azimuth."""
    radial, cross, angular = mean_square(along), mean_square(across), mean_square(across / ranges**2)
    # The log likelihood of the azimuth's being the cause, with a prior for what is usual.
    odds = 0.5 * np.log(cross / (angular * ranges**2)).sum() + (3 if polar or cross > 3 * radial else -3)
    share = 0.02 + 0.96 / (1 + math.exp(-min(max(odds, -30), 30)))
    return radial, (1 - share) * cross, min(share * angular, 0.1)
