"""The settings of the gyro estimator and of its simulator."""

from typing import Any

from pydantic import field_validator, model_validator

from ...kinds._kind import Scene
from ...kinds._settings import Settings, setting
from . import units

MOST_AXES = 64
SLOWEST_HZ, FASTEST_HZ = 1e-4, 1e7


class GyroSettings(Settings):
    column: str | None = setting(
        None,
        "The gyro's columns, by name or 0-based position, with commas between. Unset: found by name.",
        part="both",
    )
    unit: str | None = setting(
        None,
        f"Of the gyro's columns: {units.GYRO_UNITS}. A factor may come first, as in `0.1 arcsec`. "
        "Unset: the header must name it.",
        part="both",
    )
    rate_hz: float | None = setting(
        None,
        "The sample rate, for input without timestamps.",
        "Hz",
        ge=SLOWEST_HZ,
        le=FASTEST_HZ,
        part="both",
    )
    time_column: str | None = setting(
        None, "The column of timestamps, by name or position; `none` ignores them. Unset: found.", part="both"
    )
    cumulative: bool = setting(
        False, "The gyro's columns hold the accumulated angle, not its increments.", part="both"
    )
    accelerometer_column: str | None = setting(
        None,
        "The accelerometer's columns, as for `column`; `none` ignores them. Unset: found by name.",
        part="both",
    )
    accelerometer_unit: str | None = setting(
        None,
        f"Of the accelerometer's columns: {units.ACCELEROMETER_UNITS}. Unset: the header must name it.",
        part="both",
    )
    ros_topic: str | None = setting(
        None,
        "The topic to read from a bag, and to name in `imu.yaml`. Unset: the busiest IMU topic.",
        part="both",
    )
    temperature_column: str | None = setting(
        None,
        "The temperature's column, by name or position; `none` ignores it. Unset: found by name.",
        part="both",
    )
    instance: str | None = setting(
        None,
        "The sensor to analyse, where a column such as `instance` tells several apart. Unset: the first.",
    )
    screen: bool = setting(True, "Leave disturbed stretches out of the curve and the terms.")
    start_s: float = setting(0.0, "Analyse from this long after the first sample.", "s", ge=0, le=1e9)
    stop_s: float | None = setting(
        None, "Analyse until this long after the first sample. Unset: to the end.", "s", gt=0, le=1e9
    )
    depth: int | None = setting(None, "Levels of the wavelet split. Unset: follows the data.", ge=1, le=12)
    report_interval_s: float | None = setting(
        None,
        "Instrument time between reports. Unset: a sixteenth of the run so far, and at least a second.",
        "s",
        gt=0,
        le=1e9,
    )

    @field_validator(
        "column", "time_column", "accelerometer_column", "temperature_column", "instance", mode="before"
    )
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return ",".join(map(str, value))
        return str(value) if isinstance(value, int) else value

    @model_validator(mode="after")
    def _in_order(self) -> "GyroSettings":
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("stop_s must be later than start_s")
        return self

    @field_validator("unit")
    @classmethod
    def _gyro_unit(cls, value: str | None) -> str | None:
        if value is not None and not ((unit := units.parse(value)) and unit.gyro):
            raise ValueError(f"use {units.GYRO_UNITS}")
        return value

    @field_validator("accelerometer_unit")
    @classmethod
    def _accelerometer_unit(cls, value: str | None) -> str | None:
        if value is not None and not ((unit := units.parse(value)) and not unit.gyro):
            raise ValueError(f"use {units.ACCELEROMETER_UNITS}")
        return value


class GyroScene(Scene):
    """A gyro at rest. The defaults are a ring laser."""

    rate_hz: float = setting(100.0, "The sample rate.", "Hz", ge=0.01, le=1e6)
    axes: int = setting(3, "The number of axes.", ge=1, le=MOST_AXES)
    bias_deg_h: float = setting(12.0, "The constant rate.", "°/h")
    quantization_arcsec: float = setting(0.35, "Quantization noise Q.", "arcsec", ge=0)
    angle_random_walk_deg_sqrt_h: float = setting(0.001, "Angle random walk N.", "°/√h", ge=0)
    bias_instability_deg_h: float = setting(0.0, "Bias instability B.", "°/h", ge=0)
    rate_random_walk_deg_h_sqrt_h: float = setting(0.0, "Rate random walk K.", "°/h/√h", ge=0)
    rate_ramp_deg_h2: float = setting(0.0, "Rate ramp R.", "°/h²")
    gauss_markov_std_deg_h: float = setting(0.0, "The deviation of a Gauss-Markov bias.", "°/h", ge=0)
    gauss_markov_time_s: float = setting(10.0, "Its correlation time.", "s", gt=0)
    line_amplitude_deg_h: float = setting(0.0, "The amplitude of a vibration line.", "°/h", ge=0)
    line_frequency_hz: float = setting(31.0, "Its frequency.", "Hz", gt=0)
    pulses: bool = setting(False, "Round the dithered angle to pulses of Q√12, in place of a white error.")
    bandwidth_hz: float | None = setting(None, "The corner of a second-order low-pass filter.", "Hz", gt=0)
