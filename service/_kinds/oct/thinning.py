"""The thinned picture for displays."""

from typing import Any

import numpy as np

from ....kernels.oct._entry import BINS, THINNED, Rows, thin

SPAN_S = 2.0


def bin_samples(rate_hz: float | None) -> int:
    """The width of a bin in a continuous stream."""
    return max(4, round(rate_hz * SPAN_S / BINS)) if rate_hz else 8


class Picture:
    """The newest `BINS` bins of an unbroken run of rows that starts at sample `origin`."""

    saved = ("origin", "width", "size", "bins")

    def __init__(self, origin: int, width: int) -> None:
        self.origin, self.width, self.size = origin, width, 0
        self.bins = np.zeros((BINS, len(THINNED)))

    def restored(self) -> None:
        if self.width < 1 or self.size < 0:
            raise ValueError("its picture is out of range")

    def add(self, rows: Rows) -> None:
        end = self.size + len(rows.signal)
        position = max(self.size, (end // self.width - BINS) * self.width)
        thin(rows, position - self.size, position, self.width, self.bins)
        self.size = end

    def fields(self) -> dict[str, Any]:
        used = -(-self.size // self.width)
        oldest = max(used - BINS, 0)
        turn = oldest % BINS
        columns = np.concatenate([self.bins[turn : min(used, BINS)].T, self.bins[:turn].T], axis=1)
        columns = np.ascontiguousarray(columns)
        columns[:2, columns[0] > columns[1]] = np.nan
        fields: dict[str, Any] = dict(zip(THINNED, columns, strict=True))
        fields["locked"] = fields["locked"] > 0
        return {"first_sample": self.origin + oldest * self.width, "bin_samples": self.width, **fields}
