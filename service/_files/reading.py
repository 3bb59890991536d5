"""Any input file as the blocks that an estimator takes."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import structlog
from pydantic import field_validator

from ...protocols import InputError
from ...protocols._formats import arrays, recording
from ...protocols._formats.tables import read_tables
from ...protocols._formats.text import Progress
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from ..kinds._settings import Settings, setting
from .replay import Missing, replay

__all__ = ["FileSettings", "Missing", "read_blocks"]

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
    try:
        yield from _blocks(kind, path, settings, file_settings, stream, progress)
    except InputError as error:
        raise InputError(str(error) if path.name in str(error) else f"{path}: {error}") from None


def _blocks(
    kind: Adapter,
    path: Path,
    settings: Settings,
    file_settings: FileSettings,
    stream: str | None,
    progress: Progress | None,
) -> Iterator[tuple[str, Block] | Missing]:
    log = structlog.get_logger().bind(file=str(path))
    is_mcap = recording.is_mcap(path)
    if is_mcap and (topics := recording.topics(path)) is not None:
        yield from replay(kind, path, topics, stream, progress)
    elif not file_settings.dtype and (own := _own_blocks(kind, path, settings)) is not None:
        yield from (("samples", block) for block in own)
    elif is_mcap:
        raise InputError("This MCAP file was not made by `samplewise record`. Export its samples as CSV.")
    else:
        for table in read_tables(path, progress=progress, warn=log.warning, **file_settings.model_dump()):
            yield "samples", kind.from_table(table, settings)


def _own_blocks(kind: Adapter, path: Path, settings: Settings) -> Iterator[Block] | None:
    if (array := arrays.mapped(path)) and len(array.shape) > 1:
        return kind.from_array(array, settings)
    return kind.read(path, settings)
