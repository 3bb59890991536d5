"""Spectra reach the kernels as bytes, so that one compiled kernel serves every sample type."""

import functools

import numpy as np

UINT16, INT16, FLOAT32 = range(3)
_TYPES = [np.dtype(name) for name in ("uint16", "int16", "float32")]


@functools.cache
def _sort(dtype: np.dtype) -> int:
    return next((at for at, each in enumerate(_TYPES) if np.can_cast(dtype, each)), FLOAT32)


def as_bytes(spectra: np.ndarray) -> tuple[np.ndarray, int]:
    """Rows of bytes, and which type they hold. Most cameras' and digitisers' samples are not copied."""
    sort = FLOAT32 if spectra.shape[1] % 2 else _sort(spectra.dtype)  # Integers are moved in pairs.
    if spectra.dtype != _TYPES[sort]:
        with np.errstate(over="ignore"):
            spectra = spectra.astype(_TYPES[sort], order="C")
    raw = np.ascontiguousarray(spectra).view(np.uint8)
    raw.flags.writeable = False  # Messages are read-only, and Numba would compile for both sorts.
    return raw, sort
