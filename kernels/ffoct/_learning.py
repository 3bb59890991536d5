"""The carrier, the envelope's shape and the mirror's positions, fitted to the probes when a scan ends."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d

from . import _steps
from ._bursts import GRID, REACH, Fringe, Normal, fit_probes
from ._tuning import Tuning

_ROUNDS = 12
_SPARE = 2.25
"""On the variance from what is shared. In 130 random scenes, errors were 1.4 times the linear figure."""
_BETTER = 0.03
"""Another start is taken if it lowers the residuals' variance by this share."""
_GAUSSIAN = np.exp(-(GRID**2) / 2)
_ALIASES = 2 * np.pi * np.array([0, -1, 1, -2])


def _shapes(taken: int) -> np.ndarray:
    """Smooth departures from a Gaussian, but for the lowest orders, which have a meaning of their own."""
    bumps = np.exp(-(((GRID[:, None] - np.linspace(-3.3, 3.3, 11)) / 0.66) ** 2) / 2)
    known = np.linalg.qr(GRID[:, None] ** np.arange(taken) * _GAUSSIAN[:, None])[0]
    return np.linalg.svd(bumps - known @ (known.T @ bumps), full_matrices=False)[0][:, : 11 - taken]


# Taken are the amplitude, the height and the width; and the phase and the carrier.
_SHAPES = np.hstack([_shapes(3), 1j * _shapes(2)])


class Learnt(NamedTuple):
    fringe: Fringe
    step_std_frames: float
    noise_variance: float
    variances: np.ndarray
    """For a burst at each frame, what the doubt about all that is shared adds to its height's variance."""


def learn(
    signals: np.ndarray, heights: np.ndarray, tuning: Tuning, carriers_rad: np.ndarray
) -> Learnt | None:
    """`signals` has a probe a row, with a guess in `heights`; `carriers_rad` has a guess for each frame."""
    numbers = np.arange(signals.shape[1], dtype=float)
    even = Fringe(tuning.carrier_rad, tuning.width, _GAUSSIAN.astype(complex), numbers)
    fit = _Fit(signals, heights.clip(0, len(numbers) - 1), even)
    if np.ptp(carriers_rad[fit.fits[:, 0].astype(int)]) * tuning.width > 0.3:
        followed = fit.with_phases(np.cumsum(carriers_rad))
        fit = followed if followed.first_misfit() < fit.first_misfit() - _BETTER else fit
    fit.converge()
    # At two frames a fringe, a mirror that keeps speeding up looks much like one that slows down again.
    for other in map(fit.with_phases, fit.reflections() if fit.reached else ()):
        other.converge()
        fit = other if other.reached and _misfit(other.fits) < _misfit(fit.fits) - _BETTER else fit
    return fit.reached and _summary(fit, *fit.reached)


class _Fit:
    def __init__(self, signals: np.ndarray, heights: np.ndarray, fringe: Fringe) -> None:
        self.signals, self.fringe = signals, fringe
        self.fits = np.column_stack([heights, np.zeros((len(heights), 3))])
        self.numbers = self.trend = np.arange(signals.shape[1], dtype=float)
        """The frames' numbers, and the positions that the prior expects."""
        self.shape, self.prior = np.zeros(_SHAPES.shape[1]), _steps.FIRST_PRIOR
        self.reached: tuple[_steps.Steps, np.ndarray, np.ndarray] | None = None

    def converge(self) -> None:
        floor, last = 0.0, np.inf
        for done in range(_ROUNDS):
            fringe, normal = self.fringe, _empty(self.fringe, len(self.signals))
            fit_probes(fringe, self.signals, self.fits, floor, normal)
            good = self.fits[self.fits[:, 3] > 0]
            steps = len(good) and _steps.solve(normal, fringe.positions - self.trend, self.shape, self.prior)
            if not steps:
                return
            floor, misfit = float(np.median(good[:, 2])) / 2, _misfit(self.fits)
            alias, self.shape, self.prior = (
                _alias(good, fringe) if done else 0.0,
                steps.changes[2:],
                steps.prior,
            )
            carrier_rad = fringe.carrier_rad + float(np.clip(steps.changes[0], -1, 1)) / fringe.width
            width = fringe.width * (1 + float(np.clip(steps.changes[1], -0.3, 0.3)))
            self.trend, positions = (
                self.numbers + (each - self.numbers) * (carrier_rad / (carrier_rad + alias))
                for each in (self.trend, self.trend + steps.errors)
            )
            self.fringe = Fringe(carrier_rad + alias, width, _GAUSSIAN + _SHAPES @ self.shape, positions)
            self.reached = steps, np.abs(normal.band[:, 0]) + 1e-300, normal.lever / good[:, 3].sum()
            if abs(last - misfit) < 0.02 and not alias:
                return
            last = np.inf if alias else misfit

    def first_misfit(self) -> float:
        fits = self.fits.copy()
        fit_probes(self.fringe, self.signals, fits, 0.0, _empty(self.fringe, 0))
        return _misfit(fits)

    def reflections(self) -> Iterator[np.ndarray]:
        """The phases, with the steps turned about half a fringe beyond a frame where they come nearest it."""
        phases, heights = self.fringe.carrier_rad * self.fringe.positions, self.fits[:, 0]
        off = np.abs(gaussian_filter1d(np.gradient(phases), self.fringe.width / 2) - np.pi)
        inside = np.abs(self.numbers[:, None] - heights).min(axis=1) < 1.5 * self.fringe.width
        nearest = np.flatnonzero(
            inside & (off < 0.2) & (off == minimum_filter1d(off, int(self.fringe.width) | 1))
        )
        for at in nearest[np.argsort(off[nearest], kind="stable")][:3]:
            turned = 2 * (np.pi * (self.numbers - at) + phases[at]) - phases
            yield np.where((self.numbers > at) == (at > np.median(heights)), turned, phases)

    def with_phases(self, phases: np.ndarray) -> "_Fit":
        """A new start, with these phases of the frames."""
        frames = np.interp(self.fits[:, 0], np.maximum.accumulate(self.fringe.positions), self.numbers)
        near = np.exp(-(((self.numbers[:, None] - frames) / self.fringe.width) ** 2)).sum(axis=1)
        fringe = _gauged(self.fringe._replace(envelope=_GAUSSIAN.astype(complex)), phases, near)
        fit = _Fit(self.signals, np.interp(frames, self.numbers, fringe.positions), fringe)
        fit.trend = self.numbers + gaussian_filter1d(fringe.positions - self.numbers, fringe.width / 2)
        return fit


