"""A bank of Kalman filters on (x, y, vx, vy), as interacting multiple models (IMM).

Each model is a turn at a known rate (zero for straight flight) with white acceleration along and across
the heading. Over a time dt a target keeps its model with probability min(exp(-dt / sojourn), loyalty), and
otherwise draws a new one from `usual`. With that transition matrix the mixed start of a model is a blend of
just two Gaussians, so mixing is linear in the number of models.

A Gaussian travels as a tuple, which stays in registers. In the names of its covariance, u is vx and v is vy.
"""

import math
from typing import Any

from .._jit import step
from ._records import FAST, Record
from ._sensor import centring, oriented

Gaussian = Any
"""x, y, u, v, then xx, xy, xu, xv, yy, yu, yv, uu, uv, vv."""
INLINE = FAST | {"forceinline": True}
WILD_DOPPLER = 0.05
"""The share of a target's Doppler values that are taken to be as good as random."""


@step(**INLINE)
def load(bank: Record, m: int) -> Gaussian:
    g = bank[m]
    return g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9], g[10], g[11], g[12], g[13]


@step(**INLINE)
def store(bank: Record, m: int, gaussian: Gaussian) -> None:
    g = bank[m]
    g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9], g[10], g[11], g[12], g[13] = gaussian


@step(**INLINE)
def _blend(one: Gaussian, other: Gaussian, w: float) -> Gaussian:
    """The mean and covariance of a mixture in which `other` has the weight w."""
    x, y, u, v = other[0] - one[0], other[1] - one[1], other[2] - one[2], other[3] - one[3]
    k = 1.0 - w
    kx, ky, ku, kv = k * x, k * y, k * u, k * v
    return (
        one[0] + w * x,
        one[1] + w * y,
        one[2] + w * u,
        one[3] + w * v,
        k * one[4] + w * (other[4] + kx * x),
        k * one[5] + w * (other[5] + kx * y),
        k * one[6] + w * (other[6] + kx * u),
        k * one[7] + w * (other[7] + kx * v),
        k * one[8] + w * (other[8] + ky * y),
        k * one[9] + w * (other[9] + ky * u),
        k * one[10] + w * (other[10] + ky * v),
        k * one[11] + w * (other[11] + ku * u),
        k * one[12] + w * (other[12] + ku * v),
        k * one[13] + w * (other[13] + kv * v),
    )


@step(**INLINE)
def _moved(g: Gaussian, a: float, b: float, c: float, s: float) -> Gaussian:
    """The place moves by [[a, -b], [b, a]] times the velocity, which turns by [[c, -s], [s, c]]."""
    x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu, uv, vv = g
    # The covariances of the new place with the old velocity.
    pu, pv, qu, qv = xu + a * uu - b * uv, xv + a * uv - b * vv, yu + b * uu + a * uv, yv + b * uv + a * vv
    eu, ev, fu, fv = c * uu - s * uv, c * uv - s * vv, s * uu + c * uv, s * uv + c * vv
    return (
        x + a * u - b * v,
        y + b * u + a * v,
        c * u - s * v,
        s * u + c * v,
        xx + a * (xu + pu) - b * (xv + pv),
        xy + a * (yu + pv) + b * (pu - yv),
        c * pu - s * pv,
        s * pu + c * pv,
        yy + b * (yu + qu) + a * (yv + qv),
        c * qu - s * qv,
        s * qu + c * qv,
        c * eu - s * ev,
        s * eu + c * ev,
        s * fu + c * fv,
    )


@step(**INLINE)
def _disturbed(g: Gaussian, dt: float, qx: float, qxy: float, qy: float) -> Gaussian:
    """With white acceleration that adds the covariance q to the velocity over dt."""
    x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu, uv, vv = g
    far, half = dt * dt * (1.0 / 3.0), 0.5 * dt
    xx, xy, yy = xx + far * qx, xy + far * qxy, yy + far * qy
    xu, xv, yu, yv = xu + half * qx, xv + half * qxy, yu + half * qxy, yv + half * qy
    return x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu + qx, uv + qxy, vv + qy


