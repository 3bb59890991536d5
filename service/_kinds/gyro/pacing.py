"""The times by which `play` paces a block. They need only be roughly right."""

import numpy as np

from ....protocols import InputError
from ...kinds._contract import Block
from . import fields


def times(block: Block, before: int) -> np.ndarray:
    rate = block.get("rate_hz")
    declared = [key for key in ("received_s", "time_s") if key in block]
    if rate and not declared:
        return (before + np.arange(fields.count(block))) / rate
    for key in declared or [key for key in fields.CLOCKS if key in block]:
        stamps = np.asarray(block[key], float)
        size = float(np.nanmax(np.abs(stamps), initial=0))
        return stamps / next((unit for unit in (1e9, 1e6, 1e3) if 6e8 < size / unit < 4.2e9), 1.0)
    raise InputError(fields.NO_RATE)
