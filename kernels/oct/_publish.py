"""From the filters' trace to the results: polar form, uncertainty, lock, and the signal's own unit."""

import numpy as np

from .._lanes import angle, greater, inner, lesser, load, magnitude, ramp, root, store, store_scaled, where
from . import _calibration as calibration
from . import _state as at
from ._guide import phase_std
from ._state import TURN


@inner
def publish(
    tracker: at.Record, options: at.Record, trace: np.ndarray, k: int, results: at.Results, row: int
) -> None:
    """Turn sixteen places of the trace from `k` on into the results from `row` on."""
    i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
    power, error = i * i + q * q, load(trace, at.T_VAR_IQ + k)
    per_power = 1.0 / (power + error + 1e-30)
    turning = (i * load(trace, at.T_V + k) - q * load(trace, at.T_U + k)) * per_power * (1 / TURN)
    phase = angle(q, i)
    present = load(trace, at.T_SAMPLE + k) <= calibration.LARGEST
    miss = load(trace, at.T_SAMPLE + k) - load(trace, at.T_B + k) - i
    locked = power > calibration.significant(tracker) * load(trace, at.T_DOUBT + k)
    locked = locked & (power > calibration.SHARP**2 * error) & (miss * miss < 0.5 * power + 25.0)
    locked = locked & (magnitude(turning) < (0.5 * tracker.carrier if tracker.steady else 0.0))

    var_b, along, across = load(trace, at.T_VAR_B + k), error, error
    var_f = (1 / TURN**2) * load(trace, at.T_VAR_SLOPE + k) * per_power
    if options.rule == at.KALMAN:
        background, amplitude, frequency = load(trace, at.T_B + k), root(power), tracker.carrier + turning
    else:
        means, variances = at.T_MEAN + k, at.T_VARIANCE + k
        background, amplitude = load(trace, means), load(trace, means + at.SPAN)
        frequency, phase = load(trace, means + 2 * at.SPAN), load(trace, means + 3 * at.SPAN)
        var_b = greater(load(trace, variances), var_b)
        var_f = greater(load(trace, variances + 2 * at.SPAN), var_f)
        along, across = error + load(trace, variances + at.SPAN), error + load(trace, variances + 3 * at.SPAN)
        power = amplitude * amplitude
        locked = locked & (power > 4.0 * across)

    scale, offset = (tracker.scale, tracker.offset) if tracker.seeded else (0.0, 0.0)
    store_scaled(results.background, row, background + tracker.tilt * (ramp() + k), scale, offset)
    store_scaled(results.amplitude, row, amplitude, scale, 0.0)
    store_scaled(results.amplitude_std, row, root(greater(along, 0.0)), scale, 0.0)
    store(results.frequency, row, lesser(greater(frequency, 0.0), 0.5))
    store(results.phase_rad, row, at.ALMOST_TURN * phase)
    store(results.phase_std_rad, row, phase_std(power, across))
    store(results.locked, row, locked)
    # The view needs all of the above.
    if len(results.background_std):
        store_scaled(results.background_std, row, root(greater(var_b, 0.0)), scale, 0.0)
    if len(results.frequency_std):
        store(results.frequency_std, row, root(greater(var_f, 0.0)))
    if len(results.missing):
        store(results.missing, row, where(present, 0.0, 1.0) > 0.0)
