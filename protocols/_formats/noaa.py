"""Consensus files of NOAA PSL's RASS and winds, as LAP-XM wind profilers write them.

A record is the station's name, a line `RASS rev N` or `WINDS rev N`, the position, the time (`yy mm dd
hh mm ss` and the minutes to add for UTC), some lines about the radar, the azimuth and elevation of each beam,
the columns' labels, a row for each gate, and `$`. A profiler writes a WINDS record for each of its modes.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .text import head, read_lines

_START = re.compile(r"^\s*(RASS|WINDS)\s+rev\s*\d", re.MULTILINE | re.IGNORECASE)
# Quality codes from here up mean suspect, invalid and missing.
SUSPECT = 7
# Every revision writes a missing value as nines: 999.9, 9999 or 999999.
NINES = 999.0

T = TypeVar("T")
Record = list[tuple[int, list[str]]]
Skipped = Callable[[str], None]


@dataclass(frozen=True)
class Profile:
    """NaN is a value that is missing or that failed the instrument's quality control."""

    time_s: float
    height_m: np.ndarray
    virtual_temperature_c: np.ndarray
    corrected_temperature_c: np.ndarray
    """For the vertical wind."""
    w_m_s: np.ndarray
    snr_db: np.ndarray


@dataclass(frozen=True)
class Winds:
    """NaN is a missing value."""

    time_s: float
    mode: float
    """The gates' spacing in nanoseconds, which tells the modes apart."""
    height_m: np.ndarray
    speed_m_s: np.ndarray
    direction_deg: np.ndarray
    code: np.ndarray
    """Of the wind's quality: 0 is valid, 2 estimated, and from `SUSPECT` up it is not to be used."""
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    radial_m_s: np.ndarray
    """A row for each beam, positive toward the radar."""
    snr_db: np.ndarray
    agreed: np.ndarray
    """Whether as many of a beam's spectra agreed as the consensus asks for."""


def is_noaa(path: Path) -> bool:
    return bool(_START.search(head(path)))


def read_profiles(path: Path, skipped: Skipped) -> Iterator[Profile]:
    """Every RASS record, each with its own gates. `skipped` is told of whatever is left out."""
    return _read(path, "RASS", _profile, skipped)


def read_winds(path: Path, skipped: Skipped) -> Iterator[Winds]:
    return _read(path, "WINDS", _winds, skipped)


def _read(path: Path, sort: str, parse: Callable[[Record, Skipped], T], skipped: Skipped) -> Iterator[T]:
    found, cause = False, ""
    for record in _records(path):
        if (other := record[0][1][0]) != sort:
            cause = (
                cause or f"For its {other} records, use the kind {'rass' if other == 'RASS' else 'sodar'}."
            )
            continue
        try:
            yield parse(record, skipped)
            found = True
        except ValueError as error:
            skipped(cause := f"The record at line {record[0][0]}: {error}.")
    if not found:
        raise InputError(f"This NOAA file holds no {sort} record that can be read. {cause}")


def _records(path: Path) -> Iterator[Record]:
    """The numbered and split lines of each record, from its `rev` line on."""
    record: Record = []
    for number, line in enumerate(read_lines(path), 1):
        words, starts = line.upper().split(), bool(_START.match(line))
        if record and (starts or words == ["$"]):
            # Without its `$`, a record is followed by the next one's station name.
            yield record[: -1 if starts and len(record) > 1 else None]
            record = []
        if starts or (record and words):
            record.append((number, words))
    if record:
        yield record


def _labels_at(record: Record, needed: str) -> int:
    at = next((at for at, (_, words) in enumerate(record) if words[0] == "HT"), 0)
    if at < 3 or needed not in record[at][1]:
        raise ValueError(f"it has no line of labels with HT and {needed}")
    return at


def _table(lines: Record, labels: list[str], skipped: Skipped) -> np.ndarray:
    """A row for each label."""
    rows = []
    for number, words in lines:
        try:
            if len(words) != len(labels):
                raise ValueError(f"{len(words)} values stand under {len(labels)} labels")
            rows.append(_numbers(words))
        except ValueError as error:
            skipped(f"Line {number}: {error}.")
    if not rows:
        raise ValueError("it has no gates")
    return np.array(rows).T


def _numbers(words: list[str]) -> list[float]:
    return [float(word.replace(",", ".")) for word in words]


def _winds(record: Record, skipped: Skipped) -> Winds:
    at = _labels_at(record, "SPD")
    labels, angles = record[at][1], np.array(_numbers(record[at - 1][1]))
    beams = len(angles) // 2
    if "RAD" not in labels:  # Older revisions head all the beams' columns with one word.
        labels = [*labels[:3], *["RAD"] * beams, *["CNT"] * beams, *["SNR"] * beams]
    if len(angles) != 2 * labels.count("RAD") or "DIR" not in labels or not beams:
        raise ValueError("the line above its labels does not have an azimuth and an elevation for each beam")
    table = _table(record[at + 1 :], labels, skipped)
    table[np.abs(table) >= NINES] = np.nan

    def rows(label: str, count: int, default: float = np.nan) -> np.ndarray:
        found = table[[each == label for each in labels]]
        return found if len(found) == count else np.full((count, table.shape[1]), default)

    # Each beam has an entry `needed:taken (window)`.
    asked = [int(count) for _, words in record[3:at] for count in re.findall(r"(\d+):\d", " ".join(words))]
    counts = rows("CNT", beams, np.inf)
    return Winds(
        _time(record[2][1]),
        _numbers(record[at - 2][1][-1:])[0] if at > 6 else 0.0,
        np.round(1000 * rows("HT", 1)[0], 3),
        rows("SPD", 1)[0],
        rows("DIR", 1)[0],
        np.nan_to_num(rows("MET_QC", 1)[0]),
        angles[::2],
        angles[1::2],
        np.where(counts > 0, rows("RAD", beams), np.nan),
        rows("SNR", beams),
        counts >= np.array(asked if len(asked) == beams else [1])[:, None],
    )


def _profile(record: Record, skipped: Skipped) -> Profile:
    at = _labels_at(record, "T")
    labels = record[at][1]
    table = _table(record[at + 1 :], labels, skipped)

    def column(label: str) -> np.ndarray:
        if label not in labels:
            return np.full(table.shape[1], np.nan)
        values = table[labels.index(label)]
        bad = np.abs(values) >= NINES
        if f"QC_{label}" in labels:
            bad |= table[labels.index(f"QC_{label}")] >= SUSPECT
        return np.where(bad, np.nan, values)

    height = np.round(1000 * column("HT"), 3)
    return Profile(_time(record[2][1]), height, column("T"), column("TC"), column("W"), column("SNR"))


def _time(words: list[str]) -> float:
    try:
        year, month, day, hour, minute, second, *ahead = map(int, words)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp() + 60 * sum(ahead[:1])
    except (ValueError, OverflowError):
        raise ValueError(f"{' '.join(words)!r} is not a time of the form yy mm dd hh mm ss") from None
