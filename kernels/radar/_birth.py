"""Starts tracks. A plot that no track explains becomes a seed; a seed and a later free plot become a track.

A single Gaussian cannot cover boats and aircraft at once. So a new target's velocity is a mixture of
Gaussians, one for each class of speed, weighted by how common that class has been. The classes above and
below keep some weight, so only the clutter limits how fast a new target can be.
"""

import math

import numpy as np

from .._eights import decay, gather, if_positive, load, root, spread, total
from .._jit import step
from ._clutter import doppler_density
from ._doppler import WILD_DOPPLER, beam, bell, use_doppler
from ._gating import SAME_ADDRESS, evidence
from ._grid import Index, in_box
from ._life import identify
from ._motion import in_use, keep
from ._records import CONFIRMED, FAST, LANES, MODELS, SPEEDS, TENTATIVE, Record, Records
from ._sensor import SOLITARY, oriented

SEED_SCANS = 3.4
"""How long a seed waits for its second plot. A faint one does not wait for a third look."""
FREE = 0.3
"""A plot can start a track if it is at least this likely to be no other track's."""
UNSEEN = 0.01
"""The least weight of a class. With less, a fast target among slow ones is missed in clutter."""
SAME_CHAIN = 1e6
_WEIGHT, _DENSITY, _REACH = range(3)
_OCTAVES = 2.0 ** np.arange(SPEEDS)


@step(**FAST)
def _weigh_classes(tuning: Record, classes: np.ndarray) -> None:
    weights, whole = classes[_WEIGHT], 0.0
    for k in range(SPEEDS):
        weights[k] = max(math.sqrt(tuning.speeds[k]), 0.1 * weights[k - 1] if k else 1e-9)
    for k in range(SPEEDS - 1, -1, -1):
        weights[k] = max(weights[k], weights[k + 1] / 3.0 if k < SPEEDS - 1 else 0.0)
        whole += weights[k]
    for k in range(SPEEDS):
        weights[k] = max(weights[k] / whole, UNSEEN)


@step(**FAST)
def _measure_classes(tuning: Record, classes: np.ndarray, dt: float) -> None:
    """How far each class goes in `dt`, and the density that it and the faster ones have about there."""
    density = 0.0
    for k in range(SPEEDS - 1, -1, -1):
        std = tuning.slowest * (1 << k) * dt
        density += classes[_WEIGHT, k] / (2.5 * std if tuning.range_only else math.tau * std * std)
        classes[_DENSITY, k], classes[_REACH, k] = density, 2.5 * std
        if tuning.max_speed:
            classes[_REACH, k] = min(2.5 * std, tuning.max_speed * dt)


@step(**FAST)
def _errors(tuning: Record, sensor: Record, x: float, y: float, count: float) -> tuple[float, float]:
    """The variances of a new target's plot, along the range and across it."""
    squared = (x - sensor.x) ** 2 + (y - sensor.y) ** 2
    noise, spread, share = sensor.noise, sensor.spread, 1.0 / count
    angular = noise[2] + share * spread[2]
    radial = noise[0] + share * spread[0]
    if tuning.range_only:
        return radial, radial
    return radial + squared * angular * angular, noise[1] + share * spread[1] + squared * angular


@step(**FAST)
def _axis(tuning: Record, sensor: Record, seed: Record, plot: Record) -> tuple[float, float]:
    """The direction in which the sensor sees a pair."""
    x, y = 0.5 * (seed.x + plot.x) - sensor.x, 0.5 * (seed.y + plot.y) - sensor.y
    length = math.sqrt(x * x + y * y)
    return (1.0, 0.0) if tuning.range_only or not length else (x / length, y / length)


