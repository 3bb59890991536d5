"""A block's fields as rows of one checked array, with a column for each gate."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....protocols import InputError
from ....protocols._formats.cells import number
from ...kinds._contract import Block

# The rows that both kinds have. Each adds its own from OWN on. RAW is as it was sent; READING is that
# in the profile's unit, if plausible; USED is that unless the instrument distrusts it. DOUBT is a
# further error, in the profile's unit. The forward recursion fills the four from FORWARD on.
TIME, HEIGHT, BEAM, MODE, RAW, DOUBT, READING, USED, STD, SNR, FORWARD = range(11)
OWN = FORWARD + 4
# In the row BEAM: the gate holds an instrument's own wind.
WINDS = -1

# A reading of less quality is left out. Above that, each percent that is lacking adds so much doubt.
LEAST_QUALITY_PCT, DOUBT_PER_PCT = 50.0, 0.04

MOST_ROWS = 5_000_000


def start(block: Block, size: int, slant: bool) -> np.ndarray:
    """An array of `size` rows with the times and the heights, or else the `slant` ranges."""
    level = "range_m" if slant and "range_m" in block and "height_m" not in block else "height_m"
    for name in (level, "time_s"):
        if name not in block:
            raise InputError(f"The block has no `{name}`. Its fields: {', '.join(map(str, block))[:200]}.")
    height = block[level]
    if height.size > MOST_ROWS:
        raise InputError(f"The block has {height.size} gates. Send at most {MOST_ROWS} at a time.")
    rows = np.full((size, height.size), np.nan)
    rows[HEIGHT], rows[TIME] = height, block["time_s"]
    rows[MODE] = rows[DOUBT] = 0.0
    return rows


def modes(given: Any, rows: int) -> np.ndarray:
    """Each gate's mode as a number. A name stands for its checksum."""
    listed = given if isinstance(given, list | tuple) else np.ravel(given).tolist()
    if len(listed) not in (1, rows):
        raise InputError(f"`mode` has {len(listed)} values for {rows} rows. Give one each, or one for all.")
    known = {text: number(text) for text in set(map(str, listed))}
    for text, value in known.items():
        if value is None or not math.isfinite(value):
            known[text] = zlib.crc32(text.encode(errors="replace")) % 999_999 + 1 if value is None else 0
    return np.array([known[str(each)] for each in listed], float)


def distrusted(block: Block, rows: np.ndarray) -> Any:
    """The gates that the instrument's flags rule out. Adds to the doubt of those that they only question."""
    bad = block["suspect"] > 0 if "suspect" in block else False
    if "quality_pct" in block:
        quality = np.nan_to_num(within(block["quality_pct"], 0.0, 100.0), nan=100.0)
        rows[DOUBT] = np.hypot(rows[DOUBT], DOUBT_PER_PCT * (100.0 - quality))
        bad = bad | (quality < LEAST_QUALITY_PCT)
    return bad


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


def ends(block: Block, rows: int) -> np.ndarray:
    """For each gate, whether it completes its sounding. A single flag is about the last gate."""
    flags = np.greater(block.get("complete", 0), 0)
    return flags if flags.ndim else flags & (np.arange(rows) == rows - 1)
