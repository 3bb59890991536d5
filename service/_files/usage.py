"""Which columns of a table a kind uses. It is found by experiment, so it holds for a plugin too."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...protocols import InputError
from ...protocols._formats.table import Table
from ..kinds._contract import Block

Read = Callable[[Table], Block]

_ROWS = 256


def fields_from(read: Read, table: Table, at: int) -> list[str]:
    """The fields of the block that change when one column does."""
    table = table.head(_ROWS)
    values = table.columns[at]
    if values.dtype.kind == "U":
        changed = np.char.add(values, "1")
    else:
        changed = np.nan_to_num(values.astype(float)) + 1
        changed += (changed - changed[0]) / 2  # A rate follows from the steps of a time alone.
    before = read(table)
    try:
        after = read(replace(table, columns=[*table.columns[:at], changed, *table.columns[at + 1 :]]))
    except InputError:
        return [name for name, value in before.items() if value is values or _same(value, values)] or ["?"]
    return [name for name, value in before.items() if _is_data(value) and not _same(value, after.get(name))]


def goes_by_names(read: Read, table: Table) -> bool:
    """Whether the kind knows these columns by name, and so ignores one of noise that is put before them."""
    if not table.names:
        return False
    table = table.head(_ROWS)
    decoyed = replace(
        table,
        columns=[np.random.default_rng(0).normal(size=len(table)), *table.columns],
        names=["decoy", *table.names],
        units=["", *table.units],
        aliases=tuple((alias, at + 1) for alias, at in table.aliases),
    )
    try:
        return not fields_from(read, decoyed, 0)
    except InputError:
        return False


def goes_by_place(read: Read, table: Table) -> bool:
    """Whether the kind takes other values when the columns stand in the reverse order."""
    last = len(table.columns) - 1
    aliases = tuple((alias, last - at) for alias, at in table.aliases)
    turned = replace(
        table, columns=table.columns[::-1], names=table.names[::-1], units=table.units[::-1], aliases=aliases
    )
    try:
        before, after = read(table), read(turned)
    except InputError:
        return False
    return any(isinstance(v, np.ndarray) and k in after and not _same(v, after[k]) for k, v in before.items())


def is_needed(read: Read, table: Table, at: int) -> bool:
    """Whether the kind refuses the table without this column."""
    kept = [other for other in range(len(table.columns)) if other != at]
    without = replace(
        table,
        columns=[table.columns[other] for other in kept],
        names=[table.names[other] for other in kept if table.names],
        units=[table.units[other] for other in kept if table.units],
        aliases=tuple((alias, other - (other > at)) for alias, other in table.aliases if other != at),
    )
    try:
        return not kept or read(without) is None
    except InputError:
        return True


def _is_data(value: object) -> bool:
    return isinstance(value, np.ndarray | float)


def _same(first: object, second: object) -> bool:
    numeric = all(np.asarray(each).dtype.kind in "iuf" for each in (first, second))
    return np.array_equal(np.asarray(first), np.asarray(second), equal_nan=numeric)
