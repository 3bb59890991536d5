"""What happens between two hops: scale, carrier, step sizes and lock all follow from the Kalman bank."""

import numpy as np

from .._lanes import (
    WIDTH,
    count,
    decay,
    greater,
    inner,
    least,
    lesser,
    load,
    load_scaled,
    magnitude,
    most,
    outer,
    ramp,
    spread,
    store,
    total,
    where,
)
from . import _kalman as kalman
from . import _state as at
from ._state import HOP

SLOWEST, FASTEST = 1e-5, 0.495
"""The carrier's range, in cycles per sample."""
PATIENCE = 1024
"""Samples without lock after which the carrier is no longer trusted."""
SEARCH_EVERY, IDLE_SEARCH_EVERY = 256, 384
SIGNIFICANT = 4.4
"""An amplitude counts as a fringe from this many standard deviations."""
SHARP = 2.8
"""In lock it is also so many of its whole error, which includes the filter's lag."""
SUSPECTED = 2.0
"""From this many of the noise alone, the carrier follows it."""
CERTAIN = 6.5
"""From this many, it needs no spectrum to confirm it."""
STRAINED = 0.3
"""Lock ends when the phasor's own turning, or the background's drift, reaches this share of the carrier's."""
MISFIT = 0.15
YOUNG = 8.0
"""Up to this age, the noise at the carrier is still a first guess."""
UNKNOWN = 100.0
"""The variance, in units of the noise's, of a component that is not known."""
LARGEST = 1e7
"""The most that a sample can lie from the offset, in units of the scale."""

# The candidates: amplitude steps from the narrowest (1) to the widest (0), on a still, a drifting and a
# moving background. Before there is evidence, middling steps on a still background score best.
_NARROWNESS = np.array([0, 1, 0.8, 0.6, 0.45, 0.3, 0.15, 0, 0.9, 0.65, 0.4, 0.2, 0, 0.6, 0.3, 0], np.float32)
_BACKGROUND_SHARE = np.repeat([0.003, 0.04, 0.25], [8, 5, 3]).astype(np.float32)
PRIOR = (24 * (_NARROWNESS - 0.45) ** 2 + np.repeat([0, 2, 6], [8, 5, 3])).astype(np.float32)


@inner
def clearance(carrier: float) -> float:
    """Radians per sample from the fringe to what it could be taken for: the background, or its alias."""
    return 2 * np.pi * min(carrier, 1 - 2 * carrier)


@inner
def significant(tracker: at.Record) -> float:
    """The squared amplitude, over its variance, that makes a fringe. One that has lasted needs less."""
    return (0.8 * SIGNIFICANT) ** 2 if tracker.streak >= 4 else SIGNIFICANT**2


@inner
def tune(tracker: at.Record, carrier: float) -> None:
    tracker.carrier = min(max(carrier, SLOWEST), FASTEST)
    tracker.cosine, tracker.sine = np.cos(at.TURN * tracker.carrier), np.sin(at.TURN * tracker.carrier)


@outer
def choose_steps(tracker: at.Record, options: at.Record, bank: np.ndarray) -> None:
    """Give lane 0 the candidates' steps, weighted by how well each has predicted."""
    moved = abs(tracker.tuned - tracker.carrier) > 0.05 * min(tracker.carrier, 0.5 - tracker.carrier)
    if moved:
        tracker.tuned = tracker.carrier
        room = min(clearance(tracker.carrier), 1.0)
        widest, narrowest = 0.43 * room, min(0.008, 0.03 * room)
        store(bank, kalman.AMPLITUDE_STEP, widest * decay(load(_NARROWNESS, 0) * np.log(widest / narrowest)))
        store(bank, kalman.BACKGROUND_STEP, room * load(_BACKGROUND_SHARE, 0))
    candidate = ramp() > 0.0
    score = where(candidate, load(bank, kalman.SCORE), 1e9)
    weight = decay(0.2 * (score - least(score)))
    weight = weight * (1 / total(weight))
    tracker.amplitude_step = _step(bank, kalman.AMPLITUDE_STEP, weight, options.amplitude_step)
    tracker.background_step = _step(bank, kalman.BACKGROUND_STEP, weight, options.background_step)
    moved = moved or abs(tracker.amplitude_step - tracker.settled_step) > 0.3 * tracker.settled_step
    if (
        moved
        or abs(tracker.background_step - tracker.settled_drift)
        > 0.5 * tracker.settled_drift + 0.1 * tracker.amplitude_step
    ):
        tracker.settled_step, tracker.settled_drift = tracker.amplitude_step, tracker.background_step
        kalman.unsettle(tracker, 2.0)


