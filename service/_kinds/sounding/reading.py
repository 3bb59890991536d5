"""Blocks from instrument files and plain tables."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ....kernels.sounding._air import sound_speed
from ....protocols import InputError
from ....protocols._formats import metek, noaa
from ....protocols._formats.table import Table, canonical
from ...kinds._contract import Block
from .names import RASS_GROUND, RASS_SIGNALS, SODAR_GROUND, SODAR_SIGNALS
from .settings import MOST_BEAMS, RassSettings, SodarSettings, SoundingSettings

MOST_WARNINGS = 10
# Settings that describe the instrument. Those that the user has set travel in every block.
DESCRIPTIVE = (
    *RASS_GROUND,
    "radar_frequency_hz",
    "acoustic_frequency_hz",
    "beam_azimuths_deg",
    "beam_zeniths_deg",
)

# Other headings of a field, before any unit.
HEADINGS = {
    "time_s": ("time", "timestamp", "datetime", "date_time", "time_utc", "date", "t"),
    "height_m": ("height", "z", "range", "altitude"),
    "doppler_hz": ("doppler", "doppler_shift"),
    "doppler_std_hz": ("doppler_std",),
    "sound_speed_m_s": ("sound_speed",),
    "virtual_temperature_c": ("virtual_temperature", "tv", "temperature"),
    "virtual_temperature_std_k": ("virtual_temperature_std", "temperature_std"),
    "radial_m_s": ("radial", "radial_speed", "radial_velocity"),
    "snr_db": ("snr",),
    "w_m_s": ("w",),
    "relative_humidity_pct": ("relative_humidity", "humidity", "rh"),
    "azimuth_deg": ("azimuth",),
    "zenith_deg": ("zenith",),
}
# By the unit at the end of a field's name: the factor and the offset from each unit that may stand for it.
UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "m_s": {"m_s": (1, 0), "ms_1": (1, 0), "m_s_1": (1, 0), "cm_s": (0.01, 0)},
    "s": {"s": (1, 0), "utc": (1, 0), "ms": (1e-3, 0), "min": (60, 0), "h": (3600, 0)},
    "m": {"m": (1, 0), "m_agl": (1, 0), "km": (1e3, 0), "ft": (0.3048, 0)},
    "hz": {"hz": (1, 0), "khz": (1e3, 0)},
    "c": {"c": (1, 0), "degc": (1, 0), "deg_c": (1, 0), "k": (1, -273.15), "f": (5 / 9, -160 / 9)},
}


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
    optional = (
        "snr_db",
        "w_m_s",
        "relative_humidity_pct",
        "radar_frequency_hz",
        "suspect",
        "complete",
        *RASS_GROUND,
    )
    return {**_table(table, ("time_s", "height_m"), RASS_SIGNALS, optional), **described(settings)}


def sodar_table(table: Table, settings: SodarSettings) -> Block:
    optional = (
        "snr_db",
        "azimuth_deg",
        "zenith_deg",
        "acoustic_frequency_hz",
        "suspect",
        "complete",
        *SODAR_GROUND,
    )
    return {**_table(table, ("time_s", "height_m", "beam"), SODAR_SIGNALS, optional), **described(settings)}


def _table(
    table: Table, needed: tuple[str, ...], signals: dict[str, str], optional: Iterable[str]
) -> dict[str, np.ndarray]:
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
    found = {name: _column(table, name) for name in needed}
    signal = next((name for name in signals if _column(table, name) is not None), None)
    lacking = [name for name, column in found.items() if column is None]
    if lacking or signal is None:
        wanted = lacking[0] if lacking else " or ".join(signals)
        raise InputError(f"There is no column {wanted}. The columns are: {', '.join(table.names)}.")
    found.update({name: _column(table, name) for name in (signal, signals[signal], *optional)})
    return {name: column for name, column in found.items() if column is not None}


def _column(table: Table, name: str) -> np.ndarray | None:
    """The column for a field, in the field's unit."""
    unit = next((unit for unit in UNITS if name.endswith(f"_{unit}")), None)
    stems = (name.removesuffix(f"_{unit}"), *HEADINGS.get(name, ()))
    at, spelt = table.find(name), unit
    if at is None:
        endings = UNITS[unit] if unit else [name.rpartition("_")[2]]
        headings = {f"{stem}_{ending}".rstrip("_"): ending for stem in stems for ending in (*endings, "")}
        if (at := table.find(*headings)) is None:
            return None
        spelt = headings.get(canonical(table.names[at])) or (
            canonical(table.units[at]) if table.units else ""
        )
    if name == "beam":
        return table.columns[at]
    if name in ("complete", "suspect") and table.columns[at].dtype.kind == "U":
        return np.isin(np.char.lower(table.columns[at]), ["true", "yes", "1"])
    values = table.numbers(table.names[at])
    if not unit or not spelt or spelt == unit:
        return values
    if spelt not in UNITS[unit]:
        if name == "time_s":
            return values  # a date's format, not a unit
        raise InputError(f"Column {table.names[at]!r} is in {table.units[at]!r}. Give it as {name}.")
    factor, offset = UNITS[unit][spelt]
    return values * factor + offset
