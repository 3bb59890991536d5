"""Where the items of a record lie.

A record has no length field. Its layout follows from a few deciding bytes: the FSPEC, extension
bits, repeat counts and explicit lengths. A radar sends few different layouts, so each is worked out
once from the category's item list and then found again in a tree that is keyed by those bytes.
"""

import struct
from typing import Any, NamedTuple

FIELDS: tuple[str, ...] = (
    "sensor",
    "time",
    "polar",
    "cartesian",
    "mode_3a",
    "flight_level",
    "address",
    "callsign",
    "primary_amplitude",
    "secondary_amplitude",
    "descriptor",
    "track_status",
    "doppler",
    "expansion",
    "message_type",
    "period",
    "site",
    "short_time",
    "geographic",
    "fine_geographic",
    "received",
)
"""The items that are decoded. All others are only stepped over."""

TIMES = {"time": 3, "received": 3, "short_time": 2}
"""The items that tell a time of day, and their sizes."""

_PACKED = struct.Struct(f"={len(FIELDS) + 1}i")
_MOST_LAYOUTS = 5000


class Fixed(NamedTuple):
    size: int
    field: str | None = None
    skip: int = 0
    """Bytes of the item that come before the field."""


class Repeated(NamedTuple):
    """A count, then that many parts. Explicit items, whose first byte is their length, have `less` 1."""

    size: int
    less: int = 0
    field: str | None = None


class Extended(NamedTuple):
    """Bytes up to the first whose lowest bit is clear."""

    field: str | None = None


class Compound(NamedTuple):
    """Presence bits, seven to a byte, then the parts that are present. A record is one, too."""

    parts: "tuple[Item | None, ...]"


Item = Fixed | Repeated | Extended | Compound


def _compound(*parts: Item | int | None) -> Compound:
    return Compound(tuple(Fixed(part) if isinstance(part, int) else part for part in parts))


_EXTENDED = Extended()
_EXPLICIT = Repeated(1, less=1)
_SENSOR, _TIME, _TYPE = Fixed(2, "sensor"), Fixed(3, "time"), Fixed(1, "message_type")
_POLAR, _CARTESIAN = Fixed(4, "polar"), Fixed(4, "cartesian")
_MODE_3A, _LEVEL, _ADDRESS = Fixed(2, "mode_3a"), Fixed(2, "flight_level"), Fixed(3, "address")
_DESCRIPTOR, _STATUS = Extended("descriptor"), Extended("track_status")
_PRIMARY = Fixed(1, "primary_amplitude")
_SHORT_TIME, _CALLSIGN = Fixed(2, "short_time"), Fixed(6, "callsign")
_COARSE, _FINE = Fixed(6, "geographic"), Fixed(8, "fine_geographic")
_WEATHER, _INTENT = _compound(2, 2, 2, 1), _compound(_EXTENDED, Repeated(15))
_PLOT = _compound(1, 1, Fixed(1, "secondary_amplitude"), 1, _PRIMARY, 1, 1)


def _early_ads_b(position: Fixed, *later: Item | int | None) -> Compound:
    return _compound(
        *(_SENSOR, Fixed(2, "descriptor"), _TIME, position, _ADDRESS, 2, 2),
        *(1, 2, _LEVEL, 2, 2, 2, 2),
        *(2, 4, _EXTENDED, _CALLSIGN, 1, 1, 1),
        *(1, _WEATHER, 2, 2, _INTENT, *later),
        *(None, None, None, None, None, _EXPLICIT, _EXPLICIT),
    )


# A profile is a list of items. Its low byte is its category, of which some have several.
ADS_B_2, ADS_B_0_23, ADS_B_0_26 = _EDITIONS = (21, 0x100 | 21, 0x200 | 21)
_TRACK_001 = 0x100 | 1
_TRIAL_BLOCKS = 16
"""A sensor's edition of CAT021 is settled once it has fitted so many blocks more than any other."""

