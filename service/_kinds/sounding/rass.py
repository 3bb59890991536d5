"""The RASS estimator: sound speed to virtual temperature, and what follows from its profile."""

import math
from typing import Any

import numpy as np

from ....kernels.sounding import _air
from ....kernels.sounding._entry import NO_SENSORS, Options, Profile, inversions
from ...kinds._contract import Block
from . import fields
from .estimator import SoundingEstimator, newest, options
from .fields import BEAM, DOUBT, FORWARD, HEIGHT, OWN, RAW, READING, STD, TIME, USED
from .names import RASS_COLUMNS, RASS_GROUND, RASS_SIGNALS
from .settings import RassSettings

GROUND_T, GROUND_RH, GROUND_Z, MAST_T, MAST_RH, MAST_Z, PRESSURE, HUMIDITY, UNCORRECTED, SIZE = range(
    OWN, OWN + 10
)

AIR_C = (-100.0, 70.0)
STANDARD_LAPSE_K_PER_100_M = -0.65
STEEP_K_PER_100_M = 1.5
SENSOR_STD_K = 0.3
WEAKEST_INVERSION_K = 0.5
# What a vertical wind of 0.4 m/s reads as, and the depth over which such a wind is much the same.
UNKNOWN_W_K, UPDRAUGHT_M = 0.7, 100.0


