"""Compressed files. They are unpacked to a scratch file, which every reader can then take."""

import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from .._errors import InputError
from . import text
from .opening import MB, Opening, check_disk, explained

_MARKS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\0",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "zip": rb"PK\x03\x04",
}
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\.DS_Store$|Thumbs\.db$|\._)|/$")
_PIECE_BYTES = MB
_ZSTD_PIECE_BYTES = 256
"""Its decompressor has no bound on output, and four bytes can stand for 128 kB."""


def wrapper(start: bytes) -> str | None:
    """The name of the compression that a file starts with."""
    return next((name for name, mark in _MARKS.items() if re.match(mark, start)), None)


def members(path: Path) -> list[zipfile.ZipInfo]:
    """The files of a zip archive, without those that file managers add. Empty if its index is lost."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [each for each in archive.infolist() if not _CLUTTER.search(each.filename)]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []


def unpack(path: Path, name: str, opening: Opening) -> Path:
    """The content of a file that is compressed with `name`. If it is cut short, what can be read of it."""
    if name == "zip" and (listed := members(path)):
        with explained("zip"), zipfile.ZipFile(path) as archive:
            return unpack_member(archive, _chosen(listed, opening), opening)
    with path.open("rb") as file, explained(name):
        if name == "zip":
            inner, pieces = _first_member(file)
        else:
            inner, pieces = path.stem, _frames(file, name, opening)
        return _write(pieces, inner, file.tell, opening)


def _chosen(listed: list[zipfile.ZipInfo], opening: Opening) -> zipfile.ZipInfo:
    named = [each for each in listed if opening.dataset in (each.filename, PurePosixPath(each.filename).name)]
    if len(named) == 1:
        opening.dataset = None
        return named[0]
    if len(listed) > 1:
        names = ", ".join(f"{each.filename} ({each.file_size} bytes)" for each in listed[:20])
        raise InputError(
            f"The zip archive holds {len(listed)} files: {names}. Choose one with --set dataset=NAME."
        )
    return listed[0]


def unpack_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, opening: Opening) -> Path:
    if member.flag_bits & 1:
        raise InputError("The zip archive needs a password. Unpack it first.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # Python's readers of the other methods put no bound on what one call gives.
        opening.check_memory(member.file_size, "A zip archive with this compression", "Unpack it first")
    opening.check_unpacked(member.file_size, member.compress_size)
    with explained("zip"):
        try:
            file = archive.open(member)
        except NotImplementedError:
            raise InputError("The zip archive has a rare sort of compression. Unpack it first.") from None
        pieces = iter(lambda: file.read(_PIECE_BYTES), b"")
        return _write(pieces, member.filename, lambda: member.compress_size, opening)


def _write(pieces: Iterable[bytes], name: str, packed_bytes: Callable[[], int], opening: Opening) -> Path:
    """The limit follows the bytes read so far, so a file that expands wildly is refused near its start."""
    folder = opening.scratch()
    # Some libraries go by the ending.
    target, size = folder / f"unpacked{re.sub(r'[^.a-zA-Z0-9]', '', PurePosixPath(name).suffix)[:16]}", 0
    with target.open("wb") as file:
        try:
            for piece in pieces:
                opening.check_unpacked(size := size + len(piece), packed_bytes())
                if size // MB > (size - len(piece)) // MB:
                    check_disk(folder, len(piece))
                file.write(piece)
        except EOFError:
            if not size:
                raise InputError("The compressed file ends before any data. Copy it again.") from None
            file.flush()
            size = file.truncate(_whole_lines(target, size))
            opening.warn(f"The compressed file is cut short. Its first {size} bytes of data are read.")
    return target


def _whole_lines(path: Path, size: int) -> int:
    """The size of a text without its last, broken line, in which half a number would pass for a whole."""
    if not text.head(path):
        return size
    with path.open("rb") as file:
        start = file.seek(max(size - MB, 0))
        tail = file.read()
    end = max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1
    return start + end + (tail[end : end + 1] == b"\0") if end else size


def _frames(file: IO[bytes], name: str, opening: Opening) -> Iterator[bytes]:
    """The data of all the compressed streams that follow each other, as a logger appends them."""
    new = _decompressor(name, opening)
    while start := file.read(16):
        if wrapper(start) != name:
            file.seek(-len(start), 1)
            rest = iter(lambda: file.read(_PIECE_BYTES), b"")
            if left := sum(len(piece.strip(b"\0")) for piece in rest):
                opening.warn(f"{left} bytes after the compressed data were left unread.")
            return
        file.seek(-len(start), 1)
        yield from _frame(file, new(), bounded=name != "zstd")
        while name == "xz" and (padding := file.read(4)):
            if padding != bytes(4):
                file.seek(-len(padding), 1)
                break


def _frame(file: IO[bytes], decompressor: Any, bounded: bool = True) -> Iterator[bytes]:
    """One compressed stream. The file is left just after it."""
    piece = b""
    while not decompressor.eof:
        data = getattr(decompressor, "unconsumed_tail", b"")
        if not data and not (bounded and len(piece) == _PIECE_BYTES):
            data = file.read(_PIECE_BYTES if bounded else _ZSTD_PIECE_BYTES)
            if not data:
                raise EOFError
        yield (
            piece := decompressor.decompress(data, _PIECE_BYTES) if bounded else decompressor.decompress(data)
        )
    file.seek(-len(decompressor.unused_data), 1)


def _decompressor(name: str, opening: Opening) -> Callable[[], Any]:
    if name == "zstd":
        import zstandard

        window = int(min(max(opening.memory_bytes(), MB), 1 << 31))
        return zstandard.ZstdDecompressor(max_window_size=window).decompressobj
    if name == "xz":
        import lzma

        return lambda: lzma.LZMADecompressor(memlimit=int(opening.memory_bytes()))
    if name == "bzip2":
        import bz2

        return bz2.BZ2Decompressor
    return lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)


def _first_member(file: IO[bytes]) -> tuple[str, Iterator[bytes]]:
    """The first file of a zip archive that has lost its end, and with it its index."""
    flags, method, name_bytes, extra_bytes = struct.unpack("<6xHH16xHH", file.read(30))
    name = file.read(name_bytes).decode(errors="replace")
    file.seek(extra_bytes, 1)
    # Of a workbook or a set of arrays, the first member is only a fragment.
    if flags & 1 or method != zipfile.ZIP_DEFLATED or re.search(r"\.(xml|rels|npy|bin)$|/$", name):
        raise zipfile.BadZipFile("its index is missing")

    def pieces() -> Iterator[bytes]:
        yield from _frame(file, zlib.decompressobj(-zlib.MAX_WBITS))
        raise EOFError

    return name, pieces()
