"""Finds the plots in each track's gate, and weighs each pair.

For a track that exists with probability r, a plot of likelihood g in clutter of density c has the weight
r P_D g / c / (1 - r P_D P_G), against 1 for the track's having no plot.
"""

import math

import numpy as np

from .._eights import Eight, decay, greater, least, lesser, magnitude, most, store, total
from .._jit import step
from ._clutter import doppler_density
from ._doppler import WILD_DOPPLER, beam, bell
from ._grid import Index, in_box
from ._motion import distances, innovation, predict, row, weighed
from ._records import FAST, INLINE, NEAREST, TENTATIVE, Record, Records
from ._sensor import ground_share

MAX_GATED = 256
"""The most plots in one gate; the nearest are kept."""
MAX_WEIGHT = 1e12
SLACK = 0.15
"""How far, in scans, a plot's time may lie from the turn of the beam and still be on time."""
HOLD_OFF = 0.3
"""The least time, in scans, between two plots of a target."""
OFF_TIME = 0.02
SAME_ADDRESS = 1000.0
WILD_GATES = 4.0
"""How far out a wild plot can be, in radii of the last and widest model's gate."""


@step(**INLINE)
def evidence(tuning: Record, sensor: Record, track: Record, look: float, last: float, plot: Record) -> float:
    """The factor by which a plot's time and identity make it likelier to be this track's."""
    factor = 1.0
    if plot.time <= last + (1e-5 if sensor.snapshot else HOLD_OFF) * sensor.period:
        return 0.0
    if not sensor.snapshot:
        turns = (plot.time - look) / sensor.period
        if abs(turns - np.floor(turns + 0.5)) > SLACK:
            factor = OFF_TIME
    if tuning.use_identity:
        if track.address >= 0.0 and plot.address >= 0.0:
            return factor * SAME_ADDRESS if track.address == plot.address else 0.0
        if track.mode_3a >= 0.0 and plot.mode_3a >= 0.0:
            return factor * (20.0 if track.mode_3a == plot.mode_3a else 0.05)
    return factor


@step(**FAST)
def straighten(sensor: Record, track: Record, ahead: Record, plot: Record) -> tuple[float, float]:
    """A plot's place for a linear filter.

    An error in azimuth moves a plot along an arc, which is here laid along the tangent at the track.
    A plot with no height of its own is brought to the ground from the track's.
    """
    x, y = plot.x - sensor.x, plot.y - sensor.y
    distance = math.sqrt(x * x + y * y)
    if math.isnan(plot.flight_level):
        share = ground_share(sensor, distance, track.flight_level)
        x, y, distance = share * x, share * y, share * distance
    if ahead.bend:
        ux, uy = ahead.x - sensor.x, ahead.y - sensor.y
        scale = 1.0 / math.sqrt(ux * ux + uy * uy)
        sag = distance - (x * ux + y * uy) * scale
        if sag < 0.15 * distance:
            x, y = x + ahead.bend * sag * scale * ux, y + ahead.bend * sag * scale * uy
    return sensor.x + x, sensor.y + y


@step(**INLINE)
def _box(sensor: Record, track: Record, ahead: Record, gate: float, drift: float) -> tuple:
    """Half the width and half the height of all that can be in the gate."""
    dx = most(magnitude(row(ahead.bank, 0) - ahead.x) + drift * magnitude(row(ahead.bank, 2)))
    dy = most(magnitude(row(ahead.bank, 1) - ahead.y) + drift * magnitude(row(ahead.bank, 3)))
    xx, yy = most(row(ahead.spread, 0)), most(row(ahead.spread, 2))
    margin = 0.0
    if ahead.bend or sensor.grounded:
        distance = math.sqrt((ahead.x - sensor.x) ** 2 + (ahead.y - sensor.y) ** 2)
        margin = 8.0 * ahead.bend * distance * sensor.noise[2]
        if sensor.grounded and abs(track.flight_level) < 1500.0:
            margin += math.hypot(distance, 30.48 * track.flight_level - sensor.height) - distance
    return dx + margin + math.sqrt(gate * xx), dy + margin + math.sqrt(gate * yy)


