"""What each column of a text table holds, judged by a sample of its cells."""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass

from .._errors import InputError
from . import dates, stamps
from .cells import decimal_mark, is_blank, number, split_label, split_unit
from .table import canonical

_ALTERNATIVES = [{"m", "km", "cm", "ft", "nm", "nmi"}, {"deg", "rad", "mrad"}, {"hz", "khz", "mhz"}]

Sample = list[tuple[int, str]]
"""A column's first cells that are not blank, each after its line number."""


@dataclass(frozen=True)
class Options:
    """What the user says about a text table. None leaves it to the content."""

    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    date_order: str | None = None
    time_unit: str | None = None
    row_prefix: str | None = None


@dataclass
class Column:
    sort: str
    """One of number, day, clock, moment and text; or blank, if the first rows have nothing in it."""
    name: str = ""
    unit: str = ""
    decimal: str = ""
    prefix: str = ""
    """A label that stands before each number, as in `gx:1.5`."""
    suffix: str = ""
    """A unit that stands after each number."""
    date_order: str = "dmy"
    time_unit: str = ""
    """What a numeric time counts, if it is to be converted to seconds."""

    def bare(self, cell: str) -> str:
        return cell.removeprefix(self.prefix).removesuffix(self.suffix).strip()


def classify(cells: list[str]) -> Column:
    cells = [cell for cell in cells if not is_blank(cell)]
    if not cells:
        return Column("blank")
    parts = [(label, *split_unit(rest)) for label, rest in map(split_label, cells)]
    numbers = [(label, text, unit) for label, text, unit in parts if number(text) is not None]
    # Codes are often all digits by chance, but they have no decimals. Among those, words are bad cells.
    if 2 * len(numbers) >= len(cells) or 10 * sum("." in text for _, text, _ in numbers) >= len(cells):
        prefix, suffix = Counter((label, unit) for label, _, unit in numbers).most_common(1)[0][0]
        return Column("number", prefix.rstrip(":= "), suffix, prefix=prefix, suffix=suffix)
    shapes = Counter(filter(None, map(dates.shape, cells)))
    if 2 * shapes.total() >= len(cells):
        return Column("moment" if "moment" in shapes else shapes.most_common(1)[0][0])
    return Column("text")


def refuse_two_units(column: Column) -> None:
    """A column `height_m` above the unit `km` would be found by its name and read in the wrong unit."""
    named, stated = canonical(column.name).rpartition("_")[2], canonical(column.unit)
    if "_" in column.name and named != stated and any({named, stated} <= units for units in _ALTERNATIVES):
        raise InputError(
            f"Column {column.name!r} has one unit in its name and another, {column.unit!r}, below it. "
            "Correct one of them."
        )


def settle_decimals(columns: list[Column], samples: list[Sample], separator: str, options: Options) -> None:
    """Choose each column's decimal mark, by its own numbers or else by those of the other columns."""
    marks: list[Counter[str]] = []
    for column, sample in zip(columns, samples, strict=True):
        texts = {column.bare(cell) for _, cell in sample if column.sort == "number"}
        marks.append(Counter(decimal_mark(text) for text in texts if number(text) is not None))
    overall = sum(marks, Counter[str]())
    for column, sample, own in zip(columns, samples, marks, strict=True):
        shown = next((seen for seen in (own, overall) if seen["."] != seen[","]), None)
        if options.decimal or shown:
            column.decimal = options.decimal or ("." if shown and shown["."] > shown[","] else ",")
            continue
        # With the mark, there are always three digits after it; without it, never more than three before.
        grouped = own[""] and all(len(cell.lstrip("+-")) < 4 for _, cell in sample if not decimal_mark(cell))
        if own["?,"] and separator == ";" and not grouped and not overall["?."]:
            column.decimal = ","
        elif own["?,"] or (own["?."] > 2 and grouped and separator in ";\t"):
            line, cell = next(each for each in sample if re.search(r"[.,]\d{3}", each[1]))
            raise InputError(
                f"Line {line}: the mark in {cell!r} could set off decimals or thousands. "
                "Name the decimal mark with --set decimal=, or --set decimal=."
            )


def settle_times(columns: list[Column], samples: list[Sample], options: Options) -> list[tuple[str, int]]:
    """Find the time columns and their units, and return the aliases. The first time answers to `time_s`."""
    times: list[int] = []
    aliases: list[tuple[str, int]] = []
    for at, (column, sample) in enumerate(zip(columns, samples, strict=True)):
        named = stamps.time_name(column.name)
        if column.unit and column.name:
            aliases.append((canonical(f"{column.name} {column.unit}"), at))
            aliases.append((canonical(re.sub(r"[(\[{].*", "", column.name)), at))
        if (
            named
            and sample
            and all(len(cell) > 11 and dates.shape(cell) == "moment" for _, cell in sample[:50])
        ):
            # 20240131120000 is a date and a time. No Unix time of our age has that many digits.
            unix = column.sort == "number" and stamps.unix_unit([number(sample[0][1]) or 0.0])
            column.sort = column.sort if unix or options.time_unit or named[1] else "moment"
        if column.sort in ("day", "clock", "moment"):
            column.date_order = options.date_order or _date_order(sample)
            column.unit = "s"
            times.append(at)
        elif column.sort == "number" and (unit := _time_unit(columns, at, sample, options)) is not None:
            times.append(at)
            column.time_unit = "" if unit == "s" else unit
            column.unit = "s" if unit else column.unit
            if unit and named and named[1] not in ("", "s"):
                aliases.append((canonical(column.name), at))
                taken = f"{named[0]}_s" in (canonical(other.name) for other in columns)
                column.name = f"{named[0]}{at if taken else ''}_s"
    # A bare date, or a lone letter that may well be a temperature, is the time only if nothing else is.
    times.sort(key=lambda at: canonical(columns[at].name) in ("t", "ts", "date"))
    return aliases + [("time_s", at) for at in times[:1]]


def _time_unit(columns: list[Column], at: int, sample: Sample, options: Options) -> str | None:
    """What a numeric column counts if it is a time ("" if nothing shows); None if it is no time."""
    column = columns[at]
    named = stamps.time_name(column.name)
    first = at == 0 and len(columns) > 1 and not any(stamps.time_name(c.name) for c in columns)
    if not (named or first):
        return None
    parsed = (number(column.bare(cell), column.decimal) for _, cell in sample)
    values = [value for value in parsed if value is not None and math.isfinite(value)]
    if not named:
        rising = sum(b >= a for a, b in itertools.pairwise(values)) >= 0.9 * (len(values) - 1)
        unix = stamps.unix_unit(values) if rising and (len(values) < 3 or values[-1] > values[0]) else ""
        return options.time_unit or (stamps.unit_of(column.name or "0", "", values) if unix else None)
    declared = stamps.declared_unit(column.unit) or named[1]
    if named[0] in ("t", "ts") and column.unit and not declared:
        return None
    return options.time_unit or stamps.unit_of(column.name, declared, values)


def _date_order(sample: Sample) -> str:
    order = dates.order_of(cell for _, cell in sample)
    if order is None:
        raise InputError(
            f"Line {sample[0][0]}: the date {sample[0][1]!r} could have the day or the month first. "
            "Add --set date_order=dmy or --set date_order=mdy."
        )
    return order
