"""The adapter around a kind that has only its declarations."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...kinds._adapter import Adapter, Sink
from ...kinds._contract import Block, Columns, Estimator
from ...kinds._kind import Kind
from .plot import Lines

if TYPE_CHECKING:
    from ..._display.view import View


class Plain(Adapter):
    def __init__(self, kind: Kind) -> None:
        self._own = kind
        self.name, self.fields, self.outputs, self.notices = (
            kind.name,
            kind.fields,
            kind.outputs,
            kind.notices,
        )
        self.settings, self.scene = kind.settings, kind.scene

    def build(self, settings: Any) -> Estimator:
        return self._own.build(settings)

    def simulate(self, scene: Any) -> Iterator[tuple[Block, Columns]]:
        return self._own.simulate(scene)

    def plotter(self, path: Path, settings: Any) -> Sink:
        return Lines(self, path)

    def view(self) -> "View":
        from .view import PlainView

        return PlainView(self)

    def headline(self, estimates: Mapping[str, Any]) -> str:
        last = [(name, column[-1]) for name, column in self.rows(estimates).items() if len(column)]
        shown = [
            f"{name} {value:.4g}" for name, value in last if name != "time_s" and isinstance(value, float)
        ]
        return ", ".join(shown[:3]) or "no estimates yet"
