"""Images as a stack of frames: a multi-page TIFF, one image, or a folder of them in natural order."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..names import images_in
from ..opening import Opening, explained
from .parts import Part


class _Stack:
    """Reads frames as they are asked for. Of a colour image it takes green, which has the most pixels."""

    def __init__(self, count: int, load: Callable[[int], np.ndarray], name: Callable[[int], str]) -> None:
        self._load, self._name = load, name
        first = self._frame(0)
        self.shape, self.dtype = (count, *first.shape), first.dtype.newbyteorder("=")

    def __getitem__(self, rows: slice) -> np.ndarray:
        numbers = range(self.shape[0])[rows]
        frames = np.empty((len(numbers), *self.shape[1:]), self.dtype)
        for at, number in enumerate(numbers):
            frame = self._frame(number)
            if frame.shape != self.shape[1:] or not np.can_cast(frame.dtype, self.dtype):
                raise InputError(
                    f"{self._name(number)} has {_described(frame.shape, frame.dtype)}, and {self._name(0)} "
                    f"has {_described(self.shape[1:], self.dtype)}. Keep only one scan's frames together."
                )
            frames[at] = frame
        return frames

    def _frame(self, number: int) -> np.ndarray:
        with explained(f"image ({self._name(number)})"):
            image = self._load(number)
        return image if image.ndim == 2 else image[..., int(image.shape[2] > 2)]


def _described(shape: tuple[int, ...], dtype: np.dtype) -> str:
    return f"{shape[0]} rows and {shape[1]} columns of {dtype.name}"


def read(path: Path, opening: Opening) -> list[Part]:
    if path.is_dir():
        files = images_in(path)
        _warn_of_holes(files, opening)
        stack = _Stack(len(files), lambda at: _one_image(files[at]), lambda at: files[at].name)
    elif _is_tiff(path):
        stack = _pages(path, opening)
    else:
        stack = _Stack(1, lambda _: _by_pillow(path, 0), lambda _: path.name)
    return [Part(path.name, stack.shape, array=stack)]


def _warn_of_holes(files: list[Path], opening: Opening) -> None:
    numbers = [int(found[-1]) for path in files if (found := re.findall(r"[0-9]{1,9}", path.stem))]
    steps = np.diff(numbers)
    if len(numbers) == len(files) > 2 and np.median(steps) == 1 and (odd := np.flatnonzero(steps != 1)).size:
        opening.warn(
            f"The images' numbers jump at {len(odd)} places, first from {files[odd[0]].name} to "
            f"{files[odd[0] + 1].name}. They are taken to be evenly spaced all the same."
        )


def _is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) in (b"II", b"MM")


def _one_image(path: Path) -> np.ndarray:
    if not _is_tiff(path):
        return _by_pillow(path, 0)
    import tifffile

    with tifffile.TiffFile(path) as file:
        if len(file.pages) > 1 and not file.pages[1].aspage().is_reduced:
            raise InputError(f"{path.name} has several pages. Give that file in place of its folder.")
        return _page(path, file.pages[0])


def _pages(path: Path, opening: Opening) -> _Stack:
    import tifffile

    file = opening.stack.enter_context(tifffile.TiffFile(path))
    series, size = file.series[0], path.stat().st_size
    if len(file.pages) == 1 and series.dataoffset and series.ndim == 3 and series.axes[-1] != "S":
        # ImageJ describes only the first page of a large stack, and three frames may pass for colours.
        dtype, start = series.dtype.newbyteorder(file.byteorder), series.dataoffset
        pixels = series.shape[1] * series.shape[2]
        count = min(series.shape[0], (size - start) // (pixels * dtype.itemsize))
        cut = count < series.shape[0]

        def load(at: int) -> np.ndarray:
            offset = start + at * pixels * dtype.itemsize
            return np.fromfile(path, dtype, pixels, offset=offset).reshape(series.shape[1:])

    else:
        pages: Any = file.pages
        whole = itertools.takewhile(
            lambda page: page.dataoffsets[-1] + page.databytecounts[-1] <= size, pages
        )
        numbers = [page.index for page in whole if not page.is_reduced]
        count, cut = (
            len(numbers),
            _goes_on(file, size) or sum(not page.is_reduced for page in pages) > len(numbers),
        )

        def load(at: int) -> np.ndarray:
            return _page(path, pages[numbers[at]])

    if not count:
        raise InputError("The TIFF file is cut short before its first frame ends. Copy or save it again.")
    if cut:
        opening.warn(f"The TIFF file is cut short. Only its first {count} frames are read.")
    return _Stack(count, load, lambda at: f"page {at + 1}")


def _goes_on(file: Any, size: int) -> bool:
    """Whether the last page that could be read points to another."""
    file.filehandle.seek(min(file.pages.next_page_offset or size, size))
    return any(file.filehandle.read(file.tiff.offsetsize))


def _page(path: Path, page: Any) -> np.ndarray:
    import tifffile

    if page.compression not in (1, 8, 32946) or page.predictor not in (1, 2):
        return _by_pillow(path, page.index)  # It has LZW and JPEG, for which tifffile needs another package.
    image = page.asarray()
    planes = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE and image.ndim == 3
    return np.moveaxis(image, 0, -1) if planes else image


def _by_pillow(path: Path, page: int) -> np.ndarray:
    from PIL import Image

    with Image.open(path, formats=["PNG", "JPEG", "BMP", "PPM", "TIFF"]) as image:
        image.seek(page)
        return np.asarray(image.convert("RGB") if image.mode in ("P", "PA", "1", "CMYK", "YCbCr") else image)
