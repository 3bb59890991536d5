"""What the plots of sure tracks show of the sensor and of the targets.

Every rule changes a value by a factor, so none has a scale of its own. The first values come from a survey.
The rates and weights were chosen by the mean GOSPA of the scenes in `tests/radar_random.py`, within what
keeps the recordings' figures.
"""

import math

from .._eights import Eight, gather, greater, lesser, root, total
from .._jit import step
from ._clutter import speed_class
from ._motion import innovation, row, weighed
from ._records import FAST, INLINE, MODELS, SPEEDS, Record
from ._sensor import centring

CLIP = 9.0
"""A residual counts for at most three standard deviations, so that wild plots count for little."""
BIRTHS, BIRTH_SCANS = (0.05, 0.5), 50.0
"""The least and the most new targets that are expected in a scan, and for how many scans they count."""
MOST_BLUR = 1000.0
RAREST = 0.005
"""However seldom a model has been needed, targets are taken to spend this share of the time in it."""


@step(**FAST)
def begin_scan(tuning: Record, sensor: Record) -> None:
    """Set what follows from the learnt values: the pace of manoeuvres, the priors of a new target, and
    how far Doppler is trusted."""
    # No target is taken to be so steady that it cannot turn by `calmest` radians in a scan.
    error = math.sqrt(sensor.noise[0] + sensor.spread[0] / 8.0)
    if tuning.learn_acceleration:
        least = max(tuning.calmest * tuning.speed / sensor.period, 1e-3 * error / sensor.period**2)
        most = 0.7 * tuning.speed / sensor.period + 0.1 * error / sensor.period**2
        tuning.acceleration = min(max(tuning.acceleration, least), most)
    lag = min(error / (tuning.acceleration + 1e-100), (30.0 * sensor.period) ** 2)
    tuning.response = math.sqrt(0.25 * sensor.period**2 + lag)
    tuning.sojourn, tuning.max_turn = 6.0 * tuning.response, 0.7 / tuning.response

    scans = 1.0 if sensor.snapshot else min((sensor.stop - sensor.start) / sensor.period, 1.0)
    tuning.births = min(max(tuning.births * (1.0 - scans / BIRTH_SCANS), BIRTHS[0]), BIRTHS[1])

    # Chance pairs grow with the square of the clutter. Where they are few, unlikely ones can be followed too.
    if sensor.exposure:
        tuning.faint = 1e-3 * min(max((sensor.leftovers / 150.0) ** 2, 0.01), 1.0)

    total = 0.0
    for k in range(SPEEDS):
        total += tuning.speeds[k]
    for k in range(SPEEDS):
        tuning.speeds[k] *= 2000.0 / max(total, 2000.0)

    count, xx, xy, yy = sensor.fit[0], sensor.fit[1], sensor.fit[2], sensor.fit[3]
    if count >= 6.0 and xx > 0.0:
        slope = xy / xx
        doubt = max(yy - slope * xy, 0.0) / (count * xx)
        off = abs(abs(slope) - 1.0)
        sound = off < 0.4 if sensor.sign else off < 0.3 and doubt < 0.15**2
        sensor.sign = math.copysign(1.0, slope) if sound and sensor.doppler_noise else 0.0
        sensor.doppler_misfit = max(off * off - 4.0 * doubt, 1e-6)


@step(**FAST)
def trust(ahead: Record, edge: Record) -> float:
    """A half for a plot that is twenty times as likely from its track as from clutter."""
    odds = edge.weight * (1.0 - ahead.detection) / ahead.detection
    return odds / (odds + 20.0)


@step(**FAST)
def learn_detection(sensor: Record, track: Record) -> None:
    """From the misses before a plot. Those at a track's end do not count, as the target may have gone."""
    for k in range(2 if track.misses else 1):
        hits, looks = (1.0, track.misses) if k else (0.0 if track.misses else 1.0, 1.0)
        sensor.looks[k] = min(sensor.looks[k] + looks, 300.0)
        change = (hits - looks * sensor.detection[k]) / (12.0 + sensor.looks[k])
        sensor.detection[k] = min(max(sensor.detection[k] + change, 0.35), 0.95)


@step(**INLINE)
def _tightness(tuning: Record, track: Record, ahead: Record, ex: Eight, ey: Eight) -> float:
    """By how many standard deviations a turning target is inside the turn that its model foresaw."""
    if tuning.range_only:
        return 0.0
    nx, ny = -row(ahead.bank, 3), row(ahead.bank, 2)
    gx, gy = weighed(ahead, nx, ny)
    off = (gx * ex + gy * ey) / root(gx * nx + gy * ny + 1e-200)
    return total(gather(track.chance, 0) * gather(tuning.turn, 0) * lesser(greater(off, -2.0), 2.0))


