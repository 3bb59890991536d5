"""A-scans: `Scanner` learns across them, and filters them on any number of threads.

Certain scans are lessons, and the tuning changes only there. Which they are follows from their count and from
earlier lessons. A scan that the tuning does not fit is a lesson to itself alone. So no result depends on how
scans are grouped.
"""

import functools
import threading
from collections.abc import Callable, Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._lanes import WIDTH, aligned
from . import _particle, _peaks, _sweep
from . import _state as at
from ._batch import Coefficients, Found, Work, filter_batch
from ._lessons import Lesson, Tuning, ready
from ._method import Method, options_of
from ._state import BINS, Results
from ._stream import Calibration, Stream

LONGEST = 1 << 16
"""A longer scan would need too much memory in the lanes, and is followed as a stream."""
FIRST_LESSONS = 4096
"""Every scan is a lesson until so many samples have been."""
RAREST_LESSONS = 512
LEAST_JOB = 1 << 15
"""Samples that are worth another thread."""

Share = Callable[[Callable[[int], None], range, int], Any]
"""Calls a function with each number of a range, on so many threads, and waits for all."""

_rooms = threading.local()


class Scans(NamedTuple):
    results: Results
    envelopes: np.ndarray
    """A thinned row for each scan."""
    peak_scans: np.ndarray
    peaks: np.ndarray
    """A row of position and height for each peak."""
    peak_carriers: np.ndarray
    """The carrier of each peak's scan."""
    calibration: Calibration | None
    """Of the last scan that has a peak."""


