"""How many samples a gap held, reckoned alike for a live node and for a recording."""

from collections.abc import Iterable, Mapping
from typing import Any

from ...protocols import Gap, Message

NUMBER = "instrument_sample"
"""The field in which a source passes on the instrument's own number for a message's first sample."""
_LARGEST = 1 << 48
_LONGEST_RESTART = 1 << 31


def gap_size(
    gap: Gap, follower: Message, samples: int, samples_before: int | None
) -> tuple[int | None, bool]:
    """The size (None if unknown) and whether it is exact, given the sizes of the blocks on either side."""
    lost, stated = gap.samples, follower.body.get("count")
    exact = lost is not None
    if lost is None and gap.messages and "offset" not in follower.body and samples == samples_before:
        lost = gap.messages * samples  # A plain publisher whose blocks are all of one size.
    elif lost and stated and stated != samples:
        lost, exact = lost * samples // stated, False  # The publisher counts rows of several samples.
    return (None, False) if lost is None or lost > _LARGEST else (lost, exact)


def number_after(body: Mapping[str, Any], samples: int) -> int | None:
    """The instrument's number for the sample that follows this message."""
    number = body.get(NUMBER)
    return number + samples if type(number) is int else None


def restart_size(due: int | None, follower: Message, other_gaps: Iterable[int | None]) -> int | None:
    """What was lost while a source was down, if the instrument went on counting from `due`."""
    number, others = number_after(follower.body, 0), list(other_gaps)
    if due is None or number is None or None in others:
        return None
    lost = number - due - sum(filter(None, others))
    return lost if 0 <= lost < _LONGEST_RESTART else None
