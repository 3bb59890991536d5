"""Finds targets that give several plots a scan, in a few scans and with no knowledge of their size."""

import itertools
import math
import statistics
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ._records import Records, joined
from ._scatter import MOST_SAMPLED, Variances, as_seen, places, variances
from ._tracker import Tracker

FORMATION = 6
"""The most targets side by side that are found when there is no other."""

Chains = list[np.ndarray]


class _Clumping(NamedTuple):
    spread: Variances
    size: float
    clumps: Records
    members: np.ndarray
    exact: bool = False
    """Whether the spread is the scatter within all clumps, and not only near it or that within some."""


class Bodies(NamedTuple):
    clumps: Records
    paths: Chains
    """The clumps of each body."""
    chains: Chains
    """The plots of each body."""
    spread: Variances
    bulk: float


def find_bodies(
    tracker: Tracker,
    plots: Records,
    scans: np.ndarray,
    radius: float,
    points: Chains,
    chains_of: Callable[[Records, np.ndarray], Chains],
) -> tuple[Bodies | None, bool]:
    """`points` are the chains of single plots. Also returns whether those all lie inside large clumps."""
    starts = np.searchsorted(scans, np.arange(scans[-1] + 2))
    frames = [plots[first:stop] for first, stop in itertools.pairwise(starts) if stop > first]
    if max(map(len, frames)) > len(tracker.claims):
        return None, False
    everywhere, embedded = np.ones(len(plots), bool), False
    seconds = _second_neighbours(frames, everywhere)
    for clumping in _clumpings(tracker, plots, frames, radius, everywhere, _quantile(seconds, 0.03)):
        clumps, members = clumping.clumps, clumping.members
        at, counts = np.zeros(len(clumps), int), clumps["count"]
        at[members] = scans
        # Fragments beside a large body can hide its path, so the larger clumps are also tried alone.
        found, usual = [], np.sort(counts)[-min((scans[-1] + 1) // 2, len(counts))]
        for least in sorted({1.5, max(float(usual) / 3, 1.5)}):
            large = np.flatnonzero(counts > least)
            found = [large[chain] for chain in chains_of(clumps[large], at[large])]
            if found := [chain for chain in found if _is_body(clumps[chain], clumping.size, radius)]:
                break
        sizes = [statistics.median(counts[members[chain]].tolist()) for chain in points]
        lone = sum(len(chain) for chain, size in zip(points, sizes, strict=True) if size < 1.5)
        if 3 * sum(map(len, found)) > lone:
            if not _is_formation(plots, clumping, found):
                return _largest(clumping, found), False
            if clumping.exact:
                return None, False
        embedded |= min([np.median(counts[members]), *sizes]) > FORMATION and clumping.size < radius / 10
    return _around(tracker, plots, frames, radius, points, _quantile(seconds, 0.3)), embedded


def _around(
    tracker: Tracker, plots: Records, frames: list[Records], radius: float, points: Chains, apart: float
) -> Bodies | None:
    """In thick clutter, chance clumps outnumber those of a small body. But some of its plots form chains.

    Those have nearer neighbours than the others, which lie this far `apart`, and are in far larger clumps.
    """
    chained = np.zeros(len(plots), bool)
    for chain in points:
        chained[chain] = True
    close = _quantile(_second_neighbours(frames, chained), 0.3)
    if chained.all() or close > 0.5 * apart:
        return None
    for clumping in _clumpings(tracker, plots, frames, radius, chained, close):
        counts, found, used = clumping.clumps["count"][clumping.members], [], set()
        if np.mean(counts[chained] - 1) < 2.5 * np.mean(counts[~chained] - 1):
            break
        for path in (clumping.members[chain] for chain in points):
            if used.isdisjoint(path) and _is_body(clumping.clumps[path], clumping.size, radius):
                found.append(path)
                used.update(path)
        lone = sum(len(chain) for chain in points if np.median(counts[chain]) < 1.5)
        if 3 * sum(map(len, found)) > lone:
            return None if _is_formation(plots, clumping, found) else _largest(clumping, found)
    return None


def _second_neighbours(frames: list[Records], among: np.ndarray) -> np.ndarray:
    """The distance to the second nearest plot of its scan, for a sample from `among` the plots."""
    found, stride, first = [], 1 + np.count_nonzero(among) // MOST_SAMPLED, 0
    for frame in frames:
        place, first = places(frame), first + len(frame)
        if len(frame) > 2:
            some = place[among[first - len(frame) : first]][::stride]
            found += np.partition(abs(some[:, None] - place), 2, axis=1)[:, 2].tolist()
    return np.sort([each for each in found if each])


def _quantile(ordered: np.ndarray, share: float) -> float:
    return float(ordered[int(share * len(ordered))]) if len(ordered) else 0.0


def _largest(clumping: _Clumping, paths: Chains) -> Bodies:
    """A faint body may be an echo of another, so the tracker has to confirm it in its own time."""
    counts = clumping.clumps["count"]
    each = counts[np.concatenate(paths)]
    bulk = float(np.average(each, weights=each))
    paths = [path for path in paths if counts[path].mean() > bulk / 2.5] or paths
    chains = [np.flatnonzero(np.isin(clumping.members, path)) for path in paths]
    return Bodies(clumping.clumps, paths, chains, clumping.spread, bulk)


def _clumpings(
    tracker: Tracker, plots: Records, frames: list[Records], radius: float, among: np.ndarray, close: float
) -> Iterator[_Clumping]:
    """Each spread that is also the scatter within the clumps that it makes, the least first.

    Plots that lie evenly scatter more widely than any spread, which then grows until they are all one clump.
    Only the clumps with a plot from `among` them count. The search begins at the distance `close`.
    """
    place, seen, first = places(plots), as_seen(plots), close * close / 4
    spread, previous, slowing = (first, first, 0.0), math.inf, None
    for _ in range(20 if close else 0):
        parts = [tracker.group(frame, [2 * each for each in spread]) for frame in frames]
        offsets = np.cumsum([0] + [len(clumps) for clumps, _ in parts])
        clumps = joined([clumps for clumps, _ in parts])
        members = np.concatenate([each + offset for (_, each), offset in zip(parts, offsets, strict=False)])
        counts = clumps["count"]
        large = (counts > 2.5) & (np.bincount(members, among, len(counts)) > 0)
        if len(clumps) == len(frames) and spread[0] > (radius / 5) ** 2:
            return
        if large.sum() < 3:
            spread = 3 * spread[0], 3 * spread[1], 3 * spread[2]
            continue
        error = (place - places(clumps)[members]) * abs(seen) / seen
        along, across = (
            np.bincount(members, part**2)[large] / (counts[large] - 1) + 1e-3 * first
            for part in (error.real, error.imag)
        )
        each = np.repeat(np.arange(len(along)), counts[large].astype(int) - 2)
        ranges = abs(as_seen(clumps[large]))
        # Plots on a coarse grid of azimuths lie in thin lines, which are not the targets' shape.
        along, across = np.maximum(along, across / 2), np.maximum(across, along / 2)
        old, spread = spread, variances(along[each], across[each], ranges[each], False)
        squared = float(np.median(ranges)) ** 2
        before, after = (v[0] + v[1] + v[2] * squared for v in (old, spread))
        growth, clumping = after / before, _Clumping(spread, math.sqrt(after / 2), clumps, members)
        if slowing and previous < min(growth, 1.5):
            yield slowing  # The growth has paused, and now takes in the neighbours.
        slowing, previous = clumping if growth < previous else None, growth
        if 0.9 < growth < 1.05:
            yield clumping._replace(exact=bool(among.all()))
            slowing = None
            if np.mean(counts[members[among]] > 2.5) > 0.7:
                return
            spread = 8 * spread[0], 8 * spread[1], 8 * spread[2]


def _is_body(path: Records, size: float, radius: float) -> bool:
    """A patch of clutter is a clump too, but it is large and stays where it is."""
    half = len(path) // 2
    moved = abs(places(path[-half:]).mean() - places(path[:half]).mean())
    return np.mean(path["count"] > 2.5) > 0.3 and (size < radius / 40 or moved > 1.5 * size)


def _unsteadiness(counts: list[np.ndarray]) -> float:
    """The variance of each body's number of plots over its mean: 1 for a number that is left to chance."""
    varies = sum(((each - each.mean()) ** 2 / each.mean()).sum() for each in counts)
    return float(varies / sum(len(each) - 1 for each in counts))


def _is_formation(plots: Records, clumping: _Clumping, chains: list[np.ndarray]) -> bool:
    """Point targets that keep station are steady in number, and show the same pattern in each scan."""
    counts = [clumping.clumps["count"][chain] for chain in chains]
    if not clumping.exact and np.median(np.concatenate(counts)) <= FORMATION:
        return _unsteadiness(counts) < 0.45  # Such clumps hold clutter, which spoils the pattern too.
    if _unsteadiness(counts) > 0.35:
        return False
    ratios = []
    for pair in [pair for chain in chains for pair in itertools.pairwise(chain)][:MOST_SAMPLED]:
        one, other = (places(plots[clumping.members == clump])[:MOST_SAMPLED] for clump in pair)
        if len(one) > 2 and abs(len(one) - len(other)) < 0.1 * len(one):
            between = abs(one[:, None] - one.mean() - other + other.mean()).min(axis=1)
            within = np.partition(abs(one[:, None] - one), 1, axis=1)[:, 1]
            ratios.append(between.mean() / (within.mean() + 1e-100))
    # The ratio is about 0.9 for a body, and 0.45 for points that are four standard deviations apart.
    return bool(np.median(ratios) < 0.65 if len(ratios) > 3 else max(map(max, counts)) <= FORMATION)
