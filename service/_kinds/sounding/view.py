"""The newest profile of a RASS or a sodar, and a time-height image of those before it."""

import warnings
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._display.frames import Frame, Table
from ..._display.view import Body, View, columns, number

_SOUNDINGS = 720
_MOST_GATES = 4096
_IMAGE_COLUMNS = 720
_IMAGE_ROWS = 200
_ARROWS = (36, 12)


class _Sounding(NamedTuple):
    time_s: float
    height_m: np.ndarray
    values: np.ndarray
    """A row for each gate, and a column for each of the view's `pictured` fields."""


class _SoundingView(View):
    topics = ("estimates",)
    script = Path(__file__).with_suffix(".js")
    whole = True
    patience_s = 10.0
    first_patience_s = 3900.0
    pictured: tuple[str, ...]
    others: tuple[str, ...]

    def __init__(self) -> None:
        self._profile: Table | None = None
        self._facts: dict[str, Any] = {}
        self._past: deque[_Sounding] = deque(maxlen=_SOUNDINGS)

    def take(self, what: str, body: Body) -> None:
        if not np.size(body["height_m"]):
            return
        profile = columns(body, ("height_m", "time_s", *self.pictured), self.others)
        height_m, time_s = profile["height_m"], float(profile["time_s"][0])
        if (
            len(height_m) > _MOST_GATES
            or np.isnan(time_s)
            or not (np.diff(height_m, prepend=-1e30) >= 0).all()
        ):
            raise ValueError(f"a sounding needs a time and at most {_MOST_GATES} ascending heights")
        inversions = [
            {key: float(layer[key]) for key in ("base_m", "top_m", "strength_k")}
            for layer in body.get("inversions", ())
        ]
        ground = number(body.get("ground_virtual_temperature_c"))
        self._facts = {"time_s": time_s, "inversions": inversions, "ground_virtual_temperature_c": ground}
        self._profile = profile
        values = np.column_stack([profile[k] for k in self.pictured])
        if self._past and time_s == self._past[-1].time_s:
            # Another of the instrument's modes keeps the heights that this one does not reach.
            _, before_m, before = self._past.pop()
            low, high = before_m < height_m[0], before_m > height_m[-1]
            if len(before_m) <= _MOST_GATES:
                height_m = np.concatenate([before_m[low], height_m, before_m[high]])
                values = np.concatenate([before[low], values, before[high]])
        elif self._past and time_s < self._past[-1].time_s:
            self._past.clear()
        self._past.append(_Sounding(time_s, height_m, values))

    def frame(self) -> Frame | None:
        if self._profile is None:
            return None
        time_s, height_m, steps, cells = _grid(list(self._past))
        tables = {"profile": self._profile, "image": {"time_s": time_s, self.pictured[0]: cells[..., 0]}}
        tables["image_rows"] = {"height_m": height_m}
        tables.update(self._overlays(time_s, height_m, cells))
        facts = {**self._facts, "soundings": len(self._past), "column_s": steps[0], "row_m": steps[1]}
        return Frame(facts, tables)

    def _overlays(self, time_s: np.ndarray, height_m: np.ndarray, cells: np.ndarray) -> dict[str, Table]:
        return {}


class RassView(_SoundingView):
    pictured = ("virtual_temperature_c",)
    others = (
        *("virtual_temperature_std_k", "air_temperature_c", "lapse_rate_k_km"),
        *("raw_c", "raw_std_k", "outlier"),
    )


class SodarView(_SoundingView):
    pictured = ("speed_m_s", "direction_deg")
    others = (
        *("u_m_s", "v_m_s", "w_m_s", "speed_std_m_s", "direction_std_deg", "w_std_m_s"),
        *("raw_speed_m_s", "raw_direction_deg", "raw_w_m_s", "outlier"),
    )

    def _overlays(self, time_s: np.ndarray, height_m: np.ndarray, cells: np.ndarray) -> dict[str, Table]:
        across, up = (-(-size // most) for size, most in zip(cells.shape, _ARROWS, strict=False))
        picked = slice(across // 2, None, across), slice(up // 2, None, up)
        times, heights = np.meshgrid(time_s[picked[0]], height_m[picked[1]], indexing="ij")
        direction_deg = cells[picked][..., 1]
        known = np.isfinite(direction_deg)
        arrows = {"time_s": times[known], "height_m": heights[known], "direction_deg": direction_deg[known]}
        return {"arrows": {**arrows, "speed_m_s": cells[picked][..., 0][known]}}


def _grid(past: list[_Sounding]) -> tuple[np.ndarray, np.ndarray, tuple[float, float], np.ndarray]:
    """Even cells for soundings whose times and gates may be uneven. Outages stay empty."""
    times = np.array([sounding.time_s for sounding in past])
    usual_s = float(np.median(np.diff(times))) if len(past) > 1 else 60.0
    time_s, column_s = _axis(times[0], times[-1], usual_s, _IMAGE_COLUMNS)
    heights = np.unique(np.concatenate([sounding.height_m for sounding in past]))
    finest_m = float(np.diff(heights).min()) if len(heights) > 1 else 10.0
    height_m, row_m = _axis(heights[0], heights[-1], finest_m, _IMAGE_ROWS)
    rows = np.stack([_spread(each.height_m, each.values, height_m, row_m) for each in past])
    return time_s, height_m, (column_s, row_m), _spread(times, rows, time_s, column_s)


def _axis(first: float, last: float, step: float, most: int) -> tuple[np.ndarray, float]:
    count = round(min((last - first) / step, most - 1)) + 1
    return np.linspace(first, last, count), (last - first) / (count - 1) if count > 1 else step


def _spread(at: np.ndarray, values: np.ndarray, centres: np.ndarray, step: float) -> np.ndarray:
    """The nearest value for each cell. Of several in one cell, the one furthest from the median stays."""
    if len(at) == len(centres) and np.abs(at - centres).max() < step / 2:
        return values.astype(np.float32)
    nearest = np.searchsorted((at[1:] + at[:-1]) / 2, centres)
    cells = values[nearest].astype(np.float32)
    reach = max(step / 2, 0.8 * float(np.median(np.diff(at)))) if len(at) > 1 else step / 2
    cells[np.abs(at[nearest] - centres) > reach] = np.nan
    homes = np.clip(np.rint((at - centres[0]) / step).astype(int), 0, len(centres) - 1)
    crowded, starts, counts = np.unique(homes, return_index=True, return_counts=True)
    if counts.max() > 1:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            unusual = np.nan_to_num(np.abs(values - np.nanmedian(values, axis=0))[..., :1], nan=-1.0)
        for home, start, count in zip(*(each[counts > 1] for each in (crowded, starts, counts)), strict=True):
            best = unusual[start : start + count].argmax(axis=0, keepdims=True)
            cells[home] = np.take_along_axis(values[start : start + count], best, axis=0)[0]
    return cells
