"""The frames that wait for the pixels' filters."""

import numpy as np

CHUNK = 16
"""Frames are looked at, and passed on, this many at a time."""
MOST_CHUNKS = 10


class Queue:
    """Its rows are reused from the first on, so the system lends only as much memory as the lag needs."""

    saved = ("waiting",)

    def __init__(self, size: int = 0) -> None:
        self.store = np.zeros((0, size), np.uint8)
        self._slots: list[int] = []
        self.length = 0

    @property
    def waiting(self) -> np.ndarray | None:
        return self.store[self.rows()] if self.store.size else None

    @waiting.setter
    def waiting(self, frames: np.ndarray | None) -> None:
        if frames is not None:
            self.store = self.store.reshape(0, frames.shape[1])
            for start in range(0, len(frames), CHUNK):
                self.add(frames[start : start + CHUNK])

    def rows(self) -> np.ndarray:
        """Where the frames lie in `store`, the oldest first."""
        return (CHUNK * np.array(self._slots, np.intp)[:, None] + np.arange(CHUNK)).ravel()[: self.length]

    def add(self, frames: np.ndarray) -> None:
        """Up to the end of a chunk. They are kept in a type that the filter is compiled for."""
        kind = frames.dtype if frames.dtype in (np.uint8, np.uint16) else np.float32
        if not len(self.store) or not np.can_cast(kind, self.store.dtype):
            old, rows = self.store, self.rows()
            self.store = np.zeros((MOST_CHUNKS * CHUNK, old.shape[1]), kind)
            self.store[rows] = old[rows]
        if not self.length % CHUNK:
            self._slots.append(min(set(range(MOST_CHUNKS)) - set(self._slots)))
        start = CHUNK * self._slots[-1] + self.length % CHUNK
        with np.errstate(over="ignore"):
            self.store[start : start + len(frames)] = frames
        self.length += len(frames)

    def newest(self, frames: int) -> np.ndarray:
        return self.store[CHUNK * self._slots[-1] :][:frames]

    def take(self, frames: int) -> np.ndarray:
        """The rows of the oldest whole chunks, or of all. They hold until the next `add`."""
        rows, self.length = self.rows()[:frames], self.length - frames
        del self._slots[: -(-frames // CHUNK)]
        return rows
