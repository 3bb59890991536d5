"""Arrays in, arrays out: a continuous `Stream`, and `filter_scans` for whole A-scans."""

from typing import NamedTuple

import numpy as np

from .._lanes import WIDTH, aligned
from . import _carrier, _entry, _particle, _track
from . import _state as at

MOST_PEAKS = 256
"""In one A-scan."""

Results = tuple[np.ndarray, np.ndarray, np.ndarray]


class Method(NamedTuple):
    """How to filter. NaN leaves a value to the calibration."""

    rule: int = at.NEAREST
    particles: int = 160
    kept: int = 48
    threshold: float = 0.5
    seed: int = 0
    lag: int = 0
    carrier: float = np.nan
    noise: float = np.nan
    amplitude_step: float = np.nan
    background_step: float = np.nan

    def options(self) -> np.ndarray:
        pinned = not np.isnan([self.carrier, self.amplitude_step, self.background_step]).any()
        values = {**self._asdict(), "ahead": at.HOP if pinned else _track.AHEAD}
        values["quantile"], values["density"] = _particle.first_guess(self.kept, self.particles)
        return np.array([tuple(values[name] for name in at.OPTIONS.names or ())], at.OPTIONS)


class Rows(NamedTuple):
    """The first `size` places of `signal` and of each row of `results`."""

    signal: np.ndarray
    results: Results
    size: int

    def columns(self, start: int = 0, stop: int | None = None) -> dict[str, np.ndarray]:
        part = slice(start, self.size if stop is None else min(stop, self.size))
        wide, narrow, flags = self.results
        return {
            "background": wide[at.BACKGROUND, part],
            "amplitude": wide[at.AMPLITUDE, part],
            "frequency": narrow[at.FREQUENCY, part],
            "phase_rad": narrow[at.PHASE, part],
            "background_std": wide[at.BACKGROUND_STD, part],
            "amplitude_std": wide[at.AMPLITUDE_STD, part],
            "frequency_std": narrow[at.FREQUENCY_STD, part],
            "phase_std_rad": narrow[at.PHASE_STD, part],
            "locked": flags[at.LOCKED, part],
            "missing": flags[at.MISSING, part],
        }


class Scans(NamedTuple):
    rows: Rows
    envelopes: np.ndarray
    """A thinned row for each scan."""
    peak_scans: np.ndarray
    peaks: np.ndarray
    """A row of position and height for each peak."""
    tracker: at.Record
    """As the last scan left it."""


def blank(size: int) -> Results:
    room = size + WIDTH
    return np.empty((4, room)), np.empty((4, room), np.float32), np.empty((2, room), np.bool_)


def _memo(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.empty((size, at.MEMO_SIZE), np.float32), np.empty(size)


def _scan_space(lag: int, count: int, size: int) -> tuple:
    bins = -(-size // -(-size // _entry.BINS))
    peaks = np.empty((count, min(MOST_PEAKS, size // 2), 2))
    return lag, np.empty(size), np.empty((count, bins)), peaks, np.empty(count, np.int64)


_NO_SCANS = _scan_space(0, 0, 1)
_NO_MEMO = _memo(0)


class _Filter:
    """The memory of one running filter."""

    def __init__(self, method: Method) -> None:
        self.method = method
        self.trackers = np.zeros(3, at.TRACKER)  # the real one, one for rehearsals, and one that stays blank
        self.memory = aligned(_track.MEMORY_SIZE)
        table = _particle.normal_table(method.particles, method.seed)
        self.arguments = self.trackers, method.options(), self.memory, table
        self.scratch = (
            np.zeros(_carrier.POINTS),
            aligned(_carrier.SCRATCH_SIZE),
            aligned(_track.MEMORY_SIZE),
            aligned(-(-method.particles // WIDTH) * WIDTH),
        )


def filter_scans(method: Method, scans: np.ndarray) -> Scans:
    """Filter each row of a 2-D array as a stream of its own, and find its peaks."""
    count, size = scans.shape
    samples = np.zeros(scans.size + WIDTH)
    samples[: scans.size] = scans.reshape(-1)
    running, results, space = _Filter(method), blank(scans.size), _scan_space(method.lag, count, size)
    work = running.scratch + _memo(size)
    _entry.track(*running.arguments, samples, 0, scans.size, True, work, results, 0, space)
    _, _, envelopes, peaks, counts = space
    found = np.nonzero(np.arange(peaks.shape[1]) < counts[:, None])
    return Scans(Rows(samples, results, scans.size), envelopes, found[0], peaks[found], running.trackers[0])


class Stream(_Filter):
    """One unbroken signal."""

    saved = ("trackers", "memory", "_samples", "_waiting", "_wide", "_narrow", "_flags", "_memo", "_scales")

    def __init__(self, method: Method) -> None:
        super().__init__(method)
        self._samples = np.zeros(0)  # the recent past, then those that wait for a search
        self._waiting = 0
        # Filtered rows that wait for the backward pass.
        self._wide, self._narrow, self._flags, self._memo, self._scales = *blank(-WIDTH), *_NO_MEMO

    def push(self, fresh: np.ndarray, final: bool = False) -> Rows:
        """Take more samples and return the rows that are now final; with `final`, all that are left."""
        known, held, lag = len(self._samples), len(self._scales), self.method.lag
        start, stop = known - self._waiting, known + len(fresh)
        samples = np.empty(stop + WIDTH)
        samples[:known], samples[known:stop], samples[stop:] = self._samples, fresh, 0.0
        results = blank(held + stop - start)
        memo, scales = _memo(held + stop - start) if lag else _NO_MEMO
        work = (*self.scratch, memo[held:], scales[held:])
        now = _entry.track(*self.arguments, samples, start, stop, final, work, results, held, _NO_SCANS)
        size = done = held + now - start
        if lag:
            for rows, earlier in zip((*results, memo.T, scales), self._lagging_rows(), strict=True):
                rows[..., :held] = earlier
            size = done if final else max(done - lag, 0)
            position = int(self.trackers[0]["position"]) - done
            _entry.smooth(self.method.rule, memo[:done], scales[:done], results, position, size, lag)
            kept = *(rows[:, size:done] for rows in results), memo[size:done], scales[size:done]
            self._wide, self._narrow, self._flags, self._memo, self._scales = (rows.copy() for rows in kept)
        self._samples, self._waiting = samples[max(now - _carrier.HISTORY, 0) : stop], stop - now
        return Rows(samples[start - held :], results, size)

    def _lagging_rows(self) -> tuple[np.ndarray, ...]:
        return self._wide, self._narrow, self._flags, self._memo.T, self._scales

    def restored(self) -> None:
        tracker, held = self.trackers[0], len(self._scales)
        values = [tracker[name] for name in at.VALUES]
        begun = tracker["scale"] > 0 and 0 < tracker["carrier"] < 0.5
        if not (
            np.isfinite(values).all()
            and (begun or not any(values))
            and all(rows.shape[-1] == held for rows in self._lagging_rows())
            and 0 <= self._waiting <= len(self._samples) - held
            and held <= min(self.method.lag, tracker["position"])
        ):
            raise ValueError("its values are out of range")
