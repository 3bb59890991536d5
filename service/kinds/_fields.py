"""A kind declares its input fields. They are checked and converted here, from messages and from tables."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from ...protocols import InputError
from ...protocols._formats.table import Table, canonical
from . import _units
from ._contract import Block

SILENCE = "silent_s"
"""A block with this field has no samples. It says for how long none has come."""
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0, "": math.nan}


@dataclass(frozen=True)
class Field:
    """One input quantity. Its name ends in its unit, and the same name in another unit is converted.

    | `role` | Holds | The estimator gets |
    | --- | --- | --- |
    | `samples` | What is counted. The first that a block has sets its rows. | An array of 1 to `ndim` axes |
    | `column` | A number for each row, or one for all | A 1-D array, or a 0-D one |
    | `scalar` | One number for the block, within `limits` | A float |
    | `other` | Anything, such as text | What was sent |
    """

    name: str
    role: Literal["samples", "column", "scalar", "other"] = "column"
    _: KW_ONLY
    aliases: tuple[str, ...] = ()
    """Other headings of its column in a table, without a unit."""
    required: bool = False
    limits: tuple[float, float] = (-math.inf, math.inf)
    ndim: int = 1


class Reader:
    """Reads the blocks of one kind."""

    def __init__(self, fields: Iterable[Field]) -> None:
        self._fields = sorted(fields, key=lambda field: field.role != "samples")
        self._required = [field for field in self._fields if field.required]
        self._plan = functools.lru_cache(maxsize=64)(self._make_plan)

    def read(self, block: Any, samples: bool = True) -> dict[str, Any]:
        """A new block, with the declared fields checked and in their units, and the others as they came.

        A field that is None is left out. Only a block of `samples` has rows and required fields.
        """
        read, rows = as_mapping(block), None
        for field, key, change in self._plan(tuple(read)):
            value = read.pop(key)
            if value is None:
                continue
            if field.role == "scalar":
                value = scalar(value, key, *field.limits, change=change)
            elif field.role != "other":
                value = _converted(numbers(value, key), change) if change else numbers(value, key)
                if samples and rows is None and field.role == "samples":
                    value = rows = _shaped(value, key, field.ndim)
                elif samples and value.ndim and (rows is None or value.shape != rows.shape[:1]):
                    _refuse_misfit(value, key, rows)
            if value is not None:
                read[field.name] = value
        for field in self._required if samples else ():
            if field.name not in read:
                present = ", ".join(map(str, block))[:200] or "none"
                raise InputError(f"The block has no `{field.name}`. Its fields: {present}.")
        return read

    def samples(self, block: Block) -> Any:
        """What the block has of the first field that is counted, unchecked; None if it has none."""
        plan = self._plan(tuple(block))
        return next(
            (block[key] for f, key, _ in plan if f.role == "samples" and block[key] is not None), None
        )

    def _make_plan(self, keys: tuple[Any, ...]) -> list[tuple[Field, str, _units.Conversion | None]]:
        declared, plan = {field.name for field in self._fields}, []
        others = [key for key in keys if isinstance(key, str) and key not in declared]
        for field in self._fields:
            if field.name in keys:
                plan.append((field, field.name, None))
            elif found := _in_some_unit(field, _units.split(field.name)[0], others):
                plan.append((field, *found))
                others.remove(found[0])
        return plan


def as_mapping(block: Any) -> dict[str, Any]:
    """A mapping, a DataFrame or an array of records, as a new dictionary."""
    if type(block) is dict:
        return block.copy()
    if isinstance(block, Mapping):
        return dict(block)
    names = getattr(getattr(block, "dtype", None), "names", None) or getattr(block, "columns", None)
    if names is not None:
        return {name: np.asarray(block[name]) for name in names}
    if hasattr(block, "keys"):
        return {name: block[name] for name in block.keys()}  # noqa: SIM118 (a Series iterates over values)
    raise InputError(
        f"A block is a mapping from fields to values, or a DataFrame, not {type(block).__name__}."
    )


def numbers(value: Any, name: str) -> np.ndarray:
    """An array of integers or floats. Text that spells numbers is read, and None is NaN."""
    try:
        array = np.asarray(float(value) if type(value) is bool else value)
        if (kind := array.dtype.kind) in "fiu":
            return array
        if kind in "bOUST":
            return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"`{name}` must hold real numbers, in rows of one length, not {str(value)[:40]!r}.")


def scalar(
    value: Any, name: str, low: float, high: float, change: _units.Conversion | None = None
) -> float | None:
    """One number, or a column that repeats one. None for NaN."""
    if type(value) is not float or change:
        array = _converted(numbers(value, name), change).astype(float, copy=False)
        known = np.unique(array[~np.isnan(array)]).tolist() if array.ndim else [array.item()]
        value = known[0] if len(known) == 1 else known or math.nan
    if isinstance(value, list) or not (low <= value <= high or math.isnan(value)):
        within = f" from {low:g} to {high:g}" if math.isfinite(high - low) else ""
        raise InputError(f"`{name}` must be one number{within}, not {str(value)[:40]}.")
    return None if math.isnan(value) else value


def _shaped(array: np.ndarray, name: str, ndim: int) -> np.ndarray:
    if array.ndim > ndim:
        most = "a flat list" if ndim == 1 else f"at most {ndim} dimensions"
        raise InputError(f"`{name}` has the shape {array.shape}. Send {most}.")
    return array if array.ndim else array.reshape(1)


def _refuse_misfit(array: np.ndarray, name: str, rows: np.ndarray | None) -> None:
    _shaped(array, name, 1)
    if rows is not None and len(array) not in (len(rows), rows.size):
        raise InputError(
            f"`{name}` has {len(array)} values for {len(rows)} rows. Give one each, or one for all."
        )


def _converted(array: np.ndarray, change: _units.Conversion | None) -> np.ndarray:
    if change is None or change == (1, 0):
        return array
    return np.asarray(np.multiply(array, change.factor, dtype=float) + change.offset)


def _conversion(field: Field, text: str) -> _units.Conversion | None:
    stem, unit = _units.split(field.name)
    change = _units.conversion(text, unit)
    # A spread of temperatures is a difference, which no scale's zero affects.
    return change._replace(offset=0.0) if change and stem.endswith("_std") else change


def _in_some_unit(field: Field, stem: str, names: Iterable[str]) -> tuple[str, _units.Conversion] | None:
    """The first name that is `stem` and then a unit that converts to the field's."""
    for name in names:
        ending = name.removeprefix(f"{stem}_")
        if ending != name and not ending[:1].isdigit() and (change := _conversion(field, ending)):
            return name, change
    return None


