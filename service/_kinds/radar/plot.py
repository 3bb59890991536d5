"""Tracks as a plan view."""

from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Output
from ...kinds._results import Thinned
from .settings import RadarSettings


class PlanView(Sink):
    """All plots in grey under the confirmed tracks. Plots in range only are drawn against time."""

    def __init__(self, path: Path, settings: RadarSettings) -> None:
        self._path, self._method = path, settings.association
        self._plots, self._tracks = Thinned(3), Thinned(4)
        self._shown = np.zeros(0, np.int64)
        self._range_only = False

    def add(self, output: Output) -> None:
        fields = output.fields
        if output.what == "picture":
            plots, self._range_only = fields["plots"], fields["range_only"]
            new = ~np.isin(plots["plot"], self._shown)
            self._plots.add(plots["time_s"][new], plots["x_m"][new], plots["y_m"][new])
            self._shown = plots["plot"]
        elif output.what == "estimates":
            firm = np.asarray(fields["status"], str) == "confirmed"
            self._tracks.add(*(fields[name][firm] for name in ("time_s", "x_m", "y_m", "track")))

    def close(self) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.figure import Figure

        plots, tracks = self._plots.rows(), self._tracks.rows()
        unit, scale = ("km", 1e-3) if len(plots) and np.ptp(plots[:, 1:], axis=0).max() > 5000 else ("m", 1.0)
        origin = plots[0, 0] if len(plots) else 0.0

        def drawn(rows: np.ndarray) -> np.ndarray:
            if self._range_only:
                return np.column_stack((rows[:, 0] - origin, rows[:, 1] * scale))
            return rows[:, 1:3] * scale

        tracks = tracks[tracks[:, 3].argsort(kind="stable")]
        paths = np.split(drawn(tracks), np.flatnonzero(np.diff(tracks[:, 3])) + 1) if len(tracks) else []
        figure = Figure(figsize=(8, 8), layout="constrained")
        axes: Any = figure.subplots()
        axes.plot(*drawn(plots).T, ".", color="0.65", markersize=2 if len(plots) > 3000 else 4, zorder=1)
        colours = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
        axes.add_collection(LineCollection(paths, colors=colours, linewidths=1.0, zorder=2))
        if self._range_only:
            axes.set(xlabel="Time from the first plot (s)", ylabel=f"Range ({unit})")
        else:
            axes.set(xlabel=f"East ({unit})", ylabel=f"North ({unit})")
            axes.set_aspect("equal", adjustable="datalim")
        axes.set_title(f"{len(paths)} confirmed tracks ({self._method}); plots in grey")
        axes.grid(alpha=0.3)
        figure.savefig(self._path, dpi=110)
