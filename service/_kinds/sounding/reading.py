"""Blocks from instrument files and plain tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ....kernels.sounding._air import sound_speed
from ....protocols import InputError
from ....protocols._formats import metek, noaa
from ....protocols._formats.table import Table
from ...kinds import Field, _fields
from ...kinds._contract import Block
from .names import RASS_FIELDS, RASS_GROUND, RASS_SIGNALS, SODAR_FIELDS, SODAR_SIGNALS
from .settings import MOST_BEAMS, RassSettings, SodarSettings, SoundingSettings

MOST_WARNINGS = 10
LISTS = ("beam_azimuths_deg", "beam_zeniths_deg")
# Settings that describe the instrument. Those that the user has set travel in every block.
DESCRIPTIVE = (*RASS_GROUND, "radar_frequency_hz", "acoustic_frequency_hz", *LISTS)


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
        if "SNR" in rows:
            columns["snr_db"] = rows["SNR"]
        for beam, zenith in enumerate(profile.header.get("ZEN", ()), 1):
            if zenith == 0 and f"VR{beam}" in rows:
                columns["w_m_s"] = -rows[f"VR{beam}"]
        found = True
        yield _sounding(profile.time_s, columns, **_metek_scalars(profile, settings))
    skips.close()
    if not found:
        raise InputError("This METEK file has no RASS rows (TMP or VRR). For its winds, use the kind sodar.")


def metek_sodar(path: Path, settings: SodarSettings) -> Iterator[Block]:
    skips, found = _Skips(), False
    for profile in metek.read_profiles(path, skips):
        rows, height = profile.rows, profile.rows["H"]
        beams = [beam for beam in range(1, MOST_BEAMS + 1) if f"VR{beam}" in rows]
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


def rass_table(table: Table, settings: RassSettings) -> Block:
    return _table(table, RASS_FIELDS, ("time_s", "height_m"), RASS_SIGNALS) | described(settings)


def sodar_table(table: Table, settings: SodarSettings) -> Block:
    return _table(table, SODAR_FIELDS, ("time_s", "height_m", "beam"), SODAR_SIGNALS) | described(settings)


def _table(
    table: Table, declared: tuple[Field, ...], needed: tuple[str, ...], signals: dict[str, str]
) -> dict[str, Any]:
    if not table.names:
        names = (*needed, "doppler_hz", "doppler_std_hz")
        if len(table.columns) not in (len(names) - 1, len(names)):
            raise InputError(
                f"The table has {len(table.columns)} columns and no header. Add one, or give it the columns "
                f"{', '.join(names[:-1])} in this order."
            )
        return {
            name: table.columns[at] if name == "beam" else table.numbers(at)
            for at, name in enumerate(names[: len(table.columns)])
        }
    fields = {field.name: field for field in declared if field.name not in LISTS}
    signal = next((name for name in signals if _fields.column(table, fields[name]) is not None), None)
    unused = {each for name, std in signals.items() if name != signal for each in (name, std)}
    found = _fields.columns(table, (field for name, field in fields.items() if name not in unused))
    lacking = [name for name in needed if name not in found]
    if lacking or signal is None:
        wanted = lacking[0] if lacking else " or ".join(signals)
        raise InputError(f"There is no column {wanted}. The columns are: {', '.join(table.names)}.")
    return found
