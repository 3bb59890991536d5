"""NumPy's archives. Nothing is unpickled."""

import functools
import math
import struct
import zipfile
from pathlib import Path

import numpy as np

from .. import binary, packed
from ..opening import MB, Opening, explained
from . import grouping
from .lazy import Lazy
from .parts import Part, one_step
from .variables import Variable

_SMALL_BYTES = 2048


def read(path: Path, opening: Opening) -> list[Part]:
    archive = opening.stack.enter_context(zipfile.ZipFile(path))
    found = [_variable(path, archive, member, opening) for member in packed.members(path)]
    return grouping.parts(found, {}, opening)


def _variable(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, opening: Opening) -> Variable:
    name = member.filename.removesuffix(".npy")
    # The name of a table's column may have a slash in its unit.
    name = one_step(name) if name.endswith((")", "]")) else name
    with archive.open(member) as file:
        shape, by_column, dtype = binary.npy_header(file)
        start = file.tell()
    if dtype.hasobject:
        return Variable.unreadable(name, "it is a pickle, which is never loaded; save plain arrays")
    if start + math.prod(shape) * dtype.itemsize > member.file_size:
        return Variable.unreadable(name, "it is cut short; save it again")

    @functools.cache
    def mapped() -> Lazy:
        if member.file_size < _SMALL_BYTES:
            with explained("NumPy .npz"):
                values = np.frombuffer(archive.read(member), dtype, math.prod(shape), start)
            return Lazy.of(values.reshape(shape, order="F" if by_column else "C"))
        if member.compress_type != zipfile.ZIP_STORED:
            return Lazy.mapped(packed.unpack_member(archive, member, opening), start, shape, dtype, by_column)
        with explained("NumPy .npz"), archive.open(member) as file:
            while file.read(MB):  # At its end, the checksum is compared.
                pass
        with path.open("rb") as file:
            file.seek(member.header_offset + 26)
            skipped = 30 + sum(struct.unpack("<HH", file.read(4)))
        return Lazy.mapped(path, member.header_offset + skipped + start, shape, dtype, by_column)

    return Variable(name, Lazy(shape, dtype, lambda box: mapped().read(box)))
