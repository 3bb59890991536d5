"""The adapter of the gyro kind."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ....protocols._formats.table import Table
from ...kinds._adapter import Adapter, Sink
from ...kinds._contract import Block, Columns, Estimator
from . import fields, pacing, reading, simulator, sinks, terms
from .fields import FIELDS
from .notices import NOTICES
from .outputs import OUTPUTS
from .plot import Plot
from .settings import GyroScene, GyroSettings

if TYPE_CHECKING:
    from ..._display.view import View


class GyroKind(Adapter):
    name, title = "gyro", "Gyro"
    cumulative = True
    settings = GyroSettings
    scene = GyroScene
    fields = FIELDS
    outputs = OUTPUTS
    notices = NOTICES
    checked_blocks = 60
    scene_duration_s = 3600.0
    sinks = MappingProxyType(
        {
            ".json": sinks.JsonSink,
            ".yaml": sinks.KalibrSink,
            ".yml": sinks.KalibrSink,
        }
    )

    def build(self, settings: GyroSettings) -> Estimator:
        from .estimator import GyroEstimator

        return GyroEstimator(self, settings)

    def warm(self, settings: GyroSettings) -> None:
        estimator = self.build(GyroSettings(unit="deg/h", report_interval_s=200))
        # A hump, a hole, a temperature and a misfit reach the kernels that a plain recording does not.
        white, time_s = np.random.default_rng(0).normal(size=(2, 3000)), np.arange(3000) / 10
        rates = white[0] + np.convolve(white[1], np.exp(-np.arange(200) / 30), "same") / 4
        rates[1500] = np.nan
        shaken = np.convolve(rates, np.sin(np.arange(20)), "same")
        estimator.feed({"time_s": time_s, "x": rates, "y": shaken, "temperature_c": time_s / 100})
        estimator.finish()

    def count(self, block: Block) -> int:
        return fields.count(block)

    def times(self, block: Block, before: int) -> np.ndarray:
        return pacing.times(block, before)

    def read(self, path: Path, settings: GyroSettings) -> Iterator[Block] | None:
        return reading.read(path, settings)

    def from_table(self, table: Table, settings: GyroSettings) -> Block:
        return reading.from_table(table, settings)

    def to_table(self, block: Block) -> Columns:
        return {key: value for key, value in block.items() if isinstance(value, np.ndarray)}

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        return sinks.rows(estimates)

    def simulate(self, scene: GyroScene) -> Iterator[tuple[Block, Columns]]:
        return simulator.simulate(scene)

    def plotter(self, path: Path, settings: GyroSettings) -> Sink:
        return Plot(path, settings)

    def summary(self, settings: GyroSettings) -> Sink:
        from .summary import Summary

        return Summary()

    def view(self) -> "View":
        from .view import GyroView

        return GyroView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        if not estimates["axes"]:
            return "no samples yet"
        axis = estimates["axes"][0]
        shown = [
            f"{term.symbol} {terms.figure(axis[term.field])} {term.unit}"
            for term in terms.GYRO
            if axis[term.field]
        ]
        verdict = ", model does not fit" * (axis["model_fits"] is False)
        if estimates.get("at_rest") is False:
            return f"not at rest after {estimates['duration_s']:.0f} s"
        found = ", ".join(shown) or "no terms yet"
        return f"{axis['name']} after {estimates['duration_s']:.0f} s: {found}{verdict}"


GYRO = GyroKind()
