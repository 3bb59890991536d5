"""Cuts one sensor's stream of plots into the pieces that the tracker takes.

A feed is in one of four modes. FRAMED: the sender numbers its scans or says when one is complete.
SNAPSHOTS: all plots of a scan have one time. TIMED: each plot has its own time, and the pieces are about
half a scan long, so that no target is twice in one, wherever north is. LEARNING: not yet known.
"""

import weakref
from typing import Protocol

import numpy as np

from ....kernels.radar._entry import Records, intake
from .clock import PATIENCE_S, Clock
from .period import Review, Rhythm, alike, find, is_overdue
from .settings import PERIODS_S, RadarSettings

LEARNING, TIMED, SNAPSHOTS, FRAMED = "learning", "timed", "snapshots", "framed"
BUSY = 3.0
"""From this many plots a scan, a scan with none is an outage and not a miss of every target."""


def _seen(plots: Records) -> np.ndarray:
    """Rows of time, x and y, as seen from the sensor."""
    return np.column_stack((plots["time"], plots["x"] - plots["sensor_x"], plots["y"] - plots["sensor_y"]))


class Listener(Protocol):
    def scan(
        self, plots: Records, start: float, stop: float, period: float, snapshot: bool, blind: bool
    ) -> None: ...
    def idle(self) -> bool: ...
    def end_tracks(self, period: float) -> None: ...
    def notice(self, subject: str, text: str, **fields: float) -> None: ...