@step(**FAST)
def learn_motion(
    tuning: Record, track: Record, ahead: Record, edge: Record, period: float, sure: float
) -> None:
    """A filter that lags errs to the same side twice in a row, and one that is too nimble to opposite sides.

    So the acceleration follows the correlation of successive innovations: slowly for all targets, and
    quickly for this one. It also rises while turns are tighter than their models, and while the last two
    models, the widest, are needed more than now and then. How `usual` each model is follows its chance.
    """
    ex, ey = innovation(ahead, edge.x, edge.y, edge.dt)
    dx, dy = total(row(ahead.chance, 0) * ex), total(row(ahead.chance, 0) * ey)
    xx, xy, yy = ahead.spread[0, 0], ahead.spread[1, 0], ahead.spread[2, 0]
    first, second = dx / math.sqrt(xx), (dy - xy / xx * dx) / math.sqrt(yy - xy * xy / xx)
    before = track.surprise
    size = first * first + second * second + before[0] ** 2 + before[1] ** 2
    lag = 2.0 * (first * before[0] + second * before[1]) / (size + 1.0)
    before[0], before[1] = first, second
    if track.hits < 3.0 or not abs(lag) <= 1.0:
        return
    speed = math.sqrt(track.state[2] ** 2 + track.state[3] ** 2) + 1e-100
    tuning.surprises += 1.0
    tuning.births += (track.hits == 8.0) / BIRTH_SCANS
    rate = max(1.0 / (10.0 + tuning.surprises), 0.003)
    tuning.lag += rate * (lag - tuning.lag)
    if tuning.learn_acceleration:
        push = lag + 0.02
        if tuning.models == MODELS:
            for m in range(MODELS):
                share = RAREST + (1.0 - MODELS * RAREST) * track.chance[m]
                tuning.usual[m] += 0.01 * sure * (share - tuning.usual[m])
            wide = track.chance[3] + track.chance[4]
            push += 2.0 * (min(wide, 0.3) - 0.06)
            push += (
                10.0 * max(wide - 0.5, 0.0) * max(1.0 - tuning.acceleration * period / (0.15 * speed), 0.0)
            )
            # What a slow target does says little of how hard the usual one manoeuvres.
            push *= min(0.1 + 1.5 * speed / tuning.speed, 1.0) if push > 0.0 else 1.0
            push += 1.3 * _tightness(tuning, track, ahead, ex, ey)
        tuning.acceleration *= math.exp(3.0 * min(rate, 0.05) * push * sure)
    track.agility = min(max(0.9 * track.agility + 0.55 * lag * sure, 0.0), 2.0)
    tuning.speeds[speed_class(tuning, speed)] += sure
    tuning.speed += rate * sure * (max(speed, tuning.slowest) - tuning.speed)


