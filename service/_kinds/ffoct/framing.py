"""Flat pixels into whole frames."""

from collections.abc import Iterator

import numpy as np


class Framer:
    saved = ("filled", "broken", "part")

    def __init__(self) -> None:
        self.filled = 0
        """How far into a frame the stream is."""
        self.broken = False
        """Whether some of this frame's pixels were lost."""
        self._pieces: list[np.ndarray] = []

    @property
    def part(self) -> np.ndarray | None:
        return np.concatenate(self._pieces) if self._pieces else None

    @part.setter
    def part(self, pixels: np.ndarray | None) -> None:
        self._pieces = [] if pixels is None else [pixels]

    def restored(self) -> None:
        if sum(map(len, self._pieces)) != (0 if self.broken else self.filled):
            raise ValueError("its last frame is damaged")

    def add(self, pixels: np.ndarray, size: int) -> Iterator[np.ndarray | None]:
        """Frames, a row each, or None for one that has lost pixels."""
        if self.filled:
            head, pixels = np.split(pixels, [size - self.filled])
            self._keep(head)
            if self.filled < size:
                return
            frame = self.part
            self.drop()
            yield None if frame is None else frame[None]
        whole = len(pixels) - len(pixels) % size
        yield pixels[:whole].reshape(-1, size)
        self._keep(pixels[whole:])

    def skip(self, pixels: int, size: int) -> int:
        """Returns the frames that end among these lost pixels."""
        frames, filled = divmod(self.filled + pixels, size)
        self.filled, self.broken, self._pieces = filled, filled > 0, []
        return frames

    def drop(self) -> int:
        """Start a new frame. Returns how far the last had come."""
        filled, self.filled, self.broken, self._pieces = self.filled, 0, False, []
        return filled

    def _keep(self, pixels: np.ndarray) -> None:
        self.filled += len(pixels)
        if len(pixels) and not self.broken:
            self._pieces.append(pixels.copy())
