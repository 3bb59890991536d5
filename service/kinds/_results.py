"""A stream's results in memory: whole, or thinned for a plot."""

import numpy as np

from ._adapter import Adapter, Sink
from ._contract import Columns, Output


class Collector(Sink):
    """The columns that `process` would write to an `.npz` file."""

    def __init__(self, kind: Adapter, table: str = "estimates") -> None:
        self._listing, self._cumulative = kind.listing(table), kind.cumulative
        self._parts: list[Columns] = []
        self._empty: Columns = {}

    def add(self, output: Output) -> None:
        if output.what != self._listing.what:
            return
        part = self._listing.rows(output.fields)
        if self._cumulative:
            self._parts.clear()
        if _length(part):
            self._parts.append(part)
        else:
            self._empty = part or self._empty

    def close(self) -> None:
        pass

    def columns(self) -> Columns:
        """A column that comes late or stays away is NaN, or "", in the other rows."""
        parts = self._parts or [self._empty]
        patterns = {name: column for part in parts for name, column in part.items()}
        return {name: _joined(parts, name, pattern) for name, pattern in patterns.items()}


class Thinned:
    """Rows in bounded memory: when they are too many, every second one goes."""

    LIMIT = 200_000

    def __init__(self, width: int) -> None:
        self._parts, self._kept, self._seen, self._stride = [np.zeros((0, width))], 0, 0, 1

    def add(self, *columns: np.ndarray) -> None:
        rows = np.column_stack(columns)
        self._parts.append(rows[-self._seen % self._stride :: self._stride].copy())
        self._seen += len(rows)
        self._kept += len(self._parts[-1])
        if self._kept > self.LIMIT or len(self._parts) > 2000:
            halve = 2 if self._kept > self.LIMIT else 1
            self._parts = [self.rows()[::halve].copy()]
            self._kept, self._stride = len(self._parts[0]), self._stride * halve

    def rows(self) -> np.ndarray:
        return np.concatenate(self._parts)


def _length(part: Columns) -> int:
    return len(next(iter(part.values()), ()))


def _joined(parts: list[Columns], name: str, pattern: np.ndarray) -> np.ndarray:
    hole = "" if pattern.dtype.kind == "U" else np.nan
    pieces = [
        part[name] if name in part else np.full((_length(part), *pattern.shape[1:]), hole) for part in parts
    ]
    pieces = [np.where(np.ma.getmaskarray(p), hole, p) if np.ma.isMaskedArray(p) else p for p in pieces]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
