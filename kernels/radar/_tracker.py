"""The tracks of one sensor, in tables of fixed size, and the room that a scan is worked in."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from . import _clumps, _clutter, _gating, _grid, _joint, _life, _reports
from ._records import (
    CELL,
    CLAIM,
    CONFIRMED,
    EDGE,
    FORECAST,
    GROUP,
    METHODS,
    PLOT,
    REPORT,
    SEED,
    SENSOR,
    SPEEDS,
    TRACK,
    TUNING,
    WALK,
    WIDTH,
    Records,
    aligned,
    attributes,
    column,
    joined,
    refill,
    table,
)
from ._scan import follow
from ._sensor import receive

MAX_EDGES = 1 << 18


class Model(NamedTuple):
    """One motion model of the bank, in terms of the tracker's `acceleration` a and `response` time t."""

    usual: float
    """The share of the time that targets spend in it."""
    along: float
    """The spectral density of the acceleration along the heading, over a² t."""
    across: float
    turn: float = 0.0
    """The steady acceleration to the left, over a."""
    blur: float = 1.0
    """The factor on the variance of a plot."""
    loyalty: float = 1.0
    """The greatest chance of staying in it from one look to the next."""
    swerve: float = 0.0
    """However calm targets have been, it allows for a turn by so many radians in a scan."""