@inner
def _step(bank: np.ndarray, row: int, weight: np.ndarray, pinned: float) -> float:
    steps = load(bank, row)
    chosen = pinned if pinned == pinned else np.float64(total(weight * steps))
    store(bank, row, where(ramp() > 0.0, steps, chosen))
    return chosen


@inner
def load_hop(
    tracker: at.Record, samples: np.ndarray, now: int, start: int, stop: int, trace: np.ndarray
) -> None:
    """Put the samples from `now` on at `start:stop` of the trace."""
    factor = 1 / tracker.scale
    for k in range(start, stop, WIDTH):
        value = load_scaled(samples, now + k - start, tracker.offset, factor) - tracker.tilt * (ramp() + k)
        store(trace, at.T_SAMPLE + k, lesser(LARGEST, greater(-LARGEST, value)))


@inner
def smallest_scale(offset: float) -> float:
    return max(1e-15 * abs(offset), 1e-300)


@inner
def _moved(tracker: at.Record, bank: np.ndarray) -> float:
    """How far the background has gone in this hop."""
    return bank[kalman.B] + HOP * tracker.tilt


@inner
def _rescale(tracker: at.Record, options: at.Record, bank: np.ndarray, density: np.ndarray) -> None:
    """Move the offset to the background and the scale to the noise."""
    shift = bank[kalman.B]
    tracker.offset = min(max(tracker.offset + _moved(tracker, bank) * tracker.scale, -1e300), 1e300)
    noise = max(bank[kalman.NOISE], 1e-5 * (abs(bank[kalman.I]) + abs(bank[kalman.Q])))
    scale = min(max(noise * tracker.scale, smallest_scale(tracker.offset)), 1e300)
    if options.noise > scale:
        scale = min(options.noise, 1e6 * tracker.scale)
    factor = tracker.scale / scale
    tracker.scale = scale
    # With the background's own gain, this makes a loop of second order that is nearly critically damped.
    gain = min(0.35 * tracker.background_step, 0.3 / HOP)
    tracker.tilt = _bounded((0.97 * tracker.tilt + gain * shift) * factor)
    store(bank, kalman.B, load(bank, kalman.B) - shift)
    for row in range(kalman.B, kalman.COVARIANCE, WIDTH):
        value = lesser(greater(load(bank, row) * factor, -LARGEST), LARGEST)
        store(bank, row, where(magnitude(value) > 1e-12, value, 0.0))  # subnormal numbers are slow
    store(bank, kalman.NOISE, lesser(greater(load(bank, kalman.NOISE) * factor, 0.25), LARGEST))
    store(bank, kalman.LAST, lesser(load(bank, kalman.LAST) * factor, LARGEST))
    bank[kalman.NOISE] = 1.0
    tracker.power = min(tracker.power * factor**2, LARGEST**2)
    tracker.echo_i, tracker.echo_q = _bounded(tracker.echo_i * factor), _bounded(tracker.echo_q * factor)
    tracker.flank, tracker.near = _square(tracker.flank, factor), _square(tracker.near, factor)
    tracker.along, tracker.across = _square(tracker.along, factor), _square(tracker.across, factor)
    density[0] = (density[0] - shift) * factor
    density[1] *= factor
    density[4] *= factor**2
    density[5] *= factor**2


@inner
def _bounded(value: float) -> float:
    return value if 1e-12 < abs(value) < LARGEST else 0.0


@inner
def _square(value: float, factor: float) -> float:
    """A variance in the new scale. The noise at the carrier is never so far from the noise overall."""
    return min(max(1e-3, value * factor * factor), 1e10)


@inner
def _follow_floor(tracker: at.Record, trace: np.ndarray) -> None:
    """The noise at the carrier follows the flank slowly, and only in part where a fringe has raised that."""
    flank = total(load(trace, at.T_FLANK) + load(trace, at.T_FLANK + WIDTH)) / HOP
    pace = HOP * tracker.amplitude_step
    # Noise seldom falls far below its mean, so a low flank is followed sooner.
    gain = min(0.06 * pace, 0.15) + min(1.5 * pace, 1.7) * max(0.45 - flank / tracker.near, 0.0)
    tracker.near += gain * (min(flank, 3 * tracker.near) - tracker.near)
    if tracker.age < YOUNG and tracker.age + pace > 1.5:
        tracker.near = min(tracker.near, flank * (1.5 + 5 / (tracker.age + pace)))
    tracker.age = min(tracker.age + pace, YOUNG)


