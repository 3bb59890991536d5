"""Where `process` puts the last report."""

import json
import math
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats import kalibr
from ...kinds._adapter import Sink
from ...kinds._contract import Columns, Output
from . import terms
from .settings import GyroSettings

Report = Mapping[str, Any]
_CURVE = ("tau_s", "adev_deg_h", "adev_low_deg_h", "adev_high_deg_h")


def rows(report: Report) -> Columns:
    """A row for each axis and τ, with the axis's terms repeated in each."""
    axes = report["axes"]
    lengths = np.array([len(axis["tau_s"]) for axis in axes], np.int64)
    columns = {"axis": np.repeat(np.array([axis["name"] for axis in axes], str), lengths)}
    for field in _CURVE:
        columns[field] = np.array([value for axis in axes for value in axis[field]], float)
    models = [axis["fit_deg_h"] or [None] * len(axis["tau_s"]) for axis in axes]
    columns["fit_deg_h"] = np.array([value for model in models for value in model], float)
    for term in terms.GYRO:
        columns[term.field] = np.repeat(np.array([axis[term.field] for axis in axes], float), lengths)
    for field in ("std_deg_h", "time_s"):
        strongest = [axis["gauss_markov"][0][field] if axis.get("gauss_markov") else None for axis in axes]
        columns[f"gauss_markov_{field}"] = np.repeat(np.array(strongest, float), lengths)
    return columns


class LastReport(Sink):
    def __init__(self) -> None:
        self._report: Report | None = None

    def add(self, output: Output) -> None:
        if output.what == "estimates":
            self._report = output.fields

    def close(self) -> None:
        if self._report is not None:
            self.write(self._report)

    @abstractmethod
    def write(self, report: Report) -> None: ...


class FileSink(LastReport):
    def __init__(self, path: Path, settings: GyroSettings) -> None:
        super().__init__()
        self.path = path


class JsonSink(FileSink):
    def write(self, report: Report) -> None:
        self.path.write_text(json.dumps(report, indent=1, allow_nan=False) + "\n")


class KalibrSink(FileSink):
    def write(self, report: Report) -> None:
        gyroscope = _noise(report["axes"], terms.GYRO, math.radians(1 / 3600))
        if gyroscope is None:
            raise InputError(f"Kalibr's file needs fitted noise terms. {report['message']}")
        accelerometer = _noise(report["accelerometers"], terms.ACCELEROMETER, 1.0)
        text = kalibr.imu_yaml(gyroscope, accelerometer, report["rate_hz"], report["ros_topic"] or "/imu0")
        self.path.write_text(text, encoding="utf-8")


def _noise(axes: list[Report], five: tuple[terms.Term, ...], to_si: float) -> kalibr.Noise | None:
    """Kalibr takes one figure for all axes: the worst. An upper bound stands in for a hidden term."""
    axes = [axis for axis in axes if axis["intervals"]]
    if not axes:
        return None
    figures = []
    for term in (five[1], five[3]):
        value, name, bound = max(
            (axis[term.field] or axis["intervals"][term.field][1], axis["name"], axis[term.field] is None)
            for axis in axes
        )
        remark = f"axis {name}" + ", an upper bound: the recording does not show this term" * bound
        figures.append(kalibr.Figure(value / term.factor * to_si, remark))
    unfit = ", ".join(axis["name"] for axis in axes if not axis["model_fits"])
    humped = ", ".join(axis["name"] for axis in axes if axis["gauss_markov"])
    warnings = [
        f"The noise model does not fit {unfit}." * bool(unfit),
        f"These figures lack the Gauss-Markov bias of {humped}, which is in the report." * bool(humped),
    ]
    return kalibr.Noise(figures[0], figures[1], " ".join(filter(None, warnings)))
