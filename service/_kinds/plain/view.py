"""The newest rows of the estimates."""

from pathlib import Path

import numpy as np

from ..._display.frames import Frame
from ..._display.view import Body, View, columns
from ...kinds._kind import Kind
from .curves import TIME, curves

_ROWS = 4096


class PlainView(View):
    topics = ("estimates",)
    script = Path(__file__).with_suffix(".js")

    def __init__(self, kind: Kind) -> None:
        self._curves = curves(kind)
        self._names = [TIME, *self._curves, *filter(None, self._curves.values())]
        self._table: dict[str, np.ndarray] = {}
        self._count = 0

    def take(self, what: str, body: Body) -> None:
        fresh = columns(body, [name for name in self._names if np.ndim(body.get(name, 0))], self._names)
        rows = len(fresh[TIME])
        fresh["row"], self._count = self._count + np.arange(rows, dtype=float), self._count + rows
        self._table = {k: np.concatenate([self._table.get(k, ()), v])[-_ROWS:] for k, v in fresh.items()}

    def frame(self) -> Frame | None:
        return Frame({"curves": self._curves}, {"rows": self._table}) if self._count else None

    def restart(self, what: str) -> None:
        self._table, self._count = {}, 0
