"""Admits plots one by one to the queue of the scan at hand, until something needs a decision.

Every rule looks only at the plots before, so how the stream is cut into blocks cannot matter.
"""

import math
from typing import Any

import numpy as np

from .._eights import prefetch
from .._jit import kernel, step
from ._records import Record, Records, column, floats

DAY_S = 86400.0
MAX_TIME_S = 1e11
MAX_RANGE_M = 1e12
SEEN_SLOTS = 1 << 14
"""Each of two tables takes half this many plots. When one is full, the other is emptied for new ones."""
SENSOR_PATIENCE = 1000
"""After this many plots in a row from other sensors, the one that was followed is given up."""

COUNTS = ("unusable", "duplicate", "late", "stray", "refused", "other_sensor", "no_detection", "test_target")
INTAKE = np.dtype(
    floats("clock", "day", "sensor", "scan", "lateness", "replayed", "repeat")
    + [(name, "i8") for name in ("foreign", "page", "filled", "queued", "suspects", *COUNTS)]
    # Whether there is a `clock`, a `scan` and a `repeat` yet, and whether the user chose the `sensor`.
    + [(name, "?") for name in ("started", "numbered", "repeating", "pinned")]
    # The time of the plot at which `admit` stopped.
    + floats("incoming")
    # Set by the caller. `admit` stops at the first plot after the `deadline`, or at any if it is not `armed`,
    # and once there are `enough`. If anything was `tracked`, a plot from before `done` is late.
    + floats("done", "deadline", "period", "reach")
    + [("enough", "i8"), ("armed", "?"), ("tracked", "?")],
    align=True,
)

COUNTS_AT = 8 * column(INTAKE, COUNTS[0])
"""The byte at which the counts begin."""

NO_DETECTION, TEST_TARGET = 1, 2
"""The values of `left_out`."""
END, DEADLINE, NEW_SCAN, ENOUGH, JUMP = range(5)


@kernel(_nrt=False)
def place(plots: Records, first: float, polar: bool) -> None:
    """Number the plots, put them in the common frame, and give unusable ones a time of NaN.

    Until then a plot's `count` holds the sensor's heading in degrees, and a polar plot's x and y hold its
    range and azimuth.
    """
    for i in range(len(plots)):
        plot = plots[i]
        plot.index = first + i
        if not plot.address < 2.0**53:
            plot.address = -1.0
        if not plot.mode_3a < 2.0**53:
            plot.mode_3a = -1.0
        if not abs(plot.doppler) < MAX_RANGE_M:
            plot.doppler = math.nan
        heading, plot.count, plot.chain = plot.count, 1.0, 0.0
        reach = abs(plot.x) + abs(plot.y) + abs(plot.sensor_x) + abs(plot.sensor_y) + abs(heading)
        usable = abs(plot.time) < MAX_TIME_S and reach < MAX_RANGE_M
        if not usable or (polar and plot.x < 0.0):
            plot.time = math.nan
        elif polar:
            angle = (plot.y + heading) * (math.pi / 180.0)
            plot.x, plot.y = plot.x * math.sin(angle), plot.x * math.cos(angle)
        elif heading:
            c, s = math.cos(heading * (math.pi / 180.0)), math.sin(heading * (math.pi / 180.0))
            plot.x, plot.y = c * plot.x + s * plot.y, c * plot.y - s * plot.x
        plot.x += plot.sensor_x
        plot.y += plot.sensor_y


@kernel(_nrt=False)
def span(rows: np.ndarray, count: int) -> tuple[float, float]:
    first, last = math.inf, -math.inf
    for i in range(count):
        first, last = min(first, rows[i, 0]), max(last, rows[i, 0])
    return first, last


@step(_nrt=False, forceinline=True)
def _key(plot: Record) -> int:
    """A hash of what makes a plot a duplicate. It is never 0, which marks a free slot."""
    key = _mixed(_mixed(_mixed(0, plot.time), plot.x), plot.y)
    if plot.address >= 0.0:
        key = _mixed(key, plot.address)
    if abs(plot.doppler) > 0.0:
        key = _mixed(key, plot.doppler)
    return key | 1


@step(_nrt=False, forceinline=True)
def _mixed(key: int, value: float) -> Any:
    return (key ^ (key >> 29) ^ np.float64(value).view(np.int64)) * 0x2545F4914F6CDD1D


