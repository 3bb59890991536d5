"""Tracks as ASTERIX CAT062."""

from collections import deque
from pathlib import Path

import numpy as np

from ....protocols._formats.asterix import encode_cat062
from ...kinds._adapter import Sink
from ...kinds._contract import Block, Output
from .settings import RadarSettings

_SENT = (
    *("time_s", "track", "status", "x_m", "y_m", "vx_m_s", "vy_m_s", "latitude_deg", "longitude_deg"),
    *("address", "mode_3a", "callsign", "flight_level", "last", "sensors"),
)


class Cat062(Sink):
    """Writes tracks from when they are confirmed. CAT062's 16-bit track numbers are used again in turn."""

    def __init__(self, path: Path, settings: RadarSettings) -> None:
        self._file = path.open("wb")
        self._sensor = settings.sensor
        self._numbers: dict[int, int] = {}
        self._free = deque(range(1, 1 << 16))

    def see(self, block: Block) -> None:
        if self._sensor is None and block.get("sensor") is not None and np.size(block["sensor"]):
            first = np.ravel(np.asarray(block["sensor"], float))[0]
            self._sensor = int(first) if 0 <= first <= 0xFFFF else None

    def add(self, output: Output) -> None:
        if output.what != "estimates":
            return
        sent = np.asarray(output.fields["status"], str) != "tentative"
        rows = {name: np.asarray(output.fields[name])[sent] for name in _SENT if name in output.fields}
        for k, (track, last) in enumerate(zip(rows["track"].tolist(), rows["last"].tolist(), strict=True)):
            if track not in self._numbers:
                self._numbers[track] = self._free.popleft()
            rows["track"][k] = self._numbers[track]
            if last:
                self._free.append(self._numbers.pop(track))
        self._file.write(encode_cat062(rows, *divmod(self._sensor or 0, 256)))

    def close(self) -> None:
        self._file.close()