def column(table: Table, field: Field) -> np.ndarray | None:
    """A field's column, in the field's unit, which stands in its heading or in a row of units."""
    at, change = _locate(table, field)
    if at is None:
        return None
    values = table.columns[at]
    if field.role == "other":
        return values
    if values.dtype.kind == "U" and _FLAGS.keys() >= set(words := np.char.lower(values).tolist()):
        return np.array([_FLAGS[word] for word in words])
    return _converted(table.numbers(table.names[at]), change)


def _locate(table: Table, field: Field) -> tuple[int | None, _units.Conversion | None]:
    stem, unit = _units.split(field.name)
    stems, names = (stem, *field.aliases), [canonical(name) for name in table.names]
    if (at := table.find(field.name)) is not None:
        return at, None
    for each in stems:
        if found := _in_some_unit(field, each, names):
            return table.find(found[0]), found[1]
    at = table.find(*stems)
    stated = table.units[at] if at is not None and table.units and unit else ""
    if at is None or not stated:
        return at, None
    if not (change := _conversion(field, stated)):
        raise InputError(f"Column {table.names[at]!r} is in {stated!r}. Give it as {field.name}.")
    return at, change


def columns(table: Table, fields: Iterable[Field]) -> dict[str, np.ndarray]:
    """The columns of those fields that the table has. A required one that it lacks is an error."""
    found = {}
    for field in fields:
        if (values := column(table, field)) is not None:
            found[field.name] = values
        elif field.required:
            raise lacking(table, field)
    return found


def lacking(table: Table, field: Field) -> InputError:
    present = ", ".join(table.names) or "not named"
    return InputError(f"There is no column {field.name}. The columns are: {present}.")
