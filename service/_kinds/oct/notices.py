"""Tells the user what the calibration chose, and when there is nothing to calibrate on."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from ...kinds import Notice, Output

if TYPE_CHECKING:
    from ....kernels.oct._state import Record

SILENCE = 1 << 16
"""Samples with no lock at all before a warning."""
NOTICES = {"calibrated": Notice("info", growth=1.25), "no fringe": Notice(pause=math.inf)}


class Announcer:
    """Speaks again only when the fringe has changed much."""

    saved = ("_carrier", "_amplitude")

    def __init__(self, tell: Callable[..., list[Output]]) -> None:
        self._tell = tell
        self._carrier = self._amplitude = 0.0

    def hear(self, tracker: "Record", position: int, final: bool = False) -> list[Output]:
        carrier, amplitude = float(tracker["best_carrier"]), float(tracker["best_amplitude"])
        if not amplitude:
            return self._warn(position) if final or position >= SILENCE else []
        if abs(carrier - self._carrier) < 0.15 * self._carrier and amplitude < 4 * self._amplitude:
            return []
        pins = {
            "samples_per_fringe": float(f"{1 / tracker['best_carrier']:.4g}"),
            "amplitude_step": float(f"{tracker['best_amplitude_step']:.2g}"),
            "background_step": float(f"{tracker['best_background_step']:.2g}"),
            "noise_std": float(f"{tracker['floor']:.2g}"),
        }
        seen = {name: float(f"{tracker[f'best_{name}']:.6g}") for name in ("background", "amplitude")}
        text = "Calibrated. To pin: " + " ".join(f"--set {name}={value:g}" for name, value in pins.items())
        told = self._tell("calibrated", text, at=position, final=final, **pins, **seen)
        if told:
            self._carrier, self._amplitude = carrier, amplitude
        return told

    def _warn(self, position: int) -> list[Output]:
        if not position or self._carrier:
            return []
        text = (
            f"No fringe found in {position} samples. Check that `column` picks the signal; "
            "for a very weak or very slow fringe, set samples_per_fringe."
        )
        return self._tell("no fringe", text)
