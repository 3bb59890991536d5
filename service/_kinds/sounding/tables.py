"""Blocks from plain tables."""

from typing import Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table, canonical
from ...kinds import Field, _fields
from ...kinds._contract import Block
from . import wide
from .names import LISTS, RASS_FIELDS, RASS_SIGNALS, SODAR_FIELDS, SODAR_SIGNALS, WIND, WIND_STD
from .reading import described
from .settings import RassSettings, SodarSettings

_ANGLES = {"azimuth_deg", "zenith_deg", "elevation_deg"}
_OF_WINDS = {*WIND, *WIND_STD, "sigma_speed_m_s", "sigma_w_m_s"}


def rass(table: Table, settings: RassSettings) -> Block:
    if not table.names:
        return _unnamed(table, ("time_s", "height_m")) | described(settings)
    return _named(table, RASS_FIELDS, RASS_SIGNALS) | described(settings)


def sodar(table: Table, settings: SodarSettings) -> Block:
    if not table.names:
        return _unnamed(table, ("time_s", "height_m", "beam")) | described(settings)
    found = _named(table, SODAR_FIELDS, SODAR_SIGNALS)
    if "v_m_s" not in found and "speed_m_s" in found:
        found.pop("u_m_s", None)
    if "u_m_s" in found or "speed_m_s" in found:
        _require(table, found, "v_m_s" if "u_m_s" in found else "direction_deg")
    elif "beam" not in found and not ("azimuth_deg" in found and len(_ANGLES & found.keys()) > 1):
        _require(table, found, "beam", "azimuth_deg with zenith_deg or elevation_deg")
    if "range_m" in found:
        # With nothing to say how the beams tilt, instruments use this word for the height.
        slant = found.keys() & {"zenith_deg", "elevation_deg"} or "slant" in canonical(" ".join(table.names))
        if "height_m" in found or not slant or found.keys() & WIND:
            found.setdefault("height_m", found.pop("range_m"))
    return found | described(settings)


def _unnamed(table: Table, start: tuple[str, ...]) -> dict[str, Any]:
    names = (*start, "doppler_hz", "doppler_std_hz")
    if len(table.columns) not in (len(names) - 1, len(names)):
        raise InputError(
            f"The table has {len(table.columns)} columns and no header. Add one, or give it the columns "
            f"{', '.join(names[:-1])} in this order."
        )
    return {
        name: table.columns[at] if name == "beam" else table.numbers(at)
        for at, name in enumerate(names[: len(table.columns)])
    }


def _named(table: Table, declared: tuple[Field, ...], signals: dict[str, str]) -> dict[str, Any]:
    fields = {field.name: field for field in declared if field.name not in (*LISTS, "radial_positive")}
    levels = [field for field in declared if field.role == "samples"]
    if not _fields.columns(table, levels) and (found := wide.stacked(table, set(fields))):
        gates = found["height_m"].shape[1]
        whole = [field for name, field in fields.items() if name.startswith(("time", "ground", "mast"))]
        found = {name: values.ravel() for name, values in found.items()}
        found |= {name: values.repeat(gates) for name, values in _fields.columns(table, whole).items()}
        found["complete"] = np.tile(np.arange(gates) == gates - 1, len(table))
    else:
        # Columns that will not be used need not be readable.
        signal = next((name for name in signals if _fields.column(table, fields[name]) is not None), "")
        unused = {*signals, *signals.values()} - {signal, signals.get(signal)}
        if signal in WIND:
            unused = unused - _OF_WINDS | _ANGLES | {"beam"}
        elif "beam" in fields:
            unused |= _OF_WINDS
        # A bare `quality` may be any code, and an `elevation` that is no beam's is the site's.
        at = table.find("quality_pct", "quality_percent", "quality")
        if (
            at is not None
            and canonical(table.names[at]) == "quality"
            and "%" not in table.names[at] + table.units[at]
        ):
            unused.add("quality_pct")
        if "beam" in fields and _fields.column(table, fields["azimuth_deg"]) is None:
            unused.add("elevation_deg")
        found = _fields.columns(table, (field for name, field in fields.items() if name not in unused))
    _require(table, found, "time_s")
    _require(table, found, *(field.name for field in levels))
    _require(table, found, *signals)
    return found


def _require(table: Table, found: dict[str, Any], *choices: str) -> None:
    if found.keys().isdisjoint(choices):
        shape = " For a column for each height, use headings like speed_40m." * ("height_m" in choices)
        present = ", ".join(table.names)[:600]
        raise InputError(f"There is no column {' or '.join(choices)}. The columns are: {present}.{shape}")
