"""Lays a block out as the kernels' plot records, with the marks that stand between them."""

import math
from typing import NamedTuple

import numpy as np

from ....kernels.radar._entry import PLOT, Records, intake
from ....protocols import InputError
from ...kinds._contract import Block
from .callsigns import pack
from .fields import MARKS, POSITIONS

_COLUMNS = {name: position for position, name in enumerate(PLOT.names or ())}
_OPTIONAL = {
    name: _COLUMNS[name] for name in ("amplitude", "scan", "sensor", "address", "mode_3a", "flight_level")
}
_OPTIONAL |= {"radial_speed_m_s": _COLUMNS["doppler"], "sensor_heading_deg": _COLUMNS["count"]}
_OPTIONAL |= {"sensor_x_m": _COLUMNS["sensor_x"], "sensor_y_m": _COLUMNS["sensor_y"]}
_BLANK = np.array(
    [[0.0 if name in ("count", "sensor_x", "sensor_y", "left_out") else math.nan for name in _COLUMNS]]
)
_NEEDED = "A plot needs range_m and azimuth_deg, or x_m and y_m, or range_m alone."
_WITHOUT_PLOTS = MARKS | {"scan_period_s", "site_latitude_deg", "site_height_m"}
_ABSENT = np.array(math.nan)


class Mark(NamedTuple):
    """What the sender says after the first `stop` rows of a block."""

    stop: int
    now_s: float | None
    complete: bool
    alone: bool
    """Whether it has a row to itself, which is then no plot."""


class Parsed(NamedTuple):
    plots: Records
    dimensions: int
    polar: bool
    marks: list[Mark]


def parse(block: Block, first: int, test_targets: bool) -> Parsed:
    """`first` is the position of the block's first plot in the stream."""
    given = POSITIONS.intersection(block)
    polar, cartesian = "range_m" in given and "azimuth_deg" in given, "x_m" in given and "y_m" in given
    if not given and block.keys() & _WITHOUT_PLOTS:
        return Parsed(np.zeros(0, PLOT), 0, False, _marks(block, 0))
    if not (polar or cartesian or given == {"range_m"}):
        raise InputError(f"The block has {', '.join(sorted(given)) or 'no position'}. {_NEEDED}")
    if "time_s" not in block:
        raise InputError("The block has no time_s. Give the time of each plot, or one for all, in seconds.")

    names = ("x_m", "y_m") if cartesian and not polar else ("range_m", "azimuth_deg")
    count = len(block["range_m" if "range_m" in given else "x_m"])
    rows = _BLANK.repeat(count, 0)
    rows[:, 0], rows[:, 1], rows[:, 2] = block["time_s"], block[names[0]], block.get(names[1], 0.0)
    for name in _OPTIONAL.keys() & block:
        rows[:, _OPTIONAL[name]] = block[name]
    if "no_detection" in block:
        rows[:, _COLUMNS["left_out"]] = np.where(block["no_detection"] > 0, intake.NO_DETECTION, 0)
    if "test_target" in block and not test_targets:
        np.copyto(rows[:, _COLUMNS["left_out"]], intake.TEST_TARGET, where=block["test_target"] > 0)
    if "callsign" in block:
        rows[:, _COLUMNS["callsign"]] = pack(block["callsign"], count)
    plots = np.ndarray(count, PLOT, rows)
    if polar and cartesian:
        # A plot that has no range and azimuth may still have x and y.
        other = plots.copy()
        other["x"], other["y"] = block["x_m"], block["y_m"]
        intake.place(other, float(first), False)
        intake.place(plots, float(first), True)
        plots = np.where(np.isnan(plots["time"]), other, plots)
    else:
        intake.place(plots, float(first), polar)
    return Parsed(plots, 2 if polar or cartesian else 1, polar, _marks(block, count))


def _marks(block: Block, count: int) -> list[Mark]:
    """A single value follows the last plot, and a value in a column follows its own row."""
    now, complete = block.get("now_s", _ABSENT), block.get("scan_complete", _ABSENT)
    time, marks = block.get("time_s", _ABSENT), []
    if now.ndim or complete.ndim:
        columns = [each if each.ndim else _ABSENT for each in (now, complete, time)]
        try:
            nows, completes, times = np.broadcast_arrays(*columns)
        except ValueError:
            raise InputError("now_s, scan_complete and time_s must be of one length.") from None
        empty = np.isnan(block.get("range_m", _ABSENT)) & np.isnan(block.get("x_m", _ABSENT))
        empty = np.broadcast_to(empty, nows.shape)
        nows = np.where(np.isnan(nows) & empty & (completes > 0), times, nows)
        marked = np.flatnonzero(~np.isnan(nows) | (np.nan_to_num(completes) != 0)).tolist()
        marks = [
            _mark(min(row + 1, count), nows[row], completes[row], bool(count and empty[row]))
            for row in marked
        ]
    if not count and not time.ndim and not now.ndim and math.isnan(now):
        now = time
    last = _mark(count, math.nan if now.ndim else now, math.nan if complete.ndim else complete)
    return [*marks, last] if last.complete or last.now_s is not None else marks


def _mark(stop: int, now: float | np.ndarray, complete: float | np.ndarray, alone: bool = False) -> Mark:
    now, complete = float(now), float(complete)
    if abs(now) > intake.MAX_TIME_S:
        raise InputError(f"now_s must be a time in seconds, within ±{intake.MAX_TIME_S:g}, not {now:g}.")
    if complete < 0 or complete > 1:
        raise InputError(f"scan_complete must be true or false, not {complete:g}.")
    return Mark(stop, None if math.isnan(now) else now, complete > 0, alone)
