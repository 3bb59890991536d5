"""Writes tracks as CAT062, edition 1.20."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from .reports import ALPHABET

_RECORDS_IN_A_BLOCK = 24
"""The longest record has 51 bytes, so a block fits one Ethernet frame."""

_CODES = np.full(128, 32, np.int64)
_CODES[[ord(letter) for letter in ALPHABET if letter != " "]] = [
    i for i, c in enumerate(ALPHABET) if c != " "
]

Part = tuple[Any, int, Any]
"""For each track: an integer, its size in bytes, and whether it is written."""


def encode_cat062(tracks: Mapping[str, Any], sac: int, sic: int) -> bytes:
    """Data blocks with a record for each row. An item that is unknown or does not fit is left out."""
    if not (0 <= sac <= 255 and 0 <= sic <= 255):
        raise InputError(f"SAC {sac} and SIC {sic} must each be from 0 to 255.")
    rows = len(tracks["track"])
    if not rows:
        return b""
    parts = _parts(tracks, rows, sac << 8 | sic)
    octets = np.empty((rows, sum(size for _, size, _ in parts)), np.uint8)
    written = np.empty(octets.shape, bool)
    column = 0
    for value, size, present in parts:
        octets[:, column : column + size] = (
            np.reshape(value, (-1, 1)) >> np.arange(8 * size - 8, -1, -8) & 255
        )
        written[:, column : column + size] = np.reshape(present, (-1, 1))
        column += size
    blocks = []
    for row in range(0, rows, _RECORDS_IN_A_BLOCK):
        some = slice(row, row + _RECORDS_IN_A_BLOCK)
        records = octets[some][written[some]].tobytes()
        blocks.append(b"\x3e" + (len(records) + 3).to_bytes(2) + records)
    return b"".join(blocks)


def _parts(tracks: Mapping[str, Any], rows: int, source: int) -> list[Part]:
    def scaled(name: str, unit: float, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        """A column in steps of `unit`, and where it is from `low` to below `high`."""
        values = np.ma.filled(np.ma.asarray(tracks.get(name, np.full(rows, np.nan)), float), np.nan)
        steps = np.rint(np.clip(values, -1e18, 1e18) / unit)
        fits = (steps >= low) & (steps < high)
        return np.where(fits, steps, 0).astype(np.int64), fits

    def pair(first: str, second: str, unit: float, size: int) -> tuple[list[Part], np.ndarray]:
        limit = 1 << 8 * size - 1
        (a, a_fits), (b, b_fits) = scaled(first, unit, -limit, limit), scaled(second, unit, -limit, limit)
        both = a_fits & b_fits
        return [(a, size, both), (b, size, both)], both

    ticks, timed = scaled("time_s", 1 / 128, -(2**62), 2**62)
    geographic, located = pair("latitude_deg", "longitude_deg", 180 / 2**25, 4)
    position, placed = pair("x_m", "y_m", 0.5, 3)
    velocity, moving = pair("vx_m_s", "vy_m_s", 0.25, 2)
    code, coded = scaled("mode_3a", 1, 0, 2**12)
    address, addressed = scaled("address", 1, 0, 2**24)
    level, levelled = scaled("flight_level", 0.25, -(2**15), 2**15)
    callsign, named = _callsigns(tracks.get("callsign", np.full(rows, "")))
    derived = addressed | named

    status = np.asarray(tracks["status"])
    last = np.asarray(tracks.get("last", False), bool)
    coasting = status == "coasting"
    alone = np.asarray(tracks.get("sensors", 1)) <= 1
    extended = last | coasting
    return [
        (0x81 | timed * 0x10 | located * 0x08 | placed * 0x04 | moving * 0x02, 1, True),
        (0x0C | coded * 0x40 | derived * 0x10 | levelled, 1, True),
        (0x20, 1, levelled),
        (source, 2, True),  # 010
        (ticks % (86_400 * 128), 3, timed),  # 070
        *geographic,  # 105
        *position,  # 100
        *velocity,  # 185
        (code, 2, coded),  # 060
        (addressed * 0x80 | named * 0x40, 1, derived),  # 380
        (address, 3, addressed),
        (callsign, 6, named),
        (np.asarray(tracks["track"], np.int64), 2, True),  # 040
        (alone * 0x80 | (status == "tentative") * 0x02 | extended, 1, True),  # 080: MON, CNF
        (last * 0x40 | coasting, 1, extended),  # TSE
        (0x0180, 2, coasting),  # CST
        (level, 2, levelled),  # 136
    ]


def _callsigns(texts: Any) -> tuple[np.ndarray, np.ndarray]:
    letters = np.strings.upper(np.asarray(texts, "U8")).astype("U8").view(np.uint32).reshape(-1, 8)
    codes = _CODES[np.minimum(letters, 127)]
    return (codes << np.arange(42, -1, -6)).sum(axis=1), (codes != 32).any(axis=1)
