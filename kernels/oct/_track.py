"""The loop over a stream: search when needed, filter a hop, publish it, calibrate."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, load, merged, outer, spread, store
from . import _calibration as calibration
from . import _carrier as carrier
from . import _guide as guide
from . import _kalman as kalman
from . import _particle as particle
from . import _state as at
from ._method import AHEAD, LEEWAY
from ._publish import publish
from ._state import HOP, TURN, ZERO

CONVINCING = 5.5
"""Standard deviations by which a fringe must stand out in a trial, for its carrier to count."""

# The float32 memory of a stream: the Kalman bank, the trace, and the particles' density.
DENSITY, MEMORY_SIZE = kalman.BANK_SIZE + at.TRACE_SIZE, kalman.BANK_SIZE + at.TRACE_SIZE + 8


class Coefficients(NamedTuple):
    options: np.ndarray
    table: np.ndarray
    """The particles' random numbers."""


class Data(NamedTuple):
    """The samples `now:stop` are new. Those before are the recent past."""

    samples: np.ndarray
    now: int
    stop: int
    final: bool


class State(NamedTuple):
    trackers: np.ndarray
    """The real one, and one for trials."""
    memory: np.ndarray
    # Scratch.
    copy: np.ndarray
    window: np.ndarray
    spectrum: np.ndarray
    misses: np.ndarray


@outer
def _begin(tracker: at.Record, options: at.Record, memory: np.ndarray) -> None:
    """Turn a `tracker` of zeros into the state before the first sample."""
    for k in range(len(memory)):
        memory[k] = 0.0
    tracker.due = 1
    tracker.quiet, tracker.random = calibration.PATIENCE, options.seed
    tracker.scale = tracker.flank = tracker.near = 1.0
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
    tracker.power = tracker.strain = tracker.echo_i = tracker.echo_q = tracker.along = tracker.across = 0.0
    tracker.near, tracker.flank, tracker.age, tracker.chirp, tracker.tilt = 1.0, 0.0, 0.0, 0.0, 0.0
    for row in kalman.B, kalman.I, kalman.Q, kalman.LAST:
        store(memory, row, spread(0.0))
    store(memory, kalman.NOISE, spread(1.0))
    kalman.forget(tracker, memory, calibration.UNKNOWN)
    for k, value in enumerate((0.0, 1.0, tracker.carrier, 0.0, 0.1, 0.5, 0.0, 1.0)):
        memory[DENSITY + k] = value


