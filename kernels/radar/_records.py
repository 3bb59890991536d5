"""The records that the kernels share. All that outlives a scan is float64, so it saves as a plain table."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._eights import WIDTH as LANES

Record = Any
"""One element of a structured array. Numba reads its fields as attributes."""
Records = Any
"""A structured array."""

MODELS = 5
"""The most motion models in a bank."""
SPEEDS = 16
"""Classes of speed, each twice the one before."""
SIZES = 6
"""Classes of clumps by their plots: 1, 2, up to 4, up to 8, up to 16, and more."""
FAST = {"_nrt": False, "fastmath": {"contract", "arcp", "nsz"}}
"""No kernel here allocates, so none needs reference counts."""
INLINE = FAST | {"forceinline": True}
METHODS = ("strongest", "nearest", "pda", "lmpda", "gnn", "jpda", "osjpda")
STRONGEST, NEAREST, PDA, LMPDA, GNN, JPDA, OSJPDA = range(7)
TENTATIVE, CONFIRMED, COASTING = range(3)


def floats(*names: str, **shapes: tuple[int, ...]) -> list[tuple[Any, ...]]:
    return [(name, "f8") for name in names] + [(name, "f8", shape) for name, shape in shapes.items()]


def table(records: Records) -> np.ndarray:
    """The same memory as a 2-D float64 array."""
    return np.ndarray((len(records), records.itemsize // 8), np.float64, records)


def joined(parts: Sequence[Records]) -> Records:
    """`np.concatenate`, without its slow comparison of the fields."""
    rows = np.concatenate([table(part) for part in parts])
    return np.ndarray(len(rows), parts[0].dtype, rows)


_structure: Any = functools.cache(np.ctypeslib.as_ctypes_type)


def attributes(records: Records) -> Record:
    """The first record's memory, with its fields as attributes. Python reads them far faster than NumPy's."""
    return _structure(records.dtype).from_buffer(records)


def aligned(count: int, dtype: np.dtype) -> Records:
    """Zeros that start a cache line, so that no vector straddles two."""
    room = np.zeros(count * dtype.itemsize + 64, np.uint8)
    return np.ndarray(count, dtype, room, -room.ctypes.data % 64)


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

# x and y are in the common frame. `count` is above 1 for the centre of a clump. Plots of one `chain` were
# seen by a survey to be one target's. `left_out` says why a report is no plot.
PLOT = np.dtype(
    floats("time", "x", "y", "index", "amplitude", "scan", "sensor")
    + _IDENTITY
    + floats("doppler", "left_out", "sensor_x", "sensor_y", "count", "chain")
)

# What is published of a track. `state` is (x, y, vx, vy).
_REPORT = (
    floats("time", "number", "status", "plot", "existence", "approximate", "last", "fresh", "size")
    + _IDENTITY
    + floats(state=(4,), covariance=(4, 4), chance=(MODELS,))
)
REPORT = np.dtype(_REPORT)
WIDTH = REPORT.itemsize // 8

# A track of one plot. `favourite` is its likeliest second plot in the scan at hand.
# `clutter` is the density where it lies.
SEED = np.dtype(
    floats("time", "x", "y", "number", "existence", "favourite", "clutter", "doppler", "count", "chain")
    + _IDENTITY
)

# A Gaussian is 14 numbers: x, y, vx, vy, and the upper triangle of their covariance, row by row.
TRACK = np.dtype(
    _REPORT
    + floats(
        "look",  # when the beam last passed
        "misses",  # looks since the last plot
        "hits",  # looks with a plot
        "shared",  # looks in a row at which its plot was a better track's too
        "twin",  # the log odds that it follows the same target as an older track
        "clutter",  # the density at its last plot
        "agility",  # the logarithm of its own factor on the acceleration
        "blur",  # its own factor on the variance of a plot
        "plots",  # how many it gives in a scan
        "many",  # the share of recent scans in which it gave three or more
        "gathered",  # how many it gave in the scan at hand
        extent=(3,),  # the covariance (xx, xy, yy) of its plots about their centre
        surprise=(2,),  # the last innovation, in standard deviations
        trail=(3, 4),  # time, x, y and Doppler of the last plots, the newest first
        bank=(MODELS, 14),
    )
)

# A track's models at its next look, and what association made of it.
FORECAST = np.dtype(
    floats(chance=(LANES,), bank=(14, LANES), spread=(3, LANES), inverse=(3, LANES), peak=(LANES,))
    + floats("time", "existence", "detection", "unseen", "miss", "x", "y", "bend")
    + [(name, "i8") for name in ("first", "stop", "best", "approximate", "root", "next", "match", "wild")]
    + [("rival", "i8"), ("padding", "i8", (7,))]  # to whole cache lines
)

# A plot in a track's gate. `weight` is relative to the track's having no plot. `beta` is the probability
# of the pair, and `share` is what the track's update gives the plot.
# `x` and `y` are its place as this track sees it, and `dt` is its time from the forecast's.
EDGE = np.dtype(
    [
        *floats(models=(LANES,)),
        *floats("x", "y", "dt", "distance", "weight", "beta", "share", "message"),
        ("plot", "i8"),
    ]
)

# What one scan learns of a plot, and room for the association methods to work in.
CLAIM = np.dtype(
    floats("clutter", "taken", "held", "total", "pair", "price", "cost", "trust", "wild")
    + [(name, "i8") for name in ("owner", "track", "users", "bit", "seed", "via", "mark")]
)

# The plots of one target in one scan, while they are summed up. `track` is -1 if none gathered them.
GROUP = np.dtype(
    floats(
        "x", "y", "peak", "weight", "dx", "dy", "doppler", "dopplers", "nearest", inverse=(3,), scatter=(3,)
    )
    + [(name, "i8") for name in ("track", "plot")]
)

# The rules, and what is known of the targets. A `max_speed` of 0 is no limit.
TUNING = np.dtype(
    floats("method", "kappa", "gate", "gate_probability", "range_only", "use_identity", "max_speed", "models")
    + floats(turn=(MODELS,), along=(MODELS,), across=(MODELS,), blur=(MODELS,), usual=(MODELS,))
    + floats(loyalty=(MODELS,), swerve=(MODELS,))
    + floats("wild", "survival", "confirm", "end", "faint", "max_misses", "max_shared", "births", "crowding")
    + floats("learns", "learn_acceleration", "calmest")
    # An ordinary manoeuvre of a target at the usual `speed`, and for how long a filter lags behind it.
    + floats("acceleration", "speed", "response", "sojourn", "max_turn")
    # How many innovations have been compared, and their recent correlation.
    + floats("surprises", "lag")
    # How common each class of speed is. The first is `slowest`, which is 0 until the scale is known.
    + floats("slowest", speeds=(SPEEDS,))
    # How many tracks are confirmed, and the share of their recent gates that held plots of no other track.
    + floats("firm", "crowded")
    + floats("tracks", "seeds", "numbers", "refused")
)

# What is known of one sensor. No track refers to it.
SENSOR = np.dtype(
    floats("start", "stop", "period", "snapshot", "blind")  # the scan at hand
    + floats("x", "y", "height", "grounded")  # if `grounded`, ranges are measured along the ground
    + floats("moved", moving=(5,))  # time, x, y, vx, vy, if it has `moved`
    # `noise` is a plot's variance along the range, across it, and of the azimuth. `spread` is the same for
    # the plots of a clump about their centre, and 0 while targets give one plot each. `bulk` is the size
    # of the clump that a target's plot is usually in.
    + floats("residuals", "bulk", noise=(3,), learn_noise=(3,), spread=(3,))
    # The probability of detection after a plot and after a miss, as targets fade for several scans at a time.
    + floats("learn_detection", detection=(2,), looks=(2,))
    # A `clutter` of 0 is learnt, in a map whose largest cells are `side` wide and begin at `west`, `south`.
    + floats("clutter", "exposure", "gain", "leftovers", "side", "west", "south")
    # How common each class is: of size among clutter and among targets, and of Doppler among clutter.
    + floats(sizes=(2, SIZES), dopplers=(SPEEDS,))
    # Doppler counts with the `sign` 1 or -1, or with 0 not at all. `fit` has the sums n, xx, xy and yy, where
    # x is the change of range that Doppler implies and y the one that was measured.
    + floats("sign", "doppler_noise", "doppler_misfit", fit=(4,))
)

# A slot of the map of the clutter.
CELL = np.dtype([("tag", "f4"), ("count", "f4")])

# The cells that a plot was looked up in: the slots of the levels from `top` to before `known`.
WALK = np.dtype([*((name, "i8") for name in ("x", "y", "top", "known")), ("slots", "u2", (20,))])

GRID = np.dtype([*floats("x", "y", "scale"), ("columns", "i8"), ("rows", "i8")])
