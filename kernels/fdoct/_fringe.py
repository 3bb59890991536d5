"""The phase of a mirror's fringe across the spectrum, from one spectrum or many."""

from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when first used, which only calibration does.
from numpy import fft

_PROMINENCE_DB = 10.0
_ABOVE_COMMON = 6.0
"""In power. A mirror stands this far above what the spectra of all depths share at its place."""
_ALIKE = 0.7
"""Fringes of one depth correlate better than this, whatever their phases."""
_SEGMENTS = 32
_ROUNDS = 4
MOST_DEPTHS = 10


class Fringe(NamedTuple):
    rows: np.ndarray
    """Which spectra show this mirror."""
    phase_rad: np.ndarray
    """Rising across the spectrum."""
    amplitude: np.ndarray
    weight: np.ndarray
    """The inverse of the phase's variance that each sample contributes."""

    @property
    def cycles(self) -> float:
        """Its depth in the bins of a plain transform."""
        return float(
            np.average(np.gradient(self.phase_rad), weights=self.weight) * len(self.weight) / 2 / np.pi
        )


def find_fringes(spectra: np.ndarray) -> list[Fringe]:
    """A fringe for each depth that the spectra show, the nearest first."""
    size = spectra.shape[1]
    taper = scipy.signal.get_window(("tukey", 0.25), size)
    transforms = fft.rfft((spectra - spectra.mean(axis=1, keepdims=True)) * taper)
    powers = scipy.ndimage.gaussian_filter1d(np.abs(transforms) ** 2, 1.5 + size / 1024, axis=1) + 1e-300
    # The source's shape, fixed patterns and autocorrelation terms stay where they are when the mirror moves.
    common = powers.min(axis=0)
    groups: list[tuple[np.ndarray, list[int]]] = []
    for row, (transform, power) in enumerate(zip(transforms, powers, strict=True)):
        if band := _band(power, common):
            own = np.zeros(size, complex)
            own[band] = transform[band] / np.linalg.norm(transform[band])
            overlaps = [np.vdot(total, own) / np.linalg.norm(total) for total, _ in groups]
            if overlaps and abs(overlap := max(overlaps, key=abs)) > _ALIKE:
                total, members = groups[overlaps.index(overlap)]
                total += own * np.conj(overlap)
                members.append(row)
            else:
                groups.append((own, [row]))
    groups.sort(key=lambda group: -len(group[1]))
    return [_refined(spectra, np.array(rows), fft.ifft(total)) for total, rows in _varied(groups)]


def _varied(groups: list[tuple[np.ndarray, list[int]]]) -> list[tuple[np.ndarray, list[int]]]:
    """At most `MOST_DEPTHS`, spread over the range, without the strays of a long recording."""
    kept = [group for group in groups if len(group[1]) * 50 >= len(groups[min(1, len(groups) - 1)][1])]
    kept.sort(key=lambda group: np.abs(group[0]).argmax())
    return [kept[at] for at in np.linspace(0, len(kept) - 1, min(len(kept), MOST_DEPTHS)).round().astype(int)]


def _band(power: np.ndarray, common: np.ndarray) -> slice | None:
    """The bins of the strongest fringe that is this spectrum's own."""
    level = 10 * np.log10(power)
    peaks, about = scipy.signal.find_peaks(level, prominence=_PROMINENCE_DB)
    own = (power[peaks] > _ABOVE_COMMON * common[peaks]) & (power[peaks] > 10 * np.median(power))
    if not own.any():
        return None
    best = int(np.argmax(np.where(own, power[peaks], 0)))
    peak, low, high = peaks[best], about["left_bases"][best], about["right_bases"][best]
    faint = np.flatnonzero(power < max(power[peak] / 300, 2 * np.median(power)))
    return slice(faint[faint < peak].max(initial=low), faint[faint > peak].min(initial=high) + 1)


