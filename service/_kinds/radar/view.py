"""The node's picture of all live tracks and the last scan's plots, with trails added."""

from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ..._display.frames import Frame, Table
from ..._display.view import Body, View, columns, number, numbers
from .fields import OUTPUTS

_PLACE = ("track", "time_s", "x_m", "y_m")
_DETAIL = ("existence", "flight_level", "address", "mode_3a", "latitude_deg", "longitude_deg")
_FACTS = ("scan_period_s", "clutter_per_scan", "detection_probability", "range_std_m", "azimuth_std_deg")
_TRAIL_SCANS = 24
_TRAIL_POINTS = 6000
_MOST_PLOTS = 4096


class RadarView(View):
    topics = ("picture",)
    script = Path(__file__).with_suffix(".js")
    patience_s = 15.0
    first_patience_s = 60.0

    def __init__(self) -> None:
        self._facts: dict[str, Any] = {}
        self._tracks: Table = {}
        self._plots: Table = {}
        self._sensors: Table = {}
        self._past: deque[tuple[float, np.ndarray]] = deque(maxlen=_TRAIL_SCANS)

    def take(self, what: str, body: Body) -> None:
        tracks, time_s = _tracks(body["tracks"]), float(body["time_s"])
        sensors = _sensors(body["sensors"]) if body.get("sensors") else {}
        if sensors:
            tracks = {**tracks, **columns(body["tracks"], ("track",), ("held_by",))}
        self._plots = columns(body["plots"], ("x_m", "y_m"), ("time_s", "sensor") if sensors else ("time_s",))
        self._sensors = sensors
        self._tracks = tracks
        self._facts = {key: number(body.get(key)) for key in _FACTS}
        self._facts.update(time_s=time_s, range_only=body.get("range_only") is True)
        if self._past and not time_s >= self._past[-1][0]:
            self._past.clear()
        if not self._past or time_s - self._past[-1][0] >= 0.95 * (self._facts["scan_period_s"] or 1.0):
            self._past.append((time_s, np.array([tracks[name] for name in _PLACE])))

    def restart(self, what: str) -> None:
        self._past.clear()  # Track numbers start again.

    def frame(self) -> Frame | None:
        if not self._tracks:
            return None
        tables = {"tracks": self._tracks, "plots": _thinned(self._plots), "trails": self._trails()}
        tables |= {"sensors": self._sensors} if self._sensors else {}
        return Frame({**self._facts, "plots": len(self._plots["x_m"])}, tables)

    def _trails(self) -> Table:
        """Each live track's points in time order. Trails shorten as the picture fills."""
        live = np.array([self._tracks[name] for name in _PLACE])
        scans = max(2, _TRAIL_POINTS // max(live.shape[1], 1))
        points = np.concatenate([*(points for _, points in list(self._past)[-scans:]), live], axis=1)
        points = points[:, np.isin(points[0], live[0])]
        return dict(zip(_PLACE, points[:, points[0].argsort(kind="stable")], strict=True))


def _tracks(fields: Body) -> Table:
    tracks = columns(fields, (*_PLACE, "vx_m_s", "vy_m_s"), _DETAIL)
    count = len(tracks["track"])
    for name in "status", "callsign":
        tracks[name] = np.broadcast_to(np.array(fields.get(name, ""), "U16"), count)
    if count and "covariance" in fields:
        covariance = numbers(fields["covariance"]).reshape(count, 4, 4)
    else:
        covariance = np.full((count, 4, 4), np.nan)
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    middle, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    tracks["major_std_m"] = np.sqrt(np.maximum(middle + spread, 0))
    tracks["minor_std_m"] = np.sqrt(np.maximum(middle - spread, 0))
    tracks["major_azimuth_deg"] = (90 - np.degrees(np.arctan2(2 * xy, xx - yy)) / 2) % 180
    if count and "models" in fields:
        chances = numbers(fields["model_probability"]).reshape(count, -1)
        tracks["model"] = np.array(fields["models"], "U16", ndmin=1)[chances.argmax(axis=1)]
    return tracks


def _sensors(fields: Body) -> Table:
    measured = [name for name, shape in OUTPUTS["sensors"].items() if shape != [str]]
    sensors = columns(fields, ("x_m", "y_m"), measured)
    for name in "name", "status", "unseen":
        sensors[name] = np.broadcast_to(np.array(fields.get(name, ""), "U40"), len(sensors["x_m"]))
    return sensors


def _thinned(plots: Table) -> Table:
    """One plot for each cell of a grid: dense clutter is thinned, and a plot on its own always stays."""
    if len(plots["x_m"]) <= _MOST_PLOTS:
        return plots
    places = np.nan_to_num([plots["x_m"], plots["y_m"]])
    places -= places.min(axis=1, keepdims=True)
    for side in 512, 256, 128, 64:
        column, row = np.minimum(places * (side / (places.max() or 1.0)), side - 1).astype(int)
        kept = np.unique(column * side + row, return_index=True)[1]
        if len(kept) <= _MOST_PLOTS:
            return {name: values[kept] for name, values in plots.items()}
    raise AssertionError("the coarsest grid has no more cells than the limit")
