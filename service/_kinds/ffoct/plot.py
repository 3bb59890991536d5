"""The picture of the last scan: its heights, a profile through them, their errors and the amplitude."""

from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Output

_SIDE = 1024


def limits(values: np.ndarray) -> tuple[float, float] | None:
    """A range for colours that a few wild pixels do not set."""
    known = values[np.isfinite(values)]
    if not known.size:
        return None
    low, high = np.quantile(known, [0.005, 0.995]).tolist()
    return low, max(high, low + 1e-6 * max(abs(low), 1e-6))


def fullest_row(heights: np.ndarray) -> int:
    """Of the rows with nearly the most heights, that nearest the middle."""
    counts = np.isfinite(heights).sum(axis=1)
    rows = np.flatnonzero(counts >= 0.9 * counts.max())
    return int(rows[np.abs(rows - len(heights) / 2).argmin()])


class Plotter(Sink):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._last: dict[str, Any] = {}

    def add(self, output: Output) -> None:
        if output.what == "estimates" and output.fields["complete"]:
            self._last = output.fields if output.fields["found_pixels"] or not self._last else self._last

    def close(self) -> None:
        from matplotlib.figure import Figure

        figure, scan = Figure(figsize=(11, 8), layout="constrained"), self._last
        if scan:
            ending, unit = ("um", "µm") if "height_um" in scan else ("frames", "frames")
            height, std = scan[f"height_{ending}"], scan[f"height_std_{ending}"]
            (rows, columns), row, stride = height.shape, fullest_row(height), -(-max(height.shape) // _SIDE)
            *panels, profile = figure.subplots(2, 2).T.ravel()[[0, 2, 3, 1]]
            maps = {
                f"height ({unit})": height,
                f"standard deviation ({unit})": std,
                "amplitude": scan["amplitude"],
            }
            for panel, (label, values) in zip(panels, maps.items(), strict=True):
                values = values[::stride, ::stride]
                extent = (-0.5, columns - 0.5, rows - 0.5, -0.5)
                drawn = panel.imshow(values, extent=extent, clim=limits(values), interpolation="nearest")
                panel.set(xlabel="column", ylabel="row", facecolor="#dddddd")
                figure.colorbar(drawn, label=label)
            panels[0].axhline(row, color="#d55e00", lw=0.8)
            band = height[row] - 2 * std[row], height[row] + 2 * std[row]
            profile.fill_between(np.arange(columns), *band, color="#0072b2", alpha=0.25, lw=0)
            profile.plot(height[row], color="#0072b2", lw=1)
            profile.set(
                xlabel="column", ylabel=f"height in row {row} ({unit}) ± 2σ", xlim=(-0.5, columns - 0.5)
            )
            found, refined = scan["found_pixels"] / height.size, scan["phase_refined"].mean()
            figure.suptitle(
                f"Scan {scan['scan']}: {found:.0%} of pixels have a height, {refined:.0%} by the phase"
            )
        figure.savefig(self._path, dpi=110)