def _gauged(fringe: Fringe, phases: np.ndarray, known: np.ndarray) -> Fringe:
    """The unit of position is the mean step. On average, where there are fringes, it equals the number."""
    weights = np.sqrt(np.minimum(known, known.max() / 4))
    slope, start = np.polyfit(np.arange(len(phases)), phases, 1, w=weights)
    return fringe._replace(carrier_rad=float(slope), positions=(phases - start) / slope)


def _misfit(fits: np.ndarray) -> float:
    return float(np.log(fits[:, 2] + 1e-300).mean())


def _summary(fit: _Fit, steps: _steps.Steps, known: np.ndarray, lever: np.ndarray) -> Learnt:
    """`known` tells how well each frame's position is.

    A height is off by the mean error of the positions under its burst. And all heights are off by what
    the errors do to the envelope's peak, which counts where every pixel has much the same phase.
    """
    fringe, frames = fit.fringe, fit.numbers
    heights = np.linspace(0, len(frames) - 1, int(np.clip(len(frames) / fringe.width, 2, 64)))
    under = np.exp(-(((frames[:, None] - heights) / fringe.width) ** 2))
    weights = np.pad(np.column_stack([under, known]), ((len(steps.changes), 0), (0, 0)))
    weights, mean = np.split(weights / weights.sum(axis=0), [-1], axis=1)
    step_std = np.sqrt(np.average(np.diff(fringe.positions - frames) ** 2, weights=known[1:]))
    # A common drift moves only the zero, which the frames' numbers fix. The factor is from the same scenes.
    kept = min(1.0, 2.5 * step_std / np.sqrt(steps.variances(mean)[0]))
    variances = np.interp(
        frames, heights, _SPARE * steps.variances(weights - (2 - kept) * mean - lever[:, None])
    )
    gauged = _gauged(fringe, fringe.carrier_rad * fringe.positions, known)
    gauged = gauged._replace(width=fringe.width * fringe.carrier_rad / gauged.carrier_rad)
    return Learnt(gauged, float(step_std), float(np.median(fit.fits[:, 2])), variances.astype(np.float32))


def _empty(fringe: Fringe, probes: int) -> Normal:
    frames, envelope = len(fringe.positions), fringe.envelope
    room = min(max(round(2 * REACH * fringe.width), 12), frames)
    ways = np.column_stack([1j * GRID * envelope, -GRID * np.gradient(envelope, GRID), _SHAPES])
    changes, count = np.stack([ways.real, ways.imag], axis=1), ways.shape[1]
    rows, cross = np.zeros((probes, room, count + 1)), np.zeros((frames, count))
    band, lever = np.zeros((frames, room)), np.zeros(count + frames)
    return Normal(band, np.zeros(frames), np.ascontiguousarray(changes), rows, cross, lever)


def _alias(fits: np.ndarray, fringe: Fringe) -> float:
    """What to add to the carrier so that the probes' gaps agree. Frames alone cannot tell aliases apart."""
    gaps = fits[:, 1] + _ALIASES[:, None] * fits[:, 0]
    agreement = np.abs(np.exp(1j * gaps).mean(axis=1))
    best = int(agreement.argmax())
    clear = agreement[best] > agreement[0] + 3 / np.sqrt(len(fits)) and agreement[best] > 0.5
    return float(_ALIASES[best]) if clear and abs(fringe.carrier_rad) < np.pi else 0.0
