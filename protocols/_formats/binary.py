"""Samples stored as they are in memory: `.npy`, WAV and raw binary."""

import io
import math
import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import IO, BinaryIO

import numpy as np

from .._errors import InputError
from .layout import Warn
from .table import Table
from .text import Progress

_PART_BYTES = 1 << 19
_LONGEST_HEADER_BYTES = 1 << 17
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


def read_raw(
    path: Path, sample: np.dtype, channels: int, header_bytes: int, progress: Progress | None, warn: Warn
) -> Iterator[Table]:
    """Interleaved channels after a header of known size."""
    with open(path, "rb") as file:
        file.seek(header_bytes)
        for data in _frames(file, sample.itemsize * channels, None, progress, warn):
            yield Table(_columns(np.frombuffer(data, sample).reshape(-1, channels)), [], [])


def read_npy(path: Path, progress: Progress | None, warn: Warn) -> Iterator[Table]:
    """One column, a 2-D array of columns, or records with named fields. Pickles are refused."""
    with open(path, "rb") as file:
        shape, by_column, sample = _table_header(file)
        rows, width = shape[0], math.prod(shape[1:])
        if rows == 1 and not sample.names:  # a row vector
            rows, width = width, 1
        if (more := os.fstat(file.fileno()).st_size - file.tell() - rows * width * sample.itemsize) > 0:
            warn(after_array(more))
        if by_column and width > 1:
            yield from _by_column(file, rows, width, sample, progress)
            return
        frame = sample.itemsize * width
        for data in _frames(file, frame, rows * frame, progress, warn):
            array = np.frombuffer(data, sample)
            if sample.names:
                columns = [native(array[name]) for name in sample.names]
                yield Table(columns, list(sample.names), [""] * len(columns))
            else:
                yield Table(_columns(array.reshape(-1, width)), [], [])


def after_array(size_bytes: int) -> str:
    return (
        f"{size_bytes} bytes after the array were left unread. If arrays were saved to this file one after "
        "another, only the first is read: join them and save them once."
    )


