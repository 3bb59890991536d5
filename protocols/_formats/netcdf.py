"""Profiles as a netCDF file that follows the CF conventions."""

import errno
import os
import tempfile
from array import array
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError

VERSION = 1
# Up to this many different heights, or as many as one profile has, share one axis.
MOST_HEIGHTS = 1000
# A profile whose time another has too is stored this much later.
NUDGE_S = 1e-3
_BATCH_VALUES = 1 << 16


class Variable(NamedTuple):
    units: str
    """Empty for a flag that is 0 or 1."""
    long_name: str
    standard_name: str = ""


class ProfileWriter:
    """Writes `variable(time, height)` on the union of all grids, with a fill value where a gate is absent.

    If the heights hardly repeat, it writes `variable(time, gate)` and `height(time, gate)` instead. The
    layout is known only at the end, so the profiles wait in a temporary file and not in memory.

    CF wants times that rise strictly, so profiles are stored by time. `sounding` has their order of arrival.
    """

    def __init__(self, path: Path, title: str, variables: Mapping[str, Variable]) -> None:
        try:
            import netCDF4
        except ImportError:
            raise InputError(
                "Writing netCDF needs the netCDF4 package: install samplewise[netcdf], or write a .csv file."
            ) from None
        if not path.parent.is_dir():
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
        self._file: Any = netCDF4.Dataset(path, "w")
        self._file.setncatts(
            {"Conventions": "CF-1.8", "title": title, "source": "Samplewise", "samplewise_format": VERSION}
        )
        self._file.history = f"Written by Samplewise {version('samplewise')}"
        self._variables = variables
        self._times, self._offsets = array("d"), array("q")
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (close() ends it)
        self._heights: set[float] = set()
        self._most_gates = 0

    def add(self, time_s: float, height_m: np.ndarray, values: Mapping[str, np.ndarray]) -> None:
        self._times.append(time_s)
        self._offsets.append(self._spool.tell())
        self._most_gates = max(self._most_gates, len(height_m))
        if len(self._heights) <= max(MOST_HEIGHTS, self._most_gates):
            self._heights.update(height_m.tolist())
        self._spool.write(len(height_m).to_bytes(8))
        self._spool.write(np.array([height_m, *(values[name] for name in self._variables)], float).tobytes())

    def close(self) -> None:
        with self._spool, self._file as file:
            shared = len(self._heights) <= max(MOST_HEIGHTS, self._most_gates)
            axis = np.array(sorted(self._heights))
            width = len(axis) if shared else self._most_gates
            self._declare("height" if shared else "gate", width)
            if shared:
                file["height"][:] = axis
            order, start = np.argsort(self._times, kind="stable"), 0
            file["time"][:], file["sounding"][:] = _rising(np.array(self._times)[order]), order
            for batch in self._batches(order, axis if shared else None, width):
                rows = slice(start, start := start + batch.shape[1])
                for name, plane in zip(["height", *self._variables], batch, strict=True):
                    if file[name].ndim == 2:
                        file[name][rows] = np.ma.array(np.nan_to_num(plane), mask=np.isnan(plane))

    def _declare(self, level: str, width: int) -> None:
        file = self._file
        file.createDimension("time", len(self._times))
        file.createDimension(level, width)
        file.createVariable("time", "f8", ("time",)).setncatts(
            {
                "standard_name": "time",
                "units": "seconds since 1970-01-01 00:00:00",
                "calendar": "standard",
                "axis": "T",
                "comment": f"Soundings with the same time are stored {NUDGE_S:g} s apart.",
            }
        )
        file.createVariable("sounding", "i4", ("time",)).long_name = "order of arrival, from 0"
        if level == "height":
            height = file.createVariable("height", "f8", ("height",))
        else:
            height = file.createVariable("height", "f8", ("time", level), fill_value=np.nan)
            gate = file.createVariable(level, "i4", (level,))
            gate.setncatts({"long_name": "number of the gate", "units": "1", "positive": "up"})
            gate[:] = np.arange(width)
        height.setncatts({"standard_name": "height", "units": "m", "positive": "up"})
        file[level].axis = "Z"
        for name, (units, long_name, standard_name) in self._variables.items():
            kind, fill = ("f4", np.nan) if units else ("i1", -1)
            variable = file.createVariable(name, kind, ("time", level), fill_value=fill)
            variable.long_name = long_name
            if units:
                variable.units = units
            else:
                variable.setncatts({"flag_values": np.array([0, 1], "i1"), "flag_meanings": f"kept {name}"})
            if standard_name:
                variable.standard_name = standard_name
            errors = [
                k for k, v in self._variables.items() if v.standard_name == f"{standard_name} standard_error"
            ]
            if errors:
                variable.ancillary_variables = " ".join(errors)
            if level != "height":
                variable.coordinates = "height"

    def _batches(self, order: np.ndarray, axis: np.ndarray | None, width: int) -> Iterator[np.ndarray]:
        planes, size = 1 + len(self._variables), max(_BATCH_VALUES // max(width, 1), 1)
        for start in range(0, len(order), size):
            chosen = order[start : start + size]
            batch = np.full((planes, len(chosen), width), np.nan)
            for row, number in enumerate(chosen):
                self._spool.seek(self._offsets[number])
                gates = int.from_bytes(self._spool.read(8))
                profile = np.frombuffer(self._spool.read(8 * planes * gates)).reshape(planes, -1)
                batch[:, row, slice(gates) if axis is None else np.searchsorted(axis, profile[0])] = profile
            yield batch


def _rising(times: np.ndarray) -> np.ndarray:
    """Sorted times, with each repeat moved just past the one before."""
    for at in range(1, len(times)):
        if times[at] <= times[at - 1]:
            times[at] = times[at - 1] + NUDGE_S
    return times
