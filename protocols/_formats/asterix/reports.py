"""Turns the records of target reports into columns, all at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .items import ADS_B_0_23, ADS_B_0_26, ADS_B_2, FIELDS, Record, extended_range

ALPHABET = " ABCDEFGHIJKLMNOPQRSTUVWXYZ" + " " * 21 + "0123456789" + " " * 6
"""The six-bit characters of a callsign."""

_LETTERS = np.array([ord(letter) for letter in ALPHABET], np.uint32)
_LETTER_SHIFTS = np.arange(58, 15, -6)
_NAUTICAL_MILE_M = 1852.0
_EXPANSION = FIELDS.index("expansion")


class _Meaning(NamedTuple):
    """What differs between profiles. Masks apply to the first two octets of an item."""

    test: int
    """In the descriptor: SIM, RAB and TST."""
    ended: int = 0
    """In the track's status: TRE."""
    coasted: int = 0
    """In the track's status: the position is extrapolated."""
    detected: int = 0
    """In the descriptor: bits that are all 0 if nothing was detected."""
    range_m: float = 1.0
    cartesian_m: float = 1.0
    fine_deg: float = 180 / 2**25


_MEANINGS = {
    48: _Meaning(
        0x1280, 0x80, detected=0xE000, range_m=_NAUTICAL_MILE_M / 256, cartesian_m=_NAUTICAL_MILE_M / 128
    ),
    1: _Meaning(0x4280, 0x80, detected=0x3000, range_m=_NAUTICAL_MILE_M / 128),
    10: _Meaning(0x00E0, 0x4000, 0x2000, fine_deg=180 / 2**31),
    20: _Meaning(0x0086, 0x4000, 0x2000, cartesian_m=0.5),
    ADS_B_2: _Meaning(0x0230, fine_deg=180 / 2**30),
    ADS_B_0_23: _Meaning(0x3800),
    ADS_B_0_26: _Meaning(0x3800),
}
_MASKS, _UNITS = np.zeros((4, max(_MEANINGS) + 1), np.int64), np.zeros((3, max(_MEANINGS) + 1))
for _profile, _meaning in _MEANINGS.items():
    _MASKS[:, _profile], _UNITS[:, _profile] = _meaning[:4], _meaning[4:]


def columns(data: bytes, records: Sequence[Record], polar: bool) -> dict[str, np.ndarray]:
    """A row for each record, with its position as range and azimuth if `polar`, else as x and y."""
    table = np.frombuffer(b"".join([layout.packed for _, layout in records]), np.int32)
    table = table.reshape(-1, len(FIELDS) + 1).T
    starts = np.array([start for start, _ in records], np.int64)
    # Each field is read as the top of the eight bytes at its offset, so a shift extends its sign.
    windows = np.ndarray(len(data) + 1, ">i8", data + bytes(8), strides=(1,))
    word = dict(zip(FIELDS, windows[starts + table[:-1]].astype(np.int64), strict=True))
    has = dict(zip(FIELDS, table[:-1] >= 0, strict=True))
    category = table[-1] & 255
    airborne = category == 48
    test, ending, coasted, detected = _MASKS[:, table[-1]]
    range_m, cartesian_m, fine_deg = _UNITS[:, table[-1]]

    descriptor, status = (_two_octets(word[name] * has[name]) for name in ("descriptor", "track_status"))
    # ERR says that the range does not fit its item, which then holds its largest value or wraps around.
    steps = (word["polar"] >> 48 & 0xFFFF).astype(float)
    for row in np.flatnonzero(airborne & (descriptor & 0x40 > 0) & has["polar"]).tolist():
        at = starts[row] + table[_EXPANSION, row]
        found = extended_range(data[at : at + data[at]]) if has["expansion"][row] else None
        steps[row] = np.nan if found is None else found
    positions = _positions(word, has, steps * range_m, cartesian_m, category == 20, polar)
    placed = has["polar"] | has["cartesian"]
    if (located := (has["geographic"] | has["fine_geographic"]) & ~(placed & (category == 10))).any():
        positions |= _geographic(word, has, fine_deg, located)

    ended = (status & ending > 0) & ~(placed | located)
    unseen = (has["descriptor"] & (detected > 0) & (descriptor & detected == 0)) | (status & coasted > 0)
    # ADS-B tells when its position held, or else when it was received. It has no flags on code and level.
    time, flagged = np.where(has["time"], word["time"], word["received"]), table[-1] != ADS_B_2
    doppler = word["doppler"]

    # Radars give signed dBm, and CAT010 an unsigned level.
    primary = word["primary_amplitude"] >> 56
    secondary = np.where(has["secondary_amplitude"], word["secondary_amplitude"] >> 56, np.nan)
    # The top two bits of a code say that it is not validated, and that it is garbled.
    level, code, ads_b = word["flight_level"], word["mode_3a"], category == 21
    levelled = has["flight_level"] & (ads_b | (level >> 62 == 0))
    return {
        "time_s": np.where(has["time"] | has["received"], (time >> 40 & 0xFFFFFF) / 128, np.nan),
        **positions,
        "amplitude": np.where(
            has["primary_amplitude"], np.where(category == 10, primary & 255, primary), secondary
        ),
        "flight_level": np.where(levelled, np.where(ads_b, level >> 48, level << 2 >> 50) / 4, np.nan),
        "address": np.where(has["address"], word["address"] >> 40 & 0xFFFFFF, -1),
        "mode_3a": np.where(has["mode_3a"] & ((code >> 62 == 0) | ~flagged), code >> 48 & 0xFFF, -1),
        "callsign": _callsigns(word["callsign"] * has["callsign"]),
        # The top bit says that it is doubtful.
        "radial_speed_m_s": np.where(has["doppler"] & (doppler >= 0), doppler << 6 >> 54, np.nan),
        "no_detection": unseen | ended,
        "test_target": descriptor & test > 0,
        "asterix_category": category.astype(np.uint8),
    }


def _two_octets(words: np.ndarray) -> np.ndarray:
    """The start of an extended item. The second octet is 0 if the first is the last."""
    return words >> 48 & np.where(words >> 56 & 1, 0xFFFF, 0xFF00)


def _positions(
    word: dict[str, np.ndarray],
    has: dict[str, np.ndarray],
    range_m: np.ndarray,
    unit_m: np.ndarray,
    wide: np.ndarray,
    polar: bool,
) -> dict[str, np.ndarray]:
    def as_polar() -> tuple[np.ndarray, np.ndarray]:
        return range_m, (word["polar"] >> 32 & 0xFFFF) * (360 / 65536)

    def as_cartesian() -> tuple[np.ndarray, np.ndarray]:
        bits, both = np.where(wide, 24, 16), word["cartesian"]
        return (both >> 64 - bits) * unit_m, (both << bits >> 64 - bits) * unit_m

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


def _geographic(
    word: dict[str, np.ndarray], has: dict[str, np.ndarray], fine_deg: np.ndarray, located: np.ndarray
) -> dict[str, np.ndarray]:
    fine, coarse = word["fine_geographic"], word["geographic"]
    pairs = {
        "latitude_deg": (fine >> 32, coarse >> 40),
        "longitude_deg": (fine << 32 >> 32, coarse << 24 >> 40),
    }
    return {
        name: np.where(located, np.where(has["fine_geographic"], a * fine_deg, b * (180 / 2**23)), np.nan)
        for name, (a, b) in pairs.items()
    }


def _callsigns(words: np.ndarray) -> np.ndarray:
    return np.strings.strip(_LETTERS[words[:, None] >> _LETTER_SHIFTS & 63].view("U8")[:, 0])
