"""Any input file as the blocks that an estimator takes."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import structlog
from pydantic import field_validator

from ...protocols import InputError
from ...protocols._formats import arrays, formats, recording
from ...protocols._formats.containers.parts import Part
from ...protocols._formats.layout import Warn
from ...protocols._formats.opening import Opening
from ...protocols._formats.table import Table
from ...protocols._formats.tables import read_tables
from ...protocols._formats.text import Progress
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from ..kinds._settings import Settings, setting
from . import usage
from .choosing import MisfitError, Reading, choose
from .replay import Missing, replay

__all__ = ["FileSettings", "Missing", "read_blocks"]

_MOST_EMPTY_COLUMNS = 64
_SEPARATOR_NAMES = {"\t": "tab", "\\t": "tab", " ": "space", "comma": ",", "semicolon": ";"}


class FileSettings(Settings):
    encoding: str | None = setting(
        None, "Encoding of a text file, such as `cp1251`. Unset: found from the content."
    )
    separator: str | None = setting(
        None,
        "What stands between cells: one character, `tab`, `space`, or `none` for one column. Unset: found.",
    )
    decimal: Literal[".", ","] | None = setting(
        None, "The decimal mark, for numbers like 1,234. Unset: found."
    )
    header_row: int | None = setting(
        None, "The line with the column names, from 1; 0 for none. Unset: found.", ge=0
    )
    row_prefix: str | None = setting(
        None, "Read only the lines that start with this, such as `$VNYMR` or `%RAWIMUSA`. Unset: all."
    )
    skip_bad_rows: bool = setting(False, "Report bad rows and go on, instead of stopping at the first.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = setting(
        None, "The order in dates like 01/02/24. Unset: found, where the first rows show it."
    )
    time_unit: Literal["s", "ms", "us", "ns", "days"] | None = setting(
        None,
        "What a numeric time column counts; `days` are a spreadsheet's. Unset: from its name or size.",
    )
    dtype: str | None = setting(None, "Sample type of raw binary, such as `int16` or `float32`.")
    byte_order: Literal["little", "big"] = setting("little", "Byte order of raw binary.")
    channels: int = setting(1, "Interleaved channels in raw binary.", ge=1, le=4096)
    header_bytes: int = setting(0, "Size of the header before raw binary samples.", "bytes", ge=0, lt=2**62)
    dataset: str | None = setting(
        None,
        "The array, group, sheet or topic to read from a container, or several columns as `a,b,c`. "
        "Unset: the one that fits the kind.",
    )
    row_axis: int | None = setting(
        None,
        "The axis of an array, from 0, that counts its samples, A-scans or frames. Unset: the first.",
        ge=0,
        le=31,
    )
    memory_limit_mb: float | None = setting(
        None,
        "The most memory for a file that can only be read whole. Unset: 2,048, or half of what is free.",
        "MB",
        gt=0,
        le=1e9,
    )
    unpack_limit_mb: float | None = setting(
        None,
        "The most that compressed data may expand to. Unset: 200 times their size, and at least 256.",
        "MB",
        gt=0,
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and b"\0\0\0\0".decode(name, "replace") and codecs.lookup(name).name
        except LookupError:
            raise ValueError("this is not a text encoding. Try utf-8, utf-16 or cp1252") from None

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        text = text and _SEPARATOR_NAMES.get(text, text)
        if text in (None, "tab", "space", "none") or (
            text and len(text) == 1 and text not in '"\r\n.+-0123456789eE'
        ):
            return text
        raise ValueError("give one character that is not part of a number, or tab, space or none")

    @field_validator("dtype")
    @classmethod
    def _sample_type(cls, name: str | None) -> str | None:
        names = [
            np.dtype(f"{sort}{size}").name
            for sort in "iuf"
            for size in (1, 2, 4, 8)
            if (sort, size) != ("f", 1)
        ]
        if name is not None and name not in names:
            raise ValueError(f"choose one of {', '.join(names)}")
        return name

    def opening(self, warn: Warn) -> Opening:
        options = self.model_dump(exclude={"dataset", "memory_limit_mb", "unpack_limit_mb"})
        return Opening(warn, options, self.dataset, self.memory_limit_mb, self.unpack_limit_mb)


def read_blocks(
    kind: Adapter,
    path: Path,
    settings: Settings,
    file_settings: FileSettings,
    stream: str | None = None,
    progress: Progress | None = None,
) -> Iterator[tuple[str, Block] | Missing]:
    """Each block with the last part of its topic. `stream` picks one of a recording's streams.

    A fault in the file raises `InputError`, once all that stands before it has been given out.
    """
    log = structlog.get_logger().bind(file=str(path))
    opening = file_settings.opening(log.warning)
    try:
        with opening.stack:
            opened = formats.identify(path, opening, raw=bool(file_settings.dtype))
            if opened.wrappers and progress:
                progress = _in_proportion(progress, path.stat().st_size / max(opened.path.stat().st_size, 1))
            if not opened.format and (topics := recorded_topics(opened.path)) is not None:
                yield from replay(kind, opened.path, topics, stream, progress)
                return
            found = find(kind, opened, settings, file_settings, opening, progress)
            if isinstance(found, Reading):
                if opened.format:
                    _announce(found, log)
                found = found.whole() or _from_tables(found, log.warning)
            yield from (("samples", block) for block in found)
    except InputError as error:
        text = str(error) if path.name in str(error) else f"{path}: {error}"
        if isinstance(error, MisfitError):
            text += " `samplewise inspect FILE` shows what is understood of the file."
        raise InputError(text) from None


def find(
    kind: Adapter,
    opened: formats.Opened,
    settings: Settings,
    file_settings: FileSettings,
    opening: Opening,
    progress: Progress | None = None,
) -> Reading | Iterator[Block]:
    """The part of a file that is meant for a kind, or the blocks of a file in one of its own formats."""
    path = opened.path
    if opened.format:
        return choose(kind, opened.format.parts(path, opening), settings, opening)
    if opening.dataset:
        raise InputError(
            f"Setting dataset={opening.dataset}: the file is no container of datasets. For one column of a "
            "table, the setting is column."
        )
    if not file_settings.dtype:
        if (array := arrays.mapped(path, opening.warn)) is not None and len(array.shape) > 1:
            if array.dtype.kind in "biuf" and min(array.shape):
                return Reading.of(kind, Part(path.name, array.shape, array=array), settings, opening)
        elif array is None and (own := kind.read(path, settings)) is not None:
            return own
    if recording.is_mcap(path):
        raise InputError("This MCAP file was not made by `samplewise record`. Export its samples as CSV.")
    return Reading.of(kind, plain_part(path, opening, progress), settings, opening)


def plain_part(path: Path, opening: Opening, progress: Progress | None = None) -> Part:
    def tables() -> Iterator[Table]:
        return read_tables(path, progress=progress, warn=opening.warn, **opening.options)

    return Part(path.name, (), tables)


def recorded_topics(path: Path) -> list[str] | None:
    return recording.topics(path) if recording.is_mcap(path) else None


def _in_proportion(progress: Progress, factor: float) -> Progress:
    return lambda position: progress(int(position * factor))


def _announce(reading: Reading, log: Any) -> None:
    names = ", ".join(part.name for part in reading.others[:12])
    log.info(f"Reading {reading.part}." + (f" The setting dataset picks another: {names}." if names else ""))


def _from_tables(reading: Reading, warn: Warn) -> Iterator[Block]:
    """The blocks, and at the end a warning if the signal had no value in any of them."""
    first, empty = None, []
    for table in reading.tables():
        if first is None:
            first, empty = table, list(range(len(table.columns)))
        empty = [at for at in empty if _is_empty(table.columns[at])]
        yield reading.block(table)
    optional = {field.name for field in reading.kind.fields if field.role != "samples"}
    for at in empty[:_MOST_EMPTY_COLUMNS] if first else ():
        assert first is not None
        fields = usage.fields_from(reading.block, first, at)
        if fields and (set(fields) - optional or usage.is_needed(reading.block, first, at)):
            warn(
                f"Column {first.names[at] if first.names else at!r}, which is read as {fields[0]}, has no "
                "value in any row. `samplewise inspect` shows what the other columns hold."
            )


def _is_empty(column: np.ndarray) -> bool:
    return column.dtype.kind == "f" and bool(np.isnan(column[0])) and bool(np.isnan(column).all())
