"""Tells the user what was chosen and calibrated, and when the input is not what this kind is for."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ....protocols import InputError
from ...kinds import Notice, Output

if TYPE_CHECKING:
    from ....kernels.oct._entry import Calibration

SILENCE = 1 << 16
"""Samples with no lock at all before a warning."""
NOTICES = {
    "calibrated": Notice("info", growth=1.25),
    "no fringe": Notice(pause=math.inf),
    "column": Notice("info", pause=math.inf),
    "mains": Notice(pause=math.inf),
    "spectra": Notice(pause=math.inf),
}
MAINS_HZ = 50, 60, 100, 120
JUDGED_SCANS = 3
_PARTS = 16


def is_spectrum(samples: np.ndarray) -> bool:
    """Whether the background is a light source's spectrum: one high hump that bears the fringes.

    The background of a time-domain scan is level.
    """
    if len(samples) < 16 * _PARTS or not np.abs(samples.astype(np.float64)).max() < 1e150:
        return False
    parts = samples[: len(samples) // _PARTS * _PARTS].reshape(_PARTS, -1).astype(np.float64)
    levels, spreads = parts.mean(axis=1), parts.std(axis=1)
    ends = max(levels[0], levels[-1])
    hump = np.sort(levels)[-_PARTS // 4] - ends
    # Hum rises and falls as much, but more than once, and it does not fade out at both ends.
    one_hump = np.abs(np.diff(levels)).sum() < 1.5 * (2 * levels.max() - levels[0] - levels[-1])
    return bool(one_hump and hump > max(0.15 * abs(ends), 0.5 * spreads.max(), 3 * spreads[[0, -1]].max()))


class Announcer:
    saved = ("_carrier", "_amplitude", "_column", "_shapes")

    def __init__(self, tell: Callable[..., list[Output]]) -> None:
        self._tell = tell
        self._carrier = self._amplitude = 0.0
        self._column: str | None = None
        self._shapes: list[bool] = []

    def columns(self, names: Sequence[str]) -> list[Output]:
        """The first is the signal, and the others might have been."""
        chosen, *others = map(str, names)
        if chosen == self._column:
            return []
        if self._column is not None:
            raise InputError(
                f"The signal seemed to be column {self._column}, and now seems to be column {chosen}. "
                "Choose it with --set column=NAME, or by its position from 0."
            )
        self._column = chosen
        text = (
            f"The signal is column {chosen}. Not used: {', '.join(others)}. "
            "Choose another with --set column=NAME, or by its position from 0."
        )
        return self._tell("column", text) if others else []

    def shapes(self, scans: np.ndarray, final: bool = False) -> list[Output]:
        """Judge the first scans, or a whole short signal."""
        if len(self._shapes) >= JUDGED_SCANS:
            return []
        for scan in scans[: JUDGED_SCANS - len(self._shapes)]:
            self._shapes.append(all(self._shapes) and is_spectrum(scan))
        if not (self._shapes and self._shapes[-1] and (final or len(self._shapes) == JUDGED_SCANS)):
            return []
        text = (
            "The input looks like Fourier-domain spectra: its background has the shape of a light source's "
            "spectrum. Here a peak is then a place in that spectrum, not a depth. "
            "For depths, use the kind fdoct."
        )
        return self._tell("spectra", text)

    def hear(self, found: "Calibration | None", position: int, final: bool = False) -> list[Output]:
        """Speaks again only when the fringe has changed much."""
        if found is None:
            return self._warn(position) if final or position >= SILENCE else []
        if (
            abs(found.carrier - self._carrier) < 0.15 * self._carrier
            and found.amplitude < 4 * self._amplitude
        ):
            return []
        pins = {
            "samples_per_fringe": float(f"{1 / found.carrier:.4g}"),
            "amplitude_step": float(f"{found.amplitude_step:.2g}"),
            "background_step": float(f"{found.background_step:.2g}"),
            "noise_std": float(f"{found.noise:.2g}"),
        }
        seen = {"background": float(f"{found.background:.6g}"), "amplitude": float(f"{found.amplitude:.6g}")}
        text = "Calibrated. To pin: " + " ".join(f"--set {name}={value:g}" for name, value in pins.items())
        told = self._tell("calibrated", text, at=position, final=final, **pins, **seen)
        if told:
            self._carrier, self._amplitude = found.carrier, found.amplitude
        return told

    def mains(self, found: "Calibration | None", rate_hz: float | None) -> list[Output]:
        """Nothing in the signal tells a steady tone from a steady fringe, but its frequency may."""
        for hum_hz in MAINS_HZ:
            if found and rate_hz and abs(found.carrier * rate_hz / hum_hz - 1) < 0.02:
                text = (
                    f"The fringe that is followed lies at {hum_hz} Hz, so it may be hum from the mains. "
                    "If it is, set samples_per_fringe to that of the real fringes."
                )
                return self._tell("mains", text)
        return []

    def _warn(self, position: int) -> list[Output]:
        if not position or self._carrier:
            return []
        text = (
            f"No fringe found in {position} samples. Check that `column` picks the signal; "
            "for a very weak or very slow fringe, set samples_per_fringe."
        )
        return self._tell("no fringe", text)
