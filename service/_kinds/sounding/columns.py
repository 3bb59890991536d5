"""Finished soundings as table columns and as netCDF."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....protocols._formats.netcdf import ProfileWriter, Variable
from ...kinds._adapter import Sink
from ...kinds._contract import Columns, Output
from .names import BEAM_OUTPUT, RASS_COLUMNS, SODAR_COLUMNS, SODAR_EXTRAS

# The beams whose radial speeds are columns of the estimates. The table `beams` has them all.
COLUMN_BEAMS = range(1, 6)
LAYER = ("base_m", "top_m", "strength_k")
OUTLIER = Variable("", "the reading was rejected")
RASS_VARIABLES = {
    "virtual_temperature_c": Variable("degC", "virtual temperature", "virtual_temperature"),
    "virtual_temperature_std_k": Variable(
        "K", "error of virtual temperature", "virtual_temperature standard_error"
    ),
    "air_temperature_c": Variable("degC", "air temperature", "air_temperature"),
    "lapse_rate_k_km": Variable("K km-1", "fall of virtual temperature with height"),
    "raw_c": Variable("degC", "virtual temperature as read"),
    "raw_std_k": Variable("K", "error of the reading"),
    "expected_raw_c": Variable("degC", "reading expected from the other gates and soundings"),
    "outlier": OUTLIER,
    "inversion_base_m": Variable("m", "base of the inversion that holds this gate"),
    "inversion_top_m": Variable("m", "top of the inversion that holds this gate"),
    "inversion_strength_k": Variable("K", "rise through the inversion that holds this gate"),
}
_WINDS = (
    ("u", "m_s", "m s-1", "eastward_wind"),
    ("v", "m_s", "m s-1", "northward_wind"),
    ("w", "m_s", "m s-1", "upward_air_velocity"),
    ("speed", "m_s", "m s-1", "wind_speed"),
    ("direction", "deg", "degree", "wind_from_direction"),
)
SODAR_VARIABLES = {
    name: variable
    for stem, ending, units, standard in _WINDS
    for words in [standard.replace("_", " ")]
    for name, variable in (
        (f"{stem}_{ending}", Variable(units, words, standard)),
        (f"{stem}_std_{ending}", Variable(units, f"error of {words}", f"{standard} standard_error")),
        (f"raw_{stem}_{ending}", Variable(units, f"{words} from the readings alone")),
    )
} | {
    "outlier": OUTLIER,
    **{
        f"radial_{beam}_m_s": Variable("m s-1", f"speed toward the instrument along beam {beam}")
        for beam in COLUMN_BEAMS
    },
    "turbulence_m_s": Variable("m s-1", "standard deviation of the eddies that differ between beams"),
    "mode": Variable("1", "operating mode of the instrument"),
}


def rass_rows(estimates: Mapping[str, Any]) -> Columns:
    columns = {name: np.asarray(estimates[name]) for name in RASS_COLUMNS}
    height = columns["height_m"]
    layers = np.full((len(LAYER), len(height)), np.nan)
    for layer in estimates["inversions"]:
        layers[:, (height >= layer["base_m"]) & (height <= layer["top_m"])] = [[layer[key]] for key in LAYER]
    return columns | {f"inversion_{key}": values for key, values in zip(LAYER, layers, strict=True)}


def sodar_rows(estimates: Mapping[str, Any]) -> Columns:
    columns = {name: np.asarray(estimates[name]) for name in SODAR_COLUMNS}
    radial = {beam["beam"]: np.asarray(beam["radial_m_s"]) for beam in estimates["beams"]}
    absent = np.full(len(columns["height_m"]), np.nan)
    columns |= {f"radial_{beam}_m_s": radial.get(beam, absent) for beam in COLUMN_BEAMS}
    return columns | {name: np.asarray(estimates[name]) for name in SODAR_EXTRAS}


def beam_rows(estimates: Mapping[str, Any]) -> Columns:
    """A row for each gate of each beam."""
    gates, listed = len(estimates["height_m"]), estimates["beams"]
    columns = {name: np.tile(estimates[name], len(listed)) for name in ("time_s", "height_m")}
    for name, shape in BEAM_OUTPUT.items():
        sort = shape[0] if isinstance(shape, list) else shape
        columns[name] = np.array([np.broadcast_to(beam[name], gates) for beam in listed], sort).ravel()
    return columns


class NetcdfSink(Sink):
    def __init__(
        self,
        path: Path,
        title: str,
        variables: Mapping[str, Variable],
        rows: Callable[[Mapping[str, Any]], Columns],
    ) -> None:
        self._writer, self._rows = ProfileWriter(path, title, variables), rows

    def add(self, output: Output) -> None:
        if output.what == "estimates" and len(output.fields["height_m"]):
            columns = self._rows(output.fields)
            self._writer.add(float(columns["time_s"][0]), columns["height_m"], columns)

    def close(self) -> None:
        self._writer.close()


def rass_netcdf(path: Path, _: object) -> Sink:
    return NetcdfSink(path, "RASS temperature profiles", RASS_VARIABLES, rass_rows)


def sodar_netcdf(path: Path, _: object) -> Sink:
    return NetcdfSink(path, "Sodar wind profiles", SODAR_VARIABLES, sodar_rows)
