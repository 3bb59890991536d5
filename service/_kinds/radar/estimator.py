"""The estimator of one radar stream: `Scans` cuts it into pieces, and the tracker takes them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernels.radar._intake import COUNTS
from ....kernels.radar._records import WIDTH, Records, table
from ....protocols import InputError
from ...kinds._contract import Block, Estimator, Output
from . import reports
from .fields import parse
from .scans import Scans
from .settings import RadarSettings
from .tuning import build_tracker, first_noise

VERSION = 1
MAX_ROWS = 10_000
"""The most rows in one output."""
_COUNTED = {
    "unusable": "Plots with no usable time or position",
    "duplicate": "Duplicate plots dropped",
    "late": "Plots that came after their part of the scan and were used with the next",
    "stray": "Plots dropped because their time is far from the others'",
    "refused": "Plots refused because a scan had more than max_plots",
    "other_sensor": "Plots from other radars set aside (the setting `sensor` picks one)",
    "refused_tracks": "New tracks refused because there were max_tracks",
}
_NAMES = (*COUNTS, "refused_tracks")


class RadarEstimator(Estimator):
    def __init__(self, settings: RadarSettings) -> None:
        self._settings = settings
        self._tracker = build_tracker(settings)
        self._models = int(self._tracker.tuning["models"])
        self._scans = Scans(settings, self)
        self._outputs: list[Output] = []
        self._recent = np.zeros((0, 4))
        self._told = [0] * len(_NAMES)
        self._plots = self._dimensions = self._notices = 0
        self._polar = self._warned = False
        self._site: tuple[float, float] | None = None
        if settings.site_latitude_deg is not None and settings.site_longitude_deg is not None:
            self._site = (settings.site_latitude_deg, settings.site_longitude_deg)

    def feed(self, block: Block, what: str = "samples") -> list[Output]:
        parsed = parse(block, self._plots)
        if len(parsed.plots) and parsed.dimensions != self._dimensions:
            if self._dimensions:
                raise InputError("Plots in range only and plots in a plane need a stream each.")
            self._dimensions, self._polar = parsed.dimensions, parsed.polar
            self._tracker.set_dimensions(parsed.dimensions)
        if parsed.site and self._settings.site_latitude_deg is None:
            self._site = parsed.site
        if parsed.period_s:
            self._scans.tell_period(parsed.period_s)
        self._plots += len(parsed.plots)
        self._scans.add(parsed.plots)
        if parsed.complete or parsed.now_s is not None:
            self._scans.pass_time(math.nan if parsed.now_s is None else parsed.now_s, parsed.complete)
        return self._collect(growth=10)

    def gap(self, samples: int | None) -> list[Output]:
        self._plots = min(self._plots + (samples or 0), 2**53)
        if samples != 0:
            self._scans.lose()
        return []

    def finish(self) -> list[Output]:
        self._scans.finish()
        if self._tracker.tuning["residuals"] >= 100:
            learnt = self._learnt()
            text = ", ".join(f"{name}={value:.3g}" for name, value in learnt.items())
            self._outputs.append(Output("notices", {"level": "info", "text": f"In use at the end: {text}."}))
        return [*self._collect(growth=1), Output("estimates", self._fields(np.zeros((0, WIDTH))))]

    def scan(
        self, plots: Records, start: float, stop: float, period: float, snapshot: bool, blind: bool
    ) -> None:
        """Track one piece of the stream."""
        tracker = self._tracker
        if len(plots) and not tracker.tuning["noise"][0]:
            tracker.tuning["noise"] = first_noise(self._settings, plots)
        if self._settings.association == "strongest" and not self._warned and len(plots):
            self._warned = bool(np.isnan(plots["amplitude"]).all())
            if self._warned:
                self.notice("warning", "Plots have no amplitude, so `strongest` takes the nearest of them.")
        rows = tracker.scan(plots, start, stop, period, snapshot, blind)
        recent = table(plots)[:, :4]
        if snapshot:
            self._recent = recent.copy()
        else:
            rows = rows.take(rows[:, 0].argsort(kind="stable"), axis=0)
            recent = np.concatenate((self._recent, recent))[-self._settings.max_plots :]
            self._recent = recent[recent[:, 0] > stop - period]
        if len(rows) or len(plots):
            self._publish(rows, stop)

    def idle(self) -> bool:
        return not (self._tracker.tuning["tracks"] or self._tracker.tuning["seeds"])

    def end_tracks(self, period: float) -> None:
        self._recent = np.zeros((0, 4))
        self._publish(reports.coast(self._tracker.end_all(), period), self._scans.memory.done)

    def notice(self, level: str, text: str, **fields: float) -> None:
        """The first twenty are all published, and then one in a hundred."""
        self._notices += 1
        if self._notices <= 20 or not self._notices % 100:
            self._outputs.append(Output("notices", {"level": level, "text": text, **fields}))

    def _fields(self, rows: np.ndarray) -> dict[str, Any]:
        return reports.fields(rows, self._models, self._site, self._polar)

    def _publish(self, rows: np.ndarray, time: float) -> None:
        for first in range(0, len(rows), MAX_ROWS):
            self._outputs.append(Output("estimates", self._fields(rows[first : first + MAX_ROWS])))
        plots = self._recent.T.copy()
        picture = {
            "time_s": time,
            "tracks": self._fields(self._tracker.live()),
            "plots": {
                "time_s": plots[0],
                "x_m": plots[1],
                "y_m": plots[2],
                "plot": plots[3].astype(np.int64),
            },
            "range_only": self._dimensions == 1,
            "clutter_per_scan": float(self._tracker.tuning["leftovers"]),
            "counts": dict(zip(_NAMES, self._counts(), strict=True)),
            **{name: value if value == value else None for name, value in self._learnt().items()},
        }
        self._outputs.append(Output("picture", picture))

    def _learnt(self) -> dict[str, float]:
        radial, _, angular = self._tracker.tuning["noise"].tolist()
        return {
            "scan_period_s": self._scans.memory.period,
            "range_std_m": math.sqrt(radial),
            "azimuth_std_deg": math.degrees(math.sqrt(angular)),
            "detection_probability": float(self._tracker.tuning["detection"][0]),
        }

    def _counts(self) -> list[int]:
        return [*map(int, self._scans.counts.tolist()), int(self._tracker.tuning["refused"])]

    def _collect(self, growth: int) -> list[Output]:
        """The outputs so far, with a notice for each count that has grown by this factor since the last."""
        counts = self._counts()
        if counts != self._told:
            for k, (name, count) in enumerate(zip(_NAMES, counts, strict=True)):
                if count > self._told[k] and count >= growth * self._told[k]:
                    self._told[k] = count
                    text = f"{_COUNTED[name]}: {count}{' so far' if growth > 1 else ''}."
                    self._outputs.append(Output("notices", {"level": "warning", "text": text, name: count}))
        outputs, self._outputs = self._outputs, []
        return outputs

    def state(self) -> dict[str, np.ndarray]:
        flags = [self._plots, self._dimensions, self._notices, self._polar, self._warned]
        return {
            "version": np.array(VERSION),
            "stream": np.array([*flags, *self._told], np.int64),
            "site": np.array(self._site or ()),
            "recent": self._recent.copy(),
            **self._scans.state(),
            **self._tracker.state(),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        tracker, scans = build_tracker(self._settings), Scans(self._settings, self)
        try:
            if int(state["version"]) != VERSION:
                raise ValueError(f"it has version {state['version']}, not {VERSION}")
            tracker.restore(state)
            scans.restore(state)
            plots, dimensions, notices, polar, warned, *told = map(int, state["stream"])
            recent = np.array(state["recent"], float).reshape(-1, 4)
            if state["site"].shape not in ((0,), (2,)):
                raise ValueError("its site has another shape")
            site = (float(state["site"][0]), float(state["site"][1])) if len(state["site"]) else None
            if len(told) != len(_NAMES):
                raise ValueError("its counts have another shape")
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"The saved radar state does not fit: {error}. Start without it.") from None
        self._tracker, self._scans, self._recent, self._site, self._told = tracker, scans, recent, site, told
        self._plots, self._dimensions, self._notices = plots, dimensions, notices
        self._polar, self._warned = bool(polar), bool(warned)
