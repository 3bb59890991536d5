"""The estimator of one radar stream: `Scans` cuts it into pieces, and the tracker takes them."""

import math
from typing import Any

import numpy as np

from ....kernels.radar._entry import WIDTH, Records, table
from ....protocols import InputError
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from . import advice, reports
from .fields import COUNTED
from .migrations import from_version_1
from .plots import parse
from .scale import Surveyor
from .scans import Scans
from .settings import RadarSettings
from .tuning import build_tracker

MAX_ROWS = 10_000
"""The most rows in one output."""
OVERDUE_SCANS = 1.5
"""After so long a silence, the plots that wait are tracked."""
OVERDUE_S = 15.0
"""The same while the period is not known. The slowest antennas turn in about 12 s."""


class RadarEstimator(BaseEstimator[RadarSettings]):
    saved = ("_tracker", "_scans", "_plots", "_dimensions", "_polar", "_site", "_recent")
    saved += ("_coasted", "_shown_until", "_surveyor", "_height")
    migrations = (from_version_1,)

    def start(self) -> None:
        self._tracker = build_tracker(self.settings)
        self._models = int(self._tracker.tuning["models"])
        self._surveyor = Surveyor(self.settings, self._tracker)
        self._scans = Scans(self.settings, self)
        self._outputs: list[Output] = []
        self._told: list[int] = []  # The counts when notices were last considered.
        self._recent = np.zeros((0, 4))
        self._plots = self._dimensions = 0
        self._polar = False
        self._site: list[float] | None = None  # As the feed gives it.
        self._height: float | None = None
        self._coasted = 0  # The scans of the present silence that have been published.
        self._shown_until: float | None = None  # The time of the last of them.

    def take(self, block: Block, what: str) -> list[Output]:
        plots, dimensions, polar, marks = parse(block, self._plots, self.settings.test_targets)
        if len(plots) and dimensions != self._dimensions:
            if self._dimensions:
                raise InputError("Plots in range only and plots in a plane need a stream each.")
            self._dimensions, self._polar = dimensions, polar
            self._tracker.set_dimensions(dimensions)
            self._ground()
        if "site_latitude_deg" in block and "site_longitude_deg" in block:
            self._site = [block["site_latitude_deg"], block["site_longitude_deg"]]
            self._ground()
        if "site_height_m" in block:
            self._height = block["site_height_m"]
            self._ground()
        if "scan_period_s" in block:
            self._scans.tell_period(block["scan_period_s"])
        self._plots += len(plots)
        self._coasted = start = 0
        refused = self._scans.clock.refused
        for mark in marks:
            self._scans.add(plots[start : mark.stop - mark.alone])
            self._scans.pass_time(mark.now_s, mark.complete)
            start = mark.stop
        if start < len(plots):
            self._scans.add(plots[start:])
        self.left_out += self._scans.clock.refused - refused
        return self._collect()

    def _ground(self) -> None:
        """Slant ranges are brought to the ground once anything is known of the site."""
        settings, sensor = self.settings, self._tracker.sensor
        height = self._height if settings.site_height_m is None else settings.site_height_m
        sited = height is not None or self._site is not None or settings.site_latitude_deg is not None
        sensor["grounded"], sensor["height"] = self._polar and sited, height or 0.0

    def restored(self) -> None:
        self._ground()

    def gap(self, samples: int | None) -> list[Output]:
        self._plots = min(self._plots + (samples or 0), 2**53)
        if samples != 0:
            self._scans.lose()
        return []

    @property
    def held(self) -> int:
        return self._scans.clock.queued + self._scans.clock.suspects + self._surveyor.held

    def pause(self, silent_s: float) -> list[Output]:
        """Tracks coast only in what is published, as the feed may go on from where it stopped."""
        scans = self._scans
        longest = np.diff(np.sort(scans.clock.times())).max(initial=0.0)
        if silent_s < (OVERDUE_SCANS * scans.period if scans.period else max(OVERDUE_S, 3 * longest)):
            return []
        scans.finish()
        self._release()
        if scans.period and scans.done is not None:
            due = min(int(silent_s / scans.period - 0.5), self.settings.max_coast_scans)
            while self._coasted < due and not self.idle():
                self._coasted += 1
                ahead, last = self._coasted * scans.period, self._coasted == self.settings.max_coast_scans
                rows = reports.coast(self._tracker.end_all() if last else self._tracker.live(), ahead)
                self._recent = np.zeros((0, 4))
                self._publish(rows, rows[:0] if last else rows.copy(), scans.done + ahead)
                self._shown_until = scans.done + ahead
        return self._collect()

    def finish(self) -> list[Output]:
        self._scans.finish()
        self._release()
        if self._tracker.tuning["numbers"] > 2 and not self._tracker.tuning["slowest"]:
            self.notice(*advice.NO_SCALE)
        if self._tracker.sensor["residuals"] >= 100:
            text = ", ".join(f"{name}={value:.3g}" for name, value in self._learnt().items() if value)
            self.notice("learnt", f"In use at the end: {text}.")
        none = reports.fields(np.zeros((0, WIDTH)), self._models, self._known_site())
        return [*self._collect(final=True), Output("estimates", none)]

    def scan(
        self, plots: Records, start: float, stop: float, period: float, snapshot: bool, blind: bool
    ) -> None:
        """Take one piece of the stream."""
        tracker, surveyor = self._tracker, self._surveyor
        if self.settings.association == "strongest" and len(plots) and np.isnan(plots["amplitude"]).all():
            self.notice("no_amplitude", "Plots have no amplitude, so `strongest` takes the nearest of them.")
        tracker.receive(plots, period)
        piece, waited = (plots, start, stop, period, snapshot, blind), surveyor.hold()
        pieces = surveyor.see(piece, self._polar, self._scans.marked)
        if pieces is None:
            self._track(*piece)
        elif waited:
            for piece in pieces:
                self._track(*piece)
        else:
            ended = reports.coast(tracker.end_all(), period)
            for piece in pieces[:-1]:
                tracker.scan(*piece)
            self._track(*pieces[-1], ended)
        if surveyor.advice or self.settings.acceleration_m_s2 is not None or tracker.sensed.doppler_noise:
            self._advise()

    def _advise(self) -> None:
        waiting, self._surveyor.advice = self._surveyor.advice, []
        for subject, text in (*waiting, *advice.on_tracks(self.settings, self._tracker)):
            self.notice(subject, text)

    def _release(self) -> None:
        for piece in self._surveyor.release(self._polar):
            self._track(*piece)
        self._advise()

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
        rows = tracker.scan(plots, start, stop, period, snapshot, blind)
        if ended is not None:
            rows = np.concatenate((ended, rows))
        recent = table(plots)[:, :4]
        if snapshot:
            self._recent = recent.copy("F")
        else:
            rows = rows.take(rows[:, 0].argsort(kind="stable"), axis=0)
            recent = np.concatenate((self._recent, recent))[-self.settings.max_plots :]
            self._recent = recent[recent[:, 0] > stop - period]
        if self._shown_until is not None:
            rows = reports.unless_coasting(rows, self._shown_until + 0.25 * period)
            if start > self._shown_until + period:
                self._shown_until = None
        if len(rows) or len(plots):
            self._publish(rows, tracker.live(), stop)

    def idle(self) -> bool:
        return not (self._surveyor.held or self._tracker.tuned.tracks or self._tracker.tuned.seeds)

    def end_tracks(self, period: float) -> None:
        self._release()
        self._surveyor.forget()
        self._recent, self._shown_until = np.zeros((0, 4)), None
        rows = reports.coast(self._tracker.end_all(), period)
        self._publish(rows, rows[:0], self._scans.done or 0.0)

    def notice(self, subject: str, text: str, **fields: Any) -> None:
        self._outputs += self.tell(subject, text, **fields)

    def _known_site(self) -> list[float] | None:
        latitude, longitude = self.settings.site_latitude_deg, self.settings.site_longitude_deg
        return self._site if latitude is None or longitude is None else [latitude, longitude]

    def _publish(self, rows: np.ndarray, live: np.ndarray, time: float) -> None:
        models, site = self._models, self._known_site()
        for first in range(0, len(rows), MAX_ROWS):
            self._outputs.append(
                Output("estimates", reports.fields(rows[first : first + MAX_ROWS], models, site))
            )
        plots = self._recent.T.copy()
        picture = {
            "time_s": time,
            "tracks": reports.fields(live, models, site),
            "plots": {
                "time_s": plots[0],
                "x_m": plots[1],
                "y_m": plots[2],
                "plot": plots[3].astype(np.int64),
            },
            "range_only": self._dimensions == 1,
            "clutter_per_scan": self._tracker.sensed.leftovers,
            "counts": self._counts(),
            **self._learnt(),
        }
        self._outputs.append(Output("picture", picture))

    def _learnt(self) -> dict[str, float | None]:
        sensed = self._tracker.sensed
        radial, _, angular = sensed.noise[:]
        return {
            "scan_period_s": self._scans.period,
            "range_std_m": math.sqrt(radial),
            "azimuth_std_deg": math.degrees(math.sqrt(angular)),
            "detection_probability": sensed.detection[0],
            "acceleration_m_s2": self._tracker.tuned.acceleration,
        }

    def _counts(self) -> dict[str, int]:
        return dict(zip(COUNTED, self._tally(), strict=False))

    def _tally(self) -> list[int]:
        """In the order of `COUNTED`."""
        return [*self._scans.clock.counts(), int(self._tracker.tuned.refused)]

    def _collect(self, final: bool = False) -> list[Output]:
        """The outputs so far, with a notice for each count that is due."""
        tally = self._tally()
        if final or tally != self._told:
            for name, count in zip(COUNTED, tally, strict=True):
                if count:
                    text = f"{COUNTED[name]}: {count}{'' if final else ' so far'}."
                    self.notice(name, text, at=count, final=final, **{name: count})
            self._told = tally
        outputs, self._outputs = self._outputs, []
        return outputs
