"""The loop over a stream: search when needed, filter a hop, publish it, calibrate."""

import numpy as np

from .._lanes import WIDTH, load, merged, outer, spread, store
from . import _calibration as calibration
from . import _carrier as carrier
from . import _guide as guide
from . import _kalman as kalman
from . import _particle as particle
from . import _state as at
from ._publish import publish
from ._state import HOP, TURN, ZERO

AHEAD = 448
"""A search looks this far past the next sample, which is the most that calibration ever holds back."""
LEEWAY = 1.5
"""The spectrum may correct a pinned carrier by this factor."""

# The float32 memory of a stream: the Kalman bank, the trace, and the particles' density.
DENSITY, MEMORY_SIZE = kalman.BANK_SIZE + at.TRACE_SIZE, kalman.BANK_SIZE + at.TRACE_SIZE + 8


@outer
def _begin(tracker: at.Record, options: at.Record, memory: np.ndarray) -> None:
    """Turn a `tracker` of zeros into the state before the first sample."""
    for k in range(len(memory)):
        memory[k] = 0.0
    tracker.due = tracker.busy = 1
    tracker.quiet, tracker.random = calibration.PATIENCE, options.seed
    tracker.scale = 1.0
    calibration.tune(tracker, options.carrier if options.carrier == options.carrier else 0.125)
    store(memory, kalman.SCORE, load(calibration.PRIOR, 0))
    store(memory, kalman.NOISE, spread(1.0))
    calibration.choose_steps(tracker, options, memory)
    kalman.forget(tracker, memory, calibration.UNKNOWN)


@outer
def _seed(tracker: at.Record, memory: np.ndarray, mean: float, distance: float) -> None:
    """Start the filters afresh on a signal with this mean and this mean distance from it."""
    tracker.offset, tracker.scale = mean, max(1.25 * distance, calibration.smallest_scale(mean))
    tracker.seeded = 1
    tracker.power = tracker.strain = 0.0
    for row in kalman.B, kalman.I, kalman.Q, kalman.LAST:
        store(memory, row, spread(0.0))
    store(memory, kalman.NOISE, spread(1.0))
    kalman.forget(tracker, memory, calibration.UNKNOWN)
    for k, value in enumerate((0.0, 1.0, tracker.carrier, 0.0, 0.1, 0.5, 0.0, 1.0)):
        memory[DENSITY + k] = value


@merged
def _rehearse(
    trackers: np.ndarray,
    options: at.Record,
    memory: np.ndarray,
    copy: np.ndarray,
    ahead: np.ndarray,
    memo: np.ndarray,
) -> None:
    """Run a copy of the bank over the samples ahead and keep its scores, so the steps suit what is coming."""
    tracker, double = trackers[0], trackers[1]
    trackers[1] = tracker
    for k in range(MEMORY_SIZE):
        copy[k] = memory[k]
    trace = copy[kalman.BANK_SIZE : DENSITY]
    for now in range(0, len(ahead) - HOP + 1, HOP):
        calibration.load_hop(double, ahead, now, ZERO, ZERO + HOP, trace)
        kalman.advance(double, copy, trace, ZERO, ZERO + HOP, memo, ZERO - 1)
        calibration.end_hop(double, options, copy, copy[DENSITY:], trace)
    store(memory, kalman.SCORE, load(copy, kalman.SCORE))
    calibration.choose_steps(tracker, options, memory)
    if double.quiet < tracker.quiet:
        tracker.quiet = min(tracker.quiet, 2 * HOP)


