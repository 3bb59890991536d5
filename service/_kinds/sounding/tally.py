"""Counts what a stream has lost or could not use, and says so in words."""

_CAUSES = {
    "windless": "soundings that gave no horizontal wind",
    "blank": "gates left blank as too far from any reading",
    "unplaced": "gates dropped for lack of a usable time, height or beam",
    "duplicate": "gates dropped as repeats",
    "impossible": "readings left out as impossible",
    "suspect": "readings left out because the instrument flagged them",
    "uncorrected": "readings used with a wider error for lack of a vertical wind",
}


class Tally:
    saved = ("_counts",)

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}

    def add(self, cause: str, count: int = 1) -> int:
        """Returns the total of that cause."""
        if count:
            self._counts[cause] = self._counts.get(cause, 0) + int(count)
        return self._counts.get(cause, 0)

    def summary(self) -> str:
        """Empty if there is nothing to tell."""
        return "; ".join(f"{words}: {self._counts[k]}" for k, words in _CAUSES.items() if k in self._counts)
