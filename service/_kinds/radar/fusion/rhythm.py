"""Watches the first plots with addresses for targets that report at rates of their own."""

import numpy as np

from ....kinds._contract import Block

WATCHED = 3000
"""After so many plots the sensor is taken to scan."""
_STEADY = 3
"""So many equal waits in a row make a rate. At a detection probability of 0.5, a scanning sensor misses a
target twice in each of three turns running, and never less before, once in 500 targets."""
_NAMES = ("time_s", "x_m", "y_m", "address")


class Rhythm:
    saved = ("plots", "watching")

    def __init__(self) -> None:
        self.plots = np.zeros((0, len(_NAMES)))
        self.watching = True
        self._rates: dict[float, list[float]] = {}  # The last time, last wait, least wait and run of each.

    def restored(self) -> None:
        for time, _, _, address in self.plots.tolist():
            self._see(time, address)

    def stop(self) -> None:
        self.plots, self.watching, self._rates = self.plots[:0].copy(), False, {}

    def watch(self, block: Block) -> int | None:
        """After how many of the block's plots it is clear that the sensor does not scan, if it is."""
        rows = np.column_stack(np.broadcast_arrays(*(block[name] for name in _NAMES)))[
            : WATCHED - len(self.plots)
        ]
        found = next(
            (k + 1 for k, (time, _, _, address) in enumerate(rows.tolist()) if self._see(time, address)), None
        )
        self.plots = np.concatenate((self.plots, rows[:found]))
        if found is None and len(self.plots) >= WATCHED:
            self.stop()
        return found

    def block(self) -> dict[str, np.ndarray]:
        return dict(zip(_NAMES, self.plots.T, strict=True))

    def _see(self, time: float, address: float) -> bool:
        if not (address >= 0 and abs(time) < np.inf):
            return False
        own = self._rates.setdefault(address, [time, 0.0, np.inf, 0])
        if (wait := time - own[0]) <= 0:
            return False
        own[:] = time, wait, min(own[2], wait), own[3] + 1 if abs(wait - own[1]) < 0.2 * wait else 1
        if own[3] != _STEADY:
            return False
        least = [each[2] for each in self._rates.values() if each[3] >= _STEADY]
        fastest = min(each[1] for each in self._rates.values() if each[3] >= _STEADY)
        return 4 * sum(each > 2.5 * fastest for each in least) >= len(least)
