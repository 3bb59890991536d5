"""Which columns of a table without a header are the gyro's, by the evidence of their first rows."""

import numpy as np

from ....protocols import InputError
from ...kinds._units import STANDARD_GRAVITY_M_S2
from .fields import Layout

_MOST_BIAS_DEG_H = 20 * 3600.0
"""The cheapest MEMS gyros are specified to 20 °/s at rest."""
_ALIKE, _UNLIKE = 5.0, 30.0
"""Ratios of noise: within the first are one sensor's axes, and beyond the second lie other quantities."""


def gyros(layout: Layout, values: np.ndarray, places: list[int], rate_hz: float) -> tuple[list[int], str]:
    """Those of the `places` that are gyro axes, and what the user should hear of that."""
    rows = {at: row[np.abs(row) < 1e30] for at, row in zip(places, values[places], strict=True)}
    if len(places) < 2 or max(map(len, rows.values())) < 16:
        return places, ""
    live = [at for at, row in rows.items() if len(row) > 2 and _is_noisy(row)]
    mean = {at: float(rows[at].mean()) for at in live}
    noise = {at: float(np.diff(rows[at]).std()) for at in live}
    most = _MOST_BIAS_DEG_H / layout.scale(0, rate_hz)
    possible = [at for at in live if abs(mean[at]) < most + 3 * rows[at].std()]

    def spread(some: list[int]) -> float:
        return max(noise[at] for at in some) / min(noise[at] for at in some)

    def size(triple: list[int]) -> float:
        return float(np.linalg.norm([mean[at] for at in triple]))

    def is_gravity(triple: list[int]) -> bool:
        """In m/s², g or mg, or as a velocity increment."""
        sizes = np.array([STANDARD_GRAVITY_M_S2, 1, 1000, STANDARD_GRAVITY_M_S2 / rate_hz]) * layout.scales[0]
        return size(triple) > 10 * noise[triple[0]] and bool(np.any(np.abs(size(triple) / sizes - 1) < 0.1))

    if len(places) <= 3:
        counters = [at for at in places if at not in live and len(np.unique(rows[at])) > 8]
        if not counters and (not live or (len(possible) in (0, len(live)) and spread(live) < _UNLIKE)):
            return places, ""
        raise _unclear(layout, places)
    triples = [t for at in live if {*(t := [at, at + 1, at + 2])} <= {*live} and spread(t) < _ALIKE]
    gravity = [triple for triple in triples if is_gravity(triple)] if len(live) > 3 else []
    if live and not gravity and possible == live and spread(live) < _ALIKE:
        return live, _told(layout, live, "as they are alike")
    found = [
        triple
        for triple in triples
        if {*triple} <= {*possible} and (not gravity or any(not {*triple} & {*each} for each in gravity))
    ]
    if len(found) != 1:
        raise _unclear(layout, places)
    # A magnetometer is steady and far from zero. It could pass for the gyro of a log that begins in motion.
    if len(live) >= 9 and size(found[0]) > _UNLIKE * noise[found[0][0]]:
        raise _unclear(layout, places)
    beside = ", beside three that hold gravity" * bool(gravity)
    return found[0], _told(layout, found[0], f"as the only three that a gyro at rest could give{beside}")


def _is_noisy(row: np.ndarray) -> bool:
    """Unlike a constant, a counter, a clock, or a setting that changes now and then."""
    steps = np.diff(row)
    return bool(min(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > len(steps) / 32)


def _positions(layout: Layout, places: list[int]) -> str:
    return ",".join(layout.keys[at].rpartition("_")[2] for at in places)


def _told(layout: Layout, places: list[int], reason: str) -> str:
    return (
        f"The columns have no names. Those at the 0-based positions {_positions(layout, places)} are taken "
        f"for the gyro, {reason}. To choose, set column."
    )


def _unclear(layout: Layout, places: list[int]) -> InputError:
    return InputError(
        f"The columns have no names, and their values do not tell which of {_positions(layout, places)} are "
        "the gyro's. Add --set column=POSITION,POSITION, counting from 0."
    )
