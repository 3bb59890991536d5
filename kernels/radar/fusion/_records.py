"""The records of the fusion kernels.

A link is one target as one sensor knows it: a track of a scanning sensor, or an address that reports.
A track of the picture holds a list of links, and filters the plots of them all.
"""

import numpy as np

from .._records import MODELS, REPORT, floats

MAX_SENSORS = 52
"""Each has a bit in an integer, which a float must hold exactly."""
AZIMUTH, RANGE, EAST, NORTH, TIME = range(BIASES := 5)
"""A sensor's biases, each as what it reports less the truth. The azimuth is in radians, clockwise."""


def _integers(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


# A plot that belongs to a link, in the common frame but with its sensor's biases. If the sensor scans, the
# fields of `REPORT` are those of its own track and `noise` is the plot's covariance. A `last` one has no
# plot.
SIGHTING = np.dtype(
    REPORT.descr + floats("x", "y", "sensor_x", "sensor_y", "sensor", "key", "scans", noise=(3,))
)

# `lever` is how the last plot moves with each bias. `scatter` is the mean square of an address's plots
# about the track, and `offset` their mean distance from other sensors' plots. `before` has the time, x and
# y of the plot before. `misfit` is the mean squared distance from the track in standard deviations, and
# `strikes` counts wild plots.
LINK = np.dtype(
    floats("time", "x", "y", "sensor_x", "sensor_y", "key", "address", "interval", "joined", "misfit")
    + floats(before=(3,), noise=(3,), scatter=(3,), offset=(2,), lever=(2, BIASES))
    + _integers("alive", "sensor", "scans", "track", "next", "hits", "strikes")
)

# `number` is 0 until it is published. `due` is when it coasts unless a plot comes. `suitor` is the track
# that last looked like its twin. `pull` is an ordinary acceleration and `density` that of the noise, over
# all models.
TRACK = np.dtype(
    REPORT.descr
    + floats("agility", "pull", "density", "due", "pace", bank=(MODELS, 14))
    + _integers("alive", "first", "hits", "misses", "suitor", "held_by")
)

# `variance` and `patience` are for reports by address: their error, and the usual wait for the next.
# `slack` is the variance of the offsets from other sensors that stay with a target and that no bias
# explains. `jitter` is the same for time, and `weights` has what each of the two rests on.
SENSOR = np.dtype(
    floats("period", "acceleration", "variance", "residuals", "waited", "patience", "slack", "pairs")
    + floats("shared", "at_odds", "fixed_variance", "jitter", weights=(2,))
    + floats(bias=(BIASES,), change=(BIASES,), prior=(BIASES,))
)

COUNTS = ("duplicate", "late", "wild", "refused_tracks")
RULES = np.dtype(
    floats("acceleration", "numbers")
    + _integers("models", "max_misses", "max_tracks", "tracks", "rows", "free", *COUNTS)
)
