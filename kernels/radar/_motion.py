"""A bank of Kalman filters on (x, y, vx, vy), as interacting multiple models (IMM).

Each model is a turn at a known rate (zero for straight flight) with white acceleration along and across
the heading. Over a time dt a target keeps its model with probability min(exp(-dt / sojourn), loyalty), and
otherwise draws a new one from `usual`. With that transition matrix the mixed start of a model is a blend of
just two Gaussians, so mixing is linear in the number of models.

The models are the lanes of a vector. Lanes beyond the bank hold a copy of a model, with no chance.
"""

import math

import numpy as np

from .._eights import Eight, gather, greater, if_positive, lesser, load, root, scatter, spread, store, total
from .._jit import step
from . import _gaussian as gaussian
from ._doppler import use_doppler
from ._gaussian import Gaussian, blend, disturbed, moved
from ._records import FAST, INLINE, LANES, Record
from ._sensor import centring, oriented

_IN_USE = np.tril(np.ones((LANES, LANES))).ravel()


@step(**INLINE)
def _of_track(bank: Record) -> Gaussian:
    # fmt: off
    return (
        gather(bank, 0), gather(bank, 1), gather(bank, 2), gather(bank, 3), gather(bank, 4),
        gather(bank, 5), gather(bank, 6), gather(bank, 7), gather(bank, 8), gather(bank, 9),
        gather(bank, 10), gather(bank, 11), gather(bank, 12), gather(bank, 13),
    )
    # fmt: on


@step(**INLINE)
def row(field: Record, k: int) -> Eight:
    """Of a forecast's field."""
    return load(field, k * LANES)


@step(**INLINE)
def in_use(tuning: Record) -> Eight:
    return load(_IN_USE, (int(tuning.models) - 1) * LANES)


@step(**INLINE)
def _setting(field: Record, used: Eight) -> Eight:
    return if_positive(used, gather(field, 0), field[0])


@step(**INLINE)
def _pool(tuning: Record, track: Record, usually: float) -> tuple[Gaussian, float]:
    """The mixture of all that leaves its model, and its chance."""
    s, p, leaving = track.state, track.covariance, 1.0 - usually + 1e-30
    xx, xy, xu, xv, yy, yu, yv = p[0, 0], p[0, 1], p[0, 2], p[0, 3], p[1, 1], p[1, 2], p[1, 3]
    pool = s[0], s[1], s[2], s[3], xx, xy, xu, xv, yy, yu, yv, p[2, 2], p[2, 3], p[3, 3]
    for m in range(int(tuning.models)):
        if tuning.loyalty[m] < usually:
            leaves = (usually - tuning.loyalty[m]) * track.chance[m]
            leaving += leaves
            pool = blend(pool, gaussian.load(track.bank, m), leaves / leaving)
    return pool, leaving


@step(**FAST)
def predict(tuning: Record, sensor: Record, track: Record, time: float, ahead: Record) -> None:
    """Mix the models, move them to `time`, and find the covariance of each one's next plot."""
    dt, used = time - track.time, in_use(tuning)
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
    pool, leaving = _pool(tuning, track, usually)
    drawn = leaving * gather(tuning.usual, 0)
    chance = lesser(gather(tuning.loyalty, 0), usually) * gather(track.chance, 0) + drawn
    g = blend(_of_track(track.bank), pool, if_positive(used, drawn / chance, 1.0))
    store(ahead.chance, 0, if_positive(used, chance, 0.0))

    turn = _setting(tuning.turn, used) * (1.0 - tuning.range_only)
    rate = lesser(greater(turn * (pull / speed), -tuning.max_turn), tuning.max_turn)
    ahead_by, aside_by, cos, sin = _arc(rate * dt)
    g = moved(g, dt * ahead_by, dt * aside_by, cos, sin)
    swerve = _setting(tuning.swerve, used)
    swerve = swerve * swerve * swerving
    across = greater(density * _setting(tuning.across, used), swerve)
    excess = greater(density * _setting(tuning.along, used), 0.1 * swerve) - across
    g = disturbed(g, dt, across + excess * (ux * ux), excess * (ux * uy), across + excess * (uy * uy))
    for k in range(14):
        store(ahead.bank, k * LANES, g[k])

    blur = _setting(tuning.blur, used)
    blur = greater(blur * (1.0 / own), lesser(blur, 2.0))
    sxx, sxy, syy = g[4] + blur * rxx, g[5] + blur * rxy, g[8] + blur * ryy
    inverse = 1.0 / (sxx * syy - sxy * sxy)
    for k, (part, inverted) in enumerate(((sxx, syy), (sxy, -sxy), (syy, sxx))):
        store(ahead.spread, k * LANES, part)
        store(ahead.inverse, k * LANES, inverted * inverse)
    store(ahead.peak, 0, root(math.tau / sxx if tuning.range_only else inverse) * (1.0 / math.tau))


@step(**INLINE)
def _arc(angle: Eight) -> tuple[Eight, Eight, Eight, Eight]:
    """sin(a) / a, (1 - cos(a)) / a, cos(a) and sin(a), from the series for a quarter of the angle."""
    q = lesser(greater(angle, -math.tau), math.tau) * 0.25
    squared, ratio, cos = q * q, spread(1.0), spread(1.0)
    for n in range(12, 0, -2):
        ratio = 1.0 - ratio * (squared * (1.0 / (n * (n + 1))))
        cos = 1.0 - cos * (squared * (1.0 / (n * (n - 1))))
    ratio, cos = ratio * cos, 2.0 * cos * cos - 1.0  # Of half the angle.
    sin = 2.0 * q * ratio
    return ratio * cos, ratio * sin, 1.0 - 2.0 * sin * sin, 2.0 * sin * cos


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
def innovation(ahead: Record, x: float, y: float, dt: float) -> tuple[Eight, Eight]:
    """A place less the one where each model expects a plot `dt` after the forecast."""
    bank = ahead.bank
    return x - row(bank, 0) - dt * row(bank, 2), y - row(bank, 1) - dt * row(bank, 3)


