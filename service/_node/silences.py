"""The silences that a node marks itself, for a publisher that does not.

Each such mark is noted in the state folder before it is fed, and published for recorders. After a crash
the notes put the same marks in the same places.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...protocols._link import Link
from ...protocols._sequence import Position

FIRST_S = 1.0
"""A shorter pause may be the network's."""
_UNREACHABLE_S = 10.0
"""Until then a publisher that does not answer may be behind a cut link, with samples still to come."""


class Mark(NamedTuple):
    what: str
    run: str | None
    seq: int
    """These three name the last message before it."""
    silent_s: float

    def is_at(self, inputs: Mapping[str, Position]) -> bool:
        position = inputs.get(self.what)
        return position is not None and position[:2] == (self.run, self.seq)


def silent_until_s(links: Iterable[Link], now: float, awake_s: float) -> float:
    """The last moment of which we know that these links had nothing to send, and that they marked nothing.

    The node itself has run without a stall since `awake_s`.
    """

    def until_s(link: Link) -> float:
        reply = link.last_reply
        if reply.receipts or not link.ever_connected:
            return -math.inf  # A file waits for us, however long its source is away.
        if now - max(link.confirmed_s, awake_s) > (_UNREACHABLE_S if reply.id >= 0 else FIRST_S / 2):
            return now
        return -math.inf if reply.marks else link.confirmed_s

    return min(map(until_s, links))
