"""A block's fields as rows of one checked array, with a column for each gate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....protocols import InputError
from ...kinds._contract import Block
from ...kinds._fields import numbers
from .names import BEAM_NAMES
from .settings import MOST_BEAMS

# The rows that both kinds have. Each adds its own from OWN on. RAW is as it was sent; READING is that
# in the profile's unit, if plausible; USED is that unless the instrument distrusts it. The forward
# recursion fills the four from FORWARD on.
TIME, HEIGHT, BEAM, RAW, READING, USED, STD, SNR, FORWARD = range(9)
OWN = FORWARD + 4

MOST_ROWS = 5_000_000


def start(block: Block, size: int) -> np.ndarray:
    """An array of `size` rows with the times and heights, and NaN elsewhere."""
    for name in ("height_m", "time_s"):
        if name not in block:
            raise InputError(f"The block has no `{name}`. Its fields: {', '.join(map(str, block))[:200]}.")
    height = block["height_m"]
    if height.size > MOST_ROWS:
        raise InputError(f"The block has {height.size} gates. Send at most {MOST_ROWS} at a time.")
    rows = np.full((size, height.size), np.nan)
    rows[HEIGHT], rows[TIME] = height, block["time_s"]
    return rows


def first_of(block: Block, names: tuple[str, ...]) -> str:
    for name in names:
        if name in block:
            return name
    choices = ", ".join(f"`{name}`" for name in names)
    raise InputError(f"The block needs one of {choices}. Its fields: {', '.join(map(str, block))[:200]}.")


def fill(rows: np.ndarray, block: Block, names: Mapping[str, int]) -> None:
    """Copy the optional fields that are there into their rows."""
    for name, row in names.items():
        if name in block:
            rows[row] = block[name]


def within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """With NaN for whatever is out of range."""
    return np.where((values >= low) & (values <= high), values, np.nan)


def left_out(rows: np.ndarray) -> np.ndarray:
    """The gates whose reading never reached the filter."""
    return np.isnan(rows[USED]) > np.isnan(rows[RAW])


def frequency(block: Block, name: str, default: float) -> Any:
    if name not in block:
        return default
    hertz = block[name].astype(float)
    if (np.isinf(hertz) | (hertz <= 0)).any():
        raise InputError(f"`{name}` must be above zero.")
    return np.where(np.isnan(hertz), default, hertz)


def ends(block: Block, rows: int) -> list[bool]:
    """For each gate, whether it completes its sounding. A single flag is about the last gate."""
    flags = np.greater(block.get("complete", 0), 0)
    return flags.tolist() if flags.ndim else [False] * (rows - 1) + [bool(flags)] * min(rows, 1)


def beams(block: Block, rows: int) -> np.ndarray:
    """Each gate's beam as a number. Beams count from 0 or from 1, or have names."""
    given = block[first_of(block, ("beam",))]
    listed = isinstance(given, list) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if isinstance(given, str) or (listed and all(isinstance(name, str) for name in given)):
        names = np.char.lower(np.char.strip(np.asarray(given, str)))
        known = {**BEAM_NAMES, **{str(number): number for number in range(MOST_BEAMS + 1)}}
        if unknown := set(names.flat) - set(known):
            raise InputError(
                f"There is no beam {str(min(unknown))[:40]!r}. "
                f"Use 1 to {MOST_BEAMS}, or {', '.join(BEAM_NAMES)}."
            )
        given = np.reshape([known[name] for name in names.flat], names.shape)
    beam = numbers(given, "beam")
    if beam.shape not in ((), (rows,)):
        raise InputError(f"`beam` has the shape {beam.shape} for {rows} gates. Send one for each gate.")
    if wrong := set(beam.ravel().tolist()) - set(range(MOST_BEAMS + 1)):
        raise InputError(
            f"There is no beam {wrong.pop():g}. Number the beams from 1, or from 0, up to {MOST_BEAMS}."
        )
    return beam
