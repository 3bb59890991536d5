"""The sodar estimator: a profile of radial speed for each beam, and the wind from those."""

import math
from typing import Any

import numpy as np

from ....kernels.sounding import _air, _wind
from ....kernels.sounding._profiler import Options
from ...kinds._contract import Block
from ...kinds._fields import numbers
from . import fields
from .estimator import SoundingEstimator, options
from .fields import BEAM, FORWARD, HEIGHT, OWN, RAW, READING, STD, TIME
from .names import RAW_WIND, SODAR_COLUMNS, SODAR_GROUND, SODAR_SIGNALS, WIND, WIND_STD
from .settings import MOST_BEAMS, SodarSettings

GROUND_T, AZIMUTH, ZENITH = range(OWN, OWN + 3)
# Where the rows begin that hold a block's own `beam_azimuths_deg` and `beam_zeniths_deg`.
LISTED = {AZIMUTH: ZENITH + 1, ZENITH: ZENITH + 1 + MOST_BEAMS}
SIZE = LISTED[ZENITH] + MOST_BEAMS

RADIAL_UNIT_M_S = 0.3
FASTEST_M_S = 60.0
GROUND_C = (-45.0, 55.0)
STANDARD_GROUND_C = 15.0


class SodarEstimator(SoundingEstimator[SodarSettings]):
    ground_fields = SODAR_GROUND
    signals = SODAR_SIGNALS
    size = SIZE
    usual_beams = 3

    def _tuning(self) -> Options:
        settings = self.settings
        return options(
            settings,
            unit=RADIAL_UNIT_M_S,
            roughness=settings.roughness_m_s,
            correlation=settings.correlation,
            shared=settings.shared_error_m_s,
        )

    def _parse(self, block: Block, rows: np.ndarray) -> None:
        count = rows.shape[1]
        signal = fields.first_of(block, tuple(SODAR_SIGNALS))
        rows[BEAM], rows[RAW] = fields.beams(block, count), block[signal]
        fields.fill(rows, block, {SODAR_SIGNALS[signal]: STD, "azimuth_deg": AZIMUTH, "zenith_deg": ZENITH})
        for row, name in ((AZIMUTH, "beam_azimuths_deg"), (ZENITH, "beam_zeniths_deg")):
            if block.get(name) is not None:
                listed = numbers(block[name], name).ravel()[:MOST_BEAMS]
                rows[LISTED[row] : LISTED[row] + len(listed)] = listed[:, None]
        scale = 1.0
        if signal == "doppler_hz":
            hertz = fields.frequency(block, "acoustic_frequency_hz", self.settings.acoustic_frequency_hz)
            ground = np.nan_to_num(fields.within(rows[GROUND_T], *GROUND_C), nan=STANDARD_GROUND_C)
            scale = _air.sound_speed(ground) / (2 * hertz)
        rows[READING] = fields.within(rows[RAW] * scale, -FASTEST_M_S, FASTEST_M_S)
        rows[STD] *= scale

    def _inspect(self, block: Block, rows: np.ndarray) -> None:
        broken = (rows[GROUND_T] < GROUND_C[0]) | (rows[GROUND_T] > GROUND_C[1])
        if broken.any():
            air = rows[GROUND_T, broken.argmax()]
            self._notice("ground", f"The ground sensor reads {air:g} °C. It is set aside while that lasts.")
        impossible = np.isnan(rows[READING]) > np.isnan(rows[RAW])
        if impossible.any():
            value = rows[RAW, impossible.argmax()]
            self._notice("implausible", f"The reading {value:g} is over {FASTEST_M_S:g} m/s and is left out.")
        name = "acoustic_frequency_hz"
        if block.get("doppler_hz") is not None and block.get(name) is None and not self._is_set(name):
            text = f"Speeds rest on the default {name}={self.settings.acoustic_frequency_hz:g}. Set it."
            self._notice("frequency", text)

    def _is_set(self, name: str) -> bool:
        return name in self.settings.model_fields_set

    def _forward_fields(self, rows: np.ndarray) -> dict[str, Any]:
        return {
            "time_s": rows[TIME],
            "height_m": rows[HEIGHT],
            "beam": rows[BEAM].astype(np.int64),
            "radial_m_s": rows[FORWARD],
            "radial_std_m_s": rows[FORWARD + 1],
            "raw_radial_m_s": rows[READING],
            "outlier": (rows[FORWARD + 3] > 0) | fields.left_out(rows),
        }

    def _estimates(self, rows: np.ndarray) -> dict[str, Any]:
        if not rows.shape[1]:
            return {**{k: np.empty(0, bool if k == "outlier" else float) for k in SODAR_COLUMNS}, "beams": []}
        time, height = float(rows[TIME, 0]), np.unique(rows[HEIGHT])
        labels = sorted(set(rows[BEAM].tolist()))
        results, outlier = np.empty((3, len(labels), len(height))), np.empty((len(labels), len(height)), bool)
        (radial, std, raw), angles = results, np.empty((2, len(labels)))
        first = 0 if 0 in self._profilers else 1
        for b, label in enumerate(labels):
            # A beam that lacks some of the others' heights is estimated there too.
            given = rows[:, rows[BEAM] == label]
            own = np.full((SIZE, len(height)), np.nan)
            own[:, np.searchsorted(height, given[HEIGHT])] = given
            own[HEIGHT], own[BEAM] = height, label
            profile = self._profile(time, own)
            radial[b], std[b], raw[b] = profile.value, profile.std, own[READING]
            outlier[b] = profile.outlier | fields.left_out(own)
            angles[:, b] = self._pointing(given, int(label) - first)
        pointing = _wind.pointing(*angles)
        wind, raw_wind = _wind.solve(pointing, radial, std), _wind.solve(pointing, raw, np.ones_like(raw))
        if self.settings.smoothing == "none":
            wind[: _wind.STD] = raw_wind[: _wind.STD]
        return {
            "time_s": np.full(len(height), time),
            "height_m": height,
            **dict(zip(WIND + WIND_STD, wind, strict=True)),
            **dict(zip(RAW_WIND, raw_wind, strict=False)),
            "outlier": outlier.any(axis=0),
            "beams": [
                {
                    "beam": int(label) - first + 1,
                    "azimuth_deg": float(angles[0, b]),
                    "zenith_deg": float(angles[1, b]),
                    "radial_m_s": radial[b],
                    "radial_std_m_s": std[b],
                    "raw_radial_m_s": raw[b],
                    "outlier": outlier[b],
                }
                for b, label in enumerate(labels)
            ],
        }

    def _pointing(self, rows: np.ndarray, place: int) -> list[float]:
        """A beam's azimuth and zenith angle: its gates' own, or else from the block's or settings' lists."""
        angles = []
        for row, name in ((AZIMUTH, "beam_azimuths_deg"), (ZENITH, "beam_zeniths_deg")):
            angle, listed = float(np.fmax.reduce(rows[row])), getattr(self.settings, name)
            if not abs(angle) <= 360 and place < MOST_BEAMS:
                angle = float(rows[LISTED[row] + place, -1])
            if not abs(angle) <= 360:
                angle = listed[place] if place < len(listed) else math.nan
                if math.isnan(angle):
                    self._notice(
                        "geometry", f"Beam {rows[BEAM, 0]:g} is not in {name} and adds nothing to the wind."
                    )
                elif not self._is_set(name):
                    text = f"The wind rests on the default {name}={','.join(f'{a:g}' for a in listed)}. "
                    self._notice("defaults", f"{text}Set beam_azimuths_deg and beam_zeniths_deg.")
            angles.append(angle)
        return angles
