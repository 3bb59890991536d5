"""Turns the several plots of an extended target into one: their centre.

Each confirmed track gathers the plots that its extent explains best, and learns its extent from their scatter
(the random-matrix model). The other plots are grouped by the spread that is usual for the sensor.
A track that hardly ever has three plots is a point, and its plots stay apart, so a close pair stays two.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._clutter import look_up
from ._gating import HOLD_OFF, SLACK
from ._grid import Index, in_box, sort_into_cells
from ._life import alike
from ._records import FAST, TENTATIVE, Record, Records
from ._sensor import SOLITARY, inverted, oriented, squared_length

GATE = 14.0
"""The squared distance, in standard deviations, within which 999 in 1,000 of a clump's plots lie."""
WIDEST = 9.0
"""A track's extent has at most this many times the usual variance."""


@step(**FAST)
def _shape(tuning: Record, group: Record, xx: float, xy: float, yy: float, plots: float) -> None:
    group.inverse[0], group.inverse[1], group.inverse[2] = inverted(xx, xy, yy)
    group.peak = plots / math.sqrt(math.tau * xx if tuning.range_only else math.tau**2 * (xx * yy - xy * xy))
    group.scatter[0], group.scatter[2] = xx, yy


@step(**FAST)
def _near(tuning: Record, group: Record, plots: Records, index: Index, found: np.ndarray) -> int:
    """List in `found` the plots in a group's gate, but for those that name their target."""
    dx, dy, count = math.sqrt(GATE * group.scatter[0]), math.sqrt(GATE * group.scatter[2]), 0
    for k in range(in_box(index, group.x, group.y, dx, dy, found)[0]):
        plot = plots[found[k]]
        named = tuning.use_identity and plot.address >= 0.0
        if squared_length(group.inverse, plot.x - group.x, plot.y - group.y) < GATE and not named:
            found[count] = found[k]
            count += 1
    return count


@kernel(**FAST)
def gather(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    plots: Records,
    claims: Records,
    index: Index,
    found: np.ndarray,
    groups: Records,
    clumps: Records,
    members: np.ndarray,
    cells: Records,
    walks: Records,
) -> int:
    """Fill `clumps`, and return their number. `members` gets each plot's clump, or -1 if it is in none."""
    tuning, sensor = tunings[0], sensors[0]
    sort_into_cells(plots, index)
    look_up(tuning, sensor, cells, plots, claims, walks)
    count = int(tuning.tracks)
    for i in range(count):
        groups[i].track = i
        _expect(tuning, sensor, tracks[i], groups[i])
        if groups[i].peak:
            near = _near(tuning, groups[i], plots, index, found)
            _claim(tuning, sensor, tracks, i, groups[i], plots, claims, found[:near])

    for j in range(len(plots)):
        if claims[j].owner != -1:
            continue
        # The group begins at this plot and moves to the middle of the free plots around it.
        group, plot = groups[count], plots[j]
        group.x, group.y, group.track = plot.x, plot.y, -1
        xx, xy, yy = oriented(tuning, sensor, sensor.spread, plot.x, plot.y)
        _shape(tuning, group, xx, xy, yy, 1.0)
        near = 0
        for _ in range(0 if tuning.use_identity and plot.address >= 0.0 else 3):
            near, free, x, y = _near(tuning, group, plots, index, found), 0, 0.0, 0.0
            for k in found[:near]:
                if claims[k].owner == -1:
                    free, x, y = free + 1, x + plots[k].x, y + plots[k].y
            if free < 2:
                break
            group.x, group.y = x / free, y / free
        for k in found[:near]:
            if claims[k].owner == -1:
                claims[k].owner = count
        claims[j].owner = count
        count += 1

    for turn in range(2):
        _sum(groups[:count], plots, claims)
        for g in range(count):
            group = groups[g]
            if group.weight:
                group.x += group.dx / group.weight
                group.y += group.dy / group.weight
                if group.track >= 0 and not turn:
                    track = tracks[g]
                    _shape(tuning, group, track.extent[0], track.extent[1], track.extent[2], track.plots)
    return _emit(tuning, sensor, tracks, groups[:count], plots, claims, clumps, members)


@step(**FAST)
def _expect(tuning: Record, sensor: Record, track: Record, group: Record) -> None:
    """Where a track's plots should lie. A `peak` of 0 says that it is too unsure to gather any."""
    dt = (sensor.stop if sensor.snapshot else track.look + sensor.period) - track.time
    if not sensor.snapshot and track.look > sensor.start - HOLD_OFF * sensor.period:
        dt = 0.0
    p, extent, push = track.covariance, track.extent, 0.25 * (tuning.acceleration * dt * dt) ** 2
    xx = p[0, 0] + dt * (2.0 * p[0, 2] + dt * p[2, 2]) + push
    xy = p[0, 1] + dt * (p[0, 3] + p[1, 2] + dt * p[2, 3])
    yy = p[1, 1] + dt * (2.0 * p[1, 3] + dt * p[3, 3]) + push
    group.x, group.y = track.state[0] + dt * track.state[2], track.state[1] + dt * track.state[3]
    _shape(tuning, group, xx + extent[0], xy + extent[1], yy + extent[2], track.plots)
    track.gathered = track.plots
    if track.status == TENTATIVE or not xx + yy < 4.0 * (extent[0] + extent[2]):
        group.peak = 0.0


