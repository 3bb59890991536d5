"""What a plot's radial speed says of each motion model."""

import math

from .._eights import Eight, decay, lesser, root
from .._jit import step
from ._gaussian import Gaussian, nudged
from ._records import FAST, INLINE, Record

WILD_DOPPLER = 0.05
"""The share of a target's Doppler values that are taken to be as good as random."""


@step(**INLINE)
def beam(sensor: Record, plot: Record, vx: Eight, vy: Eight) -> tuple[float, float, Eight]:
    """The direction of a plot, and the variance of its Doppler about the speed in that direction."""
    x, y = plot.x - plot.sensor_x, plot.y - plot.sensor_y
    squared = x * x + y * y + 1e-12 * sensor.noise[0]
    x, y = x / math.sqrt(squared), y / math.sqrt(squared)
    across = x * vy - y * vx
    pointing = min(sensor.noise[1] / squared + sensor.noise[2], 1.0) * across * across
    return x, y, sensor.doppler_noise + sensor.doppler_misfit * plot.doppler**2 + pointing


@step(**INLINE)
def bell(error: Eight, variance: Eight) -> Eight:
    return decay(0.5 * error * error / variance) / root(math.tau * variance)


@step(**FAST)
def use_doppler(sensor: Record, g: Gaussian, plot: Record, share: Eight) -> Gaussian:
    """Update models with a plot's Doppler, as far as the plot is their own and the value is not wild."""
    x, y, variance = beam(sensor, plot, g[2], g[3])
    cx, cy, cu, cv = g[6] * x + g[7] * y, g[9] * x + g[10] * y, g[11] * x + g[12] * y, g[12] * x + g[13] * y
    variance += cu * x + cv * y
    error = sensor.sign * plot.doppler - x * g[2] - y * g[3]
    squared = error * error / variance
    # A value 3.5 standard deviations off is as likely wild as not.
    sound = decay(lesser(0.5 * squared, 200.0))
    w = share * sound / (sound + math.exp(-0.5 * 3.5**2))
    return nudged(g, cx, cy, cu, cv, w * error / variance, w * ((1.0 - w) * squared - 1.0) / variance)
