"""Updates the tracks: their state, their probability of existence and their status."""

import math

from .._jit import kernel, step
from ._gating import SLACK
from ._learning import begin_scan, learn_detection, learn_errors, learn_motion, trust
from ._motion import correct, predict
from ._records import COASTING, CONFIRMED, FAST, LMPDA, TENTATIVE, Record, Records
from ._sensor import SOLITARY, ground_share, inverted, oriented, squared_length

TWIN_ODDS = 9.0
"""The log odds at which the younger of two tracks on one target ends."""
DOUBLED = 0.15
"""The chance that one target seems to give two plots, as when clutter lies beside it."""
_HUGE = 1e40


@kernel(**FAST)
def sweep(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    plots: Records,
    start: float,
    stop: float,
    period: float,
    snapshot: bool,
    blind: bool,
) -> int:
    """Begin a scan: remove the tracks that ended in the one before, and count the rest, oldest first."""
    tuning, sensor, kept = tunings[0], sensors[0], 0
    sensor.start, sensor.stop, sensor.period, sensor.snapshot, sensor.blind = (
        start,
        stop,
        period,
        snapshot,
        blind,
    )
    for i in range(int(tuning.tracks)):
        if not tracks[i].last:
            tracks[i].fresh = 0.0
            if kept != i:
                tracks[kept] = tracks[i]
            kept += 1
    tuning.tracks = kept
    if len(plots):
        sensor.x, sensor.y = plots[len(plots) - 1].sensor_x, plots[len(plots) - 1].sensor_y
    if tuning.learns:
        begin_scan(tuning, sensor)
    return kept


@step(**FAST)
def update(
    tunings: Records,
    sensors: Records,
    tracks: Records,
    forecasts: Records,
    plots: Records,
    claims: Records,
    edges: Records,
) -> None:
    """Update each track that has a plot, or that the beam has surely passed, and mark it `fresh`."""
    tuning, sensor = tunings[0], sensors[0]
    if tuning.learns:
        _find_twins(tuning, sensor, tracks, forecasts, claims, edges)
    for i in range(len(forecasts)):
        track, ahead = tracks[i], forecasts[i]
        track.approximate = ahead.approximate
        if ahead.best >= 0 or ahead.wild >= 0:
            time = max(plots[edges[ahead.best].plot if ahead.wild < 0 else ahead.wild].time, track.time)
            if time != ahead.time:
                for e in range(ahead.first, ahead.stop):
                    edges[e].dt = plots[edges[e].plot].time - time
                predict(tuning, sensor, track, time, ahead)
        elif not sensor.snapshot and ahead.time + SLACK * sensor.period > sensor.stop:
            continue
        correct(tuning, sensor, track, ahead, edges, plots)
        track.look, track.plot, track.fresh = ahead.time, -1.0, 1.0
        track.size = math.sqrt(track.extent[0] + track.extent[2]) if track.many >= SOLITARY else 0.0

        if ahead.wild >= 0:
            track.misses += 1.0
            track.status, track.plot = CONFIRMED, plots[ahead.wild].index
        elif ahead.best < 0:
            track.misses += 1.0
            track.existence = track.existence * tuning.survival if sensor.blind else ahead.existence
            if track.status != TENTATIVE:
                track.status = COASTING
        else:
            edge = edges[ahead.best]
            track.clutter = claims[edge.plot].clutter
            claims[edge.plot].trust = trust(ahead, edge)
            _take(tuning, sensor, track, ahead, edge, plots[edge.plot], claims[edge.plot].owner == i)
            if track.status != TENTATIVE:
                tuning.crowded += 0.01 * ((ahead.stop - ahead.first > 2) - tuning.crowded)
        _judge(tuning, sensor, track)
    tuning.firm = 0.0
    for i in range(len(forecasts)):
        tuning.firm += tracks[i].status != TENTATIVE and not tracks[i].last


@step(**FAST)
def _take(
    tuning: Record, sensor: Record, track: Record, ahead: Record, edge: Record, plot: Record, own: bool
) -> None:
    """The track has this plot. If it is not its `own`, a better track has it too."""
    track.existence, track.look = ahead.existence, plot.time
    track.shared = 0.0 if own or tuning.method >= LMPDA else track.shared + 1.0
    x, y = plot.x, plot.y
    if sensor.grounded and math.isnan(plot.flight_level):
        share = ground_share(sensor, math.hypot(x - sensor.x, y - sensor.y), track.flight_level)
        x, y = sensor.x + share * (x - sensor.x), sensor.y + share * (y - sensor.y)
    if tuning.learns and track.existence > 0.9 and edge.share > 0.7:
        if sensor.learn_detection and track.status != TENTATIVE and not sensor.blind:
            learn_detection(sensor, track)
        sure = trust(ahead, edge)
        learn_motion(tuning, track, ahead, edge, sensor.period, sure)
        learn_errors(tuning, sensor, track, plot, x, y, sure)
    if track.status != TENTATIVE or (
        own and track.existence >= tuning.confirm and not _may_be_echo(tuning, sensor, track, plot)
    ):
        track.status = CONFIRMED
    if track.status != TENTATIVE:
        sensor.bulk += min(0.05 * plot.count / sensor.bulk, 0.5) * (plot.count - sensor.bulk)
    if own or track.status != TENTATIVE:
        track.plot = plot.index
        identify(track, plot)
    trail = track.trail
    for k in range(4):
        trail[2, k], trail[1, k] = trail[1, k], trail[0, k]
    trail[0, 0], trail[0, 1], trail[0, 2], trail[0, 3] = plot.time, x, y, plot.doppler
    track.misses, track.hits = 0.0, track.hits + 1.0


