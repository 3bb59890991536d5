"""All that the service uses of the fusion kernels."""

import numpy as np

from .._records import WIDTH, Records, table
from . import _alignment, _picture
from ._records import BIASES, COUNTS, LINK, MAX_SENSORS, RULES, SENSOR, SIGHTING, TRACK

__all__ = ["BIASES", "MAX_SENSORS", "SIGHTING", "Picture", "Rows"]

Rows = tuple[np.ndarray, np.ndarray]
"""A table of `REPORT` fields, and for each row the sensors that hold the track, as bits."""


class Picture:
    """The tracks of all sensors. `rule` is the one `RULES` record, and `sensors` has a `SENSOR` for each."""

    saved = ("_rules", "sensors", "covariance", "_information", "_links", "_tracks")

    def __init__(self, **rules: float) -> None:
        self._rules = np.zeros(1, RULES)
        self.rule: Records = self._rules[0]
        for name, value in rules.items():
            self.rule[name] = value
        self._models = int(self.rule["models"])
        self.sensors, self._links, self._tracks = np.zeros(0, SENSOR), np.zeros(0, LINK), np.zeros(0, TRACK)
        self.covariance, self._information = np.zeros((0, 0)), np.zeros((0, 0))
        """Of all biases, sensor by sensor."""
        self._places: dict[tuple[float, float, float], int] = {}
        self._rows = np.zeros(0, TRACK)

    def add_sensor(self) -> None:
        size = len(self.covariance)
        self.sensors = np.append(self.sensors, np.zeros(1, SENSOR))
        self.covariance = np.pad(self.covariance, (0, BIASES))
        old, self._information = self._information, np.zeros((size + BIASES, size + BIASES + 1))
        if size:
            self._information[:size, :size], self._information[:size, -1] = old[:, :-1], old[:, -1]

    def take(self, sightings: Records, now: float) -> Rows:
        """Take sightings in order of time, after which all before `now` have come."""
        keys = list(zip(*(sightings[name].tolist() for name in ("sensor", "scans", "key")), strict=True))
        if new := [key for key in dict.fromkeys(keys) if key not in self._places]:
            self._make_room(len(self._places) + len(new))
            self._places.update(zip(new, np.flatnonzero(self._links["alive"] == 0).tolist(), strict=False))
        places = np.array([self._places[key] for key in keys], np.int64)
        if len(self._rows) < (most := _picture.ROWS_EACH * len(keys) + len(self._tracks)):
            self._rows = np.zeros(2 * most, TRACK)
        links, tracks = self._links, self._tracks
        learnt = self.sensors, self.covariance, self._information
        _picture.take(self._rules, *learnt, links, tracks, sightings, places, self._rows)
        _picture.sweep(self._rules, self.sensors, links, tracks, now, self._rows)
        if np.count_nonzero(alive := links["alive"].copy()) != len(self._places):
            self._places = {key: at for key, at in self._places.items() if alive[at]}
        rows = self._rows[: self.rule["rows"]]
        return table(rows)[:, :WIDTH].copy(), rows["held_by"].copy()

    def align(self, kept: float) -> None:
        """Bring the biases up to date. `kept` is the share of the past that still counts."""
        self._information *= kept
        _alignment.solve(self.sensors, self._information, self.covariance, self._links, self._tracks)

    def drop(self, sensor: int | None = None) -> None:
        """The next `take` ends the links of a sensor, or of all."""
        self._links["interval"][slice(None) if sensor is None else self._links["sensor"] == sensor] = 0

    def live(self) -> Rows:
        shown = np.flatnonzero((self._tracks["alive"] > 0) & (self._tracks["number"] > 0))
        return table(self._tracks)[shown, :WIDTH], self._tracks["held_by"][shown]

    def renumber(self, numbers: dict[float, float]) -> list[float]:
        """Tracks with these addresses take these numbers. Returns the numbers of all tracks."""
        for t in np.flatnonzero(
            np.isin(self._tracks["address"], list(numbers)) & (self._tracks["alive"] > 0)
        ):
            self._tracks["number"][t] = numbers[self._tracks["address"][t]]
        return self._tracks["number"][self._tracks["alive"] > 0].tolist()

    def counts(self) -> dict[str, int]:
        return {name: int(self.rule[name]) for name in COUNTS}

    def _make_room(self, links: int) -> None:
        """Every track has a link, so there is a place for a track for each."""
        if links > len(self._links):
            more = links + links // 4 - len(self._links)
            self._links = np.append(self._links, np.zeros(more, LINK))
            self._tracks = np.append(self._tracks, np.zeros(more, TRACK))

    def restored(self) -> None:
        links, tracks, size = self._links, self._tracks, BIASES * len(self.sensors)
        shapes = self.covariance.shape, self._information.shape, len(tracks), self.rule["models"]
        if shapes != ((size, size), (size, size + bool(size)), len(links), self._models):
            raise ValueError("its tables of sensors and tracks do not agree")
        alive = np.flatnonzero(links["alive"])
        # Every live link must be reached once, from its own track.
        reached, owners, nexts = [], links["track"].tolist(), links["next"].tolist()
        for t in np.flatnonzero(tracks["alive"]).tolist():
            at = int(tracks["first"][t])
            while 0 <= at < len(links) and owners[at] == t and len(reached) <= len(links):
                reached.append(at)
                at = nexts[at]
            if at != -1:
                raise ValueError("its links are damaged")
        used = links[alive]
        known = (used["sensor"] >= 0) & (used["sensor"] < len(self.sensors))
        if (
            sorted(reached) != alive.tolist()
            or not known.all()
            or self.rule["tracks"] != np.count_nonzero(tracks["alive"])
        ):
            raise ValueError("its links are damaged")
        keys = zip(*(used[name].astype(float).tolist() for name in ("sensor", "scans", "key")), strict=True)
        self._places = dict(zip(keys, alive.tolist(), strict=True))
