"""Estimates the biases of all sensors together.

A plot of one sensor is compared with the line between the two plots of another that lie before and after it
on the same track. The difference is linear in the biases of both and owes nothing to the track's filter. All
differences add up in one matrix of information, so what they cannot show, such as a shift common to all
sensors, keeps its prior.
"""

import math

import numpy as np

from ..._jit import kernel, step
from .._records import FAST, Record, Records
from ._filter import distance
from ._records import AZIMUTH, BIASES, EAST, NORTH, RANGE, TIME

Triangle = tuple[float, float, float]
_LASTING = 30.0
"""An offset that stays with a target is taken to last for so many plots."""


@step(**FAST)
def set_lever(link: Record, vx: float, vy: float) -> None:
    x, y, lever = link.x - link.sensor_x, link.y - link.sensor_y, link.lever
    reach = math.hypot(x, y) + 1e-100
    lever[0, AZIMUTH], lever[1, AZIMUTH], lever[0, RANGE], lever[1, RANGE] = y, -x, x / reach, y / reach
    lever[0, EAST], lever[1, EAST], lever[0, NORTH], lever[1, NORTH] = 1.0, 0.0, 0.0, 1.0
    lever[0, TIME], lever[1, TIME] = -vx, -vy


@step(**FAST)
def shift(link: Record, bias: Record) -> tuple[float, float]:
    """By how much biases move the link's last plot, to first order."""
    x = y = 0.0
    for k in range(BIASES):
        x += link.lever[0, k] * bias[k]
        y += link.lever[1, k] * bias[k]
    return x, y


@step(**FAST)
def aligned(link: Record, bias: Record, x: float, y: float) -> tuple[float, float]:
    """A place near the link's last plot, without the biases."""
    dx, dy = shift(link, bias)
    inward = 0.5 * bias[AZIMUTH] ** 2
    return x - dx - inward * (x - link.sensor_x), y - dy - inward * (y - link.sensor_y)


@step(**FAST)
def doubt(sensors: Records, covariance: np.ndarray, one: Record, other: Record) -> Triangle:
    """The covariance of the offset that may remain between two links after alignment."""
    xx = xy = yy = 0.0
    for i in range(2 * BIASES):
        row, ax, ay = _term(one, other, i)
        bx = by = 0.0
        for j in range(2 * BIASES):
            column, x, y = _term(one, other, j)
            bx += covariance[row, column] * x
            by += covariance[row, column] * y
        xx, xy, yy = xx + ax * bx, xy + ax * by, yy + ay * by
    lxx, lxy, lyy = _lasting(sensors, one, other)
    return xx + lxx, xy + lxy, yy + lyy


@step(**FAST)
def _lasting(sensors: Records, one: Record, other: Record) -> Triangle:
    """The covariance of an offset that stays with one target: from its size, or from its own delay."""
    own, their, vx, vy = sensors[one.sensor], sensors[other.sensor], one.lever[0, TIME], one.lever[1, TIME]
    slack, jitter = own.slack + their.slack, own.jitter + their.jitter
    return slack + jitter * vx * vx, jitter * vx * vy, slack + jitter * vy * vy


@step(**FAST)
def _learn_offsets(
    sensor: Record, link: Record, dx: float, dy: float, unaligned: float, variance: float, weight: float
) -> None:
    """What an offset shares with the link's earlier ones lasts: across the path as slack, along it as jitter.

    Half is put down to this sensor. `unaligned` is the part that biases may still explain, and `variance`
    that of the whole offset.
    """
    vx, vy, offset = link.lever[0, TIME], link.lever[1, TIME], link.offset
    squared = vx * vx + vy * vy + 1e-100
    along = (dx * vx + dy * vy) * (offset[0] * vx + offset[1] * vy) / squared
    across = dx * offset[0] + dy * offset[1] - along
    offset[0] += 0.2 * weight * (dx - offset[0])
    offset[1] += 0.2 * weight * (dy - offset[1])
    sure = weight / variance**2
    fast = sure * squared**2
    # Each starts from thirty offsets of zero, so that the first few cannot carry it away.
    sensor.weights[0] = 0.999 * sensor.weights[0] + sure if sensor.weights[0] else 30.0 * sure
    sensor.weights[1] = max(0.999 * sensor.weights[1], 30.0 / (0.1 * link.interval) ** 4) + fast
    sensor.slack = max(
        sensor.slack + sure / sensor.weights[0] * (0.5 * (across - unaligned) - sensor.slack), 0.0
    )
    delay = 0.5 * (along - unaligned - 2.0 * sensor.slack) / squared
    sensor.jitter = max(sensor.jitter + fast / sensor.weights[1] * (delay - sensor.jitter), 0.0)


