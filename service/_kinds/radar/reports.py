"""Turns the tracker's rows into the fields of a message."""

from typing import Any

import numpy as np

from ....kernels.radar._entry import COASTING, REPORT, TENTATIVE, column, spelt
from .callsigns import unpack
from .geodesy import locate

MODEL_NAMES = ["straight", "left", "right", "accelerating", "abrupt"]
_AT = {name: column(REPORT, name) for name in REPORT.names or ()}
_STATE, _COVARIANCE, _CHANCE = _AT["state"], _AT["covariance"], _AT["chance"]


def fields(rows: np.ndarray, models: int, site: list[float] | None) -> dict[str, Any]:
    """The arrays are views of `rows`, which must be new."""
    columns = rows.T
    whole, flags, status, named = spelt(rows)
    x, y = columns[_STATE], columns[_STATE + 1]
    found = {
        "time_s": columns[_AT["time"]],
        "track": whole[0],
        "status": status,
        "x_m": x,
        "y_m": y,
        "vx_m_s": columns[_STATE + 2],
        "vy_m_s": columns[_STATE + 3],
        "plot": whole[1],
        "existence": columns[_AT["existence"]],
        "covariance": rows[:, _COVARIANCE : _COVARIANCE + 16].reshape(-1, 4, 4),
        "models": MODEL_NAMES[:models],
        "model_probability": rows[:, _CHANCE : _CHANCE + models],
        "approximate": flags[0],
        "last": flags[1],
        "address": whole[2],
        "mode_3a": whole[3],
        "callsign": unpack(columns[_AT["callsign"]]) if named else np.zeros(len(rows), "U1"),
        "flight_level": columns[_AT["flight_level"]],
        "extent_m": columns[_AT["size"]],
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
