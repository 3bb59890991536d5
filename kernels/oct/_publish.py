"""From the filters' trace to the results: polar form, uncertainty, lock, and the signal's own unit."""

import numpy as np

from .._lanes import angle, greater, inner, lesser, load, magnitude, root, store, store_scaled, where, wrap
from . import _calibration as calibration
from . import _state as at
from ._state import TURN

ANY_PHASE = np.pi / np.sqrt(3)
"""The standard deviation of a phase of which nothing is known."""


@inner
def publish(
    tracker: at.Record, options: at.Record, trace: np.ndarray, k: int, results: tuple, row: int
) -> None:
    """Turn sixteen places of the trace from `k` on into the results from `row` on."""
    i, q = load(trace, at.T_I + k), load(trace, at.T_Q + k)
    power, doubt = i * i + q * q, load(trace, at.T_VAR_IQ + k)
    per_power = 1.0 / (power + doubt + 1e-30)
    turning = (i * load(trace, at.T_V + k) - q * load(trace, at.T_U + k)) * per_power * (1 / TURN)
    phase = angle(q, i)
    present = load(trace, at.T_SAMPLE + k) <= calibration.LARGEST
    miss = load(trace, at.T_SAMPLE + k) - load(trace, at.T_B + k) - i
    locked = (miss * miss < 0.5 * power + 25.0) & (power > calibration.significant(tracker) * doubt)
    locked = locked & (magnitude(turning) < (0.5 * tracker.carrier if tracker.steady else 0.0))

    var_b, var_a, var_p = load(trace, at.T_VAR_B + k), doubt, doubt * per_power
    var_f = (1 / TURN**2) * load(trace, at.T_VAR_SLOPE + k) * per_power
    # As the fringe sinks into the noise, the phase becomes uniform.
    var_p = var_p + (ANY_PHASE**2 - 1) * var_p * var_p

    if options.rule == at.KALMAN:
        background, amplitude, frequency = load(trace, at.T_B + k), root(power), tracker.carrier + turning
    else:
        means, variances = at.T_MEAN + k, at.T_VARIANCE + k
        background, amplitude = load(trace, means), load(trace, means + at.SPAN)
        frequency, own = load(trace, means + 2 * at.SPAN), load(trace, means + 3 * at.SPAN)
        locked = locked & (magnitude(wrap(own - phase)) < 0.25)
        phase = own
        # The nearest rule knows nothing of the noise, so its spread alone can promise too much.
        var_b, var_a = (
            greater(load(trace, variances), var_b),
            greater(load(trace, variances + at.SPAN), var_a),
        )
        var_f = greater(load(trace, variances + 2 * at.SPAN), var_f)
        var_p = greater(TURN**2 * load(trace, variances + 3 * at.SPAN), var_p)

    wide, narrow, flags = results
    length = wide.shape[1]
    scale, offset = (tracker.scale, tracker.offset) if tracker.seeded else (0.0, 0.0)
    store_scaled(wide, at.BACKGROUND * length + row, background, scale, offset)
    store_scaled(wide, at.AMPLITUDE * length + row, amplitude, scale, 0.0)
    store_scaled(wide, at.BACKGROUND_STD * length + row, root(greater(var_b, 0.0)), scale, 0.0)
    store_scaled(wide, at.AMPLITUDE_STD * length + row, root(greater(var_a, 0.0)), scale, 0.0)
    store(narrow, at.FREQUENCY * length + row, lesser(greater(frequency, 0.0), 0.5))
    store(narrow, at.PHASE * length + row, at.ALMOST_TURN * phase)
    store(narrow, at.FREQUENCY_STD * length + row, root(greater(var_f, 0.0)))
    store(narrow, at.PHASE_STD * length + row, root(lesser(greater(var_p, 0.0), ANY_PHASE**2)))
    store(flags, at.LOCKED * length + row, locked)
    store(flags, at.MISSING * length + row, where(present, 0.0, 1.0) > 0.0)
