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
# A beam's last profile serves so many later soundings, for so long. It drifts 0.3 m/s in 10 minutes.
LENT_SOUNDINGS, LENT_S, DRIFT_M2_S3 = 30, 900.0, 0.3**2 / 600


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


def span_the_horizontal(axes: np.ndarray) -> bool:
    """Whether these beams can tell both u and v."""
    known = axes[~np.isnan(axes[:, 0]), :2]
    (uu, uv), (_, vv) = (known.T @ known).tolist()
    return uu * vv - uv * uv > 1e-4 * (uu + vv) ** 2


class Latest:
    """Each beam's last profile. A cycle that visits one beam twice is cut into soundings that lack some."""

    saved = ("_table",)
    # The columns of a row for each gate. Three hold the pointing, and the last the value, error and reading.
    _LABEL, _MODE, _AGE, _TIME, _AXIS, _HEIGHT, _PLANES = 0, 1, 2, 3, 4, 7, 8

    def __init__(self) -> None:
        self._table = np.empty((0, 11))

    def __bool__(self) -> bool:
        return bool(len(self._table))

    def keep(
        self,
        time: float,
        mode: float,
        labels: np.ndarray,
        axes: np.ndarray,
        height: np.ndarray,
        planes: np.ndarray,
    ) -> None:
        old, new = self._table, np.empty((len(labels), len(height), 11))
        old[:, self._AGE] += 1
        replaced = (old[:, self._LABEL, None] == labels).any(axis=1) & (old[:, self._MODE] == mode)
        new[..., self._LABEL], new[..., self._MODE : self._AXIS] = labels[:, None], (mode, 0, time)
        new[..., self._AXIS : self._HEIGHT], new[..., self._HEIGHT] = axes[:, None], height
        new[..., self._PLANES :] = planes.transpose(1, 2, 0)
        self._table = np.concatenate(
            [old[~replaced & (old[:, self._AGE] <= LENT_SOUNDINGS)], new.reshape(-1, 11)]
        )

    def with_others(
        self,
        time: float,
        mode: float,
        labels: np.ndarray,
        axes: np.ndarray,
        height: np.ndarray,
        planes: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `axes` and `planes` of a sounding, followed by those of the recent beams that it lacks."""
        table = self._table[
            (self._table[:, self._MODE] == mode) & (abs(time - self._table[:, self._TIME]) < LENT_S)
        ]
        for label in np.setdiff1d(table[:, self._LABEL], labels):
            own = table[table[:, self._LABEL] == label].T
            lent = np.array(
                [np.interp(height, own[self._HEIGHT], row, np.nan, np.nan) for row in own[self._PLANES :]]
            )
            lent[1] = np.sqrt(lent[1] ** 2 + DRIFT_M2_S3 * abs(time - own[self._TIME, 0]))
            axes, planes = (
                np.vstack([axes, own[self._AXIS : self._HEIGHT, 0]]),
                np.hstack([planes, lent[:, None]]),
            )
        return axes, planes


def common_heights(height: np.ndarray, beam: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights of a sounding, and each gate's place among them."""
    own = np.sort(height[beam == beam[0]])
    place = own[:-1].searchsorted(height)
    if own[place].tobytes() == height.tobytes():
        return own, place
    heights, place = np.unique(height, return_inverse=True)
    if len(own) < 2:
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