@step(**FAST)
def _may_be_echo(tuning: Record, sensor: Record, track: Record, plot: Record) -> bool:
    """A large target has faint echoes off walls, which come and go. So a faint track must last longer."""
    if not sensor.spread[0]:
        return False
    track.plots += 0.3 * (plot.count - track.plots)
    faintness = sensor.bulk / track.plots
    return faintness > 2.5 and track.hits < min(2.0 * faintness, 40.0)


@step(**FAST)
def _judge(tuning: Record, sensor: Record, track: Record) -> None:
    """Whether the track ends here, and whether it is published."""
    tentative, sound = track.status == TENTATIVE, True
    for k in range(4):
        sound = sound and 0.0 <= track.covariance[k, k] < _HUGE
    if not sound:
        # Only absurd input gets here. The row that ends the track must still hold numbers.
        for j in range(4):
            track.state[j] = track.trail[0, j + 1] if j < 2 else 0.0
            for k in range(4):
                track.covariance[j, k] = _HUGE * (j == k)
        for m in range(int(tuning.models)):
            track.chance[m] = tuning.usual[m]
        track.existence = track.size = 0.0
    if (
        not sound
        or track.existence < (tuning.faint if tentative else tuning.end)
        or track.misses >= (2.0 / sensor.detection[1] if tentative else tuning.max_misses)
        or track.shared >= (2.0 if tentative else tuning.max_shared)
        or track.twin >= TWIN_ODDS
    ):
        track.last = 1.0
    if not track.number:
        # It began on another track's plot. It is published once it has a plot of its own.
        if track.plot < 0.0 or track.last:
            track.fresh = 0.0
        else:
            tuning.numbers += 1.0
            track.number = tuning.numbers


@step(**FAST)
def _find_twins(
    tuning: Record, sensor: Record, tracks: Records, forecasts: Records, claims: Records, edges: Records
) -> None:
    """Two tracks that cannot be told apart are two targets only if both get a plot often enough."""
    both = min(sensor.detection[0], 0.9) ** 2
    for i in range(len(forecasts)):
        for e in range(forecasts[i].first, forecasts[i].stop):
            other = claims[edges[e].plot].owner
            if other < 0 or other == i:
                continue
            older, younger = min(i, other), max(i, other)
            track = tracks[younger]
            if forecasts[younger].rival >= 0 or tracks[older].status == TENTATIVE:
                continue
            if alike(tuning, sensor, tracks[older], track):
                forecasts[younger].rival, best = older, forecasts[i].best
                if best >= 0 and claims[edges[best].plot].owner == i:
                    track.twin = max(track.twin - math.log(max(both / DOUBLED, 2.0)), -TWIN_ODDS)
                else:
                    track.twin += max(math.log((1.0 - DOUBLED) / (1.0 - both)), 0.5)


@step(**FAST)
def alike(tuning: Record, sensor: Record, one: Record, other: Record) -> bool:
    """Whether two tracks agree in place and velocity, within their errors and a target's extent."""
    if tuning.use_identity and min(one.address, other.address) >= 0.0 and one.address != other.address:
        return False
    p, q, dt = one.covariance, other.covariance, other.time - one.time
    xx, xy, yy = oriented(tuning, sensor, sensor.noise, one.state[0], one.state[1])
    if one.many >= SOLITARY:
        xx, xy, yy = xx + one.extent[0], xy + one.extent[1], yy + one.extent[2]
    place = inverted(xx + p[0, 0] + q[0, 0], xy + p[0, 1] + q[0, 1], yy + p[1, 1] + q[1, 1])
    dx, dy = (
        one.state[0] + dt * one.state[2] - other.state[0],
        one.state[1] + dt * one.state[3] - other.state[1],
    )
    velocity = inverted(p[2, 2] + q[2, 2], p[2, 3] + q[2, 3], p[3, 3] + q[3, 3])
    du, dv = one.state[2] - other.state[2], one.state[3] - other.state[3]
    return squared_length(place, dx, dy) + squared_length(velocity, du, dv) < 13.3  # 99% of chi-square(4)


@step(**FAST)
def identify(track: Record, plot: Record) -> None:
    """Keep the newest value of each identity field."""
    if plot.address >= 0.0:
        track.address = plot.address
    if plot.mode_3a >= 0.0:
        track.mode_3a = plot.mode_3a
    if plot.callsign > 0.0:
        track.callsign = plot.callsign
    if abs(plot.flight_level) < 1e6:
        track.flight_level = plot.flight_level
