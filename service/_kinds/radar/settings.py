"""What a user can set. Whatever is left unset is learnt from the plots."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from ...kinds._settings import Settings, setting
from .fusion.names import parse_sites

MAX_PLOTS = 20_000
MAX_TRACKS = 10_000
PERIODS_S = (1e-5, 1e4)


class RadarSettings(Settings):
    association: Literal["strongest", "nearest", "gnn", "pda", "jpda", "lmpda", "osjpda"] = setting(
        "osjpda", "How plots are given to tracks."
    )
    motion: Literal["imm", "cv"] = setting(
        "imm", "A bank of models for straight flight, turns and acceleration, or constant velocity alone."
    )
    acceleration_m_s2: float | None = setting(
        None, "The acceleration of an ordinary manoeuvre. Unset: from the data.", "m/s²", ge=0, le=1e12
    )
    max_speed_m_s: float | None = setting(
        None, "No track starts faster than this. Unset: no limit.", "m/s", ge=1e-9, le=1e9
    )
    scan_period_s: float | None = setting(
        None,
        "Time between two looks at a target. Unset: from the data.",
        "s",
        ge=PERIODS_S[0],
        le=PERIODS_S[1],
    )
    use_identity: bool = setting(True, "Let the Mode S address and the Mode 3/A code guide association.")
    range_std_m: float | None = setting(
        None, "A plot's error in range. Unset: from the data.", "m", ge=1e-6, le=1e7
    )
    azimuth_std_deg: float | None = setting(
        None, "A plot's error in azimuth. Unset: from the data.", "°", ge=1e-4, le=10
    )
    position_std_m: float | None = setting(
        None, "A plot's error in x and in y, in place of those in range and azimuth.", "m", ge=1e-6, le=1e7
    )
    detection_probability: float | None = setting(
        None, "The chance that a target gives a plot in a scan. Unset: from the data.", ge=0.05, le=1
    )
    gate_probability: float = setting(
        0.9999, "The chance that a target's plot falls in its track's gate.", ge=0.5, le=0.999999999
    )
    confirm_probability: float = setting(
        0.99, "The probability of existence at which a track is confirmed.", ge=0.5, le=0.999999
    )
    max_coast_scans: int = setting(
        12, "A track ends after this many scans with no plot, even in an outage.", "scans", ge=1, le=100
    )
    max_plots: int = setting(
        MAX_PLOTS, "The most plots in a scan. More are refused and counted.", ge=100, le=MAX_PLOTS
    )
    max_tracks: int = setting(
        MAX_TRACKS, "The most tracks at a time. More are refused and counted.", ge=1, le=MAX_TRACKS
    )
    sensor: int | None = setting(
        None, "The radar to follow in a feed of several, as 256 SAC + SIC. Unset: the first.", ge=0, le=65535
    )
    site_latitude_deg: float | None = setting(
        None, "The radar's latitude (WGS 84). Unset: from the feed, if it says.", "°", ge=-90, le=90
    )
    site_longitude_deg: float | None = setting(None, "The radar's longitude.", "°", ge=-180, le=360)
    site_height_m: float | None = setting(
        None, "The radar's height above the sea. Unset: from the feed, or else 0.", "m", ge=-1000, le=40_000
    )
    test_targets: bool = setting(
        False, "Track the reports that are flagged as simulated, test or monitor too."
    )
    fuse: bool = setting(
        False, "Let all sensors of the stream feed one set of tracks. Otherwise one is followed."
    )
    sites: str | None = setting(
        None,
        "With `fuse`, where sensors stand: `SENSOR=LATITUDE,LONGITUDE[,HEIGHT];...`. Unset: from the feeds.",
    )

    @field_validator("sites")
    @classmethod
    def _readable(cls, text: str | None) -> str | None:
        parse_sites(text)
        return text

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.site_latitude_deg is None) != (self.site_longitude_deg is None):
            raise ValueError("Set both site_latitude_deg and site_longitude_deg, or neither")
        if self.fuse and self.sensor is not None:
            raise ValueError("Set fuse, which takes all sensors, or sensor, which picks one, but not both")
        if self.sites and not self.fuse:
            raise ValueError(
                "sites is for fuse=true. For one radar, set site_latitude_deg and site_longitude_deg"
            )
        if self.position_std_m and (self.range_std_m or self.azimuth_std_deg):
            raise ValueError("Set position_std_m, or range_std_m and azimuth_std_deg, but not both")
        return self
