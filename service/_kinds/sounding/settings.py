"""The settings of RASS and sodar."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...kinds._settings import Settings, setting

MOST_BEAMS = 360


def _listed(value: Any) -> Any:
    return value.strip("[]() ").replace(",", " ").split() if isinstance(value, str) else value


def _or_auto(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().lower() == "auto" else value


Learnt = Annotated[float | None, BeforeValidator(_or_auto)]
Azimuths = Annotated[tuple[Annotated[float, Field(ge=-360, le=360)], ...], BeforeValidator(_listed)]
Zeniths = Annotated[tuple[Annotated[float, Field(ge=0, lt=90)], ...], BeforeValidator(_listed)]


class SoundingSettings(Settings):
    smoothing: Literal["full", "forward", "none"] = setting(
        "full",
        "What the estimates are. `full`: with the backward pass and memory. `forward`: the forward "
        "recursion alone. `none`: the readings themselves.",
    )
    degree: int = setting(1, "Degree of the local polynomial in height.", ge=0, le=3)
    start_gates: int = setting(
        1,
        "Gates in the forward recursion's maximum-likelihood start; it takes at least degree + 1.",
        ge=1,
        le=100,
    )
    memory_s: float = setting(
        7200.0,
        "Earlier soundings are forgotten after a pause this long. 0 treats each sounding alone.",
        "s",
        ge=0,
    )
    outlier_sigma: float = setting(
        3.5,
        "A gate this many standard deviations from what the others expect is rejected. 0 keeps every gate.",
        ge=0,
        le=100,
    )
    ground_temperature_c: float | None = setting(
        None,
        "Air temperature at the ground sensor. It replaces the readings in a file.",
        "°C",
        ge=-100,
        le=100,
        part="both",
    )

    @model_validator(mode="after")
    def _keeps_most_gates(self) -> Self:
        if 0 < self.outlier_sigma < 2:
            raise ValueError(
                "outlier_sigma below 2 would reject many good gates. Use 2 or more, or 0 for none"
            )
        return self


class RassSettings(SoundingSettings):
    radar_frequency_hz: float = setting(
        915e6, "Turns Doppler shift into sound speed.", "Hz", ge=1e6, le=1e11, part="both"
    )
    roughness_k: Learnt = setting(
        None,
        "Process noise: how far the highest derivative, with height counted in units of 100 m, wanders in "
        "100 m. Unset: chosen from the data. 0 fits one polynomial.",
        "K",
        ge=0,
        le=1000,
    )
    correlation: Learnt = setting(
        None, "Of the errors of neighbouring gates. Unset: learnt from the data.", ge=0, le=0.99
    )
    shared_error_k: Learnt = setting(
        None,
        "Standard deviation of the error that all gates of a sounding share. Unset: learnt from the data.",
        "K",
        ge=0,
        le=100,
    )
    wind_correction: bool = setting(
        False, "Take the vertical wind `w_m_s` out of the sound speed. A gate without it has a wider error."
    )
    ground_humidity_pct: float | None = setting(
        None, "Relative humidity at the ground sensor.", "%", ge=0, le=100, part="both"
    )
    ground_pressure_hpa: float = setting(
        1013.25, "Pressure at the ground, for humidity.", "hPa", ge=300, le=1100, part="both"
    )
    ground_height_m: float = setting(2.0, "Height of the ground sensor.", "m", ge=0, le=1000, part="both")
    mast_temperature_c: float | None = setting(
        None, "Air temperature at a second, higher sensor.", "°C", ge=-100, le=100, part="both"
    )
    mast_humidity_pct: float | None = setting(
        None, "Relative humidity at the second sensor.", "%", ge=0, le=100, part="both"
    )
    mast_height_m: float = setting(10.0, "Height of the second sensor.", "m", ge=0, le=1000, part="both")


class SodarSettings(SoundingSettings):
    readings: Literal["winds", "radials"] | None = setting(
        None,
        "What to take from a METEK or NOAA file, which holds both the instrument's winds and its radial "
        "speeds. Unset: METEK's radials and NOAA's winds.",
        part="source",
    )
    radial_positive: Literal["toward", "away"] | None = setting(
        None,
        "Which way a positive radial speed or Doppler shift points, seen from the instrument. Unset: toward, "
        "but away for a `radial_velocity` that comes with an elevation.",
        part="both",
    )
    acoustic_frequency_hz: float = setting(
        2000.0, "Turns Doppler shift into radial speed.", "Hz", ge=100, le=1e5, part="both"
    )
    beam_azimuths_deg: Azimuths = setting(
        (90.0, 0.0, 0.0, 270.0, 180.0),
        "Of each beam in turn, clockwise from north, with commas between.",
        "°",
        min_length=1,
        max_length=MOST_BEAMS,
        part="both",
    )
    beam_zeniths_deg: Zeniths = setting(
        (15.0, 15.0, 0.0, 15.0, 15.0),
        "Of each beam in turn, from the vertical, with commas between.",
        "°",
        min_length=1,
        max_length=MOST_BEAMS,
        part="both",
    )
    roughness_m_s: Learnt = setting(
        None,
        "Process noise: how far the highest derivative of a radial speed, with height counted in units of "
        "100 m, wanders in 100 m. Unset: chosen from the data. 0 fits one polynomial.",
        "m/s",
        ge=0,
        le=1000,
    )
    correlation: Learnt = setting(
        0.0,
        "Of the errors of neighbouring gates. At 0, whatever neighbours have in common is wind. "
        "`auto` learns it.",
        ge=0,
        le=0.99,
    )
    shared_error_m_s: Learnt = setting(
        0.0,
        "Standard deviation of the error that all gates of a beam share. `auto` learns it.",
        "m/s",
        ge=0,
        le=100,
    )