# A line for each byte of the FSPEC.
RECORDS = {
    1: _compound(
        *(_SENSOR, _DESCRIPTOR, _POLAR, _MODE_3A, _LEVEL, _EXTENDED, _SHORT_TIME),
        *(2, 1, _PRIMARY, 2, 4, 2, _EXTENDED),
        *(1, None, None, None, None, _EXPLICIT),
    ),
    _TRACK_001: _compound(
        *(_SENSOR, _DESCRIPTOR, 2, _POLAR, 4, 4, _MODE_3A),
        *(_LEVEL, _SHORT_TIME, _EXTENDED, _PRIMARY, 1, _STATUS, _EXTENDED),
        *(2, 2, 4, 2, _EXTENDED, _EXPLICIT, None),
        1,
    ),
    2: _compound(
        *(_SENSOR, _TYPE, 1, _TIME, Fixed(2, "period"), _EXTENDED, _EXTENDED),
        *(Repeated(2), 8, 2, _EXTENDED, None, _EXPLICIT),
    ),
    20: _compound(
        *(_SENSOR, _DESCRIPTOR, _TIME, _FINE, Fixed(6, "cartesian"), 2, _STATUS),
        *(_MODE_3A, 4, _LEVEL, 4, _ADDRESS, Fixed(7, "callsign", skip=1), 2),
        *(2, 2, 1, 1, _compound(6, 6, 2), Repeated(1), Repeated(8)),
        *(2, 7, _EXTENDED, 1, 2, _EXPLICIT, _EXPLICIT),
    ),
    ADS_B_2: _compound(
        *(_SENSOR, _DESCRIPTOR, 2, 1, _TIME, _COARSE, _FINE),
        *(3, 2, 2, _ADDRESS, Fixed(3, "received"), 4, 3),
        *(4, 2, _EXTENDED, 1, _MODE_3A, 2, _LEVEL),
        *(2, 1, 2, 2, 4, 2, 3),
        *(_CALLSIGN, 1, _WEATHER, 2, 2, _INTENT, 1),
        *(1, _EXTENDED, 1, Repeated(8), 7, 1, _compound(*[1] * 23)),
        *(None, None, None, None, None, _EXPLICIT, _EXPLICIT),
    ),
    ADS_B_0_23: _early_ads_b(_COARSE, None, None),
    ADS_B_0_26: _early_ads_b(_FINE, _MODE_3A, 1),
    48: _compound(
        *(_SENSOR, _TIME, _DESCRIPTOR, _POLAR, _MODE_3A, _LEVEL, _PLOT),
        *(_ADDRESS, _CALLSIGN, Repeated(8), 2, _CARTESIAN, 4, _STATUS),
        *(4, _EXTENDED, 2, 4, 2, _compound(Fixed(2, "doppler"), Repeated(6)), 2),
        *(7, 1, 2, 1, 2, _EXPLICIT, Repeated(1, less=1, field="expansion")),
    ),
    34: _compound(
        *(_SENSOR, _TYPE, _TIME, 1, Fixed(2, "period")),
        *(_compound(1, None, None, 1, 1, 2), _compound(1, None, None, 1, 1, 1)),
        *(Repeated(2), 8, 1, Fixed(8, "site"), 2, _EXPLICIT, _EXPLICIT),
    ),
    10: _compound(
        *(_SENSOR, _TYPE, _DESCRIPTOR, _TIME, _FINE, _POLAR, _CARTESIAN),
        *(4, 4, 2, _STATUS, _MODE_3A, _ADDRESS, Fixed(7, "callsign", skip=1)),
        *(Repeated(8), 1, _LEVEL, 2, _EXTENDED, 1, 1),
        *(4, Repeated(2), _PRIMARY, 2, None, _EXPLICIT, _EXPLICIT),
    ),
}

# The reserved expansion field of CAT048, edition 1.13, as far as the extended range.
_MODE_5 = (1, 4, 6, 2, 2, 1, 1)
_BEFORE_RANGE = (_compound(*_MODE_5), _compound(*_MODE_5, 1), _EXTENDED, _compound(1, 2, 2, 2))


class Layout(NamedTuple):
    size: int
    category: int
    offsets: dict[str, int]
    packed: bytes
    """As int32: the offset of each of `FIELDS` (-1 if absent), then the profile."""


Record = tuple[int, Layout]
"""The position of a record's first byte, and its layout."""