@step(**INLINE)
def weighed(ahead: Record, dx: Eight, dy: Eight) -> tuple[Eight, Eight]:
    """Times the inverse covariance of each model's next plot."""
    inverse = ahead.inverse
    return row(inverse, 0) * dx + row(inverse, 1) * dy, row(inverse, 1) * dx + row(inverse, 2) * dy


@step(**INLINE)
def distances(ahead: Record, x: float, y: float, dt: float) -> Eight:
    """The squared Mahalanobis distance of a plot from each model."""
    dx, dy = innovation(ahead, x, y, dt)
    wx, wy = weighed(ahead, dx, dy)
    return dx * wx + dy * wy


@step(**FAST)
def correct(
    tuning: Record, sensor: Record, track: Record, ahead: Record, edges: Record, plots: Record
) -> None:
    """Update each model with every gated plot in proportion to its share.

    With the mean innovation e, its scatter C and the share b of all plots together:
    x += K e and P += K (C - b S) K'.
    """
    hit = dx = dy = cxx = cxy = cyy = spread(0.0)
    for e in range(ahead.first, ahead.stop):
        edge = edges[e]
        share = edge.share * load(edge.models, 0)
        ex, ey = innovation(ahead, edge.x, edge.y, edge.dt)
        hit, dx, dy = hit + share, dx + share * ex, dy + share * ey
        cxx, cxy, cyy = cxx + share * ex * ex, cxy + share * ex * ey, cyy + share * ey * ey
    chance = hit + ahead.miss * row(ahead.chance, 0)
    scale = 1.0 / (chance + 1e-200)
    dx, dy = dx * scale, dy * scale
    cxx = (cxx - hit * row(ahead.spread, 0)) * scale - dx * dx
    cxy = (cxy - hit * row(ahead.spread, 1)) * scale - dx * dy
    cyy = (cyy - hit * row(ahead.spread, 2)) * scale - dy * dy
    # The same, with the inverse of S on either side.
    dx, dy = weighed(ahead, dx, dy)
    (a, c), (b, d) = weighed(ahead, cxx, cxy), weighed(ahead, cxy, cyy)
    (cxx, cxy), cyy = weighed(ahead, a, b), weighed(ahead, c, d)[1]
    bank = ahead.bank
    xx, xy, xu, xv = row(bank, 4), row(bank, 5), row(bank, 6), row(bank, 7)
    yy, yu, yv = row(bank, 8), row(bank, 9), row(bank, 10)
    ax, ay, au, av = cxx * xx + cxy * xy, cxx * xy + cxy * yy, cxx * xu + cxy * yu, cxx * xv + cxy * yv
    bx, by, bu, bv = cxy * xx + cyy * xy, cxy * xy + cyy * yy, cxy * xu + cyy * yu, cxy * xv + cyy * yv
    g = (
        row(bank, 0) + xx * dx + xy * dy,
        row(bank, 1) + xy * dx + yy * dy,
        row(bank, 2) + xu * dx + yu * dy,
        row(bank, 3) + xv * dx + yv * dy,
        xx + ax * xx + bx * xy,
        xy + ax * xy + bx * yy,
        xu + ax * xu + bx * yu,
        xv + ax * xv + bx * yv,
        yy + ay * xy + by * yy,
        yu + ay * xu + by * yu,
        yv + ay * xv + by * yv,
        row(bank, 11) + au * xu + bu * yu,
        row(bank, 12) + au * xv + bu * yv,
        row(bank, 13) + av * xv + bv * yv,
    )
    if sensor.sign and ahead.best >= 0:
        edge = edges[ahead.best]
        if not math.isnan(plots[edge.plot].doppler):
            g = use_doppler(sensor, g, plots[edge.plot], edge.share * load(edge.models, 0) * scale)
    keep(track, g, chance)
    track.time = ahead.time


@step(**INLINE)
def keep(track: Record, g: Gaussian, chance: Eight) -> None:
    """Give a track its models, and the state and covariance of all of them together."""
    for k in range(14):
        scatter(track.bank, k, g[k])
    scatter(track.chance, 0, chance)
    s, p, w = track.state, track.covariance, chance * (1.0 / (total(chance) + 1e-200))
    s[0], s[1], s[2], s[3] = total(w * g[0]), total(w * g[1]), total(w * g[2]), total(w * g[3])
    x, y, u, v = g[0] - s[0], g[1] - s[1], g[2] - s[2], g[3] - s[3]
    p[0, 0], p[1, 1] = total(w * (g[4] + x * x)), total(w * (g[8] + y * y))
    p[2, 2], p[3, 3] = total(w * (g[11] + u * u)), total(w * (g[13] + v * v))
    p[0, 1] = p[1, 0] = total(w * (g[5] + x * y))
    p[0, 2] = p[2, 0] = total(w * (g[6] + x * u))
    p[0, 3] = p[3, 0] = total(w * (g[7] + x * v))
    p[1, 2] = p[2, 1] = total(w * (g[9] + y * u))
    p[1, 3] = p[3, 1] = total(w * (g[10] + y * v))
    p[2, 3] = p[3, 2] = total(w * (g[12] + u * v))
