"""Blocks from the files of instruments."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ....kernels.sounding._air import sound_speed
from ....protocols import InputError
from ....protocols._formats import aq500, metek, noaa, scintec
from ...kinds import _units
from ...kinds._contract import Block
from .names import LISTS, RASS_GROUND
from .settings import RassSettings, SodarSettings, SoundingSettings

MOST_WARNINGS = 10
# Settings that describe the instrument. Those that the user has set travel in every block.
DESCRIPTIVE = (*RASS_GROUND, "radar_frequency_hz", "acoustic_frequency_hz", "radial_positive", *LISTS)
# What a wind is worth that NOAA marks as estimated.
ESTIMATED_PCT = 85.0
_SCINTEC_WINDS = (
    {"speed": "speed_m_s", "dir": "direction_deg"},
    {"u_geo": "u_m_s", "v_geo": "v_m_s"},
    {"u": "u_m_s", "v": "v_m_s"},
)
_SCINTEC_OTHERS = {"z": "height_m", "w": "w_m_s", "sigspeed": "sigma_speed_m_s", "sigw": "sigma_w_m_s"}


class _Skips:
    """Logs the first few damaged parts of a file, and at the end how many there were."""

    def __init__(self) -> None:
        self._count = 0

    def __call__(self, cause: str) -> None:
        self._count += 1
        if self._count <= MOST_WARNINGS:
            structlog.get_logger().warning("skipped a damaged part of the file", cause=cause)

    def close(self) -> None:
        if self._count > MOST_WARNINGS:
            structlog.get_logger().warning("skipped damaged parts of the file", count=self._count)


def described(settings: SoundingSettings) -> dict[str, Any]:
    values = {name: getattr(settings, name) for name in DESCRIPTIVE if name in settings.model_fields_set}
    return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items() if v is not None}


def _sounding(time_s: float, columns: dict[str, np.ndarray], **scalars: Any) -> Block:
    gates = len(columns["height_m"])
    return {"time_s": np.full(gates, time_s), **columns, "complete": np.arange(gates) == gates - 1, **scalars}


def _metek_scalars(profile: metek.Profile, settings: SoundingSettings) -> dict[str, Any]:
    ground = profile.header.get("TMP", np.empty(0))
    return {**({"ground_temperature_c": float(ground[0])} if len(ground) else {}), **described(settings)}


def metek_rass(path: Path, settings: RassSettings) -> Iterator[Block]:
    skips, found = _Skips(), False
    for profile in metek.read_profiles(path, skips):
        rows = profile.rows
        if "TMP" not in rows and "VRR" not in rows:
            if found:
                skips(f"The profile at {profile.time_s:.0f} s has no row TMP or VRR.")
            continue
        # TMP is the virtual temperature, with one more digit than the sound speed that it comes from.
        signal = {"virtual_temperature_c": rows["TMP"]} if "TMP" in rows else {"sound_speed_m_s": rows["VRR"]}
        columns = {"height_m": rows["H"], **signal, "suspect": profile.suspect("R")}
        columns["quality_pct"] = profile.quality_pct("R")
        if "SNR" in rows:
            columns["snr_db"] = rows["SNR"]
        for beam, zenith in enumerate(profile.header.get("ZEN", ()), 1):
            if zenith == 0 and f"VR{beam}" in rows:
                columns["w_m_s"] = np.where(profile.suspect(str(beam)), np.nan, -rows[f"VR{beam}"])
        found = True
        yield _sounding(profile.time_s, columns, **_metek_scalars(profile, settings))
    skips.close()
    if not found:
        raise InputError("This METEK file has no RASS rows (TMP or VRR). For its winds, use the kind sodar.")


def metek_sodar(path: Path, settings: SodarSettings) -> Iterator[Block]:
    skips, found = _Skips(), False
    for profile in metek.read_profiles(path, skips):
        rows, height = profile.rows, profile.rows["H"]
        beams = [beam for beam in range(1, 6) if f"VR{beam}" in rows]
        if not beams:
            if found:
                skips(f"The profile at {profile.time_s:.0f} s has no rows VR1 to VR5.")
            continue
        columns = {
            "height_m": np.tile(height, len(beams)),
            "beam": np.repeat(beams, len(height)),
            "radial_m_s": np.concatenate([rows[f"VR{beam}"] for beam in beams]),
            "snr_db": np.concatenate([rows.get(f"SN{beam}", np.full(len(height), np.nan)) for beam in beams]),
        }
        columns["suspect"] = np.concatenate([profile.suspect(str(beam)) for beam in beams])
        columns["quality_pct"] = np.concatenate([profile.quality_pct(str(beam)) for beam in beams])
        if settings.readings == "winds":
            columns = _metek_winds(profile, {k: v.reshape(len(beams), -1) for k, v in columns.items()})
        angles = {
            name: profile.header[label].tolist()
            for name, label in (("beam_azimuths_deg", "AZI"), ("beam_zeniths_deg", "ZEN"))
            if label in profile.header
        }
        found = True
        yield _sounding(profile.time_s, columns, **{**angles, **_metek_scalars(profile, settings)})
    skips.close()
    if not found:
        raise InputError(
            "This METEK file has no radial speeds (VR1 to VR5). For its temperatures, use the kind rass."
        )


def _metek_winds(profile: metek.Profile, by_beam: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The vendor's wind is as good as the worst of its beams."""
    rows = profile.rows
    if "V" not in rows or "D" not in rows:
        raise InputError("This METEK file has no rows V and D of winds. Set readings=radials.")
    columns = {"height_m": rows["H"], "speed_m_s": rows["V"], "direction_deg": rows["D"]}
    for beam, zenith in enumerate(profile.header.get("ZEN", ()), 1):
        if zenith == 0 and f"VR{beam}" in rows:
            columns["w_m_s"] = -rows[f"VR{beam}"]
    worst = {"snr_db": np.fmin, "quality_pct": np.fmin, "suspect": np.logical_or}
    return columns | {name: choose.reduce(by_beam[name]) for name, choose in worst.items()}


