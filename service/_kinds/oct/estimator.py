"""One OCT stream: continuous until its input or the settings say that it is A-scans."""

import functools
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ....kernels.oct import _state
from ....kernels.oct._entry import BINS
from ....kernels.oct._stream import Method, Rows, Scans, Stream, blank, filter_scans
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from . import fields, migrations
from .framing import Batch, Framer
from .notices import Announcer
from .settings import OctSettings
from .thinning import Picture, bin_samples

PIECE = 1 << 15
"""Samples filtered at a time, so that their results stay in the processor's cache."""
MOST_ROWS = 1 << 16
BRIDGED = 4096
"""A gap up to this long gets a row for each lost sample."""
SMALLEST_JOB = 2048
VIEWS_HZ = 20
NOTHING = np.zeros(0)


def method_of(settings: OctSettings) -> Method:
    rules = {"nearest": _state.NEAREST, "threshold": _state.THRESHOLD, "weights": _state.WEIGHTS}
    return Method(
        rule=_state.KALMAN if settings.method == "kalman" else rules[settings.selection],
        particles=settings.particles,
        kept=min(max(round(settings.keep_share * settings.particles), 2), settings.particles - 1),
        threshold=settings.likelihood_threshold,
        seed=settings.seed,
        lag=settings.lag,
        carrier=1 / (settings.samples_per_fringe or np.nan),
        noise=settings.noise_std or np.nan,
        amplitude_step=settings.amplitude_step or np.nan,
        background_step=np.nan if settings.background_step is None else settings.background_step,
    )


@functools.cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Shared by all streams. Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(threads, "oct")


