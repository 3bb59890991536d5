"""Filters A-scans that share one tuning, sixteen at a time, and writes their results.

The smoother works with a scan in each lane. All that follows works along one scan, in rows.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import (
    WIDTH,
    Lanes,
    aligned,
    angle,
    count,
    greater,
    inner,
    lane,
    least,
    lesser,
    load,
    load_scaled,
    magnitude,
    merged,
    outer,
    ramp,
    root,
    spread,
    store,
    store_scaled,
    where,
)
from . import _guide as guide
from . import _kalman as kalman
from . import _peaks as peaks
from . import _state as at
from . import _stretches as stretches
from . import _sweep as sweep
from ._state import BINS, TURN, Results
from ._sweep import TILE
from ._transpose import to_lanes, to_rows

SIGNIFICANT = 4.4
"""An amplitude counts as a fringe from this many standard deviations."""
LARGEST = 1e4
"""The most that a sample can lie from the scan's first, in units of the scale."""


class Coefficients(NamedTuple):
    options: np.ndarray
    table: np.ndarray
    """The particles' random numbers."""
    bank: np.ndarray
    turns: np.ndarray
    reach: peaks.Reach
    scale: float
    near: float
    broad: float
    freedom: float
    tolerance: float
    """A scan that leaves more unexplained, or is far noisier, is passed over. Infinity: none is."""