class Scanner:
    saved = ("tuning", "_count", "_every")

    def __init__(self, method: Method) -> None:
        self._method, self._tuning, self._count = method, Tuning(), 0
        self._every = WIDTH  # scans from one lesson to the next

    def restored(self) -> None:
        if self._every < 1:
            raise ValueError("its lessons are out of range")

    @property
    def tuning(self) -> dict[str, Any]:
        return self._tuning._asdict()

    @tuning.setter
    def tuning(self, values: dict[str, Any]) -> None:
        tuning = Tuning(**values)
        self._tuning = tuning._replace(moments=tuple(tuning.moments))
        steps = tuning.amplitude_step, tuning.background_step
        if tuning.carrier and not (0 < tuning.carrier < 0.5 and min(steps) > 1e-7 and tuning.broad > 0):
            raise ValueError("its tuning is out of range")

    def filter(self, scans: np.ndarray, wanted: Container[str] | None, share: Share, threads: int) -> Scans:
        """Filter each row of a 2-D array."""
        count, size = scans.shape
        found = _blank(count, size, wanted)
        # Two jobs for each thread even out their loads. Each fills the lanes, if the scans go there.
        together = max(count // (2 * threads if threads > 1 else 1), LEAST_JOB // size)
        together = 1 if size > LONGEST else max(together // WIDTH, 1) * WIDTH
        jobs, turn, done = enumerate(self._jobs(scans, found, together)), threading.Lock(), {}

        def work(_: int) -> None:
            while True:
                with turn:
                    place, job = next(jobs, (0, None))
                if not job:
                    return
                done[place] = job()

        share(work, range(min(threads, -(-count // together))), threads)
        return _gathered(found, [done[place] for place in range(len(done))])

    def preview(self, scan: np.ndarray, wanted: Container[str] | None = None) -> Scans:
        """Filter one scan, and learn nothing from it."""
        found = _blank(1, len(scan), wanted)
        return _gathered(found, [_filter(self._method, self._tuning, scan[None], found)])

    def _jobs(
        self, scans: np.ndarray, found: Found, together: int
    ) -> Iterator[Callable[[], Calibration | None]]:
        """Lessons are learnt here, while other threads are at the jobs before."""
        (count, size), start = scans.shape, 0
        while start < count:
            if self._until_lesson(self._count, size) == 0:
                self._learn(scans[start])
            stop = min(start + 1 + self._until_lesson(self._count + 1, size), start + together, count)
            part = _part(found, start, stop, size)
            yield functools.partial(_filter, self._method, self._tuning, scans[start:stop], part)
            self._count, start = self._count + stop - start, stop

    def _learn(self, scan: np.ndarray) -> None:
        """Lessons grow rare while they confirm the tuning. A scan with no fringe confirms nothing."""
        known, self._tuning = self._tuning, _taught(self._method, self._tuning, scan)
        if known.carrier and self._tuning is known:
            self._every = min(self._every, 4 * WIDTH)
        elif self._count >= WIDTH:
            self._every = min(4 * self._every, RAREST_LESSONS) if self._tuning.confirms(known) else WIDTH

    def _until_lesson(self, count: int, size: int) -> int:
        return 0 if count < min(FIRST_LESSONS / size, WIDTH) else -count % self._every


def _gathered(found: Found, calibrations: list[Calibration | None]) -> Scans:
    which = np.repeat(np.arange(len(found.counts)), found.counts)
    order = np.arange(len(which)) - (np.cumsum(found.counts) - found.counts)[which]
    peaks, last = found.peaks[which, order], next(filter(None, reversed(calibrations)), None)
    return Scans(found.results, found.envelopes, which, peaks, found.carriers[which], last)


def _blank(count: int, size: int, wanted: Container[str] | None) -> Found:
    bins = -(-size // -(-size // BINS))
    peaks = np.empty((count, min(_peaks.MOST_PEAKS, size // 2 + 1), 2))
    results, envelopes = Results.blank(count * size, wanted), np.empty((count, bins))
    return Found(results, envelopes, peaks, np.empty(count), np.full(count, -1))


def _part(found: Found, start: int, stop: int, size: int) -> Found:
    return Found(found.results.part(start * size, stop * size), *(rows[start:stop] for rows in found[1:]))


def _room(size: int, method: Method) -> Work:
    """Each thread keeps its last, as fresh memory is slow. What it holds from before reaches no result."""
    particles = 0 if method.rule == at.KALMAN else method.particles
    if getattr(_rooms, "key", None) != (size, particles):
        _rooms.key, _rooms.work = (size, particles), Work.of(size, particles)
    return _rooms.work


def _suits_lanes(scan: np.ndarray) -> bool:
    return WIDTH <= len(scan) <= LONGEST and bool(np.abs(scan).max() <= 1e300)


def _taught(method: Method, tuning: Tuning, scan: np.ndarray) -> Tuning:
    scan = np.asarray(scan, np.float64)
    if not _suits_lanes(scan):
        return tuning
    return Lesson(method, scan, _room(len(scan), method).sheets).taught(tuning)


def _filter(method: Method, tuning: Tuning, scans: np.ndarray, found: Found) -> Calibration | None:
    """With the stream's tuning where it fits; else with the scan's own; else as a stream.

    Returns the calibration of the last scan that has a peak.
    """
    scans, size = np.require(scans, np.float64, ("C", "A")).view(), scans.shape[1]
    scans.flags.writeable = False  # as a message's are, so that one compiled kernel serves
    shared, own = _in_lanes(method, tuning, scans, found, tuning.tolerance), {}
    found.carriers[:] = shared.carrier if shared else np.nan
    for row in np.flatnonzero(found.counts < 0).tolist():
        scan, part = scans[row : row + 1], _part(found, row, row + 1, size)
        if _suits_lanes(scan[0]):
            own[row] = _in_lanes(method, _taught(method, tuning, scan[0]), scan, part, np.inf)
        if part.counts[0] < 0:
            own[row] = _as_stream(method, scan[0], part)
        part.carriers[0] = own[row].carrier if own[row] else np.nan
    peaked = np.flatnonzero(found.counts)
    return own.get(peaked[-1], shared) if len(peaked) else None


def _in_lanes(
    method: Method, tuning: Tuning, scans: np.ndarray, found: Found, tolerance: float
) -> Calibration | None:
    if not (tuning.carrier and WIDTH <= scans.shape[1] <= LONGEST) or tuning.swept:
        return None
    size, table = scans.shape[1], _particle.normal_table(method.particles, method.seed)
    prepared, bank, work = ready(tuning, size), aligned(_sweep.BANK_SIZE), _room(size, method)
    bank[:] = prepared.bank
    noise = tuning.near, tuning.broad, tuning.freedom
    reach = _peaks.Reach.of(tuning.carrier, tuning.amplitude_step)
    coefficients = Coefficients(
        options_of(method), table, bank, prepared.turns, reach, tuning.scale, *noise, tolerance
    )
    filter_batch(coefficients, scans, work, found)
    steps = tuning.amplitude_step, tuning.background_step
    sizes = tuning.broad**0.5 * tuning.scale, tuning.background, tuning.amplitude * tuning.scale
    return Calibration(tuning.moments[5] / tuning.moments[0], *steps, *sizes)


def _as_stream(method: Method, scan: np.ndarray, found: Found) -> Calibration | None:
    """For missing samples, for a wide sweep of frequency, and where no carrier is known."""
    size, method = len(scan), method._replace(lag=2 * len(scan))
    stream = Stream(method._replace(rule=at.KALMAN))
    smoothed = stream.push(scan, final=True).results
    results = smoothed if method.rule == at.KALMAN else Stream(method).push(scan, final=True).results
    for column, values in zip(found.results, results, strict=True):
        column[:] = values[: len(column)]
    found.envelopes[0] = np.maximum.reduceat(smoothed.amplitude, np.arange(0, size, -(-size // BINS)))
    found.counts[0] = 0
    if not (calibration := stream.calibration):
        return None
    scale, lines = smoothed.amplitude.max(), np.zeros((2, size + WIDTH), np.float32)
    lines[:, :size] = smoothed.amplitude / scale, np.minimum(smoothed.amplitude_std / scale, 1) ** 2
    reach = _peaks.Reach.of(calibration.carrier, calibration.amplitude_step)
    peaks = found.peaks[0, : _peaks.find(lines[0], lines[1], size, reach, found.peaks[0])] * [1, scale]
    # Lock is that of the forward pass, so it may come after the peak.
    peaks = peaks[
        [smoothed.locked[int(position) : int(position) + reach.ringing].any() for position in peaks[:, 0]]
    ]
    found.peaks[0, : len(peaks)], found.counts[0] = peaks, len(peaks)
    return calibration
