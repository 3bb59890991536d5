"""What is published, and the table of peaks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kinds._contract import Columns, Output
from .framing import Batch
from .settings import OctSettings

if TYPE_CHECKING:
    from ....kernels.oct._entry import Results, Scans

MOST_ROWS = 1 << 16

ARRAYS = {
    "background": [float],
    "amplitude": [float],
    "frequency": [float],
    "phase_rad": [float],
    "background_std": [float],
    "amplitude_std": [float],
    "frequency_std": [float],
    "phase_std_rad": [float],
    "locked": [bool],
    "missing": [bool],
    "scan": [int],
}
"""The arrays of `estimates`, with an entry for each sample."""
_PEAKS = {"peak_position": [float], "peak_height": [float]}
_BINNED = "background", "amplitude", "frequency", "phase_rad", "amplitude_std", "phase_std_rad", "locked"
OUTPUTS = {
    "estimates": {"first_sample": int, **ARRAYS},
    "view": {
        **{"first_sample": int, "bin_samples": int, "rate_hz": float, "scan": int},
        **{"signal_min": [float], "signal_max": [float]},
        **{name: ARRAYS[name] for name in _BINNED},
        **_PEAKS,
    },
    "scans": {
        **{"scan": [int], "first_sample": [int], "scan_samples": int, "bin_samples": int},
        **{"envelope": [[float]], "peak_scan": [int], "peak_position_um": [float]},
        **_PEAKS,
    },
}


def estimates(first: int, results: "Results", scan: np.ndarray | None, settings: OctSettings) -> Output:
    arrays = zip(ARRAYS, (*results, scan), strict=True)
    wanted = {
        name: array for name, array in arrays if array is not None and name in (settings.fields or ARRAYS)
    }
    return Output("estimates", {"first_sample": first, **wanted})


def scan_estimates(batch: Batch, results: "Results", settings: OctSettings) -> list[Output]:
    count, size = batch.scans.shape
    numbers = np.arange(batch.first_scan, batch.first_scan + count)
    scan = np.repeat(numbers, size if "scan" in (settings.fields or ARRAYS) else 0)
    spans = ((start, start + MOST_ROWS) for start in range(batch.released, count * size, MOST_ROWS))
    return [estimates(batch.first_sample + a, results.part(a, b), scan[a:b], settings) for a, b in spans]


def scans(batch: Batch, found: "Scans", settings: OctSettings) -> Output:
    count, size = batch.scans.shape
    new = found.peaks[:, 0] >= batch.released
    positions, heights = found.peaks[new].T.copy()
    fields: dict[str, Any] = {
        "scan": batch.first_scan + np.arange(count),
        "first_sample": batch.first_sample + size * np.arange(count),
        "scan_samples": size,
        "bin_samples": -(-size // found.envelopes.shape[1]),
        "envelope": found.envelopes,
        "peak_scan": batch.first_scan + found.peak_scans[new],
        "peak_position": positions,
        "peak_height": heights,
    }
    if settings.step_um:
        fields["peak_position_um"] = positions * settings.step_um
    elif settings.wavelength_nm:
        fields["peak_position_um"] = positions * found.peak_carriers[new] * (settings.wavelength_nm / 2000)
    return Output("scans", fields)


def sample_count(estimates: Mapping[str, Any]) -> int:
    return next((len(estimates[name]) for name in ARRAYS if name in estimates), 0)


def peak_rows(scans: Mapping[str, Any]) -> Columns:
    names = {
        "peak_scan": "scan",
        "peak_position": "position_samples",
        "peak_position_um": "position_um",
        "peak_height": "height",
    }
    return {column: np.asarray(scans[field]) for field, column in names.items() if field in scans}