class RassEstimator(SoundingEstimator[RassSettings]):
    ground_fields = RASS_GROUND
    signals = RASS_SIGNALS
    size = SIZE
    usual_beams = 1

    def _tuning(self, name: str) -> Options:
        settings = self.settings
        return options(
            settings,
            unit=1.0,
            usual_slope=STANDARD_LAPSE_K_PER_100_M,
            steep=STEEP_K_PER_100_M,
            roughness=settings.roughness_k,
            correlation=settings.correlation,
            shared=settings.shared_error_k,
        )

    def _parse(self, block: Block, rows: np.ndarray) -> None:
        settings = self.settings
        signal = fields.first_of(block, tuple(RASS_SIGNALS))
        rows[BEAM], rows[RAW] = 0.0, block[signal]
        fields.fill(rows, block, {RASS_SIGNALS[signal]: STD, "relative_humidity_pct": HUMIDITY})
        correcting = settings.wind_correction and block.get("w_m_s") is not None
        if signal == "virtual_temperature_c":
            temperature = rows[RAW]
            speed = _air.sound_speed(temperature) if correcting else temperature
        else:
            scale = 1.0
            if signal == "doppler_hz":
                hertz = fields.frequency(block, "radar_frequency_hz", settings.radar_frequency_hz)
                scale = _air.LIGHT_M_S / (2 * hertz)
            # Some receivers report the shift of the receding sound as negative.
            speed = np.abs(rows[RAW]) * scale
            if RASS_SIGNALS[signal] in block:
                rows[STD] *= 2 * scale * speed / _air.SOUND_PER_ROOT_K**2
            temperature = _air.virtual_from_sound(speed)
        if correcting:
            w = fields.within(block["w_m_s"].astype(float), -30.0, 30.0)
            temperature = _air.virtual_from_sound(speed - np.nan_to_num(w))
            rows[UNCORRECTED] = np.isnan(w)
            rows[DOUBT] = UNKNOWN_W_K * rows[UNCORRECTED]
        rows[READING] = fields.within(temperature, *AIR_C)

    def _inspect(self, block: Block, rows: np.ndarray) -> None:
        if (block.get("w_m_s") is None) == self.settings.wind_correction:
            if self.settings.wind_correction:
                self._notice("wind", "wind_correction is on, but the gates have no `w_m_s` to correct with.")
            else:
                self._notice(
                    "wind_unused", "The vertical wind is not used. Set wind_correction=true to use it."
                )
        impossible = np.isnan(rows[READING]) > np.isnan(rows[RAW])
        if impossible.any():
            signal, value = fields.first_of(block, tuple(RASS_SIGNALS)), rows[RAW, impossible.argmax()]
            text = (
                f"{signal}={value:g} is not air between {AIR_C[0]:g} and {AIR_C[1]:g} °C, so it is left out."
            )
            if signal == "doppler_hz":
                fitting = abs(value) * _air.LIGHT_M_S / (2 * 340.0)
                text += f" If most gates are like it, set radar_frequency_hz: about {fitting:.3g} would fit."
            self._notice("implausible", text)

    def _ground(self, rows: np.ndarray) -> tuple[np.ndarray, float, float]:
        """The sensors as virtual temperatures, the mixing ratio (NaN if unknown) and the pressure."""
        low_t, low_rh, low_z, high_t, high_rh, high_z, hpa = newest(rows[GROUND_T:HUMIDITY])
        hpa = hpa if 300 <= hpa <= 1100 else self.settings.ground_pressure_hpa
        sensors, ratio = [], math.nan
        for height, air, humidity in ((low_z, low_t, low_rh), (high_z, high_t, high_rh)):
            if not (AIR_C[0] <= air <= AIR_C[1] and 0 <= height <= 1000):
                continue
            own = _air.mixing_ratio(air, min(humidity, 100.0), hpa) if 0 <= humidity <= 105 else ratio
            ratio = own if math.isnan(ratio) else ratio
            sensors.append(
                (height, air if math.isnan(own) else _air.virtual_from_air(air, own), SENSOR_STD_K)
            )
        return np.array(sorted(sensors)) if sensors else NO_SENSORS, ratio, hpa

    def _sensors(self, rows: np.ndarray) -> np.ndarray:
        return self._ground(rows)[0]

    def _forward_fields(self, rows: np.ndarray) -> dict[str, Any]:
        return {
            "time_s": rows[TIME],
            "height_m": rows[HEIGHT],
            "virtual_temperature_c": rows[FORWARD],
            "virtual_temperature_std_k": rows[FORWARD + 1],
            "raw_c": rows[READING],
            "outlier": (rows[FORWARD + 3] > 0) | fields.left_out(rows),
        }

    def _estimates(self, rows: np.ndarray) -> dict[str, Any]:
        if not rows.shape[1]:
            empty = {name: np.empty(0, bool if name == "outlier" else float) for name in RASS_COLUMNS}
            return {**empty, "inversions": [], "ground_virtual_temperature_c": None}
        time = float(rows[TIME, 0])
        sensors, ratio, hpa = self._ground(rows)
        rows = rows.take(rows[HEIGHT].argsort(), axis=1)
        height, profile = rows[HEIGHT], self._profile("0", time, rows, sensors)
        profile = self._widened(rows, profile)
        self._report_ground(rows, sensors, profile)

        air = np.full(len(height), np.nan)
        ratio = ratio if profile.ground_used else math.nan
        if not (math.isnan(ratio) and np.isnan(rows[HUMIDITY]).all()):
            humidity = np.minimum(fields.within(rows[HUMIDITY], 0.0, 105.0), 100.0)
            air = _air.air_from_virtual(profile.value, height, humidity, ratio, hpa)
        slope = profile.slope
        if len(height) > 1 and (self.settings.degree == 0 or self.settings.smoothing == "none"):
            slope = 100 * np.gradient(profile.value, height)
        return {
            "time_s": np.full(len(height), time),
            "height_m": height,
            "virtual_temperature_c": profile.value,
            "virtual_temperature_std_k": profile.std,
            "air_temperature_c": air,
            "lapse_rate_k_km": -10 * slope,
            "raw_c": rows[READING],
            "raw_std_k": profile.reading_std,
            "expected_raw_c": profile.expected,
            "outlier": profile.outlier | fields.left_out(rows),
            "inversions": _inversions(height, profile),
            "ground_virtual_temperature_c": float(sensors[0, 1]) if profile.ground_used else None,
        }

    def _widened(self, rows: np.ndarray, profile: Profile) -> Profile:
        """Neighbours that all lack a vertical wind are off together, so smoothing does not remove that."""
        if not (rows[UNCORRECTED] > 0).any():
            return profile
        read = ~np.isnan(rows[USED])
        lacking = read & (rows[UNCORRECTED] > 0)
        self._tally.add("uncorrected", lacking.sum())
        if self.settings.smoothing == "none":
            return profile
        reach = rows[HEIGHT] - UPDRAUGHT_M, rows[HEIGHT] + UPDRAUGHT_M
        low, high = (np.searchsorted(rows[HEIGHT], edge) for edge in reach)
        some, every = (np.cumsum(np.append(0, flags)) for flags in (lacking, read))
        share = (some[high] - some[low]) / np.maximum(every[high] - every[low], 1)
        return profile._replace(std=np.hypot(profile.std, UNKNOWN_W_K * share))

    def _report_ground(self, rows: np.ndarray, sensors: np.ndarray, profile: Profile) -> None:
        for height, virtual, miss in profile.set_aside:
            self._notice(
                "ground",
                f"The sensor at {height:g} m gives {virtual:.1f} °C, {abs(miss):.1f} K "
                f"{'above' if miss > 0 else 'below'} the profile. It is set aside while that lasts.",
            )
        if len(sensors) < 2:
            readings = rows.item(GROUND_T, -1), rows.item(MAST_T, -1)
            for air in (air for air in readings if air < AIR_C[0] or air > AIR_C[1]):
                self._notice("ground", f"A ground sensor reads {air:g} °C. It is set aside while that lasts.")


def _inversions(height: np.ndarray, profile: Profile) -> list[dict[str, float]]:
    value, variance = profile.value, profile.own_variance
    if math.isnan(value.sum()):
        known = ~np.isnan(value)
        height, value, variance = height[known], value[known], variance[known]
    return [
        {
            "base_m": float(height[base]),
            "top_m": float(height[top]),
            "strength_k": float(value[top] - value[base]),
        }
        for base, top in inversions(height, value, variance, WEAKEST_INVERSION_K).tolist()
    ]