class Layouts:
    """Splits data blocks into records."""

    def __init__(self) -> None:
        # A branch is a list: [offset of the next deciding byte, {its value: branch or Layout}].
        self._trees: dict[int, list[Any]] = {}
        self._known = 0
        self._fits: dict[bytes, list[int]] = {}
        self._forget()

    def records(self, data: bytes, start: int, end: int) -> list[Record] | None:
        """The records of the block `data[start:end]`, or None unless they fill it. Zeros may follow them."""
        if data[start] == 21:
            return self._of_any_edition(data, start, end)
        return self._split(data[start], data, start, end)

    def _of_any_edition(self, data: bytes, start: int, end: int) -> list[Record] | None:
        """CAT021 does not name its edition. That which has fitted most of the sensor's blocks is taken."""
        at = start + 3
        while at < end and data[at] & 1:
            at += 1
        if len(self._fits) > _MOST_LAYOUTS:
            self._fits.clear()
        fits = self._fits.setdefault(bytes(data[at + 1 : at + 3]), [0] * len(_EDITIONS))
        *_, second, best = ranked = sorted(range(len(fits)), key=fits.__getitem__)
        if fits[best] >= fits[second] + _TRIAL_BLOCKS and (
            found := self._split(_EDITIONS[best], data, start, end)
        ):
            return found
        settled, found = fits[best] >= fits[second] + _TRIAL_BLOCKS, {}
        for k in ranked:
            if records := self._split(_EDITIONS[k], data, start, end):
                found[k] = records
            sound = bool(records) and all(_is_sound(data, *record) for record in records)
            fits[k] = min(fits[k] + 1, _TRIAL_BLOCKS) if sound else max(fits[k] - 1, 0)
        # A damaged block may fit another edition by chance.
        best = max(reversed(ranked), key=lambda k: (fits[k], k in found))
        return None if settled else found.get(best)

    def _split(self, profile: int, data: bytes, start: int, end: int) -> list[Record] | None:
        tree = self._trees[profile]
        records = []
        position = start + 3
        while position < end:
            node: Any = tree
            try:
                while type(node) is list:
                    node = node[1][data[position + node[0]]]
            except LookupError:
                if not data[position]:
                    return records if data.count(0, position, end) == end - position else None
                node = self._learn(profile, data[position:end])
                if node is None:
                    return None
            records.append((position, node))
            position += node[0]
        return records if position == end else None

    def _forget(self) -> None:
        self._trees = {profile: [0, {}] for profile in RECORDS}
        self._known = 0

    def _learn(self, profile: int, record: bytes) -> Layout | None:
        deciding: list[int] = []
        offsets: dict[str, int] = {}
        try:
            size = _measure(
                RECORDS[_TRACK_001 if profile == 1 and _is_track(record) else profile],
                record,
                0,
                deciding,
                offsets,
            )
        except LookupError:
            return None
        layout = Layout(
            size, profile & 255, offsets, _PACKED.pack(*(offsets.get(f, -1) for f in FIELDS), profile)
        )
        if size <= len(record) and len(deciding) <= 32:
            if self._known >= _MOST_LAYOUTS:
                self._forget()
            self._known += 1
            node = self._trees[profile]
            for offset in deciding[1:]:
                node = node[1].setdefault(record[node[0]], [offset, {}])
            node[1][record[node[0]]] = layout
        return layout


def _is_track(record: bytes) -> bool:
    """Which of its two lists of items a record of CAT001 follows. Its descriptor, a deciding byte, says."""
    at = 0
    while record[at] & 1:
        at += 1
    return bool(record[0] & 0x40 and record[at + (3 if record[0] & 0x80 else 1)] & 0x80)


def _is_sound(data: bytes, start: int, layout: Layout) -> bool:
    """Whether a record of CAT021 has an address, and no time of day or latitude that cannot be."""
    offsets = layout.offsets
    time, place = (
        int.from_bytes(data[start + offsets[name] : start + offsets[name] + 3]) if name in offsets else 0
        for name in ("time", "geographic")
    )
    return "address" in offsets and time <= 86_400 * 128 and not 1 << 22 < place < 3 << 22


def extended_range(expansion: bytes) -> int | None:
    """The range, in 1/256 NM, in a reserved expansion field of CAT048 that begins with its length."""
    try:
        present, at = expansion[1], 2
        for bit, item in enumerate(_BEFORE_RANGE):
            if present & (0x80 >> bit):
                at = _measure(item, expansion, at, [], {})
    except LookupError:
        return None
    return int.from_bytes(expansion[at : at + 3]) if present & 0x08 and at + 3 <= len(expansion) else None


def _measure(item: Item | None, record: bytes, at: int, deciding: list[int], offsets: dict[str, int]) -> int:
    """Where the item at `at` ends. Raises `LookupError` if there can be no such item."""
    if isinstance(item, Fixed):
        if item.field:
            offsets[item.field] = at + item.skip
        return at + item.size
    if item is None:
        raise LookupError("a spare item is marked as present")
    deciding.append(at)
    if not isinstance(item, Compound) and item.field:
        offsets[item.field] = at
    if isinstance(item, Repeated):
        return at + 1 + max(record[at] - item.less, 0) * item.size
    first = at
    while record[at] & 1:
        at += 1
        deciding.append(at)
        if at - first > 64:
            raise LookupError("an item does not end")
    at += 1
    if isinstance(item, Compound):
        for index, flags in enumerate(record[first:at]):
            for bit in range(7):
                if flags & (0x80 >> bit):
                    at = _measure(item.parts[7 * index + bit], record, at, deciding, offsets)
    return at
