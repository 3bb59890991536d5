"""METEK SDR files, from sodars with or without a RASS.

A profile is a header line and then a row for each quantity:

    SDR 240101120000 UTC AVE   600 MIN    30 MAX   110 NOI   190 ... AZI     0    90     0 TMP -3.25
    H      40    60    80   100   200   220
    VR1  0.31-10.44        0.52

A row is a label of three characters and then fields of six, which may touch or be blank. `H` lists the
gates' heights, then those of the noise gates, which hold no measurement.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from .._errors import InputError
from .text import head, read_lines

WIDTH = 6
_START = re.compile(r"^[ \t]*SDR\s+(\d{14}|\d{12})\b", re.MULTILINE | re.IGNORECASE)
_ZONE = re.compile(r"\s*(?:(?:UTC|GMT) ?([+-]\d\d?)(?::?(\d\d))?|(CET|MEZ)|(CEST|MESZ))\b")
_ENTRY = re.compile(r"([A-Z]{3})([^A-Z]*)")
# The error bits for a spectrum that is too wide and for one with no valid width, and what such a reading is
# worth. In a day's recording the first scatter three times as much as clean ones, and the second no more.
# The rest rule a reading out: 020 low SNR, 040 and 0100 low significance, 0400 too narrow, 02000 under noise.
_WIDTH_BITS = {0o1000: 60.0, 0o4000: 90.0}
_WANTED = re.compile(r"H|V|D|TMP|(VR|SN|ER)[1-5R]")


@dataclass
class Profile:
    time_s: float
    header: dict[str, np.ndarray]
    """Such as `AZI` and `ZEN` for each beam, and `TMP`, the ground sensor."""
    rows: dict[str, np.ndarray] = field(default_factory=dict)
    """By label, with an entry for each gate and NaN for a blank."""

    def _code(self, beam: str) -> np.ndarray:
        """The error code of beam 1 to 5, or R for the RASS. It is written in octal."""
        digits = np.nan_to_num(self.rows.get(f"ER{beam}", np.zeros(len(self.rows["H"])))).clip(0, 999_999)
        return sum((digits.astype(int) // 10**place % 10 & 7) << 3 * place for place in range(6))  # pyright: ignore

    def suspect(self, beam: str) -> np.ndarray:
        """The gates with any error bit that speaks against the peak of the spectrum."""
        return self._code(beam) & ~sum(_WIDTH_BITS) != 0

    def quality_pct(self, beam: str) -> np.ndarray:
        """Under 100 where only the width of the spectrum is questioned."""
        code = self._code(beam)
        return np.min([np.where(code & bit, quality, 100.0) for bit, quality in _WIDTH_BITS.items()], axis=0)


def is_metek(path: Path) -> bool:
    return bool(_START.search(head(path)))


def read_profiles(path: Path, skipped: Callable[[str], None]) -> Iterator[Profile]:
    """Every profile, each with its own gates. `skipped` is told of each damaged line that is left out."""
    profile, found = None, False
    for number, line in enumerate(read_lines(path), 1):
        label = line[:3].strip().upper()
        try:
            if line.lstrip()[:3].upper() == "SDR":
                if profile and _trim(profile, skipped):
                    found = True
                    yield profile
                profile = None
                profile = _header(line.upper())
            elif profile and _WANTED.fullmatch(label):
                if label in profile.rows:
                    # The next profile has lost its header, and its rows must not replace these.
                    if _trim(profile, skipped):
                        found = True
                        yield profile
                    profile = None
                    raise ValueError(f"a second row {label} follows with no SDR header")
                profile.rows[label] = _fields(line[3:].rstrip(), profile.rows.get("H"))
        except ValueError as error:
            skipped(f"Line {number}: {error}.")
    if profile and _trim(profile, skipped):
        yield profile
    elif not found:
        raise InputError(
            "This METEK file holds no whole profile: each needs an SDR line and a row H of heights."
        )


def _header(line: str) -> Profile:
    start = _START.match(line)
    if not start:
        raise ValueError("the SDR header has no time of the form YYMMDDhhmmss")
    stamp = datetime.strptime(start[1], "%y%m%d%H%M%S" if len(start[1]) == 12 else "%Y%m%d%H%M%S")
    time, rest = stamp.replace(tzinfo=UTC).timestamp(), line[start.end() :]
    if zone := _ZONE.match(rest):
        hours = int(zone[1]) if zone[1] else 1 if zone[3] else 2
        time -= 3600 * hours + int(zone[2] or 0) * (-60 if (zone[1] or "").startswith("-") else 60)
    header = {}
    for label, text in _ENTRY.findall(rest):
        try:
            header[label] = _fields(text.rstrip(), None)
        except ValueError:
            continue  # an entry that is not a list of numbers is not one that we use
    return Profile(time, header)


def _fields(text: str, heights: np.ndarray | None) -> np.ndarray:
    cells = [text[at : at + WIDTH].lstrip() for at in range(0, len(text), WIDTH)]
    if "\t" not in text and not any(" " in cell for cell in cells):
        if len(text) % WIDTH == 0:
            return np.array([_number(cell) for cell in cells])
        if heights is not None and len(cells) > 1:
            # The file ends within a field, whose first digits are not its value.
            return np.array([_number(cell) for cell in cells[:-1]])
    # An editor has changed the spacing. That loses blanks, so only a full row can be placed.
    cells = text.replace("-", " -").split()
    if heights is not None and len(cells) < len(heights) - 2:
        raise ValueError(f"the fields are not {WIDTH} characters wide, and some are missing")
    return np.array([_number(cell) for cell in cells])


def _number(cell: str) -> float:
    if not cell.strip("*-/"):
        return np.nan
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        raise ValueError(f"{cell!r} is not a number") from None


def _trim(profile: Profile, skipped: Callable[[str], None]) -> bool:
    """Drop the noise gates and pad short rows. False if there are no gates."""
    heights = profile.rows.get("H", np.empty(0))
    top = profile.header.get("MAX", np.empty(0))
    gates = int((heights <= top[0]).sum()) if len(top) else len(heights) - 2
    # The header's MAX may be stale, so a longer row of measurements outvotes it.
    longest = max((len(row) for label, row in profile.rows.items() if label[0] in "VT"), default=0)
    gates = max(gates, min(longest, len(heights) - 2))
    if gates <= 0:
        skipped(
            f"The profile of {datetime.fromtimestamp(profile.time_s, UTC):%F %T} has no row H of heights."
        )
        return False
    for label, row in profile.rows.items():
        profile.rows[label] = np.concatenate([row[:gates], np.full(max(gates - len(row), 0), np.nan)])
    return True
