"""One OCT stream: continuous until its input or the settings say that it is A-scans."""

import numpy as np

from ....kernels.oct._entry import BINS, RULES, Method, Results, Rows, Scanner, Scans, Stream
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from ...kinds._threads import map_jobs, thread_count
from . import fields, migrations, outputs
from .framing import Batch, Framer
from .notices import Announcer
from .settings import OctSettings
from .silence import Silence
from .thinning import Picture, bin_samples

PIECE = 1 << 15
"""Samples filtered at a time, so that their results stay in the processor's cache."""
BRIDGED = 4096
"""A gap up to this long gets a row for each lost sample."""
VIEWS_HZ = 20
NOTHING = np.zeros(0)


def method_of(settings: OctSettings) -> Method:
    return Method(
        rule=RULES.index("kalman" if settings.method == "kalman" else settings.selection),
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


class OctEstimator(BaseEstimator[OctSettings]):
    saved = (
        "_rate_hz",
        "_stream",
        "_scanner",
        "_silence",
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
        self._threads = thread_count(settings.threads)
        self._rate_hz = settings.rate_hz
        self._stream, self._scanner = Stream(self._method, settings.fields), Scanner(self._method)
        self._framer = Framer(0, 0, settings.scan_samples or 0)
        self._framed = bool(settings.scan_samples)
        self._picture = Picture(0, bin_samples(self._rate_hz))
        self._announcer = Announcer(self.tell)
        self._silence = Silence()
        self._next = 0  # the first sample with no estimate yet
        self._shown = 0  # `_next` at the last view
        self._begun = False

    def take(self, block: Block, what: str) -> list[Output]:
        given = fields.parse(block)
        if not given.samples.size:
            return []
        said = self._announcer.columns(given.columns) if given.columns else []
        self._rate_hz = self.settings.rate_hz or given.rate_hz or self._rate_hz
        self._silence.end()
        said += self._reframe(given)
        self._begun = True
        if self._framed:
            return said + self._scans(self._framer.add(given.samples, given.labels))
        return said + self._continue(given.samples)

    @property
    def held(self) -> int:
        return self._framer.size - self._framer.released if self._framed else self._stream.held

    def pause(self, silent_s: float) -> list[Output]:
        if not (self._silence.is_long(silent_s) and self.held):
            return []
        if not self._framed:
            return self._continue(NOTHING, final=True)
        batch = self._framer.release()
        return self._report(batch, self._scanner.preview(batch.scans[0], self.settings.fields), True)

    def gap(self, samples: int | None) -> list[Output]:
        if samples is not None and samples <= 0:
            return []
        if self._framed:
            return self._scans(self._framer.skip(samples))
        if self._begun and samples is not None and samples <= BRIDGED:
            return self._continue(np.full(samples, np.nan))
        return self._break(samples or 0)

    def finish(self) -> list[Output]:
        if self._framed:
            ending = self._scans(self._framer.close(), final=True)
            said = self._announcer.shapes(np.zeros((0, 0)), final=True)
            said += self._announcer.hear(None, self._next, final=True)
        else:
            stream = self._stream
            said = self._announcer.shapes(stream.whole[None], final=True)
            ending = self._break(0)
            said += self._announcer.hear(stream.calibration, self._next, final=True)
        if not ending or ending[-1].what != "estimates":
            scan = np.zeros(0, np.int64) if self._framed else None
            ending.append(outputs.estimates(self._next, Results.blank(0), scan, self.settings))
        return said + ending

    def _reframe(self, given: fields.Input) -> list[Output]:
        """Take up the framing that a block declares. One that declares none goes on as before."""
        length = given.scan_samples or 0
        if self.settings.scan_samples or (not length and given.labels is None):
            return []
        if self._framed:
            changed = given.whole or length != self._framer.length
            ending = self._scans(self._framer.close()) if changed else []
            self._framer.length = length
            return ending
        ending = self._break(0)
        self._framer, self._framed = Framer(self._next, 0, length), True
        if not self._begun and not given.whole:
            # A stream joined late keeps the scans where its start put them.
            self._framer.position = 0
            self._framer.skip(self._next)
        return ending

    def _continue(self, samples: np.ndarray, final: bool = False) -> list[Output]:
        estimates = []
        if self._picture.width != bin_samples(self._rate_hz) and not self._picture.size:
            self._picture = Picture(self._next, bin_samples(self._rate_hz))
        for start in range(0, max(len(samples), 1), PIECE):
            rows = self._stream.push(samples[start : start + PIECE], final)
            if len(rows.signal):
                estimates.append(outputs.estimates(self._next, rows.results, None, self.settings))
                self._picture.add(rows)
                self._next += len(rows.signal)
        said = self._announcer.hear(self._stream.calibration, self._next)
        said += self._announcer.mains(self._stream.calibration, self._rate_hz)
        if self._picture.size and self._view_is_due(final):
            said.append(self._view(self._picture, None, np.zeros((0, 2))))
        return said + estimates

    def _break(self, skipped: int) -> list[Output]:
        """End the continuous signal; the next sample starts another, `skipped` samples later."""
        ending = self._continue(NOTHING, final=True)
        self._next += skipped
        self._stream = Stream(self._method, self.settings.fields)
        self._picture = Picture(self._next, bin_samples(self._rate_hz))
        return ending

    def _scans(self, batches: list[Batch], final: bool = False) -> list[Output]:
        made = []
        for batch in batches:
            found = self._scanner.filter(batch.scans, self.settings.fields, map_jobs, self._threads)
            made += self._announcer.shapes(batch.scans)
            if batch.released < batch.scans.size:
                made += self._report(batch, found, final, shown=batch is batches[-1])
        return made

    def _report(self, batch: Batch, found: Scans, final: bool, shown: bool = True) -> list[Output]:
        self._next = batch.first_sample + batch.scans.size
        said = self._announcer.hear(found.calibration, self._next, final and found.calibration is not None)
        said += self._announcer.mains(found.calibration, self._rate_hz)
        said.append(outputs.scans(batch, found, self.settings))
        if shown and self._view_is_due(final):
            (count, size), signal = batch.scans.shape, batch.scans[-1].astype(np.float64)
            signal[~(np.abs(signal) <= 1e300)] = np.nan
            results = found.results.part((count - 1) * size, count * size)
            picture = Picture(self._next - size, -(-size // BINS))
            picture.add(
                Rows(signal, self._scanner.preview(signal).results if self.settings.fields else results)
            )
            said.append(
                self._view(picture, batch.first_scan + count - 1, found.peaks[found.peak_scans == count - 1])
            )
        return said + outputs.scan_estimates(batch, found.results, self.settings)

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
