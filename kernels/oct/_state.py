"""The layout of what the kernels remember and of what they write."""

from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

HOP = 32
"""Samples between two looks at the calibration. Hops count from the start of the stream, not of a block."""

BINS = 512
"""The most bins in a thinned signal."""

TURN = 2 * np.pi
ALMOST_TURN = 6.283185
"""Half of this stays below π in float32."""
ZERO: Any = np.int64(0)
ONE: Any = np.int64(1)
"""As arguments: Numba would compile a function anew for each literal number that it is given."""

RULES = "kalman", "nearest", "threshold", "weights"
KALMAN, NEAREST, THRESHOLD, WEIGHTS = range(4)

Record = Any
"""One element of an array of `OPTIONS` or `TRACKER`."""

OPTIONS = np.dtype(
    [(name, "i8") for name in ("rule", "particles", "kept", "seed", "ahead")]
    # NaN leaves a value to the calibration.
    + [
        (name, "f8")
        for name in (
            "threshold",
            "quantile",
            "density",
            "carrier",
            "noise",
            "amplitude_step",
            "background_step",
        )
    ]
)

COUNTERS = (
    "position",  # samples filtered so far
    "searched",  # samples since the last search
    "quiet",  # samples since the last lock
    "due",  # a search must come before the next sample
    "seeded",  # there has been a sample to take an offset and a scale from
    "found",  # the last search saw a carrier
    "steady",  # at the last hop the fringe behaved like a fringe
    "fresh",  # the covariance has just been reset
    "settling",  # samples until the covariance stands still
    "streak",  # hops in a row with a significant amplitude
    "suspected",  # and with one that may be a fringe
    "held",  # hops in lock since the carrier was last set
    "random",
    "begun",  # the position at which the signal last jumped to another level or size
)
VALUES = (
    "offset",  # the filters see (sample - offset) / scale, so float32 serves any signal
    "scale",
    "carrier",  # cycles per sample
    "cosine",  # of the carrier's turn in one sample
    "sine",
    "settled_step",  # the amplitude step for which the covariance last settled
    "settled_drift",  # and the background step
    "power",  # recent squared amplitude, in units of the scale
    "calm",  # the lowest noise since the last search
    "amplitude_step",
    "background_step",
    "strain",  # how far the signal departs from one carrier on a slow background
    "tuned",  # the carrier that the candidates' steps were laid out for
    "floor",  # the lowest noise in lock
    # The calibration at the strongest fringe so far, to report.
    "best_amplitude",
    "best_background",
    "best_carrier",
    "best_amplitude_step",
    "best_background_step",
    # The innovations that turn with the carrier: their fading sum, its recent power, and the floor of that.
    "echo_i",
    "echo_q",
    "flank",
    "near",
    "age",  # the sum of the amplitude steps since the filters started afresh
    "tilt",  # the background's slope, which the filters need not bear: it is taken off a hop's samples
    "chirp",  # the carrier's change in a hop
    "evidence",  # the highest squared amplitude over its variance since the last search
    "sway",  # the background's mean move in a hop of lock, in the signal's unit
    "rest",  # and the size of what the filter left unexplained there
    "along",  # the particles' mean squared distance from the Kalman phasor, along it and across
    "across",
)
TRACKER = np.dtype([(name, "i8") for name in COUNTERS] + [(name, "f8") for name in VALUES])


class Results(NamedTuple):
    """An array for each quantity, with an entry for each sample. One that is not wanted is empty."""

    background: np.ndarray
    amplitude: np.ndarray
    frequency: np.ndarray
    phase_rad: np.ndarray
    background_std: np.ndarray
    amplitude_std: np.ndarray
    frequency_std: np.ndarray
    phase_std_rad: np.ndarray
    locked: np.ndarray
    missing: np.ndarray

    @classmethod
    def blank(cls, size: int, wanted: Container[str] | None = None) -> "Results":
        sizes = (size if wanted is None or name in wanted else 0 for name in cls._fields)
        if size < _LARGE:
            return cls(*map(np.empty, sizes, _TYPES))
        lengths = [each * np.dtype(type_).itemsize for each, type_ in zip(sizes, _TYPES, strict=True)]
        starts = np.cumsum([0, *(-(-length // 64) * 64 for length in lengths)]).tolist()
        memory = np.empty(starts[-1] + 64, np.uint8)
        memory = memory[-memory.ctypes.data % 64 :]
        return cls(*(memory[a : a + n].view(t) for a, n, t in zip(starts, lengths, _TYPES, strict=False)))

    def part(self, start: int, stop: int) -> "Results":
        return Results._make([column[start:stop] for column in self])


_LARGE = 1 << 18
"""From this many rows the arrays share one allocation, which the system can give in huge pages."""
_TYPES = (np.float64, np.float64, np.float32, np.float32) * 2 + (np.bool_,) * 2
ANY_PHASE = np.pi / np.sqrt(3)
"""The standard deviation of a phase of which nothing is known."""

# Rows of the trace: one hop of the filters' input and output, with room for a vector to overhang.
SPAN = HOP + 16
T_SAMPLE, T_INNOVATION, T_NOISE = range(0, 3 * SPAN, SPAN)
T_B, T_I, T_Q, T_U, T_V = range(3 * SPAN, 8 * SPAN, SPAN)
T_VAR_B, T_VAR_IQ, T_VAR_SLOPE = range(8 * SPAN, 11 * SPAN, SPAN)
# The particles have four rows of step variances, then the likelihood's width, then means and variances.
T_STEP, T_WIDTH, T_MEAN, T_VARIANCE = (SPAN * row for row in (11, 15, 16, 20))
T_FLANK, T_DOUBT, TRACE_SIZE = range(24 * SPAN, 27 * SPAN, SPAN)

# Columns of the memo, which has a row for each sample: what the backward pass needs. Each row is in
# units of its own scale, which goes in a float64 array beside it.
M_GAIN, M_COVARIANCE = 0, 5
M_COS, M_SIN, M_SURPRISE, M_I, M_Q, M_LINK, M_STEP, MEMO_SIZE = range(17, 25)


class Memo(NamedTuple):
    notes: np.ndarray
    scales: np.ndarray

    @classmethod
    def blank(cls, size: int) -> "Memo":
        return cls(np.empty((size, MEMO_SIZE), np.float32), np.empty(size))

    def part(self, start: int, stop: int) -> "Memo":
        return Memo(self.notes[start:stop], self.scales[start:stop])
