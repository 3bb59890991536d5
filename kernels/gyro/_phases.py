"""The kernels of the Allan sums: they keep each level's phases, and add up its terms."""

import numpy as np

from .._eights import (
    WIDTH,
    copy,
    delayed,
    evens,
    fused,
    if_known,
    inner,
    last,
    load,
    merged,
    outer,
    prefetch,
    running,
    spread,
    store,
    total,
)
from .._jit import kernel

THINNING = 4
TILE = 1024
"""Terms are added a tile at a time, so that their phases stay in the cache."""
PLENTY, SAMPLING = 512, 8
"""After so many tiles, factors that may be sampled take one tile in so many."""
SQUARES, TERMS, BRIDGED_SQUARES, BRIDGED_TERMS, EXCESS = range(5)
"""The squared differences between neighbouring means over the whole terms, and their number; the same for the
bridged terms; and what the missing samples add to those, for white noise of unit variance."""
LEVEL = np.dtype(
    [
        ("fill", "i8"),  # phases in the buffer
        ("done", "i8"),  # those whose terms have been added
        ("passed", "i8"),  # the next one for the level above
        ("tiles", "i8"),
        ("holes", "i8"),  # whether the count of missing samples is in use
    ]
)


@outer
def _integrate(rates: np.ndarray, phase: np.ndarray, lost: np.ndarray, holes: bool, eights: bool) -> bool:
    """Extend a phase and its count of missing samples from their first entries. Says if there are holes."""
    whole = len(rates) & -WIDTH if eights else 0
    before, missing = spread(phase[0]), spread(lost[0])
    for i in range(0, 0 if holes else whole, WIDTH):
        prefetch(rates, i + TILE)
        prefetch(phase, i + TILE)
        sums = running(load(rates, i))
        store(phase, i, delayed(before, before + sums))  # One place early is where a cache line starts.
        before += last(sums)
    store(phase, whole, before)
    if holes or phase[whole] != phase[whole]:
        holes, before = True, spread(phase[0])
        for i in range(0, whole, WIDTH):
            some = load(rates, i)
            sums, counts = running(if_known(some, some, 0.0)), running(if_known(some, 0.0, 1.0))
            store(phase, i + 1, before + sums)
            store(lost, i + 1, missing + counts)
            before, missing = before + last(sums), missing + last(counts)
    for i in range(whole, len(rates)):
        absent = rates[i] != rates[i]
        phase[i + 1], holes = phase[i] + (0.0 if absent else rates[i]), holes or absent
        if holes:
            lost[i + 1] = lost[i] + absent
    return holes


@inner
def _octaves(x: np.ndarray, start: int, stop: int, lag: int, octaves: int) -> tuple[float, float, float]:
    """The sums of the squared terms at up to three lags, each twice the one before, which share phases.

    Terms beyond the last whole eight are left out.
    """
    first = second = third = spread(0.0)
    for i in range(start, stop - WIDTH + 1, WIDTH):
        now, two = load(x, i), load(x, i - 2 * lag)
        term = fused(-2.0, load(x, i - lag), now) + two
        first = fused(term, term, first)
        if octaves > 1:
            four = load(x, i - 4 * lag)
            term = fused(-2.0, two, now) + four
            second = fused(term, term, second)
            if octaves > 2:
                term = fused(-2.0, four, now) + load(x, i - 8 * lag)
                third = fused(term, term, third)
    return total(first), total(second), total(third)


@merged
def _holed(
    phase: np.ndarray, lost: np.ndarray, start: int, stop: int, lag: int, factor: float, sums: np.ndarray
) -> None:
    for i in range(start, stop):
        late, early = factor - (lost[i] - lost[i - lag]), factor - (lost[i - lag] - lost[i - 2 * lag])
        if 2 * min(late, early) <= factor:
            continue
        difference = (phase[i] - phase[i - lag]) / late - (phase[i - lag] - phase[i - 2 * lag]) / early
        if late == early == factor:
            sums[SQUARES] += difference * difference
            sums[TERMS] += 1
        else:
            sums[BRIDGED_SQUARES] += difference * difference
            sums[BRIDGED_TERMS] += 1
            sums[EXCESS] += 1 / late + 1 / early - 2 / factor


