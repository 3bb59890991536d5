"""The noise floor, the surface and the strongest peaks of sixteen A-scans, one in each lane."""

import numpy as np

from .._lanes import WIDTH, Lanes, count, greater, inner, load, load_one, merged, spread, store, where

PEAKS = 4
NOISE_DB, SURFACE_BIN, PEAK_BINS, PEAK_DBS, FINDINGS = 0, 1, 2, 2 + PEAKS, 2 + 2 * PEAKS
"""The places in a row of findings, and their number."""
PARTS = 16
ROOM = (FINDINGS + 2 * PARTS) * WIDTH

_MEAN_BELOW_POWER_DB = 2.51
"""The mean of Rayleigh noise in dB lies this far below its mean power."""
_ABOVE_NOISE_DB = 14.0
"""Noise passes this in one bin of 10¹¹, which leaves 3 dB for a floor that is uneven or misjudged."""
_SURFACE_WITHIN_DB = 15.0
"""Of the strongest peak. Speckle and layers vary by less; side lobes and ghosts are weaker."""
_BETWEEN_BINS_DB = 4.0
"""A peak between two bins stands above both by up to this, with no window."""
_PART, _HIGHEST = FINDINGS * WIDTH, (FINDINGS + PARTS) * WIDTH


@inner
def _vertex(levels: np.ndarray, at: int) -> tuple[Lanes, Lanes]:
    """The place and height of the parabola through a bin and its neighbours."""
    before, here, after = (
        load(levels, (at - 1) * WIDTH),
        load(levels, at * WIDTH),
        load(levels, (at + 1) * WIDTH),
    )
    shift = 0.5 * (after - before) / greater(here + here - before - after, 1e-6)
    return shift + at, here + 0.25 * (after - before) * shift


@inner
def _is_peak(levels: np.ndarray, clutter_db: np.ndarray, at: int, reach: int, floor: Lanes) -> Lanes:
    """Above the floor and the highest within reach, which a side lobe never is."""
    here = load(levels, at * WIDTH)
    found = (here > greater(floor, load(levels, (at - 1) * WIDTH))) & (load(levels, (at + 1) * WIDTH) <= here)
    if count(found):
        highest = load_one(clutter_db, at)
        for other in range(max(at - reach, 0), min(at + reach + 1, len(clutter_db))):
            highest = greater(load(levels, other * WIDTH), highest)
        found = found & (highest <= here)
    return found


@inner
def _candidates(room: np.ndarray, part: int, bins: int, floor: Lanes) -> range:
    """The bins of a part, or none if no lane rises above the floor there."""
    end = (
        min((part + 1) * bins // PARTS, bins - 1) if count(load(room, _HIGHEST + part * WIDTH) > floor) else 0
    )
    return range(max(part * bins // PARTS, 1), end)


@inner
def _noise(levels: np.ndarray, bins: int, room: np.ndarray) -> Lanes:
    """The median over parts of the depth range of their mean level. Notes each part's highest level."""
    for part in range(PARTS):
        start, end = part * bins // PARTS, (part + 1) * bins // PARTS
        total, highest = spread(0.0), spread(-np.inf)
        for at in range(start, end):
            level = load(levels, at * WIDTH)
            total, highest = total + level, greater(level, highest)
        store(room, _PART + part * WIDTH, total / (end - start))
        store(room, _HIGHEST + part * WIDTH, highest)
    median = spread(-np.inf)
    for part in range(PARTS):
        mean, lower = load(room, _PART + part * WIDTH), spread(0.0)
        for other in range(PARTS):
            lower = lower + where(load(room, _PART + other * WIDTH) < mean, 1.0, 0.0)
        median = where(lower < PARTS // 2, greater(mean, median), median)
    return median + _MEAN_BELOW_POWER_DB


@inner
def _rank(room: np.ndarray, place: Lanes, height: Lanes) -> None:
    """Sorts a peak in among the strongest."""
    for rank in range(PEAKS):
        places, heights = (PEAK_BINS + rank) * WIDTH, (PEAK_DBS + rank) * WIDTH
        old_place, old_height = load(room, places), load(room, heights)
        higher = height > old_height
        store(room, places, where(higher, place, old_place))
        store(room, heights, where(higher, height, old_height))
        place, height = where(higher, old_place, place), where(higher, old_height, height)


@merged
def find(levels: np.ndarray, clutter_db: np.ndarray, reach: int, room: np.ndarray) -> None:
    """Leaves the findings at the start of `room`. A peak must also exceed `clutter_db` at its bin."""
    bins = len(clutter_db)
    noise = _noise(levels, bins, room)
    floor = noise + _ABOVE_NOISE_DB
    for rank in range(PEAKS):
        store(room, (PEAK_BINS + rank) * WIDTH, spread(np.nan))
        store(room, (PEAK_DBS + rank) * WIDTH, floor)
    for part in range(PARTS):
        weakest = greater(load(room, (FINDINGS - 1) * WIDTH) - _BETWEEN_BINS_DB, floor)
        for at in _candidates(room, part, bins, weakest):
            found = _is_peak(levels, clutter_db, at, reach, weakest)
            if count(found):
                place, height = _vertex(levels, at)
                _rank(room, place, where(found, height, -np.inf))

    surface, strongest = spread(np.nan), load(room, PEAK_DBS * WIDTH)
    wanted = where(strongest > floor, greater(strongest - _SURFACE_WITHIN_DB, floor), np.inf)
    for part in range(PARTS):
        for at in _candidates(room, part, bins, wanted):
            found = _is_peak(levels, clutter_db, at, reach, wanted)
            if count(found):
                surface, wanted = where(found, _vertex(levels, at)[0], surface), where(found, np.inf, wanted)
    store(room, NOISE_DB * WIDTH, noise)
    store(room, SURFACE_BIN * WIDTH, surface)
    for rank in range(PEAKS):
        height = load(room, (PEAK_DBS + rank) * WIDTH)
        store(room, (PEAK_DBS + rank) * WIDTH, where(height > floor, height, np.nan))
