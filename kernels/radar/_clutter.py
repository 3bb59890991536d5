"""The density of plots that no track explains: by region, by Doppler, and by the size of their clump.

The regions are a quadtree of fading counts, kept in a hash table of fixed size. It is deep only where such
plots are many. A cell's estimate leans on its parent's until it has counts of its own.
"""

import math

import numpy as np

from .._eights import pick, prefetch
from .._jit import step
from ._records import FAST, INLINE, SIZES, SPEEDS, Record, Records

SLOTS = 1 << 14
LEVELS = 18
PRIOR = 2.0
"""The plots that a parent's estimate is worth."""
AMPLE = 40.0
"""A cell with so many plots needs no parent."""
SHORTCUT = 4
"""Where a cell of this level has ample plots, the levels above it are passed over."""
FINEST = 30.0
"""The smallest cell that is believed, in standard deviations of a plot."""
SPARSE = 10.0
"""With under half a plot a scan it must be so many times wider, as those may be one target's wild plots."""
MEMORY_SCANS = 40.0
MEMORY_PLOTS = 6000.0


@step(**INLINE)
def _whole(value: float) -> int:
    return math.floor(min(max(value, -1e18), 1e18))


@step(**INLINE)
def _hashed(x: int, y: int, level: int) -> tuple[int, np.float32]:
    """The first of the four slots where a cell may be kept, and its tag."""
    shift = LEVELS - level
    mixed = (
        (x >> shift) * 0x2545F4914F6CDD1D + (y >> shift) * 0x5851F42D4C957F2D + level
    ) * 0x14057B7EF767814F
    mixed = (mixed ^ (mixed >> 32)) * 0x2545F4914F6CDD1D
    return (mixed >> 48) & (SLOTS - 4), np.float32((mixed >> 24) & 0xFFFFFF)


@step(**INLINE)
def _slot(cells: Records, x: int, y: int, level: int) -> tuple[int, np.float32]:
    """A cell's slot and its tag. If it has no slot, one of its four."""
    first, tag = _hashed(x, y, level)
    second, third, fourth = cells[first + 1].tag, cells[first + 2].tag, cells[first + 3].tag
    return first + ((second == tag) | 2 * (third == tag) | 3 * (fourth == tag)), tag


@step(**INLINE)
def _visit(cells: Records, walk: Record, x: int, y: int, level: int) -> float:
    """A cell's count."""
    slot, tag = _slot(cells, x, y, level)
    walk.slots[level & 31], cell = slot, cells[slot]
    return pick(cell.tag == tag, cell.count, np.float32(0.0))


@step(**INLINE)
def _make_room(cells: Records, walk: Record, level: int) -> int:
    """A cell's slot. If it has none, it gets the emptiest of its four."""
    slot, tag = _slot(cells, walk.x, walk.y, level)
    if cells[slot].tag != tag:
        slot &= -4
        low = slot + (cells[slot + 1].count < cells[slot].count)
        high = slot + 2 + (cells[slot + 3].count < cells[slot + 2].count)
        slot = pick(cells[high].count < cells[low].count, high, low)
        cells[slot].tag, cells[slot].count = tag, 0.0
    return slot


@step(**FAST)
def speed_class(tuning: Record, speed: float) -> int:
    """Class k reaches up to `slowest` times 2 to the k + 1."""
    k, limit = 0, 2.0 * tuning.slowest
    while speed > limit and k < SPEEDS - 1:
        k, limit = k + 1, 2.0 * limit
    return k


@step(**FAST)
def _size_class(count: float) -> int:
    k = 0
    while count > 1.25 * (1 << k) and k < SIZES - 1:
        k += 1
    return k


@step(**FAST)
def doppler_density(tuning: Record, sensor: Record, plot: Record) -> float:
    """The density of clutter at a plot's Doppler, which integrates to 1. It is 0 for a plot with none."""
    if math.isnan(plot.doppler):
        return 0.0
    k, total = speed_class(tuning, abs(plot.doppler)), 0.0
    for each in range(SPEEDS):
        total += sensor.dopplers[each]
    return (sensor.dopplers[k] + 1.0) / (total + 6.0) / (2.0 * tuning.slowest * (1 << max(k, 1)))


@step(**FAST)
def _size_odds(sensor: Record, count: float) -> float:
    """How much more common a clump of this size is among clutter than among targets."""
    k, clutter, targets = _size_class(count), 0.0, 0.0
    for each in range(SIZES):
        clutter += sensor.sizes[0, each]
        targets += sensor.sizes[1, each]
    usual = (sensor.sizes[1, k] + 1.0) / (targets + SIZES)
    return (sensor.sizes[0, k] + 3.0 * usual) / (clutter + 3.0) / usual