@step(**FAST)
def gate(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    forecasts: Records,
    plots: Records,
    claims: Records,
    edges: Records,
    index: Index,
    found: np.ndarray,
) -> None:
    """Predict every track to its next look. Its pairs are then `edges[forecast.first:forecast.stop]`."""
    tuning, sensor = tunings[0], sensors[0]
    count, used = int(tuning.tracks), 0
    earliest, latest = math.inf, -math.inf
    for j in range(len(plots)):
        earliest, latest = min(earliest, plots[j].time), max(latest, plots[j].time)
    for i in range(count):
        track, ahead = tracks[i], forecasts[i]
        look = sensor.stop if sensor.snapshot else track.look + sensor.period
        predict(tuning, sensor, track, max(look, track.time), ahead)
    for i in range(count):
        track, ahead = tracks[i], forecasts[i]
        ahead.existence = track.existence * tuning.survival * _roominess(tuning, track, ahead)
        detection = sensor.detection[1 if track.misses else 0]
        ahead.detection = ahead.existence * detection * tuning.gate_probability
        ahead.unseen = (ahead.existence - ahead.detection) / (1.0 - ahead.detection)
        ahead.first = ahead.stop = used
        ahead.approximate, ahead.wild, ahead.rival = 0, -1, -1
        if latest <= track.trail[0, 0]:
            continue

        # A plot with the track's own address is believed twice as far out.
        widest = tuning.gate * (4.0 if tuning.use_identity and track.address >= 0.0 else 1.0)
        drift = max(abs(latest - ahead.time), abs(earliest - ahead.time))
        dx, dy = _box(sensor, track, ahead, widest, drift)
        candidates, complete = in_box(index, ahead.x, ahead.y, dx, dy, found)
        room, farthest = min(MAX_GATED, (len(edges) - used) // (count - i)), used
        for k in range(candidates):
            plot = plots[found[k]]
            x, y, dt = plot.x, plot.y, plot.time - ahead.time
            if ahead.bend or sensor.grounded:
                x, y = straighten(sensor, track, ahead, plot)
            distance = least(distances(ahead, x, y, dt))
            factor = evidence(tuning, sensor, track, track.look, track.trail[0, 0], plot)
            if factor == 0.0 or not distance <= (widest if factor >= SAME_ADDRESS else tuning.gate):
                continue
            e = used
            if used - ahead.first < room:
                used += 1
            else:
                ahead.approximate, e = 1, farthest
                if distance >= edges[e].distance:
                    continue
            edge = edges[e]
            edge.plot, edge.distance, edge.weight = found[k], distance, factor
            edge.x, edge.y, edge.dt = x, y, dt
            if used - ahead.first == room:
                for e in range(ahead.first, used):
                    if edges[e].distance > edges[farthest].distance:
                        farthest = e
        ahead.stop = used
        if not complete:
            ahead.approximate = 1
        scale = ahead.existence * detection / (1.0 - ahead.detection) * _plausibility(tuning, track)
        for e in range(ahead.first, used):
            j = edges[e].plot
            odds = scale / claims[j].clutter * (_likeness(track, plots[j]) if sensor.spread[0] else 1.0)
            _weigh(tuning, sensor, ahead, edges[e], plots[j], odds)


@step(**INLINE)
def _roominess(tuning: Record, track: Record, ahead: Record) -> float:
    """The factor on a track's existence, which falls once its gate is so wide that clutter would fill it."""
    volume = total(row(ahead.chance, 0) / row(ahead.peak, 0))
    return 1.0 / (1.0 + min(tuning.crowding * track.clutter * volume, 1e10) ** 4)


@step(**INLINE)
def _plausibility(tuning: Record, track: Record) -> float:
    """A young track that is far faster than the usual targets is more likely a run of clutter."""
    if not tuning.learns or track.hits > 30.0:
        return 1.0
    excess = (track.state[2] ** 2 + track.state[3] ** 2) / (2.3 * tuning.speed) ** 2
    return max(1.0 / (1.0 + excess**3), 0.1)


@step(**INLINE)
def _likeness(track: Record, plot: Record) -> float:
    """A clump with far more or fewer plots than a track usually has is less likely to be its own."""
    return max(math.exp(-1.5 * math.log((plot.count + 1.0) / (track.plots + 1.0)) ** 2), 0.01)


@step(**INLINE)
def _weigh(tuning: Record, sensor: Record, ahead: Record, edge: Record, plot: Record, scale: float) -> None:
    """Set a pair's weight, and the chance of each model if the pair is true."""
    # Beyond the gate, only the ratios between models go on falling.
    distance = distances(ahead, edge.x, edge.y, edge.dt) - max(edge.distance - tuning.gate, 0.0)
    top = row(ahead.chance, 0) * row(ahead.peak, 0)
    density = top * decay(0.5 * lesser(greater(distance, 0.0), 100.0))
    clutter = doppler_density(tuning, sensor, plot) if sensor.sign else 0.0
    if clutter:
        odds = (1.0 - WILD_DOPPLER) / clutter * _doppler_density(sensor, ahead, edge, plot)
        density = density * (WILD_DOPPLER + odds)
    likelihood = total(density)
    if tuning.method <= NEAREST:
        # The distance at which a single Gaussian would have fallen as far as the bank has.
        edge.distance = -2.0 * math.log(edge.weight * likelihood / total(top))
    store(edge.models, 0, density * (1.0 / likelihood))
    weight = edge.weight * scale * likelihood
    edge.weight = min(weight, MAX_WEIGHT) if weight > 1e-100 else 1e-100


@step(**FAST)
def _doppler_density(sensor: Record, ahead: Record, edge: Record, plot: Record) -> Eight:
    """Of a plot's Doppler in each model, given its place."""
    g = ahead.bank
    x, y, variance = beam(sensor, plot, row(g, 2), row(g, 3))
    dx, dy = innovation(ahead, edge.x, edge.y, edge.dt)
    cx, cy = row(g, 6) * x + row(g, 7) * y, row(g, 9) * x + row(g, 10) * y
    kx, ky = weighed(ahead, cx, cy)
    own = x * x * row(g, 11) + 2.0 * x * y * row(g, 12) + y * y * row(g, 13)
    error = sensor.sign * plot.doppler - x * row(g, 2) - y * row(g, 3) - kx * dx - ky * dy
    return bell(error, variance + greater(own - kx * cx - ky * cy, 0.0))


@step(**FAST)
def find_wild(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    forecasts: Records,
    plots: Records,
    claims: Records,
    index: Index,
    found: np.ndarray,
) -> None:
    """Let a confirmed track with no plot claim a free one outside its gate, as `forecast.wild`.

    Garbled and reflected replies lie far beyond any Gaussian. Such a plot is the target's if it is so near
    that clutter would lie there only with the chance `wild`, or up to four times that for a track whose
    plots are poor anyway. It keeps the track alive but does not move it, and it does not count as clutter.
    """
    tuning, sensor = tunings[0], sensors[0]
    for i in range(len(forecasts)):
        track, ahead = tracks[i], forecasts[i]
        if ahead.best >= 0 or track.status == TENTATIVE or track.misses > 1.0:
            continue
        m = int(tuning.models) - 1
        nearest = WILD_GATES**2 * tuning.gate * max(ahead.spread[0, m], ahead.spread[2, m])
        reach, chance = math.sqrt(nearest), tuning.wild * min(max(track.blur, 1.0), 4.0)
        for k in range(in_box(index, ahead.x, ahead.y, reach, reach, found)[0]):
            plot, claim = plots[found[k]], claims[found[k]]
            dx, dy = innovation(ahead, plot.x, plot.y, plot.time - ahead.time)
            squared = least(dx * dx + dy * dy)
            if squared >= nearest or claim.owner >= 0:
                continue
            size = 2.0 * math.sqrt(squared) if tuning.range_only else math.pi * squared
            factor = evidence(tuning, sensor, track, track.look, track.trail[0, 0], plot)
            timely = sensor.snapshot or abs(plot.time - ahead.time) < SLACK * sensor.period
            if timely and size * claim.clutter < chance * factor:
                nearest, ahead.wild = squared, found[k]
        if ahead.wild >= 0:
            claim = claims[ahead.wild]
            claim.owner, claim.held, claim.wild = i, 1.0, 1.0
