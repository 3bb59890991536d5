"""The adapter for radar plots."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import structlog

from ....protocols import InputError
from ....protocols._formats.asterix import Decoder, is_asterix
from ....protocols._formats.table import Table, canonical
from ...kinds import _fields
from ...kinds._adapter import Adapter, Listing, Sink
from ...kinds._contract import Block, Columns, Estimator
from .cat062 import Cat062
from .fields import FIELDS, GEOGRAPHIC, MARKS, NOTICES, OUTPUTS, POSITIONS
from .plot import PlanView
from .settings import RadarSettings
from .simulator import RadarScene, simulate

if TYPE_CHECKING:
    from ..._display.view import View

_NEEDED = (
    "A radar table needs time_s with range_m and azimuth_deg, or x_m and y_m, or range_m alone, "
    "or latitude_deg and longitude_deg."
)


class Radar(Adapter):
    name, title, counted = "radar", "Radar", "plots"
    takes_asterix = True
    settings = RadarSettings
    scene = RadarScene
    scene_duration_s = 240.0
    sinks = {".ast": Cat062}
    fields, outputs, notices = FIELDS, OUTPUTS, NOTICES
    tables = {"sensors": Listing("sensors", lambda found: {name: found[name] for name in OUTPUTS["sensors"]})}
    checked_blocks = 200

    def build(self, settings: RadarSettings) -> Estimator:
        from .fusion.stream import Stream

        return Stream(self, settings)

    def warm(self, settings: RadarSettings) -> None:
        if settings.fuse:
            picture = self.build(settings)
            picture.feed({"time_s": [0.0, 1.0], "x_m": [0.0, 1.0], "y_m": 0.0, "address": 1})
            picture.finish()
        estimator = self.build(settings.model_copy(update={"fuse": False}))
        for time_s in range(3):
            estimator.feed({"time_s": time_s, "x_m": [1.0, 2.0, 4.0], "y_m": 0.0, "scan_complete": True})

    def times(self, block: Block, before: int) -> np.ndarray:
        times = self._reader.read(block, samples=False).get("time_s", np.nan)
        return (
            np.broadcast_to(np.asarray(times, float), self.count(block)) if self.count(block) else np.zeros(0)
        )

    def cut(self, block: Block, start: int, stop: int) -> Block:
        part = {name: np.asarray(v) if isinstance(v, list | tuple) else v for name, v in block.items()}
        if stop < self.count(block):
            # As single values, these speak of the moment after the block's last plot.
            part = {name: v for name, v in part.items() if name not in MARKS or np.ndim(v)}
        return super().cut(part, start, stop)

    def read(self, path: Path, settings: RadarSettings) -> Iterator[Block] | None:
        return _read_asterix(path) if is_asterix(path) else None

    def from_table(self, table: Table, settings: RadarSettings) -> Block:
        plain = [field for field in FIELDS if field.role in ("samples", "column") and field.name != "address"]
        block: dict[str, Any] = _fields.columns(table, (f for f in plain if f.name not in GEOGRAPHIC))
        # Beside the plots of one radar, columns of latitudes or ships' numbers are only remarks.
        if wide := settings.fuse or not block.keys() & POSITIONS:
            block |= _fields.columns(table, (f for f in plain if f.name in GEOGRAPHIC))
        if "x_m" in block and "y_m" in block and "azimuth_deg" not in block:
            block.pop("range_m", None)
        placed = block.keys() & POSITIONS
        located = block.keys() >= {"latitude_deg", "longitude_deg"}
        if not placed and block.keys() & MARKS:
            return block
        if "time_s" not in block or not (
            located
            or placed == {"range_m"}
            or placed >= {"range_m", "azimuth_deg"}
            or placed >= {"x_m", "y_m"}
        ):
            raise InputError(f"{_NEEDED} The columns are: {', '.join(table.names) or 'not named'}.")
        if placed == {"range_m"} and (
            odd := [n for n in table.names if re.match("az|bear|theta", canonical(n))]
        ):
            raise InputError(f"Column {odd[0]!r} has no known unit. Name it azimuth_deg or azimuth_rad.")
        if (position := table.find("address", *("mmsi", "icao24", "icao") * wide)) is not None:
            block["address"] = _addresses(table.columns[position])
        if (position := table.find("callsign")) is not None:
            column = table.columns[position]
            if column.dtype.kind != "U":
                column = np.array(
                    ["" if np.isnan(value) else f"{value:.0f}" for value in column.tolist()], "U8"
                )
            block["callsign"] = column
        return block

    def to_table(self, block: Block) -> Columns:
        columns = dict(block)
        columns["address"] = np.ma.masked_less(columns["address"], 0)
        return columns

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        count = len(estimates["track"])
        covariance = np.reshape(estimates["covariance"], (count, 4, 4))
        chances = np.reshape(estimates["model_probability"], (count, len(estimates["models"])))

        def whole(name: str) -> np.ndarray:
            values = np.asarray(estimates[name], np.int64)
            return np.ma.MaskedArray(values, values < 0)

        def real(*names: str) -> Columns:
            return {
                n: np.asarray(estimates[n], float) if n in estimates else np.full(count, np.nan)
                for n in names
            }

        return {
            **real("time_s"),
            "track": np.asarray(estimates["track"], np.int64),
            "status": np.asarray(estimates["status"], str),
            **real("x_m", "y_m", "vx_m_s", "vy_m_s"),
            "plot": whole("plot"),
            **real("existence"),
            "x_std_m": np.sqrt(covariance[:, 0, 0]),
            "y_std_m": np.sqrt(covariance[:, 1, 1]),
            "xy_covariance_m2": covariance[:, 0, 1],
            "vx_std_m_s": np.sqrt(covariance[:, 2, 2]),
            "vy_std_m_s": np.sqrt(covariance[:, 3, 3]),
            **{f"{name}_probability": chances[:, m] for m, name in enumerate(estimates["models"])},
            "approximate": np.asarray(estimates["approximate"], bool),
            "last": np.asarray(estimates["last"], bool),
            "address": whole("address"),
            "mode_3a": whole("mode_3a"),
            "callsign": np.asarray(estimates["callsign"], str),
            **real("flight_level", "latitude_deg", "longitude_deg", "extent_m"),
            **{
                name: np.asarray(estimates[name], np.int64)
                for name in ("sensors", "held_by")
                if name in estimates
            },
        }

    def simulate(self, scene: RadarScene) -> Iterator[tuple[Block, Columns]]:
        return simulate(scene)

    def plotter(self, path: Path, settings: RadarSettings) -> Sink:
        return PlanView(path, settings)

    def view(self) -> "View":
        from .view import RadarView

        return RadarView()

    def headline(self, estimates: Mapping[str, Any]) -> str:
        status = list(estimates["status"])
        counts = ", ".join(f"{status.count(name)} {name}" for name in ("confirmed", "coasting", "tentative"))
        return f"updated {counts}"


def _read_asterix(path: Path) -> Iterator[Block]:
    decoder = Decoder()
    yield from decoder.read(path)
    if skipped := {name: count for name, count in decoder.counts.items() if count}:
        structlog.get_logger().warning("skipped parts of the ASTERIX file", file=str(path), **skipped)


def _addresses(column: np.ndarray) -> np.ndarray:
    """Numbers as they are; text is hexadecimal."""
    if column.dtype.kind != "U":
        return column
    try:
        return np.array([int(text, 16) if text.strip() else -1 for text in column.tolist()], float)
    except (ValueError, OverflowError) as error:
        raise InputError(f"Column 'address' must hold whole or hexadecimal numbers: {error}.") from None


RADAR = Radar()
