"""Spectra reach the kernels as bytes, so that one compiled kernel serves every sample type."""

import numpy as np

UINT16, INT16, FLOAT32 = range(3)
_TYPES = [np.dtype(name) for name in ("uint16", "int16", "float32")]


def as_bytes(spectra: np.ndarray) -> tuple[np.ndarray, int]:
    """Rows of bytes, and which type they hold. Most cameras' and digitisers' samples are not copied."""
    sort = next((at for at, each in enumerate(_TYPES) if np.can_cast(spectra.dtype, each)), FLOAT32)
    sort = FLOAT32 if spectra.shape[1] % 2 else sort  # Integers are moved in pairs.
    with np.errstate(over="ignore"):
        raw = np.ascontiguousarray(spectra, _TYPES[sort]).view(np.uint8)
    raw.flags.writeable = False  # Messages are read-only, and Numba would compile for both sorts.
    return raw, sort
