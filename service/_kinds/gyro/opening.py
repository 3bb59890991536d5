"""What a stream's first rows settle: which timestamps to trust, their unit and the sample rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels.gyro._entry import Cadence, cadence
from ....protocols import InputError
from . import unnamed
from .fields import COUNTER, NO_RATE, UNDECIDED, Layout
from .settings import FASTEST_HZ, SLOWEST_HZ

UNTIMED_ROWS = 32
TIMED_ROWS = (64, 256, 2048, 16384)
_UNITS = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}


class Timing(NamedTuple):
    rate_hz: float
    rows: int
    """How many rows settled it."""
    clock: int | None = None
    """Its place in the layout's clocks."""
    seconds: float = 1.0
    """In one unit of that clock."""
    cadence: Cadence | None = None
    warning: str = ""
    gyros: Sequence[int] = ()
    """Those of the layout's gyros that really are such."""
    origin: float = 0.0
    """The first sample's stamp."""


def settle(layout: Layout, values: np.ndarray, times: np.ndarray, last: bool) -> Timing | None:
    """None while more rows are needed. Only fixed numbers of rows are looked at, whatever has arrived."""
    timing = _timing(layout, values, times, last)
    if timing is None:
        return None
    gyros, note = list(range(layout.gyros)), ""
    if timing.clock is not None and timing.cadence:
        gyros = gyros[layout.clocks[timing.clock] == layout.keys[0] :]
        stamps = times[timing.clock, : timing.rows]
        known = np.flatnonzero(np.abs(stamps) < 1e30)[:9]
        starts = np.sort(stamps[known] - known * timing.cadence.period)
        timing = timing._replace(origin=float(starts[len(starts) // 2]))
    if layout.unnamed:
        with np.errstate(all="ignore"):
            first = values[:, : timing.rows]
            gyros, note = unnamed.gyros(
                layout, np.diff(first) if layout.cumulative else first, gyros, timing.rate_hz
            )
    return timing._replace(gyros=gyros, warning=f"{timing.warning} {note}".strip())


def _timing(layout: Layout, values: np.ndarray, times: np.ndarray, last: bool) -> Timing | None:
    count = values.shape[1]
    if not layout.clocks:
        assert layout.rate_hz
        return Timing(layout.rate_hz, UNTIMED_ROWS) if count >= UNTIMED_ROWS or last else None
    for rows in TIMED_ROWS:
        if count < rows and not last:
            return None
        enough = rows == TIMED_ROWS[-1] or count < rows
        with np.errstate(all="ignore"):
            timing = _judge(layout, values[:, :rows], times[:, :rows], enough)
        if timing:
            return timing
    raise AssertionError("the longest opening always settles it")


def _judge(layout: Layout, values: np.ndarray, times: np.ndarray, enough: bool) -> Timing | None:
    rows = values.shape[1]
    found = {
        at: cadence(stamps, values, layout.rate_hz and 1 / layout.rate_hz) for at, stamps in enumerate(times)
    }
    found = {
        at: learnt
        for at, learnt in found.items()
        if learnt and (layout.clocks[at] != UNDECIDED or _backwards(times[at]) < 0.1)
    }
    # The driver's stamps come first, unless the recorder's are far steadier.
    best = min(found, key=lambda at: found[at].threshold * (1 + (at > 0)), default=None)
    if best is None:
        # Stamps in whole seconds stand still for many rows.
        if not enough and (rows < TIMED_ROWS[1] or any(not _backwards(stamps) for stamps in times)):
            return None
        if layout.rate_hz is None:
            raise InputError(NO_RATE)
        broken = layout.clocks != [UNDECIDED]
        return Timing(
            layout.rate_hz, rows, warning="The timestamps do not advance, so rate_hz is used." * broken
        )
    learnt = found[best]
    slow = layout.clocks[best] == "time_s" and 5 < learnt.period * rows < 1e5
    if not enough and (learnt.threshold > rows / 16 or (rows < TIMED_ROWS[1] and not slow)):
        return None
    seconds = _seconds(layout, best, float(np.nanmedian(times[best])), learnt.period)
    rate, warning = 1 / (learnt.period * seconds), ""
    if not SLOWEST_HZ <= rate <= FASTEST_HZ:
        raise InputError(
            f"The timestamps give a sample rate of {rate:.3g} Hz. Check their unit, or ignore them with "
            "--set time_column=none --set rate_hz=RATE."
        )
    if layout.rate_hz and abs(rate / layout.rate_hz - 1) > 0.05:
        warning = (
            f"The timestamps give {rate:.5g} Hz and are used in place of rate_hz={layout.rate_hz:g}. "
            "To ignore them, set time_column=none."
        )
    return Timing(rate, rows, best, seconds, learnt, warning)


def _backwards(stamps: np.ndarray) -> float:
    return float(np.mean(np.diff(stamps) < 0)) if len(stamps) > 1 else 0.0


def _seconds(layout: Layout, clock: int, size: float, period: float) -> float:
    """The unit of a clock, in seconds."""
    if layout.clocks[clock] == COUNTER and layout.rate_hz:
        return 1 / (period * layout.rate_hz)
    declared = layout.clocks[clock].endswith("_s")
    if layout.rate_hz and not declared:
        for seconds in _UNITS:
            if abs(np.log(period * seconds * layout.rate_hz)) < 1 and period != 1:
                return seconds
    for seconds in _UNITS:
        if 6e8 < size * seconds < 4.2e9 and 1e-5 < period * seconds < 100:  # Unix time
            return seconds
    if declared and period < 1 / SLOWEST_HZ:
        return 1.0
    if period < 0.5:
        return 1.0
    if layout.rate_hz:  # a counter, or ticks of some clock
        return 1 / (period * layout.rate_hz)
    raise InputError(
        f"The timestamps step by {period:.4g}, and nothing says in what unit. Add --set rate_hz=RATE with "
        "the nominal sample rate, or name the column time_s, time_ms, time_us or time_ns."
    )
