"""What every view does, and the reading of fields that any publisher may have filled."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .frames import Frame

Body = Mapping[str, Any]
_LARGEST = 1e30


class View(ABC):
    topics: tuple[str, ...]
    """The last parts of the topics that it is drawn from. No others are subscribed to."""
    script: Path
    """`view.js`, which exports a class of this one's name. Other scripts and `view.css` lie beside it."""
    whole = False
    """Whether it needs every message, from the node's history on. Otherwise only the newest is taken."""
    patience_s = 4.0
    """The shortest silence of the instrument that counts as stale."""
    first_patience_s = 10.0
    """The same, until the stream's own rhythm is known."""

    @abstractmethod
    def take(self, what: str, body: Body) -> None:
        """Raises ValueError, TypeError or LookupError for a message that cannot be drawn."""

    @abstractmethod
    def frame(self) -> Frame | None:
        """None while there is nothing to draw."""

    def restart(self, what: str) -> None:  # noqa: B027
        """The node has begun this topic anew."""


def numbers(values: Any) -> np.ndarray:
    """A float64 copy, with NaN for whatever no plot could show."""
    array = np.array(values, np.float64, ndmin=1)
    array[~(np.abs(array) < _LARGEST)] = np.nan
    return array


def number(value: Any) -> float | None:
    return value if isinstance(value, int | float) and math.isfinite(value) else None


def columns(body: Body, required: Iterable[str], optional: Iterable[str] = ()) -> dict[str, np.ndarray]:
    """Numeric columns of one length, that of the first. A scalar stands for a column; NaN for none."""
    table = {name: numbers(body[name]) for name in required}
    table.update({name: numbers(body.get(name)) for name in optional})
    rows = len(next(iter(table.values())))
    for name, column in table.items():
        if column.shape == (1,):
            table[name] = np.repeat(column, rows)
        elif column.shape != (rows,):
            raise ValueError(f"`{name}` has shape {column.shape}, not {rows} rows")
    return table
