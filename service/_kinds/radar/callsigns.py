"""A call sign travels through the kernels as one number: eight characters of six bits."""

from typing import Any

import numpy as np

from ....protocols import InputError

_SHIFTS = 6 * np.arange(8)
_WEIGHTS = 2.0**_SHIFTS
_CODES = np.array([max(ord(chr(code).upper()) - 32, 0) for code in range(123)] + [ord("?") - 32], float)
_CODES[ord("`")] = _CODES[-1]


def pack(texts: Any, count: int) -> np.ndarray:
    """Upper case, cut to eight characters, with `?` for what ASCII's first 96 characters lack. 0 is none."""
    try:
        if isinstance(texts, list) or getattr(texts, "dtype", None) == np.dtype(object):
            texts = [text if text and text == text else "" for text in texts]
        array = np.array(texts, "U8", ndmin=1)
    except (TypeError, ValueError):
        raise InputError("callsign must be a list of texts.") from None
    if array.shape != (count,) and not isinstance(texts, str):
        raise InputError(f"callsign has shape {array.shape} for {count} plots. Give one text for each.")
    return _CODES.take(array.view(np.uint32).reshape(-1, 8), mode="clip") @ _WEIGHTS


def unpack(numbers: np.ndarray) -> np.ndarray:
    rest = numbers.astype(np.int64)[:, None] >> _SHIFTS
    return np.where(rest, (rest & 63) + 32, 0).astype(np.uint32).view("U8")[:, 0]
