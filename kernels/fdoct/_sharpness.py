"""The dispersion that makes the image sharpest, for an instrument that has no calibration.

The phase is θ(u) = a₂u² + a₃u³, with u from -1 to 1 across the spectrum. Sharpness is Σp² / (Σp)² over the
powers p of an A-scan, times the number of bins, so that noise has about 2.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft

_COARSE_ROWS = 12
_STEP_RAD, _GROWTH = 6.0, 0.06
"""The coarse search's steps in a₂. A Hann peak is half as sharp 8 rad from its best, then falls slowly."""
_FINEST_RAD, _MOST_MOVES = 0.2, 60
_LEAST_STRUCTURE = 2.0
"""Of the strongest depth's power over the median's. In 32 A-scans, noise alone stays below 1.5."""
_IN_FOCUS = 16.0
"""An image that no dispersion improves shows that there is none only if it is this sharp."""


def phase_rad(terms: tuple[float, float], samples: int) -> np.ndarray:
    u = np.linspace(-1, 1, samples)
    return u * u * (terms[0] + terms[1] * u)


def sharpness(power: np.ndarray) -> float:
    """The geometric mean over the A-scans, so that one glint does not decide."""
    power = power / np.maximum(power.mean(axis=1, keepdims=True), 1e-30)
    return float(np.exp(np.log(np.maximum((power * power).mean(axis=1), 1.0)).mean()))


def has_structure(power: np.ndarray) -> bool:
    """Whether some depths stand out in these A-scans."""
    profile = power.mean(axis=0)
    profile = profile[: len(profile) // 8 * 8].reshape(-1, 8).mean(axis=1)
    return bool(profile.max() > _LEAST_STRUCTURE * np.median(profile))


def spread_out(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]


def search(ascans: np.ndarray) -> tuple[float, float] | None:
    """From complex A-scans with no dispersion taken out. None if they show nothing to focus on."""
    if not has_structure(np.abs(ascans) ** 2):
        return None
    # One side's fringes need half the samples. Twice the bins then make the measure blind to a peak's place.
    fringes = np.asarray(fft.ifft(ascans / np.abs(ascans).max()))
    size, length = fringes.shape[1], fft.next_fast_len(2 * fringes.shape[1])
    u = (np.arange(size, dtype=np.float32) * 4 / (2 * size - 1)) - 1

    def measure(a2: float, a3: float, rows: np.ndarray = fringes) -> float:
        theta = u * u * (np.float32(a2) + np.float32(a3) * u)
        ascans = np.asarray(fft.fft(rows * (np.cos(theta) - 1j * np.sin(theta)), length))
        return sharpness(np.abs(ascans) ** 2)

    # At the limit, a reflector's blur would span two thirds of the depth range.
    reach = np.log1p(size / 2 * _GROWTH / _STEP_RAD) / _GROWTH
    steps = np.arange(-int(reach), int(reach) + 1)
    grid = np.sign(steps) * np.expm1(np.abs(steps) * _GROWTH) * _STEP_RAD / _GROWTH
    few = spread_out(fringes, _COARSE_ROWS)
    coarse = np.array([measure(a2, 0, few) for a2 in grid])
    # Autocorrelation terms are sharpest with no dispersion, and a third-order term hides the true peak.
    tops = np.flatnonzero((coarse >= np.roll(coarse, 1)) & (coarse >= np.roll(coarse, -1)))
    starts = [at for at in tops[np.argsort(-coarse[tops])][:2] if coarse[at] > 0.6 * coarse.max()]
    best, terms = max(_climb(measure, float(grid[at])) for at in starts)
    # Fitting to the speckle of a few A-scans gains this much by chance.
    if best > measure(0, 0) * (1.03 + 0.25 / np.sqrt(len(fringes))):
        return terms
    return (0.0, 0.0) if best > _IN_FOCUS else None


def _climb(measure: Callable[[float, float], float], a2: float) -> tuple[float, tuple[float, float]]:
    """A compass search. The third-order term takes longer steps, as the window hides more of it."""
    measure = functools.cache(measure)
    here, step = (round(a2, 1), 0.0), 16 * _FINEST_RAD
    for _ in range(_MOST_MOVES):
        moves = (0, 0), (step, 0), (-step, 0), (0, 3 * step), (0, -3 * step)
        best = max(
            ((round(here[0] + a, 1), round(here[1] + b, 1)) for a, b in moves), key=lambda x: measure(*x)
        )
        if best == here and (step := step / 2) < _FINEST_RAD:
            break
        here = best
    return measure(*here), here