@step(**INLINE)
def _nudged(g: Gaussian, x: float, y: float, u: float, v: float, shift: float, change: float) -> Gaussian:
    """The mean moves by `shift` times a direction, and the covariance by `change` times its square."""
    cx, cy, cu = change * x, change * y, change * u
    return (
        g[0] + shift * x,
        g[1] + shift * y,
        g[2] + shift * u,
        g[3] + shift * v,
        g[4] + cx * x,
        g[5] + cx * y,
        g[6] + cx * u,
        g[7] + cx * v,
        g[8] + cy * y,
        g[9] + cy * u,
        g[10] + cy * v,
        g[11] + cu * u,
        g[12] + cu * v,
        g[13] + change * v * v,
    )


@step(**FAST)
def predict(tuning: Record, sensor: Record, track: Record, time: float, ahead: Record) -> None:
    """Mix the models, move them to `time`, and find the covariance of each one's next plot."""
    dt, models = time - track.time, int(tuning.models)
    vx, vy = track.state[2], track.state[3]
    speed = math.sqrt(vx * vx + vy * vy) + 1e-30
    ux, uy = vx / speed, vy / speed
    ahead.time, ahead.x, ahead.y = time, track.state[0] + vx * dt, track.state[1] + vy * dt
    # A track's own factors count only beyond what chance gives them.
    own = max(0.6 * track.blur, 1.0)
    rxx, rxy, ryy = _plot_noise(tuning, sensor, track, ahead, own)

    pull = tuning.acceleration
    if tuning.learn_acceleration:
        # Fast targets manoeuvre harder.
        pull *= math.sqrt(min(0.2 + 0.8 * (speed / tuning.speed) ** 2, 9.0))
    if track.agility > 0.15:
        pull *= math.exp(track.agility - 0.15)
    density, swerving = pull * pull * tuning.response * dt, speed * speed * dt / sensor.period

    usually = math.exp(-dt / tuning.sojourn)
    pool, leaving = load(track.bank, 0), 0.0
    for m in range(models):
        leaves = (1.0 - min(usually, tuning.loyalty[m])) * track.chance[m] + 1e-30
        leaving += leaves
        if m:
            pool = _blend(pool, load(track.bank, m), leaves / leaving)
    turn, rate, cos, sin = 0.0, 1.0, 1.0, 0.0
    for m in range(models):
        drawn = leaving * tuning.usual[m]
        chance = min(usually, tuning.loyalty[m]) * track.chance[m] + drawn
        g = _blend(load(track.bank, m), pool, drawn / chance)
        if tuning.turn[m] == 0.0 or tuning.range_only:
            g = _moved(g, dt, 0.0, 1.0, 0.0)
        else:
            if abs(tuning.turn[m]) != turn:
                turn = abs(tuning.turn[m])
                rate = min(turn * pull / speed, tuning.max_turn) + 1e-100
                cos, sin = math.cos(rate * dt), math.sin(rate * dt)
            side = 1.0 if tuning.turn[m] > 0.0 else -1.0
            g = _moved(g, sin / rate, side * (1.0 - cos) / rate, cos, side * sin)
        along, across = (
            density * tuning.along[m],
            max(density * tuning.across[m], tuning.swerve[m] ** 2 * swerving),
        )
        excess = max(along, 0.1 * tuning.swerve[m] ** 2 * swerving) - across
        g = _disturbed(g, dt, across + excess * ux * ux, excess * ux * uy, across + excess * uy * uy)
        store(ahead.bank, m, g)

        blur = max(tuning.blur[m] / own, min(tuning.blur[m], 2.0))
        sxx, sxy, syy = g[4] + blur * rxx, g[5] + blur * rxy, g[8] + blur * ryy
        inverse = 1.0 / (sxx * syy - sxy * sxy)
        ahead.chance[m] = chance
        ahead.spread[m, 0], ahead.spread[m, 1], ahead.spread[m, 2] = sxx, sxy, syy
        ahead.inverse[m, 0], ahead.inverse[m, 1] = syy * inverse, -sxy * inverse
        ahead.inverse[m, 2] = sxx * inverse
        ahead.peak[m] = math.sqrt(math.tau / sxx if tuning.range_only else inverse) * (1.0 / math.tau)


