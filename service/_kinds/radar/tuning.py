"""Turns the settings into a tracker, and gives it a scale wherever they leave that open.

The constants have no units. They were chosen by the scenes in `tests/radar_random.py` and the recordings.
"""

import math

import numpy as np

from ....kernels.radar._entry import SPEEDS, Model, Scale, Tracker
from .settings import RadarSettings


def bank(settings: RadarSettings) -> list[Model]:
    """In the order of `reports.MODEL_NAMES`."""
    free = settings.acceleration_m_s2 is None
    if settings.motion == "cv":
        return [Model(1.0, 1.0, 1.0, swerve=0.1 * free)]
    return [
        Model(0.60, 0.001, 0.001),
        Model(0.12, 0.03, 0.1, turn=1.0),
        Model(0.12, 0.03, 0.1, turn=-1.0),
        Model(0.14, 0.25, 0.1, swerve=0.07 * free),
        # If a track could stay in this wide model, it could live on clutter.
        Model(0.02, 2.0, 2.0, blur=25.0, loyalty=0.25, swerve=0.3 * free),
    ]


def build_tracker(settings: RadarSettings) -> Tracker:
    isotropic = settings.position_std_m is not None
    return Tracker(
        settings.association,
        bank(settings),
        settings.max_plots,
        settings.max_tracks,
        kappa=0.1,
        gate_probability=settings.gate_probability,
        use_identity=settings.use_identity,
        max_speed=settings.max_speed_m_s or 0.0,
        wild=0.01,
        survival=0.998,
        confirm=settings.confirm_probability,
        end=0.01,
        faint=1e-3,
        max_misses=settings.max_coast_scans,
        max_shared=5,
        births=0.3,
        crowding=1.0,
        learns=True,
        calmest=0.15 if settings.motion == "cv" else 0.025,  # One model has no wider one to turn to.
        learn_acceleration=settings.acceleration_m_s2 is None,
        acceleration=settings.acceleration_m_s2 or 0.0,
        detection=settings.detection_probability or [0.85, 0.7],
        learn_detection=settings.detection_probability is None,
        learn_noise=[
            not isotropic and settings.range_std_m is None,
            not isotropic and settings.azimuth_std_deg is None,
            not isotropic and settings.azimuth_std_deg is None,
        ],
    )


def is_told(settings: RadarSettings) -> bool:
    """Whether the settings give a length, with which tracks can start before any survey succeeds."""
    return bool(settings.position_std_m or settings.range_std_m)


def adopt(tracker: Tracker, settings: RadarSettings, scale: Scale, period_s: float) -> None:
    """Take what a survey has found, where no setting says otherwise."""
    tuning, sensor = tracker.tuning, tracker.sensor
    _set_noise(tracker, settings, scale.noise)
    sensor["spread"], sensor["residuals"] = scale.spread, min(scale.residuals / 2, 30)
    sensor["bulk"] = scale.bulk
    if settings.acceleration_m_s2 is None:
        tuning["acceleration"], tuning["surprises"] = scale.acceleration, 0
    # A speed below this cannot be told from rest within a few scans.
    least = math.sqrt(sensor["noise"][0]) / period_s / 8
    speeds = np.maximum(scale.speeds, least)
    tuning["speed"], tuning["slowest"] = speeds.mean(), max(least, speeds.mean() / 256)
    if scale.spread[0] and settings.acceleration_m_s2 is None:
        # A body that leaves its gate gathers only its nearest plots, which hides the lag from the learning.
        tuning["acceleration"] = max(scale.acceleration, 0.2 * speeds.mean() / period_s)
    classes = np.log2(speeds / tuning["slowest"]).clip(0, SPEEDS - 1).astype(int)
    tuning["speeds"] = np.bincount(classes, minlength=SPEEDS)


def guess(tracker: Tracker, settings: RadarSettings, cover_m: float, period_s: float | None) -> None:
    """With no survey, every plot is a track of its own, unless the settings give a scale."""
    tuning = tracker.tuning
    error = settings.position_std_m or settings.range_std_m or 0.01 * cover_m
    _set_noise(tracker, settings, (error**2, error**2, (error / cover_m) ** 2))
    if period_s and is_told(settings):
        tuning["slowest"] = error / period_s / 8
        tuning["speed"] = min(4 * error / period_s, settings.max_speed_m_s or math.inf)
        tuning["speeds"][:8] = 0.1
        if settings.acceleration_m_s2 is None:
            tuning["acceleration"] = 0.3 * error / period_s**2


def _set_noise(tracker: Tracker, settings: RadarSettings, found: tuple[float, float, float]) -> None:
    radial, cross, angular = found
    if settings.range_std_m:
        radial = settings.range_std_m**2
    if settings.azimuth_std_deg:
        cross, angular = 0.01 * radial, math.radians(settings.azimuth_std_deg) ** 2
    if settings.position_std_m:
        radial, cross, angular = settings.position_std_m**2, settings.position_std_m**2, 0.0
    tracker.sensor["noise"] = radial, cross or radial, angular
