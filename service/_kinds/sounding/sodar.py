"""The sodar estimator: a profile for each beam or component, and the mean wind from those."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernels.sounding import _air
from ....kernels.sounding._entry import Eddies, Gaps, Options, Profile, Turbulence, pointing, solve
from ....protocols import InputError
from ...kinds._contract import Block
from . import beams, fields, winds
from .beams import ANGLES
from .estimator import SoundingEstimator, options, remembered, track
from .fields import BEAM, DOUBT, FORWARD, HEIGHT, MODE, OWN, RAW, READING, STD, TIME, USED, WINDS
from .names import (
    LISTS,
    RAW_WIND,
    SIGNS,
    SODAR_COLUMNS,
    SODAR_EXTRAS,
    SODAR_GROUND,
    SODAR_SIGNALS,
    WIND,
    WIND_STD,
)
from .settings import SodarSettings

GROUND_T = OWN

# A sizeable error of a radial speed or of w; and of u or v, which beams tilted by 17° see at 0.3.
RADIAL_UNIT_M_S, WIND_UNIT_M_S = 0.3, 1.0
# The turbulence that is believed before any evidence. An instrument's own winds are means of minutes.
USUAL_TURBULENCE_M_S = {"beams": 0.3, "uv": 0.25, "w": 0.08}
FASTEST_M_S = 60.0
# Beyond an instrument's own winds, an estimate with a larger error than this is left blank.
WIDEST_GUESS_M_S = 5.0
GROUND_C = (-45.0, 55.0)
STANDARD_GROUND_C = 15.0


class SodarEstimator(SoundingEstimator[SodarSettings]):
    ground_fields = SODAR_GROUND
    signals = SODAR_SIGNALS
    size = winds.END
    usual_beams = 3
    saved = (
        *SoundingEstimator.saved,
        "_directions",
        "_latest",
        "_turbulent",
        "_turbulence",
        "_filled",
        "_gaps",
    )

    def start(self) -> None:
        super().start()
        self._directions = beams.Directions()
        self._latest = beams.Latest()
        self._turbulence: dict[str, Turbulence] = {}
        self._gaps: dict[str, Gaps] = {}

    @property
    def _turbulent(self) -> list[str]:
        return list(self._turbulence)

    @_turbulent.setter
    def _turbulent(self, keys: list[str]) -> None:
        for key in keys:
            self._eddies(key)

    @property
    def _filled(self) -> list[str]:
        return list(self._gaps)

    @_filled.setter
    def _filled(self, keys: list[str]) -> None:
        self._gaps = {key: Gaps(_unit(key.partition("@")[0])) for key in keys}

    def _eddies(self, key: str) -> Turbulence:
        usual = USUAL_TURBULENCE_M_S[key.partition("@")[0]]
        return remembered(self._turbulence, key, lambda: Turbulence(usual, self.settings.memory_s))

    def _tuning(self, name: str) -> Options:
        settings = self.settings
        return options(
            settings,
            unit=_unit(name),
            expects=name in winds.OFFSETS,
            roughness=settings.roughness_m_s,
            correlation=settings.correlation,
            shared=settings.shared_error_m_s,
        )

    @property
    def _from_zero(self) -> bool:
        return any(key.partition("@")[0] == "0" for key in self._profilers)

    def _channels(self, beam: float) -> Mapping[str, int]:
        return winds.OFFSETS if beam == WINDS else super()._channels(beam)

    def _parse(self, block: Block, rows: np.ndarray) -> None:
        signal = fields.first_of(block, tuple(SODAR_SIGNALS))
        if "mode" in block:
            rows[MODE] = fields.modes(block["mode"], rows.shape[1])
        if signal in WIND:
            fields.first_of(block, ("height_m",))
            winds.parse(block, rows)
            return
        beams.parse(block, rows)
        rows[RAW] = block[signal]
        fields.fill(rows, block, {SODAR_SIGNALS[signal]: STD})
        scale = 1.0
        if signal == "doppler_hz":
            hertz = fields.frequency(block, "acoustic_frequency_hz", self.settings.acoustic_frequency_hz)
            air = rows[GROUND_T]
            ground = np.where((air >= GROUND_C[0]) & (air <= GROUND_C[1]), air, STANDARD_GROUND_C)
            scale = _air.sound_speed(ground) / (2 * hertz)
        rows[READING] = fields.within(rows[RAW] * scale * SIGNS[self._sign(block)], -FASTEST_M_S, FASTEST_M_S)
        rows[STD] *= scale
        if "height_m" not in block:
            rows[HEIGHT] *= np.cos(np.radians(beams.zeniths_deg(rows, self.settings, self._from_zero)))
        if "beam" not in block:
            rows[BEAM] = self._directions.number(pointing(rows[ANGLES], rows[ANGLES + 1]))

    def _sign(self, block: Block) -> str:
        """Which way a positive reading points. Lidars and radars give elevations, and count away."""
        guess = "away" if _ambiguous(block) and "elevation_deg" in block else "toward"
        sign = block.get("radial_positive", self.settings.radial_positive or guess)
        if not (isinstance(sign, str) and sign in SIGNS):
            raise InputError(f"`radial_positive` must be toward or away, not {str(sign)[:40]!r}.")
        return sign

    def _inspect(self, block: Block, rows: np.ndarray) -> None:
        broken = (rows[GROUND_T] < GROUND_C[0]) | (rows[GROUND_T] > GROUND_C[1])
        if broken.any():
            air = rows[GROUND_T, broken.argmax()]
            self._notice("ground", f"The ground sensor reads {air:g} °C. It is set aside while that lasts.")
        impossible = np.isnan(rows[READING]) > np.isnan(rows[RAW])
        if impossible.any():
            at = impossible.argmax()
            what = f"The reading {rows[RAW, at]:g} is over {FASTEST_M_S:g} m/s"
            if rows[BEAM, at] == WINDS:
                sent = (f"{n}={np.broadcast_to(block[n], len(impossible))[at]:g}" for n in WIND if n in block)
                what = f"The reading {', '.join(sent)} is no possible wind"
            self._notice("implausible", f"{what} and is left out.")
        name = "acoustic_frequency_hz"
        if "doppler_hz" in block and name not in block and not self._is_set(name):
            text = f"Speeds rest on the default {name}={self.settings.acoustic_frequency_hz:g}. Set it."
            self._notice("frequency", text)
        if _ambiguous(block) and "radial_positive" not in block and not self.settings.radial_positive:
            taken = "away from" if self._sign(block) == "away" else "toward"
            self._notice(
                "sign",
                f"The radial velocity is taken as positive {taken} the instrument. Lidars and radars count "
                "it away, and most sodars toward; the wrong sign turns the wind by 180°. "
                "Set radial_positive=away or radial_positive=toward.",
            )

    def _is_set(self, name: str) -> bool:
        return name in self.settings.model_fields_set

    def _forward_fields(self, rows: np.ndarray) -> dict[str, Any]:
        place = {"time_s": rows[TIME], "height_m": rows[HEIGHT]}
        if rows[BEAM, 0] == WINDS:
            outlier = fields.left_out(rows)
            for name, at in winds.OFFSETS.items():
                place |= {f"{name}_m_s": rows[FORWARD + at], f"{name}_std_m_s": rows[FORWARD + 1 + at]}
                outlier |= rows[FORWARD + 3 + at] > 0
            return place | {"outlier": outlier}
        return place | {
            "beam": rows[BEAM].astype(np.int64),
            "radial_m_s": rows[FORWARD],
            "radial_std_m_s": rows[FORWARD + 1],
            "raw_radial_m_s": rows[READING],
            "outlier": (rows[FORWARD + 3] > 0) | fields.left_out(rows),
        }

    def _estimates(self, rows: np.ndarray) -> dict[str, Any]:
        if not rows.shape[1]:
            names = (*SODAR_COLUMNS, *SODAR_EXTRAS)
            return {**{k: np.empty(0, bool if k == "outlier" else float) for k in names}, "beams": []}
        time, mode = float(rows[TIME, 0]), float(rows[MODE, 0])
        height, wind, raw, outlier, turbulence, listed = (
            self._from_winds if rows[BEAM, 0] == WINDS else self._from_beams
        )(time, mode, rows)
        if self.settings.smoothing == "none":
            wind[: len(WIND)] = raw[: len(WIND)]
        if np.isnan(wind[0]).all():
            self._explain_no_wind(time, listed)
        return {
            "time_s": np.full(len(height), time),
            "height_m": height,
            **dict(zip(WIND + WIND_STD, wind, strict=True)),
            **dict(zip(RAW_WIND, raw, strict=False)),
            "outlier": outlier.any(axis=0),
            "turbulence_m_s": np.where(np.isnan(wind[0]), np.nan, turbulence),
            "mode": np.full(len(height), mode),
            "beams": listed,
        }

    def _profiles(self, time: float, channels: Mapping[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """By channel and gate: the values, their errors, the outliers, and what turbulence is learnt from."""
        profiles = [self._mended(name, self._profile(name, time, own), own) for name, own in channels.items()]
        value, std = np.array([(profile.value, profile.std) for profile in profiles]).swapaxes(0, 1).copy()
        rejected, gates = np.array([profile.outlier for profile in profiles]), np.array([*channels.values()])
        absent = np.isnan(gates[:, USED])
        now = np.array([np.where(absent | rejected, np.nan, value), std * std])
        return value, std, rejected | (absent > np.isnan(gates[:, READING])), now

    def _mended(self, name: str, profile: Profile, rows: np.ndarray) -> Profile:
        """With the short gaps in an instrument's own wind filled."""
        if name not in winds.OFFSETS or self.settings.smoothing != "full":
            return profile
        gaps = remembered(self._gaps, track(name, rows[MODE, 0]), lambda: Gaps(_unit(name)))
        rejection = np.where(profile.outlier, profile.value - rows[USED], 0.0)
        shift = gaps.fill(rows[HEIGHT], rows[USED].copy(), profile.expected, rejection) - profile.value
        shift[np.isnan(shift)] = 0.0
        return profile._replace(value=profile.value + shift, std=np.hypot(profile.std, shift))

    def _averaged(self, eddies: Eddies, value: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Profiles as measures of the mean wind, and their errors as such."""
        alone = np.isnan(eddies.mean) | (self.settings.smoothing != "full")
        variance = std * std + np.where(alone, eddies.allowance, eddies.remainder)
        return np.where(alone, value, eddies.mean), np.sqrt(variance)

    def _from_winds(self, time: float, mode: float, rows: np.ndarray) -> tuple[Any, ...]:
        rows = rows.take(rows[HEIGHT].argsort(), axis=1)
        height, axes, channels = rows[HEIGHT], np.eye(3), winds.channels(rows)
        value, std, outlier, now = self._profiles(time, channels)
        outlier[0] |= fields.left_out(rows)
        levels = []
        for name, part in (("uv", slice(2)), ("w", slice(2, 3))):
            labels = np.arange(3.0)[part]
            eddies = self._eddies(track(name, mode)).learn(
                time, height, labels, axes[part], now[:, part].copy()
            )
            value[part], std[part] = self._averaged(eddies, value[part], std[part])
            levels.append(eddies.turbulence)
        read = ~np.isnan([own[USED] for own in channels.values()])
        inside = np.logical_or.accumulate(read, 1) & np.logical_or.accumulate(read[:, ::-1], 1)[:, ::-1]
        guessed = ~inside & (std > WIDEST_GUESS_M_S * np.array([[1], [1], [RADIAL_UNIT_M_S]]))
        if self.settings.smoothing != "none" and guessed.any():
            value[guessed] = np.nan
            self._tally.add("blank", guessed[:2].any(axis=0).sum())
        raw = np.array([own[READING] for own in channels.values()])
        return height, solve(axes, value, std), solve(axes, raw, np.ones_like(raw)), outlier, levels[0], []

    def _from_beams(self, time: float, mode: float, rows: np.ndarray) -> tuple[Any, ...]:
        height, places = beams.common_heights(rows[HEIGHT], rows[BEAM])
        labels, first = np.array(sorted(set(rows[BEAM].tolist()))), 0 if self._from_zero else 1
        channels, gates, angles = {}, [], np.empty((2, len(labels)))
        raw, between = np.empty((2, len(labels), len(height)))
        lost = np.empty(raw.shape, bool)
        for b, label in enumerate(labels.tolist()):
            # A beam that lacks some of the others' heights is estimated there too.
            chosen = rows[BEAM] == label
            own = channels[f"{label:.0f}"] = np.full((OWN, len(height)), np.nan)
            own[HEIGHT], own[MODE], own[DOUBT] = height, mode, 0.0
            own[RAW:, places[chosen]] = rows[RAW:OWN, chosen]
            raw[b], lost[b] = own[READING], fields.left_out(own)
            gates.append(places[chosen])
            between[b] = beams.between_gates(height, own[READING], gates[b])
            angles[:, b] = self._pointing(rows[ANGLES + 2 * first :][:2, chosen], int(label), first)
        radial, std, outlier, now = self._profiles(time, channels)
        for b, own_places in enumerate(gates):
            # Where only other beams have gates, what was not smoothed is interpolated.
            for values in (now[0], now[1], *([radial, std] if self.settings.smoothing != "full" else [])):
                values[b] = beams.between_gates(height, values[b], own_places)
        outlier, axes = outlier | lost, pointing(*angles)
        eddies = self._eddies(track("beams", mode)).learn(time, height, labels, axes, now)
        planes = np.array([*self._averaged(eddies, radial, std), between])
        lacking = bool(self.settings.memory_s) and not beams.span_the_horizontal(axes)
        if lacking or self._latest:
            self._latest.keep(time, mode, labels, axes, height, planes)
        if lacking:
            axes, planes = self._latest.with_others(time, mode, labels, axes, height, planes)
            if beams.span_the_horizontal(axes):
                text = "Some soundings lack beams for a wind, so the latest profiles of the others are added."
                self._notice("borrowed", text)
        wind = solve(axes, planes[0], planes[1])
        listed = [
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
        ]
        return (
            height,
            wind,
            solve(axes, planes[2], np.ones_like(planes[2])),
            outlier,
            eddies.turbulence,
            listed,
        )

    def _explain_no_wind(self, time: float, listed: list[dict[str, Any]]) -> None:
        cause = "it has no usable reading"
        if read := [str(beam["beam"]) for beam in listed if not np.isnan(beam["radial_m_s"]).all()]:
            cause = (
                f"it has readings only of beam {' and '.join(read)}, and a wind needs two tilted beams "
                "at known and different azimuths"
            )
        count = self._tally.add("windless")
        text = f"The sounding at {time:.15g} s gives no horizontal wind: {cause}. That makes {count} so far."
        self._notice("windless", text)

    def _pointing(self, own: np.ndarray, label: int, first: int) -> list[float]:
        """A beam's azimuth and zenith angle: what came with its gates, or else from the settings' lists."""
        angles = np.fmax.reduce(own, axis=1).tolist()
        for at, name in enumerate(LISTS):
            listed = getattr(self.settings, name)
            if not math.isnan(angles[at]):
                continue
            if label - first >= len(listed):
                self._notice("geometry", f"Beam {label} is not in {name} and adds nothing to the wind.")
                continue
            angles[at] = listed[label - first]
            if not self._is_set(name):
                text = f"The wind rests on the default {name}={','.join(f'{a:g}' for a in listed)}. "
                self._notice("defaults", f"{text}Set beam_azimuths_deg and beam_zeniths_deg.")
        return angles


def _unit(name: str) -> float:
    return WIND_UNIT_M_S if name in ("u", "v") else RADIAL_UNIT_M_S


def _ambiguous(block: Block) -> bool:
    """Whether the readings go by a name that has either sign."""
    return next((name for name in SODAR_SIGNALS if name in block), "") == "radial_velocity_m_s"