@step(**FAST)
def _claim(
    tuning: Record,
    sensor: Record,
    tracks: Records,
    i: int,
    group: Record,
    plots: Records,
    claims: Records,
    near: np.ndarray,
) -> None:
    """Take the plots that this track explains better than the older ones, unless it is the twin of one."""
    track, checked = tracks[i], -1
    for j in near:
        other = claims[j].owner
        if other >= 0 and other != checked and tracks[other].many >= SOLITARY:
            checked = other
            if alike(tuning, sensor, tracks[other], track):
                return
    for j in near:
        plot, claim = plots[j], claims[j]
        density = group.peak * math.exp(
            -0.5 * squared_length(group.inverse, plot.x - group.x, plot.y - group.y)
        )
        turns = (plot.time - track.look) / sensor.period
        if sensor.snapshot or turns > 1.0 - 2.0 * SLACK:
            if density > claim.held:
                claim.owner, claim.held = i, density
        elif abs(turns) < SLACK and claim.owner == -1 and track.many >= SOLITARY and not track.misses:
            claim.owner = -2  # The rest of a clump that the last piece of the scan cut through.


@step(**FAST)
def _sum(groups: Records, plots: Records, claims: Records) -> None:
    """A track's plot counts by the chance that it is not clutter."""
    for g in range(len(groups)):
        group = groups[g]
        group.weight = group.dx = group.dy = group.doppler = group.dopplers = 0.0
        group.scatter[0] = group.scatter[1] = group.scatter[2] = 0.0
        group.nearest, group.plot = math.inf, -1
    for j in range(len(plots)):
        if claims[j].owner < 0:
            continue
        plot, group = plots[j], groups[claims[j].owner]
        dx, dy = plot.x - group.x, plot.y - group.y
        distance, w = squared_length(group.inverse, dx, dy), 1.0
        if group.track >= 0:
            density = group.peak * math.exp(-0.5 * min(distance, 100.0))
            w = density / (density + claims[j].clutter)
        group.weight += w
        group.dx += w * dx
        group.dy += w * dy
        group.scatter[0] += w * dx * dx
        group.scatter[1] += w * dx * dy
        group.scatter[2] += w * dy * dy
        if not math.isnan(plot.doppler):
            group.doppler += w * plot.doppler
            group.dopplers += w
        if distance < 0.999 * group.nearest or group.plot < 0:
            group.nearest, group.plot = distance, j


@step(**FAST)
def _emit(
    tuning: Record,
    sensor: Record,
    tracks: Records,
    groups: Records,
    plots: Records,
    claims: Records,
    clumps: Records,
    members: np.ndarray,
) -> int:
    """A clump is a copy of the plot nearest to its centre, moved there."""
    count = 0
    for j in range(len(plots)):
        owner, members[j] = claims[j].owner, -1
        if owner < 0:
            continue
        group = groups[owner]
        if group.track >= 0 and tracks[owner].many < SOLITARY:
            clumps[count], members[j] = plots[j], count
            count += 1
        elif group.plot == j:
            clumps[count], members[j] = plots[j], count
            clump = clumps[count]
            clump.x, clump.y, clump.count = group.x, group.y, max(group.weight, 1.0)
            clump.doppler = group.doppler / group.dopplers if group.dopplers else math.nan
            count += 1
    for j in range(len(plots)):
        if members[j] < 0 <= claims[j].owner:
            members[j] = members[groups[claims[j].owner].plot]
    for i in range(int(tuning.tracks)):
        if groups[i].weight > 0.5:
            _learn_extent(tuning, sensor, tracks[i], groups[i])
    return count


@step(**FAST)
def _learn_extent(tuning: Record, sensor: Record, track: Record, group: Record) -> None:
    count, extent = max(group.weight, 1.0), track.extent
    track.gathered = count if track.many >= SOLITARY else 1.0
    track.plots += 0.15 * (count - track.plots)
    track.many += 0.1 * ((count > 2.5) - track.many)
    # The old extent is worth ten scans of its usual plots. A little of the sensor's keeps it from collapsing.
    usual = oriented(tuning, sensor, sensor.spread, group.x, group.y)
    old, dx, dy = 10.0 * track.plots, group.dx / group.weight, group.dy / group.weight
    centred = (dx * group.dx, dx * group.dy, dy * group.dy)
    for k in range(3):
        extent[k] = (old * extent[k] + group.scatter[k] - centred[k] + 0.2 * usual[k]) / (old + count - 0.8)
    excess = (extent[0] + extent[2]) / (WIDEST * (usual[0] + usual[2]))
    for k in range(3):
        extent[k] /= max(excess, 1.0)