def noaa_rass(path: Path, settings: RassSettings) -> Iterator[Block]:
    skips = _Skips()
    for profile in noaa.read_profiles(path, skips):
        virtual = profile.virtual_temperature_c
        # The instrument often has a corrected temperature where it reports no wind.
        with np.errstate(invalid="ignore"):
            w = sound_speed(virtual) - sound_speed(profile.corrected_temperature_c)
        columns = {"height_m": profile.height_m, "virtual_temperature_c": virtual, "snr_db": profile.snr_db}
        columns["w_m_s"] = np.where(np.isnan(w), profile.w_m_s, w)
        yield _sounding(profile.time_s, columns, **described(settings))
    skips.close()


def noaa_winds(path: Path, settings: SodarSettings) -> Iterator[Block]:
    skips = _Skips()
    for record in noaa.read_winds(path, skips):
        radial, height = record.radial_m_s, record.height_m
        if settings.readings == "radials":
            each = {
                "beam": np.arange(len(radial)) + 1,
                "azimuth_deg": record.azimuth_deg,
                "elevation_deg": record.elevation_deg,
            }
            columns = {name: values.repeat(len(height)) for name, values in each.items()}
            columns |= {"height_m": np.tile(height, len(radial)), "radial_m_s": radial.ravel()}
            columns |= {"snr_db": record.snr_db.ravel(), "suspect": ~record.agreed.ravel()}
        else:
            upright = record.elevation_deg > 89
            columns = {
                "height_m": height,
                "speed_m_s": record.speed_m_s,
                "direction_deg": record.direction_deg,
            }
            columns["suspect"] = record.code >= noaa.SUSPECT
            columns["quality_pct"] = np.where(record.code > 0, ESTIMATED_PCT, 100.0)
            columns["snr_db"] = np.fmin.reduce(record.snr_db[~upright], initial=np.nan)
            if upright.any():
                columns["w_m_s"] = -np.where(record.agreed, radial, np.nan)[upright.argmax()]
        yield _sounding(record.time_s, columns, mode=record.mode, **described(settings))
    skips.close()


def scintec_winds(path: Path, settings: SodarSettings) -> Iterator[Block]:
    skips = _Skips()
    for profile in scintec.read_profiles(path, skips):
        # U and V may be along the antenna's axes, so they come last.
        pair = next((pair for pair in _SCINTEC_WINDS if pair.keys() <= set(profile.symbols)), None)
        if pair is None:
            raise InputError(
                "This Scintec file has no wind: it needs speed and dir, or U and V. "
                f"Its variables are: {', '.join(profile.symbols)}."
            )
        columns = {"suspect": profile.suspect()}
        for symbol, name in (pair | _SCINTEC_OTHERS).items():
            if symbol in profile.symbols:
                stated = profile.variables[symbol].unit if symbol in profile.variables else ""
                change = _units.conversion(stated, _units.split(name)[1])
                if stated and not change:
                    raise InputError(f"The variable {symbol} is in {stated!r}. Export it as {name}.")
                columns[name] = profile.column(symbol) * (change.factor if change else 1.0)
        yield _sounding(profile.time_s, columns, **described(settings))
    skips.close()


def aq500_winds(path: Path, settings: SodarSettings) -> Iterator[Block]:
    skips = _Skips()
    for profile in aq500.read_profiles(path, skips):
        yield _sounding(profile.time_s, profile.columns, **described(settings))
    skips.close()
