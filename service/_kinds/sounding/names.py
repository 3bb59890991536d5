"""What the two kinds declare: their fields, outputs and notices."""

import math

from ...kinds import Field, Notice

# Each kind of reading, in order of preference, and the field of its standard deviation.
RASS_SIGNALS = {
    "doppler_hz": "doppler_std_hz",
    "sound_speed_m_s": "sound_speed_std_m_s",
    "virtual_temperature_c": "virtual_temperature_std_k",
}
SODAR_SIGNALS = {
    "doppler_hz": "doppler_std_hz",
    "radial_m_s": "radial_std_m_s",
    "radial_velocity_m_s": "radial_std_m_s",
    "u_m_s": "u_std_m_s",
    "speed_m_s": "speed_std_m_s",
}
SIGNS = {"toward": 1.0, "away": -1.0}
LISTS = ("beam_azimuths_deg", "beam_zeniths_deg")

# Each is a setting too.
RASS_GROUND = (
    "ground_temperature_c",
    "ground_humidity_pct",
    "ground_height_m",
    "mast_temperature_c",
    "mast_humidity_pct",
    "mast_height_m",
    "ground_pressure_hpa",
)
SODAR_GROUND = ("ground_temperature_c",)

RASS_COLUMNS = (
    "time_s",
    "height_m",
    "virtual_temperature_c",
    "virtual_temperature_std_k",
    "air_temperature_c",
    "lapse_rate_k_km",
    "raw_c",
    "raw_std_k",
    "expected_raw_c",
    "outlier",
)
WIND = ("u_m_s", "v_m_s", "w_m_s", "speed_m_s", "direction_deg")
WIND_STD = ("u_std_m_s", "v_std_m_s", "w_std_m_s", "speed_std_m_s", "direction_std_deg")
STD_FIELDS = frozenset((*RASS_SIGNALS.values(), *SODAR_SIGNALS.values(), *WIND_STD))
RAW_WIND = tuple(f"raw_{name}" for name in WIND)
SODAR_COLUMNS = ("time_s", "height_m", *WIND, *WIND_STD, *RAW_WIND, "outlier")
# In a table these follow the radial speeds of the first five beams.
SODAR_EXTRAS = ("turbulence_m_s", "mode")

# The number of a beam that has a name: its place in the default geometry.
BEAM_NAMES = {"east": 1, "north": 2, "vertical": 3, "west": 4, "south": 5, "u": 1, "v": 2, "w": 3}

_COMMON = (
    Field("time_s", aliases=("timestamp", "datetime", "date_time", "time_utc", "date", "t")),
    Field("doppler_hz", aliases=("doppler_shift",)),
    *map(Field, ("doppler_std_hz", "snr_db", "suspect", "complete")),
    Field("quality_pct"),
)
RASS_FIELDS = (
    Field("height_m", "samples", aliases=("z", "range", "altitude")),
    *_COMMON,
    Field("w_m_s"),
    Field("virtual_temperature_c", aliases=("tv", "temperature")),
    Field("virtual_temperature_std_k", aliases=("temperature_std",)),
    Field("relative_humidity_pct", aliases=("humidity", "rh")),
    *map(Field, ("sound_speed_m_s", "sound_speed_std_m_s", "radar_frequency_hz", *RASS_GROUND)),
)
SODAR_FIELDS = (
    Field("height_m", "samples", aliases=("z", "altitude")),
    Field("range_m", "samples", aliases=("slant_range", "distance")),
    *_COMMON,
    Field("radial_m_s"),
    Field(
        "radial_velocity_m_s", aliases=("radial_speed", "radial_wind_speed", "doppler_velocity", "rws", "vr")
    ),
    Field("azimuth_deg", aliases=("az",)),
    Field("elevation_deg", aliases=("el", "elev")),
    Field("u_m_s", aliases=("eastward_wind", "u_wind", "wind_u")),
    Field("v_m_s", aliases=("northward_wind", "v_wind", "wind_v")),
    Field("w_m_s", aliases=("upward_air_velocity", "w_wind", "wind_w", "vertical_wind")),
    Field("speed_m_s", aliases=("wind_speed", "windspeed", "ws", "wspd", "spd")),
    Field(
        "direction_deg", aliases=("wind_direction", "wind_from_direction", "wind_dir", "wd", "wdir", "dir")
    ),
    *map(Field, (*WIND_STD, "sigma_speed_m_s", "sigma_w_m_s")),
    *map(Field, ("radial_std_m_s", "zenith_deg", "acoustic_frequency_hz", *SODAR_GROUND)),
    *(Field(name, "other") for name in ("beam", "mode", "radial_positive", *LISTS)),
)


def _arrays(*names: str) -> dict[str, list[type]]:
    return {name: [{"outlier": bool, "beam": int}.get(name, float)] for name in names}


_RADIAL = ("radial_m_s", "radial_std_m_s", "raw_radial_m_s", "outlier")
BEAM_OUTPUT = {"beam": int, "azimuth_deg": float, "zenith_deg": float, **_arrays(*_RADIAL)}
RASS_OUTPUTS = {
    "forward": _arrays(*RASS_COLUMNS[:4], "raw_c", "outlier"),
    "estimates": {
        **_arrays(*RASS_COLUMNS),
        "inversions": [{"base_m": float, "top_m": float, "strength_k": float}],
        "ground_virtual_temperature_c": float,
    },
}
SODAR_OUTPUTS = {
    "forward": _arrays("time_s", "height_m", "beam", *_RADIAL, *WIND[:3], *WIND_STD[:3]),
    "estimates": {
        **_arrays(*SODAR_COLUMNS, *SODAR_EXTRAS),
        "beams": [BEAM_OUTPUT],
    },
}

# Notices are spaced by the count of soundings.
NOTICES = {
    **dict.fromkeys(
        ("unplaced", "duplicate", "clock", "implausible", "ground", "stale", "wind", "geometry", "full"),
        Notice(growth=1, pause=100),
    ),
    "windless": Notice(growth=1, pause=100),
    **dict.fromkeys(("tally", "wind_unused", "borrowed"), Notice("info", pause=math.inf)),
    **dict.fromkeys(("defaults", "frequency", "sign"), Notice(pause=math.inf)),
}
