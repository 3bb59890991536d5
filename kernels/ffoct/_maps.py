"""From each pixel's fit to the maps: the noise, which pixels have a fringe, and the phase's refinement."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ._bursts import SIGNIFICANT
from ._fit import AMPLITUDE, ENERGY, GAP, HEIGHT, HEIGHT_WEIGHT, LEVEL, PHASE_WEIGHT, RESIDUAL

PATCH = 8
"""The gap is compared within squares of this many pixels a side."""
_ODD = 3.5
"""A pixel whose residual is this many times the usual is judged by its own. Noise does that in 1 of 1,000."""
_SHAPE = 14.0
"""A burst's energy over its own residual's variance. A flash in a single frame reaches about 9."""
_ORDER_STD, _ORDER_OFF = 0.16, 0.41
"""In turns. Within both, the envelope picks the wrong fringe in under 1 of 4,000 pixels."""


class Maps(NamedTuple):
    height_frames: np.ndarray
    height_std_frames: np.ndarray
    amplitude: np.ndarray
    phase_refined: np.ndarray


class Noise(NamedTuple):
    """A pixel's variance: a constant, a share of its background, and a misfit that grows with its fringe."""

    constant: float
    shot: float
    misfit: float
    faint: float
    """Up to this energy, a burst may be noise itself and says nothing of the misfit."""
    least: float

    def plain(self, level: np.ndarray) -> np.ndarray:
        return np.maximum(self.constant + self.shot * np.abs(level), self.least)


def noise_of(fits: np.ndarray, least: float) -> Noise:
    """From the residuals of a sample of pixels, by reweighted least squares."""
    fits = fits[:, fits[RESIDUAL] > 0.05 * least].astype(float)
    if not fits.size:
        return Noise(0.0, 0.0, 0.0, 0.0, least)
    typical = float(np.median(fits[RESIDUAL]))
    faint = 2 * SIGNIFICANT * typical
    terms = np.array([np.ones(fits.shape[1]), np.abs(fits[LEVEL]), np.maximum(fits[ENERGY] - faint, 0)])
    scales = terms.mean(axis=1) + 1e-300
    terms, residuals = terms / scales[:, None], fits[RESIDUAL] / typical
    expected, shares = np.maximum(residuals, 1.0), np.zeros(3)
    for _ in range(4):
        rows, wanted = terms / expected, np.minimum(residuals / expected, _ODD)
        factor = np.linalg.cholesky(rows @ rows.T + 1e-9 * len(wanted) * np.eye(3))
        shares = nnls(factor.T, np.linalg.solve(factor, rows @ wanted))[0]
        expected = np.maximum(shares @ terms, 0.02)
    constant, shot, misfit = (shares * typical / scales).tolist()
    return Noise(constant, shot, misfit, faint, least)


def judge(fits: np.ndarray, noise: Noise, usable: np.ndarray) -> None:
    """Turns the weights of `fits` into variances, and makes NaN of what is not a fringe."""
    energy, residual, plain = fits[ENERGY], fits[RESIDUAL], noise.plain(fits[LEVEL])
    variance = plain + noise.misfit * np.maximum(energy - noise.faint, 0)
    variance = np.where(residual > _ODD * variance, residual, variance)
    found = usable & (energy > SIGNIFICANT * plain) & (energy > _SHAPE * residual) & (fits[HEIGHT_WEIGHT] > 0)
    blank = np.where(found, np.float32(0), np.float32(np.nan))
    fits[HEIGHT] += blank
    fits[AMPLITUDE] += blank
    for row in (HEIGHT_WEIGHT, PHASE_WEIGHT):
        np.divide(variance + blank, fits[row], out=fits[row])


def patch_sums(fits: np.ndarray, carrier_turns: float) -> np.ndarray:
    """For each square, of its pixels whose fringe can be told: the gaps' phasor, weight and count."""
    variance = fits[HEIGHT_WEIGHT] * np.float32((2 * np.pi * carrier_turns) ** 2) + fits[PHASE_WEIGHT]
    told = variance < (2 * np.pi * _ORDER_STD) ** 2
    weight = np.where(told, 1 / np.maximum(variance, 1e-4), 0)
    gap = np.where(told, fits[GAP], 0) * np.float32(2 * np.pi)
    parts = np.array([weight * np.cos(gap), weight * np.sin(gap), weight, told], np.float32)
    rows, columns = (-size % PATCH for size in told.shape)
    parts = np.pad(parts, ((0, 0), (0, rows), (0, columns))) if rows or columns else parts
    parts = parts.reshape(4, -1, PATCH, parts.shape[2]).sum(axis=2)
    return parts.reshape(4, parts.shape[1], -1, PATCH).sum(axis=3, dtype=float)


def gaps(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each square's gap in turns, and its variance; NaN where its pixels disagree.

    The gap belongs to the material and the optics. Each square's is drawn toward that of the whole field,
    as far as the squares' scatter allows.
    """
    phasor, weight, count = sums[0] + 1j * sums[1], sums[2], sums[3]
    scatter = 2 * (weight - np.abs(phasor))
    agreed = (count > 0) & (scatter <= 1.5 * count + 4 * np.sqrt(2 * count))
    gap, variance = np.full((2, *count.shape), np.nan)
    if 2 * count[agreed].sum() > count.sum() >= PATCH:
        own, error = np.angle(phasor[agreed]), 1 / weight[agreed]
        common = np.angle(phasor[agreed].sum())
        off = (own - common + np.pi) % (2 * np.pi) - np.pi
        # 0.455 is the median of a squared normal deviate. A square far beyond the rest stands alone.
        between = max(float(np.median(off**2 - 0.455 * error)) / 0.455, 0.0)
        share = np.where(off**2 > 16 * (between + error), 1.0, between / (between + error))
        gap[agreed] = (common + share * off) / (2 * np.pi)
        variance[agreed] = (share * error + (1 - share) ** 2 / weight[agreed].sum()) / (2 * np.pi) ** 2
    return gap, variance


def refine(fits: np.ndarray, gap: np.ndarray, variance: np.ndarray, carrier_turns: float) -> np.ndarray:
    """Moves heights and their variances to the phase's, where the fringe is certain. Returns where."""
    rows, columns = fits.shape[1:]
    gap, variance = (
        each.astype(np.float32).repeat(PATCH, 1)[:, :columns].repeat(PATCH, 0)[:rows]
        for each in (gap, variance)
    )
    off = fits[GAP] - gap
    off -= np.rint(off)
    coarse = fits[HEIGHT_WEIGHT] * carrier_turns**2
    fine = fits[PHASE_WEIGHT] / (2 * np.pi) ** 2 + variance
    certain = (coarse + fine < _ORDER_STD**2) & (
        off**2 < np.minimum(_ORDER_OFF**2, 20 * (coarse + fine) + 3e-5)
    )
    share = np.where(certain, coarse / (coarse + fine), 0)
    fits[HEIGHT] -= np.where(certain, share * off / carrier_turns, 0)
    fits[HEIGHT_WEIGHT] *= np.where(certain, fine / (coarse + fine), 1)
    return certain