@step(**FAST)
def _step_density(
    tuning: Record, sensor: Record, weights: np.ndarray, seed: Record, plot: Record
) -> tuple[float, float]:
    """The density of the step from a seed to a plot, and the variance of velocity that it suggests."""
    ux, uy = _axis(tuning, sensor, seed, plot)
    dx, dy, dt = plot.x - seed.x, plot.y - seed.y, plot.time - seed.time
    along, across = dx * ux + dy * uy, dx * uy - dy * ux
    radial, cross = _errors(tuning, sensor, plot.x, plot.y, 2.0 / (1.0 / seed.count + 1.0 / plot.count))
    clutter = doppler_density(tuning, sensor, plot) if sensor.sign and not math.isnan(seed.doppler) else 0.0
    densities = variances = spread(0.0)
    for k in range(0, SPEEDS, LANES):
        speed = tuning.slowest * load(_OCTAVES, k)
        step = speed * speed * (dt * dt)
        a, b = 2.0 * radial + step, 2.0 * cross + step
        inverse = 1.0 / (a * b)
        distance = (along * along * b + across * across * a) * inverse
        density = root(math.tau * b * inverse if tuning.range_only else inverse) * (1.0 / math.tau)
        density = if_positive(25.0 - distance, density * load(weights, k) * decay(0.5 * distance), 0.0)
        if clutter:
            # Both Doppler values must agree with each other, and with the change of range.
            noise = beam(sensor, plot, dx / dt, dy / dt)[2] + (tuning.acceleration * dt) ** 2
            mean = 0.5 * sensor.sign * (plot.doppler + seed.doppler) - along * step / (a * dt)
            fit = bell(mean, speed * speed * (2.0 * radial) / a + 0.5 * noise)
            fit *= bell(spread(plot.doppler - seed.doppler), spread(2.0 * noise))
            density = density * (WILD_DOPPLER + fit / (clutter * doppler_density(tuning, sensor, seed)))
        densities, variances = densities + density, variances + density * speed * speed
    whole = total(densities)
    return whole, total(variances) / whole if whole else (tuning.slowest * (1 << SPEEDS)) ** 2


@step(**FAST)
def pair(
    tunings: Records,
    sensors: Records,
    seeds: Records,
    plots: Records,
    claims: Records,
    index: Index,
    found: np.ndarray,
    classes: np.ndarray,
) -> None:
    """Find each free plot's likeliest `seed`, with its odds `pair` and the `total` odds of all seeds.

    Seeds that can no longer become tracks are removed.
    """
    tuning, sensor = tunings[0], sensors[0]
    _weigh_classes(tuning, classes)
    latest = -math.inf
    for j in range(len(plots)):
        claims[j].total = 0.0
        latest = max(latest, plots[j].time)

    kept, measured, detected, oldest = 0, 0.0, 0.0, sensor.stop - SEED_SCANS * sensor.period
    twice_missed = (1.0 - sensor.detection[0]) * (1.0 - sensor.detection[1])
    for s in range(int(tuning.seeds)):
        faint = seeds[s].existence * twice_missed < tuning.faint
        if seeds[s].existence <= 0.0 or (faint and seeds[s].time < oldest + 0.5 * sensor.period):
            continue
        if kept != s:
            seeds[kept] = seeds[s]
        seed = seeds[kept]
        kept += 1
        existence, dt = seed.existence, latest - seed.time
        if seed.time < oldest:
            seed.existence = 0.0
        if not 0.0 < dt < 20.0 * sensor.period or not tuning.slowest:
            continue
        if not sensor.snapshot:
            dt = max(np.floor(dt / sensor.period + 0.2), 1.0) * sensor.period
        if dt != measured:
            _measure_classes(tuning, classes, dt)
            turns = min(max(int(dt / sensor.period + 0.5), 1), 3)
            measured, detected = dt, sensor.detection[0] * (1.0 - sensor.detection[1]) ** (turns - 1)
        named = tuning.use_identity and (seed.address >= 0.0 or seed.mode_3a >= 0.0)
        needed = tuning.faint * seed.clutter / (existence * detected)
        needed /= SAME_ADDRESS if named or seed.chain else 1.0
        slow, fast = load(classes[_DENSITY], 0), load(classes[_DENSITY], LANES)
        dense = total(if_positive(slow - needed, 1.0, 0.0) + if_positive(fast - needed, 1.0, 0.0))
        fastest = max(int(dense) - 1, 0)
        radial, cross = _errors(tuning, sensor, seed.x, seed.y, seed.count)
        reach = classes[_REACH, fastest] + 4.0 * math.sqrt(max(radial, cross))
        best = 0.0
        for k in range(in_box(index, seed.x, seed.y, reach, reach, found)[0]):
            plot, claim = plots[found[k]], claims[found[k]]
            if ((plot.x - seed.x) ** 2 + (plot.y - seed.y) ** 2 > reach * reach) | (claim.taken > 1.0 - FREE):
                continue
            weight = evidence(tuning, sensor, seed, seed.time, seed.time, plot)
            if not weight:
                continue
            density, variance = _step_density(tuning, sensor, classes[_WEIGHT], seed, plot)
            weight *= existence * detected * density * (1.0 - claim.taken) / claim.clutter
            if seed.chain and seed.chain == plot.chain:
                weight *= SAME_CHAIN
            claim.total += weight
            if weight > claim.pair:
                claim.pair, claim.seed, claim.price = weight, kept - 1, variance
            if weight > best:
                best, seed.favourite = weight, found[k]
    tuning.seeds = kept


