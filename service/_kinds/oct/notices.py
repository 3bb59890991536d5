"""Tells the user what the calibration chose, and when there is nothing to calibrate on."""

import numpy as np

from ....kernels.oct._state import Record
from ...kinds._contract import Output

SILENCE = 1 << 16
"""Samples with no lock at all before a warning."""
LONGEST_PAUSE = 1 << 24

_AT, _CARRIER, _AMPLITUDE, _WARNED = range(4)


class Announcer:
    """Speaks again only when the fringe has changed much, and ever more rarely."""

    def __init__(self) -> None:
        self.memory = np.zeros(4)

    def hear(self, tracker: Record, position: int, final: bool = False) -> list[Output]:
        at, carrier, amplitude, _ = self.memory.tolist()
        if not tracker["best_amplitude"]:
            return self._warn(position) if final or position >= SILENCE else []
        if position < at + min(at / 4, LONGEST_PAUSE) and not final:
            return []
        if (
            abs(tracker["best_carrier"] - carrier) < 0.15 * carrier
            and tracker["best_amplitude"] < 4 * amplitude
        ):
            return []
        self.memory[:_WARNED] = position, tracker["best_carrier"], tracker["best_amplitude"]
        pins = {
            "samples_per_fringe": float(f"{1 / tracker['best_carrier']:.4g}"),
            "amplitude_step": float(f"{tracker['best_amplitude_step']:.2g}"),
            "background_step": float(f"{tracker['best_background_step']:.2g}"),
            "noise_std": float(f"{tracker['floor']:.2g}"),
        }
        seen = {name: float(f"{tracker[f'best_{name}']:.6g}") for name in ("background", "amplitude")}
        text = "Calibrated. To pin: " + " ".join(f"--set {name}={value:g}" for name, value in pins.items())
        return [Output("notices", {"level": "info", "text": text, **pins, **seen})]

    def _warn(self, position: int) -> list[Output]:
        if not position or self.memory[_AT] or self.memory[_WARNED]:
            return []
        self.memory[_WARNED] = 1
        text = (
            f"No fringe found in {position} samples. Check that `column` picks the signal; "
            "for a very weak or very slow fringe, set samples_per_fringe."
        )
        return [Output("notices", {"level": "warning", "text": text})]
