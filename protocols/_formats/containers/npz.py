"""NumPy's archives. Nothing is unpickled."""

import functools
import math
import struct
import zipfile
from pathlib import Path

from .. import binary, packed
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part
from .variables import Variable


def read(path: Path, opening: Opening) -> list[Part]:
    with zipfile.ZipFile(path) as archive:
        found = [_variable(path, archive, member, opening) for member in packed.members(path)]
    return grouping.parts(found, {}, opening)


def _variable(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, opening: Opening) -> Variable:
    name = member.filename.removesuffix(".npy")
    # The name of a table's column may have a slash in its unit.
    name = name.replace("/", "∕") if name.endswith((")", "]")) else name
    with archive.open(member) as file:
        shape, by_column, dtype = binary.npy_header(file)
        start = file.tell()
    if dtype.hasobject:
        return Variable.unreadable(name, "it is a pickle, which is never loaded; save plain arrays")
    if start + math.prod(shape) * dtype.itemsize > member.file_size:
        return Variable.unreadable(name, "it is cut short; save it again")

    @functools.cache
    def mapped() -> Lazy:
        if member.compress_type != zipfile.ZIP_STORED:
            return Lazy.mapped(packed.unpack_member(path, member, opening), start, shape, dtype, by_column)
        with path.open("rb") as file:
            file.seek(member.header_offset + 26)
            skipped = 30 + sum(struct.unpack("<HH", file.read(4)))
        packed.verify_member(path, member)
        return Lazy.mapped(path, member.header_offset + skipped + start, shape, dtype, by_column)

    return Variable(name, Lazy(shape, dtype, lambda box: mapped().read(box)))