@step(**FAST)
def start(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    seeds: Records,
    plots: Records,
    claims: Records,
    reports: Records,
) -> int:
    """Make a track of each likely pair, and a seed of each plot that may still be free.

    Returns the number of `reports` that it has filled in, which are those of the new seeds.
    """
    tuning, sensor, count = tunings[0], sensors[0], 0
    leftovers = sensor.leftovers if sensor.exposure else len(plots)
    prior = min(max(tuning.births / max(leftovers, 1.0), 1e-3), 0.1)
    for j in range(len(plots)):
        plot, claim = plots[j], claims[j]
        free, listed = 1.0 - claim.taken, claim.owner >= 0
        if claim.pair > tuning.faint and tuning.tracks >= len(tracks):
            tuning.refused += 1.0
        elif claim.pair > tuning.faint:
            seed, track = seeds[claim.seed], tracks[int(tuning.tracks)]
            tuning.tracks += 1.0
            sure = seed.chain > 0.0 and seed.chain == plot.chain and not listed
            chance = min(free * claim.pair / (1.0 + claim.total), 0.999 if sure else 0.9)
            _begin(tuning, track, seed, plot, chance)
            _join(tuning, sensor, track, seed, plot, 2.0 * claim.price)
            track.clutter = claim.clutter
            if chance >= tuning.confirm and sure:
                track.status = CONFIRMED
                tuning.firm += 1.0
            if listed and tracks[claim.owner].status == TENTATIVE and chance > claim.held:
                tracks[claim.owner].plot, listed = -1.0, False
            # A plot that is far more likely a new target than this pair's is published as a new one.
            weak = chance < 0.3 * prior * (free - chance)
            if seed.favourite == j:
                seed.existence *= 1.0 - chance
                if not weak:
                    track.number, seed.number, seed.chain = seed.number, 0.0, 0.0
            if listed or weak:
                track.plot = -1.0
            else:
                track.fresh, track.number = 1.0, track.number or _next_number(tuning)
            free, listed = free - chance, listed or not weak
            claim.taken += chance
        # A plot from before this scan may be a second one of a target that has moved on.
        if free < FREE or plot.time < sensor.start - 0.5 * sensor.period:
            continue
        if tuning.seeds >= len(seeds):
            tuning.refused += 1.0
            continue
        seed = seeds[int(tuning.seeds)]
        tuning.seeds += 1.0
        seed.time, seed.x, seed.y, seed.doppler, seed.count = (
            plot.time,
            plot.x,
            plot.y,
            plot.doppler,
            plot.count,
        )
        seed.existence, seed.clutter, seed.chain = prior * free, claim.clutter, plot.chain
        seed.address = seed.mode_3a = seed.favourite = -1.0
        seed.flight_level, seed.callsign, seed.number = math.nan, 0.0, 0.0
        identify(seed, plot)
        if not listed:
            seed.number = _next_number(tuning)
            _report(tuning, sensor, reports[count], seed, plot)
            count += 1
    return count


@step(**FAST)
def _next_number(tuning: Record) -> float:
    tuning.numbers += 1.0
    return tuning.numbers


@step(**FAST, inline="always")
def _begin(tuning: Record, report: Record, seed: Record, plot: Record, existence: float) -> None:
    report.time, report.plot, report.existence, report.status = plot.time, plot.index, existence, TENTATIVE
    report.number = report.approximate = report.last = report.fresh = report.size = 0.0
    report.address, report.mode_3a = seed.address, seed.mode_3a
    report.flight_level, report.callsign = seed.flight_level, seed.callsign
    for m in range(MODELS):
        report.chance[m] = tuning.usual[m]


