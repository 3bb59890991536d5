"""Deciding, gate by gate, where one sounding ends and the next begins."""

import math
from enum import Enum, auto

import numpy as np

from .fields import WINDS

MOST_GATES = 20_000
HIGHEST_M, LATEST_S = 1e5, 1e11
# With times of their own, a higher gate or another beam is of the same sounding unless it comes several
# times later than is usual in this stream. The usual wait is the median of the last few.
NEXT_GATE, NEXT_BEAM = range(2)
UNUSUAL, WAITS_KEPT = 5.0, 15
# For a gate and for a beam: a wait that is never too long, and one that always is.
SHORT_WAIT_S, LONG_WAIT_S = (3.0, 30.0), (120.0, 1800.0)
# A silence ends the open sounding after this long, or after three times the longest wait within one.
LEAST_SILENCE_S, LONGEST_LULL_S = 2.0, LONG_WAIT_S[NEXT_BEAM]


class Event(Enum):
    BEGINS = auto()
    """A new sounding, with this gate."""
    ENDS = auto()
    """The sounding, with this gate."""
    DUPLICATE = auto()
    UNPLACED = auto()
    """The gate has no usable time or height."""


class Assembly:
    """The gates of the newest sounding. They stay known once it is complete, to catch repeats."""

    saved = (
        *("open", "_time", "_beam", "_mode", "_share_time", "_gates"),
        *("_waits_s", "_silent_s", "_lull_s", "_usual_beams"),
    )

    def __init__(self, beams: int) -> None:
        """`beams` is how many a sounding is expected to have, until one has been seen."""
        self.open = False
        self._silent_s = self._lull_s = 0.0
        self._usual_beams = beams
        self._time = math.nan
        self._readings: dict[tuple[float, float], float] = {}
        self._tops: dict[float, float] = {}
        self._beam = math.nan
        self._mode = 0.0
        # For gates and for beams: whether some in this sounding came with one time, and the last waits.
        self._share_time = [False, False]
        self._waits_s: list[list[float]] = [[], []]

    def take(self, gates: list[list[float]], ends: list[bool]) -> list[tuple[int, Event]]:
        """`gates` lists the times, heights, beams, modes and readings. Returns what happens at which gate."""
        events = []
        for at, (time, height, beam, mode, reading, end) in enumerate(zip(*gates, ends, strict=True)):
            key, alike = (beam, height), mode == self._mode and (beam == WINDS) == (self._beam == WINDS)
            same = alike and 0 < len(self._readings) < MOST_GATES
            if not (-LATEST_S < time < LATEST_S and -HIGHEST_M < height < HIGHEST_M and beam >= WINDS):
                events.append((at, Event.UNPLACED))
            elif (
                alike
                and time == self._time
                and key in self._readings
                and _equal(self._readings[key], reading)
            ):
                events.append((at, Event.DUPLICATE))
            else:
                if time == self._time:
                    same = same and key not in self._readings
                    self._share_time[beam != self._beam] = True
                else:
                    same = self._follows(time - self._time, beam, height) and same
                if same and (self.open or self._silent_s):
                    self._lull_s = min(max(self._lull_s, self._silent_s, time - self._time), LONGEST_LULL_S)
                elif self._tops:
                    self._lull_s, self._usual_beams = 0.8 * self._lull_s, len(self._tops)
                self._silent_s = 0.0
                if not (same and self.open):
                    self._readings, self._tops, self._share_time, self.open = {}, {}, [False, False], True
                    events.append((at, Event.BEGINS))
                self._time, self._beam, self._mode, self._readings[key] = time, beam, mode, reading
                if height > self._tops.get(beam, -HIGHEST_M):
                    self._tops[beam] = height
            if end:
                self.close()
                events.append((at, Event.ENDS))
        return events

    def _follows(self, wait_s: float, beam: float, height: float) -> bool:
        """Whether a gate that comes this long after the last goes on with the cycle. Learns the waits."""
        if not wait_s > 0:
            return False
        rises = height > self._tops.get(beam, math.inf)
        step = NEXT_GATE if rises and beam == self._beam else NEXT_BEAM
        waits = self._waits_s[step]
        usual_s = sorted(waits)[(len(waits) - 1) // 2] if waits else math.inf
        if step == NEXT_GATE or beam != self._beam:
            waits[:] = *waits[1 - WAITS_KEPT :], wait_s
        if beam in self._tops and not rises:
            return False
        # Where gates or beams have come with one time, another time marks another sounding.
        if self._share_time[NEXT_GATE if rises else NEXT_BEAM]:
            return rises and wait_s <= SHORT_WAIT_S[NEXT_GATE]
        return wait_s <= min(max(UNUSUAL * usual_s, SHORT_WAIT_S[step]), LONG_WAIT_S[step])

    def close(self) -> None:
        self.open, self._silent_s = False, 0.0

    def overdue(self, silent_s: float) -> bool:
        """Whether this silence ends the open sounding. If the rest of it comes after all, that is learnt."""
        if self.open or self._silent_s:
            self._silent_s = silent_s
        lacking = len(self._tops) < self._usual_beams and self._beam != WINDS
        lull_s = max(self._lull_s, SHORT_WAIT_S[NEXT_BEAM] if lacking else 0.0)
        ends = self.open and silent_s >= max(LEAST_SILENCE_S, 3 * lull_s)
        self.open &= not ends
        return ends

    @property
    def _gates(self) -> np.ndarray:
        """The beam, height and reading of each."""
        return np.array([(*key, reading) for key, reading in self._readings.items()], float).reshape(-1, 3)

    @_gates.setter
    def _gates(self, gates: np.ndarray) -> None:
        for beam, height, reading in gates.tolist():
            self._readings[beam, height] = reading
            self._tops[beam] = max(height, self._tops.get(beam, -math.inf))


def _equal(one: float, other: float) -> bool:
    return one == other or (math.isnan(one) and math.isnan(other))
