"""Rows of named columns: what every tabular file and live source is turned into."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import InputError
from .cells import is_blank, number


@functools.lru_cache(maxsize=4096)
def canonical(name: str) -> str:
    """A column name without its letter case and punctuation: `Range (m)` becomes `range_m`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


@dataclass(frozen=True)
class Table:
    """Consecutive rows of one file or source. All parts of one file have the same names.

    A numeric column is float64 with NaN for a blank cell, or the sample type of a binary input.
    Dates and times are Unix seconds. Any other column is text (`dtype.kind == "U"`).
    """

    columns: list[np.ndarray]
    names: list[str]
    """As the header spells them, but `time_ms` is `time_s` once converted; empty if there is no header."""
    units: list[str]
    """From a units row or from brackets in a name, "" for a column with none; empty if there is no header."""
    lines: np.ndarray | None = None
    """The 1-based line of each row, for error messages; None for a binary input."""
    rate_hz: float | None = None
    """Rows a second, where the file says so."""
    aliases: tuple[tuple[str, int], ...] = ()
    """Further canonical names that a position answers to, such as `time_s` for a column `Timestamp`."""
    preamble: tuple[str, ...] = ()
    """The lines above the first row, as they are written, but for the header's and the blank ones."""
    attributes: Mapping[str, str | float] = field(default_factory=dict)
    """What a container states beside the rows: attributes, properties and variables of one value."""
    layout: str = ""
    """How a text table was cut, in words."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def head(self, rows: int) -> "Table":
        """The first rows."""
        lines = None if self.lines is None else self.lines[:rows]
        return replace(self, columns=[column[:rows] for column in self.columns], lines=lines)

    def find(self, *keys: str | int) -> int | None:
        """The position of the first key that is there: a name in any spelling, or a 0-based position."""
        names = [canonical(name) for name in self.names]
        for key in keys:
            if isinstance(key, str) and (name := canonical(key)) and name in names:
                if names.count(name) > 1:
                    self._refuse_twins(key, [at for at, each in enumerate(names) if each == name])
                return names.index(name)
            if str(key).isdecimal() and int(key) < len(self.columns):
                return int(key)
        wanted = [canonical(key) for key in keys if isinstance(key, str)]
        return next((at for name in wanted for alias, at in self.aliases if alias == name), None)

    def numbers(self, *keys: str | int) -> np.ndarray:
        """The first of these columns that is there. It must hold numbers."""
        position = self.find(*keys)
        if position is None:
            present = ", ".join(self.names) or f"positions 0 to {len(self.columns) - 1}, with no header"
            raise InputError(f"There is no column {keys[0]!r}. The columns are: {present}.")
        column = self.columns[position]
        if column.dtype.kind == "U":
            cells = column.tolist()
            row = next(
                (at for at, cell in enumerate(cells) if not is_blank(cell) and number(cell) is None), 0
            )
            place = "" if self.lines is None else f" on line {self.lines[row]}"
            raise InputError(
                f"Column {keys[0]!r} holds text such as {cells[row]!r}{place}; it needs numbers."
            )
        return column

    def _refuse_twins(self, key: str, positions: list[int]) -> None:
        if len({self.columns[at].tobytes() for at in positions}) > 1:
            raise InputError(
                f"The columns at positions {' and '.join(map(str, positions))} are all named {key!r}. "
                "Rename them, or give the position in place of the name."
            )