class Tracker:
    """`tuning` is the one `TUNING` record and `sensor` the one `SENSOR`. Any field may be given by name."""

    saved = ("_tunings", "_sensors", "_live_tracks", "_live_seeds", "_cells")

    def __init__(
        self, method: str, bank: Sequence[Model], max_plots: int, max_tracks: int, **fields: object
    ) -> None:
        self._method, self._models = METHODS.index(method), len(bank)
        self._tunings, self._sensors = np.zeros(1, TUNING), np.zeros(1, SENSOR)
        self.tuning: Records = self._tunings[0]
        self.sensor: Records = self._sensors[0]
        self.tuned, self.sensed = attributes(self._tunings), attributes(self._sensors)
        """The same two, for what is read in every scan."""
        for name in Model._fields:
            self.tuning[name][: len(bank)] = [getattr(model, name) for model in bank]
        ones = dict.fromkeys(("acceleration", "response", "speed", "gain", "side", "bulk"), 1.0)
        for name, value in (ones | {"method": self._method, "models": len(bank)} | fields).items():
            (self.tuning if name in (TUNING.names or ()) else self.sensor)[name] = value
        self.set_dimensions(2)
        self.exact_tracks = _joint.EXACT_TRACKS
        self.tracks = np.zeros(max_tracks, TRACK)
        self._seeds = np.zeros(4 * max_plots, SEED)
        self._slots = aligned(_clutter.SLOTS, CELL)
        self._cells = np.ndarray((_clutter.SLOTS, 2), np.float32, self._slots)
        # Room to work in. Pages that are never touched take no memory.
        self.forecasts = aligned(max_tracks, FORECAST)
        self.claims = np.zeros(max_plots, CLAIM)
        self.edges = np.zeros(min(MAX_EDGES, max_tracks * _gating.MAX_GATED), EDGE)
        self._index, self._found = _grid.index_for(max_plots), np.zeros(max_plots, np.uint32)
        self._reached, self._members = np.zeros((2, max_plots), np.int64)
        self._groups, self._clumps = np.zeros(max_tracks + max_plots, GROUP), np.zeros(max_plots, PLOT)
        self._walks = np.zeros(max_plots, WALK)
        sums, classes = np.zeros((_joint.EXACT_TRACKS + 2, 1 << _joint.EXACT_PLOTS)), np.zeros((3, SPEEDS))
        self._tables = self._tunings, self._sensors, self.tracks, self._seeds, self._slots
        self._tables += self.forecasts, self.claims, self.edges, self._walks, self._index, self._found
        self._tables += self._reached, sums, classes

    def set_dimensions(self, dimensions: int) -> None:
        """1 for plots in range only, whose y is 0; otherwise 2."""
        inside = float(self.tuning["gate_probability"])
        self.tuning["range_only"] = dimensions == 1
        self.tuning["gate"] = (
            NormalDist().inv_cdf(0.5 + inside / 2) ** 2 if dimensions == 1 else -2 * math.log1p(-inside)
        )

    def receive(self, plots: Records, period: float) -> None:
        """Prepare plots for `scan`, once."""
        receive(self._sensors, plots, period)

    def scan(
        self, plots: Records, start: float, stop: float, period: float, snapshot: bool, blind: bool = False
    ) -> np.ndarray:
        """Take the plots from `start` to `stop`, and return a row of `REPORT` fields for each update.

        In a `snapshot` every track gets one look. Otherwise a beam turns once a `period`, and the time
        must be so short that no target shows twice. If `blind`, plots were lost, so a miss proves nothing.
        """
        if len(plots) > len(self.claims):
            raise ValueError(f"A scan holds at most {len(self.claims)} plots.")
        tunings, sensors = self._tunings, self._sensors
        count = _life.sweep(tunings, sensors, self.tracks, plots, start, stop, period, snapshot, blind)
        if self.sensed.spread[0]:
            plots = self._gather(tunings, sensors, plots)[0]
        rows = np.empty(count + len(plots), REPORT)
        return np.ndarray((follow(plots, rows, self.exact_tracks, *self._tables), WIDTH), np.float64, rows)

    def _gather(self, tunings: Records, sensors: Records, plots: Records) -> tuple[Records, np.ndarray]:
        claims, members = self.claims[: len(plots)], self._members[: len(plots)]
        room = self._found, self._groups, self._clumps, members, self._slots, self._walks
        count = _clumps.gather(tunings, sensors, self.tracks, plots, claims, self._index, *room)
        return self._clumps[:count], members

    def group(self, plots: Records, spread: Sequence[float]) -> tuple[Records, np.ndarray]:
        """The clumps that a scan would have with this `spread` and no tracks, and the clump of each plot."""
        tunings, sensors = joined([self._tunings]), joined([self._sensors])
        tunings["tracks"], sensors["clutter"], sensors["spread"] = 0, 1, spread
        sensors["x"], sensors["y"] = plots[-1]["sensor_x"], plots[-1]["sensor_y"]
        clumps, members = self._gather(tunings, sensors, plots)
        return joined([clumps]), members.copy()

    def live(self) -> np.ndarray:
        """The newest row of each published track that has more than one plot and has not ended."""
        rows = np.empty(int(self.tuned.tracks), REPORT)
        return np.ndarray((_reports.collect_live(self.tracks, len(rows), rows), WIDTH), np.float64, rows)

    def end_all(self) -> np.ndarray:
        """Drop every track, and return their last rows. What was learnt of the radar stays."""
        rows = self.live()
        rows[:, column(REPORT, "last")] = 1
        self.tuning["tracks"] = self.tuning["seeds"] = self.tuning["firm"] = 0
        return rows

    def map_clutter(self, plots: Records) -> None:
        """Begin an empty map of the clutter, whose largest cell holds these plots well within it."""
        sensor, side = self.sensor, 4 * cover(plots)
        sensor["side"], sensor["gain"] = side, 1.0
        # An odd share keeps the middle of the scene off the corners of the large cells.
        sensor["west"], sensor["south"] = (np.median(plots[axis]) - 0.47 * side for axis in "xy")
        sensor["exposure"] = sensor["leftovers"] = sensor["sizes"] = sensor["dopplers"] = 0.0
        self._cells[:] = 0

    def add(self, time: float, state: Sequence[float], covariance: np.ndarray) -> None:
        """Put in a confirmed track that is known from elsewhere."""
        track = self.tracks[int(self.tuning["tracks"])]
        table(self.tracks)[int(self.tuning["tracks"])] = 0
        self.tuning["tracks"] += 1
        self.tuning["numbers"] += 1
        track["time"] = track["look"] = time
        track["trail"][0] = time, state[0], state[1], math.nan
        track["number"], track["status"] = self.tuning["numbers"], CONFIRMED
        track["existence"] = track["hits"] = track["blur"] = track["plots"] = track["gathered"] = 1
        track["address"], track["mode_3a"], track["flight_level"] = -1, -1, math.nan
        track["state"], track["covariance"], track["chance"] = state, covariance, self.tuning["usual"]
        track["bank"] = [*state, *covariance[np.triu_indices(4)]]

    @property
    def _live_tracks(self) -> Records:
        return self.tracks[: int(self.tuning["tracks"])]

    @_live_tracks.setter
    def _live_tracks(self, rows: Records) -> None:
        refill(self.tracks, self.tuning["tracks"], rows)

    @property
    def _live_seeds(self) -> Records:
        return self._seeds[: int(self.tuning["seeds"])]

    @_live_seeds.setter
    def _live_seeds(self, rows: Records) -> None:
        refill(self._seeds, self.tuning["seeds"], rows)

    def restored(self) -> None:
        if (self.tuning["method"], self.tuning["models"]) != (self._method, self._models):
            raise ValueError("it is for another association or motion")


def cover(plots: Records) -> float:
    """The radius of the area that the sensor is taken to watch. Far from all plots, it is a map's origin."""
    reach = np.hypot(plots["x"] - plots["sensor_x"], plots["y"] - plots["sensor_y"]).max()
    extent = math.hypot(np.ptp(plots["x"]), np.ptp(plots["y"]))
    return max(float(min(reach, 100 * extent or reach)) or 1.0, 1e-9)


def as_plots(time: object, x: np.ndarray, y: object) -> Records:
    """Plots with no amplitude and no identity, from a sensor at the origin."""
    plots = np.full((len(x), PLOT.itemsize // 8), np.nan).view(PLOT)[:, 0]
    plots["time"], plots["x"], plots["y"], plots["index"] = time, x, y, np.arange(len(x))
    plots["sensor_x"], plots["sensor_y"], plots["count"], plots["chain"] = 0, 0, 1, 0
    return plots
