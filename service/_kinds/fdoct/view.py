"""The newest B-scan, A-scan and spectrum. Each message holds them whole."""

from pathlib import Path

import numpy as np

from ..._display.frames import Frame
from ..._display.view import Body, View, columns, number, numbers
from .picture import COLUMNS, EMPTY, ROWS, contrast

_MOST_POINTS = 2048
_FACTS = (
    "scan",
    "frame_scans",
    "column_scans",
    "row_bins",
    "noise_db",
    "saturated_scans",
    "bin_um",
    "rate_hz",
)


class FdoctView(View):
    topics = ("view",)
    script = Path(__file__).with_suffix(".js")

    def __init__(self) -> None:
        self._frame: Frame | None = None

    def take(self, what: str, body: Body) -> None:
        levels = np.asarray(body["b_scan_cdb"], np.float32)
        if levels.ndim != 2 or not (0 < len(levels) <= COLUMNS and 0 < levels.shape[1] <= ROWS):
            raise ValueError(f"`b_scan_cdb` has shape {levels.shape}")
        image = np.where((levels > EMPTY) & (levels < -EMPTY), levels / np.float32(100), np.float32(np.nan))
        a_scan, spectrum = columns(body, ["intensity_db"]), columns(body, ["spectrum"], ["background"])
        facts = {name: number(body.get(name)) for name in _FACTS}
        facts["black_db"], facts["white_db"] = contrast(image)
        facts["scan_samples"] = len(spectrum["spectrum"])
        tables = {
            "a_scan": _thinned(a_scan, "bin"),
            "spectrum": _thinned(spectrum, "sample"),
            "peaks": columns(body, ["peaks_bin", "peaks_db"]),
            "b_scan": {
                "intensity_db": image,
                "surface_bin": numbers(body["surface_bin"]).reshape(len(image)),
            },
        }
        self._frame = Frame(facts, tables)

    def frame(self) -> Frame | None:
        return self._frame


def _thinned(table: dict[str, np.ndarray], axis: str) -> dict[str, np.ndarray]:
    """A long curve keeps the lowest and the highest point of each stretch."""
    values = next(iter(table.values()))
    at, stretch = np.arange(len(values)), -(-2 * len(values) // _MOST_POINTS)
    if stretch > 2:
        parts = values[: len(values) // stretch * stretch].reshape(-1, stretch)
        at = np.unique([parts.argmin(axis=1), parts.argmax(axis=1)] + stretch * np.arange(len(parts)))
    return {axis: at, **{name: column[at].astype(np.float32) for name, column in table.items()}}
