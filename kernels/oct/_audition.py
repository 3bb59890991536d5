"""Tries sixteen pairs of steps on one A-scan, and measures the scan with the best of them."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, first, inner, lane, least, load, outer, root, spread, store
from . import _kalman as kalman
from . import _sweep as sweep
from ._state import TURN, Record
from ._sweep import TILE

HEARD = np.dtype(
    [
        ("lane", "i8"),  # the one with the least error where the fringe is
        ("power", "f8"),  # the highest squared amplitude
        ("evidence", "f8"),  # the highest squared amplitude over its variance
        ("filled", "f8"),  # the share of the scan in which the amplitude is over a third of the highest
        ("near", "f8"),  # the noise's variance at the carrier
        ("broad", "f8"),  # and overall
        ("unexplained", "f8"),
        ("misfit", "f8"),  # what lane 0 leaves unexplained, beyond the noise that was expected
        ("moments", "f8", 8),  # of the fringe's place u, to the powers 0 to 4, and of f, f u and f u²
    ]
)


class Candidates(NamedTuple):
    bank: np.ndarray
    """With each lane's steps. Lane 0 says where the fringe is."""
    turns: np.ndarray
    carrier: float
    slope: float
    bend: float
    expected: float
    """The noise's variance."""


@kernel(_nrt=False)
def audition(candidates: Candidates, signal: np.ndarray, sheets: sweep.Sheets, found: np.ndarray) -> None:
    """With no signal, only `bank` and `turns` are made ready."""
    bank, turns, carrier, slope, bend, expected = candidates
    sweep.lay_out(carrier, slope, bend, turns, turns.shape[1] - WIDTH)
    sweep.settle(bank, carrier)
    size, heard = len(signal), found[0]
    if not size:
        return
    for k in range(size):
        store(sheets.signal, k * WIDTH, spread(signal[k]))
    sweep.sweep(bank, turns, sheets, size, size < 0)

    highest = _highest(sheets, size, 0 * size)
    heard.misfit = first(sweep.unexplained(sheets, size, spread(expected), spread(highest)))
    best = heard.lane = _best_lane(bank, sheets, size, highest, TURN * min(carrier, 1 - 2 * carrier))
    heard.power = _highest(sheets, size, best)
    heard.near, heard.broad = bank[sweep.NEAR + best], bank[sweep.BROAD + best]
    heard.unexplained = lane(
        sweep.unexplained(sheets, size, load(bank, sweep.BROAD), spread(heard.power)), best
    )
    _measure(bank, turns, sheets, size, heard)


@inner
def _power(sheets: sweep.Sheets, place: int) -> float:
    return sheets.i[place] ** 2 + sheets.q[place] ** 2


@outer
def _highest(sheets: sweep.Sheets, size: int, which: int) -> float:
    highest = sweep.FLOOR
    for k in range(0, size, 2):
        highest = max(highest, _power(sheets, k * WIDTH + which))
    return highest


@inner
def _best_lane(bank: np.ndarray, sheets: sweep.Sheets, size: int, highest: float, clearance: float) -> int:
    flank, mass = spread(0.0), 1e-9
    for tile in range(-(-size // TILE)):
        power = _power(sheets, min(tile * TILE + TILE // 2, size - 1) * WIDTH)
        weight = (power / (power + 0.1 * highest)) ** 2
        flank, mass = flank + weight * load(sheets.flank, tile * WIDTH), mass + weight
    # A narrow band has few independent values, so its flank may be low by luck.
    luck = 1.0 + 2.0 / root(load(bank, kalman.AMPLITUDE_STEP) * (TILE * mass))
    cost = load(bank, sweep.OF_PHASOR) * flank * luck
    cost *= 1.0 + load(bank, kalman.BACKGROUND_STEP) * (0.15 / clearance)
    for which in range(WIDTH):
        if lane(cost, which) == least(cost):
            return which
    return 0


@inner
def _measure(bank: np.ndarray, turns: np.ndarray, sheets: sweep.Sheets, size: int, heard: Record) -> None:
    best, moments = heard.lane, heard.moments
    floor = spread(heard.near * sweep.caution(size * lane(load(bank, kalman.AMPLITUDE_STEP), best)))
    heard.evidence = heard.filled = 0.0
    for k in range(8):
        moments[k] = 0.0
    for k in range(1, size, 2):
        here, before = k * WIDTH + best, (k - 1) * WIDTH + best
        power = _power(sheets, here)
        heard.filled += (power > 0.1 * heard.power) * (2 / size)
        if power < 9 * heard.near * bank[sweep.OF_PHASOR + best]:
            continue
        error = sweep.variance(spread(sheets.flank[k // TILE * WIDTH + best]), floor)
        passed = lane(sweep.passed(bank, spread(min(k, size - 1 - k))), best)
        heard.evidence = max(heard.evidence, power / (passed * first(sweep.doubt(floor, error))))
        i, q = kalman.turn(sheets.i[before], sheets.q[before], turns[sweep.COSINE, k], turns[sweep.SINE, k])
        frequency = turns[sweep.FREQUENCY, k] + (i * sheets.q[here] - q * sheets.i[here]) / (TURN * power)
        weight, place = power / heard.power, 2 * k / size - 1
        for order in range(5):
            moments[order] += weight
            if order < 3:
                moments[5 + order] += weight * frequency
            weight *= place
