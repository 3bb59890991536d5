"""A Gaussian on (x, y, vx, vy), as a tuple, which stays in registers. Its parts are numbers or vectors.

In the names of its covariance, u is vx and v is vy.
"""

from typing import Any

from .._jit import step
from ._records import INLINE, Record

Gaussian = Any
"""x, y, u, v, then xx, xy, xu, xv, yy, yu, yv, uu, uv, vv."""


@step(**INLINE)
def load(bank: Record, m: int) -> Gaussian:
    g = bank[m]
    return g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9], g[10], g[11], g[12], g[13]


@step(**INLINE)
def store(bank: Record, m: int, gaussian: Gaussian) -> None:
    g = bank[m]
    g[0], g[1], g[2], g[3], g[4], g[5], g[6], g[7], g[8], g[9], g[10], g[11], g[12], g[13] = gaussian


@step(**INLINE)
def blend(one: Gaussian, other: Gaussian, w: float) -> Gaussian:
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
def moved(g: Gaussian, a: float, b: float, c: float, s: float) -> Gaussian:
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
def disturbed(g: Gaussian, dt: float, qx: float, qxy: float, qy: float) -> Gaussian:
    """With white acceleration that adds the covariance q to the velocity over dt."""
    x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu, uv, vv = g
    far, half = dt * dt * (1.0 / 3.0), 0.5 * dt
    xx, xy, yy = xx + far * qx, xy + far * qxy, yy + far * qy
    xu, xv, yu, yv = xu + half * qx, xv + half * qxy, yu + half * qxy, yv + half * qy
    return x, y, u, v, xx, xy, xu, xv, yy, yu, yv, uu + qx, uv + qxy, vv + qy


@step(**INLINE)
def nudged(g: Gaussian, x: float, y: float, u: float, v: float, shift: float, change: float) -> Gaussian:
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
