"""The kernels of the Allan sums: they keep each level's phases, and add up its terms."""

import numpy as np

from .._jit import kernel, step

THINNING = 4
TILE = 1024
"""Terms are added a tile at a time, so that their phases stay in the cache."""
PLENTY, SAMPLING = 512, 8
"""After so many tiles, factors that may be sampled take one tile in so many."""
SQUARES, TERMS, BRIDGED_SQUARES, BRIDGED_TERMS, EXCESS = range(5)
_at = np.uint64
"""An index that spares Numba's check for negative ones."""
GULP = 4 * TILE
"""The most samples that go through all the levels at a time."""
LEVEL = np.dtype(
    [
        ("fill", "i8"),  # phases in the buffer
        ("done", "i8"),  # those whose terms have been added
        ("passed", "i8"),  # the next one for the level above
        ("tiles", "i8"),
        ("holes", "i8"),  # whether the count of missing samples is in use
    ]
)


@step()
def _integrate(rates: np.ndarray, phase: np.ndarray, lost: np.ndarray, holes: bool) -> bool:
    """Extend a phase and its count of missing samples from their first entries. Says if there are holes."""
    total, missing = phase[0], lost[0]
    if not holes:
        for i in range(len(rates)):
            total += rates[i]
            phase[_at(i + 1)] = total
        if total == total:
            return False
        total = phase[0]
    for i in range(len(rates)):
        if rates[i] == rates[i]:
            total += rates[i]
        else:
            missing += 1
        phase[i + 1], lost[i + 1] = total, missing
    return True


@step(fastmath={"reassoc", "contract"})
def _whole(x: np.ndarray, start: int, stop: int, lag: int) -> float:
    total = 0.0
    for i in range(start, stop):
        difference = x[_at(i)] - 2.0 * x[_at(i - lag)] + x[_at(i - 2 * lag)]
        total += difference * difference
    return total


@step(fastmath={"reassoc", "contract"})
def _three_octaves(x: np.ndarray, start: int, stop: int, lag: int) -> tuple[float, float, float]:
    """`_whole` at a lag, at twice and at four times it. They share four of their nine phases."""
    first = second = third = 0.0
    for i in range(start, stop):
        now, one, two = x[_at(i)], x[_at(i - lag)], x[_at(i - 2 * lag)]
        four, eight = x[_at(i - 4 * lag)], x[_at(i - 8 * lag)]
        first += (now - 2.0 * one + two) ** 2
        second += (now - 2.0 * two + four) ** 2
        third += (now - 2.0 * four + eight) ** 2
    return first, second, third


@step()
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


@step()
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
        three = lags[group, 3] >= 0 and lag * stride >= skip and first >= 8 * lag
        if three and (not holes or lost[stop - 1] == lost[first - 8 * lag]):
            squares = _three_octaves(x, first, stop, lag)
            for octave in range(3):
                k = lags[group, 1 + octave]
                sums[k, SQUARES] += squares[octave] / float(lag * stride << octave) ** 2
                sums[k, TERMS] += stop - first
            continue
        for octave in range(3):
            lag, k = lags[group, 0] << octave, lags[group, 1 + octave]
            start, factor = max(first, 2 * lag), float(lag * stride)
            if k < 0 or start >= stop or factor < skip:
                continue
            if not holes or lost[stop - 1] == lost[start - 2 * lag]:
                sums[k, SQUARES] += _whole(x, start, stop, lag) / (factor * factor)
                sums[k, TERMS] += stop - start
            else:
                _holed(x, lost, start, stop, lag, factor, sums[k])


@step()
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@step()
def _thin(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[_at(i * THINNING)]


@step()
def _make_room(history: np.ndarray, level: np.void, keep: int, count: int) -> None:
    if level["fill"] + count > history.shape[2]:
        shift = min(level["done"] - keep, level["passed"]) // TILE * TILE
        for row in range(1 + level["holes"]):
            for channel in range(history.shape[1]):
                _copy(history[row, channel, shift:], history[row, channel], level["fill"] - shift)
        level["fill"] -= shift
        level["done"] -= shift
        level["passed"] -= shift


@kernel()
def take(
    rates: np.ndarray,
    first: int,
    last: int,
    history: np.ndarray,
    levels: np.ndarray,
    groups: np.ndarray,
    sampled: np.ndarray,
    keep: int,
    everything: bool,
    sums: np.ndarray,
) -> None:
    """Take a range of the rates in, and add each level's whole tiles of terms, or `everything`."""
    channels = rates.shape[0]
    for start in range(first, max(last, first + 1), GULP):
        level, count = levels[0], min(last - start, GULP)
        _make_room(history[0], level, keep, count)
        for channel in range(channels):
            phase, lost = history[0, 0, channel, level.fill - 1 :], history[0, 1, channel, level.fill - 1 :]
            level.holes = _integrate(rates[channel, start : start + count], phase, lost, level.holes != 0)
        level.fill += count
        for index in range(len(levels)):
            level = levels[index]
            while level.done < level.fill:
                stop = min(level.done // TILE * TILE + TILE, level.fill)
                if stop % TILE and not everything:
                    break
                rests = level.tiles >= PLENTY and level.tiles % SAMPLING != 0
                for channel in range(channels):
                    phase, lost = history[index, 0, channel], history[index, 1, channel]
                    stride, skip, own = THINNING**index, sampled[channel] * rests, sums[index, channel]
                    _accumulate(
                        phase, lost, level.done, stop, level.holes != 0, groups[index], stride, skip, own
                    )
                level.done, level.tiles = stop, level.tiles + 1
            if index + 1 == len(levels) or level.fill - level.passed < (1 if everything else TILE):
                continue
            above, count = levels[index + 1], (level.fill - level.passed + THINNING - 1) // THINNING
            _make_room(history[index + 1], above, keep, count)
            above.holes = level.holes
            for row in range(1 + level.holes):
                for channel in range(channels):
                    source, target = history[index, row, channel], history[index + 1, row, channel]
                    _thin(source[level.passed :], target[above.fill :], count)
            above.fill += count
            level.passed += count * THINNING
