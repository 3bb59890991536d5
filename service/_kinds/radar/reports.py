"""Turns the tracker's rows into the fields of a message."""

from operator import itemgetter
from typing import Any

import numpy as np

from ....kernels.radar._entry import COASTING, REPORT, TENTATIVE, column, spelt
from .callsigns import unpack
from .geodesy import locate

MODEL_NAMES = ["straight", "left", "right", "accelerating", "abrupt"]
_AT = {name: column(REPORT, name) for name in REPORT.names or ()}
_STATE, _CHANCE = _AT["state"], _AT["chance"]
_COLUMNS = itemgetter(
    *itemgetter("time", "existence", "size", "flight_level")(_AT), *range(_STATE, _STATE + 4)
)
_COVARIANCE = np.s_[:, _AT["covariance"] : _AT["covariance"] + 16]
_LETTER = np.dtype("U1")


def fields(rows: np.ndarray, models: int, site: list[float] | None) -> dict[str, Any]:
    """The arrays are views of `rows`, which must be new."""
    whole, flags, status, named = spelt(rows)
    time, existence, size, level, x, y, vx, vy = _COLUMNS(rows.T)
    found = {
        "time_s": time,
        "track": whole[0],
        "status": status,
        "x_m": x,
        "y_m": y,
        "vx_m_s": vx,
        "vy_m_s": vy,
        "plot": whole[1],
        "existence": existence,
        "covariance": rows[_COVARIANCE].reshape(-1, 4, 4),
        "models": MODEL_NAMES[:models],
        "model_probability": rows[:, _CHANCE : _CHANCE + models],
        "approximate": flags[0],
        "last": flags[1],
        "address": whole[2],
        "mode_3a": whole[3],
        "callsign": unpack(rows[:, _AT["callsign"]]) if named else np.zeros(len(rows), _LETTER),
        "flight_level": level,
        "extent_m": size,
    }
    if site:
        found["latitude_deg"], found["longitude_deg"] = locate(site, x, y)
    return found


def unless_coasting(rows: np.ndarray, before: float) -> np.ndarray:
    """The rows that have a plot, end a track or are not from `before` that time."""
    return rows[(rows[:, _AT["plot"]] >= 0) | (rows[:, _AT["last"]] > 0) | (rows[:, _AT["time"]] >= before)]


def coast(rows: np.ndarray, seconds: float) -> np.ndarray:
    """Move rows on in a straight line, with no plot."""
    rows[:, _AT["time"]] += seconds
    rows[:, _STATE : _STATE + 2] += seconds * rows[:, _STATE + 2 : _STATE + 4]
    rows[:, _AT["plot"]] = -1
    rows[rows[:, _AT["status"]] != TENTATIVE, _AT["status"]] = COASTING
    return rows
