"""One sensor's clock, and the queue of its plots that wait for the tracker.

The kernel `admit` drops duplicates and strays, counts on past midnight, and stops where a decision is due.
"""

import numpy as np

from ....kernels.radar._entry import PLOT, Records, attributes, intake, refill, table
from .settings import RadarSettings

PATIENCE_S = 120.0
"""How long plots wait for their period to show, or for the end of the first scan."""


class Clock:
    saved = ("_intakes", "_waiting", "_doubted", "_seen")

    def __init__(self, settings: RadarSettings) -> None:
        self._intakes = np.zeros(1, intake.INTAKE)
        self._intake = attributes(self._intakes)
        self._counts = np.ndarray(len(intake.COUNTS), np.int64, self._intakes, intake.COUNTS_AT)
        self._queue, self._suspects = np.zeros(settings.max_plots, PLOT), np.zeros(settings.max_plots, PLOT)
        self._rows = table(self._queue)
        self._seen = np.zeros((2, intake.SEEN_SLOTS), np.int64)
        self._intake.pinned = settings.sensor is not None
        self._intake.sensor = -1 if settings.sensor is None else settings.sensor

    def admit(self, plots: Records, at: int) -> tuple[int, int]:
        """Queue `plots[at:]` until something needs a decision. Returns where that is, and the event."""
        return intake.admit(self._intakes, plots, at, self._queue, self._suspects, self._seen)

    @property
    def now(self) -> float | None:
        """The latest time that the sender has vouched for."""
        return self._intake.clock if self._intake.started else None

    @property
    def incoming(self) -> float:
        """The time of the plot at which `admit` stopped."""
        return self._intake.incoming

    @property
    def queued(self) -> int:
        return self._intake.queued

    @property
    def suspects(self) -> int:
        """The plots that wait to see whether their distant time lasts."""
        return self._intake.suspects

    @property
    def refused(self) -> int:
        return self._intake.refused

    @property
    def full(self) -> bool:
        return self.queued >= len(self._queue)

    def counts(self) -> list[int]:
        """In the order of `intake.COUNTS`."""
        return self._counts.tolist()

    def set_period(self, period: float | None) -> None:
        self._intake.period = period or PATIENCE_S / 5
        self._intake.reach = max(2.5 * period, 1.0) if period else PATIENCE_S / 2

    def stop_after(self, deadline: float | None) -> None:
        """`admit` stops at the first plot after this time, or with None at the very next."""
        self._intake.armed, self._intake.deadline = deadline is not None, deadline or 0.0

    def stop_at(self, queued: int | None) -> None:
        """`admit` stops when so many plots wait, or with None at no number."""
        self._intake.enough = len(self._queue) + 1 if queued is None else min(queued, len(self._queue))

    def lateness(self, fade: float = 1.0) -> float:
        """By how much plots have lately been out of order."""
        self._intake.lateness *= fade
        return self._intake.lateness

    def begin_scan(self, number: float) -> float | None:
        """Returns how many scan numbers were skipped, if that can be told."""
        step = number - self._intake.scan if self._intake.numbered else 0.0
        self._intake.scan, self._intake.numbered = number, True
        return step - 1 if step >= 1 else None

    def unwrap(self, now: float) -> float:
        """A sender's `now_s`, counted on past midnight."""
        own, day = self.now, self._intake.day
        if own is not None and own - now - day > intake.DAY_S - 3600 and 0 <= now < 3600:
            day = self._intake.day = day + intake.DAY_S
        return now + day

    def move_to(self, now: float) -> bool:
        """Returns False if the clock is past that time."""
        if (own := self.now) is not None and now >= own:
            self._intake.clock = now
            return True
        return False

    def confirms_suspects(self, now: float | None) -> bool:
        return now is not None and abs(now - self._suspects[0]["time"]) <= self._intake.reach

    def jump(self) -> float:
        """By how much the suspects' time differs from the clock."""
        return float(self._suspects[0]["time"] + self._intake.day - self._intake.clock)

    def follow_suspects(self) -> Records:
        """Set the clock by the suspects, and return them to be admitted again."""
        held, own = self._doubted.copy(), self._intake
        if self.jump() < 0:
            own.started = own.tracked = own.numbered = False
            own.day = 0
        own.clock, own.suspects = held[0]["time"] + own.day, 0
        return held

    def drop_suspects(self) -> None:
        self._intake.stray += self.suspects
        self._intake.suspects = 0

    def times(self) -> np.ndarray:
        """Of the plots that wait, as a view."""
        return self._rows[: self.queued, 0]

    def span(self) -> tuple[float, float]:
        """The first and the last of the `times`."""
        return intake.span(self._rows, self.queued)

    def sort(self) -> np.ndarray:
        """Put the queue in order of time, and return `times`."""
        times = self.times()
        if np.count_nonzero(times[1:] < times[:-1]):
            self._rows[: len(times)] = self._rows.take(times.argsort(kind="stable"), axis=0)
        return times

    def first(self, count: int) -> Records:
        return self._queue[:count]

    def release(self, count: int, done: float) -> None:
        """The `first` plots have been tracked, and all time up to `done`."""
        left = self.queued - count
        if count and left:
            self._rows[:left] = self._rows[count : count + left]
        self._intake.queued, self._intake.done, self._intake.tracked = left, done, True

    @property
    def _waiting(self) -> Records:
        return self._queue[: self.queued]

    @_waiting.setter
    def _waiting(self, rows: Records) -> None:
        refill(self._queue, self.queued, rows)

    @property
    def _doubted(self) -> Records:
        return self._suspects[: self.suspects]

    @_doubted.setter
    def _doubted(self, rows: Records) -> None:
        refill(self._suspects, self.suspects, rows)

    def restored(self) -> None:
        page, filled = self._intake.page, self._intake.filled
        if page not in (0, 1) or np.count_nonzero(self._seen[page]) != filled or self._seen.all(1).any():
            raise ValueError("its memory of plots is damaged")
