"""How many samples a gap held, reckoned alike for a live node and for a recording."""

from ...protocols import Gap, Message

_LARGEST = 1 << 48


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
