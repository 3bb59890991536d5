"""Samples that wait their turn, in one buffer that is used again and again and so stays in the cache."""

import math

import numpy as np

from .._eights import WIDTH, aligned_empty, copy
from .._jit import kernel


@kernel(_nrt=False)
def _move(source: np.ndarray, first: int, target: np.ndarray, to: int, count: int) -> None:
    for row in range(len(source)):
        copy(source[row], first, target[row], to, count)


class Queue:
    """They lie from `first` to `stop` along the last axis of `buffer`, which is contiguous."""

    def __init__(self, *shape: int) -> None:
        self.buffer: np.ndarray = np.empty((*shape, 0))
        self._rows = self.buffer.reshape(math.prod(shape), 0)
        self.first = self.stop = 0

    @property
    def values(self) -> np.ndarray:
        return self.buffer[..., self.first : self.stop]

    @values.setter
    def values(self, values: np.ndarray) -> None:
        if values.shape[:-1] != self.buffer.shape[:-1]:
            raise ValueError("its waiting samples have another shape")
        self.buffer, self.first, self.stop = np.ascontiguousarray(values), 0, values.shape[-1]
        self._rows = self.buffer.reshape(len(self._rows), self.stop)

    def extend(self, count: int) -> int:
        """Make room for more samples, and return the place where they are to be written."""
        size, rows, capacity = self.stop - self.first, self._rows, self._rows.shape[1]
        first = -size % WIDTH  # so that the new ones start a cache line
        # Moving is cheap beside a long block.
        if (count > size and first <= self.first) or self.stop + count > capacity:
            needed = first + size + count
            if not needed <= capacity <= 64 * needed:
                self._rows = aligned_empty(len(rows), (2 * needed + WIDTH) & -WIDTH)
                self.buffer = self._rows.reshape(*self.buffer.shape[:-1], -1)
            _move(rows, self.first, self._rows, first, size)
            self.first, self.stop = first, first + size
        self.stop += count
        return self.stop - count
