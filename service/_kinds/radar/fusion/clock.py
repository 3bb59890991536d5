"""The one clock of a picture, which its sensors keep by a majority.

A row whose time is far from the clock waits for a vote. If more sensors have gone on at the far time than
at the old one, the clock jumps. Otherwise the rows are set aside.
"""

import numpy as np

from .....kernels.radar._entry import Records
from .arrivals import ARRIVAL, chosen, joined

DAY_S = 86_400.0
REACH_S = 30.0
"""Beyond this, or three of the longest scans, a time is far from the clock."""
_MOST_DOUBTED = 50_000
_VOTES_LOST = 40
"""A sensor that lost a vote cannot move the clock alone until all others have been silent for so many."""


class Clock:
    saved = ("now", "reach", "lags", "_doubted", "_loyal", "_firsts", "_losers", "_opened")

    def __init__(self) -> None:
        self.now: float | None = None
        self.reach = REACH_S
        self.lags: list[float] = []
        """By how much each sensor's rows have lately come behind the clock."""
        self._parts = [np.zeros(0, ARRIVAL)]
        self._loyal: list[int] = []  # The sensors that kept to the clock during this vote.
        self._firsts: list[float | None] = []  # Each sensor's first time in it.
        self._losers: list[int] = []  # The votes that each has still to sit out.
        self._opened: float | None = None  # The clock when it began.

    @property
    def _doubted(self) -> Records:
        return joined(self._parts)

    @_doubted.setter
    def _doubted(self, rows: Records) -> None:
        self._parts = [rows]

    @property
    def held(self) -> int:
        return sum(map(len, self._parts))

    def add_sensor(self) -> None:
        self.lags.append(0.0)
        self._firsts.append(None)
        self._losers.append(0)

    def admit(self, rows: Records, start: int, deadline: float) -> tuple[Records, int, bool]:
        """Go on from `start` until the clock passes the deadline or a vote is due.

        Returns the rows that keep to the clock, where to go on, and whether a vote is due.
        """
        now, reach, lags, firsts = self.now, self.reach, self.lags, self._firsts
        stop = min(start + 1024, len(rows))
        times, owners = rows["time"][start:stop].tolist(), rows["owner"][start:stop].astype(int).tolist()
        far, due, room = [], False, _MOST_DOUBTED - self.held
        for k, (time, owner) in enumerate(zip(times, owners, strict=True)):
            if time != time:
                continue
            if now is None:
                now = time
            if abs(time - now) > reach and 0 <= time <= DAY_S:
                days = round((now - time) / DAY_S) * DAY_S
                if abs(time + days - now) < 3600:
                    time = times[k] = time + days
            if owner >= 0 and abs(time - now) > reach:
                first = firsts[owner] = time if firsts[owner] is None else firsts[owner]
                self._opened = now if self._opened is None else self._opened
                far.append(k)
                if due := abs(time - (first or 0.0)) > reach / 2 or len(far) >= room:
                    stop = start + k + 1
                    break
                continue
            if self._opened is not None:
                if owner not in self._loyal:
                    self._loyal.append(owner)
                if due := time - self._opened > reach / 2:
                    stop = start + k
                    break
            now = max(now, time)
            if time > deadline:
                stop = start + k
                break
            if owner >= 0 and now - time > lags[owner]:
                lags[owner] = now - time
        self.now, taken = now, chosen(rows, np.arange(start, stop))
        taken["time"] = times[: len(taken)]
        if far:
            self._parts.append(chosen(taken, np.array(far)))
            taken = chosen(taken, np.delete(np.arange(len(taken)), far))
        return taken, stop, due

    def vote(self) -> tuple[Records, float | None]:
        """The rows that waited, and the time to which the clock should jump, if it should."""
        rows, loyal = self._doubted, [owner for owner in self._loyal if owner >= 0]
        firsts = {owner: time for owner, time in enumerate(self._firsts) if time is not None}
        self._doubted, self._loyal, self._opened = chosen(rows, np.arange(0)), [], None
        self._firsts = [None] * len(self.lags)
        parties = [
            [other for other in firsts if abs(firsts[other] - time) <= self.reach] for time in firsts.values()
        ]
        party = max(parties, key=len, default=[])
        if len(party) > len(loyal) and (len(party) > 1 or not self._losers[party[0]]):
            self._losers = [0] * len(self.lags)
            return rows, min(firsts[owner] for owner in party)
        for owner in firsts:
            beaten = loyal and owner not in loyal
            self._losers[owner] = _VOTES_LOST if beaten else max(self._losers[owner] - 1, 0)
        return rows, None
