"""The outputs of a picture."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from .....kernels.radar.fusion._entry import Picture, Rows
from ....kinds import BaseEstimator, Output
from .. import reports
from ..estimator import MAX_ROWS
from ..fields import COUNTED, FUSION_COUNTED
from ..settings import RadarSettings
from . import alignment, planes, troubles
from .sensor import Sensor

_TABLE_S = 10.0
"""The table of sensors is an output of its own once in this time."""
_SILENT_S = 60.0


class Publisher:
    saved = ("_recent", "_listed", "_at_odds")

    def __init__(self, owner: BaseEstimator[RadarSettings]) -> None:
        self._owner, self._settings = weakref.proxy(owner), owner.settings
        self.outputs: list[Output] = []
        self._recent = np.zeros((0, 5))  # Time, x, y, number and sensor of the last scan's plots.
        self._listed: float | None = None
        self._at_odds: list[str] = []

    def notice(self, subject: str, text: str, **fields: Any) -> None:
        self.outputs += self._owner.tell(subject, text, **fields)

    def relay(self, sensor: Sensor) -> None:
        """The notices of a sensor's own tracker."""
        if sensor.scanner:
            for subject, text, fields in sensor.scanner.notices:
                if subject != "outage" or not sensor.reports:
                    self.notice(subject, f"Sensor {sensor.name}: {text}", sensor=sensor.name, **fields)
            sensor.scanner.notices.clear()
            self.leave_out(sensor.scanner.left_out)
            sensor.scanner.left_out = 0

    def leave_out(self, plots: int) -> None:
        """Plots that were dropped at a limit, which a node reports as a gap."""
        self._owner.left_out += plots

    def set_aside(self, sensor: Sensor, cause: str) -> None:
        if sensor.told != sensor.trouble:
            sensor.told = sensor.trouble
            self.notice("set_aside", f"Sensor {sensor.name} is set aside: {cause}", sensor=sensor.name)

    def taken_back(self, sensor: Sensor) -> None:
        sensor.told = ""
        self.notice("taken_back", f"Sensor {sensor.name} is in use again.", sensor=sensor.name)

    def see(self, sensors: list[Sensor], origin: list[float] | None, since: float) -> None:
        """Keep plots for the display, as their sensors gave them."""
        parts = [self._recent[self._recent[:, 0] > since]]
        for owner, sensor in enumerate(sensors):
            if not sensor.trouble and len(sensor.newest):
                time, x, y, index = sensor.newest.T
                if sensor.site and origin and sensor.site != origin:
                    x, y = planes.project(origin, *planes.locate(sensor.site, x, y))
                elif sensor.middle:
                    x, y = x + sensor.middle[0], y + sensor.middle[1]
                parts.append(np.column_stack((time, x, y, index, np.full(len(x), owner))))
            sensor.newest = sensor.newest[:0]
        self._recent = np.concatenate(parts)[-self._settings.max_plots :]

    def publish(
        self,
        rows: Rows,
        picture: Picture,
        sensors: list[Sensor],
        origin: list[float] | None,
        time_s: float,
        counts: Mapping[str, int],
        final: bool,
    ) -> None:
        if not (len(rows[0]) or final or len(self._recent)):
            return
        listing = alignment.table(picture, sensors, time_s, _SILENT_S) if self._settings.fuse else {}
        for sensor, record in zip(sensors, picture.sensors, strict=True):
            if record["shared"] > 20 and record["at_odds"] > 0.5 and sensor.name not in self._at_odds:
                self._at_odds.append(sensor.name)
                self.notice("at_odds", troubles.AT_ODDS.format(name=sensor.name), sensor=sensor.name)
        if self._settings.fuse and (
            final or self._listed is None or not 0 <= time_s - self._listed < _TABLE_S
        ):
            self._listed = time_s
            self.outputs.append(Output("sensors", listing))
        if final and len(sensors) > 1:
            for name, unseen in zip(listing["name"].tolist(), listing["unseen"].tolist(), strict=True):
                if unseen:
                    text = f"Sensor {name}: these biases cannot be seen from shared targets: {unseen}."
                    self.notice("unseen", text, sensor=name)
        for first in range(0, max(len(rows[0]), final), MAX_ROWS):
            some = slice(first, first + MAX_ROWS)
            self.outputs.append(Output("estimates", self._fields((rows[0][some], rows[1][some]), origin)))
        if not final:
            time, x, y, index, owner = self._recent.T.copy()
            plots = {
                "time_s": time,
                "x_m": x,
                "y_m": y,
                "plot": index.astype(np.int64),
                "sensor": owner.astype(np.int64),
            }
            shown = {
                "time_s": time_s,
                "tracks": self._fields(picture.live(), origin),
                "plots": plots,
                "range_only": False,
            }
            shown |= {"sensors": listing} if listing else {}
            shown |= {"counts": {name: counts.get(name, 0) for name in COUNTED | FUSION_COUNTED}}
            self.outputs.append(Output("picture", shown))

    def _fields(self, rows: Rows, origin: list[float] | None) -> dict[str, Any]:
        found = reports.fields(rows[0], 5 if self._settings.motion == "imm" else 1, origin)
        if self._settings.fuse:
            found |= {"sensors": np.bitwise_count(rows[1]).astype(np.int64), "held_by": rows[1]}
        return found

    def collect(self, counts: Mapping[str, int], final: bool) -> list[Output]:
        last = [self.outputs.pop()] if final else []
        for name, count in counts.items():
            if count:
                text = f"{(COUNTED | FUSION_COUNTED)[name]}: {count}{'' if final else ' so far'}."
                self.notice(name, text, at=count, final=final, **{name: count})
        outputs, self.outputs = self.outputs, []
        return outputs + last