@step(**INLINE)
def _plot_noise(
    tuning: Record, sensor: Record, track: Record, ahead: Record, own: float
) -> tuple[float, float, float]:
    """The covariance of the track's next plot. Also sets `bend`, for `_gating.straighten`."""
    xx, xy, yy = oriented(tuning, sensor, sensor.noise, ahead.x, ahead.y)
    xx, xy, yy = own * xx, own * xy, own * yy
    if track.many:
        share = centring(track)
        xx, xy, yy = xx + share * track.extent[0], xy + share * track.extent[1], yy + share * track.extent[2]
    x, y = ahead.x - sensor.x, ahead.y - sensor.y
    squared = x * x + y * y
    angular, ahead.bend = squared * sensor.noise[2], 0.0
    if angular * sensor.noise[2] > 1e-3 * sensor.noise[0] and not tuning.range_only:
        ahead.bend = angular / (angular + sensor.noise[1])
        # The track's own error across the beam bends too.
        p = track.covariance
        cross = (y * y * p[0, 0] - 2.0 * x * y * p[0, 1] + x * x * p[1, 1]) / squared
        radial = min(cross / squared, 1.0) * min(cross, angular) / squared
        xx, xy, yy = xx + radial * x * x, xy + radial * x * y, yy + radial * y * y
    return xx, xy, yy


@step(**INLINE)
def innovation(ahead: Record, m: int, x: float, y: float, dt: float) -> tuple[float, float]:
    """A place less the one where model `m` expects a plot `dt` after the forecast."""
    return x - ahead.bank[m, 0] - dt * ahead.bank[m, 2], y - ahead.bank[m, 1] - dt * ahead.bank[m, 3]


@step(**FAST)
def beam(sensor: Record, plot: Record, vx: float, vy: float) -> tuple[float, float, float]:
    """The direction of a plot, and the variance of its Doppler about the speed in that direction."""
    x, y = plot.x - plot.sensor_x, plot.y - plot.sensor_y
    squared = x * x + y * y + 1e-12 * sensor.noise[0]
    x, y = x / math.sqrt(squared), y / math.sqrt(squared)
    pointing = min(sensor.noise[1] / squared + sensor.noise[2], 1.0) * (x * vy - y * vx) ** 2
    return x, y, sensor.doppler_noise + sensor.doppler_misfit * plot.doppler**2 + pointing


@step(**FAST)
def doppler_odds(sensor: Record, ahead: Record, m: int, edge: Record, plot: Record, clutter: float) -> float:
    """How much likelier a plot's Doppler is from model `m`, given its place, than from clutter."""
    g, inverse = ahead.bank[m], ahead.inverse[m]
    x, y, variance = beam(sensor, plot, g[2], g[3])
    dx, dy = innovation(ahead, m, edge.x, edge.y, edge.dt)
    cx, cy = g[6] * x + g[7] * y, g[9] * x + g[10] * y
    kx, ky = cx * inverse[0] + cy * inverse[1], cx * inverse[1] + cy * inverse[2]
    variance += max(x * x * g[11] + 2.0 * x * y * g[12] + y * y * g[13] - kx * cx - ky * cy, 0.0)
    error = sensor.sign * plot.doppler - x * g[2] - y * g[3] - kx * dx - ky * dy
    density = math.exp(-0.5 * error * error / variance) / math.sqrt(math.tau * variance)
    return WILD_DOPPLER + (1.0 - WILD_DOPPLER) * density / clutter


@step(**FAST)
def use_doppler(sensor: Record, bank: Record, m: int, plot: Record, share: float) -> None:
    """Update a model with a plot's Doppler, as far as the plot is its own and the value is not wild."""
    g = load(bank, m)
    x, y, variance = beam(sensor, plot, g[2], g[3])
    cx, cy, cu, cv = g[6] * x + g[7] * y, g[9] * x + g[10] * y, g[11] * x + g[12] * y, g[12] * x + g[13] * y
    variance += cu * x + cv * y
    error = sensor.sign * plot.doppler - x * g[2] - y * g[3]
    squared = error * error / variance
    # A value 3.5 standard deviations off is as likely wild as not.
    w = share / (1.0 + math.exp(min(0.5 * (squared - 3.5**2), 200.0)))
    store(
        bank, m, _nudged(g, cx, cy, cu, cv, w * error / variance, w * ((1.0 - w) * squared - 1.0) / variance)
    )


