"""From Allan sums to a curve: which points to trust, and their confidence limits."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ._allan import Sums


class Curve(NamedTuple):
    factors: np.ndarray
    variance: np.ndarray
    terms: np.ndarray
    """The overlapping terms that a point stands for, as if it were not strided."""
    doubt: np.ndarray
    """The relative variance that striding and bridging add."""

    def octaves(self, first: int = 1, last: int = 1 << 62) -> "Curve":
        """The points that a fit takes."""
        which = _octaves(self.factors, self.variance, first, last)
        return Curve(self.factors[which], self.variance[which], self.terms[which], self.doubt[which])


@kernel()
def _octaves(factors: np.ndarray, variance: np.ndarray, first: int, last: int) -> np.ndarray:
    which, count = np.empty(len(factors), np.int64), 0
    for a in range(len(factors)):
        which[count], factor = a, factors[a]
        count += factor & (factor - 1) == 0 and first <= factor <= last and variance[a] > 0
    return which[:count]


@kernel()
def _usable(
    factors: np.ndarray, strides: np.ndarray, variance: np.ndarray, counted: np.ndarray, doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    kept, rows, count = np.empty(len(factors), np.int64), np.empty((3, len(factors))), 0
    for a in range(len(factors)):
        kept[count], rows[0, count], rows[1, count] = factors[a], variance[a], counted[a] * strides[a]
        rows[2, count] = doubt[a] + (4 / max(counted[a], 1) if strides[a] > 1 else 0.0)
        count += counted[a] * strides[a] >= factors[a]
    return kept[:count], rows[0, :count], rows[1, :count], rows[2, :count]


def curve(sums: Sums, channel: int, hole: float | None = None) -> Curve:
    """The points that have at least m terms, which without gaps is up to a third of the record.

    Whole terms are used wherever they are plentiful. Given `hole`, the usual length of a run of
    missing samples, the curve goes on with the bridged terms, less what the holes add to them, for
    as long as that correction is the smaller share.
    """
    factors, squares, counted = sums.factors, sums.squares[channel], sums.terms[channel]
    variance = squares / (2 * np.maximum(counted, 1))
    doubt = np.zeros(len(factors))
    if hole is not None and (known := (usable := counted * sums.strides >= factors) & (variance > 0)).any():
        pooled = counted + sums.bridged_terms[channel]
        weight = _hole_variance(factors[known], variance[known], hole)
        excess = weight * sums.excess[channel] / (2 * np.maximum(pooled, 1))
        corrected = (squares + sums.bridged_squares[channel]) / (2 * np.maximum(pooled, 1)) - excess
        # Judged by the curve so far and not by the point itself, which would favour high points.
        level = np.minimum.accumulate(np.where(known, variance * factors, np.inf)) / factors
        better = (~usable | (counted < pooled / 4)) & (pooled * sums.strides >= factors)
        better &= (excess < np.maximum(level, corrected / 2) / 2) & (corrected > 0)
        doubt[better] = (0.25 * excess[better] / corrected[better]) ** 2
        variance, counted = np.where(better, corrected, variance), np.where(better, pooled, counted)
    return Curve(*_usable(factors, sums.strides, variance, counted, doubt))


def _hole_variance(factors: np.ndarray, variance: np.ndarray, length: float) -> float:
    """The variance of the sum over a hole, for each sample in it.

    That is length·σ²(length) for white noise, and two thirds of it for quantization noise.
    """
    here, beyond = np.interp(np.log([length, 2 * length]), np.log(factors), np.log(variance))
    return length * np.exp(here) * np.interp(np.exp(here - beyond), [2, 4], [1, 2 / 3])


def limits(points: Curve, dof: np.ndarray, level: float = 0.8415) -> tuple[np.ndarray, np.ndarray]:
    """The limits of the deviation, each at a one-sided `level`. By default they enclose 68.3%."""
    from scipy.special import gammaincinv, ndtri

    half = 1 / np.minimum(2 / dof + points.doubt, 4)
    # The cube root of χ² is as good as normal from 200 degrees of freedom on, and far quicker.
    spread, few = np.sqrt(1 / (9 * half)), half < 100
    quantiles = (1 - spread**2 + np.array([[1], [-1]]) * ndtri(level) * spread) ** 3
    quantiles[:, few] = gammaincinv(half[few], [[level], [1 - level]]) / half[few]
    low, high = np.sqrt(points.variance / quantiles)
    return low, high
