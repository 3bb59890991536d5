"""The last sounding beside a time-height image of the whole recording."""

from abc import abstractmethod
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Output

MOST_SOUNDINGS, MOST_LEVELS = 600, 300
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#666666"


class ProfilePlot(Sink):
    """Keeps every n-th sounding, and doubles n whenever it holds too many."""

    images: tuple[tuple[str, str], ...]
    """The field and the title of each image. They share a colour scale."""
    label: str
    panels: int

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: Mapping[str, Any] | None = None
        self._kept: list[tuple[float, np.ndarray]] = []
        self._seen, self._stride = 0, 1

    @abstractmethod
    def _draw_profile(self, axes: list[Any], last: Mapping[str, Any]) -> None: ...

    def add(self, output: Output) -> None:
        if output.what != "estimates" or not len(output.fields["height_m"]):
            return
        self._last = last = output.fields
        if self._seen % self._stride == 0:
            planes = np.array([last["height_m"], *(last[name] for name, _ in self.images)])
            self._kept.append(
                (float(last["time_s"][0]), planes[:, :: 1 + planes.shape[1] // MOST_LEVELS].copy())
            )
            if len(self._kept) > MOST_SOUNDINGS:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._seen += 1

    def close(self) -> None:
        from matplotlib.figure import Figure

        several = len(self._kept) > 1
        figure = Figure(figsize=(3.2 * self.panels + (8 if several else 2), 6), layout="constrained")
        parts: Any = (
            figure.subfigures(1, 2, width_ratios=[3.2 * self.panels, 8]) if several else (figure, None)
        )
        left, right = parts
        axes = list(left.subplots(1, self.panels, sharey=True, squeeze=False)[0])
        axes[0].set_ylabel("Height (m)")
        if self._last is None:
            axes[0].set_title("No soundings")
        else:
            self._draw_profile(axes, self._last)
            left.legend(
                *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize="small"
            )
            axes[0].set_title(f"Sounding at {_clock(float(self._last['time_s'][0]))}", fontsize="medium")
        if right is not None:
            self._draw_images(right)
        figure.savefig(self._path, dpi=100)

    def _draw_images(self, figure: Any) -> None:
        kept = sorted(self._kept, key=lambda sounding: sounding[0])
        heights = np.unique(np.concatenate([planes[0] for _, planes in kept]))
        if len(heights) > MOST_LEVELS:
            heights = np.linspace(heights[0], heights[-1], MOST_LEVELS)
        times, column = np.unique([time for time, _ in kept], return_inverse=True)
        span = times[-1] - times[0]
        unit, seconds = ("h", 3600) if span > 3 * 3600 else ("min", 60) if span > 300 else ("s", 1)
        images = np.full((len(self.images), len(heights), len(times)), np.nan)
        # An instrument's modes may share a time. The later ones fill what the first leaves empty.
        for at, (_, planes) in zip(column, kept, strict=True):
            for cells, plane in zip(images[..., at], planes[1:], strict=True):
                np.copyto(cells, np.interp(heights, planes[0], plane, np.nan, np.nan), where=np.isnan(cells))
        finite = images[-1][np.isfinite(images[-1])]
        low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0.0, 1.0)
        axes = figure.subplots(len(images), 1, sharex=True)
        for panel, image, (_, title) in zip(axes, images, self.images, strict=True):
            panel.pcolormesh(
                (times - times[0]) / seconds, heights, image, vmin=low, vmax=high, shading="nearest"
            )
            panel.set_title(title, fontsize="medium")
            panel.set_ylabel("Height (m)")
        axes[-1].set_xlabel(f"Time since {_clock(times[0])} ({unit})")
        figure.colorbar(axes[-1].collections[0], ax=axes, label=self.label)


def _clock(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M} UTC" if time_s > 1e8 else f"{time_s:g} s"


def _profile(panel: Any, last: Mapping[str, Any], value: str, std: str, raw: str, label: str) -> None:
    height, middle, wild = last["height_m"], last[value], last["outlier"]
    panel.plot(last[raw][~wild], height[~wild], ".", color=GREY, label="Reading")
    if wild.any():
        panel.plot(last[raw][wild], height[wild], "x", color=ORANGE, label="Outlier")
    panel.plot(middle, height, color=BLUE, label="Estimate")
    reach = 1.96 * last[std]
    panel.fill_betweenx(
        height, middle - reach, middle + reach, color=BLUE, alpha=0.2, lw=0, label="95% interval"
    )
    panel.set_xlabel(label)
    panel.grid(alpha=0.3)


class RassPlot(ProfilePlot):
    images = (("raw_c", "Readings"), ("virtual_temperature_c", "Estimates"))
    label = "Virtual temperature (°C)"
    panels = 1

    def _draw_profile(self, axes: list[Any], last: Mapping[str, Any]) -> None:
        _profile(axes[0], last, "virtual_temperature_c", "virtual_temperature_std_k", "raw_c", self.label)
        for layer in last["inversions"]:
            name = f"Inversion of {layer['strength_k']:.1f} K"
            axes[0].axhspan(layer["base_m"], layer["top_m"], color=ORANGE, alpha=0.1, lw=0, label=name)


class SodarPlot(ProfilePlot):
    images = (("raw_speed_m_s", "From the readings"), ("speed_m_s", "Estimates"))
    label = "Wind speed (m/s)"
    panels = 2

    def _draw_profile(self, axes: list[Any], last: Mapping[str, Any]) -> None:
        _profile(axes[0], last, "speed_m_s", "speed_std_m_s", "raw_speed_m_s", self.label)
        axes[0].set_xlim(left=0)
        axes[1].plot(last["raw_direction_deg"], last["height_m"], ".", color=GREY)
        reach = np.minimum(1.96 * last["direction_std_deg"], 180)
        axes[1].errorbar(last["direction_deg"], last["height_m"], xerr=reach, fmt="o", ms=3, lw=1, color=BLUE)
        axes[1].set(xlabel="Wind from (°)", xlim=(0, 360), xticks=range(0, 361, 90))
        axes[1].grid(alpha=0.3)
