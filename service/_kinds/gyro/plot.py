"""The Allan curve of each gyro axis with the fit, and its spectrum below."""

import math
import textwrap
from typing import Any

import numpy as np

from . import notices, terms
from .sinks import FileSink, Report

_ACROSS, _MOST = 3, 12
_TERM_COLOURS = ("#CC79A7", "#009E73", "#E69F00", "#56B4E9", "#8C6D31")


class Plot(FileSink):
    def write(self, report: Report) -> None:
        from matplotlib.figure import Figure

        axes = report["axes"][:_MOST]
        across = max(min(len(axes), _ACROSS), 1)
        down = max(math.ceil(len(axes) / across), 1)
        figure = Figure(figsize=(1.5 + 4.6 * across, 0.6 + 7.4 * down), layout="constrained")
        grid = figure.add_gridspec(2 * down, across, height_ratios=[2.3, 1] * down)
        for index, axis in enumerate(axes):
            row, column = divmod(index, across)
            _draw(figure.add_subplot(grid[2 * row, column]), axis)
            _draw_spectrum(figure.add_subplot(grid[2 * row + 1, column]), axis)
        length = f"{report['duration_s']:,.0f} s at {report['rate_hz']:.5g} Hz. " if report["rate_hz"] else ""
        words = f"{length}{report['message']} {notices.left_out(dict(report))}"
        figure.suptitle(textwrap.fill(words, 58 * across), parse_math=False)
        figure.savefig(self.path, dpi=100)


def _draw(panel: Any, axis: Report) -> None:
    tau, raw, split = np.array(axis["tau_s"]), np.array(axis["adev_deg_h"]), axis["split"]
    panel.set(xlabel="Averaging time τ (s)", ylabel="Allan deviation (°/h)")
    panel.set_title(textwrap.fill(f"{axis['name']}: {axis['message']}", 68), fontsize=8.5, parse_math=False)
    if not raw.any():
        return
    panel.loglog(tau, raw, "o", color="#0072B2", markersize=3.5, label="Raw, with 68% limits", zorder=4)
    panel.fill_between(tau, axis["adev_low_deg_h"], axis["adev_high_deg_h"], color="#0072B2", alpha=0.2, lw=0)
    for field, label, marker in (
        ("cleaned", "Cleaned rate", "s"),
        ("quantization", "Quantization part", "^"),
    ):
        curve = split[f"{field}_adev_deg_h"]
        panel.plot(split["tau_s"], curve, marker + "-", color="0.55", lw=0.7, ms=3, mfc="white", label=label)
    if axis["fit_deg_h"]:
        panel.plot(tau, np.array(axis["fit_deg_h"], float), color="#D55E00", label="Fit", zorder=5)
    for term, colour in zip(terms.GYRO, _TERM_COLOURS, strict=True):
        if value := axis[term.field]:
            line = term.line * value / term.factor * tau**term.power
            panel.plot(
                tau,
                line,
                "--",
                color=colour,
                lw=1.2,
                label=f"{term.symbol} = {terms.figure(value)} {term.unit}",
            )
    for hump, dashes in zip(axis["gauss_markov"], ("-.", ":"), strict=False):
        std, time_s = hump["std_deg_h"], hump["time_s"]
        label = f"Gauss-Markov {terms.figure(std)} °/h, {terms.figure(time_s)} s"
        panel.plot(tau, std * _hump(tau / time_s), dashes, color="#000000", lw=1.1, label=label)
    if heat := axis["temperature"]:
        label = f"Less {terms.figure(heat['slope_deg_h_k'])} °/h per K"
        panel.plot(heat["tau_s"], heat["adev_deg_h"], "d", color="#009E73", ms=3.5, label=label, zorder=3)
    panel.set_ylim(raw[raw > 0].min() / 8, raw.max() * 3)
    panel.grid(which="both", alpha=0.2)
    panel.legend(fontsize=8)


def _hump(x: np.ndarray) -> np.ndarray:
    """The Allan deviation of a Gauss-Markov process of unit variance, at τ/T."""
    return np.sqrt(np.maximum(2 / x + (4 * np.expm1(-x) - np.expm1(-2 * x)) / x**2, 0))


def _draw_spectrum(panel: Any, axis: Report) -> None:
    frequencies, density = (
        np.array(axis["spectrum"][key]) for key in ("frequency_hz", "density_deg_h_sqrt_hz")
    )
    panel.set(xlabel="Frequency (Hz)", ylabel="Spectrum (°/h/√Hz)")
    if not density.any():
        panel.set(xticks=[], yticks=[])
        panel.text(0.5, 0.5, "No spectrum: it takes 1,024 quiet samples in a row.", ha="center", fontsize=8.5)
        return
    panel.loglog(frequencies, density, color="#0072B2", lw=1)
    for rank, line in enumerate(axis["lines"]):
        label = (
            f"Line at {terms.figure(line['frequency_hz'], 4)} Hz, {terms.figure(line['amplitude_deg_h'])} °/h"
        )
        panel.axvline(
            line["frequency_hz"], color="#D55E00", lw=0.8, ls=":", label=label if rank < 3 else None
        )
    panel.grid(which="both", alpha=0.2)
    if axis["lines"]:
        panel.legend(fontsize=8)
