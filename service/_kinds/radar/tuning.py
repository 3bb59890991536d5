"""Turns the settings into a tracker."""

import math

import numpy as np

from ....kernels.radar._entry import Model, Records, Tracker
from .settings import RadarSettings

MANOEUVRE_S = 3.0
"""An acceleration a that lasts about this long is white noise of density a² times this."""


def bank(settings: RadarSettings) -> list[Model]:
    """In the order of `reports.MODEL_NAMES`."""
    a = settings.acceleration_m_s2
    q = a * a * MANOEUVRE_S
    if settings.motion == "cv":
        return [Model(1.0, q, q)]
    return [
        Model(0.70, 0.002 * q, 0.002 * q),
        Model(0.07, 0.03 * q, 0.1 * q, turn=a),
        Model(0.07, 0.03 * q, 0.1 * q, turn=-a),
        Model(0.14, 0.25 * q, 0.1 * q),
        # If a track could stay in this wide model, it could live on clutter.
        Model(0.02, 2.0 * q, 2.0 * q, blur=25.0, loyalty=0.25),
    ]


def build_tracker(settings: RadarSettings, **fields: object) -> Tracker:
    isotropic = settings.position_std_m is not None
    chosen = {
        "kappa": 0.1,
        "gate_probability": settings.gate_probability,
        "use_identity": settings.use_identity,
        "max_speed": settings.max_speed_m_s,
        "sojourn": 30.0,
        "max_turn": math.radians(10.0) * max(settings.acceleration_m_s2 / 3.0, 1.0),
        "agility": 1 / 100.0,
        "wild": 0.01,
        "survival": 0.998,
        "confirm": settings.confirm_probability,
        "end": 0.005,
        "faint": 2e-4,
        "max_misses": settings.max_coast_scans,
        "max_shared": 5,
        "births": 0.3,
        "detection": settings.detection_probability or [0.9, 0.7],
        "learn_detection": settings.detection_probability is None,
        "learn_noise": [
            not isotropic and settings.range_std_m is None,
            not isotropic and settings.azimuth_std_deg is None,
            not isotropic and settings.azimuth_std_deg is None,
        ],
    }
    return Tracker(
        settings.association, bank(settings), settings.max_plots, settings.max_tracks, **chosen | fields
    )


def first_noise(settings: RadarSettings, plots: Records) -> list[float]:
    """The variances to start from. They are generous: too small a gate would hide the true ones."""
    if settings.position_std_m:
        return [settings.position_std_m**2, settings.position_std_m**2, 0.0]
    reach = float(np.hypot(plots["x"], plots["y"]).max()) + 1.0
    radial = settings.range_std_m or min(max(0.02 * reach, 1.0), 30.0)
    if settings.azimuth_std_deg:
        return [radial**2, (0.1 * radial) ** 2, math.radians(settings.azimuth_std_deg) ** 2]
    # From so far off, the origin is a map's and not the radar.
    return [radial**2, radial**2, math.radians(0.12) ** 2 if reach < 6e5 else 1e-18]
