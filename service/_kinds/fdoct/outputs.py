"""What the estimator publishes, and the tables that are made of it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kinds import Notice
from ...kinds._contract import Columns

IMAGES = ("intensity_db", "phase_rad", "real", "imaginary")
OUTPUTS = {
    "estimates": {
        "scan": [int],
        "frame": [int],
        **{name: [[float]] for name in IMAGES},
        **{
            name: [float]
            for name in ("surface_bin", "surface_um", "peak_bin", "peak_um", "peak_db", "noise_db")
        },
        **{name: [[float]] for name in ("peaks_bin", "peaks_um", "peaks_db")},
        "saturated": [bool],
        "missing": [bool],
        "bin_um": float,
    },
    "view": {
        "scan": int,
        "frame_scans": int,
        "column_scans": int,
        "row_bins": int,
        "b_scan_cdb": [[int]],
        "surface_bin": [float],
        **{name: [float] for name in ("intensity_db", "peaks_bin", "peaks_db", "spectrum", "background")},
        "noise_db": float,
        "saturated_scans": int,
        "bin_um": float,
        "rate_hz": float,
    },
}
NOTICES = {
    "focus": Notice("info", growth=1),
    "unfocused": Notice("info", pause=math.inf),
    "misfit": Notice(),
    "few": Notice("info", pause=math.inf),
    "still": Notice(),
    "saturated": Notice(),
    "broken": Notice(),
    "realigned": Notice(),
}


def peak_rows(estimates: Mapping[str, Any]) -> Columns:
    """A row for each peak, the strongest of an A-scan first."""
    rows, ranks = np.nonzero(np.isfinite(np.array(estimates["peaks_db"], float, ndmin=2)))
    named = {"depth_bin": "peaks_bin", "depth_um": "peaks_um", "height_db": "peaks_db"}
    return {"scan": np.asarray(estimates["scan"], int)[rows], "rank": ranks + 1} | {
        name: np.array(estimates[field], np.float32, ndmin=2)[rows, ranks]
        for name, field in named.items()
        if field in estimates
    }
