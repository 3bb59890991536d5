"""Sixteen Kalman filters of one fringe, one in each lane.

The state is the background B, the phasor (I, Q) = A (cos Φ, sin Φ), and the phasor's slope (U, V). In each
sample the phasor gains its slope and both turn by the carrier; the signal is B + I. The filter is nonlinear
through its carrier: the slope shows how much faster the phasor turns, and after each hop the carrier takes
that rate over. An innovation is clipped at a few times its running size, or at twice the last one: a lone
spike is harmless, and a sudden burst soon gets through.

Lane 0 gives the estimates. The other lanes try a grid of step sizes at no extra cost, and lane 0 takes the
steps of those that predict best. Variances are in units of the noise variance, so no gain depends on scale.

The error is measured and not assumed. The *flank* is the power of the innovations near the carrier. At its
floor it gives the noise there, whatever the noise's colour. Above it, the filter lags behind the fringe.

The covariance depends on no sample's value and soon stands still. So it is propagated for every sample only
while it settles, after a start, a missing sample or a change of steps, and otherwise once a hop.
"""

import numpy as np

from .._lanes import (
    WIDTH,
    Lanes,
    first,
    greater,
    inner,
    lesser,
    load,
    load_five,
    magnitude,
    outer,
    put,
    spread,
    store,
    store_five,
)
from . import _state as at

# Rows of the bank. The covariance is the upper triangle, row by row.
B, I, Q, U, V = range(0, 5 * WIDTH, WIDTH)  # noqa: E741
COVARIANCE, GAIN = 5 * WIDTH, 20 * WIDTH
VAR_B, VAR_I, VAR_Q, VAR_U, VAR_V = (COVARIANCE + WIDTH * row for row in (0, 5, 9, 12, 14))
NOISE, ERROR, LAST, AMPLITUDE_STEP, BACKGROUND_STEP, SCORE, NOTE = range(25 * WIDTH, 32 * WIDTH, WIDTH)
BANK_SIZE = NOTE + 2 * WIDTH
"""`NOTE` holds lane 0's gains and covariance, as in a row of the memo."""

CLIP = 2.8
NOISE_GAIN = 1 / 24
MEAN_TO_STD = 1.2533
JITTER = 0.7
"""The direct random walk of the phasor, as a share of the amplitude step; its slope brings the rest."""
SETTLING = 160
OF_FLANK, EXCESS, USUAL = 1.4, 0.7, 1.0
"""From the flank to the noise that would cause the same error: its floor, and a share of what it has above
the usual. With these, the intervals of scenes drawn at random cover as they should."""


@inner
def unsettle(tracker: at.Record, spans: float) -> None:
    """Propagate the covariance with every sample, for so many of the filter's time constants."""
    tracker.settling = max(tracker.settling, min(int(spans / tracker.amplitude_step), 1 << 14))


@outer
def forget(tracker: at.Record, bank: np.ndarray, doubt: float) -> None:
    """Drop the slope, and give B, I and Q the variance `doubt`."""
    for row in range(U, GAIN, WIDTH):
        store(bank, row, spread(0.0))
    step = load(bank, AMPLITUDE_STEP)
    for row in VAR_B, VAR_I, VAR_Q:
        store(bank, row, spread(doubt))
    for row in VAR_U, VAR_V:
        store(bank, row, 4.0 * step * step * step)
    tracker.fresh, tracker.settling = 1, SETTLING
    unsettle(tracker, 6.0)


@inner
def turn(x: Lanes, y: Lanes, c: Lanes, s: Lanes) -> tuple:
    return c * x - s * y, s * x + c * y


@inner
def _turn_block(block: tuple, c: Lanes, s: Lanes) -> tuple:
    """R M R' for the 2 by 2 matrix M, given row by row."""
    top_left, bottom_left = turn(block[0], block[2], c, s)
    top_right, bottom_right = turn(block[1], block[3], c, s)
    return turn(top_left, top_right, c, s) + turn(bottom_left, bottom_right, c, s)


