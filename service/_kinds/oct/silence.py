"""Decides when a feed has stopped, and is not just between two messages."""

SHORTEST_S = 0.5
PATIENCE = 3.0
FADING = 0.9
"""What each silence leaves of the memory of longer ones."""
LONGEST_S = 30.0


class Silence:
    saved = ("_silent_s", "_usual_s")

    def __init__(self) -> None:
        self._silent_s = self._usual_s = 0.0

    def end(self) -> None:
        """Samples have come."""
        if self._silent_s:
            self._usual_s, self._silent_s = max(self._silent_s, FADING * self._usual_s), 0.0

    def is_long(self, silent_s: float) -> bool:
        self._silent_s = silent_s
        return silent_s >= min(max(SHORTEST_S, PATIENCE * self._usual_s), LONGEST_S)
