"""Collects the rows that are published, and spells out their columns that are not floats."""

import numpy as np

from .._jit import kernel
from ._records import FAST, REPORT, WIDTH, Records, column

STATUSES = np.array(["tentative", "confirmed", "coasting"])
_LETTERS = STATUSES.view(np.uint32).reshape(len(STATUSES), -1)
_STATUS_LENGTH = _LETTERS.shape[1]
_FRESH, _NUMBER, _LAST = (column(REPORT, name) for name in ("fresh", "number", "last"))


@kernel(**FAST)
def collect(tracks: np.ndarray, rows: np.ndarray, live: bool) -> int:
    """Copy to `rows` the fresh tracks, or else the published ones that have not ended. Returns how many."""
    count = 0
    for i in range(len(tracks)):
        if (tracks[i, _NUMBER] > 0.0 and not tracks[i, _LAST]) if live else tracks[i, _FRESH] > 0.0:
            source, target = tracks[i], rows[count]
            for k in range(WIDTH):
                target[k] = source[k]
            count += 1
    return count


@kernel(**FAST)
def spell(rows: Records, whole: np.ndarray, flags: np.ndarray, status: np.ndarray) -> bool:
    """Fill (number, plot, address, code), (approximate, last) and the status. Is there any call sign?"""
    named = False
    for i in range(len(rows)):
        row = rows[i]
        whole[0, i], whole[1, i], whole[2, i], whole[3, i] = row.number, row.plot, row.address, row.mode_3a
        flags[0, i], flags[1, i] = row.approximate > 0.0, row.last > 0.0
        letters = _LETTERS[min(max(int(row.status), 0), len(_LETTERS) - 1)]
        for k in range(_STATUS_LENGTH):
            status[i * _STATUS_LENGTH + k] = letters[k]
        named |= row.callsign > 0.0
    return named


def spelt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """What `spell` makes of rows of `REPORT` fields."""
    count = len(rows)
    whole, flags = np.empty((4, count), np.int64), np.empty((2, count), bool)
    status = np.empty(count * _STATUS_LENGTH, np.uint32)
    named = spell(np.frombuffer(rows, REPORT) if count else _NONE, whole, flags, status)
    return whole, flags, status.view(STATUSES.dtype), named


_NONE = np.zeros(0, REPORT)
