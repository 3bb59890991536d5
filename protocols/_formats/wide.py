"""Text tables with very long rows: a few that are really columns, or many that each hold a scan."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from . import arrays, fields

FEW_ROWS = 16
MOST_IN_A_SHORT_ROW = 64
_MOST_BYTES = 1 << 25
_CHUNK_ROWS = 128
_LONG_ROW_BYTES = 1024
_LARGEST_CHUNK_BYTES = 1 << 21
_ROW = re.compile(rb'(?:"?([^\d\s"+.,;-][^,;\t"]*)"?[,;\t])?((?:[-+.,; \t\deE]++|nan|NaN)++)')


def stood_up(chunks: Iterator[bytes], any_rows: bool) -> Iterator[bytes]:
    """A few long rows, as MATLAB saves vectors, become columns.

    That is one row, rows that start with their names, or rows of which the first is an axis. Others could be
    scans, and are turned only with `any_rows`.
    """
    start: list[bytes] = []
    lines = size = 0
    for chunk in chunks:
        start.append(chunk)
        lines, size = lines + chunk.count(b"\n"), size + len(chunk)
        if lines > 4 * FEW_ROWS or size > _MOST_BYTES:
            break
    else:
        if turned := _turned(b"".join(start), any_rows):
            return turned
    return itertools.chain(start, chunks)


def _turned(text: bytes, any_rows: bool) -> Iterator[bytes] | None:
    lines = [line.strip() for line in text.split(b"\n")]
    lines = [
        line
        for line in lines
        if line.strip(b",;") and not fields.is_comment(line[:80].decode(errors="ignore"))
    ]
    rows = [found for line in lines if (found := _ROW.fullmatch(line))]
    if not 0 < len(rows) == len(lines) < FEW_ROWS:
        return None
    columns = [_cells(row[2]) for row in rows]
    names = [row[1] for row in rows if row[1]]
    if len({len(cells) for cells in columns}) > 1 or len(columns[0]) <= MOST_IN_A_SHORT_ROW:
        return None
    if len(names) not in (0, len(rows)) or not (any_rows or len(rows) == 1 or _is_axis(columns[0])):
        return None
    names = names or [b"samples"] * (len(rows) == 1)
    turned = (
        b";".join(cells) + b"\n"
        for cells in itertools.chain([names] * bool(names), zip(*columns, strict=True))
    )
    return iter(lambda: b"".join(itertools.islice(turned, 8192)), b"")


def _cells(row: bytes) -> list[bytes]:
    """None at all if the separator is in doubt, or a cell is empty."""
    decimal_comma = b";" in row or (b"\t" in row and b"." not in row)
    mixed = b"," in row and not decimal_comma and b"." not in row and re.search(rb"\d\s+[-\d]", row)
    if mixed or re.search(rb"[,;\t] *[,;\t]", row.rstrip(b",;")):
        return []
    return row.replace(b";" if decimal_comma else b",", b" ").split()


def _is_axis(cells: list[bytes]) -> bool:
    try:
        return arrays.is_axis(np.array([float(cell.replace(b",", b".")) for cell in cells[:4096]]))
    except ValueError:
        return False


def gathered(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Chunks of long rows are joined, since each chunk costs some work for each column."""
    held: list[bytes] = []
    rows = size = 0
    for chunk in chunks:
        if not chunk.endswith(b"\n") or (not held and chunk.find(b"\n") < _LONG_ROW_BYTES):
            yield from filter(None, (b"".join(held), chunk))
            held, rows, size = [], 0, 0
            continue
        held.append(chunk)
        rows, size = rows + chunk.count(b"\n"), size + len(chunk)
        if rows >= _CHUNK_ROWS or size >= _LARGEST_CHUNK_BYTES:
            yield b"".join(held)
            held, rows, size = [], 0, 0
    if held:
        yield b"".join(held)
