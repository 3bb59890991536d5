"""The table of container formats, and the way from a path to what it holds."""

import importlib
import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from .._errors import InputError
from . import packed
from .names import images_in
from .opening import Opening, explained

if TYPE_CHECKING:
    from .containers.parts import Part

_START_BYTES = 4104
_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_WRAPPERS = 3


class Format(NamedTuple):
    title: str
    module: str
    """Its `read(path, opening)` lists the parts of a file. It is imported only for such a file."""
    fits: Callable[[bytes, Path], object]
    """Judges by the first bytes, of which a folder has none."""
    extra: str = ""
    """The extra that installs its library."""

    def parts(self, path: Path, opening: Opening) -> "list[Part]":
        try:
            with explained(self.title):
                return importlib.import_module(self.module, __package__).read(path, opening)
        except ImportError as error:
            raise missing(f"Reading {self.title} files", self.extra or "all", error) from None


def missing(task: str, extra: str, error: ImportError) -> InputError:
    return InputError(f"{task} needs the `{extra}` extra: pip install 'samplewise[{extra}]' ({error}).")


def _starts(pattern: bytes) -> Callable[[bytes, Path], object]:
    return lambda start, _: re.match(pattern, start, re.DOTALL)


def _zipped(start: bytes, path: Path) -> list[str]:
    return [each.filename for each in packed.members(path)] if packed.wrapper(start) == "zip" else []


def _is_npz(start: bytes, path: Path) -> bool:
    return bool(names := _zipped(start, path)) and all(name.endswith(".npy") for name in names)


def _is_workbook(start: bytes, path: Path) -> bool:
    return start.startswith(b"\xd0\xcf\x11\xe0") or any(
        re.fullmatch(r"xl/workbook\.(?:xml|bin)|content\.xml", name) for name in _zipped(start, path)
    )


def _is_matlab_4(start: bytes, _: Path) -> bool:
    """It has no mark, but starts with a type, a shape, a flag, and a name after its length."""
    for order in "<>" if len(start) > 22 else "":
        sort, rows, columns, imaginary, size = struct.unpack_from(f"{order}5I", start)
        if re.fullmatch(r"(?:0|10)?[0-5]?[01]", str(sort)) and rows * columns and imaginary < 2 and size < 65:
            return bool(re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + size]))
    return False


def _is_hdf5(start: bytes, _: Path) -> bool:
    """A block of the user's own may stand in front."""
    return any(start.startswith(_HDF5, at) for at in (0, 512, 1024, 2048, 4096))


def _is_images(start: bytes, path: Path) -> object:
    if path.is_dir():
        return images_in(path)
    return re.match(rb"II[*+]\0|MM\0[*+]|\x89PNG|\xff\xd8\xff|BM.{4}\0{4}|P[56]\s+[#\d]", start, re.DOTALL)


FORMATS = (
    Format("MATLAB 7.3", ".containers.hdf5", _starts(rb"MATLAB 7\.3 MAT-file"), "hdf5"),
    Format("MATLAB", ".containers.matlab", _starts(rb"[^\0]{4}.{120}(?:\0\x01IM|\x01\0MI)")),
    Format("MATLAB 4", ".containers.matlab", _is_matlab_4),
    Format("HDF5", ".containers.hdf5", _is_hdf5, "hdf5"),
    Format("netCDF", ".containers.classic", _starts(rb"CDF[\x01\x02\x05]"), "netcdf"),
    Format("NumPy .npz", ".containers.npz", _is_npz),
    Format("Parquet", ".containers.parquet", _starts(rb"PAR1[\0-\x1f]"), "parquet"),
    Format("workbook", ".containers.workbook", _is_workbook, "excel"),
    Format("TDMS", ".containers.tdms", _starts(rb"TDS[mh].\0\0\0"), "tdms"),
    Format("ULog", ".containers.ulog", _starts(rb"ULog\x01\x12\x35"), "ulog"),
    Format("image", ".containers.images", _is_images, "images"),
)


class Opened(NamedTuple):
    path: Path
    """Of the unpacked file."""
    wrappers: tuple[str, ...]
    """The compressions around it, from the outside in."""
    format: Format | None
    """None for a plain file: a table, or one of an instrument's own."""


def identify(path: Path, opening: Opening, raw: bool = False) -> Opened:
    """Take off any compression. `raw` samples may start with any bytes, so there the name must agree."""
    wrappers: list[str] = []
    while True:
        start = b""
        if not path.is_dir():
            with path.open("rb") as file:
                start = file.read(_START_BYTES)
        if not raw and (found := next((each for each in FORMATS if each.fits(start, path)), None)):
            return Opened(path, tuple(wrappers), found)
        name = packed.wrapper(start)
        if not name or (raw and path.suffix.lower() not in (".gz", ".zst", ".xz", ".bz2", ".zip")):
            return Opened(path, tuple(wrappers), None)
        if len(wrappers) == _MOST_WRAPPERS:
            raise InputError(
                f"The file is compressed more than {_MOST_WRAPPERS} times over. Unpack it first."
            )
        wrappers.append(name)
        path = packed.unpack(path, name, opening)
