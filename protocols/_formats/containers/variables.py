"""Named arrays, and what files state about them: units, scales, missing values, rates and labels."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import dates, stamps
from ..stated import SECONDS
from ..table import canonical
from .lazy import Lazy

Attributes = Mapping[str, Any]

_UNIT_KEYS = ("units", "unit", "unit_string", "yunits", "y_units", "ni_unitdescription")
_SINCE = re.compile(
    r"\s*(\w+) +since +(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ]+(\d\d?)(?::(\d\d?))?(?::([\d.]+))?)?(.*)"
)
_NETCDF_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Variable:
    path: str
    """With a slash after each group that it is in."""
    array: Lazy
    attributes: Attributes = field(default_factory=dict)
    dimensions: tuple[str, ...] = ()
    """The names of its axes, where the format has them."""
    problem: str = ""
    """Why it cannot be read, and what to do."""
    placed: bool = False
    """It is a column or a channel, whose place among the others means something, as a variable's does not."""

    @classmethod
    def unreadable(cls, path: str, problem: str) -> "Variable":
        return cls(path, Lazy.of(np.empty(0)), problem=problem)

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def unit(self) -> str:
        stated = {canonical(key): value for key, value in self.attributes.items()}
        unit = next((stated[key] for key in _UNIT_KEYS if isinstance(stated.get(key), str)), "").strip()
        return "" if unit.lower() in ("1", "-", "none", "unitless", "n/a") else unit

    @property
    def is_time(self) -> bool:
        named = stamps.time_name(re.sub(r"\s*[(\[].*", "", self.name))
        dated = self.array.dtype.kind == "M" or self.attributes.get("standard_name") == "time"
        return len(self.array.shape) == 1 and bool(named or dated)


def text(values: np.ndarray) -> np.ndarray:
    """Bytes or Python's strings as NumPy's."""
    cells = [
        cell.decode(errors="replace") if isinstance(cell, bytes) else "" if cell is None else str(cell)
        for cell in values.ravel().tolist()
    ]
    return np.array([cell.strip("\0 ")[:256] for cell in cells], str).reshape(values.shape)


def plain(attributes: Attributes) -> dict[str, Any]:
    """Attributes as numbers, strings and lists of either. Anything else is left out."""
    found = {}
    for key, value in attributes.items():
        array = np.asarray(value)
        if array.dtype.kind in "SU" or (array.size and isinstance(array.flat[0], str | bytes)):
            array = text(array)
        if array.dtype.kind in "biufU" and 0 < array.size <= 4096:
            found[str(key)] = array.item() if array.size == 1 else array.ravel().tolist()
    return found


def expanded(variable: Variable) -> Iterator[Variable]:
    """The variable as real numbers, dates or text in their stated scale; records give one for each field."""
    array, kind = variable.array, variable.array.dtype.kind
    if variable.problem:
        yield variable
    elif kind == "c" or array.dtype.names in (("real", "imag"), ("r", "i")):
        yield Variable.unreadable(variable.path, "it is complex; save its real part")
    elif array.dtype.names:
        for name in array.dtype.names:
            yield from expanded(Variable(f"{variable.path}/{name}", _field(array, name), placed=True))
    elif kind == "S" and array.dtype.itemsize == 1 and variable.dimensions:
        yield replace(variable, array=_joined(array), dimensions=variable.dimensions[:-1])
    elif kind in "SOT":
        yield replace(variable, array=array.converted(text, str))
    elif kind == "b":
        yield replace(variable, array=array.converted(lambda values: values.astype(np.uint8), np.uint8))
    elif kind in "iuf":
        yield _dated(_scaled(variable))
    elif kind in "UMm":
        yield variable
    else:
        yield Variable.unreadable(variable.path, f"it holds {array.dtype}; save real numbers")


def _field(records: Lazy, name: str) -> Lazy:
    own, axes = records.dtype[name], len(records.shape)
    return Lazy(
        records.shape + own.shape, own.base, lambda box: records.read(box[:axes])[name][..., *box[axes:]]
    )


def _joined(letters: Lazy) -> Lazy:
    """Classic netCDF keeps text as an axis of letters."""
    size = letters.shape[-1]

    def read(box: tuple[slice, ...]) -> np.ndarray:
        return text(np.ascontiguousarray(letters.read((*box, slice(0, size)))).view(f"S{size}")[..., 0])

    return Lazy(letters.shape[:-1], str, read)


def _numbers(attributes: Attributes, *keys: str) -> list[float]:
    values = [each for key in keys for each in np.ravel(attributes.get(key, [])).tolist()]
    return [value for value in values if isinstance(value, int | float) and not math.isnan(value)]


def _scaled(variable: Variable) -> Variable:
    """By the CF conventions, which most writers of HDF5 follow where they state a scale at all."""
    stated, stored = variable.attributes, variable.array.dtype
    blanks = _numbers(stated, "_FillValue", "missing_value")
    blanks += [_NETCDF_FILL] if variable.dimensions and stored.kind == "f" and stored.itemsize > 2 else []
    factor = (_numbers(stated, "scale_factor", "YInc") or [1])[0]
    offset = (_numbers(stated, "add_offset", "YOrg") or [0])[0]
    unsigned = stored.kind == "i" and str(stated.get("_Unsigned")).lower() == "true"
    if not blanks and (factor, offset) == (1, 0) and not unsigned:
        return variable

    def convert(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            blank = np.isin(values, np.array(blanks, stored) if stored.kind == "f" else blanks)
        values = values.view(values.dtype.str.replace("i", "u")) if unsigned else values
        values = values.astype(float)
        return np.where(blank, np.nan, values if (factor, offset) == (1, 0) else values * factor + offset)

    return replace(variable, array=variable.array.converted(convert, float))


def _dated(variable: Variable) -> Variable:
    """`hours since 2024-01-31` as Unix seconds."""
    if not (found := _SINCE.fullmatch(variable.unit)):
        return variable
    word, year, month, day, hour, minute, second, zone = found.groups("0")
    step_s = 86400.0 if word.lower() in ("d", "day", "days") else SECONDS.get(stamps.declared_unit(word))
    midnight_s = dates.seconds(f"{year:0>4}-{month}-{day}")
    shift = re.fullmatch(r"\s*(?:Z|UTC|GMT)?\s*(?:([-+]?)(\d\d?):?(\d\d)?)?\s*", zone)
    if step_s is None or midnight_s is None or not shift:
        return Variable.unreadable(
            variable.path, f"its unit {variable.unit!r} is not known; save Unix seconds"
        )
    start_s = midnight_s + 3600 * int(hour) + 60 * int(minute) + float(second)
    start_s -= int(f"{shift[1] or ''}1") * (3600 * int(shift[2] or 0) + 60 * int(shift[3] or 0))

    def convert(values: np.ndarray) -> np.ndarray:
        short = step_s < 1
        return start_s + (values / round(1 / step_s) if short else values.astype(float) * step_s)

    attributes = {
        key: value for key, value in variable.attributes.items() if canonical(key) not in _UNIT_KEYS
    }
    attributes["units"] = "s"
    return replace(variable, array=variable.array.converted(convert, float), attributes=attributes)
