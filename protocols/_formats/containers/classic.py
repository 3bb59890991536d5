"""The classic netCDF formats. netCDF-4 is HDF5."""

import math
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ..._errors import InputError
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part
from .variables import Variable, plain


def read(path: Path, opening: Opening) -> list[Part]:
    file: Any = opening.stack.enter_context(netCDF4.Dataset(path))
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    # The library reads zeros beyond the end of a file.
    if (missing := _least_bytes(file) - path.stat().st_size) > 0:
        raise InputError(f"The netCDF file is cut short by {missing} bytes or more. Copy or save it again.")
    found = [
        Variable(name, Lazy.of(each, "netCDF"), plain(each.__dict__), each.dimensions)
        for name, each in file.variables.items()
    ]
    return grouping.parts(found, {"": plain(file.__dict__)}, opening)


def _least_bytes(file: Any) -> int:
    """The size of the header and the data, as the format's grammar lays them out."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def counted(value: Any) -> int:
        size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return count + size + -size % 4

    def attributes(item: Any) -> int:
        return 4 + count + sum(counted(key) + 4 + counted(value) for key, value in item.__dict__.items())

    size = 4 + count + 4 + count + sum(counted(name) + count for name in file.dimensions)
    size += attributes(file) + 4 + count
    for name, each in file.variables.items():
        size += counted(name) + count * (1 + each.ndim) + attributes(each) + 4 + count + offset
        size += math.prod(each.shape) * each.dtype.itemsize
    return size
