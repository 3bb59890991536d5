"""The one reader of plain files: text tables, `.npy`, WAV and raw binary, all in flat memory."""

import dataclasses
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from . import arrays, binary, fields, layout, quick, rows, sentences, text, wide
from .layout import Layout, Warn
from .table import Table
from .text import Progress

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 30_000
_LONGEST_PREAMBLE = 20_000
_SAMPLE_CELLS = 20_000
_MOST_COLUMNS = 1 << 15
_MOST_WARNINGS = 5
_OTHER_FORMATS = {
    rb".{257}ustar": "a tar archive. Unpack it first",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "compressed with 7-Zip, RAR or LZ4. Unpack it first",
    rb"ARROW1|FEA1": "an Arrow or Feather file. Save it as Parquet",
    rb"\x80[\x04\x05]\x95.{4}\0{4}": "a pickle, which is never loaded. Save its arrays with numpy.savez",
    rb"SQLite format 3": "an SQLite database. Export its table as CSV",
    rb"#ROSBAG|\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a.{4}\x4d\x3c": (
        "a ROS bag or a packet capture, which this kind does not take. `samplewise inspect` shows which does"
    ),
}


def read_tables(
    path: Path,
    *,
    encoding: str | None = None,
    dtype: str | None = None,
    byte_order: str = "little",
    channels: int = 1,
    header_bytes: int = 0,
    progress: Progress | None = None,
    warn: Warn = warnings.warn,
    **options: Any,
) -> Iterator[Table]:
    """A file's rows, in parts that are never empty. The other options are those of `layout.Options`.

    The format is known by content, but raw binary needs `dtype`. A bad row raises `InputError` after
    all the rows above it have been given out. `warn` hears of everything that is left out.
    """
    with open(path, "rb") as file:
        start = file.read(262)
    if not start:
        raise InputError("The file is empty.")
    if start.startswith(b"\x93NUMPY"):
        yield from arrays.with_signal(binary.read_npy(path, progress, warn))
    elif start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        yield from binary.read_wav(path, progress, warn)
    elif dtype:
        sample = np.dtype(dtype).newbyteorder("<" if byte_order == "little" else ">")
        yield from binary.read_raw(path, sample, channels, header_bytes, progress, warn)
    elif other := next((what for mark, what in _OTHER_FORMATS.items() if re.match(mark, start, re.S)), None):
        raise InputError(f"The file is {other}.")
    elif re.match(r'\s*(?:\[\s*)?\{\s*"', first := text.head(path, encoding)):
        raise InputError("The file is JSON. Save its samples as CSV or .npy.")
    elif not first:
        raise InputError(
            "The file is not text, nor in a format that is known for this kind. For raw samples, name their "
            "type, as in --set dtype=int16, and if need be byte_order, channels and header_bytes."
        )
    else:
        yield from read_text(text.read_chunks(path, encoding, progress), warn=warn, **options)


def read_text(
    chunks: Iterator[bytes], *, warn: Warn, skip_bad_rows: bool = False, **options: Any
) -> Iterator[Table]:
    """The tables in whole lines of UTF-8. Options that are not about text are passed over.

    `no_scans` says that the reader has no use for long rows, so that a few of them must be columns.
    """
    told = layout.Options(
        **{each.name: options.get(each.name) for each in dataclasses.fields(layout.Options)}
    )
    chunks = _whole_records(wide.gathered(wide.stood_up(chunks, bool(options.get("no_scans")))))
    return arrays.with_signal(_read_text(chunks, told, _BadRows(skip_bad_rows, warn), warn))


def _read_text(
    chunks: Iterator[bytes], options: layout.Options, bad: "_BadRows", warn: Warn
) -> Iterator[Table]:
    if options.row_prefix:
        chunks = sentences.only(chunks, options.row_prefix)
    found, start = _find_layout(chunks, options, warn)
    line, read, commented = found.first_line, 0, sentences.commented_rows(found.preamble)
    for chunk in itertools.chain(start, chunks):
        for table, problems, count in _parts(found, chunk, line, commented):
            yield from bad.sift(table, problems, unended=not chunk.endswith(b"\n"))
            line, read = line + count, read + len(table)
    bad.finish()
    if cause := sentences.doubt(commented, read):
        warn(cause)