@kernel(_nrt=False)
def admit(
    intakes: Records,
    plots: Records,
    at: int,
    queue: Records,
    suspects: Records,
    seen: np.ndarray,
) -> tuple[int, int]:
    """Go on from `plots[at]`. Returns where to go on next, and why it stopped."""
    intake = intakes[0]
    for i in range(at, len(plots)):
        plot = plots[i]
        time = plot.time
        if plot.left_out == TEST_TARGET:
            intake.test_target += 1
            continue
        if math.isnan(time):
            intake.no_detection += plot.left_out == NO_DETECTION
            intake.unusable += plot.left_out != NO_DETECTION
            continue
        if plot.sensor >= 0.0:
            patient = intake.pinned or intake.foreign < SENSOR_PATIENCE
            if intake.sensor >= 0.0 and plot.sensor != intake.sensor and patient:
                intake.other_sensor += 1
                intake.foreign += 1
                continue
            intake.sensor, intake.foreign = plot.sensor, 0

        soon = (_key(plots[min(i + 24, len(plots) - 1)]) >> 48) & (SEEN_SLOTS - 1)
        prefetch(seen[0], soon)
        prefetch(seen[1], soon)
        key, page, slot, known = _key(plot), intake.page, 0, False
        for side in range(2):
            slot = (key >> 48) & (SEEN_SLOTS - 1)
            keys = seen[page ^ side ^ 1]
            for _ in range(3):  # Most searches end within these steps, which have no branch to guess wrong.
                slot = (slot + ((keys[slot] != 0) & (keys[slot] != key))) & (SEEN_SLOTS - 1)
            while keys[slot] and keys[slot] != key:
                slot = (slot + 1) & (SEEN_SLOTS - 1)
            known = known or keys[slot] == key
        if known:
            # Nothing but repeats for ten scans is a recording that plays in a loop. That is tracked again.
            if not intake.repeating:
                intake.repeating, intake.repeat = True, time
            intake.replayed += min(max(time - intake.repeat, 0.0), intake.period)
            intake.repeat = time if abs(time - intake.repeat) > intake.reach else max(time, intake.repeat)
            if intake.replayed <= 10.0 * intake.period:
                intake.duplicate += 1
                continue
        else:
            intake.replayed, intake.repeating = 0.0, False

        if not intake.started:
            intake.started, intake.clock = True, time
        day = intake.day
        if 0.0 <= time <= DAY_S + 1.0:
            nearest = DAY_S * np.floor((intake.clock - time) / DAY_S + 0.5)
            if abs(nearest - day) == DAY_S and abs(time + nearest - intake.clock) < 3600.0:
                day = nearest
        time += day

        if abs(time - intake.clock) > intake.reach:
            # One wrong time stamp must not end every track, so a jump counts only once it has lasted.
            held = intake.suspects
            if held and plot.time < suspects[0].time - intake.reach:
                intake.stray += held
                held = 0
            if held and (plot.time > suspects[0].time + 0.5 * intake.period or held == len(suspects)):
                return i, JUMP
            suspects[held] = plot
            intake.suspects = held + 1
            continue
        intake.stray += intake.suspects
        intake.suspects, intake.incoming = 0, time

        straggler = plot.scan == intake.scan - 1.0 and time <= intake.clock
        if abs(plot.scan) < 1e15 and not (intake.numbered and (plot.scan == intake.scan or straggler)):
            return i, NEW_SCAN
        if time > intake.deadline or not intake.armed:
            return i, DEADLINE
        if intake.queued >= intake.enough:
            return i, ENOUGH

        if not known:
            seen[page, slot] = key
            intake.filled += 1
            if intake.filled >= SEEN_SLOTS // 2:
                intake.page, intake.filled = 1 - page, 0
                for k in range(SEEN_SLOTS):
                    seen[1 - page, k] = 0
        if time < intake.clock:
            intake.lateness = max(intake.lateness, intake.clock - time)
        else:
            intake.clock, intake.day = time, day
        if plot.left_out == NO_DETECTION:
            # It is no plot, but it has shown that time has passed.
            intake.no_detection += 1
            continue
        if intake.queued >= len(queue):
            intake.refused += 1
            continue
        if intake.tracked and time < intake.done:
            intake.late += 1
        queue[intake.queued] = plot
        queue[intake.queued].time = time
        intake.queued += 1
    return len(plots), END
