"""What the user should know of a setting that binds, or of input that is not used as it came."""

import math
from collections.abc import Iterator

from ....kernels.radar._entry import Scale, Tracker
from .settings import RadarSettings

Advice = Iterator[tuple[str, str]]
"""The subject and the text of each notice."""
NO_SCALE = (
    "no_scale",
    "No plots have formed a path, so no track has started and the errors shown are guesses. If there are "
    "targets, set range_std_m and azimuth_std_deg, or position_std_m.",
)


def on_survey(settings: RadarSettings, scale: Scale) -> Advice:
    if scale.spread[0]:
        yield "extended", "Targets give several plots a scan. Each clump of plots is tracked as one target."
    if scale.longest < 6:
        return
    if settings.max_speed_m_s and (fastest := scale.speeds.max()) > 1.1 * settings.max_speed_m_s:
        yield (
            "too_fast",
            f"A target moves at {fastest:.3g} m/s, and may get no track. Raise or unset max_speed_m_s.",
        )
    given, found = settings.position_std_m or settings.range_std_m, math.sqrt(scale.noise[0])
    if given and found > 3 * given and scale.residuals >= 8 and not scale.spread[0]:
        name = "position_std_m" if settings.position_std_m else "range_std_m"
        yield "too_exact", f"The plots scatter by about {found:.2g} m in range. Raise or unset {name}."


def on_tracks(settings: RadarSettings, tracker: Tracker) -> Advice:
    tuning, sensor = tracker.tuning, tracker.sensor
    if settings.acceleration_m_s2 is not None and tuning["surprises"] > 50 and tuning["lag"] > 0.15:
        yield "too_steady", "Tracks lag behind their targets. Raise or unset acceleration_m_s2."
    count, implied, both, measured = sensor["fit"].tolist()
    if sensor["sign"] < 0:
        yield (
            "doppler",
            "radial_speed_m_s is positive toward the sensor, so it is used with its sign reversed.",
        )
    elif not sensor["sign"] and count > 50 and both * both > 0.5 * implied * measured:
        yield (
            "doppler",
            f"Ranges change at {both / implied:.2g} times radial_speed_m_s, so it is not used. Is it m/s?",
        )
