"""Checks an input block and lays it out as the kernels' plot records."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....kernels.radar._intake import place
from ....kernels.radar._records import PLOT, Records
from ....protocols import InputError
from ...kinds._contract import Block
from .callsigns import pack
from .settings import PERIODS_S

_COLUMNS = {name: position for position, name in enumerate(PLOT.names or ())}
_OPTIONAL = ("amplitude", "scan", "sensor", "address", "mode_3a", "flight_level")
_POSITIONS = "A plot needs range_m and azimuth_deg, or x_m and y_m, or range_m alone."


class Parsed(NamedTuple):
    plots: Records
    dimensions: int
    polar: bool
    period_s: float | None
    site: tuple[float, float] | None
    now_s: float | None
    complete: bool


def parse(block: Block, first: int) -> Parsed:
    """`first` is the position of the block's first plot in the stream."""
    given = {name for name in ("range_m", "azimuth_deg", "x_m", "y_m") if block.get(name) is not None}
    polar, cartesian = {"range_m", "azimuth_deg"} <= given, {"x_m", "y_m"} <= given
    now = _scalar(block, "now_s", -1e11, 1e11)
    complete = bool(_scalar(block, "scan_complete", 0, 1))
    period = _scalar(block, "scan_period_s", *PERIODS_S)
    latitude, longitude = (
        _scalar(block, "site_latitude_deg", -90, 90),
        _scalar(block, "site_longitude_deg", -180, 360),
    )
    site = None if latitude is None or longitude is None else (latitude, longitude)
    if not given and (now is not None or complete or period or site):
        if now is None and np.isscalar(block.get("time_s")):
            now = _scalar(block, "time_s", -1e11, 1e11)
        return Parsed(np.zeros(0, PLOT), 0, False, period, site, now, complete)
    if not (polar or cartesian or given == {"range_m"}):
        raise InputError(f"The block has {', '.join(sorted(given)) or 'no position'}. {_POSITIONS}")
    if block.get("time_s") is None:
        raise InputError("The block has no time_s. Give the time of each plot, or one for all, in seconds.")

    names = ("x_m", "y_m") if cartesian and not polar else ("range_m", "azimuth_deg")
    lead = _numbers(block, names[0], None)
    rows = np.empty((len(lead), len(_COLUMNS)))
    rows.fill(math.nan)
    rows[:, 0], rows[:, 1] = _numbers(block, "time_s", len(lead)), lead
    rows[:, 2] = _numbers(block, names[1], len(lead)) if polar or cartesian else 0.0
    for name in _OPTIONAL:
        if block.get(name) is not None:
            rows[:, _COLUMNS[name]] = _numbers(block, name, len(lead))
    if block.get("callsign") is not None:
        rows[:, _COLUMNS["callsign"]] = pack(block["callsign"], len(lead))
    plots = rows.reshape(-1).view(PLOT)
    if polar and cartesian:
        # A plot that has no range and azimuth may still have x and y.
        other = plots.copy()
        other["x"], other["y"] = _numbers(block, "x_m", len(lead)), _numbers(block, "y_m", len(lead))
        place(other, float(first), False)
        place(plots, float(first), True)
        plots = np.where(np.isnan(plots["time"]), other, plots)
    else:
        place(plots, float(first), polar)
    if not len(lead) and now is None and np.isscalar(block["time_s"]):
        now = _scalar(block, "time_s", -1e11, 1e11)
    return Parsed(plots, 2 if polar or cartesian else 1, polar, period, site, now, complete)


def _numbers(block: Block, name: str, count: int | None) -> np.ndarray:
    value: Any = block[name]
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a list of numbers.") from None
    if array.dtype.kind not in "fiub" or array.ndim > 1:
        raise InputError(f"{name} must be a list of numbers, not {array.dtype} of shape {array.shape}.")
    if count is None:
        return array.reshape(-1)
    if array.ndim and len(array) != count:
        raise InputError(
            f"{name} has {len(array)} values for {count} plots. Give one for each, or one for all."
        )
    return array


def _scalar(block: Block, name: str, low: float, high: float) -> float | None:
    value = block.get(name)
    if value is None:
        return None
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, int | float | np.integer | np.floating | np.bool_):
        if low <= value <= high:
            return float(value)
        if value != value:
            return None
    raise InputError(f"{name} must be one number from {low:g} to {high:g}, not {str(value)[:40]}.")
