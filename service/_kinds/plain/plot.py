"""Each column of the estimates against time, with its error band."""

from pathlib import Path
from typing import Any

import numpy as np

from ...kinds._adapter import Sink
from ...kinds._contract import Output
from ...kinds._kind import Kind
from ...kinds._results import Thinned
from .curves import TIME, curves


class Lines(Sink):
    def __init__(self, kind: Kind, path: Path) -> None:
        self._path, self._title, self._curves = path, kind.name, curves(kind)
        self._timed = kind.outputs["estimates"].get(TIME) == [float]
        self._rows, self._count = Thinned(1 + 2 * len(self._curves)), 0

    def add(self, output: Output) -> None:
        if output.what != "estimates":
            return
        names = [TIME, *(name or "" for pair in self._curves.items() for name in pair)]
        along, *columns = np.broadcast_arrays(
            *(np.array(output.fields.get(n), float, ndmin=1) for n in names)
        )
        self._rows.add(along if self._timed else self._count + np.arange(len(along)), *columns)
        self._count += len(along)

    def close(self) -> None:
        from matplotlib.figure import Figure

        along, *columns = self._rows.rows().T
        panels = max(len(self._curves), 1)
        figure = Figure(figsize=(9, 1 + 2.2 * panels), layout="constrained")
        axes: Any = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        for panel, name, value, std in zip(axes, self._curves, columns[::2], columns[1::2], strict=False):
            panel.fill_between(along, value - 2 * std, value + 2 * std, color="#0072B2", alpha=0.25, lw=0)
            panel.plot(along, value, color="#0072B2", linewidth=1)
            panel.set_ylabel(name + " ± 2σ" * bool(self._curves[name]))
            panel.grid(alpha=0.3)
        axes[0].set_title(self._title)
        axes[-1].set_xlabel(TIME if self._timed else "Row")
        figure.savefig(self._path, dpi=110)