@step(**FAST | {"forceinline": True})
def _term(one: Record, other: Record, i: int) -> tuple[int, float, float]:
    """The place among all biases of the i-th that moves `one` against `other`, and how it does."""
    if i < BIASES:
        return one.sensor * BIASES + i, one.lever[0, i], one.lever[1, i]
    return (other.sensor - 1) * BIASES + i, -other.lever[0, i - BIASES], -other.lever[1, i - BIASES]


@step(**FAST)
def compare(
    sensors: Records,
    covariance: np.ndarray,
    information: np.ndarray,
    one: Record,
    other: Record,
    density: float,
) -> None:
    """Learn from the last plot of `other`, which lies between the last two of `one` in time.

    The last column of `information` is the information times the biases.
    """
    early, late = other.time - one.before[0], one.time - other.time
    w, own, their = early / (early + late), sensors[one.sensor], sensors[other.sensor]
    x, y = one.before[1] + w * (one.x - one.before[1]), one.before[2] + w * (one.y - one.before[2])
    # The levers of `one` are taken at that place, too.
    kept = one.x, one.y
    one.x, one.y = x, y
    set_lever(one, -other.lever[0, TIME], -other.lever[1, TIME])
    x, y = aligned(one, own.bias, x, y)
    ox, oy = aligned(other, their.bias, other.x, other.y)
    dx, dy = x - ox, y - oy
    bend = density * (early * late) ** 2 / (3.0 * (early + late))
    xx, xy, yy = (
        one.noise[0] + other.noise[0] + bend,
        one.noise[1] + other.noise[1],
        one.noise[2] + other.noise[2] + bend,
    )
    dxx, dxy, dyy = doubt(sensors, covariance, one, other)
    squared = distance(dx, dy, xx + dxx, xy + dxy, yy + dyy)
    weight = 1.0 / (1.0 + (squared / 12.0) ** 2)
    if weight > 1e-3:
        lxx, lxy, lyy = _lasting(sensors, one, other)
        _learn_offsets(own, one, dx, dy, 0.5 * (dxx + dyy - lxx - lyy), 0.5 * (xx + yy + dxx + dyy), weight)
        own.pairs += weight
        their.pairs += weight
        # Each plot takes part in about three comparisons.
        xx, xy, yy = 3.0 * xx + _LASTING * lxx, 3.0 * xy + _LASTING * lxy, 3.0 * yy + _LASTING * lyy
        scale = weight / (xx * yy - xy * xy)
        ax, ay = shift(one, own.bias)
        bx, by = shift(other, their.bias)
        for i in range(2 * BIASES):
            row, x, y = _term(one, other, i)
            gx, gy = scale * (yy * x - xy * y), scale * (xx * y - xy * x)
            information[row, -1] += gx * (dx + ax - bx) + gy * (dy + ay - by)
            for j in range(2 * BIASES):
                column, x, y = _term(one, other, j)
                information[row, column] += gx * x + gy * y
    one.x, one.y = kept


@kernel(**FAST)
def solve(
    sensors: Records, information: np.ndarray, covariance: np.ndarray, links: Records, tracks: Records
) -> None:
    """Find the biases and their `covariance`, and move the tracks with them."""
    size, p = len(covariance), covariance
    # In units of the priors the matrix is the identity and more, so Gauss and Jordan need no pivoting.
    for i in range(size):
        for j in range(size):
            p[i, j] = information[i, j] * _prior(sensors, i) * _prior(sensors, j) + (i == j)
    for k in range(size):
        pivot, row = 1.0 / p[k, k], p[k]
        row[k] = 1.0
        for j in range(size):
            row[j] *= pivot
        for i in range(size):
            factor = p[i, k]
            if i != k and factor:
                target = p[i]
                target[k] = 0.0
                for j in range(size):
                    target[j] -= factor * row[j]
    for i in range(size):
        bias = 0.0
        for j in range(size):
            p[i, j] *= _prior(sensors, i) * _prior(sensors, j)
            bias += p[i, j] * information[j, -1]
        sensor = sensors[i // BIASES]
        sensor.change[i % BIASES], sensor.bias[i % BIASES] = bias - sensor.bias[i % BIASES], bias
    for t in range(len(tracks)):
        track = tracks[t]
        x, y, total, at = 0.0, 0.0, 0.0, track.first if track.alive else -1
        while at >= 0:
            link = links[at]
            dx, dy = shift(link, sensors[link.sensor].change)
            weight = 1.0 / (link.noise[0] + link.noise[2])
            x, y, total, at = x + weight * dx, y + weight * dy, total + weight, link.next
        if total:
            track.state[0] -= x / total
            track.state[1] -= y / total
            for m in range(len(track.bank)):
                track.bank[m, 0] -= x / total
                track.bank[m, 1] -= y / total


@step(**FAST)
def _prior(sensors: Records, i: int) -> float:
    return sensors[i // BIASES].prior[i % BIASES]
