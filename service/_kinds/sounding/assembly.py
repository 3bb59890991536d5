"""Deciding, gate by gate, where one sounding ends and the next begins."""

import math
from enum import Enum, auto

import numpy as np

MOST_GATES = 20_000
HIGHEST_M, LATEST_S = 1e5, 1e11
# With times of their own, a higher gate or another beam this soon after the last is of the same sounding.
NEXT_GATE_S, NEXT_BEAM_S = 3.0, 30.0
# A silence ends the open sounding after this long, or after three times the longest wait within one.
LEAST_SILENCE_S, LONGEST_LULL_S = 2.0, 200.0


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

    saved = ("open", "_time", "_beam", "_beams_share_time", "_gates", "_silent_s", "_lull_s", "_usual_beams")

    def __init__(self, beams: int) -> None:
        """`beams` is how many a sounding is expected to have, until one has been seen."""
        self.open = False
        self._silent_s = self._lull_s = 0.0
        self._usual_beams = beams
        self._time = math.nan
        self._readings: dict[tuple[float, float], float] = {}
        self._tops: dict[float, float] = {}
        self._beam = math.nan
        self._beams_share_time = False

    def take(self, gates: list[list[float]], ends: list[bool]) -> list[tuple[int, Event]]:
        """`gates` lists the times, heights, beams and readings. Returns what happens at which gate."""
        events = []
        for at, (time, height, beam, reading, end) in enumerate(zip(*gates, ends, strict=True)):
            key, same = (beam, height), 0 < len(self._readings) < MOST_GATES
            if not (-LATEST_S < time < LATEST_S and -HIGHEST_M < height < HIGHEST_M):
                events.append((at, Event.UNPLACED))
            elif time == self._time and key in self._readings and _equal(self._readings[key], reading):
                events.append((at, Event.DUPLICATE))
            else:
                if time == self._time:
                    same = same and key not in self._readings
                    self._beams_share_time |= beam != self._beam
                elif beam in self._tops:
                    same = same and 0 < time - self._time <= NEXT_GATE_S and height > self._tops[beam]
                else:
                    same = same and 0 < time - self._time <= NEXT_BEAM_S and not self._beams_share_time
                if same and (self.open or self._silent_s):
                    self._lull_s = min(max(self._lull_s, self._silent_s, time - self._time), LONGEST_LULL_S)
                elif self._tops:
                    self._lull_s, self._usual_beams = 0.8 * self._lull_s, len(self._tops)
                self._silent_s = 0.0
                if not (same and self.open):
                    self._readings, self._tops, self._beams_share_time, self.open = {}, {}, False, True
                    events.append((at, Event.BEGINS))
                self._time, self._beam, self._readings[key] = time, beam, reading
                if height > self._tops.get(beam, -HIGHEST_M):
                    self._tops[beam] = height
            if end:
                self.close()
                events.append((at, Event.ENDS))
        return events

    def close(self) -> None:
        self.open, self._silent_s = False, 0.0

    def overdue(self, silent_s: float) -> bool:
        """Whether this silence ends the open sounding. If the rest of it comes after all, that is learnt."""
        if self.open or self._silent_s:
            self._silent_s = silent_s
        lull_s = max(self._lull_s, NEXT_BEAM_S if len(self._tops) < self._usual_beams else 0.0)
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
