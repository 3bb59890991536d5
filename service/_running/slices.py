"""A large block as several smaller ones. The cuts follow from the block alone, so they can be repeated."""

from collections.abc import Iterator

import numpy as np

from ...protocols import InputError
from ..kinds._adapter import Adapter
from ..kinds._contract import Block


def slices(kind: Adapter, block: Block, most_values: int) -> Iterator[tuple[Block, int]] | None:
    """Each slice with its samples. None if the block is small, has one row, or is wrong."""
    if max(map(_values, block.values()), default=0) <= most_values:
        return None
    try:
        block = kind._reader.read(block)
        total, each = kind.count(block), kind.count(kind.cut(block, 0, 1))
    except (InputError, LookupError, TypeError, ValueError):
        return None
    if not 0 < each < total or total % each:
        return None
    rows = total // each
    step = max(1, most_values * rows // max(map(_values, block.values())))
    edges = ((start, min(start + step, rows)) for start in range(0, rows, step))
    return ((kind.cut(block, start, stop), (stop - start) * each) for start, stop in edges)


def _values(field: object) -> int:
    if isinstance(field, np.ndarray):
        return field.size
    return len(field) * max(_values(field[0]), 1) if isinstance(field, list) and field else 0
