"""A block's fields as rows of one checked array, with a column for each gate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....protocols import InputError
from ...kinds._contract import Block
from .names import BEAM_NAMES
from .settings import MOST_BEAMS

# The rows that both kinds have. Each adds its own from OWN on. RAW is as it was sent; READING is that
# in the profile's unit, if plausible; USED is that unless the instrument distrusts it. The forward
# recursion fills the four from FORWARD on.
TIME, HEIGHT, BEAM, RAW, READING, USED, STD, SNR, FORWARD = range(9)
OWN = FORWARD + 4

MOST_ROWS = 5_000_000


def numbers(block: Block, name: str, rows: int | None = None) -> np.ndarray:
    """A field with a number for each of `rows` gates, or a single one that stands for all."""
    value = block[name]
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiubO" or (array.dtype.kind == "O" and _has_text(array)):
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"`{name}` must hold numbers, not {str(value)[:40]!r}.") from None
    if array.ndim > 1:
        raise InputError(
            f"`{name}` has the shape {array.shape}. Send a flat list with a value for each gate."
        )
    if array.ndim and rows is not None and len(array) != rows:
        raise InputError(f"`{name}` has {len(array)} values for {rows} gates. Send one for each gate.")
    return array


def _has_text(array: np.ndarray) -> bool:
    return any(isinstance(item, str | bytes) for item in array.flat)


def start(block: Block, size: int) -> np.ndarray:
    """An array of `size` rows with the times and heights, and NaN elsewhere."""
    for name in ("height_m", "time_s"):
        if block.get(name) is None:
            raise InputError(f"The block has no `{name}`. Its fields: {', '.join(map(str, block))[:200]}.")
    height = numbers(block, "height_m")
    if height.size > MOST_ROWS:
        raise InputError(f"The block has {height.size} gates. Send at most {MOST_ROWS} at a time.")
    rows = np.full((size, height.size), np.nan)
    rows[HEIGHT], rows[TIME] = height, numbers(block, "time_s", height.size)
    return rows


def first_of(block: Block, names: tuple[str, ...]) -> str:
    for name in names:
        if block.get(name) is not None:
            return name
    choices = ", ".join(f"`{name}`" for name in names)
    raise InputError(f"The block needs one of {choices}. Its fields: {', '.join(map(str, block))[:200]}.")


def fill(rows: np.ndarray, block: Block, names: Mapping[str, int]) -> None:
    """Copy the optional fields that are there into their rows."""
    for name, row in names.items():
        if block.get(name) is not None:
            rows[row] = numbers(block, name, rows.shape[1])


def within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """With NaN for whatever is out of range."""
    return np.where((values >= low) & (values <= high), values, np.nan)


def left_out(rows: np.ndarray) -> np.ndarray:
    """The gates whose reading never reached the filter."""
    return np.isnan(rows[USED]) > np.isnan(rows[RAW])


def frequency(block: Block, name: str, rows: int, default: float) -> Any:
    if block.get(name) is None:
        return default
    hertz = numbers(block, name, rows)
    if (np.isinf(hertz) | (hertz <= 0)).any():
        raise InputError(f"`{name}` must be above zero.")
    return np.where(np.isnan(hertz), default, hertz)


def ends(block: Block, rows: int) -> list[bool]:
    """For each gate, whether it completes its sounding. A single flag is about the last gate."""
    flag = block.get("complete")
    if flag is not None and not isinstance(flag, bool):
        flags = numbers(block, "complete", rows) > 0
        if flags.ndim:
            return flags.tolist()
        flag = bool(flags)
    return [False] * (rows - 1) + [bool(flag)] * min(rows, 1)


def beams(block: Block, rows: int) -> np.ndarray:
    """Each gate's beam as a number. Beams count from 0 or from 1, or have names."""
    given = block[first_of(block, ("beam",))]
    texts = isinstance(given, list) and all(isinstance(name, str) for name in given)
    if texts or isinstance(given, str) or (isinstance(given, np.ndarray) and given.dtype.kind == "U"):
        names = np.char.lower(np.char.strip(np.asarray(given, str)))
        known = {**BEAM_NAMES, **{str(number): number for number in range(MOST_BEAMS + 1)}}
        if unknown := set(names.flat) - set(known):
            raise InputError(
                f"There is no beam {str(min(unknown))[:40]!r}. "
                f"Use 1 to {MOST_BEAMS}, or {', '.join(BEAM_NAMES)}."
            )
        given = np.reshape([known[name] for name in names.flat], names.shape)
    beam = numbers({"beam": given}, "beam", rows)
    if wrong := set(beam.ravel().tolist()) - set(range(MOST_BEAMS + 1)):
        raise InputError(
            f"There is no beam {wrong.pop():g}. Number the beams from 1, or from 0, up to {MOST_BEAMS}."
        )
    return beam
