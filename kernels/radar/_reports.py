"""Collects the rows that are published, and spells out their columns that are not floats."""

import numpy as np

from .._eights import load, store
from .._jit import kernel, step
from ._records import FAST, INLINE, LANES, REPORT, WIDTH, Record, Records, column

STATUSES = np.array(["tentative", "confirmed", "coasting"])
_LETTERS = STATUSES.view(np.uint32).reshape(len(STATUSES), -1)
_WORD, _STATUS_LENGTH = STATUSES.dtype, _LETTERS.shape[1]
_STATE, _NUMBER, _LAST, _PLOT, _STATUS, _APPROXIMATE, _ADDRESS, _CODE, _CALLSIGN = (
    column(REPORT, name)
    for name in ("state", "number", "last", "plot", "status", "approximate", "address", "mode_3a", "callsign")
)


@step(**INLINE)
def _copy(track: Record, row: Record) -> None:
    """A track begins with the fields of a report. They are reached from `state`, which is an array."""
    for k in range(0, WIDTH, LANES):
        at = min(k, WIDTH - LANES) - _STATE
        store(row.state, at, load(track.state, at))


@step(**FAST)
def collect_fresh(tracks: Records, rows: Records) -> int:
    """Copy to `rows` the tracks that this scan has updated, and return their number."""
    count = 0
    for i in range(len(tracks)):
        if tracks[i].fresh:
            _copy(tracks[i], rows[count])
            count += 1
    return count


@kernel(**FAST)
def collect_live(tracks: Records, used: int, rows: Records) -> int:
    """The same for the published tracks that have not ended."""
    count = 0
    for i in range(used):
        if tracks[i].number > 0.0 and not tracks[i].last:
            _copy(tracks[i], rows[count])
            count += 1
    return count


@kernel(**FAST)
def spell(rows: np.ndarray, whole: np.ndarray, flags: np.ndarray, status: np.ndarray) -> bool:
    """Fill (number, plot, address, code), (approximate, last) and the status. Is there any call sign?"""
    named = False
    for i in range(len(rows)):
        row = rows[i]
        whole[0, i], whole[1, i], whole[2, i], whole[3, i] = (
            row[_NUMBER],
            row[_PLOT],
            row[_ADDRESS],
            row[_CODE],
        )
        flags[0, i], flags[1, i] = row[_APPROXIMATE] > 0.0, row[_LAST] > 0.0
        letters, word = _LETTERS[min(max(int(row[_STATUS]), 0), len(_LETTERS) - 1)], status[i]
        for k in range(_STATUS_LENGTH):
            word[k] = letters[k]
        named |= row[_CALLSIGN] > 0.0
    return named


def spelt(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """What `spell` makes of rows of `REPORT` fields."""
    count = len(rows)
    whole, flags = np.empty((4, count), np.int64), np.empty((2, count), np.bool_)
    status = np.empty((count, _STATUS_LENGTH), np.uint32)
    named = spell(rows, whole, flags, status)
    return whole, flags, np.ndarray(count, _WORD, status), named
