"""Finds targets in a few scans of plots with no knowledge of their scale.

A chain is one plot a scan, each close to where the ones before it point. "Close" needs no unit: the first
step and the first residual may be of any size below the distance between plots, with a prior that is flat in
the logarithm, and later residuals follow Student's t with the variances that the chain itself has shown.
A chain's score is the log of its likelihood over that of clutter, so clutter reaches a score of s with a
chance of at most exp(-s).

The plots are rows of time, x, y and the sensor's x and y, sorted by scan and then by x.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._records import FAST

NEIGHBOURS = 4
"""So many second plots are tried in each of the two scans after a first."""
RANGE = 8.0
"""The width of the flat prior, in natural logarithms."""
DETECTION = 0.7
MEMORY = 6
"""The plots in the steadier of a chain's two straight-line fits. The nimbler has two."""
AMPLE_WORK, MOST_WORK = 2_000_000, 20_000_000
"""The distances that are computed before the search stops: if it has 30 plots on chains, and in any case."""
_INLINE = FAST | {"forceinline": True}


@step(**FAST)
def _nearest(
    plots: np.ndarray,
    first: int,
    stop: int,
    x: float,
    y: float,
    count: int,
    found: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill `found[:count]` with the squared distance and the row of the nearest plots, or infinity."""
    for k in range(count):
        found[k, 0] = math.inf
    low, high = first, stop
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if plots[middle, 1] < x else (low, middle)
    for way in (1, -1):
        j = low if way > 0 else low - 1
        while first <= j < stop and (plots[j, 1] - x) ** 2 < found[count - 1, 0]:
            squared, k = (plots[j, 1] - x) ** 2 + (plots[j, 2] - y) ** 2, count - 1
            if squared < found[k, 0]:
                while k and squared < found[k - 1, 0]:
                    found[k, 0], found[k, 1] = found[k - 1, 0], found[k - 1, 1]
                    k -= 1
                found[k, 0], found[k, 1] = squared, j
            j += way
        work[0] += abs(j - low) + 10


@step(**FAST)
def _spacing(
    plots: np.ndarray, starts: np.ndarray, j: int, found: np.ndarray, seconds: np.ndarray, work: np.ndarray
) -> float:
    """The squared radius around a plot that holds about one other plot a scan.

    The nearest in each scan may be its own target and those beside it, so the last that `found` has room for
    counts, in the densest third of scans.
    """
    scans = min(len(starts) - 1, len(seconds))
    for scan in range(scans):
        _nearest(plots, starts[scan], starts[scan + 1], plots[j, 1], plots[j, 2], len(found), found, work)
        k = scan
        while k and found[-1, 0] < seconds[k - 1]:
            seconds[k] = seconds[k - 1]
            k -= 1
        seconds[k] = found[-1, 0]
    return seconds[scans // 3] / (len(found) - 0.81)


@step(**FAST)
def _line(
    plots: np.ndarray, path: np.ndarray, length: int, memory: int, time: float
) -> tuple[float, float, float]:
    """Where the last plots point at `time`, and the variance of a residual there over that of a plot."""
    count, last = min(length, memory), path[length - 1]
    st = stt = sx = sy = stx = sty = 0.0
    for k in range(length - count, length):
        t, x, y = (
            plots[path[k], 0] - time,
            plots[path[k], 1] - plots[last, 1],
            plots[path[k], 2] - plots[last, 2],
        )
        st, stt, sx, sy, stx, sty = st + t, stt + t * t, sx + x, sy + y, stx + t * x, sty + t * y
    scale = 1.0 / (count * stt - st * st)
    x, y = plots[last, 1] + (stt * sx - st * stx) * scale, plots[last, 2] + (stt * sy - st * sty) * scale
    return x, y, 1.0 + stt * scale


@step(**_INLINE)
def _any_size(squared: float, spacing: float, dimensions: int) -> float:
    """The log odds of a distance under the flat prior."""
    nearness = min(math.log(spacing / squared), 2.0 * RANGE)
    return 0.5 * dimensions * nearness - math.log(dimensions * RANGE)


@step(**_INLINE)
def _split(plots: np.ndarray, j: int, x: float, y: float, dimensions: int) -> tuple[float, float]:
    """The squares of a plot's distance from a place, along the range and across it."""
    dx, dy, ux, uy = plots[j, 1] - x, plots[j, 2] - y, x - plots[j, 3], y - plots[j, 4]
    along = (dx * ux + dy * uy) ** 2 / (ux * ux + uy * uy + 1e-100) if dimensions == 2 else dx * dx
    return along, max(dx * dx + dy * dy - along, 0.0)


@step(**FAST)
def _follow(
    plots: np.ndarray,
    starts: np.ndarray,
    times: np.ndarray,
    scan: int,
    path: np.ndarray,
    score: float,
    spacing: float,
    dimensions: int,
    found: np.ndarray,
    work: np.ndarray,
) -> tuple[float, int]:
    """Lengthen a `path` of two plots that ends in `scan`. Returns the score and length of its best part."""
    length, best, best_length, misses = 2, -math.inf, 0, 0
    least = spacing * math.exp(-2.0 * RANGE)
    # The sums of squared residuals of the steady and the nimble fit, along the range and across it.
    steady_along = steady_across = nimble_along = nimble_across = least
    for later in range(scan + 1, len(times)):
        time = plots[path[length - 1], 0] + times[later] - times[scan]
        x, y, factor = _line(plots, path, length, MEMORY, time)
        nimble_x, nimble_y, nimble_factor = _line(plots, path, length, 2, time)
        px, py, along, across = x, y, steady_along * factor, steady_across * factor
        if nimble_factor * (nimble_along + nimble_across) < along + across:
            px, py, along, across = (
                nimble_x,
                nimble_y,
                nimble_along * nimble_factor,
                nimble_across * nimble_factor,
            )
        _nearest(plots, starts[later], starts[later + 1], px, py, 1, found, work)
        gain, j, known = -math.inf, 0, length - 2
        if found[0, 0] < math.inf:
            j = int(found[0, 1])
            if not known:
                gain = _any_size(found[0, 0], spacing, dimensions)
            elif dimensions == 1:
                gain = 0.5 * math.log(0.6 * spacing * known / along)
                gain -= 0.5 * (known + 1.0) * math.log1p(found[0, 0] / along) + 0.25 / known
            else:
                # A few residuals say little of which axis is the worse.
                shared = 0.3 * (along + across) / known**2
                along, across = along + shared, across + shared
                a, b = _split(plots, j, px, py, dimensions)
                gain = math.log(0.5 * spacing * known / math.sqrt(along * across))
                gain -= (0.5 * known + 1.0) * math.log1p(a / along + b / across)
        if (
            gain + math.log(DETECTION) > math.log(1.0 - DETECTION) + 1.0
            and plots[j, 0] > plots[path[length - 1], 0]
        ):
            score += gain + math.log(DETECTION)
            a, b = _split(plots, j, x, y, dimensions)
            steady_along, steady_across = steady_along + a / factor, steady_across + b / factor
            a, b = _split(plots, j, nimble_x, nimble_y, dimensions)
            nimble_along, nimble_across = nimble_along + a / nimble_factor, nimble_across + b / nimble_factor
            path[length], scan, misses = j, later, 0
            length += 1
            if score > best:
                best, best_length = score, length
        else:
            score += math.log(1.0 - DETECTION)
            misses += 1
            if misses > 4 or score < -6.0:
                break
    return best, best_length


@kernel(**FAST)
def search(
    plots: np.ndarray,
    starts: np.ndarray,
    times: np.ndarray,
    cover: float,
    dimensions: int,
    threshold: float,
    rank: int,
    scores: np.ndarray,
    paths: np.ndarray,
    room: np.ndarray,
    marks: np.ndarray,
) -> int:
    """Find the best chain from each plot, and keep those above the `threshold`. Returns their number.

    `starts` are the first rows of the scans, and `times` their times. Plots are taken to lie no more
    thinly than one a scan within the radius `cover`. A row of `paths` is a chain's plots, then -1.
    The last row is worked in.
    """
    found, seconds, others, work = (
        room[:rank],
        room[rank:-NEIGHBOURS, 0],
        room[-NEIGHBOURS:],
        marks[-1:],
    )
    path, count, chained = paths[-1], 0, 0
    for scan in range(len(times) - 2):
        size = starts[scan + 1] - starts[scan]
        for turn in range(size):
            # A stride that is prime takes the plots from all over the scan.
            j = starts[scan] + turn * 100_003 % size
            if count == len(scores) or work[0] > (AMPLE_WORK if chained >= 30 else MOST_WORK):
                return count
            if marks[j]:
                continue
            spacing = min(_spacing(plots, starts, j, found, seconds, work), cover * cover)
            best, best_length = threshold, 0
            for later in range(scan + 1, min(scan + 4, len(times) - 1)):
                tried = NEIGHBOURS >> (later - scan - 1)
                _nearest(
                    plots, starts[later], starts[later + 1], plots[j, 1], plots[j, 2], tried, others, work
                )
                for k in range(tried):
                    if not others[k, 0] < math.inf or plots[int(others[k, 1]), 0] <= plots[j, 0]:
                        continue
                    path[0], path[1] = j, int(others[k, 1])
                    score = _any_size(others[k, 0], spacing, dimensions) + math.log(DETECTION)
                    score += (later - scan - 1) * math.log(1.0 - DETECTION)
                    score, length = _follow(
                        plots, starts, times, later, path, score, spacing, dimensions, found, work
                    )
                    if score > best:
                        best, best_length = score, length
                        for n in range(len(path)):
                            paths[count, n] = path[n] if n < length else -1
            if best_length:
                # Its first plots may be clutter that happens to lead to a target, so they are tried again.
                for n in range(3, best_length):
                    chained += not marks[paths[count, n]]
                    marks[paths[count, n]] = 1
                scores[count] = best
                count += 1
    return count


def find(
    plots: np.ndarray,
    scans: np.ndarray,
    times: np.ndarray,
    cover: float,
    dimensions: int,
    caution: float,
    rank: int,
) -> list[np.ndarray]:
    """The rows of each chain, the best first. No two share a plot. `scans` indexes `times`.

    Clutter is measured by the neighbour of this `rank`, so a group of fewer targets does not pass for it.
    """
    order = np.lexsort((plots[:, 1], scans))
    starts = np.searchsorted(scans[order], np.arange(len(times) + 1))
    scores, paths = np.empty(len(plots)), np.empty((len(plots) + 1, len(times)), np.int64)
    room, marks = np.empty((rank + 9 + NEIGHBOURS, 2)), np.zeros(len(plots) + 1, np.int64)
    # Clutter alone then gives a chain in fewer than one search in a hundred or so.
    threshold = math.log(len(plots) + 1) + 4.0 + caution
    count = search(
        plots[order], starts, times, cover, dimensions, threshold, rank, scores, paths, room, marks
    )
    chains, used = [], set()
    for path in paths[np.argsort(-scores[:count], kind="stable")].tolist():
        rows = [row for row in path if row >= 0]
        if used.isdisjoint(rows):
            used.update(rows)
            chains.append(order[rows])
    return chains
