"""PX4's flight logs. Each topic is a table, and those of the IMU get their units from PX4's definitions."""

import contextlib
import io
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from .. import arrays
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part
from .variables import Variable

_HEADER_BYTES = 16
_RATE, _ACCELERATION = ("gyro", "rad/s"), ("accel", "m/s2")
_VECTORS = {
    "sensor_combined": {"gyro_rad": _RATE, "accelerometer_m_s2": _ACCELERATION},
    "sensor_gyro": {"": _RATE},
    "sensor_accel": {"": _ACCELERATION},
    "vehicle_angular_velocity": {"xyz": _RATE},
    "vehicle_imu": {"delta_angle": ("delta_angle", "rad"), "delta_velocity": ("delta_velocity", "m/s")},
}
_UNFILTERED = ("sensor_combined", "sensor_gyro", "vehicle_imu")
"""`vehicle_angular_velocity` has passed the controller's filters, so its noise is not the sensor's."""


def read(path: Path, opening: Opening) -> list[Part]:
    # Each topic grows in a buffer of its own, which is copied as it grows.
    opening.check_memory(1.5 * path.stat().st_size, "A ULog file")
    # It would print its warnings among our results.
    with contextlib.redirect_stdout(io.StringIO()), path.open("rb") as file:
        log: Any = ULog(file)
    if log.file_corruption:
        opening.warn("Parts of the ULog file are damaged and were passed over.")
    elif not _is_whole(path):
        opening.warn("The ULog file is cut short. It is read up to its last whole message.")
    if lost_ms := sum(each.duration for each in log.dropouts):
        opening.warn(f"The logger dropped {lost_ms} ms of data, in {len(log.dropouts)} places.")
    found = {f"{t.name}_{t.multi_id}" if t.multi_id else t.name: t for t in log.data_list}
    parts = grouping.parts((v for name, topic in found.items() for v in _variables(name, topic)), {}, opening)
    raw = [part for part in parts if part.name in found and found[part.name].name in _UNFILTERED]
    # `sensor_combined` is the IMU that flew the vehicle. Another wins only at twice its rate.
    best = max(raw, key=lambda part: part.shape[0] * (1 + (part.name == _UNFILTERED[0])), default=None)
    return [replace(part, preferred=part is best) for part in parts]


def _variables(group: str, topic: Any) -> list[Variable]:
    data = dict(topic.data)
    published = data.pop("timestamp")
    sampled = data.pop("timestamp_sample", published)
    times = sampled if sampled.all() or arrays.is_axis(sampled) else published
    found = [
        Variable(f"{group}/time_s", Lazy.of(times).converted(lambda us: us / 1e6, float), {"units": "s"})
    ]
    for name, values in data.items():
        item = re.fullmatch(r"(\w+)\[([012])\]|([xyz])", name)
        if item and (known := _VECTORS.get(topic.name, {}).get(item[1] or "")):
            label = f"{known[0]}_{item[3] or 'xyz'[int(item[2])]}"
            array = Lazy.of(values).converted(lambda values: values.astype(np.float64), float)
            found.append(Variable(f"{group}/{label}", array, {"units": known[1], "long_name": name}))
        elif topic.name not in _VECTORS or name == "temperature":
            found.append(Variable(f"{group}/{name}", Lazy.of(values)))
    return found


def _is_whole(path: Path) -> bool:
    """Whether the messages, each after its length, end where the file does."""
    size, end = path.stat().st_size, _HEADER_BYTES
    with path.open("rb") as file:
        while end < size:
            file.seek(end)
            piece, at = file.read(1 << 20), 0
            while at + 3 <= len(piece):
                at += 3 + struct.unpack_from("<H", piece, at)[0]
            end += at or 3
    return end == size
