"""A scanning sensor's own tracker, which learns its period, errors, clutter and detection probability.

Only the plots of its confirmed tracks go on to the picture. So a sensor that cannot see a target has no say
in that target's track.
"""

import math
from typing import Any

import numpy as np

from .....kernels.radar._entry import REPORT, TENTATIVE, WIDTH, Records, column, table
from .....kernels.radar.fusion._entry import SIGHTING
from ..estimator import OVERDUE_S, OVERDUE_SCANS, RadarEstimator

_STATUS, _LAST = column(REPORT, "status"), column(REPORT, "last")


class Scanner(RadarEstimator):
    def start(self) -> None:
        super().start()
        self.sightings: list[Records] = []
        """In the sensor's own plane. The owner takes them, and the notices, after each call."""
        self.notices: list[tuple[str, str, dict[str, Any]]] = []

    def describe(self, polar: bool, sited: bool, height_m: float | None, period_s: float | None) -> None:
        self._dimensions, self._polar, self._height = 2, polar, (height_m or 0.0) if sited else height_m
        self._ground()
        if period_s:
            self._scans.tell_period(period_s)

    def add(self, plots: Records) -> None:
        refused = self._scans.clock.refused
        self._scans.add(plots)
        self.left_out += self._scans.clock.refused - refused

    def pass_time(self, now_s: float | None, complete: bool = False) -> None:
        self._scans.pass_time(now_s, complete)

    def flush(self, silent_s: float = math.inf) -> None:
        """Track the plots that wait, if they are overdue after such a silence."""
        if silent_s >= (OVERDUE_SCANS * self.period if self.period else OVERDUE_S):
            self._scans.finish()
            self._release()

    @property
    def period(self) -> float | None:
        return self._scans.period

    @property
    def oldest(self) -> float:
        """The time of the oldest plot that waits."""
        surveyed = self._surveyor._plots["time"][: self._surveyor.held]
        return float(min(self._scans.clock.times().min(initial=math.inf), surveyed.min(initial=math.inf)))

    def learnt(self) -> dict[str, float | None]:
        return self._learnt() | {"clutter_per_scan": float(self._tracker.sensor["leftovers"])}

    def counts(self) -> dict[str, int]:
        return self._counts()

    def notice(self, subject: str, text: str, **fields: Any) -> None:
        self.notices.append((subject, text, fields))

    def _track(
        self,
        plots: Records,
        start: float,
        stop: float,
        period: float,
        snapshot: bool,
        blind: bool,
        ended: np.ndarray | None = None,
    ) -> None:
        tracker = self._tracker
        if ended is not None:
            self._publish(ended, ended, start)
        self._publish(tracker.scan(plots, start, stop, period, snapshot, blind), np.zeros(0), stop)
        tracks = tracker.tracks[: int(tracker.tuning["tracks"])]
        held = (
            (tracks["fresh"] > 0) & (tracks["status"] != TENTATIVE) & (tracks["misses"] + tracks["last"] == 0)
        )
        if not held.any():
            return
        tracks = table(tracks)[held & (tracks["plot"] >= 0)].reshape(-1).view(tracks.dtype)
        seen, sensor = _sightings(table(tracks)), tracker.sensor
        seen["time"], seen["x"], seen["y"] = tracks["trail"][:, 0, :3].T
        seen["sensor_x"], seen["sensor_y"] = sensor["x"], sensor["y"]
        x, y = seen["x"] - sensor["x"], seen["y"] - sensor["y"]
        radial, cross, angular = sensor["noise"].tolist()
        squared = x * x + y * y + 1e-12 * radial
        cross = cross + squared * angular
        excess = (radial - cross) / squared
        noise = np.column_stack((cross + excess * x * x, excess * x * y, cross + excess * y * y))
        centring = (tracks["size"] > 0) / np.maximum(tracks["gathered"], 1)
        seen["noise"] = (
            noise * np.maximum(0.6 * tracks["blur"], 1)[:, None] + tracks["extent"] * centring[:, None]
        )
        self.sightings.append(seen)

    def _publish(self, rows: np.ndarray, live: np.ndarray, time: float) -> None:
        """Of the tracker's own rows, the picture needs only those that end a confirmed track."""
        if (ends := (rows[:, _LAST] > 0) & (rows[:, _STATUS] != TENTATIVE)).any():
            self.sightings.append(_sightings(rows[ends]))
            self.sightings[-1]["time"] = time


def _sightings(rows: np.ndarray) -> Records:
    seen = np.zeros(len(rows), SIGHTING)
    table(seen)[:, :WIDTH] = rows[:, :WIDTH]
    seen["key"], seen["scans"] = seen["number"], 1
    return seen
