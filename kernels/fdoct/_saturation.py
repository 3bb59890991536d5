"""Which spectra were clipped, with no word on the converter's range."""

import numpy as np

_RAILS = frozenset(
    [2**bits - 1 for bits in range(7, 17)]
    + [2**bits - 2**unused for bits in (15, 16) for unused in (2, 4, 6, 8)]
)
"""The highest counts of converters of 8 to 16 bits, signed or not, with their bits aligned right or left."""
_PILE = 8


class Saturation:
    """A clipped spectrum reaches the highest value so far, which is a rail or has samples piled up on it."""

    saved = ("highest",)

    def __init__(self, level: float | None) -> None:
        self._level, self.highest = level, -np.inf

    def begin(self, spectra: np.ndarray) -> None:
        self.highest = max(self.highest, float(spectra.max()))

    def flags(self, spectra: np.ndarray, extremes: np.ndarray) -> np.ndarray:
        if self._level is not None:
            return extremes >= np.float32(self._level)
        flags = extremes >= self.highest
        if flags.any():
            flags &= extremes >= np.fmax.accumulate(extremes)
            self.highest = float(extremes[flags][-1])
            for row in np.flatnonzero(flags).tolist():
                flags[row] = float(extremes[row]) in _RAILS or _is_piled_up(spectra[row].astype(np.float32))
        return flags


def _is_piled_up(spectrum: np.ndarray) -> bool:
    """Noise and smooth tops put at least as many samples on the next lower values as on the highest."""
    if np.count_nonzero(spectrum == spectrum.max()) < _PILE:
        return False
    counts = np.unique(spectrum, return_counts=True)[1]
    return len(counts) > 3 and counts[-1] > 2 * counts[-4:-1].sum()
