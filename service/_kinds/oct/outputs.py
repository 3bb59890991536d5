"""What is published, and the table of peaks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kinds._contract import Columns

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
        **{"envelope": [[float]], "peak_scan": [int]},
        **_PEAKS,
    },
}


def peak_rows(scans: Mapping[str, Any]) -> Columns:
    names = {"peak_scan": "scan", "peak_position": "position_samples", "peak_height": "height"}
    return {column: np.asarray(scans[field]) for field, column in names.items() if field in scans}