@outer
def _level(tracker: at.Record, samples: np.ndarray, start: int, stop: int, window: np.ndarray) -> tuple:
    """The mean of about a fringe from `start` on, and the mean distance from it; NaN if all are missing."""
    mean = distance = np.nan
    for span in min(max(HOP, int(1 / tracker.carrier)), stop - start), stop - start:
        if mean != mean:
            stride = -(-span // carrier.POINTS)
            mean, distance = carrier.level(
                window[: carrier.gather(samples, start, start + span, stride, window)]
            )
    return mean, distance


@outer
def _rehearse(
    tracker: at.Record, options: at.Record, memory: np.ndarray, samples: np.ndarray, memo: np.ndarray
) -> None:
    """Run the bank over whole hops of samples, for what it learns."""
    trace = memory[kalman.BANK_SIZE : DENSITY]
    for now in range(0, len(samples) - HOP + 1, HOP):
        calibration.load_hop(tracker, samples, now, ZERO, ZERO + HOP, trace)
        kalman.advance(tracker, memory, trace, ZERO, ZERO + HOP, memo, ZERO - 1)
        calibration.end_hop(tracker, options, memory, memory[DENSITY:], trace)


@outer
def _double(state: State) -> at.Record:
    """A copy of the filter to try things on."""
    state.trackers[1] = state.trackers[0]
    for k in range(MEMORY_SIZE):
        state.copy[k] = state.memory[k]
    double = state.trackers[1]
    double.found, double.evidence = 1, 0.0
    return double


@outer
def _adopt(tracker: at.Record, options: at.Record, state: State) -> None:
    """Take what the double has learnt of the steps and of the noise."""
    double = state.trackers[1]
    store(state.memory, kalman.SCORE, load(state.copy, kalman.SCORE))
    calibration.choose_steps(tracker, options, state.memory)
    ratio = min(double.scale / tracker.scale, 1e3)
    near = max(double.near * ratio * ratio, 1e-3)
    if near < 0.3 * tracker.near:
        tracker.near, tracker.flank, tracker.age = (
            near,
            min(tracker.flank, near),
            max(tracker.age, calibration.YOUNG),
        )


@outer
def _is_lost(tracker: at.Record) -> bool:
    """Whether there is far more than noise at the carrier, and no lock on it."""
    return not tracker.steady and tracker.flank > 8 * tracker.near


@merged
def _try(options: at.Record, data: Data, state: State, candidate: tuple, memo: np.ndarray) -> bool:
    """Follow another carrier over the recent past and ahead. If it proves to be one, catch up with it."""
    (samples, now, stop, _), (frequency, _, amplitude) = data, candidate
    real = state.trackers[0]
    past = min(max(8 * HOP, int(10 / frequency)), carrier.HISTORY - AHEAD)
    scores, proven = load(calibration.PRIOR, 0), False
    for attempt in range(3):
        tracker, memory = (real, state.memory) if proven else (_double(state), state.copy)
        start = now - min(now, past) // HOP * HOP
        calibration.tune(tracker, frequency)
        store(memory, kalman.SCORE, scores)
        calibration.choose_steps(tracker, options, memory)
        mean, distance = _level(tracker, samples, start, stop, state.window)
        if mean != mean:
            return False
        _seed(tracker, memory, mean, distance)
        tracker.found, tracker.held = 1, 0
        if proven:
            _adopt(real, options, state)
        for first, last in (start, now), (now, now if proven else stop):
            if not proven:
                tracker.evidence = tracker.best_amplitude = 0.0
            _rehearse(tracker, options, memory, samples[first:last], memo)
        if proven:
            break
        # On a background that moves by more than the fringe, it may be a detail of a slower one.
        needed = CONVINCING * (2 if tracker.sway > 0.5 * amplitude else 1)
        proven = tracker.evidence > needed**2 and not _is_hum(real, tracker.carrier, tracker.best_amplitude)
        proven = proven or options.carrier == options.carrier
        # A second try has the steps that the first has learnt, and less of a past that may have misled it.
        if not proven and (attempt or not (tracker.held or _is_lost(real))):
            return False
        scores, past = load(memory, kalman.SCORE), past if proven else past // 8
    state.memory[DENSITY] = np.inf  # so that the particles are put on the new estimate
    real.fresh = 1
    return True


@merged
def _vetted(tracker: at.Record, options: at.Record, candidate: tuple, following: bool) -> tuple:
    """The candidate, unless it is hum or the settings rule it out."""
    frequency, width, amplitude = candidate
    if options.carrier == options.carrier:
        if not 1 / LEEWAY < frequency / options.carrier < LEEWAY:
            return (tracker.carrier if following else options.carrier), 0.0, amplitude
        return candidate
    return 0.0 if _is_hum(tracker, frequency, amplitude) else frequency, width, amplitude


@outer
def _is_hum(tracker: at.Record, frequency: float, amplitude: float) -> bool:
    # What is slow, and no more than the background was moving under the last fringe, is hum.
    hum = 2.5 * frequency < tracker.carrier and amplitude < 2 * tracker.best_amplitude
    hum = hum and amplitude * min(TURN * HOP * frequency, 1.4) < 4 * tracker.sway
    # So is a weak tone elsewhere that is about what was left over beside that fringe.
    weak = amplitude < min(2.5 * tracker.rest, 0.3 * tracker.best_amplitude)
    return hum or (weak and amplitude > 0.3 * tracker.rest and abs(frequency / tracker.carrier - 1) > 0.3)


@merged
def _search(options: at.Record, data: Data, state: State, memo: np.ndarray) -> None:
    """Check carrier, offset and scale against the samples ahead, and start afresh if they are off."""
    tracker, memory = state.trackers[0], state.memory
    past = max(data.now - (tracker.position - tracker.begun), 0)
    samples, now, stop = data.samples[past:], data.now - past, data.stop - past
    following = bool(tracker.found and tracker.quiet <= max(HOP, 1 / tracker.carrier) and tracker.steady)
    pinned = options.carrier == options.carrier
    size = tracker.scale * (1 + abs(memory[kalman.I]) + abs(memory[kalman.Q]))
    mean, distance = _level(tracker, samples, now, stop, state.window)
    adrift = abs(mean - tracker.offset) > 3 * distance + 4 * tracker.calm + size
    adrift = (
        adrift or distance > 1e3 * size or size > 10 * (distance + tracker.calm) or size > 1e3 * distance > 0
    )

    # Windows are dear, so each is looked at only when an eighth of it is new; in mere noise, when half is.
    calm = tracker.quiet > 2 * calibration.PATIENCE and tracker.searched >= calibration.SEARCH_EVERY
    calm = calm and not adrift and not pinned and not _is_lost(tracker)
    longest = min((2 if calm else 8) * _roundest(tracker.position, tracker.searched), carrier.HISTORY)
    sizes = carrier.POINTS if calm else carrier.SHORTEST, longest
    candidates = carrier.find(samples, now, stop, sizes, state.window, state.spectrum)
    rivals = abs(candidates[0][0] - candidates[1][0]) > 0.2 * candidates[1][0]
    changed = confirmed = False
    for which in range(1 + rivals):
        frequency, width, amplitude = candidate = _vetted(tracker, options, candidates[which], following)
        # A filter that is following knows the present frequency better than a window does.
        leeway = max(width, (1.2 if following else 0.3) * tracker.amplitude_step / TURN)
        moved = abs(frequency - tracker.carrier) > leeway and not (following and amplitude < 0.25 * size)
        if frequency > 0 and (moved or not tracker.seeded or _is_lost(tracker)):
            # The stronger of two must prove itself before the next search.
            end = min(stop, now + calibration.SEARCH_EVERY) if rivals and not which else stop
            changed = _try(options, Data(samples, now, end, data.final), state, candidate, memo)
        else:
            confirmed = confirmed or frequency > 0
        if changed or (confirmed and following):
            break
    if mean == mean and (not tracker.seeded or (adrift and not changed)):
        _seed(tracker, memory, mean, distance)
        tracker.begun = tracker.position

    tracker.found = following or changed or (pinned and tracker.seeded)
    if (tracker.found or confirmed) and tracker.seeded and options.ahead == AHEAD:
        double = _double(state)
        _rehearse(double, options, state.copy, samples[now:stop], memo)
        _adopt(tracker, options, state)
        tracker.found = tracker.found or double.evidence > CONVINCING**2
        if double.quiet < tracker.quiet:
            tracker.quiet = min(tracker.quiet, 2 * HOP)
    tracker.steady = tracker.found and tracker.strain <= calibration.STRAINED
    tracker.due, tracker.searched, tracker.calm = 0, 0, tracker.scale


@merged
def _roundest(position: int, passed: int) -> int:
    """The highest power of two of which a multiple lies in the last `passed` samples; 64 at least."""
    power = 64
    while power < carrier.HISTORY and position // (2 * power) != (position - passed) // (2 * power):
        power *= 2
    return power


@kernel(_nrt=False)
def follow(coefficients: Coefficients, data: Data, state: State, results: at.Results, memo: at.Memo) -> int:
    """Filter the new samples into the results, and into the memo if it has rows. Absurd ones become NaN.

    Returns where it stopped: early if a search must wait for samples and the stream is not `final`.
    """
    samples, now, stop, final = data
    options, tracker, memory = coefficients.options[0], state.trackers[0], state.memory
    trace, density, row = memory[kalman.BANK_SIZE : DENSITY], memory[DENSITY:], ZERO
    fresh = samples[now:stop]
    for k in range(len(fresh)):
        fresh[k] = fresh[k] if abs(fresh[k]) <= 1e300 else np.nan
    if not tracker.scale:
        _begin(tracker, options, memory)
    while now < stop:
        if tracker.due:
            if now + options.ahead > stop and not final:
                break
            _search(options, Data(samples, now, min(now + options.ahead, stop), final), state, memo.notes)
        start = tracker.position % HOP
        size = min(HOP - start, stop - now)
        calibration.load_hop(tracker, samples, now, start, start + size, trace)
        if options.rule != at.KALMAN and start == 0:
            estimate = memory[kalman.B], memory[kalman.I], memory[kalman.Q]
            variance = max(tracker.near, 0.5 * tracker.flank) * (memory[kalman.VAR_I] + memory[kalman.VAR_Q])
            guide.check(density, tracker.carrier, tracker.amplitude_step, estimate, variance)
        kalman.advance(
            tracker, memory, trace, start, start + size, memo.notes, row if len(memo.scales) else -1
        )
        if options.rule != at.KALMAN:
            guide.set_steps(tracker.amplitude_step, tracker.background_step, trace, start, start + size)
            tracker.random = particle.advance(
                density, tracker.random, options, coefficients.table, state.misses, trace, start, start + size
            )
            guide.measure(tracker, trace, start, start + size)
        for k in range(0, size, WIDTH):
            publish(tracker, options, trace, start + k, results, row + k)
        for k in range(row, min(row + size, len(memo.scales))):
            memo.scales[k] = tracker.scale if tracker.seeded else 0.0
        now, row = now + size, row + size
        tracker.position += size
        if start + size == HOP:
            calibration.end_hop(tracker, options, memory, density, trace)
    return now
