"""Takes sightings in order of time, and keeps the tracks of the picture."""

import math

import numpy as np

from ..._jit import kernel, step
from .._records import COASTING, CONFIRMED, FAST, TENTATIVE, Record, Records
from . import _alignment as alignment
from . import _filter as bank
from . import _linking as linking

ROWS_EACH = 2
"""The most rows that one sighting gives."""
_FASTEST_M_S = 300.0
"""The standard deviation of the velocity of an address that has reported once."""
_SECOND_REPORT_S = 1200.0
"""How long such an address waits for its second report. A vessel at anchor sends one in three minutes."""
_MISFIT = 12.0
"""A link with no address leaves a track at this mean squared distance. One that fits has about 2."""


@kernel(**FAST)
def take(
    rules: Records,
    sensors: Records,
    covariance: np.ndarray,
    information: np.ndarray,
    links: Records,
    tracks: Records,
    sightings: Records,
    places: np.ndarray,
    rows: Records,
) -> None:
    """`places` has the link of each sighting. `tracks` must have a free place for each link."""
    rule = rules[0]
    rule.rows = rule.free = 0
    for i in range(len(sightings)):
        seen, at = sightings[i], places[i]
        link, sensor = links[at], sensors[int(seen.sensor)]
        if seen.last:
            link.interval = 0.0
        elif link.alive and seen.time <= link.time:
            rule.duplicate += seen.time == link.time
            rule.late += seen.time < link.time
        else:
            new = not link.alive
            _note(sensor, link, seen)
            t = linking.named(tracks, link.address) if new else -1
            if t >= 0:
                linking.attach(links, tracks, at, t, seen.time)
                new = False
            alone = new or not _update(rule, sensors, covariance, information, links, tracks, at, seen)
            if alone and not _found(rule, sensor, links, tracks, at, seen):
                continue
            _identify(tracks[link.track], seen)
            _review(rule, sensors, covariance, links, tracks, at, rows)
            _report(rule, links, tracks[link.track], seen, rows)


@step(**FAST)
def _note(sensor: Record, link: Record, seen: Record) -> None:
    """Make this the link's last plot, and learn the pace and the error of reports by address."""
    dt = seen.time - link.time
    if not link.alive:
        link.alive, link.hits, link.key, link.sensor, link.scans = (
            1,
            0,
            seen.key,
            int(seen.sensor),
            int(seen.scans),
        )
        link.time, link.x, link.y, link.interval = seen.time, seen.x, seen.y, max(sensor.patience, 1.0)
        link.offset[0] = link.offset[1] = 0.0
    if seen.scans:
        link.interval = sensor.period
    elif link.hits:
        link.interval = (
            dt if link.hits == 1 else link.interval + 0.3 * (min(dt, 4.0 * link.interval) - link.interval)
        )
        # Weighted by time, so that the slow reporters count as much as the fast.
        wait = min(dt, 4.0 * link.interval, 0.5 * _SECOND_REPORT_S)
        sensor.waited = min(sensor.waited + wait, 1000.0 * max(sensor.patience, wait))
        sensor.patience += wait / sensor.waited * (wait - sensor.patience)
        if link.hits > 1 and not sensor.fixed_variance:
            # The middle one of three plots against the line between the others, by the running median.
            w = (link.time - link.before[0]) / (seen.time - link.before[0])
            dx = link.x - link.before[1] - w * (seen.x - link.before[1])
            dy = link.y - link.before[2] - w * (seen.y - link.before[2])
            squared = (dx * dx + dy * dy) / (2.0 * math.log(2.0) * (1.0 + w * w + (1.0 - w) ** 2))
            if squared:  # A target at rest may repeat its place.
                sensor.residuals += 1.0
                rate = max(4.0 / (4.0 + sensor.residuals), 0.01)
                sensor.variance *= math.exp(rate if squared > sensor.variance else -rate)
                sensor.variance = max(sensor.variance, 1e-4)
    link.before[0], link.before[1], link.before[2] = link.time, link.x, link.y
    link.time, link.x, link.y, link.sensor_x, link.sensor_y = (
        seen.time,
        seen.x,
        seen.y,
        seen.sensor_x,
        seen.sensor_y,
    )
    link.address = seen.address
    for k in range(3):
        own = seen.noise[k] if seen.scans else sensor.variance * (k != 1)
        if not link.hits:
            link.scatter[k] = own
        link.noise[k] = own if link.scans else 0.5 * (own + link.scatter[k])
    link.hits += 1


@step(**FAST)
def _found(rule: Record, sensor: Record, links: Records, tracks: Records, at: int, seen: Record) -> bool:
    """Give the link a track of its own, unless there are too many."""
    if rule.tracks >= rule.max_tracks:
        rule.refused_tracks += 1
        links[at].alive = 0
        return False
    while tracks[rule.free].alive:
        rule.free += 1
    track = tracks[rule.free]
    rule.tracks += 1
    track.alive, track.first, track.suitor, track.number, track.last = 1, -1, -1, 0.0, 0.0
    track.address, track.mode_3a, track.flight_level, track.callsign, track.size = (
        -1.0,
        -1.0,
        math.nan,
        0.0,
        0.0,
    )
    track.status = TENTATIVE
    linking.attach(links, tracks, at, rule.free, seen.time)
    _restart(rule, sensor, links[at], track, seen)
    return True