@step(**FAST)
def correct(
    tuning: Record, sensor: Record, track: Record, ahead: Record, edges: Record, plots: Record
) -> None:
    """Update each model with every gated plot in proportion to its share.

    With the mean innovation e, its scatter C and the share b of all plots together:
    x += K e and P += K (C - b S) K'.
    """
    for m in range(int(tuning.models)):
        hit = dx = dy = cxx = cxy = cyy = 0.0
        for e in range(ahead.first, ahead.stop):
            edge = edges[e]
            share = edge.share * edge.models[m]
            ex, ey = innovation(ahead, m, edge.x, edge.y, edge.dt)
            hit += share
            dx += share * ex
            dy += share * ey
            cxx += share * ex * ex
            cxy += share * ex * ey
            cyy += share * ey * ey
        chance = hit + ahead.miss * ahead.chance[m]
        scale = 1.0 / (chance + 1e-200)
        dx, dy = dx * scale, dy * scale
        cxx = (cxx - hit * ahead.spread[m, 0]) * scale - dx * dx
        cxy = (cxy - hit * ahead.spread[m, 1]) * scale - dx * dy
        cyy = (cyy - hit * ahead.spread[m, 2]) * scale - dy * dy
        # The same, with the inverse of S on either side.
        ixx, ixy, iyy = ahead.inverse[m, 0], ahead.inverse[m, 1], ahead.inverse[m, 2]
        dx, dy = ixx * dx + ixy * dy, ixy * dx + iyy * dy
        a, b, c, d = (
            ixx * cxx + ixy * cxy,
            ixx * cxy + ixy * cyy,
            ixy * cxx + iyy * cxy,
            ixy * cxy + iyy * cyy,
        )
        cxx, cxy, cyy = a * ixx + b * ixy, a * ixy + b * iyy, c * ixy + d * iyy
        x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu, uv, vv = load(ahead.bank, m)
        ax, ay, au, av = cxx * xx + cxy * xy, cxx * xy + cxy * yy, cxx * xu + cxy * yu, cxx * xv + cxy * yv
        bx, by, bu, bv = cxy * xx + cyy * xy, cxy * xy + cyy * yy, cxy * xu + cyy * yu, cxy * xv + cyy * yv
        updated = (
            x + xx * dx + xy * dy,
            y + xy * dx + yy * dy,
            u + xu * dx + yu * dy,
            v + xv * dx + yv * dy,
            xx + ax * xx + bx * xy,
            xy + ax * xy + bx * yy,
            xu + ax * xu + bx * yu,
            xv + ax * xv + bx * yv,
            yy + ay * xy + by * yy,
            yu + ay * xu + by * yu,
            yv + ay * xv + by * yv,
            uu + au * xu + bu * yu,
            uv + au * xv + bu * yv,
            vv + av * xv + bv * yv,
        )
        store(track.bank, m, updated)
        track.chance[m] = chance
        if sensor.sign and ahead.best >= 0:
            edge = edges[ahead.best]
            if not math.isnan(plots[edge.plot].doppler):
                use_doppler(sensor, track.bank, m, plots[edge.plot], edge.share * edge.models[m] * scale)
    track.time = ahead.time


@step(**FAST)
def sum_up(tuning: Record, track: Record) -> None:
    """The state and covariance of the whole bank."""
    g, total = load(track.bank, 0), track.chance[0] + 1e-200
    for m in range(1, int(tuning.models)):
        total += track.chance[m]
        g = _blend(g, load(track.bank, m), track.chance[m] / total)
    s, p = track.state, track.covariance
    s[0], s[1], s[2], s[3], p[0, 0], p[0, 1], p[0, 2], p[0, 3], p[1, 1], p[1, 2], p[1, 3] = g[:11]
    p[2, 2], p[2, 3], p[3, 3] = g[11:]
    p[1, 0], p[2, 0], p[3, 0], p[2, 1], p[3, 1], p[3, 2] = g[5], g[6], g[7], g[9], g[10], g[12]
