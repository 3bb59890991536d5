"""The phase of a mirror's fringe across the spectrum, from one spectrum or many."""

from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when first used, which only calibration does.
from numpy import fft

from ._background import source_bins

_PROMINENCE_DB = 10.0
_ABOVE_COMMON = 6.0
"""In power. A mirror stands this far above what the spectra of all depths share at its place."""
_ALIKE = 0.7
"""Fringes of one depth correlate better than this, whatever their phases."""
_FEWEST_SEGMENTS, _SEGMENTS = 4, 32
_TOLERATED = 2.0
"""How far the variance of a fitted curve may exceed that for a fringe in mid range."""
_ROUNDS = 4
_SPIKE = 2.5
"""Of the swing about the running median that 95% of samples stay within. No fringe goes so far."""
MOST_DEPTHS = 10
LEAST_APART_BINS = 8.0
_SAME_BEND_RAD = 0.3
"""Uneven k bends the phases of close depths apart by less. More is dispersion, seen from both sides."""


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


def without_spikes(spectra: np.ndarray) -> np.ndarray:
    """A dead pixel, or a counter among the samples, is far from its neighbours in every spectrum."""
    usual = scipy.ndimage.median_filter(spectra, (1, 9), mode="mirror")
    apart = np.abs(spectra - usual)
    spikes = np.median(apart, axis=0) > _SPIKE * np.percentile(apart, 95, axis=1).max()
    return np.where(spikes, usual, spectra)


def find_fringes(spectra: np.ndarray) -> list[Fringe]:
    """A fringe for each depth that the spectra show, the nearest first."""
    size = spectra.shape[1]
    taper = scipy.signal.get_window(("tukey", 0.25), size)
    transforms = fft.rfft((spectra - spectra.mean(axis=1, keepdims=True)) * taper)
    powers = scipy.ndimage.gaussian_filter1d(np.abs(transforms) ** 2, 1.5 + size / 1024, axis=1) + 1e-300
    # The source's shape, fixed patterns and autocorrelation terms stay where they are when the mirror moves.
    fringes = _fringes(spectra, transforms, powers, powers.min(axis=0))
    if fringes and np.ptp([fringe.cycles for fringe in fringes]) >= LEAST_APART_BINS:
        return fringes
    # So does a mirror that moves to the same depth on the other side.
    near_zero = np.arange(powers.shape[1]) < source_bins(size)
    return _fringes(spectra, transforms, powers, np.where(near_zero, np.inf, 0))


def _fringes(
    spectra: np.ndarray, transforms: np.ndarray, powers: np.ndarray, common: np.ndarray
) -> list[Fringe]:
    size = spectra.shape[1]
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
    found = [_refined(spectra, np.array(rows), fft.ifft(total)) for total, rows in _varied(groups)]
    found = [fringe for fringe in found if 1 < fringe.cycles < size / 2]
    # A mirror that trembles, or a sweep that jitters, makes several groups of one depth.
    kept: list[Fringe] = []
    for fringe in sorted(found, key=lambda fringe: -len(fringe.rows)):
        if not any(_is_one_depth(fringe, other) for other in kept):
            kept.append(fringe)
    return sorted(kept, key=lambda fringe: fringe.cycles)


def _is_one_depth(one: Fringe, other: Fringe) -> bool:
    if abs(one.cycles - other.cycles) >= LEAST_APART_BINS:
        return False
    u, apart = np.linspace(-1, 1, len(one.weight)), one.phase_rad - other.phase_rad
    weight = np.minimum(one.weight, other.weight) + 1e-12
    bend = apart - np.polyval(np.polyfit(u, apart, 1, w=np.sqrt(weight)), u)
    return bool(np.average(bend**2, weights=weight) < _SAME_BEND_RAD**2)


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
    seen = spectra[rows] - spectra[rows].mean(axis=1, keepdims=True)
    # The curves must be slow beside the fringe, and beside its distance from the Nyquist frequency.
    frequency = np.gradient(phase)[power > power.max() / 10] * size / (2 * np.pi)
    room = min(np.percentile(frequency, 5) * 0.6, size / 2 - np.percentile(frequency, 95))
    splines = basis(size, int(np.clip(room, _FEWEST_SEGMENTS, _SEGMENTS)))
    alone = _variance(splines, np.linalg.inv(splines.T @ splines))
    for _ in range(_ROUNDS):
        model = np.hstack([splines, splines * np.cos(phase)[:, None], -splines * np.sin(phase)[:, None]])
        normal, count = model.T @ model, splines.shape[1]
        inverse = np.linalg.inv(normal + 1e-7 * normal.max() * np.eye(len(normal)))
        terms = inverse @ (model.T @ seen.T)
        # Where the fringe is too slow or too fast, the curves cannot be told apart and mean nothing.
        variance = sum(_variance(splines, inverse[at:, at:][:count, :count]) for at in (count, 2 * count))
        sound = np.minimum(_TOLERATED * 4 * alone / variance, 1) ** 2
        envelopes = splines @ (terms[count : 2 * count] + 1j * terms[2 * count :]) * sound[:, None]
        envelope = _common_shape(envelopes)
        power = np.abs(envelope) ** 2
        noise = _noise_near(seen - (model @ terms).T, phase) + 1e-8 * power.max()
        weight = _lit(power) * power / (2 * noise)
        turn = np.angle(envelope * np.conj(np.sum(envelope * weight)))
        phase = smoothed(phase + np.unwrap(turn), weight)
    return Fringe(rows, phase, np.sqrt(power), weight)


def _variance(splines: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return (splines @ covariance * splines).sum(axis=1)


def _common_shape(columns: np.ndarray) -> np.ndarray:
    """Their mean, once each is turned to agree with the others."""
    shape = columns[:, np.abs(columns).sum(axis=0).argsort()[columns.shape[1] // 2]]
    for _ in range(3):
        shape = columns @ np.exp(-1j * np.angle(shape.conj() @ columns)) / columns.shape[1]
    return shape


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
