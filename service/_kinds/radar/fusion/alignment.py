"""What is assumed of each sensor's biases beforehand, and what is published of them."""

import math
from typing import Any

import numpy as np

from .....kernels.radar.fusion._entry import BIASES, Picture
from ..fields import BIAS_NAMES, LEARNT_NAMES
from .sensor import Sensor

_SEEN = 0.5
"""A bias counts as seen once its standard deviation is below this share of the prior's."""


def describe(picture: Picture, sensors: list[Sensor]) -> None:
    """Tell the kernels what each sensor's own tracker has learnt, and the priors that follow from its scale.

    The priors are wide enough for a radar that was set up with a compass and a map: 1° in azimuth, and for
    lengths 0.4% of its usual range, which is 400 m for a radar of air traffic and 4 m in a harbour.
    """
    for record, sensor in zip(picture.sensors, sensors, strict=True):
        error, lag_s, turn = math.sqrt(record["variance"]), 0.1, math.radians(0.2)
        if sensor.scanner and sensor.period:
            learnt = sensor.scanner.learnt()
            record["period"], record["acceleration"] = sensor.period, learnt["acceleration_m_s2"] or 0.0
            if not sensor.reports:
                error, lag_s, turn = learnt["range_std_m"] or 0.0, 0.2 * sensor.period, math.radians(1.0)
        else:
            record["period"] = 0.0
        length = 0.004 * sensor.cover + 2 * error
        if sensor.absolute:
            record["prior"] = 0.0, 0.0, error, error, lag_s
        elif sensor.reports:
            record["prior"] = turn, 0.25 * length, 0.5 * length, 0.5 * length, lag_s
        else:
            record["prior"] = turn, length, 0.35 * length, 0.35 * length, lag_s


def table(picture: Picture, sensors: list[Sensor], time_s: float, silent_s: float) -> dict[str, Any]:
    """A row for each sensor. A bias that it cannot have, such as ADS-B's in azimuth, is NaN."""
    priors = picture.sensors["prior"]
    units = np.where(priors > 0, [math.degrees(1), 1, 1, 1, 1], np.nan)
    spreads = np.sqrt(np.abs(picture.covariance.diagonal())).reshape(-1, BIASES)
    stems = np.array([name.rsplit("_", 1)[0] for name in BIAS_NAMES])
    found: dict[str, Any] = {
        "time_s": np.full(len(sensors), time_s),
        "name": np.array([sensor.name for sensor in sensors], str),
        "status": np.array([_status(sensor, time_s - silent_s) for sensor in sensors], str),
        "x_m": np.array([np.nan if each.absolute or each.trouble else each.at[0] for each in sensors]),
        "y_m": np.array([np.nan if each.absolute or each.trouble else each.at[1] for each in sensors]),
        "plots": np.array([sensor.plots for sensor in sensors], np.int64),
        "set_aside": np.array([sensor.set_aside for sensor in sensors], np.int64),
    }
    learnt = [
        sensor.scanner.learnt() if sensor.scanner and sensor.period and not sensor.reports else {}
        for sensor in sensors
    ]
    for name in LEARNT_NAMES:
        found[name] = np.array([each.get(name) for each in learnt], float)
    found["position_std_m"] = np.where(
        [each.reports for each in sensors], picture.sensors["variance"] ** 0.5, np.nan
    )
    for k, name in enumerate(BIAS_NAMES):
        stem, unit = name.rsplit("_", 1)
        found[f"{stem}_bias_{unit}"] = picture.sensors["bias"][:, k] * units[:, k]
        found[f"{stem}_bias_std_{unit}"] = spreads[:, k] * units[:, k]
    unseen = (priors > 0) & ~((spreads < _SEEN * priors) & (picture.sensors["pairs"] > 0)[:, None])
    found["unseen"] = np.array([" ".join(stems[row]) for row in unseen], str)
    return found


def _status(sensor: Sensor, silent_before: float) -> str:
    if sensor.trouble:
        return sensor.trouble
    return "in use" if sensor.heard is not None and sensor.heard > silent_before else "silent"