def _find_layout(chunks: Iterator[bytes], options: layout.Options, warn: Warn) -> tuple[Layout, list[bytes]]:
    """The layout, and the chunks that were read to find it, from the first row of data on."""
    texts: list[str] = []
    unended, size = b"", 0
    first = next(chunks, b"")
    chunks = itertools.chain(filter(None, [first]), chunks)
    width = len(re.findall(rb"[^\s,;|]+", first[first.rfind(b"\n", 0, -1) + 1 :]))
    enough = _SAMPLE_LINES if width <= 256 else max(_SAMPLE_CELLS // width, 6)
    wanted = enough + (options.header_row or 0)
    while True:
        while (len(texts) < 4 * wanted or size < _SAMPLE_BYTES) and (chunk := next(chunks, None)) is not None:
            size += len(chunk)
            texts += chunk.decode().removesuffix("\n").split("\n")
            unended = b"" if chunk.endswith(b"\n") else chunk
            if len(re.findall(r"[^\s,;|]+", texts[-1])) > _MOST_COLUMNS:
                raise InputError(
                    f"A row has over {_MOST_COLUMNS} cells. Save one sample on each line, or as .npy."
                )
        # Lines from further on keep a long preamble from passing for the table.
        far = max(wanted, len(texts) - enough)
        sample = [*fields.records(texts[:wanted], 1), *fields.records(texts[far:], far + 1)]
        notes: list[str] = []
        found = layout.detect(sample, options, notes.append)
        if found and (len(texts) <= wanted or found.first_line < wanted - enough // 2):
            break
        if len(texts) <= wanted or wanted > _LONGEST_PREAMBLE:
            sentences.refuse_commented(texts)
            which = f" that start with {options.row_prefix!r}" if options.row_prefix else ""
            raise InputError(f"The file has no rows of numbers{which}.")
        wanted *= 2
    sentences.refuse_commented(texts)
    for note in notes:
        warn(note)
    whole = texts[found.first_line - 1 : -1 if unended else None]
    return found, [chunk for chunk in ("\n".join([*whole, ""]).encode(), unended) if chunk]


def _whole_records(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """The same text, but never cut inside a quoted cell that has line breaks."""
    rest = b""
    for chunk in chunks:
        chunk, rest = rest + chunk, b""
        if b'"' in chunk and chunk.count(b'"') % 2:
            cut = chunk.rfind(b"\n", 0, chunk.rfind(b'"')) + 1
            if cut and chunk.count(b"\n", cut) < 20:
                chunk, rest = chunk[:cut], chunk[cut:]
        yield chunk
    if rest:
        yield rest


def _parts(
    found: Layout, chunk: bytes, line: int, commented: Counter[str], tries: int = 2
) -> Iterator[tuple[Table, list[rows.BadRow], int]]:
    """Tables, each with its bad rows and its number of lines. One odd line slows only its neighbours."""
    if (table := quick.parse(found, chunk, line)) is not None:
        yield table, [], len(table)
    elif tries and len(chunk) > 16_384 and b'"' not in chunk:
        cuts = sorted({0, len(chunk), *(chunk.find(b"\n", len(chunk) * n // 4) + 1 for n in (1, 2, 3))})
        for begin, end in itertools.pairwise(cuts):
            for part in _parts(found, chunk[begin:end], line, commented, tries - 1):
                yield part
                line += part[2]
    else:
        texts = chunk.decode().removesuffix("\n").split("\n")
        commented.update(sentences.commented_rows(texts))
        yield *rows.parse(found, fields.records(texts, line)), len(texts)


class _BadRows:
    """Stops at a bad row, or reports it. Words below the table and a last row cut short are only reported."""

    def __init__(self, skip: bool, warn: Warn) -> None:
        self._skip, self._warn = skip, warn
        self._skipped = 0
        self._footer: rows.BadRow | None = None

    def sift(self, table: Table, problems: list[rows.BadRow], unended: bool) -> Iterator[Table]:
        if self._footer and len(table):
            raise self._refusal(self._footer)
        assert table.lines is not None
        for problem in problems:
            words = not any(map(str.isdigit, problem.line.text))
            above = int(np.searchsorted(table.lines, problem.line.number))
            if self._skip:
                self._skipped += 1
                if self._skipped <= _MOST_WARNINGS:
                    self._warn(f"{problem} The row was skipped.")
            elif unended and problem.short and not self._footer:
                self._warn(f"{problem} The file ends in the middle of this row, so it was left out.")
            elif words and above == len(table):
                self._footer = self._footer or problem
            else:
                if above:
                    yield table.head(above)
                raise self._refusal(self._footer or problem)
        if len(table):
            yield table

    def finish(self) -> None:
        if self._footer:
            line = self._footer.line
            self._warn(
                f"The text from line {line.number} on is not data and was left out: {line.text[:80]!r}."
            )
        if self._skipped > _MOST_WARNINGS:
            self._warn(f"{self._skipped} bad rows were skipped in all.")

    @staticmethod
    def _refusal(problem: rows.BadRow) -> InputError:
        words = sum(map(str.isalpha, problem.line.text)) > 2 * sum(map(str.isdigit, problem.line.text)) + 5
        hint = f" If the table starts here, add --set header_row={problem.line.number}." if words else ""
        return InputError(f"{problem} Correct the row, or add --set skip_bad_rows=true.{hint}")