class OctEstimator(BaseEstimator[OctSettings]):
    saved = (
        "_rate_hz",
        "_stream",
        "_framed",
        "_framer",
        "_picture",
        "_announcer",
        "_next",
        "_shown",
        "_begun",
    )
    migrations = (migrations.name_the_arrays,)

    def start(self) -> None:
        settings = self.settings
        self._method = method_of(settings)
        self._threads = settings.thread_count()
        self._rate_hz = settings.rate_hz
        self._stream = Stream(self._method)
        self._framer = Framer(0, 0, settings.scan_samples or 0)
        self._framed = bool(settings.scan_samples)
        self._picture = Picture(0, bin_samples(self._rate_hz))
        self._announcer = Announcer(self.tell)
        self._next = 0  # the first sample with no estimate yet
        self._shown = 0  # `_next` at the last view
        self._begun = False

    def take(self, block: Block, what: str) -> list[Output]:
        given = fields.parse(block)
        if not given.samples.size:
            return []
        self._rate_hz = self.settings.rate_hz or given.rate_hz or self._rate_hz
        outputs = self._reframe(given)
        self._begun = True
        if self._framed:
            return outputs + self._scans(self._framer.add(given.samples, given.labels))
        return self._continue(given.samples)

    def gap(self, samples: int | None) -> list[Output]:
        if samples is not None and samples <= 0:
            return []
        if self._framed:
            return self._scans(self._framer.skip(samples))
        if self._begun and samples is not None and samples <= BRIDGED:
            return self._continue(np.full(samples, np.nan))
        return self._break(samples or 0)

    def finish(self) -> list[Output]:
        tracker = self._stream.trackers[0]
        outputs = self._scans(self._framer.close(), final=True) if self._framed else self._break(0)
        outputs = self._announcer.hear(tracker, self._next, final=True) + outputs
        if not outputs or outputs[-1].what != "estimates":
            fields = {"first_sample": self._next, **Rows(NOTHING, blank(0), 0).columns()}
            outputs.append(
                Output("estimates", fields | ({"scan": np.zeros(0, np.int64)} if self._framed else {}))
            )
        return outputs

    def _reframe(self, given: fields.Input) -> list[Output]:
        """Take up the framing that a block declares. One that declares none goes on as before."""
        length = given.scan_samples or 0
        if self.settings.scan_samples or (not length and given.labels is None):
            return []
        if self._framed:
            changed = given.whole or length != self._framer.length
            outputs = self._scans(self._framer.close()) if changed else []
            self._framer.length = length
            return outputs
        outputs = self._break(0)
        self._framer, self._framed = Framer(self._next, 0, length), True
        if not self._begun and not given.whole:
            # A stream joined late keeps the scans where its start put them.
            self._framer.position = 0
            self._framer.skip(self._next)
        return outputs

    def _continue(self, samples: np.ndarray, final: bool = False) -> list[Output]:
        estimates = []
        if self._picture.width != bin_samples(self._rate_hz) and not self._picture.size:
            self._picture = Picture(self._next, bin_samples(self._rate_hz))
        for start in range(0, max(len(samples), 1), PIECE):
            rows = self._stream.push(samples[start : start + PIECE], final)
            if rows.size:
                estimates.append(Output("estimates", {"first_sample": self._next, **rows.columns()}))
                self._picture.add(rows)
                self._next += rows.size
        outputs = self._announcer.hear(self._stream.trackers[0], self._next)
        if self._picture.size and self._view_is_due(final):
            outputs.append(self._view(self._picture, None, np.zeros((0, 2))))
        return outputs + estimates

    def _break(self, skipped: int) -> list[Output]:
        """End the continuous signal; the next sample starts another, `skipped` samples later."""
        outputs = self._continue(NOTHING, final=True)
        self._next += skipped
        self._stream, self._picture = Stream(self._method), Picture(self._next, bin_samples(self._rate_hz))
        return outputs

    def _jobs(self, batches: list[Batch]) -> Iterator[Batch]:
        """Batches of a size to keep every thread busy. A scan's result does not depend on its company."""
        total = sum(batch.scans.size for batch in batches)
        rounds = -(-total // (self._threads * PIECE))
        share = max(total / (self._threads * rounds), SMALLEST_JOB)
        for first_sample, first_scan, scans in batches:
            count, size = scans.shape
            together = int(-(-share // size))
            for start in range(0, count, together):
                yield Batch(first_sample + start * size, first_scan + start, scans[start : start + together])

    def _scans(self, batches: list[Batch], final: bool = False) -> list[Output]:
        if not batches:
            return []
        jobs = list(self._jobs(batches))
        run = _pool(self._threads, os.getpid()).map if min(self._threads, len(jobs)) > 1 else map
        done = list(run(functools.partial(filter_scans, self._method), [job.scans for job in jobs]))
        self._next = jobs[-1].first_sample + jobs[-1].scans.size
        outputs, estimates = [], []
        for job, result in zip(jobs, done, strict=True):
            outputs += self._announcer.hear(result.tracker, job.first_sample + job.scans.size)
            outputs.append(_peaks(job, result))
            estimates += _estimates(job, result.rows)
        if self._view_is_due(final):
            (count, size), last = jobs[-1].scans.shape, done[-1]
            picture = Picture(self._next - size, -(-size // BINS))
            picture.add(last.rows, last.rows.size - size)
            peaks = last.peaks[last.peak_scans == count - 1]
            outputs.append(self._view(picture, jobs[-1].first_scan + count - 1, peaks))
        return outputs + estimates

    def _view_is_due(self, final: bool) -> bool:
        interval = self._rate_hz / VIEWS_HZ if self._rate_hz else min(64 + self._next // 64, 1024)
        due = self._next > self._shown and (final or not self._shown or self._next - self._shown >= interval)
        if due:
            self._shown = self._next
        return due

    def _view(self, picture: Picture, scan: int | None, peaks: np.ndarray) -> Output:
        about = {"rate_hz": self._rate_hz, "scan": scan}
        found = {"peak_position": peaks[:, 0].copy(), "peak_height": peaks[:, 1].copy()}
        return Output("view", picture.fields() | about | found)


def _estimates(job: Batch, rows: Rows) -> Iterator[Output]:
    count, size = job.scans.shape
    scan = np.repeat(np.arange(job.first_scan, job.first_scan + count), size)
    for start in range(0, rows.size, MOST_ROWS):
        fields = {"first_sample": job.first_sample + start, **rows.columns(start, start + MOST_ROWS)}
        yield Output("estimates", fields | {"scan": scan[start : start + MOST_ROWS]})


def _peaks(job: Batch, result: Scans) -> Output:
    count, size = job.scans.shape
    fields: dict[str, Any] = {
        "scan": job.first_scan + np.arange(count),
        "first_sample": job.first_sample + size * np.arange(count),
        "scan_samples": size,
        "bin_samples": -(-size // BINS),
        "envelope": result.envelopes,
        "peak_scan": job.first_scan + result.peak_scans,
        "peak_position": result.peaks[:, 0].copy(),
        "peak_height": result.peaks[:, 1].copy(),
    }
    return Output("scans", fields)
