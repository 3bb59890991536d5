"""Finds the scale of a scene in a few scans: the plots' errors, and the targets' speed, agility and size.

Nothing here has a unit of its own. `_chains` and `_bodies` find the targets, and the rest is measured along
their chains.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from . import _chains
from ._bodies import FORMATION, find_bodies
from ._records import PLOT, Records, column, joined, table
from ._scatter import MOST_SAMPLED, Variances, as_seen, mean_square, places, variances
from ._tracker import Tracker, cover

_CHAINED = [column(PLOT, name) for name in ("time", "x", "y", "sensor_x", "sensor_y")]
PATIENCE = 30
"""So many scans are waited for clumps to move as bodies, before chains within them count as targets."""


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
    if doubtful := not chains and len(times) > 4:
        chains = rows = chains_of(plots, scans, FORMATION + 1)
    centres, spread, bulk = plots, (0.0, 0.0, 0.0), 1.0
    bodies, embedded = find_bodies(tracker, plots, scans, radius, chains, chains_of)
    if bodies:
        centres, rows, chains, spread, bulk = bodies
    elif embedded and len(times) < PATIENCE:
        return None  # A few of a body's many plots always line up.
    if not chains:
        return None

    paths = [centres[chain] for chain in rows[:MOST_SAMPLED]]
    speeds = np.array([_speed(path) for path in paths])
    period = float(np.median(np.diff(times)))
    least = max(1e-3 * float(np.median(speeds)) * period, 1e-7 * radius) ** 2
    along, across, ranges = _residuals(paths, 3 if sum(len(path) - 3 for path in paths) >= 8 else 2)
    # A few residuals say little, and too small a gate would hide the true errors.
    margin, shared = 1 + 3 / len(along), np.mean(along + across) / len(along) ** 2
    noise = variances(margin * along + shared + least, margin * across + shared + least, ranges, polar)
    acceleration = _acceleration(paths, noise, period)
    if spread[0]:
        share = float(np.mean(1 / np.concatenate([path["count"] for path in paths])))
        radial, cross, angular = (
            max(own - share * wide, 0.3 * own) for own, wide in zip(noise, spread, strict=True)
        )
        noise = radial, cross, angular
    # What looks like a formation may yet turn out to be one body.
    residuals = min(len(along), len(times) // 2) if doubtful and not bodies else len(along)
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


def _speed(path: Records) -> float:
    place, time, lag = places(path), path["time"], min(len(path) - 1, 5)
    return statistics.median((abs(place[lag:] - place[:-lag]) / (time[lag:] - time[:-lag])).tolist())


def _joined(paths: list[Records], order: int, lag: int = 1) -> tuple[Records, np.ndarray, np.ndarray]:
    """All plots, and the rows and weights of the differences within each path."""
    plots, path = joined(paths), np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    rows = np.arange(max(len(plots) - order * lag, 0))[:, None] + lag * np.arange(order + 1)
    rows = rows[path[rows[:, 0]] == path[rows[:, -1]]]
    time = plots["time"][rows]
    return plots, rows, 1 / (time[:, :, None] - time[:, None, :] + np.eye(order + 1)).prod(axis=2)


def _residuals(paths: list[Records], order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How far plots in a row are from a line or a parabola: the squares along and across, and the range."""
    plots, rows, weights = _joined(paths, order)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    seen = as_seen(plots)[rows]
    middle = seen.mean(axis=1) + 1e-100
    error = (weights * places(plots)[rows]).sum(axis=1) * abs(middle) / middle
    # Errors in azimuth lie along an arc, so true ranges may show the error in range better.
    moved = (weights * (places(plots)[rows] - seen)).sum(axis=1) * abs(middle) / middle
    arc = ((weights * abs(seen)).sum(axis=1) + moved.real) ** 2
    return min(error.real**2, arc, key=mean_square), error.imag**2, abs(middle)


def _acceleration(paths: list[Records], noise: Variances, period: float) -> float:
    """The largest that stands out from the noise over any span, or else the least that would have."""
    found, hidden = 0.0, math.sqrt(noise[0]) / period**2
    for lag in (1, 2, 4, 8):
        plots, rows, weights = _joined(paths, 2, lag)
        if not len(rows):
            break
        seen = as_seen(plots)[rows[:, 1]]
        bend = 2 * (weights * places(plots)[rows]).sum(axis=1) * abs(seen) / seen
        gain = 4 * (weights**2).sum(axis=1)
        angular = noise[2] * abs(seen) ** 2
        errors = gain * (noise[0] + 4 * angular * noise[2]), gain * (noise[1] + angular)
        for part, error in zip((bend.real, bend.imag), errors, strict=True):
            if np.mean(part**2 / error) > 1.5 + 4 * math.sqrt(lag / len(rows)):
                found = max(found, math.sqrt(2 * np.average(part**2 - error, weights=1 / error)))
        hidden = min(hidden, math.sqrt(np.median(errors[0])))
    return found or hidden
