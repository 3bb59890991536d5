"""A scrolling record in fixed memory. Whatever shares a column is merged by its maximum, so peaks stay."""

import numpy as np


class Strip:
    """Column `c` covers the positions from `c * step` up to `(c + 1) * step`."""

    def __init__(self, columns: int, depth: int, step: int = 1) -> None:
        self.step = step
        self._ring = np.full((columns, depth), np.nan, np.float32)
        self._first = self._end = 0

    @property
    def span(self) -> int:
        return len(self._ring) * self.step

    @property
    def start(self) -> int:
        return self._first * self.step

    def add(self, positions: np.ndarray, rows: np.ndarray) -> None:
        """Take a row for each of some ascending positions. Columns that nothing falls in stay NaN."""
        size, at = len(self._ring), positions // self.step
        end = int(at[-1]) + 1
        if self._end == self._first:
            self._first = self._end = int(at[0])
        if end > self._end:
            self._ring[np.arange(max(self._end, end - size), end) % size] = np.nan
            self._first, self._end = max(self._first, end - size), end
        kept = int(np.searchsorted(at, self._first))
        at, rows = at[kept:], rows[kept:]
        if len(at):
            starts = np.flatnonzero(np.diff(at, prepend=at[0] - 1))
            slots = at[starts] % size
            merged = rows if len(starts) == len(at) else np.fmax.reduceat(rows, starts)
            self._ring[slots] = np.fmax(self._ring[slots], merged)

    def coarsen(self) -> None:
        """Merge the columns in pairs."""
        positions, rows = self.read()
        self.step *= 2
        self._first = self._end = 0
        if len(positions):
            self.add(positions, rows)

    def read(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's first position and its values, oldest first."""
        at = np.arange(self._first, self._end)
        return at * self.step, self._ring[at % len(self._ring)]
