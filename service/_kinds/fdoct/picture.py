"""What displays are sent: the newest B-scan, thinned, with the newest A-scan and its spectrum."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ....kernels.fdoct._entry import AScans

COLUMNS, ROWS = 400, 512
EMPTY = -32768
_MOST_WAITING_BYTES = 16 << 20
_EVERY_S, _EVERY_SCANS = 0.1, 16384


class Picture:
    """The last `COLUMNS` A-scans, or every few of a frame's. Depths are merged by their maximum.

    Most A-scans of a fast stream are never shown, so they wait as they are, and are thinned only if need be.
    """

    saved = ("frame_scans", "end", "shown", "shown_s", "levels", "surface", "spectrum", "a_scan", "findings")

    def __init__(self) -> None:
        self.frame_scans = self.end = self.shown = 0
        self.shown_s: float | None = None
        self._levels = np.zeros((0, 0), np.int16)
        self.surface, self.a_scan, self.findings = np.zeros((3, 0), np.float32)
        self.spectrum = np.zeros(0)
        self._waiting: deque[tuple[int, AScans]] = deque()

    @property
    def levels(self) -> np.ndarray:
        """In hundredths of a dB, with the A-scan n in row n % span // step. Reading it updates the rest."""
        while self._waiting:
            self._fold(*self._waiting.popleft())
        return self._levels

    @levels.setter
    def levels(self, levels: np.ndarray) -> None:
        self._levels = levels

    @property
    def _span(self) -> int:
        return self.frame_scans or COLUMNS

    @property
    def _step(self) -> int:
        return -(-self._span // COLUMNS)

    def add(self, first: int, ascans: "AScans", spectrum: np.ndarray, frame_scans: int) -> None:
        image = ascans.images["intensity_db"]
        if self.frame_scans != frame_scans or not self._levels.size:
            self.frame_scans, bins = frame_scans, image.shape[1]
            self._waiting.clear()
            self._levels = np.full((-(-self._span // self._step), bins // _row_bins(bins)), EMPTY, np.int16)
            self.surface = np.full(len(self._levels), np.nan, np.float32)
        self._waiting.append((first, ascans))
        self.end, self.spectrum = first + len(image), spectrum.astype(float)
        while len(self._waiting) > 1 and self._waiting[1][0] <= self.end - self._span:
            self._waiting.popleft()
        if (self.end - self._waiting[0][0]) * image[0].nbytes > _MOST_WAITING_BYTES:
            self._fold(*self._waiting.popleft())

    def _fold(self, first: int, ascans: "AScans") -> None:
        image = ascans.images["intensity_db"]
        scans = np.arange(max(first, self.end - self._span), first + len(image))
        scans = scans[scans % self._span % self._step == 0]
        chosen, merged = image[scans - first], _row_bins(image.shape[1])
        thin = chosen[:, : self._levels.shape[1] * merged : merged]
        for offset in range(1, merged):
            thin = np.maximum(thin, chosen[:, offset : self._levels.shape[1] * merged : merged])
        places = scans % self._span // self._step
        self._levels[places] = np.fmin(np.fmax(thin * np.float32(100), EMPTY), -EMPTY - 1)
        self.surface[places] = ascans.surface_bin[scans - first]
        self.a_scan = image[-1].copy()
        self.findings = np.concatenate([ascans.noise_db[-1:], ascans.peaks_bin[-1], ascans.peaks_db[-1]])

    def is_due(self, scans_s: float, timestamp: float | None) -> bool:
        """Ten times a second, by the instrument's rate or else by the times that its messages bear."""
        if not scans_s and timestamp is not None:
            return self.shown_s is None or not 0 <= timestamp - self.shown_s < _EVERY_S
        return not self.shown or self.end - self.shown >= (
            int(scans_s * _EVERY_S) if scans_s else _EVERY_SCANS
        )

    def show(self, timestamp: float | None) -> dict[str, Any]:
        self.shown, self.shown_s = self.end, timestamp
        turn = 0 if self.frame_scans else -(self.end % COLUMNS)
        levels = np.roll(self.levels, turn, axis=0)
        peaks_bin, peaks_db = np.split(self.findings[1:].copy(), 2)
        return {
            "scan": self.end - 1,
            "frame_scans": self.frame_scans or None,
            "column_scans": self._step,
            "row_bins": _row_bins(len(self.a_scan)),
            "b_scan_cdb": levels,
            "surface_bin": np.roll(self.surface, turn),
            "intensity_db": self.a_scan.copy(),
            "peaks_bin": peaks_bin,
            "peaks_db": peaks_db,
            "noise_db": float(self.findings[0]),
            "spectrum": self.spectrum,
        }


def _row_bins(bins: int) -> int:
    return -(-bins // ROWS)


def contrast(levels_db: np.ndarray) -> tuple[float, float]:
    """Black and white for an image. Most of a B-scan is noise, and its few glints may burn out."""
    some = levels_db.reshape(-1)[:: levels_db.size // 20_000 | 1]
    if not len(some := some[np.isfinite(some)]):
        return 0.0, 20.0
    low, high = np.percentile(some, [40, 99.8]).tolist()
    return low, max(high, low + 20)