@step(**FAST)
def _restart(rule: Record, sensor: Record, link: Record, track: Record, seen: Record) -> None:
    """Begin the filter from the sensor's own track, or from a lone report."""
    s = seen.state
    alignment.set_lever(link, s[2], s[3])
    x, y = alignment.aligned(link, sensor.bias, s[0], s[1])
    if seen.scans:
        g = (x, y) + bank.shown(seen)[2:]  # noqa: RUF005 (Numba cannot unpack here)
    else:
        r, v = link.noise, _FASTEST_M_S**2
        g = (x, y, 0.0, 0.0, r[0], r[1], 0.0, 0.0, r[2], 0.0, 0.0, v, 0.0, v)
    bank.begin(track, g, rule.models)
    track.time, track.hits, track.agility, link.strikes = seen.time, 3 if seen.scans else 1, 0.0, 0
    track.pull, track.pace = _pull(rule, sensor, link, track), link.interval
    track.density = track.pull**2 * track.pace


@step(**FAST)
def _pull(rule: Record, sensor: Record, link: Record, track: Record) -> float:
    """An ordinary acceleration. Craft that report themselves turn by up to about 2° a second."""
    if rule.acceleration >= 0.0:
        return rule.acceleration
    return sensor.acceleration if link.scans else 0.03 + 0.03 * math.hypot(track.state[2], track.state[3])


@step(**FAST)
def _update(
    rule: Record,
    sensors: Records,
    covariance: np.ndarray,
    information: np.ndarray,
    links: Records,
    tracks: Records,
    at: int,
    seen: Record,
) -> bool:
    """Filter the link's plot into its track. Returns False if the link has left the track instead."""
    link = links[at]
    sensor, track = sensors[link.sensor], tracks[link.track]
    alignment.set_lever(link, track.state[2], track.state[3])
    x, y = alignment.aligned(link, sensor.bias, link.x, link.y)
    xx, xy, yy = link.noise[0], link.noise[1], link.noise[2]
    other = linking.witness(links, track, at, seen.time)
    g = bank.ahead(track, seen.time)
    if other >= 0:
        dxx, dxy, dyy = alignment.doubt(sensors, covariance, link, links[other])
        xx, xy, yy = xx + dxx, xy + dxy, yy + dyy
    if link.scans and (track.first != at or link.next >= 0):
        squared = linking.from_address(sensors, covariance, links, track, at)
        if other >= 0:
            squared = max(squared, bank.distance(x - g[0], y - g[1], g[4] + xx, g[5] + xy, g[8] + yy))
        link.misfit += 0.25 * (min(squared, 2.0 * _MISFIT) - link.misfit)
        both = link.address >= 0.0 and track.address >= 0.0
        # Two targets may have one address, so even that does not hold a link whose plots are all wild.
        strays = (link.address != track.address or link.strikes >= 3) if both else link.misfit > _MISFIT
        if strays or linking.is_doubled(links, track, at):
            linking.detach(links, track, at)
            return False

    wild = bank.is_wild(track, seen.time, x, y, xx, xy, yy)
    if other >= 0 and link.address >= 0.0:
        sensor.shared += 1.0
        sensor.at_odds += max(1.0 / sensor.shared, 0.005) * (wild - sensor.at_odds)
    link.strikes = link.strikes + 1 if wild else 0
    if wild:
        if other < 0 and link.strikes > 2 - link.scans:
            _restart(rule, sensor, link, track, seen)
        else:
            rule.wild += 1
        return True

    dt = seen.time - track.time
    track.pull += 0.3 * (_pull(rule, sensor, link, track) - track.pull)
    track.pace += 0.3 * (link.interval - track.pace)
    if dt >= 0.0:
        bank.predict(track, seen.time, math.sqrt(0.5 * (xx + yy)), rule.models)
    else:
        # A late plot is carried on to the track's time, and is the less exact for it.
        blur = dt * dt * (g[11] + g[13])
        x, y, xx, yy = x - dt * g[2], y - dt * g[3], xx + blur, yy + blur
    nearest = bank.correct(track, x, y, xx, xy, yy, rule.models)
    track.hits += 1
    if not track.covariance[0, 0] > 0.0 < track.covariance[2, 2]:
        _restart(rule, sensor, link, track, seen)
        return True
    if rule.acceleration < 0.0:
        bank.adapt(track, nearest)
    dx, dy, p, scatter = x - track.state[0], y - track.state[1], track.covariance, link.scatter
    if not (link.scans or sensor.fixed_variance) and dt >= 0.0:
        rate = 0.15
        scatter[0] += rate * (dx * dx + p[0, 0] - scatter[0])
        scatter[1] += rate * (dx * dy + p[0, 1] - scatter[1])
        scatter[2] += rate * (dy * dy + p[1, 1] - scatter[2])

    k = track.first if track.hits > 4 and link.time - link.before[0] < 2.5 * link.interval else -1
    most = 2
    while k >= 0 and most:
        peer = links[k]
        if (
            peer.sensor != link.sensor
            and link.before[0] < peer.time <= link.time
            and peer.hits > 1
            and not peer.strikes
        ):
            alignment.compare(sensors, covariance, information, link, peer, track.density)
            most -= 1
        k = peer.next
    return True


