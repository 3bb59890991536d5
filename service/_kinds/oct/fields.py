"""Input blocks: their fields, how they are framed, and how they are cut."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....protocols import InputError
from ...kinds import Field
from ...kinds._contract import Block
from .settings import LONGEST_SCAN

SHORTEST_SCAN = 16
FIELDS = (
    Field("samples", "samples", required=True, ndim=2),
    Field("rate_hz", "scalar", limits=(1e-300, 1e12)),
    Field("scan_samples", "scalar"),
    Field("scan"),
    Field("signal_columns", "other"),
)


class Input(NamedTuple):
    samples: np.ndarray
    rate_hz: float | None
    scan_samples: int | None
    labels: np.ndarray | None
    """The `scan` of each sample."""
    whole: bool
    """The block is whole A-scans."""
    columns: Sequence[str]
    """From a table with a choice: the column that was taken, then the others."""


def parse(block: Block) -> Input:
    samples, length = block["samples"], block.get("scan_samples")
    whole = samples.ndim == 2 and min(samples.shape) > 0 and samples.shape[1] > 1
    if whole:
        length = samples.shape[1]
    if length is not None and not (SHORTEST_SCAN <= length <= LONGEST_SCAN and length % 1 == 0):
        raise InputError(
            f"An A-scan of {length:.10g} samples is not possible: 'scan_samples', or a row of 2-D "
            f"'samples', must be a whole number from {SHORTEST_SCAN} to {LONGEST_SCAN}."
        )
    labels = None
    if length is None and block.get("scan") is not None:
        labels = block["scan"].astype(np.float64)
        if labels.shape not in ((), (samples.size,)) or not np.isfinite(labels).all():
            raise InputError("'scan' must be one number, or a number for each sample.")
        labels = np.broadcast_to(labels, samples.size)
    columns = block.get("signal_columns")
    columns = columns if isinstance(columns, list | tuple) else ()
    return Input(samples.reshape(-1), block.get("rate_hz"), length and int(length), labels, whole, columns)


def cut(block: Block, start: int, stop: int) -> Block:
    """Some samples of a block. A-scans in rows become one run that states their length."""
    samples, part = np.asarray(block["samples"]), dict(block)
    if samples.ndim == 2 and samples.shape[1] > 1:
        part["scan_samples"] = samples.shape[1]
    for name in "samples", "scan", "time_s":
        if np.ndim(block.get(name, 0)) and np.size(block[name]) == samples.size:
            part[name] = np.asarray(block[name]).reshape(-1)[start:stop]
    return part