def read_wav(path: Path, progress: Progress | None, warn: Warn) -> Iterator[Table]:
    """PCM of 8 to 32 bits, as signed counts, or floating point. A column for each channel."""
    with open(path, "rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        description, size = _wav_chunks(file, order)
        coding, channels, rate_hz, _, frame = struct.unpack_from(f"{order}HHIIH", description)
        if coding == _EXTENSIBLE and len(description) >= 28:
            (coding,) = struct.unpack_from(f"{order}I", description, 24)
        size_each = frame // channels if channels and frame % channels == 0 else 0
        if size_each not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(coding, ()):
            raise InputError("The WAV file is compressed or damaged. Save it as PCM or floating point.")
        if size is not None and _samples_go_on(file, order, size):
            warn(
                f"The WAV header announces {size // frame} rows, but the samples go on, as when a logger is "
                "stopped short. All of them are read."
            )
            size = None
        for data in _frames(file, frame, size, progress, warn):
            if size_each == 1:
                samples = np.frombuffer(data, np.uint8).astype(np.int16) - 128
            elif size_each == 3:
                wide = np.zeros((len(data) // 3, 4), np.uint8)
                wide[:, slice(1, 4) if order == "<" else slice(3)] = np.frombuffer(data, np.uint8).reshape(
                    -1, 3
                )
                samples = wide.view(f"{order}i4") >> 8
            else:
                samples = np.frombuffer(data, f"{order}{'i' if coding == _PCM else 'f'}{size_each}")
            yield Table(_columns(samples.reshape(-1, channels)), [], [], rate_hz=float(rate_hz) or None)


def _wav_chunks(file: BinaryIO, order: str) -> tuple[bytes, int | None]:
    """The format chunk and the size of the data, where the file is left. None: up to the end."""
    description, large = b"", None
    while len(start := file.read(8)) == 8:
        name, size = struct.unpack(f"{order}4sI", start)
        if name == b"data" and len(description) >= 16:
            # A recorder that was stopped short, or that wrote to a pipe, never filled in the size.
            return description, large if size in (0, 0xFFFFFFFF) else size
        end = file.tell() + size + size % 2
        if name == b"fmt ":
            description = file.read(min(size, 40))
        elif name == b"ds64":
            large = int.from_bytes(file.read(16)[8:], "little") or None
        file.seek(end)
    raise InputError("The WAV file ends before its samples start.")


def _samples_go_on(file: BinaryIO, order: str, size: int) -> bool:
    """Whether what follows the announced samples is neither a chunk nor a tag. The file stays in place."""
    start, total = file.tell(), os.fstat(file.fileno()).st_size
    file.seek(min(start + size, total))
    after = file.read(9)
    file.seek(start)
    left = total - start - size
    # Not every writer pads a chunk of odd size.
    for chunk in (after, after[1:]) if size % 2 else (after,):
        if re.match(rb"[A-Za-z_][\w ]{3}.{4}", chunk, re.DOTALL):
            known = chunk[:4] in (b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"iXML")
            if known or struct.unpack_from(f"{order}I", chunk, 4)[0] <= left - 8:
                return False
    return left > size % 2 and not after.startswith((b"ID3", b"TAG"))


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether it is stored column by column, and the type. The file is left at the data."""
    formats = np.lib.format
    try:
        version, _ = formats.read_magic(file)
        size = int.from_bytes(file.read(2 if version == 1 else 4), "little")
        if size > _LONGEST_HEADER_BYTES:
            raise ValueError(f"it claims {size} bytes")
        text = file.read(size)
        if version > 2:  # It is UTF-8, for which NumPy has no public reader, but escapes mean the same.
            text = text.decode().encode("ascii", "backslashreplace")
        header = io.BytesIO(len(text).to_bytes(4, "little") + text)
        shape, by_column, sample = formats.read_array_header_2_0(header, max_header_size=len(text))
        if min(shape, default=0) < 0:
            raise ValueError(f"its shape is {shape}")
    except (ValueError, TokenError, TypeError, SyntaxError, RecursionError) as error:
        raise InputError(f"The header of the .npy file is damaged: {error}.") from None
    return shape, by_column, sample


def _table_header(file: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype]:
    shape, by_column, sample = npy_header(file)
    parts = [sample[name] for name in sample.names] if sample.names else [sample]
    if any(part.kind not in ("biufUSM" if sample.names else "biuf") for part in parts):
        raise InputError(f"The .npy file holds values of type {sample}. Save real numbers.")
    if not 1 <= len(shape) <= (1 if sample.names else 2) or min(shape) < 1:
        raise InputError(
            f"The .npy file has the shape {shape}. Save a row for each sample, in 1 or 2 dimensions."
        )
    return shape, by_column, sample


def _by_column(
    file: BinaryIO, rows: int, width: int, sample: np.dtype, progress: Progress | None
) -> Iterator[Table]:
    start, size = file.tell(), sample.itemsize
    if os.fstat(file.fileno()).st_size < start + rows * width * size:
        raise InputError("The .npy file is cut short, and its last column is missing. Copy or save it again.")
    step = max(_PART_BYTES // (width * size), 1)
    for row in range(0, rows, step):
        count = min(step, rows - row)
        columns = []
        for column in range(width):
            file.seek(start + (column * rows + row) * size)
            columns.append(native(np.frombuffer(file.read(count * size), sample)))
        yield Table(columns, [], [])
        if progress:
            progress(start + (row + count) * width * size)


def _frames(
    file: BinaryIO, frame: int, size: int | None, progress: Progress | None, warn: Warn
) -> Iterator[bytes]:
    """Whole frames from the next `size` bytes, or from all that are left."""
    present = max(os.fstat(file.fileno()).st_size - file.tell(), 0)
    left = present if size is None else min(size, present)
    if left < frame:
        raise InputError("The file has no samples after its header.")
    if size is not None and present < size:
        warn(
            f"The file is cut short: it has {present // frame} of the {size // frame} rows that it announces."
        )
    elif left % frame:
        warn(f"The last {left % frame} bytes are not a whole row of {frame} bytes and were left out.")
    step = max(_PART_BYTES // frame, 1) * frame
    while len(data := file.read(min(step, left))) >= frame:
        left -= len(data)
        yield data[: len(data) - len(data) % frame]
        if progress:
            progress(file.tell())


def _columns(rows: np.ndarray) -> list[np.ndarray]:
    return [native(column) for column in rows.T]


def native(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "M":
        return (column - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if column.dtype.kind == "S":
        return np.char.decode(column, "utf-8", "replace")
    return column.astype(np.uint8 if column.dtype.kind == "b" else column.dtype.newbyteorder("="))