@step(**FAST)
def learn_errors(
    tuning: Record, sensor: Record, track: Record, plot: Record, x: float, y: float, sure: float
) -> None:
    """Learn the noise from how far four plots are from lying on one parabola. The newest is at `x`, `y`.

    That depends neither on the filter nor on a steady acceleration. Each variance follows the gradient of the
    likelihood in its logarithm. A plot that is not `sure` to be the track's may not raise the noise:
    wider gates would catch more clutter, which would raise it further.
    """
    trail = track.trail
    if track.hits < 3.0 or plot.time - trail[2, 0] > 8.5 * sensor.period:
        return
    # The weights of the third divided difference, scaled to a sum of squares of 1.
    a, b, c = plot.time - trail[0, 0], plot.time - trail[1, 0], plot.time - trail[2, 0]
    w0, w1, w2 = -b * c * (c - b), a * c * (c - a), -a * b * (b - a)
    scale = 1.0 / math.sqrt(w0 * w0 + w1 * w1 + w2 * w2 + (w0 + w1 + w2) ** 2)
    w0, w1, w2 = w0 * scale, w1 * scale, w2 * scale
    dx = w0 * (trail[0, 1] - x) + w1 * (trail[1, 1] - x) + w2 * (trail[2, 1] - x)
    dy = w0 * (trail[0, 2] - y) + w1 * (trail[1, 2] - y) + w2 * (trail[2, 2] - y)
    ux, uy = 0.5 * (trail[0, 1] + trail[1, 1]) - sensor.x, 0.5 * (trail[0, 2] + trail[1, 2]) - sensor.y
    squared = ux * ux + uy * uy + 1e-12 * sensor.noise[0]
    scale = 1.0 / math.sqrt(squared)
    ux, uy = (1.0, 0.0) if tuning.range_only else (ux * scale, uy * scale)
    along, across, angular = dx * ux + dy * uy, dx * uy - dy * ux, squared * sensor.noise[2]
    sideways = (x - trail[2, 1]) * uy - (y - trail[2, 2]) * ux
    if angular * sensor.noise[2] > 1e-3 * sensor.noise[0] and sideways * sideways < 50.0 * angular:
        # The plots scatter along an arc, so only their true ranges show the error in range.
        newest = math.hypot(x - sensor.x, y - sensor.y)
        along = w0 * (_range(sensor, trail, 0) - newest) + w1 * (_range(sensor, trail, 1) - newest)
        along += w2 * (_range(sensor, trail, 2) - newest)
    radial, cross = sensor.noise[0], sensor.noise[1] + angular
    if track.many:
        share, extent = centring(track), track.extent
        wide = ux * ux * extent[0] + 2.0 * ux * uy * extent[1] + uy * uy * extent[2]
        radial, cross = radial + share * wide, cross + share * (extent[0] + extent[2] - wide)
    along, across = along * along / radial, across * across / cross
    if tuning.range_only:
        across = along
    if not along + across < 1e100:
        return
    if sensor.learn_noise[0] or sensor.learn_noise[2]:
        # A target's poor plots come in bursts, so its own factor rises fast and falls slowly.
        most = 3.0 * CLIP * track.blur
        change = 0.5 * (min(along, most) + min(across, most)) - track.blur
        track.blur = min(max(track.blur + (0.1 if change > 0.0 else 0.05) * change, 0.5), MOST_BLUR)

    sensor.residuals += 1.0
    rate = max(1.0 / (8.0 + sensor.residuals / 3.0), 0.003)
    # Below a thousandth of a target's step, a smaller error would only make the gates brittle.
    least = (1e-3 * tuning.speed * sensor.period) ** 2
    for k in range(1 if tuning.range_only else 3):
        slope = (min(across, CLIP) - 1.0) / cross if k else (min(along, CLIP) - 1.0) / radial
        slope *= angular if k == 2 else sensor.noise[k]
        if sensor.learn_noise[k]:
            noise = sensor.noise[k] * (1.0 + rate * slope * (sure if slope > 0.0 else 1.0))
            sensor.noise[k] = (
                min(max(noise, 1e-18), 0.1) if k == 2 else max(noise, min(least, sensor.noise[k]))
            )
    if not math.isnan(plot.doppler + trail[0, 3] + trail[1, 3] + trail[2, 3]):
        _learn_doppler(tuning, sensor, trail, plot, math.hypot(x - sensor.x, y - sensor.y))


@step(**FAST)
def _range(sensor: Record, trail: Record, k: int) -> float:
    return math.sqrt((trail[k, 1] - sensor.x) ** 2 + (trail[k, 2] - sensor.y) ** 2)


@step(**FAST)
def _learn_doppler(tuning: Record, sensor: Record, trail: Record, plot: Record, newest: float) -> None:
    """Its noise shows in three values in a row. Its sign and scale show beside the change of range."""
    a, b, c = plot.time - trail[0, 0], trail[0, 0] - trail[1, 0], trail[1, 0] - trail[2, 0]
    implied = 0.5 * (a * plot.doppler + (a + b) * trail[0, 3] + (b + c) * trail[1, 3] + c * trail[2, 3])
    measured = newest - _range(sensor, trail, 2)
    # One wild value must not tilt the fit.
    if sensor.sign:
        limit = 4.0 * math.sqrt(2.0 * sensor.noise[0] + sensor.spread[0]) + abs(measured)
        implied = min(max(implied, sensor.sign * measured - limit), sensor.sign * measured + limit)
    fit, keep = sensor.fit, 0.995
    fit[0], fit[1] = keep * fit[0] + 1.0, keep * fit[1] + implied * implied
    fit[2], fit[3] = keep * fit[2] + implied * measured, keep * fit[3] + measured * measured

    w = b / (a + b)
    squared = (w * plot.doppler + (1.0 - w) * trail[1, 3] - trail[0, 3]) ** 2 / (1.0 + w * w + (1.0 - w) ** 2)
    if fit[0] > 4.0:
        squared = min(squared, CLIP * sensor.doppler_noise)
    noise = sensor.doppler_noise + (squared - sensor.doppler_noise) * max(1.0 / fit[0], 0.02)
    sensor.doppler_noise = max(noise, (1e-3 * tuning.speed) ** 2)
