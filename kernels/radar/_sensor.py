"""How a sensor sees: the errors of its plots, its own motion, and slant range."""

import math

from .._jit import kernel, step
from ._records import FAST, Record, Records

EARTH_M = 6_371_000.0
FEET_100_M = 30.48
SOLITARY = 0.1
"""A target counts as a point if it gave three or more plots in fewer than this share of recent scans."""

Triangle = tuple[float, float, float]
"""A symmetric matrix as (xx, xy, yy)."""


@step(**FAST)
def oriented(tuning: Record, sensor: Record, variances: Record, x: float, y: float) -> Triangle:
    """The covariance at a place, from variances along the range, across it, and of the azimuth."""
    x, y = x - sensor.x, y - sensor.y
    squared = x * x + y * y
    radial, cross = variances[0], variances[1] + squared * variances[2]
    if tuning.range_only or squared < 1e-12 * radial:
        return radial, 0.0, radial
    excess = (radial - cross) / squared
    return cross + excess * x * x, excess * x * y, cross + excess * y * y


@step(**FAST)
def inverted(xx: float, xy: float, yy: float) -> Triangle:
    scale = 1.0 / (xx * yy - xy * xy)
    return yy * scale, -xy * scale, xx * scale


@step(**FAST)
def squared_length(inverse: Record, dx: float, dy: float) -> float:
    """The squared Mahalanobis distance."""
    return dx * dx * inverse[0] + 2.0 * dx * dy * inverse[1] + dy * dy * inverse[2]


@step(**FAST)
def centring(track: Record) -> float:
    """The share of a track's extent that is in the error of its clump's centre. It fades out for a point."""
    return min(track.many * (1.0 / SOLITARY), 1.0) ** 4 / track.gathered


@step(**FAST)
def ground_share(sensor: Record, slant: float, level: float) -> float:
    """The distance along the ground over the slant range, for a target at this flight level."""
    if not (sensor.grounded and -20.0 < level < 1500.0 and slant > 0.0):
        return 1.0
    own, other = EARTH_M + sensor.height, EARTH_M + level * FEET_100_M
    # A barometric height can exceed the range of an aircraft overhead, but not by much.
    if abs(other - own) > 1.2 * slant:
        return 1.0
    half_chord = math.sqrt(
        max(slant * slant - (other - own) ** 2, 1e-4 * slant * slant) / (4.0 * own * other)
    )
    return 2.0 * EARTH_M * math.asin(min(half_chord, 1.0)) / slant


@kernel(**FAST)
def receive(sensors: Records, plots: Records, period: float) -> None:
    """Bring plots down to the ground, and take the sensor's own motion out of their Doppler."""
    sensor = sensors[0]
    moving = sensor.moving
    for j in range(len(plots)):
        plot = plots[j]
        dt = plot.time - moving[0]
        if dt > 0.5 * period or dt < -2.5 * period or not sensor.moved:
            rate = 1.0 / dt if sensor.moved and dt > 0.0 else 0.0
            moving[3], moving[4] = (plot.sensor_x - moving[1]) * rate, (plot.sensor_y - moving[2]) * rate
            moving[0], moving[1], moving[2], sensor.moved = plot.time, plot.sensor_x, plot.sensor_y, 1.0
        x, y = plot.x - plot.sensor_x, plot.y - plot.sensor_y
        slant = math.sqrt(x * x + y * y)
        share = ground_share(sensor, slant, plot.flight_level)
        if share != 1.0:
            plot.x, plot.y = plot.sensor_x + share * x, plot.sensor_y + share * y
            plot.doppler = plot.doppler / share if share > 0.5 else math.nan
        if slant > 0.0:
            plot.doppler += (-1.0 if sensor.sign < 0.0 else 1.0) * (moving[3] * x + moving[4] * y) / slant
