"""The picture of a recording: signal, envelope, frequency and lock, and a B-scan if it is framed."""

from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Block, Output
from .outputs import sample_count

COLUMNS = 4096
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#999999"


class Ranges:
    """The lowest and highest values of some series in at most `COLUMNS` bins, which widen as rows come."""

    def __init__(self, series: int) -> None:
        self.width = 1
        self.low, self.high = np.full((2, series, COLUMNS), np.nan)

    def add(self, first: int, values: np.ndarray) -> None:
        size = values.shape[1]
        if not size:
            return
        while first + size > self.width * COLUMNS:
            self.width *= 2
            for bins, pick in (self.low, np.fmin), (self.high, np.fmax):
                bins[:] = np.hstack([pick(bins[:, ::2], bins[:, 1::2]), np.full_like(bins[:, ::2], np.nan)])
        starts = np.maximum(np.arange(-(first % self.width), size, self.width), 0)
        part = slice(first // self.width, first // self.width + len(starts))
        for bins, pick in (self.low, np.fmin), (self.high, np.fmax):
            bins[:, part] = pick(bins[:, part], pick.reduceat(values, starts, axis=1))

    def centres(self) -> np.ndarray:
        return np.arange(COLUMNS) * self.width + (self.width - 1) / 2


class Plotter(Sink):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._signal, self._estimates, self._seen = Ranges(1), Ranges(6), 0
        self._image: Ranges | None = None
        self._depth = 0
        self._view: dict[str, Any] = {}

    def see(self, block: Block) -> None:
        samples = np.asarray(block["samples"], np.float64).reshape(1, -1)
        self._signal.add(self._seen, np.where(np.abs(samples) <= 1e300, samples, np.nan))
        self._seen += samples.size

    def add(self, output: Output) -> None:
        fields = output.fields
        if output.what == "estimates":
            # What `fields` leaves out is not drawn.
            absent = np.full(sample_count(fields), np.nan)
            names = "background", "amplitude", "amplitude_std", "frequency"
            background, amplitude, std, frequency = (fields.get(name, absent) for name in names)
            locked = fields.get("locked", np.isnan(absent))
            frequency, doubt = np.where(locked, frequency, np.nan), 2 * std
            series = [
                background,
                amplitude,
                amplitude - doubt,
                amplitude + doubt,
                frequency,
                ~locked,
            ]
            self._estimates.add(fields["first_sample"], np.array(series))
            self._seen = max(self._seen, fields["first_sample"] + len(amplitude))
        elif output.what == "view":
            self._view = fields
        elif output.what == "scans":
            if self._image is None:
                self._image, self._depth = Ranges(256), fields["scan_samples"]
            rows = fields["envelope"]
            picks = np.arange(256) * self._depth // 256 // fields["bin_samples"]
            inside = picks < rows.shape[1]
            image = np.full((256, len(rows)), np.nan)
            image[inside] = np.maximum.reduceat(rows, picks[inside], axis=1).T
            self._image.add(int(fields["scan"][0]), image)

    def close(self) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 7), layout="constrained")
        if self._image is not None and np.isfinite(self._image.high[0]).sum() > 1:
            self._draw_scans(figure, self._image)
        else:
            self._draw_stream(figure)
        figure.savefig(self._path, dpi=110)

    def _draw_stream(self, figure: Any) -> None:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 2, 2])
        low, high, x = self._estimates.low, self._estimates.high, self._estimates.centres()
        zigzag = np.stack([self._signal.low[0], self._signal.high[0]], axis=1).reshape(-1)
        top.plot(np.repeat(self._signal.centres(), 2), zigzag, color=GREY, lw=0.5, label="signal")
        top.plot(x, high[0], color=ORANGE, lw=1, label="background")
        top.plot(x, high[0] + high[1], x, high[0] - high[1], color=BLUE, lw=1)
        middle.fill_between(x, np.maximum(low[2], 0), high[3], color=BLUE, alpha=0.25, lw=0, label="±2σ")
        middle.plot(x, high[1], color=BLUE, lw=1, label="envelope")
        bottom.plot(x, (low[4] + high[4]) / 2, color=BLUE, lw=1)
        shade = {"color": GREY, "alpha": 0.3, "lw": 0, "transform": bottom.get_xaxis_transform()}
        bottom.fill_between(x, 0, 1, where=low[5] > 0, label="no lock", **shade)
        top.set_ylabel("signal (input unit)")
        middle.set_ylabel("amplitude (input unit)")
        bottom.set(xlabel="sample", ylabel="frequency\n(cycles per sample)")
        for axes in top, middle, bottom:
            axes.legend(loc="upper right")

    def _draw_scans(self, figure: Any, image: Ranges) -> None:
        top, bottom = figure.subplots(2, height_ratios=[3, 2])
        used = int(np.flatnonzero(np.isfinite(image.high[0]))[-1]) + 1
        extent = (-0.5, used * image.width - 0.5, self._depth, 0)
        drawn = top.imshow(image.high[:, :used], aspect="auto", extent=extent, cmap="magma")
        figure.colorbar(drawn, label="amplitude (input unit)")
        top.set(xlabel="A-scan", ylabel="depth (samples)")
        view = self._view
        x = (np.arange(len(view["amplitude"])) + 0.5) * view["bin_samples"]
        low, high = view["signal_min"] - view["background"], view["signal_max"] - view["background"]
        bottom.fill_between(x, low, high, color=GREY, lw=0.5, label="signal less background")
        bottom.plot(x, view["amplitude"], color=BLUE, label="envelope")
        bottom.plot(view["peak_position"], view["peak_height"], "v", color=ORANGE, label="peaks")
        bottom.set(xlabel=f"depth in A-scan {view['scan']} (samples)", ylabel="input unit")
        bottom.legend(loc="upper right")
