"""The envelope at each frame, between the windows' centres."""

import numpy as np


class Tomogram:
    saved = ("sizes", "centres", "frames")

    def __init__(self) -> None:
        self.sizes = np.zeros((0, 0), np.float32)
        """The amplitudes of the last windows."""
        self.centres: list[float] = []
        self.frames = 0

    def add(self, centre: float, sizes: np.ndarray, length: int) -> np.ndarray:
        """Take one more window, and return the frames that are now known, of a scan that has `length`."""
        self.sizes = np.vstack([self.sizes[-3:], sizes]) if self.centres else sizes[None].copy()
        self.centres = [*self.centres[-3:], centre]
        stop = min(int(self.centres[-2]) + 1, length) if len(self.centres) == 4 else 0
        frames = np.arange(self.frames, max(stop, self.frames))
        self.frames += len(frames)
        envelope = np.zeros((len(frames), len(sizes)), np.float32)
        for own, amplitudes in zip(self.centres, self.sizes, strict=True):
            cubic = np.prod([(frames - other) / (own - other) for other in self.centres if other != own], 0)
            envelope += np.broadcast_to(cubic, len(frames)).astype(np.float32)[:, None] * amplitudes
        return np.maximum(envelope, 0, out=envelope)
