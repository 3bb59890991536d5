"""Wavenumber and dispersion from a mirror at two or more depths.

The phase of the fringe at depth i is sᵢ(cᵢ + dᵢk + θ), where the sign sᵢ tells the side of zero delay and
dᵢ has that sign too. Less their straight lines, the phases are thus sᵢdᵢκ + sᵢθ, where κ is how far k departs
from a straight line. That is a linear fit at each sample, for each choice of sides.

Three depths show which choice is right. Two fit either choice exactly, so both are kept.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy

from ._fringe import LEAST_APART_BINS, Fringe

NODES = 65
_AS_GOOD = 3.0
_SAME_RAD = 0.03
"""Misfits and differences in phase below this make no visible difference."""
_SAME_SIDE_ODDS = 3.0
_SHARP_RAD = 0.35
"""An RMS error of phase that costs a peak 0.5 dB, or about a tenth in width."""


class Solution(NamedTuple):
    """Both curves are cubic splines through values at even steps from the first sample to the last."""

    sides: list[int]
    wavenumber: np.ndarray
    """From 0 to 1."""
    dispersion_rad: np.ndarray

    def optics(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """The position of each even step of wavenumber among the samples, and the dispersion there."""
        nodes = np.linspace(0, samples - 1, len(self.wavenumber))
        steps = even_steps(scipy.interpolate.CubicSpline(nodes, self.wavenumber)(np.arange(samples)))
        return steps, scipy.interpolate.CubicSpline(nodes, self.dispersion_rad)(steps)


def even_steps(wavenumber: np.ndarray) -> np.ndarray:
    """Where a rising or falling series takes as many evenly spaced values."""
    size, share = len(wavenumber), (wavenumber - wavenumber[0]) / (wavenumber[-1] - wavenumber[0])
    return np.interp(np.linspace(0, 1, size), share, np.arange(size))


def solve(fringes: list[Fringe], same_side: bool | None = None) -> list[Solution]:
    """The solutions that fit, the likeliest first. None has a wavenumber that turns back."""
    size = len(fringes[0].weight)
    u = np.linspace(-1, 1, size)
    shared = np.min([each.weight / each.weight.max() for each in fringes], axis=0) + 1e-12
    shared /= shared.sum()
    lines = np.array([np.polyfit(u, each.phase_rad, 1, w=np.sqrt(shared)) for each in fringes])
    slopes = lines[:, 0]
    bends = np.array([each.phase_rad for each in fringes]) - lines @ [u, np.ones(size)]
    trust = 1 / _errors_rad(fringes)

    fits = []
    for others in itertools.product((1, -1), repeat=len(fringes) - 1):
        sides = np.array([*others, 1])
        apart = np.ptp(sides * [fringe.cycles for fringe in fringes]) >= LEAST_APART_BINS
        if apart and same_side in (None, bool((sides == 1).all())):
            model = np.column_stack([slopes, sides])
            curves = np.linalg.pinv(model * trust[:, None]) @ (bends * trust[:, None])
            misfit = np.sqrt(np.average((bends - model @ curves) ** 2 @ shared, weights=trust**2))
            fits.append((misfit, sides, *curves))
    fits = [fit for fit in fits if _rises(u + fit[2], shared)]
    best = min((fit[0] for fit in fits), default=0.0)
    fits = [fit for fit in fits if fit[0] <= _AS_GOOD * best + _SAME_RAD / _AS_GOOD]
    fits.sort(
        key=lambda fit: -_plausibility(fit[1], fit[2], shared) * (best + 1e-3) ** 4 / (fit[0] + 1e-3) ** 4
    )
    distinct = [
        fit for fit in fits[1:] if np.sqrt((fit[2] - fits[0][2]) ** 2 @ shared) * size > 10 * _SAME_RAD
    ]
    return [_solution(sides, u + kappa, theta, shared) for _, sides, kappa, theta in fits[:1] + distinct[:1]]


def _errors_rad(fringes: list[Fringe]) -> np.ndarray:
    """Noise leaves this in each phase, over some twenty free terms. The model's own faults set a floor."""
    return np.sqrt([20 / each.weight.sum() + 1e-4 for each in fringes])


def sharp_to_bin(fringes: list[Fringe], sides: list[int]) -> int:
    """The depth to which the fringes' errors, which grow with the distance from them, leave a peak sharp."""
    model = np.column_stack([[each.cycles for each in fringes], sides]) / _errors_rad(fringes)[:, None]
    depths = np.arange(len(fringes[0].weight) // 2)
    errors = np.linalg.norm(np.column_stack([depths, np.ones(len(depths))]) @ np.linalg.pinv(model), axis=1)
    return int(depths[errors < _SHARP_RAD].max(initial=0))


def _rises(wavenumber: np.ndarray, weight: np.ndarray) -> bool:
    return bool((np.gradient(wavenumber)[weight > weight.max() / 100] > 0).all())


def _plausibility(sides: np.ndarray, kappa: np.ndarray, weight: np.ndarray) -> float:
    """How usual such an instrument is: a clocked sweep, pixels even in wavelength, or any mild curve."""
    u = np.linspace(-1, 1, len(kappa))
    third, second, first, _ = np.polyfit(u, u + kappa, 3, w=np.sqrt(weight))
    second, third = second / first, third / first

    def density(*pairs: tuple[float, float]) -> float:
        return float(np.prod([1 / scale / (1 + (value / scale) ** 2) for value, scale in pairs]))

    clocked = density((second, 0.001), (third, 0.001))
    grating = density((second, 0.1), (third - second**2, 0.002))
    other = density((second, 0.1), (third, 0.03))
    return (clocked + grating + other) * (_SAME_SIDE_ODDS if (sides == 1).all() else 1.0)


def _solution(sides: np.ndarray, k: np.ndarray, theta: np.ndarray, weight: np.ndarray) -> Solution:
    # A straight part of θ would only shift the depths. They are those of the middle of the light.
    around = k - k @ weight
    theta = theta - np.polyval(np.polyfit(around, theta, 3, w=np.sqrt(weight))[2:], around)
    nodes = np.linspace(0, len(k) - 1, NODES)
    k, theta = (scipy.interpolate.CubicSpline(np.arange(len(k)), curve)(nodes) for curve in (k, theta))
    # Where there is no light the curve is a guess, which must not turn back.
    k = np.cumsum([0, *np.maximum(np.diff(k), 0.2 * np.median(np.diff(k)))])
    return Solution(sides.tolist(), k / k[-1], theta)
