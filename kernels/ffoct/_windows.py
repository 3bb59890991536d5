"""The overlapping windows in which every pixel's fringe is demodulated. All pixels share them."""

import functools
from collections.abc import Iterator

import numpy as np

OVERLAP = 3
"""Window j spans the frames from knot j to knot j + 3, so each frame lies in three windows."""
KEPT = 5
"""A pixel keeps its strongest window and two on each side."""


class Windows:
    saved = ("knots", "carriers_rad")

    def __init__(self) -> None:
        self.knots: list[int] = []
        self.carriers_rad: list[float] = []

    @property
    def oldest(self) -> int:
        """The first of the three windows that are open."""
        return len(self.carriers_rad) - OVERLAP

    @property
    def closing(self) -> int:
        """The frame before which that window closes."""
        return self.span(self.oldest)[1]

    def open(self, carrier_rad: float, spacing: int) -> None:
        """Begin the next window, or the first three."""
        if not self.knots:
            self.knots = [spacing * at for at in range(1 - OVERLAP, OVERLAP)]
            self.carriers_rad = [carrier_rad] * (OVERLAP - 1)
        self.knots.append(self.knots[-1] + spacing)
        self.carriers_rad.append(carrier_rad)

    def span(self, window: int) -> tuple[int, int]:
        return self.knots[window], self.knots[window + OVERLAP]

    def centres(self) -> np.ndarray:
        knots = np.array(self.knots, float)
        return (knots[:-OVERLAP] + knots[OVERLAP:] - 1) / 2

    def weights(self, window: int, frames: np.ndarray) -> np.ndarray:
        """Rows for the phasor's two parts and for the mean. The Hann taper has unit energy."""
        start, stop = self.span(window)
        taper = np.sin(np.pi * (frames + 0.5 - start) / (stop - start)) ** 2
        taper *= np.sqrt(8 / 3 / (stop - start))
        phase = self.carriers_rad[window] * frames
        return np.array([taper * np.cos(phase), -taper * np.sin(phase), taper])

    def leak(self, window: int, seen: np.ndarray) -> np.ndarray:
        """What a steady background adds to each of the three sums, as a share of the third; and 1 / that."""
        return _leak(self.weights(window, self._frames(window, seen)))

    def kept(self, middles: np.ndarray, seen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The frames behind what a pixel keeps around each window, and the matrix that makes it of them."""

        @functools.lru_cache(KEPT)
        def rows(window: int) -> tuple[np.ndarray, np.ndarray]:
            frames = self._frames(window, seen)
            weights = self.weights(window, frames)
            return frames, weights[:2] - _leak(weights)[:2, None] * weights[2]

        for middle in middles.tolist():
            first = middle - KEPT // 2
            windows = range(max(first, 0), min(first + KEPT, self.oldest))
            start, stop = max(self.span(windows[0])[0], 0), min(self.span(windows[-1])[1], len(seen))
            matrix = np.zeros((KEPT, 2, max(stop - start, 0)))
            for window in windows:
                frames, weights = rows(window)
                matrix[window - first][:, frames - start] = weights
            yield np.arange(start, stop), matrix.reshape(2 * KEPT, matrix.shape[2])

    def _frames(self, window: int, seen: np.ndarray) -> np.ndarray:
        start, stop = self.span(window)
        return max(start, 0) + np.flatnonzero(seen[max(start, 0) : stop])


def _leak(weights: np.ndarray) -> np.ndarray:
    totals = weights.sum(axis=1)
    return np.array([totals[0], totals[1], 1.0]) / totals[2] if totals[2] else np.zeros(3)
