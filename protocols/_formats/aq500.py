"""Text files of AQSystem's AQ500 and AQ510 sodars.

Between `[BOH]` and `[EOH]`, lines give the heights and say which fields of a row hold what:

    Lowest level(LL m)=50
    Interval(m)=5
    Data field 3: Temperature sensor(deg C * 10)=True
    Data field 6,12,18: Speed m/s(LL to HL)

Each row after `[BOD]` is a profile. The header's lists may leave a field out, so only their start and their
step are used.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .cells import number
from .text import head, read_lines

_START = re.compile(r"^\W*Lowest level.*=.*^\W*Data field \d", re.MULTILINE | re.IGNORECASE | re.DOTALL)
_FIELDS = re.compile(r"data field\s*(\d[\d,; \t]*):\s*(.*)")
_TIME = re.compile(r"\s*(\d{4})[-/]?(\d\d)[-/]?(\d\d)[ T]+(\d\d?)[:.](\d\d)(?::(\d\d))?\s*")
# The first that fits a field's description names it.
_QUANTITIES = {
    "sigma_w_m_s": r"std.*\b(w|vert)",
    "sigma_speed_m_s": r"std.*speed",
    "": r"std|max|min",
    "w_m_s": r"vert",
    "speed_m_s": r"speed",
    "direction_deg": r"dir",
    "snr_db": r"s/n|snr",
}


class Profile(NamedTuple):
    time_s: float
    columns: dict[str, np.ndarray]
    """`height_m` and those of the quantities above that the file has. NaN where there is no value."""


@dataclass
class _Header:
    values: dict[str, float] = field(default_factory=dict)
    """By their first word or two."""
    quantities: dict[str, tuple[int, int, float]] = field(default_factory=dict)
    """The place of the lowest gate's field, the step to the next, and the factor that it is stored with."""
    listed: int = 0

    def take(self, line: str) -> None:
        if fields := _FIELDS.match(line):
            places = [int(place) - 1 for place in re.findall(r"\d+", fields[1])]
            name = next((name for name, words in _QUANTITIES.items() if re.search(words, fields[2])), "")
            if name and (len(places) > 1 or "to hl" in fields[2]):
                factor = re.search(r"\*\s*([1-9]\d*)", fields[2])
                step = max(places[1] - places[0], 1) if len(places) > 1 else 1
                self.quantities.setdefault(name, (places[0], step, float(factor[1]) if factor else 1.0))
                self.listed = max(self.listed, len(places))
        elif setting := re.match(r"(lowest|highest|interval|number of levels|no data).*=\s*(-?[\d.]+)", line):
            self.values[setting[1]] = number(setting[2]) or 0.0

    def heights(self) -> np.ndarray:
        values, gates = self.values, int(self.values.get("number of levels", self.listed))
        if not ({"speed_m_s", "direction_deg"} <= self.quantities.keys() and 0 < gates <= 10_000):
            raise InputError("This AQ500 file's header does not say which fields hold speed and direction.")
        if "lowest" not in values or values.keys().isdisjoint(("interval", "highest")):
            raise InputError("This AQ500 file's header lacks the lines `Lowest level` and `Interval`.")
        if values.get("interval"):
            return values["lowest"] + values["interval"] * np.arange(gates)
        return np.linspace(values["lowest"], values.get("highest", 0.0), gates)


def is_aq500(path: Path) -> bool:
    return bool(_START.search(head(path)))


def read_profiles(path: Path, skipped: Callable[[str], None]) -> Iterator[Profile]:
    """Every profile. `skipped` is told of each damaged row that is left out."""
    header, in_data, found = _Header(), False, False
    for at, line in enumerate(read_lines(path), 1):
        line = line.strip().lstrip('"').lower()
        if line.startswith(("[bof", "[boh")):  # Files may have been joined.
            header, in_data = _Header(), False
        elif header.quantities and (line[:1].isdigit() or (in_data and line.strip(",;")[:1] not in "[")):
            height, in_data = header.heights(), True
            try:
                yield _profile(line, header, height)
                found = True
            except ValueError as error:
                skipped(f"Line {at}: {error}.")
        else:
            header.take(line)
    if not found:
        raise InputError("This AQ500 file holds no row that can be read.")


def _profile(line: str, header: _Header, height: np.ndarray) -> Profile:
    # What follows the time is the separator, whatever the header says: a spreadsheet may have changed it.
    separator = re.search(r"[,;\t|]", line)
    cells = [cell.strip(' "') for cell in line.split(separator[0] if separator else ",")]
    if not (stamp := _TIME.fullmatch(cells[0].upper())):
        raise ValueError(f"{cells[0][:40]!r} is not a time of the form YYYYMMDD hh:mm")
    year, month, day, hour, minute, second = (int(part or 0) for part in stamp.groups())
    time_s = datetime(year, month, day, tzinfo=UTC).timestamp() + 3600 * hour + 60 * minute + second
    needed = max(start + step * (len(height) - 1) for start, step, _ in header.quantities.values()) + 1
    step = header.quantities["speed_m_s"][1]
    if len(cells) < needed or any(cells[needed + step :]):
        raise ValueError(f"the row has {len(cells)} fields, and the header describes {needed}")
    columns = {"height_m": height}
    for name, (start, step, factor) in header.quantities.items():
        chosen = cells[start::step][: len(height)]
        values = [number(cell.replace(",", ".")) for cell in chosen]
        if None in values:
            raise ValueError(f"{chosen[values.index(None)]!r} is not a number")
        column = np.array(values, float)
        columns[name] = np.where(column == header.values.get("no data", 9999.0), np.nan, column / factor)
    return Profile(time_s, columns)
