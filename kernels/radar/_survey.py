"""Finds the scale of a scene in a few scans: the plots' errors, and the targets' speed, agility and size.

Nothing here has a unit of its own. `_chains` finds the targets, and the rest is measured along their chains.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import _chains
from ._records import PLOT, Records, column, table
from ._tracker import Tracker, cover

_CHAINED = [column(PLOT, name) for name in ("time", "x", "y", "sensor_x", "sensor_y")]
MOST_SAMPLED = 150
"""The most plots or chains that any one statistic is taken from."""
FORMATION = 6
"""The most targets side by side that are found when there is no other."""
PATIENCE = 30
"""So many scans are waited for clumps to move as bodies, before chains within them count as targets."""

Variances = tuple[float, float, float]
"""Along the range, across it, and of the azimuth."""


class Scale(NamedTuple):
    noise: Variances
    spread: Variances
    """Of one target's plots about their centre. All 0 if targets give one plot each."""
    bulk: float
    """The size of the clump that a target's plot is usually in."""
    speeds: np.ndarray
    acceleration: float
    chains: list[np.ndarray]
    """Which of the plots were found to be one target's."""
    longest: int
    residuals: int
    """How many measurements of the noise there were."""


def survey(
    tracker: Tracker, plots: Records, scans: np.ndarray, times: np.ndarray, polar: bool, caution: float
) -> Scale | None:
    """`scans` is each plot's place in `times`. Clutter alone gives a result exp(-caution) times as often."""
    dimensions, radius = 1 if tracker.tuning["range_only"] else 2, cover(plots)

    def chains_of(points: Records, at: np.ndarray, rank: int = 2) -> list[np.ndarray]:
        return _chains.find(
            table(points).take(_CHAINED, axis=1), at, times, radius, dimensions, caution, rank
        )

    named = _named(plots, scans) if tracker.tuning["use_identity"] else []
    chains = rows = named or chains_of(plots, scans)
    centres, spread, bulk = plots, (0.0, 0.0, 0.0), 1.0
    embedded = False
    for clumping in _clumpings(tracker, plots, scans):
        clumps, members = clumping.clumps, clumping.members
        at, counts = np.zeros(len(clumps), int), clumps["count"]
        at[members] = scans
        found = []
        # Fragments beside a large body can hide its path.
        for least in sorted({1.5, max(np.sort(counts)[-min(len(times) // 2, len(counts))] / 3, 1.5)}):
            large = np.flatnonzero(counts > least)
            found = [large[chain] for chain in chains_of(clumps[large], at[large])]
            if found := [chain for chain in found if _is_body(clumps[chain], clumping.size, radius)]:
                break
        sizes = counts[members]
        lone = sum(len(chain) for chain in chains if np.median(sizes[chain]) < 1.5)
        if 3 * sum(map(len, found)) > lone:
            embedded = False
            if not _is_formation(plots, clumping, found):
                each = counts[np.concatenate(found)]
                bulk = float(np.average(each, weights=each))
                found = [chain for chain in found if counts[chain].mean() > bulk / 2.5] or found
                centres, spread, rows = clumps, clumping.spread, found
                chains = [np.flatnonzero(np.isin(members, chain)) for chain in found]
            break
        inside = all(np.median(sizes[chain]) > FORMATION for chain in chains)
        embedded |= inside and np.median(sizes) > FORMATION and clumping.size < radius / 10
    if embedded and len(times) < PATIENCE:
        return None  # A few of a body's many plots always line up.
    if doubtful := not chains and len(times) > 4:
        chains = rows = chains_of(plots, scans, FORMATION + 1)
    if not chains:
        return None

    paths = [centres[chain] for chain in rows[:MOST_SAMPLED]]
    speeds = np.array([_speed(path) for path in paths])
    period = float(np.median(np.diff(times)))
    least = max(1e-3 * float(np.median(speeds)) * period, 1e-7 * radius) ** 2
    along, across, ranges = _residuals(paths, 3 if sum(len(path) - 3 for path in paths) >= 8 else 2)
    # A few residuals say little, and too small a gate would hide the true errors.
    margin, shared = 1 + 3 / len(along), np.mean(along + across) / len(along) ** 2
    noise = _variances(margin * along + shared + least, margin * across + shared + least, ranges, polar)
    acceleration = _acceleration(paths, noise, period)
    if spread[0]:
        share = float(np.mean(1 / np.concatenate([path["count"] for path in paths])))
        radial, cross, angular = (
            max(own - share * wide, 0.3 * own) for own, wide in zip(noise, spread, strict=True)
        )
        noise = radial, cross, angular
    # What looks like a formation may yet turn out to be one body.
    residuals = min(len(along), len(times) // 2) if doubtful else len(along)
    return Scale(noise, spread, bulk, speeds, acceleration, chains, max(map(len, paths)), residuals)


def _named(plots: Records, scans: np.ndarray) -> list[np.ndarray]:
    """The chains that addresses give, with one plot a scan."""
    rows = np.flatnonzero(plots["address"] >= 0)
    rows = rows[np.lexsort((plots["time"][rows], plots["address"][rows]))]
    new = np.diff(plots["address"][rows], prepend=-1) != 0
    later = (np.diff(scans[rows], prepend=-1) > 0) & (np.diff(plots["time"][rows], prepend=0) > 0)
    rows, new = rows[new | later], new[new | later]
    chains = np.split(rows, np.flatnonzero(new)[1:])
    # An address that many plots of a scan share is a filler.
    return [chain for chain in chains if len(chain) > 2] if 1.3 * len(rows) > len(later) else []


def _place(plots: Records) -> np.ndarray:
    return plots["x"] + 1j * plots["y"]


def _seen(plots: Records) -> np.ndarray:
    return _place(plots) - plots["sensor_x"] - 1j * plots["sensor_y"] + 1e-100


def _speed(path: Records) -> float:
    place, time, lag = _place(path), path["time"], min(len(path) - 1, 5)
    return float(np.median(abs(place[lag:] - place[:-lag]) / (time[lag:] - time[:-lag])))


def _joined(paths: list[Records], order: int, lag: int = 1) -> tuple[Records, np.ndarray, np.ndarray]:
    """All plots, and the rows and weights of the differences within each path."""
    plots, path = np.concatenate(paths), np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    rows = np.arange(max(len(plots) - order * lag, 0))[:, None] + lag * np.arange(order + 1)
    rows = rows[path[rows[:, 0]] == path[rows[:, -1]]]
    time = plots["time"][rows]
    return plots, rows, 1 / (time[:, :, None] - time[:, None, :] + np.eye(order + 1)).prod(axis=2)


def _residuals(paths: list[Records], order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far plots in a row are from a line or a parabola: the squares along and across, and the range."""
    plots, rows, weights = _joined(paths, order)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    seen = _seen(plots)[rows]
    middle = seen.mean(axis=1) + 1e-100
    error = (weights * _place(plots)[rows]).sum(axis=1) * abs(middle) / middle
    # Errors in azimuth lie along an arc, so true ranges may show the error in range better.
    moved = (weights * (_place(plots)[rows] - seen)).sum(axis=1) * abs(middle) / middle
    arc = ((weights * abs(seen)).sum(axis=1) + moved.real) ** 2
    return min(error.real**2, arc, key=_mean_square), error.imag**2, abs(middle)


def _mean_square(squares: np.ndarray) -> float:
    """The mean, with values beyond three standard deviations clipped."""
    return float(np.minimum(squares, 9 * np.quantile(squares, 0.68)).mean())


def _variances(along: np.ndarray, across: np.ndarray, ranges: np.ndarray, polar: bool) -> Variances:
    """Split the variance across the range into a constant part and one of the azimuth."""
    radial, cross, angular = _mean_square(along), _mean_square(across), _mean_square(across / ranges**2)
    # The log likelihood of the azimuth's being the cause, with a prior for what is usual.
    odds = 0.5 * np.log(cross / (angular * ranges**2)).sum() + (3 if polar or cross > 3 * radial else -3)
    share = 0.02 + 0.96 / (1 + math.exp(-min(max(odds, -30), 30)))
    return radial, (1 - share) * cross, min(share * angular, 0.1)


def _acceleration(paths: list[Records], noise: Variances, period: float) -> float:
    """The largest that stands out from the noise over any span, or else the least that would have."""
    found, hidden = 0.0, math.sqrt(noise[0]) / period**2
    for lag in (1, 2, 4, 8):
        plots, rows, weights = _joined(paths, 2, lag)
        if not len(rows):
            break
        seen = _seen(plots)[rows[:, 1]]
        bend = 2 * (weights * _place(plots)[rows]).sum(axis=1) * abs(seen) / seen
        gain = 4 * (weights**2).sum(axis=1)
        angular = noise[2] * abs(seen) ** 2
        errors = gain * (noise[0] + 4 * angular * noise[2]), gain * (noise[1] + angular)
        for part, error in zip((bend.real, bend.imag), errors, strict=True):
            if np.mean(part**2 / error) > 1.5 + 4 * math.sqrt(lag / len(rows)):
                found = max(found, math.sqrt(2 * np.average(part**2 - error, weights=1 / error)))
        hidden = min(hidden, math.sqrt(np.median(errors[0])))
    return found or hidden


class _Clumping(NamedTuple):
    spread: Variances
    size: float
    clumps: Records
    members: np.ndarray


def _clumpings(tracker: Tracker, plots: Records, scans: np.ndarray) -> Iterator[_Clumping]:
    """Each spread that is also the scatter within the clumps that it makes, the least first.

    Plots that lie evenly scatter more widely than any spread, which then grows until they are all one clump.
    """
    starts = np.searchsorted(scans, np.arange(scans[-1] + 2))
    frames = [plots[first:stop] for first, stop in itertools.pairwise(starts) if stop > first]
    place, seen = _place(plots), _seen(plots)
    seconds = []
    for frame in frames:
        if 3 <= len(frame) <= len(tracker.claims):
            some = _place(frame[:: 1 + len(plots) // MOST_SAMPLED])
            seconds += np.partition(abs(some[:, None] - _place(frame)), 2, axis=1)[:, 2].tolist()
    if max(map(len, frames)) > len(tracker.claims) or not any(seconds):
        return
    first = float(np.quantile([each for each in seconds if each], 0.03)) ** 2 / 4
    spread, slowest, latest = (first, first, 0.0), math.inf, None
    for _ in range(20):
        parts = [tracker.group(frame, [2 * each for each in spread]) for frame in frames]
        offsets = np.cumsum([0] + [len(clumps) for clumps, _ in parts])
        clumps = np.concatenate([clumps for clumps, _ in parts])
        members = np.concatenate([each + offset for (_, each), offset in zip(parts, offsets, strict=False)])
        counts = clumps["count"]
        large = counts > 2.5
        if len(clumps) == len(frames) and spread[0] > cover(plots) ** 2 / 25:
            return
        if large.sum() < 3:
            spread = 3 * spread[0], 3 * spread[1], 3 * spread[2]
            continue
        error = (place - _place(clumps)[members]) * abs(seen) / seen
        along, across = (
            np.bincount(members, part**2)[large] / (counts[large] - 1) + 1e-3 * first
            for part in (error.real, error.imag)
        )
        each = np.repeat(np.arange(len(along)), counts[large].astype(int) - 2)
        ranges = abs(_seen(clumps[large]))
        # Plots on a coarse grid of azimuths lie in thin lines, which are not the targets' shape.
        along, across = np.maximum(along, across / 2), np.maximum(across, along / 2)
        old, spread = spread, _variances(along[each], across[each], ranges[each], False)
        squared = float(np.median(ranges)) ** 2
        before, after = (v[0] + v[1] + v[2] * squared for v in (old, spread))
        if after / before > slowest and slowest < 1.5 and latest is not None:
            yield latest  # The growth has paused, and now takes in the neighbours.
        latest = (
            _Clumping(spread, math.sqrt(after / 2), clumps, members) if after / before < slowest else None
        )
        slowest = after / before
        if 0.9 < after / before < 1.05:
            yield _Clumping(spread, math.sqrt(after / 2), clumps, members)
            latest = None
            if np.mean(counts[members] > 2.5) > 0.7:
                return
            spread = 8 * spread[0], 8 * spread[1], 8 * spread[2]


def _is_body(path: Records, size: float, radius: float) -> bool:
    """A patch of clutter is a clump too, but it is large and stays where it is."""
    half = len(path) // 2
    moved = abs(_place(path[-half:]).mean() - _place(path[:half]).mean())
    return np.mean(path["count"] > 2.5) > 0.3 and (size < radius / 40 or moved > 1.5 * size)


def _is_formation(plots: Records, clumping: _Clumping, chains: list[np.ndarray]) -> bool:
    """Point targets that keep station are steady in number, and show the same pattern in each scan."""
    counts = [clumping.clumps["count"][chain] for chain in chains]
    varies = sum(((each - each.mean()) ** 2 / each.mean()).sum() for each in counts)
    if varies > 0.35 * sum(len(each) - 1 for each in counts):  # 1 for a count that is left to chance
        return False
    ratios = []
    for pair in [pair for chain in chains for pair in itertools.pairwise(chain)][:MOST_SAMPLED]:
        one, other = (_place(plots[clumping.members == clump])[:MOST_SAMPLED] for clump in pair)
        if len(one) > 2 and abs(len(one) - len(other)) < 0.1 * len(one):
            between = abs(one[:, None] - one.mean() - other + other.mean()).min(axis=1)
            within = np.partition(abs(one[:, None] - one), 1, axis=1)[:, 1]
            ratios.append(between.mean() / (within.mean() + 1e-100))
    # The ratio is about 0.9 for a body, and 0.45 for points that are four standard deviations apart.
    return bool(np.median(ratios) < 0.65 if len(ratios) > 3 else max(map(max, counts)) <= FORMATION)