@step(**FAST)
def _identify(track: Record, seen: Record) -> None:
    if seen.address >= 0.0:
        track.address = seen.address
    if seen.mode_3a >= 0.0:
        track.mode_3a = seen.mode_3a
    if not math.isnan(seen.flight_level):
        track.flight_level = seen.flight_level
    if seen.callsign > 0.0:
        track.callsign = seen.callsign
    if seen.scans:
        track.size = seen.size


@step(**FAST)
def _review(
    rule: Record,
    sensors: Records,
    covariance: np.ndarray,
    links: Records,
    tracks: Records,
    at: int,
    rows: Records,
) -> None:
    """Now and then, look for another track on the same target, and make the two one."""
    link = links[at]
    t, own = link.track, tracks[link.track]
    due = own.hits < 12 or own.suitor >= 0 or own.hits % (4 if own.first == at and link.next < 0 else 32) == 0
    found = linking.NONE
    if due and own.hits >= 3 and len(sensors) > 1:
        found = linking.twin(sensors, covariance, links, tracks, at)
    # A track that has been published must match twice in a row. One that has not waits while it is unclear.
    sure = found >= 0 and (not own.number or own.suitor == found)
    own.suitor = max(found, -1)
    if not sure:
        if not own.number and (found != linking.UNCLEAR or own.hits > 8):
            rule.numbers += 1.0
            own.number = rule.numbers
        return
    other = tracks[found]
    if own.number and (own.address < 0.0, own.number) < (other.address < 0.0, other.number):
        t, found, own, other = found, t, other, own
    while own.first >= 0:
        k = own.first
        own.first = links[k].next
        linking.attach(links, tracks, k, found, link.time)
    if other.address < 0.0:
        other.address = own.address
    other.suitor = -1
    _end(rule, own, own.time, rows)


@step(**FAST)
def _report(rule: Record, links: Records, track: Record, seen: Record, rows: Records) -> None:
    track.misses, track.held_by, track.due, k = 0, 0, seen.time, track.first
    while k >= 0:
        link = links[k]
        if linking.is_fresh(link, seen.time):
            track.held_by |= 1 << link.sensor
            track.due = max(track.due, link.time + 1.5 * link.interval)
        k = link.next
    if track.status != TENTATIVE or track.hits > 1:
        track.status = CONFIRMED
    track.existence = seen.existence if track.status == CONFIRMED else 0.5
    track.plot = seen.plot
    if track.number:
        rows[rule.rows] = track
        rule.rows += 1


@step(**FAST)
def _coast(rule: Record, track: Record, time: float, rows: Records) -> None:
    """Publish the track with no plot. Its filter stays at the last one."""
    track.plot, track.status = -1.0, TENTATIVE if track.status == TENTATIVE else COASTING
    if track.number:
        rows[rule.rows] = track
        row = rows[rule.rows]
        row.time = max(time, track.time)
        bank.show(row, bank.ahead(track, row.time))
        rule.rows += 1


@step(**FAST)
def _end(rule: Record, track: Record, time: float, rows: Records) -> None:
    track.last, track.alive = 1.0, 0
    rule.tracks, rule.free = rule.tracks - 1, 0
    _coast(rule, track, time, rows)


@kernel(**FAST)
def sweep(
    rules: Records, sensors: Records, links: Records, tracks: Records, now: float, rows: Records
) -> None:
    """Drop the links that have ended or fallen silent, and coast or end the tracks that have no plots."""
    rule = rules[0]
    for at in range(len(links)):
        link = links[at]
        if link.alive:
            patience = (rule.max_misses + 0.5) * link.interval
            if not link.scans and link.interval:
                usual = rule.max_misses * sensors[link.sensor].patience
                patience = max(patience, usual, 30.0 if link.hits > 1 else _SECOND_REPORT_S)
            if not link.interval or now - link.time > patience:
                linking.detach(links, tracks[link.track], at)
                link.alive = 0
    for t in range(len(tracks)):
        track = tracks[t]
        if track.alive and track.first < 0:
            _end(rule, track, min(now, track.due + track.misses * track.pace), rows)
        elif track.alive and track.status != TENTATIVE and now > track.due + track.misses * track.pace:
            track.misses += 1
            track.held_by = 0
            if track.misses <= rule.max_misses:
                _coast(rule, track, now, rows)