@outer
def _accumulate(
    x: np.ndarray,
    lost: np.ndarray,
    first: int,
    stop: int,
    holes: bool,
    lags: np.ndarray,
    stride: int,
    skip: int,
    sums: np.ndarray,
) -> None:
    """Add one channel's terms that end in a range, but not at factors below `skip`."""
    for group in range(len(lags)):
        lag = lags[group, 0]
        if not lag:
            break
        octaves = 1 + (lags[group, 2] >= 0) + (lags[group, 3] >= 0)
        reach = lag << octaves
        if reach * stride < 2 * skip:
            continue
        together = lag * stride >= skip and first >= reach and not (stop - first) % WIDTH
        if together and (not holes or lost[stop - 1] == lost[first - reach]):
            if octaves == 3:  # A constant gives each case a loop of its own.
                squares = _octaves(x, first, stop, lag, 3)
            else:
                squares = (
                    _octaves(x, first, stop, lag, 2) if octaves == 2 else _octaves(x, first, stop, lag, 1)
                )
            for octave in range(octaves):
                k, factor = lags[group, 1 + octave], float(lag * stride << octave)
                sums[k, SQUARES] += squares[octave] / (factor * factor)
                sums[k, TERMS] += stop - first
            continue
        for octave in range(octaves):
            lag, k = lags[group, 0] << octave, lags[group, 1 + octave]
            start, factor = max(first, 2 * lag), float(lag * stride)
            if start >= stop or factor < skip:
                continue
            if not holes or lost[stop - 1] == lost[start - 2 * lag]:
                found = _octaves(x, start, stop, lag, 1)[0]
                for i in range(stop - (stop - start) % WIDTH, stop):
                    found += (x[i] - 2.0 * x[i - lag] + x[i - 2 * lag]) ** 2
                sums[k, SQUARES] += found / (factor * factor)
                sums[k, TERMS] += stop - start
            else:
                _holed(x, lost, start, stop, lag, factor, sums[k])


@inner
def _thin(source: np.ndarray, target: np.ndarray, count: int) -> None:
    whole = (count - 1) & -WIDTH
    for i in range(0, whole, WIDTH):
        at = THINNING * i
        early, late = (
            evens(load(source, at), load(source, at + 8)),
            evens(load(source, at + 16), load(source, at + 24)),
        )
        store(target, i, evens(early, late))
    for i in range(whole, count):
        target[i] = source[THINNING * i]


@merged
def _make_room(history: np.ndarray, index: int, level: np.void, keep: int, count: int) -> None:
    if level["fill"] + count > 3 * keep + 6 * TILE:
        shift = min(level["done"] - keep, level["passed"]) // TILE * TILE
        for row in range(1 + level["holes"]):
            for channel in range(history.shape[2]):
                copy(
                    history[row, index, channel],
                    shift,
                    history[row, index, channel],
                    0,
                    level["fill"] - shift,
                )
        level["fill"] -= shift
        level["done"] -= shift
        level["passed"] -= shift


@kernel(_nrt=False)
def take(
    rates: np.ndarray,
    first: int,
    end: int,
    eights: bool,
    history: np.ndarray,
    levels: np.ndarray,
    groups: np.ndarray,
    sampled: np.ndarray,
    keep: int,
    everything: bool,
    sums: np.ndarray,
) -> None:
    """Take a range of the rates in, and add each level's whole tiles of terms, or `everything`."""
    channels = len(sampled)
    for start in range(first, max(end, first + 1), TILE):
        level, count = levels[0], min(end - start, TILE)
        _make_room(history, 0, level, keep, count)
        for channel in range(channels):
            phase, lost = history[0, 0, channel, level.fill - 1 :], history[1, 0, channel, level.fill - 1 :]
            level.holes = _integrate(
                rates[channel, start : start + count], phase, lost, level.holes != 0, eights
            )
        level.fill += count
        for index in range(len(levels)):
            level = levels[index]
            while level.done < level.fill:
                stop = min(level.done // TILE * TILE + TILE, level.fill)
                if stop % TILE and not everything:
                    break
                rests = level.tiles >= PLENTY and level.tiles % SAMPLING != 0
                for channel in range(channels):
                    phase, lost = history[0, index, channel], history[1, index, channel]
                    stride, skip, own = THINNING**index, sampled[channel] * rests, sums[index, channel]
                    _accumulate(
                        phase, lost, level.done, stop, level.holes != 0, groups[index], stride, skip, own
                    )
                level.done, level.tiles = stop, level.tiles + 1
            if index + 1 == len(levels) or level.fill - level.passed < (1 if everything else TILE):
                continue
            above, count = levels[index + 1], (level.fill - level.passed + THINNING - 1) // THINNING
            _make_room(history, index + 1, above, keep, count)
            above.holes = level.holes
            for row in range(1 + level.holes):
                for channel in range(channels):
                    source, target = history[row, index, channel], history[row, index + 1, channel]
                    _thin(source[level.passed :], target[above.fill :], count)
            above.fill += count
            level.passed += count * THINNING