@step(**FAST)
def look_up(
    tuning: Record, sensor: Record, cells: Records, plots: Records, claims: Records, walks: Records
) -> None:
    """Give each plot its clutter density (a scan, a square metre or metre) and clear the claims on it."""
    split = 0.5 if tuning.range_only else 0.25
    unit, exposure = 1.0 / sensor.gain, max(sensor.exposure, 0.5)
    whole = exposure * (sensor.side if tuning.range_only else sensor.side * sensor.side)
    scale, (radial, across, angular) = (1 << LEVELS) / sensor.side, sensor.noise
    for j in range(len(plots)):
        plot, claim, walk = plots[j], claims[j], walks[j]
        claim.taken = claim.held = claim.total = claim.pair = claim.price = claim.wild = 0.0
        claim.owner = claim.track = claim.seed = claim.bit = claim.mark = -1
        claim.users, claim.trust, claim.clutter = 0, 1.0, sensor.clutter
        if sensor.clutter:
            continue
        x, y = _whole((plot.x - sensor.west) * scale), _whole((plot.y - sensor.south) * scale)
        # In a cell not much wider than the noise, a target at rest would pass for dense clutter.
        cross = across + ((plot.x - sensor.x) ** 2 + (plot.y - sensor.y) ** 2) * angular
        least = exposure * FINEST * math.sqrt(radial * (1.0 if tuning.range_only else FINEST**2 * cross))
        top, size = SHORTCUT, whole * split**SHORTCUT
        count = _visit(cells, walk, x, y, top) * unit
        if count < AMPLE:
            top, size, count = 0, whole, _visit(cells, walk, x, y, 0) * unit
        level, expected = top, count + 0.5
        while count >= PRIOR and level < LEVELS - 1:
            if size * split < least * (SPARSE**2 if count < 0.5 * exposure else count < 2.0 * exposure):
                break
            level, size, parent = level + 1, size * split, expected * split
            count = _visit(cells, walk, x, y, level) * unit
            # The plot itself is one more, so a cell that is empty by chance is not trusted.
            leaning = max((count + 1.0 + PRIOR) * parent / (parent + PRIOR), count - math.sqrt(count))
            expected = pick(count >= AMPLE, count + 0.5, leaning)
        prefetch(cells, _hashed(x, y, min(level + 1, LEVELS))[0])  # For `remember`.
        # The last cell may have no slot yet.
        walk.x, walk.y, walk.top, walk.known = x, y, top, level + (count > 0.0)
        claim.clutter = expected / size
        if sensor.spread[0]:
            claim.clutter *= _size_odds(sensor, plot.count)


@step(**FAST)
def remember(
    tuning: Record, sensor: Record, cells: Records, plots: Records, claims: Records, walks: Records
) -> None:
    """Count each plot as far as no track is sure of it. Old counts fade as new ones gain in weight."""
    if sensor.clutter or (sensor.blind and not len(plots)):
        return
    scans = 1.0 if sensor.snapshot else min((sensor.stop - sensor.start) / sensor.period, 1.0)
    keep = 1.0 - scans * min(max(1.0 / MEMORY_SCANS, sensor.leftovers / MEMORY_PLOTS), 0.75)
    before = sensor.exposure * keep
    sensor.exposure = before + scans
    sensor.gain /= keep
    if sensor.gain > 1e6:
        for slot in range(SLOTS):
            faded = cells[slot].count / sensor.gain
            cells[slot].count = faded if faded > 1e-3 else 0.0
        sensor.gain = 1.0
    for k in range(SPEEDS):
        sensor.dopplers[k] *= keep
    for k in range(SIZES):
        sensor.sizes[0, k] *= keep
        sensor.sizes[1, k] *= keep
    total = 0.0
    for j in range(len(plots)):
        plot, free = plots[j], max(1.0 - claims[j].taken * claims[j].trust - claims[j].wild, 0.0)
        if sensor.spread[0]:
            sensor.sizes[0, _size_class(plot.count)] += free
            sensor.sizes[1, _size_class(plot.count)] += (1.0 - free) * min(plot.count / sensor.bulk, 1.0)
        if free < 0.1:
            continue
        total += free
        if not math.isnan(plot.doppler):
            sensor.dopplers[speed_class(tuning, abs(plot.doppler))] += free
        walk, amount = walks[j], free * sensor.gain
        # The levels above the shortcut are kept up until it has twice as many plots as it needs.
        passed = walk.top and cells[walk.slots[SHORTCUT]].count >= 2.0 * AMPLE * sensor.gain
        for level in range(SHORTCUT if passed else 0, LEVELS):
            known = walk.top <= level < walk.known
            cell = cells[np.int64(walk.slots[level & 31]) if known else _make_room(cells, walk, level)]
            count = cell.count
            cell.count = count + amount
            if count < 1.5 * sensor.gain:
                break
    sensor.leftovers = (sensor.leftovers * before + total) / max(sensor.exposure, 1e-3)