@step(**FAST)
def _report(tuning: Record, sensor: Record, report: Record, seed: Record, plot: Record) -> None:
    """What one plot says of a target."""
    _begin(tuning, report, seed, plot, seed.existence)
    report.number, state, p = seed.number, report.state, report.covariance
    state[0], state[1], state[2], state[3] = plot.x, plot.y, 0.0, 0.0
    for i in range(4):
        for j in range(4):
            p[i, j] = 0.0
    xx, xy, yy = oriented(tuning, sensor, sensor.noise, plot.x, plot.y)
    if sensor.spread[0]:
        wide = oriented(tuning, sensor, sensor.spread, plot.x, plot.y)
        xx, xy, yy = xx + wide[0] / plot.count, xy + wide[1] / plot.count, yy + wide[2] / plot.count
    p[0, 0], p[0, 1], p[1, 0], p[1, 1] = xx, xy, xy, yy
    p[2, 2] = p[3, 3] = tuning.speed * tuning.speed


@step(**FAST)
def _line(noise: float, prior: float, dt: float) -> tuple[float, float, float, float, float]:
    """Along one axis, from two plots: the gains of place and velocity, and their covariance."""
    moved = noise + prior * dt * dt
    gain, rate = moved / (moved + noise), prior * dt / (moved + noise)
    return gain, rate, gain * noise, rate * noise, prior * 2.0 * noise / (moved + noise)


@step(**FAST)
def _join(tuning: Record, sensor: Record, track: Record, seed: Record, plot: Record, prior: float) -> None:
    """The state from two plots, where `prior` is the variance of each component of the velocity."""
    identify(track, plot)
    dt, count = plot.time - seed.time, 2.0 / (1.0 / seed.count + 1.0 / plot.count)
    track.look, track.hits, track.blur = plot.time, 2.0, 1.0
    track.misses = track.shared = track.twin = track.agility = track.surprise[0] = track.surprise[1] = 0.0
    trail = track.trail
    trail[0, 0], trail[0, 1], trail[0, 2], trail[0, 3] = plot.time, plot.x, plot.y, plot.doppler
    trail[1, 0], trail[1, 1], trail[1, 2], trail[1, 3] = seed.time, seed.x, seed.y, seed.doppler
    trail[2, 0] = trail[2, 1] = trail[2, 2] = trail[2, 3] = 0.0
    track.plots = track.gathered = count
    track.many = track.extent[0] = track.extent[1] = track.extent[2] = 0.0
    if sensor.spread[0]:
        track.many = (6.0 if max(seed.count, plot.count) > 2.5 else 2.5) * SOLITARY
        track.extent[0], track.extent[1], track.extent[2] = oriented(
            tuning, sensor, sensor.spread, plot.x, plot.y
        )

    c, s = _axis(tuning, sensor, seed, plot)
    radial, cross = _errors(tuning, sensor, plot.x, plot.y, count)
    along, across = (
        c * (plot.x - seed.x) + s * (plot.y - seed.y),
        c * (plot.y - seed.y) - s * (plot.x - seed.x),
    )
    push = gather(tuning.along, 0) * (tuning.acceleration**2 * tuning.response * dt / 3.0)
    a, b = _line(radial, prior, dt), _line(cross, prior, dt)
    gaussian = (
        spread(seed.x + c * a[0] * along - s * b[0] * across),
        spread(seed.y + s * a[0] * along + c * b[0] * across),
        spread(c * a[1] * along - s * b[1] * across),
        spread(s * a[1] * along + c * b[1] * across),
        spread(c * c * a[2] + s * s * b[2]),
        spread(c * s * (a[2] - b[2])),
        spread(c * c * a[3] + s * s * b[3]),
        spread(c * s * (a[3] - b[3])),
        spread(s * s * a[2] + c * c * b[2]),
        spread(c * s * (a[3] - b[3])),
        spread(s * s * a[3] + c * c * b[3]),
        c * c * a[4] + s * s * b[4] + push,
        spread(c * s * (a[4] - b[4])),
        s * s * a[4] + c * c * b[4] + push,
    )
    if sensor.sign and not math.isnan(plot.doppler):
        gaussian = use_doppler(sensor, gaussian, plot, spread(1.0))
    keep(track, gaussian, gather(tuning.usual, 0) * in_use(tuning))
