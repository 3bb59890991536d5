"""The records that the kernels share. All that outlives a scan is float64, so it saves as a plain table."""

from typing import Any

import numpy as np

Record = Any
"""One element of a structured array. Numba reads its fields as attributes."""
Records = Any
"""A structured array."""

MODELS = 5
"""The most motion models in a bank."""
SPEEDS = 8
"""Classes of target speed, each half the one before."""
METHODS = ("strongest", "nearest", "pda", "lmpda", "gnn", "jpda", "osjpda")
STRONGEST, NEAREST, PDA, LMPDA, GNN, JPDA, OSJPDA = range(7)
TENTATIVE, CONFIRMED, COASTING = range(3)


def floats(*names: str, **shapes: tuple[int, ...]) -> list[tuple[Any, ...]]:
    return [(name, "f8") for name in names] + [(name, "f8", shape) for name, shape in shapes.items()]


def table(records: Records) -> np.ndarray:
    """The same memory as a 2-D float64 array."""
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)


def refill(room: Records, count: float, rows: Records) -> None:
    """Put saved rows back at the start of a table of fixed size, of which `count` are said to be in use."""
    if len(rows) != count or count > len(room):
        raise ValueError("a table has another length than it should")
    room[: len(rows)] = rows


def column(dtype: Any, name: str) -> int:
    """Where a field begins in the rows of a `table`."""
    return dtype.fields[name][1] // 8


# NaN stands for an absent value. `callsign` is eight 6-bit characters.
_IDENTITY = floats("address", "mode_3a", "flight_level", "callsign")

PLOT = np.dtype(floats("time", "x", "y", "index", "amplitude", "scan", "sensor") + _IDENTITY)

# What is published of a track. `state` is (x, y, vx, vy).
_REPORT = (
    floats("time", "number", "status", "plot", "existence", "approximate", "last", "fresh")
    + _IDENTITY
    + floats(state=(4,), covariance=(4, 4), chance=(MODELS,))
)
REPORT = np.dtype(_REPORT)
WIDTH = REPORT.itemsize // 8

# A track of one plot. `favourite` is its likeliest second plot in the scan at hand.
# `clutter` is the density where it lies.
SEED = np.dtype(_REPORT + floats("favourite", "clutter"))

TRACK = np.dtype(
    _REPORT
    + floats(
        "look",  # when the beam last passed
        "misses",  # looks since the last plot
        "shared",  # looks in a row at which its plot was a better track's too
        trail=(2, 3),  # time, x and y of the last plot and of the one before
        means=(MODELS, 4),
        covariances=(MODELS, 4, 4),
    )
)

# A track's models at its next look, and what association made of it.
FORECAST = np.dtype(
    floats("time", "existence", "detection", "unseen", "miss")
    + floats(chance=(MODELS,), means=(MODELS, 4), covariances=(MODELS, 4, 4))
    + floats(pool=(4,), pool_covariance=(4, 4))
    + floats(spread=(MODELS, 3), inverse=(MODELS, 3), peak=(MODELS,))
    + [(name, "i8") for name in ("first", "stop", "best", "approximate", "root", "next", "match", "wild")]
)

# A plot in a track's gate. `weight` is relative to the track's having no plot. `beta` is the probability
# of the pair, and `share` is what the track's update gives the plot.
EDGE = np.dtype([("plot", "i8"), *floats("distance", "weight", "beta", "share", "message", models=(MODELS,))])

# What one scan learns of a plot, and room for the association methods to work in.
CLAIM = np.dtype(
    floats("clutter", "taken", "held", "total", "pair", "price", "cost")
    + [(name, "i8") for name in ("owner", "track", "users", "bit", "seed", "via", "mark")]
)

TUNING = np.dtype(
    floats("method", "kappa", "gate", "gate_probability", "range_only", "use_identity", "max_speed")
    + floats("models", "sojourn", "max_turn", "agility")
    + floats(turn=(MODELS,), along=(MODELS,), across=(MODELS,), blur=(MODELS,), usual=(MODELS,))
    + floats(loyalty=(MODELS,))
    + floats("wild", "survival", "confirm", "end", "faint", "max_misses", "max_shared", "births")
    + floats("clutter", "learn_detection", learn_noise=(3,))  # a `clutter` of 0 is learnt
    # The scan at hand.
    + floats("start", "stop", "period", "snapshot", "blind")
    # What has been learnt. `noise` is the variance along the range, across it, and of the azimuth.
    + floats("residuals", "exposure", "gain", "leftovers", noise=(3,), speeds=(SPEEDS,))
    # The probability of detection after a plot and after a miss, as targets fade for several scans at a time.
    + floats(detection=(2,), looks=(2,))
    + floats("tracks", "seeds", "numbers", "refused")
)

GRID = np.dtype([*floats("x", "y", "scale"), ("columns", "i8"), ("rows", "i8")])
