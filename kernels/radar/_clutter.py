"""The density of plots that no track explains: by region, by Doppler, and by the size of their clump.

The regions are a quadtree of fading counts, kept in a hash table of fixed size. It is deep only where such
plots are many. A cell's estimate leans on its parent's until it has counts of its own.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._records import FAST, SIZES, SPEEDS, Record, Records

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
_INLINE = FAST | {"forceinline": True}


@step(**_INLINE)
def _finest_cell(sensor: Record, plot: Record) -> tuple[int, int]:
    scale = (1 << LEVELS) / sensor.side
    x, y = (plot.x - sensor.west) * scale, (plot.y - sensor.south) * scale
    return math.floor(min(max(x, -1e18), 1e18)), math.floor(min(max(y, -1e18), 1e18))


@step(**_INLINE)
def _slot(cells: np.ndarray, x: int, y: int, level: int) -> tuple[int, float]:
    """A cell's slot and its tag. If it has none, the emptiest of the four where it may be kept."""
    shift = LEVELS - level
    mixed = (
        (x >> shift) * 0x2545F4914F6CDD1D + (y >> shift) * 0x5851F42D4C957F2D + level
    ) * 0x14057B7EF767814F
    mixed = (mixed ^ (mixed >> 32)) * 0x2545F4914F6CDD1D
    first, tag = (mixed >> 48) & (SLOTS - 4), float((mixed >> 24) & 0xFFFFFF)
    slot = first + (
        (cells[first + 1, 0] == tag) | 2 * (cells[first + 2, 0] == tag) | 3 * (cells[first + 3, 0] == tag)
    )
    if cells[slot, 0] == tag:
        return slot, tag
    emptiest = first
    for slot in range(first + 1, first + 4):
        if cells[slot, 1] < cells[emptiest, 1]:
            emptiest = slot
    return emptiest, tag


@step(**_INLINE)
def _top(cells: np.ndarray, x: int, y: int, ample: float) -> int:
    slot, tag = _slot(cells, x, y, SHORTCUT)
    return SHORTCUT if cells[slot, 0] == tag and cells[slot, 1] >= ample else 0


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


@kernel(**FAST)
def look_up(tunings: Records, sensors: Records, cells: np.ndarray, plots: Records, claims: Records) -> None:
    """Give each plot its clutter density (a scan, a square metre or metre) and clear the claims on it."""
    tuning, sensor = tunings[0], sensors[0]
    split = 0.5 if tuning.range_only else 0.25
    unit, exposure = 1.0 / sensor.gain, max(sensor.exposure, 0.5)
    for j in range(len(plots)):
        plot, claim = plots[j], claims[j]
        claim.taken = claim.held = claim.total = claim.pair = claim.price = claim.wild = 0.0
        claim.owner = claim.track = claim.seed = claim.bit = claim.mark = -1
        claim.users, claim.trust = 0, 1.0
        claim.clutter = sensor.clutter
        if sensor.clutter:
            continue
        x, y = _finest_cell(sensor, plot)
        size = exposure * (sensor.side if tuning.range_only else sensor.side * sensor.side)
        # In a cell not much wider than the noise, a target at rest would pass for dense clutter.
        cross = sensor.noise[1] + ((plot.x - sensor.x) ** 2 + (plot.y - sensor.y) ** 2) * sensor.noise[2]
        least = (
            exposure * FINEST * math.sqrt(sensor.noise[0] * (1.0 if tuning.range_only else FINEST**2 * cross))
        )
        expected, top = 1.0, _top(cells, x, y, AMPLE * sensor.gain)
        size *= split**SHORTCUT if top else 1.0
        for level in range(top, LEVELS):
            slot, tag = _slot(cells, x, y, level)
            count = cells[slot, 1] * unit if cells[slot, 0] == tag else 0.0
            if count >= AMPLE or level == top:
                expected = count + 0.5
            else:
                # The plot itself is one more, so a cell that is empty by chance is not trusted.
                expected = max(
                    (count + 1.0 + PRIOR) * expected / (expected + PRIOR), count - math.sqrt(count)
                )
            smallest = least * (SPARSE**2 if count < 0.5 * exposure else count < 2.0 * exposure)
            if count < PRIOR or size * split < smallest or level == LEVELS - 1:
                break
            expected *= split
            size *= split
        claim.clutter = expected / size
        if sensor.spread[0]:
            claim.clutter *= _size_odds(sensor, plot.count)


@kernel(**FAST)
def remember(tunings: Records, sensors: Records, cells: np.ndarray, plots: Records, claims: Records) -> None:
    """Count each plot as far as no track is sure of it. Old counts fade as new ones gain in weight."""
    tuning, sensor = tunings[0], sensors[0]
    if sensor.clutter or (sensor.blind and not len(plots)):
        return
    scans = 1.0 if sensor.snapshot else min((sensor.stop - sensor.start) / sensor.period, 1.0)
    keep = 1.0 - scans * min(max(1.0 / MEMORY_SCANS, sensor.leftovers / MEMORY_PLOTS), 0.75)
    before = sensor.exposure * keep
    sensor.exposure = before + scans
    sensor.gain /= keep
    if sensor.gain > 1e6:
        for slot in range(SLOTS):
            count = cells[slot, 1] / sensor.gain
            cells[slot, 1] = count if count > 1e-3 else 0.0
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
        x, y = _finest_cell(sensor, plot)
        for level in range(_top(cells, x, y, 2.0 * AMPLE * sensor.gain), LEVELS):
            slot, tag = _slot(cells, x, y, level)
            count = cells[slot, 1]
            if cells[slot, 0] != tag:
                cells[slot, 0], count = tag, 0.0
            cells[slot, 1] = count + free * sensor.gain
            if count < 1.5 * sensor.gain:
                break
    sensor.leftovers = (sensor.leftovers * before + total) / max(sensor.exposure, 1e-3)
