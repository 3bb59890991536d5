"""Arrays that stay in their file until a slice of them is asked for."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..opening import explained

Box = tuple[slice, ...]
"""A slice for each axis, with plain bounds and no step."""


class Lazy:
    def __init__(self, shape: Sequence[int], dtype: Any, read: Callable[[Box], np.ndarray]) -> None:
        self.shape: tuple[int, ...] = tuple(map(int, shape))
        self.dtype: np.dtype = np.dtype(dtype)
        self.read = read

    @classmethod
    def of(cls, array: Any, title: str = "array") -> "Lazy":
        """Of anything that is sliced as NumPy's arrays are, from a file in the format `title`."""

        def read(box: Box) -> np.ndarray:
            with explained(title):
                return np.asarray(array[box])

        return cls(array.shape, array.dtype, read)

    @classmethod
    def mapped(
        cls, path: Path, offset: int, shape: Sequence[int], dtype: np.dtype, by_column: bool
    ) -> "Lazy":
        """Each slice maps the file afresh, so that pages already read leave the process."""

        def read(box: Box) -> np.ndarray:
            if not math.prod(shape):
                return np.empty(shape, dtype)[box]
            first, rest = (shape[0], tuple(shape[1:])) if shape else (1, ())
            start, stop = (box[0].start, box[0].stop) if shape and not by_column else (0, first)
            if start >= stop:
                return np.empty((0, *rest), dtype)[(slice(None), *box[1:])]
            # Only the rows that are wanted, since a cap on memory counts all that is mapped.
            at = offset + start * math.prod(rest) * dtype.itemsize
            rows = np.memmap(path, dtype, "r", at, (stop - start, *rest), "F" if by_column else "C")
            inside = (slice(box[0].start - start, box[0].stop - start), *box[1:]) if shape else (0, ...)
            return np.array(rows[inside])

        return cls(shape, dtype, read)

    @classmethod
    def streamed(
        cls, shape: Sequence[int], dtype: Any, chunks: Callable[[], Iterator[np.ndarray]], title: str
    ) -> "Lazy":
        """Of a source that can only be read from its start. Slices in rising order read it once."""
        source, held, first = iter(()), np.empty(0), math.inf

        def read(box: Box) -> np.ndarray:
            nonlocal source, held, first
            start, stop = box[0].start, box[0].stop
            with explained(title):
                if start < first:
                    source, held, first = chunks(), np.empty((0, *shape[1:]), dtype), 0
                pieces, end = [held], int(first) + len(held)
                while end < stop:
                    if (piece := next(source, None)) is None:
                        raise EOFError(f"it has {end} of the {shape[0]} rows that it announces")
                    if end <= start:
                        pieces, first = [], end
                    pieces.append(piece)
                    end += len(piece)
            skipped = min(start, end) - int(first)
            if pieces[0] is not held or len(pieces) > 1:
                pieces[0] = pieces[0][skipped:]
                held, first = np.concatenate(pieces), first + skipped
            return held[(slice(start - int(first), stop - int(first)), *box[1:])]

        return cls(shape, dtype, read)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice, /) -> np.ndarray:
        """Some rows, contiguous and in this machine's byte order."""
        start, stop, step = rows.indices(len(self))
        values = self.read((slice(start, max(start, stop)), *(slice(0, size) for size in self.shape[1:])))
        dtype = values.dtype.newbyteorder("=") if values.dtype.kind in "iuf" else values.dtype
        return np.require(values[::step], dtype, ["C", "W"])

    def whole(self) -> np.ndarray:
        return self.read(tuple(slice(0, size) for size in self.shape))

    def turned(self, axes: Sequence[int]) -> "Lazy":
        """With its axes in this order."""
        back = np.argsort(axes)
        shape = [self.shape[axis] for axis in axes]
        return Lazy(shape, self.dtype, lambda box: self.read(tuple(box[at] for at in back)).transpose(axes))

    def led_by(self, axis: int) -> "Lazy":
        """With this axis first."""
        return self.turned([axis, *(other for other in range(len(self.shape)) if other != axis)])

    def at(self, axis: int, index: int) -> "Lazy":
        """One place on an axis, which is then gone."""

        def read(box: Box) -> np.ndarray:
            return self.read((*box[:axis], slice(index, index + 1), *box[axis:])).squeeze(axis)

        return Lazy(self.shape[:axis] + self.shape[axis + 1 :], self.dtype, read)

    def squeezed(self) -> "Lazy":
        return self.at(self.shape.index(1), 0).squeezed() if 1 in self.shape else self

    def converted(self, convert: Callable[[np.ndarray], np.ndarray], dtype: Any) -> "Lazy":
        return Lazy(self.shape, dtype, lambda box: np.asarray(convert(self.read(box))))
