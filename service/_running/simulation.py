"""A simulated instrument's blocks with their times, up to the scene's duration."""

import math
from collections.abc import Iterator

import numpy as np

from ..kinds._adapter import Adapter
from ..kinds._contract import Block, Columns
from ..kinds._kind import Scene
from .pacing import Clock, Piece


def run(kind: Adapter, scene: Scene, duration_s: float | None) -> Iterator[tuple[float, Block, Columns]]:
    """Each block with the time of its last row, and its truth."""
    clock = Clock(kind)
    # Rounding in the clock must not let in the row that is due exactly at the end.
    end_s = math.inf if duration_s is None else duration_s * (1 - 1e-9)
    for block, truth in kind.simulate(scene):
        elapsed_s = clock.advance(block)
        rows, kept = len(elapsed_s), int(np.searchsorted(elapsed_s, end_s))
        if kept == rows:
            yield clock.elapsed_s, block, truth
            continue
        if kept:
            # Truth that comes row for row (or sample for sample) with the block is cut with it.
            aligned = (rows, kind.count(block))
            truth = {k: v[: len(v) * kept // rows] if len(v) in aligned else v for k, v in truth.items()}
            yield elapsed_s[kept - 1], kind.cut(block, 0, kept), truth
        return


def messages(kind: Adapter, scene: Scene, speed: float, with_truth: bool = True) -> Iterator[Piece]:
    for elapsed_s, block, truth in run(kind, scene, scene.duration_s):
        if truth and with_truth:
            yield Piece(elapsed_s / speed, "truth", truth, None)
        yield Piece(elapsed_s / speed, "samples", block, kind.count(block))
