"""What a radar stream takes and gives."""

import math

from ...kinds import Field, Notice
from .settings import PERIODS_S

FIELDS = (
    Field("range_m", "samples"),
    Field("x_m", "samples", aliases=("east",)),
    Field("latitude_deg", "samples", aliases=("lat",)),
    Field("longitude_deg", aliases=("lon", "long", "lng")),
    Field("azimuth_deg", aliases=("bearing",)),
    Field("y_m", aliases=("north",)),
    Field("time_s", aliases=("timestamp", "t")),
    *map(Field, ("scan", "amplitude", "flight_level", "sensor", "mode_3a", "address")),
    *map(Field, ("feed_number", "asterix_category", "sensor_latitude_deg", "sensor_longitude_deg")),
    *map(Field, ("radial_speed_m_s", "sensor_x_m", "sensor_y_m", "sensor_heading_deg")),
    *map(Field, ("no_detection", "test_target")),
    Field("callsign", "other"),
    Field("now_s"),
    Field("scan_complete"),
    Field("scan_period_s", "scalar", limits=PERIODS_S),
    Field("site_latitude_deg", "scalar", limits=(-90, 90)),
    Field("site_longitude_deg", "scalar", limits=(-180, 360)),
    Field("site_height_m", "scalar", limits=(-40_000, 40_000)),
)
POSITIONS = frozenset(("range_m", "azimuth_deg", "x_m", "y_m"))
GEOGRAPHIC = frozenset(("latitude_deg", "longitude_deg", "sensor_latitude_deg", "sensor_longitude_deg"))
MARKS = frozenset(("now_s", "scan_complete"))

COUNTED = {
    "unusable": "Plots with no usable time or position",
    "duplicate": "Duplicate plots dropped",
    "late": "Plots that came after their part of the scan and were used with the next",
    "stray": "Plots dropped because their time is far from the others'",
    "refused": "Plots refused because a scan had more than max_plots",
    "other_sensor": "Plots from other radars set aside (the setting `sensor` picks one)",
    "no_detection": "Reports with no detection, such as ends of the sensor's own tracks, passed over",
    "test_target": "Simulated, test and monitor reports left out (the setting `test_targets` keeps them)",
    "refused_tracks": "New tracks refused because there were max_tracks",
}
FUSION_COUNTED = {
    "wild": "Reports too far from their track to be used",
    "unfused": "Plots that their sensor had tracked too late for the picture",
    "plots_set_aside": "Plots of sensors that are set aside",
    "too_many_sensors": "Plots refused because there were 52 sensors already",
}
BIAS_NAMES = ("azimuth_deg", "range_m", "x_m", "y_m", "time_s")
LEARNT_NAMES = (
    "scan_period_s",
    "range_std_m",
    "azimuth_std_deg",
    "detection_probability",
    "clutter_per_scan",
)
NOTICES = {
    **dict.fromkeys(FUSION_COUNTED, Notice()),
    **dict.fromkeys(("set_aside", "at_odds"), Notice(growth=1.01)),
    **dict.fromkeys(("taken_back", "unseen", "own_rates"), Notice("info", growth=1.01)),
    **dict.fromkeys(COUNTED, Notice()),
    # Each of the first ten or so is told, and then ever fewer.
    **dict.fromkeys(("new_period", "clock_jump", "outage"), Notice(growth=1.1)),
    **dict.fromkeys(("period", "learnt"), Notice("info", growth=1)),
    "no_detection": Notice("info"),
    **dict.fromkeys(("no_amplitude", "no_scale", "doppler"), Notice(pause=math.inf)),
    **dict.fromkeys(("too_fast", "too_exact", "too_steady"), Notice(pause=math.inf)),
    "extended": Notice("info", pause=math.inf),
}

_TRACKS = {
    **{name: [float] for name in ("time_s", "x_m", "y_m", "vx_m_s", "vy_m_s", "existence", "flight_level")},
    **{name: [float] for name in ("latitude_deg", "longitude_deg", "extent_m")},
    **{name: [int] for name in ("track", "plot", "address", "mode_3a", "sensors", "held_by")},
    **{name: [str] for name in ("status", "models", "callsign")},
    **{name: [bool] for name in ("approximate", "last")},
    "covariance": [[[float]]],
    "model_probability": [[float]],
}
_SENSORS = {
    **{name: [str] for name in ("name", "status")},
    **{name: [float] for name in ("time_s", "x_m", "y_m")},
    **{name: [int] for name in ("plots", "set_aside")},
    **{name: [float] for name in (*LEARNT_NAMES, "position_std_m")},
    **{name.replace("_", part): [float] for name in BIAS_NAMES for part in ("_bias_", "_bias_std_")},
    "unseen": [str],
}
OUTPUTS = {
    "sensors": _SENSORS,
    "estimates": _TRACKS,
    "picture": {
        "tracks": _TRACKS,
        "plots": {"time_s": [float], "x_m": [float], "y_m": [float], "plot": [int], "sensor": [int]},
        "sensors": _SENSORS,
        "range_only": bool,
        "counts": dict.fromkeys(COUNTED | FUSION_COUNTED, int),
        **dict.fromkeys(("time_s", "clutter_per_scan", "scan_period_s", "detection_probability"), float),
        **dict.fromkeys(("range_std_m", "azimuth_std_deg", "acceleration_m_s2"), float),
    },
}
