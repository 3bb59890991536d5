"""One scan, step by step: gate, associate, update, start. The tracks live in tables of fixed size."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from . import _assignment, _association, _birth, _clutter, _gating, _grid, _joint, _life
from ._records import (
    CLAIM,
    EDGE,
    FORECAST,
    GNN,
    GRID,
    METHODS,
    PLOT,
    REPORT,
    SEED,
    SPEEDS,
    TRACK,
    TUNING,
    WIDTH,
    Records,
    column,
    refill,
    table,
)

MAX_EDGES = 1 << 18


class Model(NamedTuple):
    """One motion model of the bank."""

    usual: float
    """The share of the time that targets spend in it."""
    along: float
    """The spectral density of the acceleration along the heading, in m²/s³."""
    across: float
    turn: float = 0.0
    """The steady acceleration to the left, in m/s²."""
    blur: float = 1.0
    """The factor on the variance of a plot."""
    loyalty: float = 1.0
    """The greatest chance of staying in it from one look to the next."""


class Tracker:
    """`tuning` is the one `TUNING` record. Any of its fields may be given by name."""

    saved = ("_tunings", "_live_tracks", "_live_seeds", "_cells")

    def __init__(
        self, method: str, bank: Sequence[Model], max_plots: int, max_tracks: int, **fields: object
    ) -> None:
        self._tunings = np.zeros(1, TUNING)
        self.tuning: Records = self._tunings[0]
        self.tuning["method"], self.tuning["models"], self.tuning["gain"] = (
            METHODS.index(method),
            len(bank),
            1,
        )
        for name in Model._fields:
            self.tuning[name][: len(bank)] = [getattr(model, name) for model in bank]
        for name, value in fields.items():
            self.tuning[name] = value
        self.set_dimensions(2)
        self.exact_tracks = _joint.EXACT_TRACKS
        self._method, self._models = METHODS.index(method), len(bank)
        self.tracks = np.zeros(max_tracks, TRACK)
        self._seeds = np.zeros(4 * max_plots, SEED)
        self._track_table, self._seed_table = table(self.tracks), table(self._seeds)
        self._cells = np.zeros((_clutter.SLOTS, 2), np.float32)
        # Room to work in. Pages that are never touched take no memory.
        self.forecasts = np.zeros(max_tracks, FORECAST)
        self.claims = np.zeros(max_plots, CLAIM)
        self.edges = np.zeros(min(MAX_EDGES, max_tracks * _gating.MAX_GATED), EDGE)
        self._index = (
            np.zeros(1, GRID),
            np.zeros(2 * max_plots + 8, np.int64),
            np.zeros(max_plots, np.int64),
        )
        self._reached = np.zeros(max_plots, np.int64)
        self._sums = np.zeros((_joint.EXACT_TRACKS + 2, 1 << _joint.EXACT_PLOTS))
        self._discs = np.zeros((3, SPEEDS))

    def set_dimensions(self, dimensions: int) -> None:
        """1 for plots in range only, whose y is 0; otherwise 2."""
        inside = float(self.tuning["gate_probability"])
        self.tuning["range_only"] = dimensions == 1
        self.tuning["gate"] = (
            NormalDist().inv_cdf(0.5 + inside / 2) ** 2 if dimensions == 1 else -2 * math.log1p(-inside)
        )

    def scan(
        self, plots: Records, start: float, stop: float, period: float, snapshot: bool, blind: bool = False
    ) -> np.ndarray:
        """Take the plots from `start` to `stop`, and return a row of `REPORT` fields for each update.

        In a `snapshot` every track gets one look. Otherwise a beam turns once a `period`, and the time
        must be so short that no target shows twice. If `blind`, plots were lost, so a miss proves nothing.
        """
        tuning, tunings, tracks, seeds, edges = (
            self.tuning,
            self._tunings,
            self.tracks,
            self._seeds,
            self.edges,
        )
        tuning["start"], tuning["stop"], tuning["period"] = start, stop, period
        tuning["snapshot"], tuning["blind"] = snapshot, blind
        if len(plots) > len(self.claims):
            raise ValueError(f"A scan holds at most {len(self.claims)} plots.")
        _life.sweep(tunings, tracks, seeds)
        forecasts, claims = self.forecasts[: int(tuning["tracks"])], self.claims[: len(plots)]
        _grid.sort_into_cells(plots, *self._index)
        _clutter.look_up(tunings, self._cells, plots, claims)
        _gating.gate(tunings, tracks, forecasts, plots, claims, edges, *self._index)
        if self._method < GNN:
            _association.separately(tunings, forecasts, claims, edges)
        else:
            _joint.marginals(forecasts, claims, edges, self._sums, self.exact_tracks)
        if self._method == GNN:
            _assignment.assign(forecasts, claims, edges, self._reached)
        _association.share_out(tunings, forecasts, plots, claims, edges)
        if tuning["wild"]:
            _gating.find_wild(tunings, tracks, forecasts, plots, claims, *self._index)
        _life.update(tunings, tracks, forecasts, plots, claims, edges)
        old = int(tuning["seeds"])
        if tuning["births"]:
            if not tuning["exposure"]:
                tuning["leftovers"] = len(plots)
            _birth.pair(tunings, seeds, plots, claims, *self._index, self._discs)
            _birth.start(tunings, tracks, seeds, plots, claims)
        _clutter.remember(tunings, self._cells, plots, claims)
        updated, sown = (
            self._track_table[: int(tuning["tracks"])],
            self._seed_table[old : int(tuning["seeds"])],
        )
        rows = np.empty((len(updated) + len(sown), WIDTH))
        return rows[: _life.gather(sown, rows, _life.gather(updated, rows, 0, False), False)]

    def live(self) -> np.ndarray:
        """The newest row of each published track that has more than one plot and has not ended."""
        rows = np.empty((int(self.tuning["tracks"]), WIDTH))
        return rows[: _life.gather(self._track_table[: len(rows)], rows, 0, True)]

    def end_all(self) -> np.ndarray:
        """Drop every track, and return their last rows. What was learnt of the radar stays."""
        rows = self.live()
        rows[:, column(REPORT, "last")] = 1
        self.tuning["tracks"] = self.tuning["seeds"] = 0
        return rows

    def add(self, time: float, state: Sequence[float], covariance: np.ndarray) -> None:
        """Put in a confirmed track that is known from elsewhere."""
        track = self.tracks[int(self.tuning["tracks"])]
        self._track_table[int(self.tuning["tracks"])] = 0
        self.tuning["tracks"] += 1
        self.tuning["numbers"] += 1
        track["time"] = track["look"] = time
        track["trail"] = [[time, state[0], state[1]], [-math.inf, 0, 0]]
        track["number"], track["status"], track["existence"] = self.tuning["numbers"], 1, 1
        track["address"], track["mode_3a"], track["flight_level"] = -1, -1, math.nan
        track["state"] = track["means"] = state
        track["covariance"] = track["covariances"] = covariance
        track["chance"] = self.tuning["usual"]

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


def as_plots(time: object, x: np.ndarray, y: object) -> Records:
    """Plots with no amplitude and no identity."""
    plots = np.full((len(x), PLOT.itemsize // 8), np.nan).view(PLOT)[:, 0]
    plots["time"], plots["x"], plots["y"], plots["index"] = time, x, y, np.arange(len(x))
    return plots
