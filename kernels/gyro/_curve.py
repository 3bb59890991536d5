"""From Allan sums to a curve: which points to trust."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from ._allan import Sums
from ._phases import SQUARES, TERMS

_NO_DOUBT = np.zeros(1024)


class Curve(NamedTuple):
    factors: np.ndarray
    variance: np.ndarray
    terms: np.ndarray
    """The overlapping terms that a point stands for, as if it were not strided."""
    doubt: np.ndarray
    """The relative variance that striding and bridging add."""

    def octaves(self, first: int = 1, last: int = 1 << 62) -> "Curve":
        """The points that a fit takes."""
        factors = self.factors
        which = (factors & (factors - 1) == 0) & (factors >= first) & (factors <= last) & (self.variance > 0)
        return Curve(self.factors[which], self.variance[which], self.terms[which], self.doubt[which])


@kernel()
def _usable(
    factors: np.ndarray, strides: np.ndarray, table: np.ndarray, channel: int, doubt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    kept, rows, count = np.empty(len(factors), np.int64), np.empty((3, len(factors))), 0
    for a in range(len(factors)):
        counted = table[channel, TERMS, a]
        kept[count], rows[0, count] = factors[a], table[channel, SQUARES, a] / (2 * max(counted, 1))
        rows[1, count] = counted * strides[a]
        rows[2, count] = doubt[a] + (4 / max(counted, 1) if strides[a] > 1 else 0.0)
        count += counted * strides[a] >= factors[a]
    return kept[:count], rows[0, :count], rows[1, :count], rows[2, :count]


def curve(sums: Sums, channel: int, hole: float | None = None) -> Curve:
    """The points that have at least m terms, which without gaps is up to a third of the record.

    Whole terms are used wherever they are plentiful. Given `hole`, the usual length of a run of
    missing samples, the curve goes on with the bridged terms, less what the holes add to them, for
    as long as that correction is the smaller share.
    """
    if hole is None:
        return Curve(*_usable(*sums, channel, _NO_DOUBT))
    (factors, strides, _), table = sums, sums.table[channel].copy()
    squares, counted, bridged_squares, bridged_terms, excess = table
    variance, doubt = squares / (2 * np.maximum(counted, 1)), np.zeros(len(factors))
    if (known := (usable := counted * strides >= factors) & (variance > 0)).any():
        pooled, weight = counted + bridged_terms, _hole_variance(factors[known], variance[known], hole)
        twice = 2 * np.maximum(pooled, 1)
        excess = weight * excess / twice
        corrected = (squares + bridged_squares) / twice - excess
        # Judged by the curve so far and not by the point itself, which would favour high points.
        level = np.minimum.accumulate(np.where(known, variance * factors, np.inf)) / factors
        better = (~usable | (counted < pooled / 4)) & (pooled * strides >= factors)
        better &= (excess < np.maximum(level, corrected / 2) / 2) & (corrected > 0)
        doubt[better] = (0.25 * excess[better] / corrected[better]) ** 2
        squares[better], counted[better] = (corrected * twice)[better], pooled[better]
    return Curve(*_usable(factors, strides, table[None], 0, doubt))


def _hole_variance(factors: np.ndarray, variance: np.ndarray, length: float) -> float:
    """The variance of the sum over a hole, for each sample in it.

    That is length·σ²(length) for white noise, and two thirds of it for quantization noise.
    """
    here, beyond = np.interp(np.log([length, 2 * length]), np.log(factors), np.log(variance))
    return length * np.exp(here) * np.interp(np.exp(here - beyond), [2, 4], [1, 2 / 3])
