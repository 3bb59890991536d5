"""Which beam a gate belongs to, where that points, and how high the gate is."""

import numpy as np

from ....protocols import InputError
from ...kinds._contract import Block
from ...kinds._fields import numbers
from .fields import BEAM, OWN
from .names import BEAM_NAMES, LISTS
from .settings import MOST_BEAMS, SodarSettings

# A gate's azimuth and zenith angle stand in two pairs of rows: as they are if the beams count from 0,
# and if they count from 1. The two differ only where they come from a block's lists.
ANGLES = OWN + 1
END = ANGLES + 4
# Beams with no number are the same if they point this close. A scanner repeats to about 0.1°.
SAME_DIRECTION_DEG = 0.5
# Gates of different beams share a height if they are closer than this share of the gates' spacing.
SAME_HEIGHT = 0.1


def parse(block: Block, rows: np.ndarray) -> None:
    """Fill the rows of the angles, and of the beam if the block names it."""
    tilt = block["zenith_deg"] if "zenith_deg" in block else 90.0 - block.get("elevation_deg", np.nan)
    if "beam" in block:
        rows[BEAM] = _numbered(block["beam"], rows.shape[1])
    elif "azimuth_deg" not in block or block.keys().isdisjoint(("zenith_deg", "elevation_deg")):
        raise InputError(
            "Radial speeds need `beam`, or else `azimuth_deg` with `zenith_deg` or `elevation_deg`. "
            f"The block's fields: {', '.join(map(str, block))[:200]}."
        )
    for at, (own, name) in enumerate(zip((block.get("azimuth_deg", np.nan), tilt), LISTS, strict=True)):
        pair = rows[ANGLES + at : END : 2]
        pair[:] = np.where(np.abs(own) <= 360, own, np.nan)
        if name in block and "beam" in block:
            listed = _listed(numbers(block[name], name).ravel(), rows[BEAM] - [[0], [1]])
            np.copyto(pair, listed, where=np.isnan(pair) & (np.abs(listed) <= 360))


def _listed(angles: np.ndarray | tuple[float, ...], place: np.ndarray) -> np.ndarray:
    """NaN for a place that the list does not have."""
    return np.append(angles, np.nan)[np.where((place >= 0) & (place < len(angles)), place, -1).astype(int)]


def _numbered(given: object, rows: int) -> np.ndarray:
    """Each gate's beam as a number. Beams count from 0 or from 1, or have names."""
    listed = isinstance(given, list) or (isinstance(given, np.ndarray) and given.ndim == 1)
    if isinstance(given, str) or (listed and all(isinstance(name, str) for name in given)):  # pyright: ignore
        names = np.char.lower(np.char.strip(np.asarray(given, str)))
        if unknown := {name for name in names.flat if name not in BEAM_NAMES and not name.isdecimal()}:
            raise InputError(
                f"There is no beam {str(min(unknown))[:40]!r}. Use a number, or {', '.join(BEAM_NAMES)}."
            )
        given = np.reshape([BEAM_NAMES.get(name) or float(name) for name in names.flat], names.shape)
    beam = numbers(given, "beam")
    if beam.shape not in ((), (rows,)):
        raise InputError(f"`beam` has the shape {beam.shape} for {rows} gates. Send one for each gate.")
    for each in set(beam.ravel().tolist()):
        if not (0 <= each <= MOST_BEAMS and each == int(each)):
            raise InputError(
                f"There is no beam {each:g}. Number the beams from 1, or from 0, up to {MOST_BEAMS}."
            )
    return beam


def zeniths_deg(rows: np.ndarray, settings: SodarSettings, from_zero: bool) -> np.ndarray:
    """Of each gate. `from_zero` tells whether a beam 0 came before these gates."""
    from_one = ~(np.logical_or.accumulate(rows[BEAM] == 0) | from_zero)
    own = np.where(from_one, rows[ANGLES + 3], rows[ANGLES + 1])
    return np.where(np.isnan(own), _listed(settings.beam_zeniths_deg, rows[BEAM] - from_one), own)


class Directions:
    """Numbers the beams that come with only their angles, in the order in which they first appear."""

    saved = ("_known",)

    def __init__(self) -> None:
        self._known = np.empty((0, 3))

    def number(self, pointing: np.ndarray) -> np.ndarray:
        """For rows of unit vectors. NaN for one that is unknown, or that is one too many."""
        beam = np.full(len(pointing), np.nan)
        starts = np.flatnonzero(np.diff(pointing, axis=0, prepend=np.nan).any(axis=1))
        for start, stop in zip(starts, [*starts[1:], len(pointing)], strict=False):
            same = np.flatnonzero(self._known @ pointing[start] >= np.cos(np.radians(SAME_DIRECTION_DEG)))
            if len(same):
                beam[start:stop] = same[0] + 1
            elif len(self._known) < MOST_BEAMS and not np.isnan(pointing[start]).any():
                self._known = np.vstack([self._known, pointing[start]])
                beam[start:stop] = len(self._known)
        return beam


def common_heights(height: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights of a sounding, and each gate's place among them."""
    heights, place = np.unique(height, return_inverse=True)
    own = np.sort(height[beam == beam[0]])
    if len(own) == len(heights) or len(own) < 2:
        return heights, place
    begins = np.diff(heights, prepend=-np.inf) > SAME_HEIGHT * np.diff(own).min()
    merged = (np.cumsum(begins) - 1)[place]
    if len(set(zip(beam.tolist(), merged.tolist(), strict=True))) < len(height):
        return heights, place
    return np.bincount(merged, height) / np.bincount(merged), merged


def between_gates(height: np.ndarray, value: np.ndarray, places: np.ndarray) -> np.ndarray:
    """One beam's readings, interpolated to the heights at which only other beams have gates."""
    if len(places) == len(height):
        return value
    places = np.sort(places)
    own = height[places]
    filled = np.interp(height, own, value[places], np.nan, np.nan)
    # Across a gate that was left out there is nothing to go by.
    steps = np.diff(own, prepend=own[0], append=own[-1])
    filled[steps[np.searchsorted(own, height)] > 1.5 * np.median(steps[1:-1] if len(own) > 1 else 0)] = np.nan
    filled[places] = value[places]
    return filled
