"""Excel and OpenDocument workbooks. A sheet is read as a text table is, with titles, units and dates."""

import datetime
import functools
import itertools
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import python_calamine as calamine

from ..._errors import InputError
from .. import packed, tables
from ..layout import Warn
from ..opening import MB, Opening, explained
from ..table import Table
from .parts import Part

_MEMORY_FOR_XML = 4
"""Bytes of memory for a byte of a sheet's XML, or of a binary workbook. About 2 was measured for numbers."""
_CELL_BYTES = 32
_CHUNK_CELLS = 1 << 15
_TRIAL_ROWS = 1000
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FIX = "Save the sheet as CSV"


def read(path: Path, opening: Opening) -> list[Part]:
    _check_size(path, opening)
    # Given a path, it would go by the ending.
    with path.open("rb") as file:
        try:
            book = opening.stack.enter_context(calamine.CalamineWorkbook.from_filelike(file))
        except calamine.PasswordError:
            raise InputError("The workbook needs a password. Save it without one.") from None
    if errors := _error_cells(path):
        opening.warn(f"Cells that show an error, such as #DIV/0!, count as empty. The workbook has {errors}.")
    found = []
    for about in book.sheets_metadata:
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if sheet.start is None:
            continue
        part = Part(
            about.name, (sheet.height, sheet.width), functools.partial(_tables, sheet, opening, opening.warn)
        )
        part.trial = functools.partial(_tables, sheet, opening, lambda _: None, _TRIAL_ROWS)
        part.offered = "always" if about.visible == calamine.SheetVisibleEnum.Visible else "on_request"
        found.append(part)
    return found


def _check_size(path: Path, opening: Opening) -> None:
    """The library holds every sheet as a full rectangle, and ends the process if memory runs out."""
    members = [each for each in packed.members(path) if not re.search(r"media/|Pictures/", each.filename)]
    needed = _MEMORY_FOR_XML * (sum(each.file_size for each in members) or 2 * path.stat().st_size)
    opening.check_memory(needed, "A workbook", _FIX)
    for member in members:
        if _is_sheet(member):
            needed += _CELL_BYTES * _empty_cells(path, member)
            what = "A sheet with a stray cell far from the others"
            opening.check_memory(needed, what, f"Delete that cell. {_FIX}")


def _error_cells(path: Path) -> int:
    """How many cells show an error, such as #DIV/0!. The library gives them as empty."""
    count = 0
    for member in filter(_is_sheet, packed.members(path)):
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            while piece := file.read(MB):
                count += piece.count(b' t="e"')
    return count


def _is_sheet(member: zipfile.ZipInfo) -> bool:
    return bool(re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename))


def _empty_cells(path: Path, member: zipfile.ZipInfo) -> int:
    """About how many cells of the sheet's rectangle are not in the file."""
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        piece = file.read(MB)
        stated = re.search(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"', piece)
        if stated and _position(stated[1]) * int(stated[2]) < member.file_size / 10:
            return 0
        # The stated size may be absent, or count cells that only have a colour.
        rows = width = filled = 0
        while piece:
            if cells := _FILLED.findall(piece):
                rows, filled = max(rows, int(cells[-1][1])), filled + len(cells)
                width = max(width, *map(_position, {letters for letters, _ in cells}))
            piece = piece[-100:] + more if (more := file.read(MB)) else b""
    return max(rows * width - filled, 0)


def _position(letters: bytes) -> int:
    return functools.reduce(lambda total, letter: 26 * total + letter - 64, letters, 0)


def _tables(sheet: Any, opening: Opening, warn: Warn, most: int | None = None) -> Iterator[Table]:
    options = {**opening.options, "separator": ","}
    if sheet.width == 1:  # A CSV file that was opened with the wrong separator has its rows in one column.
        options["separator"] = opening.options.get("separator")
    return tables.read_text(_chunks(sheet, most), warn=warn, **options)


def _chunks(sheet: Any, most: int | None) -> Iterator[bytes]:
    """Lines of CSV, with the numbers of the sheet's rows."""
    rows = itertools.islice(sheet.iter_rows(), most)
    lines = (
        _lone_cells(rows) if sheet.width == 1 else (",".join(map(_cell, row[-sheet.width :])) for row in rows)
    )
    while True:
        with explained("workbook"):
            chunk = list(itertools.islice(lines, max(_CHUNK_CELLS // sheet.width, 1)))
        if not chunk:
            return
        yield "\n".join([*chunk, ""]).encode()


def _lone_cells(rows: Iterator[list[Any]]) -> Iterator[str]:
    """Text may be a whole row of CSV. An empty cell between numbers is a missing sample, not a blank line."""
    empty, after_number = 0, False
    for *_, value in rows:
        if value == "":
            empty += 1
            continue
        is_number = isinstance(value, int | float)
        yield from ["NaN" if after_number and is_number else ""] * empty
        yield " ".join(value.splitlines()) if isinstance(value, str) else _cell(value)
        empty, after_number = 0, is_number


def _cell(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # With three decimals, the point could be taken to set off thousands.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, str):
        text = " ".join(value.splitlines())
        return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, datetime.timedelta):
        return _cell(value.total_seconds())
    return str(value)
