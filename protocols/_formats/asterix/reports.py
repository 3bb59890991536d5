"""Turns the records of target reports into columns, all at once."""

from collections.abc import Sequence

import numpy as np

from .items import FIELDS, Record, extended_range

ALPHABET = " ABCDEFGHIJKLMNOPQRSTUVWXYZ" + " " * 21 + "0123456789" + " " * 6
"""The six-bit characters of a callsign."""

_LETTERS = np.array([ord(letter) for letter in ALPHABET], np.uint32)
_LETTER_SHIFTS = np.arange(58, 15, -6)
_NAUTICAL_MILE_M = 1852.0
_EXPANSION = FIELDS.index("expansion")


def columns(data: bytes, records: Sequence[Record], polar: bool) -> dict[str, np.ndarray]:
    """A row for each record, with its position as range and azimuth if `polar`, else as x and y."""
    table = np.frombuffer(b"".join([layout.packed for _, layout in records]), np.int32)
    table = table.reshape(-1, len(FIELDS) + 1).T
    starts = np.array([start for start, _ in records], np.int64)
    # Each field is read as the top of the eight bytes at its offset, so a shift extends its sign.
    windows = np.ndarray(len(data) + 1, ">i8", data + bytes(8), strides=(1,))
    word = dict(zip(FIELDS, windows[starts + table[:-1]].astype(np.int64), strict=True))
    has = dict(zip(FIELDS, table[:-1] >= 0, strict=True))
    airborne = table[-1] == 48

    descriptor, status = (_two_octets(word[name] * has[name]) for name in ("descriptor", "track_status"))
    # ERR says that the range does not fit its item, which then holds its largest value or wraps around.
    steps = (word["polar"] >> 48 & 0xFFFF).astype(float)
    for row in np.flatnonzero(airborne & (descriptor & 0x40 > 0) & has["polar"]).tolist():
        at = starts[row] + table[_EXPANSION, row]
        found = extended_range(data[at : at + data[at]]) if has["expansion"][row] else None
        steps[row] = np.nan if found is None else found
    positions = _positions(word, has, steps, airborne, polar)

    # CAT048: TYP is 0, or TRE comes with no position. CAT010: CST is 2 or 3, or likewise.
    ended = (status & np.where(airborne, 0x80, 0x4000) > 0) & ~(has["polar"] | has["cartesian"])
    unseen = np.where(airborne, has["descriptor"] & (descriptor >> 13 == 0), status & 0x2000 > 0)
    doppler = word["doppler"]

    # CAT048 gives signed dBm, and CAT010 an unsigned level.
    primary = word["primary_amplitude"] >> 56
    secondary = np.where(has["secondary_amplitude"], word["secondary_amplitude"] >> 56, np.nan)
    # The top two bits of a code say that it is not validated, and that it is garbled.
    level, code = word["flight_level"], word["mode_3a"]
    return {
        "time_s": np.where(has["time"], (word["time"] >> 40 & 0xFFFFFF) / 128, np.nan),
        **positions,
        "amplitude": np.where(
            has["primary_amplitude"], np.where(airborne, primary, primary & 255), secondary
        ),
        "flight_level": np.where(has["flight_level"] & (level >> 62 == 0), (level << 2 >> 50) / 4, np.nan),
        "address": np.where(has["address"], word["address"] >> 40 & 0xFFFFFF, -1),
        "mode_3a": np.where(has["mode_3a"] & (code >> 62 == 0), code >> 48 & 0xFFF, -1),
        "callsign": _callsigns(word["callsign"] * has["callsign"]),
        # The top bit says that it is doubtful.
        "radial_speed_m_s": np.where(has["doppler"] & (doppler >= 0), doppler << 6 >> 54, np.nan),
        "no_detection": unseen | ended,
        # SIM, RAB and TST.
        "test_target": descriptor & np.where(airborne, 0x1280, 0x00E0) > 0,
    }


def _two_octets(words: np.ndarray) -> np.ndarray:
    """The start of an extended item. The second octet is 0 if the first is the last."""
    return words >> 48 & np.where(words >> 56 & 1, 0xFFFF, 0xFF00)


def _positions(
    word: dict[str, np.ndarray],
    has: dict[str, np.ndarray],
    steps: np.ndarray,
    airborne: np.ndarray,
    polar: bool,
) -> dict[str, np.ndarray]:
    def as_polar() -> tuple[np.ndarray, np.ndarray]:
        unit_m = np.where(airborne, _NAUTICAL_MILE_M / 256, 1.0)
        return steps * unit_m, (word["polar"] >> 32 & 0xFFFF) * (360 / 65536)

    def as_cartesian() -> tuple[np.ndarray, np.ndarray]:
        unit_m = np.where(airborne, _NAUTICAL_MILE_M / 128, 1.0)
        return (word["cartesian"] >> 48) * unit_m, (word["cartesian"] << 16 >> 48) * unit_m

    first, second = as_polar() if polar else as_cartesian()
    given = has["polar" if polar else "cartesian"]
    if not given.all():
        if polar:
            x, y = as_cartesian()
            others = np.hypot(x, y), np.degrees(np.arctan2(x, y)) % 360
        else:
            distance, azimuth = as_polar()
            others = distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))
        convertible = has["cartesian" if polar else "polar"]
        first = np.where(given, first, np.where(convertible, others[0], np.nan))
        second = np.where(given, second, np.where(convertible, others[1], np.nan))
    return {"range_m": first, "azimuth_deg": second} if polar else {"x_m": first, "y_m": second}


def _callsigns(words: np.ndarray) -> np.ndarray:
    return np.strings.strip(_LETTERS[words[:, None] >> _LETTER_SHIFTS & 63].view("U8")[:, 0])
