"""Cuts a stream into A-scans, however it was cut into blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .settings import LONGEST_SCAN


class Batch(NamedTuple):
    """Consecutive A-scans of one length, one a row."""

    first_sample: int
    first_scan: int
    scans: np.ndarray
    released: int = 0
    """The samples at its start whose estimates came out in a silence."""


class Framer:
    """Collects the A-scan in progress. Scans have `length` samples, or end where their label changes."""

    saved = ("position", "scan", "length", "label", "released", "pending")

    def __init__(self, position: int, scan: int, length: int) -> None:
        self.position, self.scan = position, scan
        """The first sample and the number of the scan in progress."""
        self.length = length
        self.label = np.nan
        self._parts: list[np.ndarray] = []
        self.size = self.released = 0

    @property
    def pending(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *self._parts])

    @pending.setter
    def pending(self, samples: np.ndarray) -> None:
        if not 0 <= self.length <= LONGEST_SCAN or not 0 <= self.released <= len(samples) < (
            self.length or LONGEST_SCAN
        ):
            raise ValueError("its scan is out of range")
        self.keep(samples)

    def keep(self, samples: np.ndarray) -> None:
        if len(samples):
            self._parts.append(samples.astype(np.float64))
            self.size += len(samples)
            if len(self._parts) > 256:
                self._parts = [self.pending]

    def add(self, samples: np.ndarray, labels: np.ndarray | None = None) -> list[Batch]:
        if self.length or labels is None or not len(samples):
            return list(self._fill(samples))
        starts = np.flatnonzero(labels != np.concatenate([[self.label], labels[:-1]])).tolist()
        self.label = float(labels[-1])
        batches = []
        for index, part in enumerate(np.split(samples, starts)):
            batches += self.close() if index else []
            batches += self._fill(part)
        return batches

    def _fill(self, samples: np.ndarray) -> Iterator[Batch]:
        length = self.length or LONGEST_SCAN
        if self.size:
            needed = length - self.size
            self.keep(samples[:needed])
            samples = samples[needed:]
            if self.size == length:
                yield from self.close()
        whole = len(samples) // length * length
        if whole:
            yield self._batch(samples[:whole].reshape(-1, length))
        self.keep(samples[whole:])

    def _batch(self, scans: np.ndarray) -> Batch:
        batch, self.released = Batch(self.position, self.scan, scans, self.released), 0
        self.position, self.scan = self.position + scans.size, self.scan + len(scans)
        return batch

    def close(self) -> list[Batch]:
        """End the scan in progress where it stands."""
        samples, self._parts, self.size = self.pending, [], 0
        return [self._batch(samples[None])] if len(samples) else []

    def release(self) -> Batch:
        """The scan in progress as it stands. It stays open."""
        batch = Batch(self.position, self.scan, self.pending[None], self.released)
        self.released = self.size
        return batch

    def skip(self, samples: int | None) -> list[Batch]:
        """Pass over lost samples. Whole scans are left out; in a partial one they become missing."""
        if samples is None or not self.length:
            batches = self.close()
            self.position += samples or 0
            return batches
        rest = min(samples, -self.size % self.length)
        batches = self.add(np.full(rest, np.nan))
        whole, part = divmod(samples - rest, self.length)
        self.position, self.scan = self.position + whole * self.length, self.scan + whole
        self.keep(np.full(part, np.nan))
        return batches
