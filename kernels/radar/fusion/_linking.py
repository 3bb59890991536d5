"""Decides which links belong to one track."""

import math

import numpy as np

from ..._jit import step
from .._records import FAST, Record, Records
from ._alignment import aligned, doubt
from ._filter import ahead, distance

GATE = 14.0
"""For the squared distance between two tracks in place and velocity."""
CLEAR = 4.0
"""By so much the best match must beat the next, in twice the logarithm of the likelihood."""
NONE, UNCLEAR = -1, -2


@step(**FAST)
def attach(links: Records, tracks: Records, at: int, t: int, time: float) -> None:
    link = links[at]
    link.track, link.next, link.joined, link.misfit, link.strikes = t, tracks[t].first, time, 0.0, 0
    tracks[t].first = at


@step(**FAST)
def detach(links: Records, track: Record, at: int) -> None:
    if track.first == at:
        track.first = links[at].next
        return
    before = track.first
    while links[before].next != at:
        before = links[before].next
    links[before].next = links[at].next


@step(**FAST)
def is_fresh(link: Record, time: float) -> bool:
    """Whether it has missed at most two plots."""
    return time - link.time < 3.5 * link.interval


@step(**FAST)
def witness(links: Records, track: Record, at: int, time: float) -> int:
    """The most exact link of the track, other than `at`, that is fresh and fits it; or -1."""
    best, least, k = -1, math.inf, track.first
    while k >= 0:
        link = links[k]
        if k != at and is_fresh(link, time) and not link.strikes and link.noise[0] + link.noise[2] < least:
            best, least = k, link.noise[0] + link.noise[2]
        k = link.next
    return best


@step(**FAST)
def from_address(sensors: Records, covariance: np.ndarray, links: Records, track: Record, at: int) -> float:
    """The squared distance of a nameless link's plot from the track's nearest fresh plot with an address.

    It is 0 if there is none. The track itself is no measure here, as an exact sensor on another target
    would carry it off, name and all.
    """
    link, least, k = links[at], math.inf, track.first
    x, y = aligned(link, sensors[link.sensor].bias, link.x, link.y)
    while k >= 0 and link.address < 0.0:
        other = links[k]
        if other.address >= 0.0 and is_fresh(other, link.time):
            dt, p = link.time - other.time, track.covariance
            ox, oy = aligned(other, sensors[other.sensor].bias, other.x, other.y)
            xx, xy, yy = doubt(sensors, covariance, link, other)
            # An address's own error grows with any lasting distance from the track, so its sensor's is taken.
            blur = other.noise[0] + other.noise[2] if other.scans else 9.0 * sensors[other.sensor].variance
            blur += dt * dt * (p[2, 2] + p[3, 3] + track.density * abs(dt))
            xx, xy, yy = xx + link.noise[0] + blur, xy + link.noise[1], yy + link.noise[2] + blur
            least = min(
                least, distance(x - ox - dt * track.state[2], y - oy - dt * track.state[3], xx, xy, yy)
            )
        k = other.next
    return least if least < math.inf else 0.0


@step(**FAST)
def is_doubled(links: Records, track: Record, at: int) -> bool:
    """Whether an older link of the same sensor has gone on beside this one, which makes two targets."""
    link, k = links[at], track.first
    while k >= 0:
        other = links[k]
        if (
            other.sensor == link.sensor
            and other.scans == link.scans
            and other.joined < link.joined < other.before[0]
        ):
            return True
        k = other.next
    return False


@step(**FAST)
def _are_told_apart(links: Records, one: Record, other: Record) -> bool:
    """Whether one sensor sees both."""
    i = one.first
    while i >= 0:
        a, j = links[i], other.first
        while j >= 0:
            b = links[j]
            if a.sensor == b.sensor and a.scans == b.scans and abs(a.time - b.time) < 1.8 * a.interval:
                return True
            j = b.next
        i = a.next
    return False


@step(**FAST)
def named(tracks: Records, address: float) -> int:
    """The track with this address, or -1."""
    for t in range(len(tracks) if address >= 0.0 else 0):
        if tracks[t].address == address and tracks[t].alive:
            return t
    return NONE


@step(**FAST)
def twin(sensors: Records, covariance: np.ndarray, links: Records, tracks: Records, at: int) -> int:
    """Another track on the same target as that of link `at`; or `NONE`, or `UNCLEAR` if there are several."""
    link = links[at]
    own = tracks[link.track]
    g, prior = ahead(own, own.time), sensors[link.sensor].prior
    reach = link.lever[0, 0] ** 2 + link.lever[1, 0] ** 2
    near = (
        g[4]
        + g[8]
        + link.noise[0]
        + link.noise[2]
        + reach * prior[0] ** 2
        + prior[1] ** 2
        + 2.0 * prior[2] ** 2
    )
    near += (g[2] ** 2 + g[3] ** 2) * prior[4] ** 2 + sensors[link.sensor].slack
    best, least, second = NONE, math.inf, math.inf
    for t in range(len(tracks)):
        track = tracks[t]
        dt = own.time - track.time
        dx, dy = track.state[0] + dt * track.state[2] - g[0], track.state[1] + dt * track.state[3] - g[1]
        # A quick test, with room for the other sensor's biases.
        if dx * dx + dy * dy > 100.0 * (near + track.covariance[0, 0] + track.covariance[1, 1]):
            continue
        if t == link.track or not track.alive or not track.number or track.hits < 3:
            continue
        both = own.address >= 0.0 and track.address >= 0.0
        if (both and own.address != track.address) or track.misses > 6 or _are_told_apart(links, own, track):
            continue
        h, k = ahead(track, own.time), witness(links, track, -1, own.time)
        k = track.first if k < 0 else k
        other = links[k]
        if (
            from_address(sensors, covariance, links, track, at)
            + from_address(sensors, covariance, links, own, k)
            > GATE
        ):
            continue
        xx, xy, yy = doubt(sensors, covariance, link, other)
        xx += g[4] + h[4] + link.noise[0] + other.noise[0]
        xy += g[5] + h[5] + link.noise[1] + other.noise[1]
        yy += g[8] + h[8] + link.noise[2] + other.noise[2]
        # A bias in azimuth turns the velocity, and filters lag behind a manoeuvre by different amounts.
        lag = 0.01 * (g[2] ** 2 + g[3] ** 2)
        uu, uv, vv = 2.0 * (g[11] + h[11]) + lag, 2.0 * (g[12] + h[12]), 2.0 * (g[13] + h[13]) + lag
        squared = distance(dx, dy, xx, xy, yy) + distance(h[2] - g[2], h[3] - g[3], uu, uv, vv)
        if squared < (4.0 * GATE if both else GATE):
            cost = squared + math.log((xx * yy - xy * xy) * (uu * vv - uv * uv))
            best, least, second = (t, cost, least) if cost < least else (best, least, min(second, cost))
    return UNCLEAR if second < least + CLEAR else best