@outer
def propagate(bank: np.ndarray, c: Lanes, s: Lanes, present: bool, jitter: float) -> None:
    """One step of the covariance, and the gains that go with it."""
    bb, bi, bq, bu, bv = load_five(bank, COVARIANCE)
    ii, iq, iu, iv, qq = load_five(bank, COVARIANCE + 5 * WIDTH)
    qu, qv, uu, uv, vv = load_five(bank, COVARIANCE + 10 * WIDTH)
    step, drift = load(bank, AMPLITUDE_STEP), load(bank, BACKGROUND_STEP)
    walk, bend = (2 * jitter**2) * step * step, 2.0 * (step * step) * (step * step)

    bb = bb + drift * drift
    bi, bq = turn(bi + bu, bq + bv, c, s)
    bu, bv = turn(bu, bv, c, s)
    ii, iq, qq = ii + (iu + iu) + (uu + walk), iq + (iv + qu) + uv, qq + (qv + qv) + (vv + walk)
    ii, iq, _, qq = _turn_block((ii, iq, iq, qq), c, s)
    iu, iv, qu, qv = _turn_block((iu + uu, iv + uv, qu + uv, qv + vv), c, s)
    uu, uv, _, vv = _turn_block((uu + bend, uv, uv, vv + bend), c, s)

    # The covariance of each component with the predicted sample.
    b, i, q, u, v = bb + bi, bi + ii, bq + iq, bu + iu, bv + iv
    share = 1.0 / (1.0 + b + i)
    weight = share if present else spread(0.0)
    gb, gi, gq, gu, gv = b * weight, i * weight, q * weight, u * weight, v * weight
    store_five(bank, COVARIANCE, (bb - gb * b, bi - gb * i, bq - gb * q, bu - gb * u, bv - gb * v))
    store_five(
        bank, COVARIANCE + 5 * WIDTH, (ii - gi * i, iq - gi * q, iu - gi * u, iv - gi * v, qq - gq * q)
    )
    store_five(
        bank, COVARIANCE + 10 * WIDTH, (qu - gq * u, qv - gq * v, uu - gu * u, uv - gu * v, vv - gv * v)
    )
    store_five(bank, GAIN, (gb, gi, gq, gu, gv))

    for k in range(5):
        bank[NOTE + at.M_GAIN + k] = bank[GAIN + k * WIDTH]
    for k in range(12):
        bank[NOTE + at.M_COVARIANCE + k] = bank[COVARIANCE + k * WIDTH]
    if present:
        bank[NOTE + at.M_SURPRISE] = first(share)


@outer
def advance(
    tracker: at.Record, bank: np.ndarray, trace: np.ndarray, start: int, stop: int, memo: np.ndarray, row: int
) -> None:
    """Filter the samples `start:stop` of the trace. With `row` >= 0, fill the memo from that row on."""
    c, s = spread(tracker.cosine), spread(tracker.sine)
    while start < stop:
        # A run of samples with the same gains.
        present = trace[at.T_SAMPLE + start] == trace[at.T_SAMPLE + start]
        if not present:
            tracker.settling = max(tracker.settling, 1 + int(min(1 / tracker.amplitude_step, at.HOP)))
        if tracker.settling or start == 0:
            propagate(bank, c, s, present, JITTER)
        tracker.settling = max(tracker.settling - 1, 0)
        end = _run(tracker, bank, trace, start, start + 1 if tracker.settling else stop)

        share = bank[NOTE + at.M_SURPRISE]
        of_phasor = 0.5 * (bank[VAR_I] + bank[VAR_Q])
        for k in range(start, end, WIDTH):
            floor = spread(OF_FLANK * tracker.near)
            error = floor + EXCESS * greater(OF_FLANK * load(trace, at.T_FLANK + k) - USUAL * floor, 0.0)
            store(trace, at.T_VAR_B + k, error * bank[VAR_B])
            store(trace, at.T_VAR_IQ + k, error * of_phasor)
            store(trace, at.T_VAR_SLOPE + k, error * (0.5 * (bank[VAR_U] + bank[VAR_V])))
            store(trace, at.T_DOUBT + k, greater(floor, 0.3 * error) * of_phasor)
        if row >= 0:
            for k in range(start, end):
                store(memo, row * at.MEMO_SIZE, load(bank, NOTE))
                note = memo[row]
                note[WIDTH], note[at.M_COS], note[at.M_SIN] = bank[NOTE + WIDTH], first(c), first(s)
                note[at.M_I], note[at.M_Q] = trace[at.T_I + k], trace[at.T_Q + k]
                note[at.M_SURPRISE] = share * trace[at.T_INNOVATION + k]
                note[at.M_LINK], note[at.M_STEP] = 1 - tracker.fresh, tracker.amplitude_step
                tracker.fresh, row = 0, row + 1
        tracker.fresh, start = 0, end