def basis(size: int, segments: int) -> np.ndarray:
    """Cubic B-splines on even knots, a column each."""
    knots = np.arange(-3, segments + 4, dtype=float)
    return scipy.interpolate.BSpline.design_matrix(np.linspace(0, segments, size), knots, 3).toarray()


def smoothed(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A penalised spline, as stiff as the evidence asks. Where there is no light it goes on as a parabola."""
    splines = basis(len(values), _SEGMENTS)
    u = np.linspace(-1, 1, len(values))
    trend = np.polyval(np.polyfit(u, values, 2, w=np.sqrt(weight)), u)
    normal, right = splines.T * weight @ splines, splines.T @ (weight * (values - trend))
    third = np.diff(np.eye(len(normal)), 3, axis=0)

    def fit(stiffness: float) -> tuple[float, np.ndarray]:
        matrix = normal + stiffness * third.T @ third
        terms = np.linalg.solve(matrix, right)
        return right @ terms - np.linalg.slogdet(matrix)[1] + len(third) * np.log(stiffness), terms

    return trend + splines @ max(map(fit, np.logspace(0, 8, 17)), key=lambda each: each[0])[1]


def _refined(spectra: np.ndarray, rows: np.ndarray, analytic: np.ndarray) -> Fringe:
    """Fits slow curves a, b and c in a + b cos φ + c sin φ, and moves φ by their angle, a few times.

    Unlike a filter, a fit has no trouble at the spectrum's ends. Each spectrum has curves of its own, so
    jitter between sweeps does no harm.
    """
    size, power = len(analytic), np.abs(analytic) ** 2
    weight = _lit(power) * power / power.max() * 1e4 / size
    phase = smoothed(np.unwrap(np.angle(analytic)), weight)
    fringe, seen = Fringe(rows, phase, np.sqrt(power), weight), spectra[rows]
    seen = seen - seen.mean(axis=1, keepdims=True)
    # The curves must be slow beside the fringe, and beside its distance from the Nyquist frequency.
    splines = basis(size, int(np.clip(min(fringe.cycles * 0.6, size / 2 - fringe.cycles), 2, _SEGMENTS)))
    for _ in range(_ROUNDS):
        model = np.hstack([splines, splines * np.cos(phase)[:, None], -splines * np.sin(phase)[:, None]])
        normal = model.T @ model
        terms = np.linalg.solve(normal + 1e-7 * normal.max() * np.eye(len(normal)), model.T @ seen.T)
        _, real, imaginary = np.split(terms, 3)
        shapes, strengths, _ = np.linalg.svd(real + 1j * imaginary, full_matrices=False)
        envelope = splines @ shapes[:, 0] * strengths[0] / np.sqrt(len(rows))
        power = np.abs(envelope) ** 2
        noise = _noise_near(seen - (model @ terms).T, phase) + 1e-8 * power.max()
        weight = _lit(power) * power / (2 * noise)
        turn = np.angle(envelope * np.conj(np.sum(envelope * weight)))
        phase = smoothed(phase + np.unwrap(turn), weight)
    return Fringe(rows, phase, np.sqrt(power), weight)


def _lit(power: np.ndarray) -> np.ndarray:
    """The stretch from the first to the last sample with a twentieth of the fringe's amplitude."""
    bright = np.flatnonzero(power > power.max() / 400)
    return (np.arange(len(power)) >= bright[0]) & (np.arange(len(power)) <= bright[-1])


def _noise_near(residuals: np.ndarray, phase: np.ndarray) -> float:
    """The variance of white noise that would disturb the mean fringe as these residuals do.

    What the spectra share does not average out, and only what lies near the fringe's frequency counts.
    """
    size, count = len(phase), len(residuals)
    powers = [
        np.abs(fft.fft(each * np.exp(-1j * phase))[..., np.r_[-48:-16, 16:48]]) ** 2
        for each in (residuals, residuals.mean(axis=0))
    ]
    return float(max(powers[0].mean() / count, powers[1].mean()) / size)