@merged
def _search(
    trackers: np.ndarray,
    options: at.Record,
    memory: np.ndarray,
    samples: np.ndarray,
    now: int,
    stop: int,
    work: tuple,
) -> None:
    """Check carrier, offset and scale against the samples `now:stop`, and start afresh if they are off."""
    tracker = trackers[0]
    window, scratch, copy, _, memo, _ = work
    # The longest window is dear, so a quiet stream gets it only now and then.
    far = tracker.position // 2048 != (tracker.position - tracker.searched) // 2048
    following = tracker.quiet <= HOP and tracker.steady
    frequency, width = carrier.find(samples, now, stop, tracker.busy > 0, far, window, scratch)
    if options.carrier == options.carrier and not 1 / LEEWAY < frequency / options.carrier < LEEWAY:
        frequency, width = (tracker.carrier if following else options.carrier), 0.0
    apart = abs(frequency - tracker.carrier) if frequency > 0 else 0.0
    # A filter that is following knows the present frequency better than a window does.
    moved = apart > max(width, (1.2 if following else 0.3) * tracker.amplitude_step / TURN)
    moved = moved or (frequency > 0 and not tracker.found)
    if moved:
        calibration.tune(tracker, frequency)
        tracker.held = 0
        if apart > 0.25 * frequency:
            store(memory, kalman.SCORE, load(calibration.PRIOR, 0))
        calibration.choose_steps(tracker, options, memory)
    tracker.found = frequency > 0 or following

    span = min(max(HOP, int(1 / tracker.carrier)), stop - now)
    mean, distance = carrier.level(window[: carrier.gather(samples, now, now + span, at.ONE, window)])
    if mean != mean:
        mean, distance = carrier.level(window[: carrier.gather(samples, now, stop, at.ONE, window)])
    size = tracker.scale * (1 + abs(memory[kalman.I]) + abs(memory[kalman.Q]))
    adrift = abs(mean - tracker.offset) > 3 * distance + 4 * tracker.calm
    adrift = (
        adrift or distance > 1e3 * size or size > 10 * (distance + tracker.calm) or size > 1e3 * distance > 0
    )
    if mean == mean and (not tracker.seeded or adrift or (moved and not following)):
        _seed(tracker, memory, mean, distance)
    elif moved:
        kalman.forget(tracker, memory, calibration.UNKNOWN)
        tracker.strain = 0.0

    if tracker.found and tracker.seeded and options.ahead == AHEAD:
        _rehearse(trackers, options, memory, copy, samples[now:stop], memo)
    tracker.steady = tracker.found and tracker.strain <= calibration.STRAINED
    tracker.due, tracker.busy, tracker.searched, tracker.calm = 0, 0, 0, tracker.scale


@merged
def follow(
    trackers: np.ndarray,
    options: at.Record,
    memory: np.ndarray,
    table: np.ndarray,
    samples: np.ndarray,
    now: int,
    stop: int,
    final: bool,
    work: tuple,
    results: tuple,
    row: int,
) -> int:
    """Filter `samples[now:stop]` into the results from `row` on, and into the memo if it has rows.

    Returns where it stopped: before `stop` if a search must wait for samples and the stream is not `final`.
    """
    tracker, trace, misses, memo = trackers[0], memory[kalman.BANK_SIZE : DENSITY], work[3], work[4]
    noted = ZERO if len(memo) else ZERO - 1
    if not tracker.scale:
        _begin(tracker, options, memory)
    while now < stop:
        if tracker.due:
            if now + options.ahead > stop and not final:
                break
            _search(trackers, options, memory, samples, now, min(now + options.ahead, stop), work)
        start = tracker.position % HOP
        size = min(HOP - start, stop - now)
        calibration.load_hop(tracker, samples, now, start, start + size, trace)
        if options.rule != at.KALMAN and start == 0:
            guide.check(tracker, memory, memory[DENSITY:])
        kalman.advance(tracker, memory, trace, start, start + size, memo, noted)
        if options.rule != at.KALMAN:
            guide.set_steps(tracker, trace, start, start + size)
            tracker.random = particle.advance(
                memory[DENSITY:], tracker.random, options, table, misses, trace, start, start + size
            )
        for k in range(0, size, WIDTH):
            publish(tracker, options, trace, start + k, results, row + k)
        if noted >= 0:
            for k in range(noted, noted + size):
                work[5][k] = tracker.scale if tracker.seeded else 0.0
            noted += size
        now, row = now + size, row + size
        tracker.position += size
        if start + size == HOP:
            calibration.end_hop(tracker, options, memory, memory[DENSITY:], trace)
    return now
