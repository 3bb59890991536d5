"""Turns the tracker's rows into the fields of a message."""

from typing import Any

import numpy as np

from ....kernels.radar._entry import COASTING, REPORT, TENTATIVE, column
from .callsigns import unpack
from .geodesy import locate

MODEL_NAMES = ["straight", "left", "right", "accelerating", "abrupt"]
_STATUS = np.array(["tentative", "confirmed", "coasting"])
_AT = {name: column(REPORT, name) for name in REPORT.names or ()}
_WHOLE = [_AT[name] for name in ("number", "status", "plot", "address", "mode_3a")]
_STATE, _COVARIANCE, _CHANCE = _AT["state"], _AT["covariance"], _AT["chance"]
FEET_100_M = 30.48


def fields(rows: np.ndarray, models: int, site: list[float] | None, slant: bool) -> dict[str, Any]:
    """The arrays are views of `rows`, which must be new."""
    columns = rows.T
    number, status, plot, address, code = rows.take(_WHOLE, axis=1).T.astype(np.int64, order="C")
    x, y, level = columns[_STATE], columns[_STATE + 1], columns[_AT["flight_level"]]
    found = {
        "time_s": columns[_AT["time"]],
        "track": number,
        "status": _STATUS.take(status, mode="clip"),
        "x_m": x,
        "y_m": y,
        "vx_m_s": columns[_STATE + 2],
        "vy_m_s": columns[_STATE + 3],
        "plot": plot,
        "existence": columns[_AT["existence"]],
        "covariance": rows[:, _COVARIANCE : _COVARIANCE + 16].reshape(-1, 4, 4),
        "models": MODEL_NAMES[:models],
        "model_probability": rows[:, _CHANCE : _CHANCE + models],
        "approximate": columns[_AT["approximate"]].astype(bool),
        "last": columns[_AT["last"]].astype(bool),
        "address": address,
        "mode_3a": code,
        "callsign": unpack(columns[_AT["callsign"]]),
        "flight_level": level,
    }
    if site:
        height = np.where(slant & (level > 0) & (level < 1500), level * FEET_100_M, 0.0)
        found["latitude_deg"], found["longitude_deg"] = locate(site, x, y, height)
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
