"""One scan of a camera: frames go in, and the maps come out.

Frames are taken sixteen at a time. The pixels' filters run behind the probes, so that each window is tuned
to the fringes that it will meet: by about two windows, or by more until the probes have seen a whole burst.
"""

import numpy as np

from .._lanes import WIDTH, aligned
from . import _result
from ._filter import KEPT_ROWS, LIVE_ROWS, TOP, WINDOW, Pixels, Plan, advance
from ._probes import LIVELY, Probes, centred
from ._queue import CHUNK, MOST_CHUNKS, Queue
from ._result import Result, Share
from ._tomogram import Tomogram
from ._tuning import Tuning, carriers_at, tune
from ._windows import KEPT, OVERLAP, Windows

__all__ = ["CHUNK", "Result", "Scan"]

_LAG_CHUNKS, _LAG_BYTES = MOST_CHUNKS - 2, 1 << 30
_LARGE = 1 << 16
"""From this many pixels on, their state leaves the processor's cache, and two chunks share one pass."""
_JOB_TILES = 2048
_SURPRISE = 4.0
"""A score this many times any before it means that the tuning may have been made on something else."""


class Scan:
    saved = (
        *("shape", "seen", "queue", "live", "kept", "windows", "probes"),
        *("tuning", "settled", "record", "tomogram"),
    )

    def __init__(self, share: Share, with_envelope: bool, shape: tuple[int, int] = (0, 0)) -> None:
        self._share, self._with_envelope, self.shape = share, with_envelope, shape
        tiles = -(-self.size // WIDTH)
        self.live, self.kept = (
            aligned(tiles * rows * WIDTH).reshape(tiles, rows, WIDTH) for rows in (LIVE_ROWS, KEPT_ROWS)
        )
        self.live[:, TOP] = -np.inf
        self.seen = np.zeros(0, bool)
        """For each frame so far, whether it arrived."""
        self.queue = Queue(self.size)
        self._sketch: tuple[int, np.ndarray] = -1, np.zeros(0)
        self.windows, self.probes, self.tomogram = Windows(), Probes(self.size), Tomogram()
        self.tuning, self.settled, self.record = Tuning(), False, 0.0
        self.envelopes: list[tuple[int, np.ndarray]] = []
        """The first frame's number and the envelope of some frames. The caller takes them away."""

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def filtered(self) -> int:
        return len(self.seen) - self.queue.length

    def restored(self) -> None:
        tiles, probes, windows = -(-self.size // WIDTH), self.probes, self.windows
        fits = (
            len(self.live) == len(self.kept) == tiles
            and (not self.size or self.queue.store.shape[1] == self.size)
            and self.filtered >= 0
            and probes.values.shape == (len(self.seen) // CHUNK * CHUNK, len(probes.pixels))
            and ((probes.pixels >= 0) & (probes.pixels < self.size)).all()
            and ((self.live[:, WINDOW] >= 0) & (self.live[:, WINDOW] <= max(windows.oldest - 1, 0))).all()
        )
        if not fits:
            raise ValueError("its arrays do not belong together")

    def room(self) -> int:
        """The most frames that one call of `add` or `skip` takes."""
        return CHUNK - len(self.seen) % CHUNK

    def add(self, frames: np.ndarray) -> None:
        """A frame a row."""
        self.queue.add(frames)
        blank = frames.dtype.kind == "f" and np.isnan(frames[:, 0]).any()
        self._arrived(np.logical_not(np.isnan(frames).all(axis=1)) if blank else np.ones(len(frames), bool))

    def skip(self, frames: int) -> None:
        self.queue.add(np.broadcast_to(np.uint8(0), (frames, self.size)))
        self._arrived(np.zeros(frames, bool))

    def finish(self, level: float | None) -> Result:
        """`level` is where the camera clips. The scan takes no frames afterwards."""
        length = len(self.seen)
        if length % CHUNK:
            self._look(length % CHUNK)
        if not self.settled:
            self.probes.look()
            self.probes.lately = self.probes.scores
            self.tuning = tune(self.probes) or self.tuning
        start = self.filtered
        self._filter(start, self.queue.take(self.queue.length), last=True)
        pixels, values = self._pixels(0), self.probes.values
        top = _result.row(pixels, TOP, self.size)
        level = level or _result.clipping_level(top, self.probes)
        usable = (top < level).reshape(self.shape)
        learnt = self.tuning.whole and _result.learnt_from(
            self.probes, pixels, self.windows, self.tuning, level
        )
        if not learnt:
            return _result.blank(self.shape)._replace(saturated=int(self.size - usable.sum()))
        # Rounding is a noise that no residual shows in a pixel that never changes.
        counted = not (np.abs(values[:, ::8] - np.rint(values[:, ::8])) > 0).any()
        least = 1 / 12 if counted else 1e-13 * float(np.abs(top[np.isfinite(top)]).max(initial=0)) ** 2
        return _result.conclude(learnt, pixels, self.windows, self.seen, usable, least, self._share)

    def sketch(self, places: np.ndarray) -> np.ndarray:
        """Rough heights so far, of the pixels with these numbers."""
        if not self.filtered:
            return np.full(places.shape, np.nan, np.float32)
        if self._sketch[0] != self.filtered:
            # A probe's quietest stretch has no fringe in it. The least variance is too low by about half.
            recent = self.probes.values[: self.filtered, ::8][-16 * CHUNK :]
            quiet = centred(np.hstack(np.split(recent, len(recent) // CHUNK))).var(axis=0)
            variance = 2 * float(np.quantile(quiet.reshape(-1, recent.shape[1]).min(axis=0), 0.75))
            self._sketch = self.filtered, _result.sketch(self._pixels(0), self.windows, places, variance)
        return self._sketch[1]

    def _arrived(self, seen: np.ndarray) -> None:
        self.seen = np.append(self.seen, seen)
        if len(self.seen) % CHUNK:
            return
        self._look(CHUNK)
        # The bound takes two bytes a pixel, so that the frames' type has no say in the result.
        lag = min(max(_LAG_BYTES // (2 * CHUNK * self.size) - 1, 1), _LAG_CHUNKS)
        lag = min(2 + self.tuning.spacing // CHUNK, lag) if self.settled else lag
        start, due = self.filtered, self.queue.length - lag * CHUNK
        if due >= CHUNK * (2 if self.size >= _LARGE and lag > 1 else 1):
            self._filter(start, self.queue.take(due))

    def _look(self, frames: int) -> None:
        self.probes.add(self.queue.newest(frames), self.seen[-frames:])
        # Noise scores high in a short look, so one is taken only in a scan that ends there.
        if len(self.seen) < 3 * CHUNK or (self.settled and len(self.seen) % (2 * CHUNK) == CHUNK):
            return
        score = self.probes.look()
        if (not self.settled or score > _SURPRISE * self.record) and self.probes.lately.max() > LIVELY:
            tuning = tune(self.probes) or self.tuning
            self.record = max(self.record, score)
            self.settled = tuning.whole and self.record > _SURPRISE * LIVELY
            self.tuning = tuning if tuning.whole or not self.tuning.whole else self.tuning

    def _open(self) -> None:
        centre = (self.windows.closing if self.windows.knots else 0) + OVERLAP / 2 * self.tuning.spacing
        carrier_rad = carriers_at(self.probes, self.tuning, np.array([centre]))[0]
        self.windows.open(float(carrier_rad), self.tuning.spacing)

    def _pixels(self, closing: int) -> Pixels:
        shape = (closing if self._with_envelope else 0, len(self.live) * WIDTH)
        return Pixels(self.live, self.kept, np.empty(shape, np.float32))

    def _filter(self, start: int, rows: np.ndarray, last: bool = False) -> None:
        """Run every pixel over the frames from number `start` on, which lie in these rows of the queue."""
        if not self.windows.knots:
            self._open()
        windows, first, stop = self.windows, self.windows.oldest, start + len(rows)
        numbers = start + np.flatnonzero(self.seen[start:stop])
        weights, stops, leaks = [], [], []
        while True:
            end, oldest = windows.closing, windows.oldest
            stops.append(int(np.searchsorted(numbers, end)))
            stretch = numbers[stops[-2] if leaks else 0 : stops[-1]]
            weights.append(np.vstack([windows.weights(oldest + at, stretch) for at in range(OVERLAP)]).T)
            # At last every window with a frame in it closes, and those that a pixel keeps beside it.
            if windows.knots[max(oldest - KEPT // 2, 0)] >= stop if last else end > stop:
                break
            leaks.append(windows.leak(oldest, self.seen))
            self._open()
        shares = np.array(leaks, np.float32).reshape(-1, 3)
        plan = Plan(
            rows[numbers - start],
            np.array(np.vstack(weights), "f4", order="C"),
            np.array(stops),
            shares,
            first,
        )
        pixels, tiles = self._pixels(len(leaks)), len(self.live)
        self._share(
            lambda tile: advance(plan, self.queue.store, pixels, tile, min(tile + _JOB_TILES, tiles)),
            range(0, tiles, _JOB_TILES),
        )
        for at, sizes in enumerate(pixels.magnitudes[:, : self.size]):
            number, centre = self.tomogram.frames, float(windows.centres()[first + at])
            envelope = self.tomogram.add(centre, sizes * (2 * shares[at, 2]), len(self.seen))
            self.envelopes += [(number, envelope.reshape(-1, *self.shape))] * bool(len(envelope))
