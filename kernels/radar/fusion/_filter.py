"""The filter of a track that takes plots of any sensor at any time.

It is the bank of interacting models of a single radar, on the same Gaussians. What differs is that each plot
brings its own covariance, and that a track finds its own scale of acceleration, as one picture holds both
parked vehicles and aircraft.
"""

import math

from ..._jit import step
from .._gaussian import Gaussian, blend, disturbed, load, moved, nudged, store
from .._records import FAST, Record

# Straight, left, right, accelerating, abrupt: the share of the time, the side, and the density of the
# noise over pull² times the response time. They are a single radar's, with a wider last model. These and the
# factors in `predict` gave the least error on `tests/fusion_scenes.py`, where it hardly depends on them.
USUAL = (0.66, 0.1, 0.1, 0.12, 0.02)
SIDE = (0.0, 1.0, -1.0, 0.0, 0.0)
DENSITY = (0.001, 0.1, 0.1, 0.25, 10.0)
WILD = 60.0
"""A plot whose squared distance from every model is beyond this is not used."""
_HEAVY = 12.0
"""Beyond this squared distance from the nearest model, a plot counts as that much less exact."""


@step(**FAST)
def begin(track: Record, g: Gaussian, models: int) -> None:
    for m in range(models):
        store(track.bank, m, g)
        track.chance[m] = USUAL[m] if models > 1 else 1.0
    sum_up(track, models)


@step(**FAST)
def sum_up(track: Record, models: int) -> None:
    g, total = load(track.bank, 0), track.chance[0] + 1e-200
    for m in range(1, models):
        total += track.chance[m]
        g = blend(g, load(track.bank, m), track.chance[m] / total)
    show(track, g)


@step(**FAST)
def show(row: Record, g: Gaussian) -> None:
    s, p = row.state, row.covariance
    s[0], s[1], s[2], s[3], p[0, 0], p[0, 1], p[0, 2], p[0, 3], p[1, 1], p[1, 2], p[1, 3] = g[:11]
    p[2, 2], p[2, 3], p[3, 3] = g[11:]
    p[1, 0], p[2, 0], p[3, 0], p[2, 1], p[3, 1], p[3, 2] = g[5], g[6], g[7], g[9], g[10], g[12]


@step(**FAST)
def shown(row: Record) -> Gaussian:
    s, p = row.state, row.covariance
    upper = p[0, 0], p[0, 1], p[0, 2], p[0, 3], p[1, 1], p[1, 2], p[1, 3], p[2, 2], p[2, 3], p[3, 3]
    return (s[0], s[1], s[2], s[3]) + upper  # noqa: RUF005 (Numba cannot unpack here)


@step(**FAST)
def ahead(track: Record, time: float) -> Gaussian:
    """The whole bank at another time, in a straight line."""
    g, dt = shown(track), time - track.time
    q = track.density * abs(dt)
    return disturbed(moved(g, dt, 0.0, 1.0, 0.0), dt, q, 0.0, q)


@step(**FAST)
def distance(dx: float, dy: float, xx: float, xy: float, yy: float) -> float:
    """The squared Mahalanobis distance."""
    return (dx * dx * yy - 2.0 * dx * dy * xy + dy * dy * xx) / (xx * yy - xy * xy)


@step(**FAST)
def _scales(track: Record, error: float) -> tuple[float, float]:
    """The track's ordinary acceleration, and for how long a filter lags behind it."""
    pull = track.pull * math.exp(track.agility) + 1e-100
    return pull, math.sqrt(0.25 * track.pace**2 + min(error / pull, (30.0 * track.pace) ** 2))


@step(**FAST)
def is_wild(track: Record, time: float, x: float, y: float, xx: float, xy: float, yy: float) -> bool:
    """Whether not even an abrupt manoeuvre explains a plot."""
    g = ahead(track, time)
    pull, response = _scales(track, math.sqrt(0.5 * (xx + yy)))
    room = DENSITY[-1] * pull * pull * response * abs(time - track.time) ** 3 / 3.0
    return not distance(x - g[0], y - g[1], g[4] + xx + room, g[5] + xy, g[8] + yy + room) < WILD


@step(**FAST)
def predict(track: Record, time: float, error: float, models: int) -> None:
    """Mix the models and move them on. `error` is the standard deviation of a plot."""
    dt = time - track.time
    pull, response = _scales(track, error)
    unit = pull * pull * response
    leaving = 1.0 - math.exp(-dt / (6.0 * response)) + 1e-12
    rate = min(1.25 * pull / (math.hypot(track.state[2], track.state[3]) + 1e-100), 0.7 / max(response, dt))
    cos, sin = math.cos(rate * dt), math.sin(rate * dt)
    pool = ahead(track, track.time)
    track.density = 0.0
    for m in range(models):
        drawn = leaving * USUAL[m]
        chance = (1.0 - leaving) * track.chance[m] + drawn
        g = blend(load(track.bank, m), pool, drawn / chance)
        if SIDE[m]:
            g = moved(g, sin / rate, SIDE[m] * (1.0 - cos) / rate, cos, SIDE[m] * sin)
        else:
            g = moved(g, dt, 0.0, 1.0, 0.0)
        density = unit * DENSITY[m] if models > 1 else unit
        store(track.bank, m, disturbed(g, dt, density * dt, 0.0, density * dt))
        track.chance[m] = chance
        track.density += chance * (density + abs(SIDE[m]) * unit)
    track.time = time


@step(**FAST)
def correct(track: Record, x: float, y: float, xx: float, xy: float, yy: float, models: int) -> float:
    """Take a plot with its covariance. Returns its squared distance from the nearest model."""
    nearest = math.inf
    for m in range(models):
        g = load(track.bank, m)
        nearest = min(nearest, distance(x - g[0], y - g[1], g[4] + xx, g[5] + xy, g[8] + yy))
    doubt = max(nearest / _HEAVY, 1.0)
    xx, xy, yy = doubt * xx, doubt * xy, doubt * yy
    # With y taken along `slope`, the two errors are independent, and update one after the other.
    slope, total = xy / xx, 0.0
    for m in range(models):
        g = load(track.bank, m)
        first, ex = g[4] + xx, x - g[0]
        g = nudged(g, g[4], g[5], g[6], g[7], ex / first, -1.0 / first)
        cx, cy, cu, cv = g[5] - slope * g[4], g[8] - slope * g[5], g[9] - slope * g[6], g[10] - slope * g[7]
        second, ey = cy - slope * cx + yy - slope * xy, y - g[1] - slope * (x - g[0])
        store(track.bank, m, nudged(g, cx, cy, cu, cv, ey / second, -1.0 / second))
        squared = min(ex * ex / first + ey * ey / second, 400.0)
        track.chance[m] *= math.exp(-0.5 * squared) * xx / math.sqrt(first * second)
        total += track.chance[m]
    for m in range(models):
        track.chance[m] /= total
    sum_up(track, models)
    return nearest


@step(**FAST)
def adapt(track: Record, nearest: float) -> None:
    """The scale rises while the widest model is needed or too narrow, and sinks back slowly."""
    push = 0.3 * max(track.chance[4] - 0.3, 0.0) + (0.25 if nearest > _HEAVY else 0.0) - 0.02 * track.agility
    track.agility = min(max(track.agility + push, 0.0), 5.0)
