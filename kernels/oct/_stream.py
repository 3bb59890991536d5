"""A continuous signal: arrays in, arrays out."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._lanes import WIDTH, aligned
from . import _carrier, _particle, _track
from . import _state as at
from ._method import Method, options_of
from ._smoother import smooth
from ._state import Memo, Results
from ._thinning import THINNED, Rows

_NO_MEMO = Memo.blank(0)


class Calibration(NamedTuple):
    """What was found at the strongest fringe."""

    carrier: float
    amplitude_step: float
    background_step: float
    noise: float
    background: float
    amplitude: float


class _Lagging:
    """Filtered rows that wait for the backward pass."""

    saved = (*Results._fields, *Memo._fields)

    def __init__(self, arrays: Iterable[np.ndarray]) -> None:
        vars(self).update(zip(self.saved, arrays, strict=True))

    @property
    def arrays(self) -> list[np.ndarray]:
        return [getattr(self, name) for name in self.saved]


class Stream:
    """One unbroken signal."""

    saved = ("trackers", "memory", "_samples", "_waiting", "_lagging")

    def __init__(self, method: Method, wanted: Iterable[str] | None = None) -> None:
        self._method, self._wanted = method, None if wanted is None else {*wanted, *THINNED}
        self.trackers, self.memory = np.zeros(2, at.TRACKER), aligned(_track.MEMORY_SIZE)
        table = _particle.normal_table(method.particles, method.seed)
        self._coefficients = _track.Coefficients(options_of(method), table)
        self._state = _track.State(
            self.trackers,
            self.memory,
            copy=aligned(_track.MEMORY_SIZE),
            window=np.zeros(_carrier.POINTS),
            spectrum=aligned(_carrier.SCRATCH_SIZE),
            misses=aligned(-(-method.particles // WIDTH) * WIDTH),
        )
        self._samples = np.zeros(0)  # the recent past, then those that wait for a search
        self._waiting = 0
        self._lagging = _Lagging((*Results.blank(0), *_NO_MEMO))

    @property
    def held(self) -> int:
        return self._waiting + len(self._lagging.arrays[-1])

    @property
    def whole(self) -> np.ndarray:
        """All samples so far, if they are few enough to be remembered; else none."""
        return self._samples[: len(self._samples) * (self.trackers[0]["position"] <= _carrier.HISTORY)]

    @property
    def calibration(self) -> Calibration | None:
        """None if no fringe has been followed."""
        names = "best_carrier", "best_amplitude_step", "best_background_step", "floor", "best_background"
        tracker = self.trackers[0]
        if not tracker["best_amplitude"]:
            return None
        return Calibration(*(float(tracker[name]) for name in (*names, "best_amplitude")))

    def push(self, fresh: np.ndarray, final: bool = False) -> Rows:
        """Take more samples and return the rows that are now final; with `final`, all. More may follow."""
        known, held, lag = len(self._samples), self.held - self._waiting, self._method.lag
        start, stop = known - self._waiting, known + len(fresh)
        samples = np.empty(stop + WIDTH)
        samples[:known], samples[known:stop], samples[stop:] = self._samples, fresh, 0.0
        room = held + stop - start
        results, memo = Results.blank(room + WIDTH, self._wanted), Memo.blank(room) if lag else _NO_MEMO
        new = (results.part(held, room + WIDTH), memo.part(held, room)) if held else (results, memo)
        now = _track.follow(self._coefficients, _track.Data(samples, start, stop, final), self._state, *new)
        size = done = held + now - start
        if lag:
            for rows, earlier in zip((*results, *memo), self._lagging.arrays, strict=True):
                rows[: len(earlier)] = earlier[: len(rows)]
            size = done if final else max(done - lag, 0)
            position = int(self.trackers[0]["position"]) - done
            smooth((self._method.rule, lag), memo.part(0, done), results, position, size)
            self._lagging = _Lagging(rows[size:done].copy() for rows in (*results, *memo))
        self._samples, self._waiting = samples[max(now - _carrier.HISTORY, 0) : stop], stop - now
        return Rows(samples[start - held :][:size], results.part(0, size))

    def restored(self) -> None:
        tracker, held = self.trackers[0], self.held - self._waiting
        values = [tracker[name] for name in at.VALUES]
        begun = tracker["scale"] > 0 and 0 < tracker["carrier"] < 0.5
        blank = (*Results.blank(held, self._wanted), *Memo.blank(held))
        if not (
            np.isfinite(values).all()
            and (begun or not any(values))
            and all(a.shape == b.shape for a, b in zip(self._lagging.arrays, blank, strict=True))
            and 0 <= self._waiting <= len(self._samples) - held
            and held <= min(self._method.lag, tracker["position"])
        ):
            raise ValueError("its values are out of range")
