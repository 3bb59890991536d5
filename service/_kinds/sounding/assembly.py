"""Deciding, gate by gate, where one sounding ends and the next begins."""

import math
import operator
from enum import Enum, auto

import numpy as np

from .fields import BEAM, HEIGHT, MODE, RAW, TIME, WINDS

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

    def take(self, gates: np.ndarray, ends: np.ndarray) -> list[tuple[int, Event]]:
        """`gates` has the rows up to RAW, and `ends` a flag for each. Returns what happens at which gate."""
        events, columns, start = [], gates.tolist(), 0
        turns = (gates[TIME, 1:] != gates[TIME, :-1]) | (gates[MODE, 1:] != gates[MODE, :-1]) | ends[:-1]
        # Gates of one time and mode mostly all belong where the first does, and are then taken together.
        for stop in (*(turns.nonzero()[0] + 1).tolist(), len(ends))[: len(ends)]:
            for at in range(start, stop):
                event = self._place(*[column[at] for column in columns])
                if event:
                    events.append((at, event))
                if (
                    at == start < stop - 1
                    and event in (None, Event.BEGINS)
                    and self._extend(columns, at + 1, stop)
                ):
                    break
            if ends[stop - 1]:
                self.close()
                events.append((stop - 1, Event.ENDS))
            start = stop
        return events

    def _place(self, time: float, height: float, beam: float, mode: float, reading: float) -> Event | None:
        key, alike = (beam, height), mode == self._mode and (beam == WINDS) == (self._beam == WINDS)
        same, event = alike and 0 < len(self._readings) < MOST_GATES, None
        if not (-LATEST_S < time < LATEST_S and -HIGHEST_M < height < HIGHEST_M and beam >= WINDS):
            return Event.UNPLACED
        if time != self._time:
            same = self._follows(time - self._time, beam, height) and same
        elif alike and key in self._readings and _equal(self._readings[key], reading):
            return Event.DUPLICATE
        else:
            same = same and key not in self._readings
            self._share_time[beam != self._beam] = True
        if same and (self.open or self._silent_s):
            self._lull_s = min(max(self._lull_s, self._silent_s, time - self._time), LONGEST_LULL_S)
        elif self._tops:
            self._lull_s, self._usual_beams = 0.8 * self._lull_s, len(self._tops)
        self._silent_s = 0.0
        if not (same and self.open):
            self._readings, self._tops, self._share_time, self.open = {}, {}, [False, False], True
            event = Event.BEGINS
        self._time, self._beam, self._mode, self._readings[key] = time, beam, mode, reading
        if height > self._tops.get(beam, -HIGHEST_M):
            self._tops[beam] = height
        return event

    def _extend(self, columns: list[list[float]], start: int, stop: int) -> bool:
        """Do what `_place` would for gates of the last one's time and mode, if none of them is an event."""
        heights, beams = columns[HEIGHT][start:stop], columns[BEAM][start:stop]
        new = dict(zip(zip(beams, heights, strict=True), columns[RAW][start:stop], strict=True))
        if (
            not len(heights) == len(new) <= MOST_GATES - len(self._readings)
            or math.isnan(sum(heights) + sum(beams))
            or not -HIGHEST_M < min(heights) <= max(heights) < HIGHEST_M
            or not new.keys().isdisjoint(self._readings)
        ):
            return False
        self._readings.update(new)
        for beam, top in dict(sorted(new)).items():
            self._tops[beam] = max(top, self._tops.get(beam, top))
        for differs in set(map(operator.ne, beams, columns[BEAM][start - 1 : stop])):
            self._share_time[differs] = True
        self._beam = beams[-1]
        return True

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
