"""Which part of a container is meant for a kind. The kind is asked, by trying the first rows on it."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...protocols import InputError
from ...protocols._formats import arrays, wide
from ...protocols._formats.containers.lazy import Lazy
from ...protocols._formats.containers.parts import Part, typed
from ...protocols._formats.opening import LimitError, Opening
from ...protocols._formats.table import Table, canonical
from ..kinds import _settings
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from ..kinds._settings import Settings
from . import usage

_MOST_LISTED, _MOST_TRIED = 12, 500
_SMALL_VALUES = 64
_PLAUSIBLE, _NAMED, _NAMED_ARRAY = 1, 2, 3


class MisfitError(InputError):
    """The file was read, but the kind cannot tell what to take from it."""


class Reading(NamedTuple):
    """A part as one kind reads it."""

    kind: Adapter
    part: Part
    settings: Settings
    """The user's, and below them those that the file states."""
    others: Sequence[Part] = ()
    """The parts that fit less well."""

    @classmethod
    def of(cls, kind: Adapter, part: Part, settings: Settings, opening: Opening) -> "Reading":
        opening.options["no_scans"] = not _takes_scans(kind)
        part = _upright(part, opening)
        # A file describes its samples. How they are estimated is not for it to say.
        described = {"rate_hz", "unit", *(field.name for field in kind.fields)} - settings.model_fields_set
        for key, value in _stated(part).items():
            if (
                key in described
                and key in type(settings).model_fields
                and (key != "rate_hz" or not part.tables)
            ):
                with contextlib.suppress(InputError):
                    given = {name: getattr(settings, name) for name in settings.model_fields_set}
                    settings = _settings.build(type(settings), {**given, key: value})
        return cls(kind, part, settings)

    def whole(self) -> Iterator[Block] | None:
        """The blocks of a kind that takes the array as it is."""
        if self.part.array is None:
            return None
        return self.kind.from_array(self.part.array, self.settings)

    def tables(self, trial: bool = False) -> Iterator[Table]:
        part = self.part
        if part.problem:
            raise InputError(f"{part.name} cannot be read: {part.problem.rstrip('.')}.")
        if part.tables:
            tables = part.trial() if trial and part.trial else part.tables()
        else:
            lying = len(part.shape) == 2 and _is_lying(part.array)
            tables = arrays.unnamed_tables(part.array.led_by(1) if lying else part.array)
            about: dict[str, Any] = {"rate_hz": part.attributes.get("rate_hz"), "attributes": part.attributes}
            tables = (replace(table, **about) for table in tables)
        return map(self._completed, tables)

    def block(self, table: Table) -> Block:
        scalars = {field.name for field in self.kind.fields if field.role == "scalar"} - {"rate_hz"}
        stated = {k: v for k, v in _stated(self.part).items() if k in scalars and not isinstance(v, str)}
        try:
            block = self.kind.from_table(table, self.settings)
        except InputError as error:
            raise MisfitError(str(error)) from None
        return {**stated, **block} if stated else block

    def _completed(self, table: Table) -> Table:
        """With a column for each field that the file states once for all rows."""
        if not (table.names and (stated := _stated(self.part))):
            return table
        names = [
            field.name
            for field in self.kind.fields
            if field.role == "column" and field.name in stated and not isinstance(stated[field.name], str)
            if table.find(field.name) is None
        ]
        columns = [*table.columns, *(np.full(len(table), stated[name]) for name in names)]
        return replace(
            table, columns=columns, names=table.names + names, units=table.units + [""] * len(names)
        )


def choose(kind: Adapter, parts: list[Part], settings: Settings, opening: Opening) -> Reading:
    """The one part that fits best."""
    reading = _best(kind, parts, settings, opening)
    if reading.part.loose and "column" not in settings.model_fields_set:
        table = next(reading.tables(trial=True))
        if usage.goes_by_place(reading.block, table):
            paths = reading.part.loose
            raise _several(kind, [Part(name, reading.part.shape[:1]) for name in paths])
    return reading


def _several(kind: Adapter, parts: list[Part]) -> MisfitError:
    return MisfitError(
        f"{len(parts)} datasets in the file fit the kind {kind.name}: {listed(parts)}. "
        f"Choose one, as in --set 'dataset={parts[0].name}'."
    )


def _best(kind: Adapter, parts: list[Part], settings: Settings, opening: Opening) -> Reading:
    dataset = opening.dataset
    candidates = _requested(parts, dataset) if dataset else [p for p in parts if p.offered != "on_request"]
    if len(candidates) == 1:
        return Reading.of(kind, candidates[0], settings, opening)
    if len(candidates) > _MOST_TRIED:
        raise MisfitError(
            f"The file has too many datasets to try: {listed(candidates)}. Add --set dataset=NAME."
        )
    fitting: list[tuple[int, Reading]] = []
    refusals: list[tuple[Part, InputError]] = []
    for part in candidates:
        try:
            reading = Reading.of(kind, part, settings, opening)
            if rank := _rank(reading):
                fitting.append((rank, reading))
        except InputError as error:
            refusals.append((part, error))
    if not fitting:
        raise _none_fits(kind, parts, refusals)
    top = max(rank for rank, _ in fitting)
    best = [reading for rank, reading in fitting if rank == top]
    best = [reading for reading in best if reading.part.preferred and top > _PLAUSIBLE] or best
    largest = max(best, key=lambda reading: math.prod(reading.part.shape))
    best = [reading for reading in best if not _is_minor(reading.part, largest)]
    if len(best) > 1:
        raise _several(kind, [reading.part for reading in best])
    size = math.prod(best[0].part.shape)
    for part, error in refusals:
        # What could not be read may be the very signal, beside which a few constants would pass for one.
        if isinstance(error, LimitError) or (part.problem and top == _PLAUSIBLE and size < _SMALL_VALUES):
            raise error
        larger = math.prod(part.shape) >= size and not best[0].part.preferred and part.offered == "always"
        if (
            top == _PLAUSIBLE
            if part.problem
            else larger and (top == _PLAUSIBLE or not isinstance(error, MisfitError))
        ):
            opening.warn(f"{part.name} was passed over. {error}")
    others = [r.part for _, r in fitting if r is not best[0] and r.part.offered == "always"]
    return best[0]._replace(others=others)