class Work(NamedTuple):
    """Room for scans of one length."""

    sheets: sweep.Sheets
    bins: np.ndarray
    # A row for each lane.
    signal: np.ndarray
    background: np.ndarray
    i: np.ndarray
    q: np.ndarray
    tiles: np.ndarray
    binned: np.ndarray
    lines: np.ndarray
    """The rows `ENVELOPE` and so on, for one scan."""
    particles: stretches.Room

    @classmethod
    def of(cls, size: int, particles: int) -> "Work":
        # An odd number of cache lines, so that rows do not compete for the same few places in the cache.
        length, longest = (size // WIDTH + 2 | 1) * WIDTH, (stretches.stretch_samples(size) + 1 | 1) * WIDTH
        signal, i, q = (_rows(WIDTH, length) for _ in range(3))
        # Memory that is done with serves again, which keeps the work within the processor's cache.
        sheets = sweep.Sheets.of(size)._replace(signal=q.reshape(-1))
        room = _rows(stretches.LINES, longest), _rows(stretches.LINES, stretches.TILE_SIZE)
        return cls(
            sheets,
            bins=aligned((BINS + WIDTH) * WIDTH),
            signal=signal,
            background=_rows(WIDTH, length),
            i=i if particles else signal,
            q=q,
            tiles=_rows(WIDTH, length // TILE + WIDTH),
            binned=_rows(WIDTH, BINS + WIDTH),
            lines=_rows(LINES, length),
            particles=stretches.Room(*room, aligned(particles * WIDTH)),
        )


def _rows(count: int, length: int) -> np.ndarray:
    return aligned(count * length).reshape(count, length)


# Rows of `lines`: the Kalman envelope, the variance that it must stand out of, the share of the noise that
# passes, and the variances of the result along the phasor and across it.
ENVELOPE, DOUBT, PASSED, ALONG, ACROSS, LINES = range(6)


class Found(NamedTuple):
    results: Results
    envelopes: np.ndarray
    """For each scan, the highest amplitude in each of its bins."""
    peaks: np.ndarray
    """For each scan, rows of position and height."""
    carriers: np.ndarray
    """Each scan's carrier, which is left to the caller."""
    counts: np.ndarray
    """Each scan's number of peaks; -1 for a scan that was passed over."""


@kernel(_nrt=False)
def filter_batch(coefficients: Coefficients, scans: np.ndarray, work: Work, found: Found) -> None:
    """`scans` has a row of at least sixteen samples for each. The coefficients' bank is used as scratch."""
    bank, sheets, size, bins = coefficients.bank, work.sheets, scans.shape[1], found.envelopes.shape[1]
    options, scale = coefficients.options[0], coefficients.scale
    background = len(found.results.background) > 0 or options.rule != at.KALMAN
    for k in range(0, size, WIDTH):
        store(
            work.lines[PASSED], k, sweep.passed(bank, lesser(ramp() + k, magnitude((size - 1 - k) - ramp())))
        )

    for first in range(0, len(scans), WIDTH):
        used = min(WIDTH, len(scans) - first)
        quanta = spread(0.0)
        for row in range(used):
            sound, quantum = _load(scans[first + row], scale, work.signal[row])
            found.counts[first + row], quanta = 0 if sound else -1, where(ramp() < row, quanta, quantum)
        to_lanes(work.signal, size, sheets.signal)
        sweep.sweep(bank, coefficients.turns, sheets, size, background)
        fits = _assess(coefficients, work, size, bins, quanta)
        to_rows(sheets.i, size, work.i)
        to_rows(sheets.q, size, work.q)
        if background:
            to_rows(sheets.background, size, work.background)

        for row in range(used):
            scan = first + row
            if found.counts[scan] < 0 or not lane(fits, row):
                found.counts[scan] = -1
                continue
            _errors(work, coefficients.turns, row, size, bank[sweep.NEAR + row])
            _describe(work, row, size, coefficients.reach, scale, found, scan)
            _publish_frequency(coefficients, work, row, size, found.results, scan * size)
            if options.rule != at.KALMAN:
                _particles(coefficients, work, row, size)
            _publish(coefficients, work, row, size, scans[scan, 0], found.results, scan * size)


@inner
def _load(scan: np.ndarray, scale: float, row: np.ndarray) -> tuple:
    """Whether all samples are there and in range, and the least that one differs from the first."""
    sound, quantum, offset, factor = spread(1.0), spread(LARGEST), scan[0], 1 / scale
    for start in range(0, len(scan), WIDTH):
        k = min(start, len(scan) - WIDTH)
        value = load_scaled(scan, k, offset, factor)
        inside = magnitude(value) < LARGEST
        sound = where(inside, sound, 0.0)
        quantum = where(magnitude(value) > 0.0, lesser(magnitude(value), quantum), quantum)
        store(row, k, where(inside, value, 0.0))
    return count(sound > 0.0) == WIDTH and abs(offset) <= 1e300, least(quantum)


@merged
def _assess(coefficients: Coefficients, work: Work, size: int, bins: int, quanta: Lanes) -> Lanes:
    """Bin the envelope, and turn the flank into the error. Returns 1 in the lanes whose scans fit."""
    bank, sheets, width, highest = coefficients.bank, work.sheets, -(-size // bins), spread(0.0)
    for each in range(bins):
        power = spread(0.0)
        for k in range(each * width, min((each + 1) * width, size)):
            i, q = load(sheets.i, k * WIDTH), load(sheets.q, k * WIDTH)
            power = greater(i * i + q * q, power)
        store(work.bins, each * WIDTH, power)
        highest = greater(power, highest)
    to_rows(work.bins, bins, work.binned)

    # A dark scan may stand still between a few flips of its last bit. Its noise is that of the rounding.
    rounding = lesser(quanta * quanta * (1 / 12), coefficients.broad)
    broad = greater(load(bank, sweep.BROAD), rounding)
    # The noise at the carrier has few independent values in a scan, so the earlier scans' counts too.
    change = broad * (1 / coefficients.broad)
    own = size * bank[kalman.AMPLITUDE_STEP]
    share = own / (own + coefficients.freedom)
    floor = share * greater(load(bank, sweep.NEAR), rounding) + ((1 - share) * coefficients.near) * change
    floor *= sweep.caution(max(own, coefficients.freedom))
    floor = greater((coefficients.options[0].noise / coefficients.scale) ** 2, floor + 1e-11 * highest)
    store(bank, sweep.NEAR, floor)
    tiles = -(-size // TILE)
    for k in range(tiles):
        store(sheets.flank, k * WIDTH, sweep.variance(load(sheets.flank, k * WIDTH), floor))
    to_rows(sheets.flank, tiles, work.tiles)

    usual = lesser(greater(1.5 * broad, 12.0 * rounding), 3 * coefficients.broad)
    resolved = broad > min(coefficients.broad / 9, 1e3 * sweep.FLOOR)
    misfit = where(resolved & (change < 9.0), sweep.unexplained(sheets, size, usual, highest), 1e30)
    return where(misfit <= coefficients.tolerance, 1.0, 0.0)


@merged
def _errors(work: Work, turns: np.ndarray, row: int, size: int, floor: float) -> None:
    lines, real, imaginary, tiles = work.lines, work.i[row], work.q[row], work.tiles[row]
    # One more sample, for the slope at the last.
    c, s = turns[sweep.COSINE, size - 1], turns[sweep.SINE, size - 1]
    real[size], imaginary[size] = kalman.turn(real[size - 1], imaginary[size - 1], c, s)
    for k in range(0, size, WIDTH):
        i, q, passed = load(real, k), load(imaginary, k), load(lines[PASSED], k)
        error = passed * where(ramp() < TILE, tiles[k // TILE], tiles[k // TILE + 1])
        store(lines[ENVELOPE], k, root(i * i + q * q))
        store(lines[DOUBT], k, sweep.doubt(passed * floor, error))
        store(lines[ALONG], k, error)


@merged
def _describe(
    work: Work, row: int, size: int, reach: peaks.Reach, scale: float, found: Found, scan: int
) -> None:
    """The peaks and the binned envelope."""
    listed, envelope = found.peaks[scan], found.envelopes[scan]
    found.counts[scan] = peaks.find(work.lines[ENVELOPE], work.lines[DOUBT], size, reach, listed)
    for k in range(found.counts[scan]):
        listed[k, 1] *= scale
    for start in range(0, len(envelope), WIDTH):
        k = min(start, len(envelope) - WIDTH)
        store_scaled(envelope, k, root(load(work.binned[row], k)), scale, 0.0)


@merged
def _publish_frequency(
    coefficients: Coefficients, work: Work, row: int, size: int, results: Results, place: int
) -> None:
    if not len(results.frequency) + len(results.frequency_std):
        return
    turns, real, imaginary = coefficients.turns, work.i[row], work.q[row]
    of_slope = coefficients.bank[sweep.OF_SLOPE] / coefficients.bank[sweep.OF_PHASOR] / TURN**2
    for start in range(0, size, WIDTH):
        k = min(start, size - WIDTH)
        c, s, error = load(turns[sweep.COSINE], k), load(turns[sweep.SINE], k), load(work.lines[ALONG], k)
        i, q = kalman.turn(load(real, k), load(imaginary, k), c, s)
        per_power = 1.0 / (i * i + q * q + error)
        turning = (i * load(imaginary, k + 1) - q * load(real, k + 1)) * per_power * (1 / TURN)
        if len(results.frequency):
            frequency = load(turns[sweep.FREQUENCY], k) + turning
            store(results.frequency, place + k, lesser(greater(frequency, 0.0), 0.5))
        if len(results.frequency_std):
            store(results.frequency_std, place + k, root(of_slope * error * per_power))


@merged
def _particles(coefficients: Coefficients, work: Work, row: int, size: int) -> None:
    bank, lines = coefficients.bank, work.lines
    steps = np.float64(bank[kalman.AMPLITUDE_STEP]), np.float64(bank[kalman.BACKGROUND_STEP])
    signal, noise = work.signal[row, :size], np.sqrt(np.float64(bank[sweep.NEAR + row]))
    estimates = work.background[row], work.i[row], work.q[row], lines[ALONG], lines[ACROSS]
    scan = stretches.Scan(signal, *estimates, coefficients.turns, noise)
    stretches.follow(
        stretches.Filter(coefficients.options[0], coefficients.table, *steps), scan, work.particles
    )


@outer
def _publish(
    coefficients: Coefficients, work: Work, row: int, size: int, offset: float, results: Results, place: int
) -> None:
    lines, scale, bank = work.lines, coefficients.scale, coefficients.bank
    real, imaginary, background = work.i[row], work.q[row], work.background[row]
    across = lines[ALONG if coefficients.options[0].rule == at.KALMAN else ACROSS]
    # The background's error is that of a smoothed random walk.
    of_background = 0.5 * bank[kalman.BACKGROUND_STEP] / bank[sweep.OF_PHASOR]
    for start in range(0, size, WIDTH):
        k = min(start, size - WIDTH)
        i, q, here = load(real, k), load(imaginary, k), place + k
        power, error = i * i + q * q, load(lines[ALONG], k)
        if len(results.amplitude):
            store_scaled(results.amplitude, here, root(power), scale, 0.0)
        if len(results.phase_rad):
            store(results.phase_rad, here, at.ALMOST_TURN * angle(q, i))
        if len(results.background):
            store_scaled(results.background, here, load(background, k), scale, offset)
        if len(results.amplitude_std):
            store_scaled(results.amplitude_std, here, root(error), scale, 0.0)
        if len(results.phase_std_rad):
            store(results.phase_std_rad, here, guide.phase_std(power, load(across, k)))
        if len(results.background_std):
            store_scaled(results.background_std, here, root(of_background * error), scale, 0.0)
        if len(results.locked):
            envelope = load(lines[ENVELOPE], k)
            fringe = envelope * envelope > SIGNIFICANT**2 * load(lines[DOUBT], k)
            store(results.locked, here, fringe & (power > 4.0 * load(across, k)))
        if len(results.missing):
            store(results.missing, here, power < 0.0)
