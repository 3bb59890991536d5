"""The node's thinned picture of the signal, with a B-scan or, for a continuous stream, its recent past."""

from pathlib import Path

import numpy as np

from ..._display.frames import Frame, Table
from ..._display.strip import Strip
from ..._display.view import Body, View, columns, number, numbers

_SIGNAL = ("signal_min", "signal_max", "background", "amplitude")
_DETAIL = ("amplitude_std", "frequency", "phase_rad", "phase_std_rad", "locked")
_PAST = ("signal_min", "signal_max", "envelope_min", "envelope_max")
_SIGNS = np.array([-1, 1, -1, 1], np.float32)
"""A strip keeps maxima, so minima go in with their sign changed."""
_MOST_BINS = 4096
_SCAN_COLUMNS = 300
_COLUMNS_A_SECOND = 150
_PAST_COLUMNS = 1024
_PAST_VIEWS = 64


class OctView(View):
    topics = ("view", "scans")
    script = Path(__file__).with_suffix(".js")

    def __init__(self) -> None:
        self._facts: dict[str, float | None] = {}
        self._signal: Table | None = None
        self._peaks: Table = {}
        self._past: Strip | None = None
        self._scans: Strip | None = None
        self._shape = (0, 0)
        self._last_scan = self._last_sample = 0
        self._paced: tuple[float, int] | None = None

    def take(self, what: str, body: Body) -> None:
        if what == "view":
            self._take_view(body)
        else:
            self._take_scans(body)

    def frame(self) -> Frame | None:
        if self._signal is None:
            return None
        facts, tables = dict(self._facts), {"signal": self._signal, "peaks": self._peaks}
        if self._facts["scan"] is None and self._past:
            samples, rows = self._past.read()
            tables["past"] = {"sample": samples, **dict(zip(_PAST, (rows * _SIGNS).T, strict=True))}
        elif self._scans:
            scans, rows = self._scans.read()
            tables["b_scan"] = {"scan": scans, "envelope": rows}
            facts["highest_envelope"] = float(np.fmax.reduce(rows, axis=None))
            facts.update(
                column_scans=self._scans.step, image_scans=self._scans.span, row_samples=self._shape[1]
            )
        return Frame(facts, tables)

    def _take_view(self, body: Body) -> None:
        signal = columns(body, _SIGNAL, _DETAIL)
        bins, first, step = len(signal["amplitude"]), int(body["first_sample"]), int(body["bin_samples"])
        if bins > _MOST_BINS or step < 1 or not 0 <= first < first + (bins + 1) * step < 2**53:
            raise ValueError(f"{bins} bins of {step} samples from {first} are out of range")
        if not bins:
            return
        samples = first + step * np.arange(bins)
        self._peaks = columns({"peak_position": [], **body}, ["peak_position"], ["peak_height"])
        self._signal = {"sample": samples, **signal}
        self._facts = {key: number(body.get(key)) for key in ("rate_hz", "scan")}
        self._facts.update(first_sample=first, bin_samples=step)
        if self._facts["scan"] is None:
            low, high, background, amplitude = (signal[name] for name in _SIGNAL)
            rows = np.column_stack([low, high, background - amplitude, background + amplitude])
            self._remember(samples, step, rows * _SIGNS)

    def _remember(self, samples: np.ndarray, step: int, rows: np.ndarray) -> None:
        """The whole stream while it is short, then a scrolling window of many views."""
        last = int(samples[-1])
        if self._past is None or last + step <= self._last_sample:
            self._past = Strip(_PAST_COLUMNS, len(_PAST), step)
        self._last_sample, past = last, self._past
        while past.step < step or past.span < min(last - past.start + past.step, _PAST_VIEWS * 512 * step):
            past.coarsen()
        past.add(samples, rows)

    def _take_scans(self, body: Body) -> None:
        scans, envelope = np.asarray(body["scan"], np.int64), numbers(body["envelope"])
        if not scans.size:
            return
        if envelope.ndim != 2 or scans.shape != envelope.shape[:1] or not 0 < envelope.shape[1] <= _MOST_BINS:
            raise ValueError(f"`envelope` has shape {envelope.shape} for {scans.size} scans")
        if (np.diff(scans) <= 0).any():
            raise ValueError("`scan` does not ascend")
        shape = envelope.shape[1], int(body["bin_samples"])
        if self._scans is None or scans[0] < self._last_scan:
            self._scans, self._shape, self._paced = Strip(_SCAN_COLUMNS, shape[0]), shape, None
        elif shape != self._shape:
            envelope = self._fit(envelope, shape)
        self._last_scan = int(scans[-1])
        self._pace(body["timestamp"])
        self._scans.add(scans, envelope)

    def _fit(self, envelope: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        """A-scans may differ in length. The image takes the coarser bins and the longer scans."""
        assert self._scans
        step = max(shape[1], self._shape[1], 1)
        common = max(-(-bins * size // step) for bins, size in (shape, self._shape)), step
        if common != self._shape:
            scans, rows = self._scans.read()
            self._scans = Strip(_SCAN_COLUMNS, common[0], self._scans.step)
            self._scans.add(scans, _rebin(rows, self._shape[1], common))
            self._shape = common
        return _rebin(envelope, shape[1], common)

    def _pace(self, now: float) -> None:
        """Merge A-scans that come too fast to be seen, and stop when they have slowed down."""
        assert self._scans
        if self._paced is None or now < self._paced[0]:
            self._paced = now, self._last_scan
        elif now - self._paced[0] >= 1.0:
            rate = (self._last_scan - self._paced[1]) / (now - self._paced[0])
            self._paced = now, self._last_scan
            if self._scans.step > 1 and rate / self._scans.step < _COLUMNS_A_SECOND / 16:
                self._scans = Strip(_SCAN_COLUMNS, self._shape[0])
            while rate / self._scans.step > _COLUMNS_A_SECOND:
                self._scans.coarsen()


def _rebin(rows: np.ndarray, bin_samples: int, shape: tuple[int, int]) -> np.ndarray:
    at = np.arange(rows.shape[1]) * bin_samples // shape[1]
    starts = np.flatnonzero(np.diff(at, prepend=-1))
    result = np.full((len(rows), shape[0]), np.nan, np.float32)
    result[:, at[starts]] = np.fmax.reduceat(rows, starts, axis=1)
    return result