def listed(parts: Sequence[Part]) -> str:
    more = f"; and {len(parts) - _MOST_LISTED} more" if len(parts) > _MOST_LISTED else ""
    return "; ".join(map(str, parts[:_MOST_LISTED])) + more


def _requested(parts: list[Part], dataset: str) -> list[Part]:
    """By its full name, its last name, or a group that holds it; failing that, in any letter case."""
    for fold in (str, str.casefold):
        wanted = fold(typed(dataset).strip("/"))
        for matches in (
            lambda name, wanted: name == wanted,
            lambda name, wanted: name.endswith(f"/{wanted}"),
            lambda name, wanted: name.startswith((f"{wanted}/", f"{wanted}:", f"{wanted}(")),
        ):
            if found := [part for part in parts if matches(fold(typed(part.name).strip("/")), wanted)]:
                return found
    raise InputError(f"Setting dataset={dataset}: the file has no such dataset. It holds: {listed(parts)}.")


def _rank(reading: Reading) -> int:
    kind, part = reading.kind, reading.part
    if reading.whole() is not None:
        known = {name for f in kind.fields if f.role == "samples" for name in (f.name, *f.aliases)}
        return _NAMED_ARRAY if canonical(part.name.rpartition("/")[2]) in known else _PLAUSIBLE
    if (table := next(reading.tables(trial=True), None)) is None:
        return 0
    reading.block(table)
    if part.array is None and usage.goes_by_names(reading.block, table):
        return _NAMED
    signal = any(each.dtype.kind != "U" and not arrays.is_axis(each) for each in table.columns)
    return _PLAUSIBLE if signal and part.offered != "by_name" else 0


def _is_minor(part: Part, largest: Reading) -> bool:
    """Whether a part is mere trimming: a few constants, or one row's worth beside a whole array."""
    size = math.prod(part.shape)
    beside = part.array is None and largest.part.array is not None and part.shape[0] in largest.part.shape
    if beside and largest.whole() is not None:
        return True
    return (
        part.shape[0] < _SMALL_VALUES
        and size < _SMALL_VALUES * 8
        and 10 * size < math.prod(largest.part.shape)
    )


def _none_fits(kind: Adapter, parts: list[Part], refusals: list[tuple[Part, InputError]]) -> InputError:
    if not parts:
        return InputError("The file holds no arrays or tables.")
    text = f"Nothing in the file fits the kind {kind.name}."
    if tried := [(part, error) for part, error in refusals if not part.problem]:
        part, error = max(tried, key=lambda each: math.prod(each[0].shape))
        text += f" For {part.name}: {error}"
    return MisfitError(f"{text} It holds: {listed(parts)}. The setting dataset picks one.")


def _takes_scans(kind: Adapter) -> bool:
    try:
        return kind.from_array(np.zeros((2, 1024)), kind.settings()) is not None
    except InputError:
        return False


def _stated(part: Part) -> Mapping[str, str | float]:
    return {canonical(key): value for key, value in part.attributes.items()}


def _upright(part: Part, opening: Opening) -> Part:
    """With the axis that counts its rows first. A few rows, led by an axis, are a table for every kind."""
    row_axis = opening.options["row_axis"]
    if part.array is None and part.tables and row_axis:
        array = Lazy.of(_matrix(part.tables(), opening))
        part = replace(part, array=array, shape=array.shape, tables=None, trial=None, columns=())
    if part.array is None:
        return part
    if row_axis is None:
        lying = len(part.shape) == 2 and part.tables is None and _is_lying(part.array)
        if lying and arrays.is_axis(part.array.at(0, 0)[:4096]):
            table = part.array.led_by(1)
            return replace(part, array=None, shape=table.shape, tables=lambda: arrays.unnamed_tables(table))
        return part
    if row_axis >= len(part.shape) or not isinstance(part.array, Lazy):
        raise InputError(f"Setting row_axis={row_axis} does not suit {part}. Leave it out.")
    array = part.array.led_by(row_axis)
    return replace(
        part, array=array, shape=array.shape, tables=part.tables or (lambda: arrays.unnamed_tables(array))
    )


def _matrix(tables: Iterator[Table], opening: Opening) -> np.ndarray:
    """A table's columns of numbers, but for a first one that is an axis, such as the wavelength."""
    pieces, size_bytes = [], 0
    for table in tables:
        pieces.append(np.column_stack([each for each in table.columns if each.dtype.kind != "U"] or [[]]))
        size_bytes += 2 * pieces[-1].nbytes
        opening.check_memory(size_bytes, "A table that is to be turned", "Save it as .npy")
    if len({piece.shape[1] for piece in pieces}) != 1 or not pieces[0].size:
        raise InputError("Setting row_axis needs a table of numbers. Leave it out.")
    matrix = np.concatenate(pieces)
    if matrix.shape[1] > 1 and arrays.is_axis(matrix[:, 0]):
        opening.warn("The first column only rises or falls, so it is taken for an axis and left out.")
        return matrix[:, 1:]
    return matrix


def _is_lying(array: Any) -> bool:
    """Whether a matrix may be a table that lies on its side."""
    rows, width = array.shape
    return isinstance(array, Lazy) and 1 < rows < wide.FEW_ROWS and width > wide.MOST_IN_A_SHORT_ROW
