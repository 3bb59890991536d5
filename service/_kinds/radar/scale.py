"""Gives the tracker the scale of the scene, which surveys find in the last few scans.

The first scans of a stream wait for a survey and are then tracked. A sender that marks its scans gets each
one's rows at once, so there they are tracked a second time, in silence. Surveys go on until they have seen
enough, and begin again whenever no track is confirmed or there is a reason for doubt.
"""

import math

import numpy as np

from ....kernels.radar._entry import PLOT, Records, Scale, Tracker, cover, survey
from . import advice, tuning
from .settings import RadarSettings

PIECE = np.dtype([(name, "f8") for name in ("start", "stop", "period", "snapshot", "blind", "plots")])
"""The arguments of `Tracker.scan`, and the number of its plots."""
HOLD_SCANS = 12
"""The longest that the first scans wait."""
WINDOW_SCANS, WINDOW_PLOTS = 32, 20_000
AMPLE_RESIDUALS = 30
"""So many give a standard deviation within about 20%, from where the tracker goes on by itself."""
OVERLOOKED = 10
"""A chain of so many plots, with no track confirmed, shows that the scale in use is wrong."""

Piece = tuple[Records, float, float, float, bool, bool]


class Surveyor:
    saved = ("_plots", "_pieces", "holding", "_residuals", "_wait", "_surveys", "_scans", "_period")

    def __init__(self, settings: RadarSettings, tracker: Tracker) -> None:
        self._settings, self._tracker = settings, tracker
        self._plots, self._pieces = np.zeros(0, PLOT), np.zeros(0, PIECE)
        self.holding = True
        """Whether the pieces here are still to be tracked."""
        self._residuals = 0  # Of the survey in use.
        self._wait = 2.5  # Scans until the next survey.
        self._surveys = 0
        self.advice: list[tuple[str, str]] = []
        """Notices for the owner to take."""
        self._period = 0.0  # As it was at the last survey.
        self._scans = 0.0  # In the window.

    @property
    def held(self) -> int:
        return len(self._plots) if self.holding else 0

    def hold(self) -> bool:
        """Whether the next piece will wait. A stream that has shown nothing yet may begin again."""
        if not (self.holding or self._tracker.tuned.slowest or self._tracker.tuned.seeds):
            self.forget()
            self.holding = True
        return self.holding

    def see(self, piece: Piece, polar: bool, prompt: bool) -> list[Piece] | None:
        """Returns the pieces to track afresh, which end with this one; or None to go on as before."""
        plots, start, stop, period, snapshot, _ = piece
        if self._period and not 0.5 < period / self._period < 2:
            self._period, self._residuals, self._wait = 0.0, 0, 0.0
            self.forget()
        firm, scans = self._tracker.tuned.firm, 1.0 if snapshot else min((stop - start) / period, 1.0)
        if firm and self._residuals >= AMPLE_RESIDUALS and not (self._wait < 12 and self._is_doubtful()):
            self._wait = max(self._wait - scans, 11.0)
            if self._scans:
                self.forget()
            return None
        if not len(plots) and not len(self._plots):
            return None
        self._add(piece, scans)
        scale = self._survey(polar) if self._wait <= 0 else None
        if self.holding:
            ample = scale is not None and scale.residuals >= AMPLE_RESIDUALS
            if scale is not None and scale.spread[0]:
                tuning.adopt(self._tracker, self._settings, scale, period)
            full = self._scans >= HOLD_SCANS or len(self._plots) >= WINDOW_PLOTS
            return self.release(polar, scale) if ample or full or prompt else []
        if scale is None:
            return self._begin(None) if tuning.is_told(self._settings) and self._may_guess() else None
        young = self._residuals < AMPLE_RESIDUALS
        extended = bool(self._tracker.sensor["spread"][0])
        if (scale.spread[0] and not extended) or (not firm and (young or scale.longest >= OVERLOOKED)):
            return self._begin(scale)
        if young and scale.residuals > self._residuals and bool(scale.spread[0]) == extended:
            self._residuals, self._period = scale.residuals, period
            tuning.adopt(self._tracker, self._settings, scale, period)
        if self._scans >= WINDOW_SCANS - 1:
            self._residuals = max(self._residuals, AMPLE_RESIDUALS)
        return None

    def release(self, polar: bool, scale: Scale | None = None) -> list[Piece]:
        """The pieces that wait, with whatever is known of their scale."""
        if not self.holding or not len(self._pieces):
            return []
        self.holding = False
        return self._begin(scale or self._survey(polar))

    def forget(self) -> None:
        self._plots, self._pieces, self._scans = self._plots[:0].copy(), self._pieces[:0].copy(), 0.0
        self._wait = max(self._wait, 2.5)

    def _is_doubtful(self) -> bool:
        """Whether a limit may be hiding targets, or targets may have begun to give several plots."""
        crowded = self._tracker.tuned.crowded > 0.2 and not self._tracker.sensed.spread[0]
        return bool(crowded or self._settings.max_speed_m_s)

    def _may_guess(self) -> bool:
        return not self._tracker.tuning["slowest"] and len(self._pieces) > 1 and len(self._plots) > 0

    def _add(self, piece: Piece, scans: float) -> None:
        self._plots = np.concatenate((self._plots, piece[0]))
        start = piece[1] if len(self._pieces) else piece[0]["time"].min(initial=piece[1])
        self._pieces = np.append(self._pieces, np.array((start, *piece[2:], len(piece[0])), PIECE))
        self._scans += scans
        self._wait -= scans
        while not self.holding and (
            self._scans > WINDOW_SCANS
            or len(self._pieces) > 4 * WINDOW_SCANS
            or piece[2] - self._pieces[0]["stop"] > 2 * WINDOW_SCANS * piece[3]
            or (len(self._plots) > WINDOW_PLOTS and self._scans > 4)
        ):
            self._scans *= 1 - 1 / len(self._pieces)
            self._plots, self._pieces = self._plots[int(self._pieces[0]["plots"]) :], self._pieces[1:]

    def _survey(self, polar: bool) -> Scale | None:
        plots, pieces, firm = self._plots, self._pieces, self._tracker.tuning["firm"]
        settled = firm and self._residuals >= AMPLE_RESIDUALS
        self._wait = 16.0 * min(self._surveys, 16) if settled else max(self._scans // 3, 1) - 0.25
        if len(plots) < 3:
            return None
        if pieces["snapshot"].all():
            times, at = np.unique(np.maximum.accumulate(pieces["stop"]), return_inverse=True)
            scans = np.repeat(at, pieces["plots"].astype(int))
        else:
            period = pieces[-1]["period"]
            turns = (np.maximum.accumulate(plots["time"]) - plots["time"][0]) / period + 0.05
            scans = np.minimum(turns, 2 * WINDOW_SCANS).astype(int)
            times = period * np.arange(scans[-1] + 1)
        if len(times) < 3:
            return None
        self._surveys += 1
        scale = survey(self._tracker, plots, scans, times, polar, math.log(self._surveys))
        if scale is not None and self._tracker.sensed.spread[0] and not scale.spread[0]:
            # A survey can miss bodies that an earlier one saw, and then finds short chains within them.
            scale = scale if scale.residuals >= AMPLE_RESIDUALS else None
        if scale is not None:
            self.advice += advice.on_survey(self._settings, scale)
        elif self._scans >= WINDOW_SCANS - 1 and not self._tracker.tuning["slowest"]:
            self.advice.append(advice.NO_SCALE)
        return scale

    def _begin(self, scale: Scale | None) -> list[Piece]:
        plots, pieces, tracker = self._plots.copy(), self._pieces, self._tracker
        period = float(pieces[-1]["period"])
        if len(plots):
            tracker.map_clutter(plots)
        if scale is not None:
            self._residuals, self._period = scale.residuals, period
            tuning.adopt(tracker, self._settings, scale, period)
            for number, chain in enumerate(scale.chains, 1):
                plots["chain"][chain] = number
        elif len(plots) and not tracker.tuned.slowest:
            tuning.guess(tracker, self._settings, cover(plots), period if self._may_guess() else None)
        parts = np.split(plots, np.cumsum(pieces["plots"][:-1]).astype(int))
        return [
            (part, start, stop, period, bool(snapshot), bool(blind))
            for part, (start, stop, _, snapshot, blind, _) in zip(parts, pieces.tolist(), strict=True)
        ]

    def restored(self) -> None:
        counts = self._pieces["plots"]
        if counts.sum() != len(self._plots) or not np.all(
            (counts >= 0) & (counts <= self._settings.max_plots)
        ):
            raise ValueError("its survey is damaged")
