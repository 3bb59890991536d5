"""Lays a block out as rows that each stand alone, with all that the block says of their sensor."""

import numpy as np

from .....kernels.radar._entry import PLOT, Records, table
from .....protocols import InputError
from ....kinds._contract import Block
from ..fields import POSITIONS
from ..plots import parse
from ..settings import RadarSettings

_TOLD = {
    "latitude": ("latitude_deg",),
    "longitude": ("longitude_deg",),
    "site_latitude": ("sensor_latitude_deg", "site_latitude_deg"),
    "site_longitude": ("sensor_longitude_deg", "site_longitude_deg"),
    "site_height": ("site_height_m",),
    "period": ("scan_period_s",),
    "category": ("asterix_category",),
    "feed": ("feed_number",),
}
# `placed`: it came with the sensor's x and y. `addressed`: its target reports itself. A `mark` is no plot: it
# says that a scan is `complete`, or that its `time` has come.
ARRIVAL = np.dtype(
    PLOT.descr
    + [(name, "f8") for name in (*_TOLD, "polar", "placed", "addressed", "mark", "complete", "owner")]
)
_PLOT_WIDTH = PLOT.itemsize // 8


def is_geographic(block: Block) -> bool:
    return "latitude_deg" in block and "longitude_deg" in block


def lay_out(block: Block, first: int, settings: RadarSettings) -> tuple[Records, int]:
    """The rows, and how many of them are plots. `first` is the position of the first in the stream."""
    block, given = dict(block), block.keys() & POSITIONS
    count = next((len(block[name]) for name in ("range_m", "x_m", "latitude_deg") if name in block), 0)
    located = np.zeros(count, bool)
    if is_geographic(block):
        located |= (abs(block["latitude_deg"]) <= 90) & (abs(block["longitude_deg"] - 90) <= 270)
        # Such rows get their x and y once their sensor's plane is known.
        for name in ("x_m", "y_m", *(given & {"range_m", "azimuth_deg"})):
            block[name] = np.where(located, 0.0, block.get(name, np.nan))
    elif "latitude_deg" in block and not given:
        raise InputError("The block has latitude_deg but no longitude_deg.")
    placed = np.isfinite(block.get("sensor_x_m", np.nan) + block.get("sensor_y_m", np.nan)) & ~located
    for name in block.keys() & {"sensor_x_m", "sensor_y_m", "sensor_heading_deg"}:
        known = ~np.isnan(block[name]) & ~located if name == "sensor_heading_deg" else placed
        block[name] = np.where(known, block[name], 0.0)
    plots, dimensions, polar, marks = parse(block, first, settings.test_targets)
    if dimensions == 1 and count:
        raise InputError(
            "Plots in range only cannot be fused. Give their azimuth_deg, or leave `fuse` unset."
        )

    # A block with no plots has one row, for what it says of its sensor.
    rows = np.zeros(max(count, 1), ARRIVAL)
    for name, fields in _TOLD.items():
        rows[name] = np.nan
        for field in reversed(fields):
            if field in block and (count or not np.ndim(block[field])):
                np.copyto(rows[name], block[field], where=~np.isnan(block[field]))
    rows["site_latitude"][~((abs(rows["site_latitude"]) <= 90) & (abs(rows["site_longitude"]) <= 360))] = (
        np.nan
    )
    if count:
        table(rows)[:, :_PLOT_WIDTH] = table(plots)
        rows["latitude"][~located] = np.nan
        rows["placed"], rows["polar"] = placed, polar and np.isfinite(block["range_m"]) & ~located
        category = rows["category"]
        # CAT010 may be of either sort, but a surface radar's plots have no address.
        scans = np.where(np.isnan(category), rows["polar"] > 0, (category == 1) | (category == 48))
        # In ASTERIX, a transponder that has been given no address sends zero.
        rows["address"][(rows["address"] == 0) & (category >= 0)] = -1
        rows["addressed"] = (rows["address"] >= 0) & ~scans & settings.use_identity
    else:
        sensor = block.get("sensor", np.nan)
        rows["time"], rows["mark"], rows["sensor"] = np.nan, 1, np.nan if np.ndim(sensor) else sensor
    for name in "sensor", "category", "feed":
        rows[name] = np.where((rows[name] >= 0) & (rows[name] < 2**53), np.floor(rows[name]), -1)
    if marks:
        stops = np.array([max(mark.stop, 1) for mark in marks])
        added = rows[stops - 1]
        added["time"] = [np.nan if mark.now_s is None else mark.now_s for mark in marks]
        added["mark"], added["complete"] = 1, [mark.complete for mark in marks]
        alone = [mark.stop - 1 for mark in marks if mark.alone]
        rows["mark"][alone] = 1
        rows = np.insert(rows, stops, added)
    return rows, count


def plots_of(rows: Records) -> Records:
    return np.ascontiguousarray(table(rows)[:, :_PLOT_WIDTH]).reshape(-1).view(PLOT)


def joined(parts: list[Records]) -> Records:
    """As `np.concatenate`, which is slow for records."""
    return np.concatenate([table(part) for part in parts]).reshape(-1).view(parts[0].dtype)


def chosen(rows: Records, which: np.ndarray) -> Records:
    """As `rows[which]`, likewise."""
    return table(rows)[which].reshape(-1).view(rows.dtype)