@inner
def _score(tracker: at.Record, bank: np.ndarray) -> None:
    """Add to each lane's score about the log-likelihood that it lost in this hop against the best lane."""
    error = load(bank, kalman.ERROR) + 1e-20
    best = least(error)
    memory = max(512.0, 8 / tracker.carrier)
    lost = HOP * (error - best) / (error + best)
    store(bank, kalman.SCORE, load(bank, kalman.SCORE) * (1 - HOP / memory) + lost)


@inner
def _follow(tracker: at.Record, bank: np.ndarray, turning: float, power: float) -> None:
    """Move a part of the rate at which (I, Q) turns from the slopes into the carrier."""
    # Near a null of the envelope the phase swings fast and says little about the carrier.
    gain = min(0.9, 0.8 * HOP * tracker.amplitude_step) * power / max(power, tracker.power)
    reach = 0.15 * clearance(tracker.carrier)
    carrier = tracker.carrier + min(max(gain * turning, -reach), reach) / (2 * np.pi)
    before = tracker.carrier
    tune(tracker, carrier)
    change = 2 * np.pi * (tracker.carrier - before)
    # What it has to move hop after hop is a chirp, which the slopes need not bear.
    tracker.chirp += min(gain, 0.15) * (0.3 * (tracker.carrier - before) - 0.03 * tracker.chirp)
    fastest = min(0.25 * HOP * tracker.carrier, 0.1) * tracker.carrier * tracker.steady
    tracker.chirp = min(max(tracker.chirp, -fastest), fastest)
    tune(tracker, tracker.carrier + tracker.chirp)
    store(bank, kalman.U, load(bank, kalman.U) + change * load(bank, kalman.Q))
    store(bank, kalman.V, load(bank, kalman.V) - change * load(bank, kalman.I))


@inner
def _remember(tracker: at.Record, amplitude: float, noise: float, rough: bool) -> None:
    tracker.floor = min(tracker.floor, noise) if tracker.floor else noise
    # The record fades, so that a stream that changes for good is reported anew.
    tracker.best_amplitude *= 0.9999
    if amplitude > tracker.best_amplitude * (2 if rough else 1):
        tracker.best_amplitude, tracker.best_background = amplitude, tracker.offset
        tracker.best_carrier = tracker.carrier
        tracker.best_amplitude_step = tracker.amplitude_step
        tracker.best_background_step = tracker.background_step


@inner
def _evidence(trace: np.ndarray) -> float:
    """The highest squared amplitude over its variance in the hop, in which a short burst may come and go."""
    best = spread(0.0)
    for k in range(0, HOP, WIDTH):
        i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
        present = load(trace, at.T_SAMPLE + k) <= LARGEST
        best = greater(where(present, (i * i + q * q) / load(trace, at.T_DOUBT + k), 0.0), best)
    return most(best)


@inner
def _misfit(tracker: at.Record, bank: np.ndarray, trace: np.ndarray, power: float) -> bool:
    """Whether the innovations rival the fringe and are smooth: a signal left unexplained, and not noise."""
    energy = bank[kalman.ERROR]
    if energy < MISFIT * HOP * power:
        return False
    # Over a whole fringe, their mean is only the lag of a moving background.
    lag = total(load(trace, at.T_INNOVATION) + load(trace, at.T_INNOVATION + WIDTH)) ** 2 / HOP
    lag = lag if HOP * tracker.carrier > 1 else 0.0
    early = load(trace, at.T_INNOVATION) * load(trace, at.T_INNOVATION + 1)
    late = load(trace, at.T_INNOVATION + WIDTH) * load(trace, at.T_INNOVATION + WIDTH - 1)
    return energy - lag > MISFIT * HOP * power and total(early + late) - lag > 0.65 * (energy - lag)


