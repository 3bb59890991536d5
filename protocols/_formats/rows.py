"""Rows of a known layout as a `Table`, cell by cell: every spelling is read and every bad row is named."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from . import dates, fields, stamps
from .cells import is_blank, number, plain
from .columns import Column
from .fields import Line
from .layout import Layout
from .table import Table

TOTALS = re.compile(r"(?:grand |sub)?totals?:?|sum:?|summe|average:?|mean:?", re.I)
LONGEST_TEXT = 256
"""Text cells are cut here: NumPy would make every cell of a column as large as its longest."""


class BadRow(NamedTuple):
    line: Line
    cause: str
    short: bool = False
    """Whether it could be the start of a good row."""

    def __str__(self) -> str:
        return f"Line {self.line.number}: {self.cause}."


def parse(layout: Layout, lines: Iterable[Line]) -> tuple[Table, list[BadRow]]:
    """The good rows and the bad ones. Empty rows, comments and repeats of the header are neither."""
    width = len(layout.columns)
    headers = {line.text.strip() for line in layout.header.lines}
    kept: list[Line] = []
    rows: list[list[str]] = []
    bad: dict[int, BadRow] = {}
    for line in lines:
        text = line.text
        if not text[:1].isdigit() and (
            fields.is_empty(text) or fields.is_comment(text) or text.strip("\ufeff \t") in headers
        ):
            continue
        cells = fields.split(fields.bare_row(text), layout.separator)
        if len(cells) < layout.shortest or any(cells[width:]):
            cause = f"{text[:80]!r} has {len(cells)} cells where the table has {width}"
            bad[line.number] = BadRow(line, cause, len(cells) < width)
        elif TOTALS.fullmatch(cells[0]) and (layout.columns[0].sort != "text" or "" in cells[:width]):
            bad[line.number] = BadRow(line, f"{text[:80]!r} is a row of totals and not a sample")
        else:
            kept.append(line)
            rows.append(cells if len(cells) == width else (cells + [""] * width)[:width])
    columns = []
    for at, cells in enumerate(zip(*rows, strict=True) if rows else [()] * width):
        column = layout.columns[at]
        values, failed = convert(column, cells)
        columns.append(values)
        for row in failed:
            short = at == width - 1 and number(f"{cells[row]}0") is not None
            bad.setdefault(kept[row].number, BadRow(kept[row], _cause(column, at, cells[row]), short))
    numbers = np.array([line.number for line in kept], np.int64)
    if bad:
        good = ~np.isin(numbers, list(bad))
        columns, numbers = [column[good] for column in columns], numbers[good]
    return assemble(layout, columns, numbers), [bad[line] for line in sorted(bad)]


def assemble(layout: Layout, columns: list[np.ndarray], lines: np.ndarray) -> Table:
    """The table of converted columns. A date and a time of day in two columns both become their sum."""
    sorts = [column.sort for column in layout.columns]
    if sorts.count("day") == 1 == sorts.count("clock"):
        day, clock = sorts.index("day"), sorts.index("clock")
        columns[day] = columns[clock] = columns[day] + columns[clock]
    named = layout.columns if any(column.name for column in layout.columns) else []
    names, units = [column.name for column in named], [column.unit for column in named]
    aliases = tuple(layout.aliases)
    return Table(
        columns, names, units, lines, layout.rate_hz, aliases, layout.preamble, layout.stated, layout.words
    )


def convert(column: Column, cells: Sequence[str]) -> tuple[np.ndarray, list[int]]:
    """One column's trimmed cells as an array, and the rows whose cells do not fit it."""
    if column.sort == "text":
        return _text(cells), []
    if column.sort in ("number", "blank"):
        if column.prefix or column.suffix:
            cells = [column.bare(cell) for cell in cells]
        if (ordinary := _plain_numbers(column, cells)) is not None:
            return ordinary, []
        values = [number(cell, column.decimal) for cell in cells]
    else:
        known = {cell: _time(column, cell) for cell in set(cells)}
        values = [known[cell] for cell in cells]
    failed = [row for row, value in enumerate(values) if value is None]
    if failed and column.sort == "blank":
        return _text(cells), []
    array = np.array(values, np.float64)
    if column.time_unit:
        # A float cannot hold nanoseconds since 1970.
        large = np.flatnonzero((np.abs(array) >= 2**53) & (np.abs(array) < 2**63)).tolist()
        exact = [int(Decimal(plain(cells[row], column.decimal) or 0)) for row in large]
        array = stamps.to_seconds(array, column.time_unit)
        array[large] = stamps.to_seconds(np.array(exact, np.int64), column.time_unit)
    return array, failed


def _plain_numbers(column: Column, cells: Sequence[str]) -> np.ndarray | None:
    if column.time_unit or column.decimal == "," or "_" in "".join(cells):
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _time(column: Column, cell: str) -> float | None:
    if is_blank(cell):
        return math.nan
    # A time of day among full dates would pass for 1970.
    if (column.sort == "clock") != bool(re.match(r"\d\d?:", cell)):
        return None
    return dates.seconds(cell, column.date_order)


def _text(cells: Sequence[str]) -> np.ndarray:
    return np.array([unicodedata.normalize("NFKC", cell)[:LONGEST_TEXT] for cell in cells], np.str_)


def _cause(column: Column, at: int, cell: str) -> str:
    place = f"{cell[:80]!r} in column {column.name or at!r}"
    if column.sort != "number":
        return f"{place} is not a date or time like those above it"
    if number(cell) is not None:
        return f"the comma in {place} could set off decimals or thousands (the setting decimal says which)"
    return f"{place} is not a number" + (f" in {column.suffix}" if column.suffix else "")