class Scans:
    saved = ("clock", "_review", "_mode", "_wanted", "period", "_told", "_gaps", "done", "_heard", "_rate")
    saved += ("_opened", "_ended", "_skipped", "_turning", "_instant", "_lost", "_blind_until", "_marked")

    def __init__(self, settings: RadarSettings, listener: Listener) -> None:
        self._settings = settings
        # The listener owns this object. A cycle would keep both, and their tables, until a full collection.
        self._listener: Listener = weakref.proxy(listener)
        self.clock = Clock(settings)
        self._mode = LEARNING
        self._wanted: str | None = None  # The mode that the last review found.
        self.period: float | None = None
        self._told: float | None = None  # The period that the feed last gave.
        self._gaps: list[float] = []  # Between the last frames.
        self._rate = 0.0  # Plots a scan.
        self._opened = 0.0  # When the frame at hand began.
        self._skipped: float | None = None  # How many scan numbers are missing before it, if known.
        self._turning = 0  # Above zero while recent frames have lasted most of a period.
        self._instant = False  # Whether the last frame's plots all had one time.
        self._marked = False
        self._restart()
        self._unlearn()
        if settings.scan_period_s:
            self._set_period(settings.scan_period_s)
            self._set_mode(TIMED)

    def _restart(self) -> None:
        self._review = Review(self._settings.max_speed_m_s)
        self.done: float | None = None  # The time up to which the tracker has got.
        self._heard: float | None = None  # The time of the newest plot that it has got.
        self._ended: float | None = None  # When the last frame with plots ended.
        self._lost = False  # Whether plots were lost after the newest.
        self._blind_until: float | None = None  # The time of the first plot after the last loss.

    def add(self, plots: Records) -> None:
        at = 0
        while at < len(plots):
            at, event = self.clock.admit(plots, at)
            if event == intake.DEADLINE:
                self._advance(self.clock.incoming, arriving=True)
            elif event == intake.NEW_SCAN:
                self._new_scan(float(plots[at]["scan"]))
            elif event == intake.ENOUGH:
                self._learn(guess=self.clock.full)
            elif event == intake.JUMP:
                self._jump()

    @property
    def marked(self) -> bool:
        """Whether the sender says when a scan is complete, and so expects its tracks at once."""
        return self._marked

    def tell_period(self, period: float) -> None:
        if self._settings.scan_period_s or (self._told and abs(period / self._told - 1) < 0.05):
            return
        self._told = period
        self._set_period(period)
        if self._mode == LEARNING:
            self._set_mode(TIMED)

    def lose(self) -> None:
        """Plots were lost here, so misses prove nothing until the next one."""
        self._lost = True
        self.clock.stop_after(None)

    def pass_time(self, now: float | None, complete: bool) -> None:
        """The sender has sent all plots from before `now`, and perhaps a whole scan."""
        clock = self.clock
        if clock.suspects and ((complete and not clock.queued) or clock.confirms_suspects(now)):
            self._jump()
        now = None if now is None else clock.unwrap(now)
        if complete:
            self._marked = True
            if self._mode == TIMED and clock.queued and self._heard is not None:
                self.flush()
            if self._mode != FRAMED or not clock.queued:
                self._set_mode(FRAMED)
            if clock.queued:
                self._close_frame()
            elif self.done is not None and self.period and (now is None or now > self.done):
                now = self._ended = self.done + self.period if now is None else now
                self._coast(now)
                self._hand_over(0, now, snapshot=True)
        if now is not None and clock.move_to(now):
            self._advance(now, arriving=False)

    def finish(self) -> None:
        """No more plots are to be waited for."""
        while self.clock.suspects >= 3 or (self.clock.suspects and self.clock.jump() > 0):
            self._jump()
        self.clock.drop_suspects()
        self.flush()

    def flush(self) -> None:
        """Hand over all that is queued."""
        if self.clock.queued and self._mode == LEARNING:
            self._learn(guess=True)
        if self._mode == SNAPSHOTS:
            self._close_snapshots(None)
        elif self._mode == FRAMED:
            self._close_frame()
        else:
            self._close_turn()
        self.clock.stop_after(None)

    @property
    def _pace(self) -> float:
        return self.period or PATIENCE_S

    def _set_mode(self, mode: str) -> None:
        self._mode = mode
        self.clock.stop_after(None)
        self.clock.stop_at(3 if mode == LEARNING else None)

    def _set_period(self, period: float | None) -> None:
        self.period = period
        self.clock.set_period(period)

    def _unlearn(self) -> None:
        self._set_mode(LEARNING)
        self._set_period(None)

    def _advance(self, now: float, arriving: bool) -> None:
        """Hand over all that is complete at `now`, and say when to look again."""
        clock = self.clock
        if self._lost and arriving:
            self._lost, self._blind_until = False, now
        if self._mode in (TIMED, SNAPSHOTS) and self._wanted:
            self._mode = self._wanted
        if self._mode in (LEARNING, FRAMED):
            # After a scan and a half the mark for its end is overdue. A sender's `now` needs no margin.
            limit = (1.5 if arriving else 1.0) * self.period if self.period else PATIENCE_S
            if clock.queued and now > self._opened + (0 if self._instant and not arriving else limit):
                if not self.period and is_overdue(_seen(clock.first(clock.queued))):
                    self._learn(guess=True)
                    return self._advance(now, arriving)
                if self._mode == FRAMED:
                    self._close_frame(marked=not arriving)
                else:
                    self._opened = now
            if not clock.queued:
                self._opened = now
                if not arriving:
                    self._coast(now)
            deadline = self._opened + limit
        elif self._mode == SNAPSHOTS:
            self._close_snapshots(now)
            if not arriving and not clock.queued:
                self._coast(now)
            deadline = now
        else:
            hold = 1.1 * min(clock.lateness(), self._pace) if arriving else 0.0
            while now > (deadline := (done := self._skip_idle(now - hold)) + 0.6 * self._pace + hold):
                self._close_half(done, now)
        clock.stop_after(deadline if arriving else None)

    def _skip_idle(self, now: float) -> float:
        """With nothing to track, leap to the next plot. Returns `done`."""
        if self.done is None or self._listener.idle():
            first = min(self.clock.span()[0], now) - 0.05 * self._pace
            self.done = first if self.done is None else max(self.done, first)
        return self.done

    def _close_half(self, done: float, now: float) -> None:
        """Hand over about half a scan. The cut goes in the widest gap, between groups of targets."""
        times = self.clock.sort()
        low, high = done + 0.4 * self._pace, done + 0.6 * self._pace
        first, stop = times.searchsorted((low, high))
        marks = np.concatenate(((low,), times[first:stop], (high,)))
        widest = int((marks[1:] - marks[:-1]).argmax())
        cut = float(marks[widest] + marks[widest + 1]) / 2
        self._hand_over(int(times.searchsorted(cut, "right")), cut, False, times[0] if len(times) else now)
        self.clock.lateness(fade=0.995)

    def _close_turn(self) -> None:
        while self.clock.queued:
            last = self.clock.span()[1]
            done = self._skip_idle(last)
            if last <= done + 0.65 * self._pace:
                self._hand_over(len(self.clock.sort()), max(last, done), False)
            else:
                self._close_half(done, last)

    def _close_snapshots(self, now: float | None) -> None:
        """Those before `now`, or with None all."""
        while self.clock.queued:
            # A late plot joins the next snapshot.
            times = self.clock.sort()
            late = 0 if self.done is None else int(times.searchsorted(self.done, "right"))
            if now is not None and (late == len(times) or times[late] >= now):
                return
            time = float(times[min(late, len(times) - 1)])
            self._coast(time)
            self._hand_over(int(times.searchsorted(time, "right")), time, True)

    def _new_scan(self, number: float) -> None:
        if self._mode != FRAMED:
            self.flush()
            self._set_mode(FRAMED)
        self._close_frame()
        self._skipped = self.clock.begin_scan(number)

    def _close_frame(self, marked: bool = True) -> None:
        self.clock.stop_after(None)
        if not (count := self.clock.queued):
            return
        first, last = self.clock.span()
        if marked and self._ended is not None and not (self._settings.scan_period_s or self._told):
            gap = last - self._ended
            if PERIODS_S[0] <= gap <= PERIODS_S[1]:
                self._gaps = [*self._gaps[-8:], gap]
                if (usual := sorted(self._gaps)[(len(self._gaps) - 1) // 2]) != self.period:
                    self._set_period(usual)
        self._turning = 20 if self.period and last - first > 0.5 * self.period else max(self._turning - 1, 0)
        if self._turning and (first < last or count == 1):
            self._close_turn()
        else:
            self._coast(first)
            self._hand_over(count, last, True)
        self._ended, self._skipped = last if marked else self._ended, None
        self._instant = first == last and (count > 1 or self._instant)

    def _coast(self, until: float) -> None:
        """Look at the empty scans before one at `until`. A very long wait ends every track."""
        if self.done is None or not self.period:
            return
        endless = until - self.done > (self._settings.max_coast_scans + 1.5) * self.period
        while until - self.done > 1.6 * self.period and not self._listener.idle():
            if self._skipped is not None:
                if self._skipped < 1 and not endless:
                    return
                self._skipped = max(self._skipped - 1, 0)
            self._hand_over(0, self.done + self.period, True, until)

    def _hand_over(self, count: int, stop: float, snapshot: bool, quiet_until: float | None = None) -> None:
        """Give the first `count` plots to the tracker. If there are none, none came until `quiet_until`."""
        plots, period = self.clock.first(count), self._pace
        start = stop if self.done is None else min(self.done, stop)
        silence = 0.0 if quiet_until is None or self._heard is None else quiet_until - self._heard
        outage = not count and self._rate >= BUSY and silence > 1.2 * period
        blind = outage or self._lost or (self._blind_until is not None and start < self._blind_until)
        self._listener.scan(plots, start, stop, period, snapshot, blind)
        scans = 1.0 if snapshot else (stop - start) / period
        if not outage:
            self._rate += 0.2 * (count - scans * self._rate)
        self.done = stop
        if count:
            self._heard = stop if snapshot else float(plots[count - 1]["time"])
            if self._mode != FRAMED and (found := self._review.see(_seen(plots), scans, period)):
                self._adopt(found)
        self.clock.release(count, stop)

    def _learn(self, guess: bool) -> None:
        count = self.clock.queued
        found = find(_seen(self.clock.first(count)), self._settings.max_speed_m_s, guess)
        if found is None:
            self.clock.stop_at(count + 1 + count // 8)
            return
        self._set_period(found.period_s)
        self._set_mode(SNAPSHOTS if found.snapshots else TIMED)
        text = f"The scan period {'is taken to be' if guess else 'is'} {found.period_s:.4g} s."
        self._listener.notice("period", text, scan_period_s=found.period_s)

    def _adopt(self, found: Rhythm) -> None:
        """Follow what a review has found, unless the user has set the period."""
        fixed = self._settings.scan_period_s
        if not alike(found.period_s, self._pace):
            text = f"The plots recur every {found.period_s:.4g} s, not {self._pace:.4g} s. "
            text += "Correct or unset scan_period_s." if fixed else "That is the scan period from here on."
            self._listener.notice("new_period", text, scan_period_s=found.period_s)
            if fixed:
                return
        self._set_period(fixed or found.period_s)
        self._wanted = SNAPSHOTS if found.snapshots else TIMED

    def _jump(self) -> None:
        """The suspects' times have lasted, so the clock has really jumped, or the feed was away."""
        jump, learning = self.clock.jump(), self._mode == LEARNING
        if jump < 0:
            self.flush()
            self._listener.end_tracks(self.period or 0.0)
            self._restart()
            if learning:
                self._unlearn()
        held = self.clock.follow_suspects()
        index = int(held[0]["index"])
        if jump < 0:
            text = f"The clock jumped back by {-jump:.1f} s at plot {index}. All tracks start anew."
            self._listener.notice("clock_jump", text, clock_jump_s=jump)
        elif self.period and (self._rate >= BUSY or jump > self._settings.max_coast_scans * self.period):
            text = f"No plots for {jump:.1f} s before plot {index}: an outage or a clock jump."
            self._listener.notice("outage", text, outage_s=jump)
        self.add(held)
