"""Which variables of a container belong together as tables, and which stand alone as arrays."""

import functools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from .. import arrays, header
from ..opening import Opening
from ..stated import rate_hz
from ..table import Table, canonical
from .lazy import Lazy
from .parts import Part, one_step, typed
from .variables import Attributes, Variable, expanded

_LABELS = re.compile(
    r"(?:(?:col(?:umn)?|channel|field|var(?:iable)?)s?_?)?(?:names?|labels|headers?)|columns|channels"
)
_NAMELESS = re.compile(r"data|values?|arr_0")
_VECTOR_GROUP = re.compile(r"gyr|acc|mag|angular", re.I)
_WIDEST_BESIDE_A_TIME = 64
_TRIAL_ROWS = 256


def parts(found: Iterable[Variable], groups: Mapping[str, Attributes], opening: Opening) -> list[Part]:
    """`groups` has the attributes of each group, with "" for the file."""
    return _Contents([each for variable in found for each in expanded(variable)], groups, opening).parts()


class _Contents:
    def __init__(self, found: list[Variable], groups: Mapping[str, Attributes], opening: Opening) -> None:
        self._opening = opening
        self._stated: dict[str, dict[str, Any]] = defaultdict(dict, {k: dict(v) for k, v in groups.items()})
        self._unreadable = [Part(each.path, (), problem=each.problem) for each in found if each.problem]
        self._groups: dict[str, list[Variable]] = defaultdict(list)
        for variable in found:
            if variable.problem or not math.prod(variable.array.shape):
                continue
            if not variable.dimensions:
                variable = replace(variable, array=variable.array.squeezed())
            if variable.array.shape:
                self._groups[variable.group].append(variable)
            elif variable.array.dtype.kind in "iufU":
                name = f"{variable.name}_{canonical(variable.unit)}" if variable.unit else variable.name
                self._stated[variable.group][name] = variable.array.whole().item()
        self._words = {
            group: [each for each in members if each.array.dtype.kind == "U"]
            for group, members in self._groups.items()
        }
        for group, members in self._groups.items():
            self._groups[group] = [each for member in members for each in self._by_labels(member)]
        self._times = {group: [v for v in members if v.is_time] for group, members in self._groups.items()}

    def parts(self) -> list[Part]:
        found = []
        for group, members in self._groups.items():
            found += self._tables(group, members) + self._grids(group, members)
            found += [self._array(each) for each in members if len(each.array.shape) > 1]
        taken = {part.name for part in found}
        return [*found, *self._requested(taken), *self._unreadable]

    def _by_labels(self, matrix: Variable) -> list[Variable]:
        """A matrix whose columns are named somewhere, as one variable for each."""
        shape = matrix.array.shape
        if len(shape) != 2 or matrix.array.dtype.kind == "U":
            return [matrix]
        labels = self._labels(matrix, _LABELS)
        if not labels:
            return [matrix]
        axis = 1 if len(labels) == shape[1] else 0
        units = self._labels(matrix, re.compile("units"))
        units = units if len(units) == len(labels) else [matrix.unit] * len(labels)
        bare = set(map(str.lower, labels)) <= set("xyz") and not _NAMELESS.fullmatch(matrix.name)
        names = [_with_axis(matrix.name, label) if bare else one_step(label) for label in labels]
        return [
            Variable(
                f"{matrix.group}/{name}".lstrip("/"),
                matrix.array.at(axis, at),
                {**matrix.attributes, "units": unit},
                matrix.dimensions[1 - axis : 2 - axis],
                placed=True,
            )
            for at, (name, unit) in enumerate(zip(names, units, strict=True))
        ]

    def _labels(self, matrix: Variable, key: re.Pattern[str]) -> list[str]:
        """From an attribute, or from a list of words beside the matrix."""
        stated = {**self._stated[matrix.group], **matrix.attributes}
        lists = [value for name, value in stated.items() if key.fullmatch(canonical(name))]
        lists = [re.split(r"\s*[,;]\s*", value) if isinstance(value, str) else value for value in lists]
        for other in self._words[matrix.group]:
            if len(other.array.shape) == 1 and len(other.array) <= 4096:
                # pandas keeps `block0_items` beside `block0_values`.
                own = key is _LABELS and other.name == matrix.name.removesuffix("values") + "items"
                words = other.array[:].tolist() if own or key.fullmatch(canonical(other.name)) else []
                axis = key is _LABELS and other.name in matrix.dimensions and len(other.array) == 3
                lists.append(words or (_axis_letters(other) if axis else []))
        fitting = (each for each in lists if isinstance(each, list) and len(each) in matrix.array.shape)
        return next((each for each in fitting if all(isinstance(word, str) for word in each)), [])

    def _tables(self, group: str, members: list[Variable]) -> list[Part]:
        """Vectors of one length and one rate. A matrix of three columns is the x, y and z of one quantity."""
        together: dict[tuple[Any, ...], list[Variable]] = defaultdict(list)
        made = set()
        for member in members:
            for column in [member] if len(member.array.shape) == 1 else _xyz(member):
                together[len(column.array), column.dimensions, rate_hz(column.attributes)].append(column)
                made |= {column.path} - {member.path}
        for key in [key for key in together if key[2] is None]:
            if len(rated := [other for other in together if other[:2] == key[:2] and other[2]]) == 1:
                together[rated[0]][:0] = together.pop(key)
        found: list[Part] = []
        for columns in together.values():
            if all(each.array.dtype.kind == "U" for each in columns):
                continue
            name = group or "/"
            if len(columns) == 1:
                name = columns[0].path
            elif len(together) > 1:
                name += f":{len(columns[0].array)}"
            name += f":{len(found)}" if any(part.name == name for part in found) else ""
            own = [each for each in columns if each.path not in made and not each.is_time]
            found.append(self._table(name, columns, "always" if own else "by_name"))
            if len(own) > 1 and not any(each.placed for each in own):
                found[-1].loose = tuple(each.path for each in own)
        return found

    def _table(self, name: str, columns: list[Variable], offered: Any) -> Part:
        columns = [*self._time_for(columns), *columns]
        counts = Counter(each.name for each in columns)
        names = [_column_name(each, twin=counts[each.name] > 1) for each in columns]
        attributes = self._attributes(columns)
        tables = functools.partial(self._rows, columns, names, attributes)
        shape = (len(columns[0].array), len(columns))
        trial = functools.partial(tables, _TRIAL_ROWS)
        return Part(name, shape, tables, None, tuple(names), offered, attributes=attributes, trial=trial)

    def _rows(
        self, columns: list[Variable], names: list[str], attributes: Attributes, most: int | None = None
    ) -> Iterator[Table]:
        """A variable with fewer axes than the others repeats along those, as a grid's coordinates do."""
        grid = max(columns, key=lambda each: len(each.array.shape))
        shape, axes = grid.array.shape, grid.dimensions
        step = max(
            min(most or arrays.PART_ROWS, arrays.PART_VALUES // len(columns)) // math.prod(shape[1:]), 1
        )

        def values(variable: Variable, start: int) -> np.ndarray:
            if len(shape) == 1:
                return variable.array[start : start + step]
            own = variable.dimensions
            array = variable.array.turned([own.index(axis) for axis in axes if axis in own])
            part = array[start : start + step] if axes[0] in own else array[:]
            part = part[tuple(slice(None) if axis in own else None for axis in axes)]
            return np.broadcast_to(part, (min(step, shape[0] - start), *shape[1:])).reshape(-1)

        pieces = ([values(each, start) for each in columns] for start in range(0, shape[0], step))
        aliases = [
            (canonical(str(alias)), at)
            for at, each in enumerate(columns)
            for alias in (each.name, *map(each.attributes.get, ("standard_name", "long_name")))
            if alias and alias != names[at]
        ]
        units = [each.unit for each in columns]
        for table in arrays.streamed_tables(names, units, pieces, self._opening.options.get("time_unit")):
            # Times say more than a nominal rate does.
            rate = None if table.find("time_s") is not None else attributes.get("rate_hz")
            yield replace(table, rate_hz=rate, aliases=(*table.aliases, *aliases), attributes=attributes)

    def _time_for(self, columns: list[Variable]) -> list[Variable]:
        """The times of columns that have none: from their own group, or from one that holds it."""
        if any(each.is_time for each in columns):
            return []
        for group in _lineage(columns[0].group):
            for other in self._times.get(group, ()):
                if len(other.array) == len(columns[0].array):
                    return [other]
        return []

    def _attributes(self, variables: Sequence[Variable]) -> dict[str, Any]:
        """The nearest statement wins: a variable's, then its group's, and last the file's."""
        last = next((each for each in variables if not each.is_time), variables[0])
        levels = [last.attributes, *(self._stated[group] for group in _lineage(last.group))]
        merged = {k: v for level in levels[::-1] for k, v in level.items() if not isinstance(v, list)}
        merged.pop("rate_hz", None)
        if rate := next(filter(None, map(rate_hz, levels)), None):
            merged["rate_hz"] = rate
        shared = next(filter(None, (Variable("", last.array, level).unit for level in levels[1:])), "")
        merged = {key: value for key, value in merged.items() if key not in ("unit", "units")}
        unit = (last.unit if len(last.array.shape) > 1 else "") or shared
        return merged | ({"unit": unit} if unit and (len(last.array.shape) > 1 or not last.unit) else {})

    def _array(self, variable: Variable) -> Part:
        part = Part(variable.path, variable.array.shape, attributes=self._attributes([variable]))
        if variable.array.dtype.kind not in "iuf":
            part.problem = "it holds no numbers"
            return part
        part.array = variable.array
        if len(part.shape) == 2:
            for axis in (0, 1):
                matrix = variable.array.led_by(axis)
                if matrix.shape[1] > _WIDEST_BESIDE_A_TIME:
                    continue
                columns = [
                    Variable(f"{variable.path}_{at}", matrix.at(1, at), variable.attributes)
                    for at in range(matrix.shape[1])
                ]
                if self._time_for(columns):
                    beside = self._table(part.name, columns, "always")
                    part.tables, part.trial = beside.tables, beside.trial
                    break
        return part

    def _grids(self, group: str, members: list[Variable]) -> list[Part]:
        """Profiles and the like, as a row for each cell."""
        members = _with_dimensions(members)
        found = []
        for axes in dict.fromkeys(each.dimensions for each in members if len(set(each.dimensions)) > 1):
            inside = [each for each in members if each.dimensions and set(each.dimensions) <= set(axes)]
            timed = [each.dimensions[0] for each in inside if each.is_time]
            name = f"{group}({','.join(sorted(axes))})"
            if not timed or len(set(axes)) < len(axes) or any(part.name == name for part in found):
                continue
            vectors = {each.dimensions for each in inside if len(each.dimensions) == 1}
            if len(vectors) == 1 and all(_xyz(each) for each in inside if len(each.dimensions) > 1):
                continue  # The second axis is x, y and z.
            ordered = [_led_by(each, timed[0]) for each in sorted(inside, key=lambda each: not each.is_time)]
            part = self._table(name, ordered, "by_name")
            cells = max(math.prod(each.array.shape) for each in inside)
            found.append(replace(part, shape=(cells, len(inside))))
        return found

    def _requested(self, taken: set[str]) -> list[Part]:
        """The table of the variables that the user lists, which may be of several groups."""
        wanted = self._opening.dataset
        if not wanted or wanted in map(typed, taken):
            return []
        everything = [each for members in self._groups.values() for each in members]
        columns = []
        for key in (
            [wanted]
            if any(wanted in (typed(v.path), typed(v.name)) for v in everything)
            else wanted.split(",")
        ):
            key = typed(key.strip().strip("/"))
            named = [v for v in everything if typed(v.path) == key] or [
                v for v in everything if typed(v.name) == key
            ]
            if len(named) != 1 or (len(named[0].array.shape) > 1 and "," not in wanted):
                return []
            columns += named if len(named[0].array.shape) == 1 else _xyz(named[0]) or named
        if len({each.array.shape for each in columns}) > 1 or len(columns[0].array.shape) > 1:
            shapes = ", ".join(f"{each.path} {each.array.shape}" for each in columns)
            raise InputError(f"Setting dataset={wanted}: these are no columns of one length: {shapes}.")
        return [self._table(wanted, columns, "on_request")]


def _axis_letters(coordinate: Variable) -> list[str]:
    """The labels of a dimension, if they are x, y and z."""
    labels = coordinate.array[:].tolist()
    return labels if set(map(str.lower, labels)) == set("xyz") else []


def _lineage(group: str) -> list[str]:
    """A group and those that hold it, the nearest first."""
    return [group, *_lineage(group.rpartition("/")[0])] if group else [""]


def _xyz(matrix: Variable) -> list[Variable]:
    """The three columns of a long matrix of numbers, unless the first is a time or a count."""
    shape = matrix.array.shape
    if len(shape) != 2 or min(shape) != 3 or max(shape) == 3 or matrix.array.dtype.kind not in "iuf":
        return []
    axis = shape.index(3)
    if arrays.is_axis(matrix.array.at(axis, 0)[:_TRIAL_ROWS]):
        return []
    return [
        Variable(
            f"{matrix.group}/{_with_axis(_own_name(matrix), letter)}".lstrip("/"),
            matrix.array.at(axis, at),
            matrix.attributes,
            matrix.dimensions[1 - axis : 2 - axis],
        )
        for at, letter in enumerate("xyz")
    ]


def _with_axis(name: str, letter: str) -> str:
    """`gyro_x_deg_s` from `gyro_deg_s`."""
    words = name.split("_")
    at = next((at for at in range(1, len(words)) if header.is_unit("/".join(words[at:]))), len(words))
    return "_".join([*words[:at], letter, *words[at:]])


def _own_name(variable: Variable) -> str:
    """`gyro/data` goes by the name of its group."""
    nameless = _NAMELESS.fullmatch(variable.name.lower()) and variable.group
    return variable.group.rpartition("/")[2] if nameless else variable.name


def _column_name(variable: Variable, twin: bool) -> str:
    group = variable.group.rpartition("/")[2]
    if group and (twin or (variable.name.lower() in ("x", "y", "z") and _VECTOR_GROUP.search(group))):
        return f"{group}_{variable.name}"
    return typed(_own_name(variable))


def _with_dimensions(members: list[Variable]) -> list[Variable]:
    """Where axes have no names, those of one length are the same, if a vector has that length."""
    lengths = {len(each.array) for each in members if len(each.array.shape) == 1}
    return [
        replace(each, dimensions=tuple(map(str, each.array.shape)))
        if not each.dimensions and set(each.array.shape) <= lengths
        else each
        for each in members
    ]


def _led_by(variable: Variable, axis: str) -> Variable:
    if axis not in variable.dimensions:
        return variable
    array: Lazy = variable.array.led_by(variable.dimensions.index(axis))
    return replace(variable, array=array, dimensions=(axis, *(d for d in variable.dimensions if d != axis)))