@inner
def _judge(tracker: at.Record, options: at.Record, bank: np.ndarray, trace: np.ndarray, present: int) -> bool:
    """Update the lock, the carrier and the steps. Returns whether there is a signal with no lock on it."""
    i, q = np.float64(bank[kalman.I]), np.float64(bank[kalman.Q])
    power = i * i + q * q
    fringe = present > 0 and power > significant(tracker) * trace[at.T_DOUBT + HOP - 1]
    tracker.streak = tracker.streak + 1 if fringe else 0
    # A fringe that the filter lags behind has a large error, and is the one to learn from.
    behind = present > 0 and power > SUSPECTED**2 * kalman.OF_FLANK * tracker.near * bank[kalman.VAR_Q]
    turning = (i * bank[kalman.V] - q * bank[kalman.U]) / power
    if fringe:
        tracker.power += 0.25 * (power - tracker.power)
    if (fringe or behind) and (tracker.found or tracker.suspected * HOP * tracker.carrier > 1.5):
        _follow(tracker, bank, turning, power)
    else:
        tracker.chirp *= 0.5
    tracker.suspected = tracker.suspected + 1 if behind else 0
    if not tracker.found:
        tracker.steady, tracker.strain = False, 0.0
        return True

    radians, strain = at.TURN * tracker.carrier, 0.0
    if fringe:
        # A fringe turns at about the carrier's rate, and much faster than its background or its
        # frequency moves.
        move = max(
            abs(_moved(tracker, bank)) - 2 * np.sqrt(HOP * tracker.near) * tracker.background_step, 0.0
        )
        drift = move / (HOP * np.sqrt(max(power, tracker.power)))
        sweep = abs(tracker.chirp) / (HOP * tracker.carrier**2)
        strain = min(max(abs(turning), abs(drift)) / radians + sweep, 1.0)
    # A fringe that has not faded, and yet is sinking into its error, has slipped away.
    slipped = tracker.streak >= 4 and 0.25 * tracker.power < power < SHARP**2 * trace[at.T_VAR_IQ + HOP - 1]
    strain = 1.0 if slipped or _misfit(tracker, bank, trace, power) else strain
    tracker.strain += min(1.0, 0.15 * HOP * radians) * (strain - tracker.strain)
    tracker.steady = tracker.strain <= STRAINED

    evidence = _evidence(trace)
    if fringe or tracker.suspected > 2 or evidence > SIGNIFICANT**2 or (tracker.age < YOUNG and present > 0):
        _score(tracker, bank)
        choose_steps(tracker, options, bank)
        if tracker.steady and evidence > SIGNIFICANT**2:
            tracker.evidence = max(tracker.evidence, evidence)
            move = abs(_moved(tracker, bank)) * tracker.scale
            gain = max(0.03, 1 / (tracker.held + 1))
            tracker.sway += gain * (move - tracker.sway)
            tracker.rest += gain * (bank[kalman.NOISE] * tracker.scale - tracker.rest)
            tracker.quiet = 0 if evidence > CERTAIN**2 else tracker.quiet
            tracker.held += 1
            noise, rough = max(bank[kalman.NOISE], 1.0), power < 64 * trace[at.T_VAR_IQ + HOP - 1]
            _remember(tracker, np.sqrt(power) * tracker.scale, noise * tracker.scale, rough)
    return not tracker.steady or (not fringe and abs(bank[kalman.B]) > 3.0)


@outer
def end_hop(
    tracker: at.Record, options: at.Record, bank: np.ndarray, density: np.ndarray, trace: np.ndarray
) -> None:
    """Learn from the hop in the trace, and decide whether a search is due."""
    tracker.searched += HOP
    tracker.quiet += HOP
    present = count(load(trace, at.T_SAMPLE) <= LARGEST) + count(load(trace, at.T_SAMPLE + WIDTH) <= LARGEST)
    lost = _judge(tracker, options, bank, trace, present)
    store(bank, kalman.ERROR, spread(0.0))
    if present >= HOP // 4:
        _follow_floor(tracker, trace)
    else:
        tracker.tilt *= 0.5

    _rescale(tracker, options, bank, density)
    if present < HOP // 4 and bank[kalman.VAR_I] + bank[kalman.VAR_Q] > 4.0:
        # A slope is no guide over a long dropout.
        kalman.forget(tracker, bank, min(max(bank[kalman.VAR_I], bank[kalman.VAR_Q]), UNKNOWN))
    elif not _sound(bank):
        kalman.forget(tracker, bank, UNKNOWN)

    tracker.calm = min(tracker.calm, tracker.scale)
    upset = tracker.scale > 2.5 * tracker.calm or (present > 0 and not tracker.seeded)
    lost = lost or tracker.quiet > PATIENCE
    pause = SEARCH_EVERY if tracker.quiet <= 2 * PATIENCE else IDLE_SEARCH_EVERY
    tracker.due = (upset and tracker.searched >= 2 * HOP) or (lost and tracker.searched >= pause)


@inner
def _sound(bank: np.ndarray) -> bool:
    """Whether every lane's variances are still positive, and small enough for float32."""
    b, i, q = load(bank, kalman.VAR_B), load(bank, kalman.VAR_I), load(bank, kalman.VAR_Q)
    return count((lesser(b, lesser(i, q)) > 0.0) & (b + i + q < 1e5)) == WIDTH
