"""The picture of a recording: its B-scan with the surface, and one A-scan."""

from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Output
from .picture import EMPTY, contrast

_COLUMNS, _ROWS = 2048, 1024
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"


class Plotter(Sink):
    """Of a volume it draws the B-scan with the most signal. Of a long stream it keeps every few A-scans."""

    def __init__(self, path: Path) -> None:
        self._path, self._step, self._merged = path, 1, 1
        self._bin_um: float | None = None
        self._columns: dict[int, tuple[np.ndarray, float]] = {}
        self._frame: int | None = None
        self._signal = 0.0
        self._best: tuple[float, int | None, dict[int, tuple[np.ndarray, float]], int] = (-1.0, None, {}, 1)
        self._view: dict[str, Any] = {}

    def add(self, output: Output) -> None:
        fields = output.fields
        if output.what == "view":
            self._view = fields
        if output.what != "estimates" or "intensity_db" not in fields:
            return
        self._bin_um, bins = fields.get("bin_um"), fields["intensity_db"].shape[1]
        frames = fields.get("frame")
        for row in range(len(fields["scan"])):
            if frames is not None and frames[row] != self._frame:
                self._end_frame()
                self._frame = int(frames[row])
            if fields["scan"][row] % self._step == 0:
                self._merged = -(-bins // _ROWS)
                levels = np.maximum.reduceat(fields["intensity_db"][row], np.arange(0, bins, self._merged))
                self._keep(int(fields["scan"][row]), levels, fields["surface_bin"][row])
                self._signal += np.fmax(fields["peak_db"][row] - fields["noise_db"][row], 0) * self._step

    def _keep(self, scan: int, levels: np.ndarray, surface: float) -> None:
        self._columns[scan] = levels, surface
        while self._columns and scan - next(iter(self._columns)) >= _COLUMNS * self._step:
            self._step *= 2
            self._columns = {at: each for at, each in self._columns.items() if at % self._step == 0}

    def _end_frame(self) -> None:
        if self._columns and self._signal > self._best[0]:
            self._best = self._signal, self._frame, self._columns, self._step
        self._columns, self._signal, self._step = {}, 0.0, 1

    def close(self) -> None:
        from matplotlib.figure import Figure

        self._end_frame()
        figure = Figure(figsize=(10, 8), layout="constrained")
        top, bottom = figure.subplots(2, height_ratios=[3, 1])
        scale = self._bin_um or self._view.get("bin_um")
        scale, depth = (scale, "depth in air (µm)") if scale else (1.0, "depth (bins)")
        if self._best[2] or self._view:
            self._draw_b_scan(figure, top, scale)
        if view := self._view:
            bottom.plot(
                np.arange(len(view["intensity_db"])) * scale, view["intensity_db"], color=BLUE, lw=0.7
            )
            bottom.plot(view["peaks_bin"] * scale, view["peaks_db"] + 2, "v", color=ORANGE, label="peaks")
            bottom.axhline(view["noise_db"], color=GREY, ls="--", label="noise")
            bottom.set(ylabel=f"A-scan {view['scan']} (dB)", xmargin=0)
            bottom.legend(loc="upper right", ncols=2)
        top.set(xlabel="A-scan", ylabel=depth)
        bottom.set(xlabel=depth)
        figure.savefig(self._path, dpi=110)

    def _draw_b_scan(self, figure: Any, axes: Any, scale: float) -> None:
        _, frame, columns, step = self._best
        if columns:
            first, merged = min(columns), self._merged
            image = np.full(((max(columns) - first) // step + 1, len(columns[first][0])), np.nan, np.float32)
            surface = np.full(len(image), np.nan)
            for scan, column in columns.items():
                image[(scan - first) // step], surface[(scan - first) // step] = column
        else:  # `fields` leaves the image out, so only the last view has one.
            levels, surface, merged = (self._view[name] for name in ("b_scan_cdb", "surface_bin", "row_bins"))
            image, step = np.where(levels == EMPTY, np.nan, levels / 100), self._view["column_scans"]
            first = 0 if self._view["frame_scans"] else self._view["scan"] + 1 - len(image)
        scans, (low, high) = first + step * np.arange(len(image)), contrast(image)
        extent = (
            first - step / 2,
            scans[-1] + step / 2,
            (image.shape[1] * merged - 0.5) * scale,
            -0.5 * scale,
        )
        drawn = axes.imshow(image.T, aspect="auto", extent=extent, cmap="gray", vmin=low, vmax=high)
        axes.plot(scans, surface * scale, ".", color=ORANGE, ms=1.5, label="surface")
        axes.set(title="" if frame is None else f"B-scan {frame}", facecolor="#203050")
        axes.legend(loc="lower right", markerscale=5)
        figure.colorbar(drawn, label="intensity (dB)")
