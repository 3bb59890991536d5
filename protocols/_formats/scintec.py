"""Main data files (`.mnd`) of Scintec's sodars.

After `FORMAT-1` and some lines about the station, a line defines each variable:

    wind speed # speed # m/s # G1 # 0 # 99.99

with its label, symbol, unit, type, one more entry, and last the value that stands for none. A profile is a
line with its time and duration, a comment with the symbols, and a row for each gate. Which variables there
are, and in what order, is the operator's choice.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .text import head, read_lines

_START = re.compile(r"^[ \t]*FORMAT-1[\d.]*[ \t]*\n\s*\d{4}-\d\d-\d\d", re.MULTILINE | re.IGNORECASE)
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[ T\t]+(\d\d?):(\d\d)(?::(\d\d))?")
ERROR = "error"


class Variable(NamedTuple):
    unit: str
    gap: str
    """The value that stands for none. For the error code, a letter for each bit: I where it only informs."""


@dataclass
class Profile:
    time_s: float
    variables: dict[str, Variable]
    """By symbol, in small letters."""
    symbols: list[str]
    rows: list[list[float]] = field(default_factory=list)

    def column(self, symbol: str) -> np.ndarray:
        """NaN where there is no value."""
        values = np.array(self.rows)[:, self.symbols.index(symbol)]
        gap = self.variables.get(symbol, Variable("", "")).gap
        try:
            return np.where(values == _number(gap), np.nan, values)
        except ValueError:
            return values

    def suspect(self) -> np.ndarray:
        """The gates whose error code has a bit that is a warning or an error, such as ground clutter."""
        if ERROR not in self.symbols:
            return np.zeros(len(self.rows), bool)
        letters = self.variables.get(ERROR, Variable("", "")).gap
        harmless = sum(1 << bit for bit, letter in enumerate(letters[:32]) if letter == "I")
        code = np.nan_to_num(np.array(self.rows)[:, self.symbols.index(ERROR)]).clip(0, 2**32)
        return code.astype(np.int64) & ~harmless != 0


def is_scintec(path: Path) -> bool:
    return bool(_START.search(head(path)))


def read_profiles(path: Path, skipped: Callable[[str], None]) -> Iterator[Profile]:
    """Every profile, each with its own gates. `skipped` is told of each damaged line that is left out."""
    found = False
    for profile in _profiles(path, skipped):
        if profile.rows and "z" in profile.symbols:
            found = True
            yield profile
    if not found:
        raise InputError("This Scintec file holds no profile: each needs a time, and rows with a height z.")


def _profiles(path: Path, skipped: Callable[[str], None]) -> Iterator[Profile]:
    variables: dict[str, Variable] = {}
    profile, in_header = None, True
    for number, line in enumerate(map(str.strip, read_lines(path)), 1):
        words = line.lstrip("#").lower().split()
        if line.upper().startswith("FORMAT-1"):  # Files may have been joined.
            variables, in_header = {}, True
        elif line.startswith("#") or not words:
            if profile and not profile.rows and "z" in words[:1]:
                profile.symbols = words
        elif line.count("#") >= 4:
            label, symbol, unit, *_, gap = map(str.strip, line.split("#"))
            variables[ERROR if label.lower().startswith(ERROR) else symbol.lower()] = Variable(unit, gap)
        elif variables and re.match(r"\d+-\d+-", line):
            if profile:
                yield profile
            profile, in_header = None, False
            try:
                profile = Profile(_time(line), variables, list(variables))
            except ValueError:
                skipped(f"Line {number}: {line[:40]!r} is not a time, so its profile is left out.")
        elif profile and not in_header:
            try:
                row = [_number(word) for word in words]
                if len(row) != len(profile.symbols):
                    raise ValueError(f"{len(row)} values stand under {len(profile.symbols)} symbols")
            except ValueError as error:
                skipped(f"Line {number}: {error}.")
                continue
            if profile.rows and row[0] == profile.rows[0][0]:
                yield profile
                profile = None
                skipped(f"Line {number}: a profile with no time begins, and is left out.")
            else:
                profile.rows.append(row)
    if profile:
        yield profile


def _time(line: str) -> float:
    if not (stamp := _TIME.match(line)):
        raise ValueError(line)
    day = datetime.fromisoformat(stamp[1]).replace(tzinfo=UTC).timestamp()
    return day + 3600 * int(stamp[2]) + 60 * int(stamp[3]) + int(stamp[4] or 0)


def _number(word: str) -> float:
    try:
        return float(word.replace(",", ".")) if word.strip("*") else np.nan
    except ValueError:
        raise ValueError(f"{word!r} is not a number") from None