@inner
def _run(tracker: at.Record, bank: np.ndarray, trace: np.ndarray, start: int, stop: int) -> int:
    """Predict and correct with the present gains. Stops early, and returns where, before a missing sample."""
    b, i, q, u, v = load_five(bank, B)
    gb, gi, gq, gu, gv = load_five(bank, GAIN)
    noise, error, last, step, drift = load_five(bank, NOISE)
    c, s = spread(tracker.cosine), spread(tracker.sine)
    # The echo sums lane 0's innovations within about two steps of the carrier, and the flank is its power.
    fading, gain = 1 / (1 + 2 * tracker.amplitude_step), tracker.amplitude_step / (1 + tracker.amplitude_step)
    weight = np.sqrt(abs(bank[NOTE + at.M_SURPRISE]) * (1 - fading**2))
    echo_i, echo_q, flank = spread(tracker.echo_i), spread(tracker.echo_q), spread(tracker.flank)
    k = start
    while k < stop:
        sample = trace[np.uint64(at.T_SAMPLE + k)]
        if sample != sample and k > start:
            break
        put(trace, at.T_NOISE + k, noise)
        # The miss is taken from the phasor before it turns, which shortens the chain from sample to sample.
        i, q = i + u, q + v
        miss = sample - b - c * i + s * q
        i, q = turn(i, q, c, s)
        u, v = turn(u, v, c, s)
        innovation = spread(0.0)
        if sample == sample:
            limit = greater(CLIP * noise, last + last)
            innovation = lesser(greater(miss, 0.0 - limit), limit)
            size = lesser(magnitude(miss), limit)
            last = greater(size, 0.6 * last)
            noise = (1 - NOISE_GAIN) * noise + (NOISE_GAIN * MEAN_TO_STD) * size
            error += innovation * innovation
        b, i, q = b + gb * innovation, i + gi * innovation, q + gq * innovation
        u, v = u + gu * innovation, v + gv * innovation
        echo_i, echo_q = turn(echo_i, echo_q, fading * c, fading * s)
        echo_i += weight * innovation
        if sample == sample:
            flank = (1 - gain) * flank + gain * (echo_i * echo_i + echo_q * echo_q)
        put(trace, at.T_FLANK + k, flank)
        put(trace, at.T_INNOVATION + k, innovation)
        put(trace, at.T_B + k, b)
        put(trace, at.T_I + k, i)
        put(trace, at.T_Q + k, q)
        put(trace, at.T_U + k, u)
        put(trace, at.T_V + k, v)
        k += 1
    store_five(bank, B, (b, i, q, u, v))
    store_five(bank, NOISE, (noise, error, last, step, drift))
    tracker.echo_i, tracker.echo_q, tracker.flank = first(echo_i), first(echo_q), first(flank)
    return k
