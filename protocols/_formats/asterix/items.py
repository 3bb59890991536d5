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
)
"""The items that are decoded. All others are only stepped over."""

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
_PLOT = _compound(1, 1, Fixed(1, "secondary_amplitude"), 1, _PRIMARY, 1, 1)

# A line for each byte of the FSPEC.
RECORDS = {
    48: _compound(
        *(_SENSOR, _TIME, _DESCRIPTOR, _POLAR, _MODE_3A, _LEVEL, _PLOT),
        *(_ADDRESS, Fixed(6, "callsign"), Repeated(8), 2, _CARTESIAN, 4, _STATUS),
        *(4, _EXTENDED, 2, 4, 2, _compound(Fixed(2, "doppler"), Repeated(6)), 2),
        *(7, 1, 2, 1, 2, _EXPLICIT, Repeated(1, less=1, field="expansion")),
    ),
    34: _compound(
        *(_SENSOR, _TYPE, _TIME, 1, Fixed(2, "period")),
        *(_compound(1, None, None, 1, 1, 2), _compound(1, None, None, 1, 1, 1)),
        *(Repeated(2), 8, 1, Fixed(8, "site"), 2, _EXPLICIT, _EXPLICIT),
    ),
    10: _compound(
        *(_SENSOR, _TYPE, _DESCRIPTOR, _TIME, 8, _POLAR, _CARTESIAN),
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
    """As int32: the offset of each of `FIELDS` (-1 if absent), then the category."""


Record = tuple[int, Layout]
"""The position of a record's first byte, and its layout."""


class Layouts:
    """Splits data blocks into records."""

    def __init__(self) -> None:
        # A branch is a list: [offset of the next deciding byte, {its value: branch or Layout}].
        self._trees: dict[int, list[Any]] = {}
        self._known = 0
        self._forget()

    def records(self, data: bytes, start: int, end: int) -> list[Record] | None:
        """The records of the block `data[start:end]`, or None unless they fill it. Zeros may follow them."""
        category = data[start]
        tree = self._trees[category]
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
                node = self._learn(category, data[position:end])
                if node is None:
                    return None
            records.append((position, node))
            position += node[0]
        return records if position == end else None

    def _forget(self) -> None:
        self._trees = {category: [0, {}] for category in RECORDS}
        self._known = 0

    def _learn(self, category: int, record: bytes) -> Layout | None:
        deciding: list[int] = []
        offsets: dict[str, int] = {}
        try:
            size = _measure(RECORDS[category], record, 0, deciding, offsets)
        except LookupError:
            return None
        layout = Layout(
            size, category, offsets, _PACKED.pack(*(offsets.get(f, -1) for f in FIELDS), category)
        )
        if size <= len(record) and len(deciding) <= 32:
            if self._known >= _MOST_LAYOUTS:
                self._forget()
            self._known += 1
            node = self._trees[category]
            for offset in deciding[1:]:
                node = node[1].setdefault(record[node[0]], [offset, {}])
            node[1][record[node[0]]] = layout
        return layout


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
