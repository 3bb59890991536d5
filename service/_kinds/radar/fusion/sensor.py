"""One sensor of a picture: where it stands, and its plots on their way to the picture's tracks."""

import numpy as np

from .....kernels.radar._entry import Records, table
from .....kernels.radar.fusion._entry import SIGHTING
from ....kinds import Kind
from ..settings import RadarSettings
from . import names, planes
from .arrivals import chosen, joined, plots_of
from .scanner import Scanner

GEOGRAPHIC, METRIC, UNKNOWN = "geographic", "metric", "unknown"
"""How a sensor's place is known: on WGS 84, in metres of the common frame, or not at all."""


class Sensor:
    saved = (
        "_scans",
        "scanner",
        "_waiting",
        "frame",
        "site",
        "middle",
        "_place",
        "_height",
        "_period",
        "polar",
    )
    saved += ("absolute", "cover", "at", "heard", "first", "plots", "set_aside", "trouble", "told", "reports")

    def __init__(self, kind: Kind, settings: RadarSettings, key: names.Key) -> None:
        self.key, self.name = key, names.spell(key)
        self._kind, self._settings = kind, settings
        self.scanner: Scanner | None = None
        self._waiting = np.zeros(0, SIGHTING)  # In its own plane.
        self._given = names.site_of(key, names.parse_sites(settings.sites))
        self.site = self._given and self._given[:2]
        """The middle of its own plane: where it first stood."""
        self.middle: list[float] | None = None
        """The same for a sensor that is placed in metres."""
        self._place = self.site  # Where it last stood.
        self._height = self._given[2] if self._given and len(self._given) > 2 else None
        self._period: float | None = None
        self.frame = GEOGRAPHIC if self.site else UNKNOWN
        self.polar = self.absolute = self.reports = False
        """Whether it has given ranges; latitudes; and reports by address."""
        self.cover = 0.0
        """The usual range of its targets."""
        self.at = [0.0, 0.0]
        """Where it last stood in the common frame."""
        self.first: float | None = None
        self.heard: float | None = None
        self.plots = self.set_aside = 0
        self.newest = np.zeros((0, 4))
        """Time, x, y and number of the plots of the tick at hand."""
        self.trouble = self.told = ""
        """Why it is set aside, and the last such reason that the user was told."""

    @property
    def _scans(self) -> bool:
        return self.scanner is not None

    @_scans.setter
    def _scans(self, scans: bool) -> None:
        if scans:
            self.scanner = Scanner(self._kind, self._settings.model_copy(update=_OWN))

    @property
    def period(self) -> float | None:
        return self.scanner and self.scanner.period

    @property
    def held(self) -> int:
        return len(self._waiting) + (self.scanner.held if self.scanner else 0)

    def add(self, rows: Records) -> None:
        """Take its rows, in their order of arrival."""
        self._locate(rows)
        plots = rows["mark"] == 0
        if plots.any():
            self.newest = table(rows)[plots, :4]
            times = self.newest[:, 0]
            self.plots, self.heard = self.plots + len(times), float(times.max())
            self.first = float(times.min()) if self.first is None else self.first
        if (addressed := plots & (rows["addressed"] > 0)).any():
            self.reports = True
            self._waiting = joined([self._waiting, _sightings(chosen(rows, addressed))])
        scanned = plots & ~addressed
        if self.scanner is None and scanned.any():
            self._scans = True
        if self.scanner:
            self.scanner.describe(self.polar, self.site is not None, self._height, self._period)
            start = 0
            for stop in [*np.flatnonzero(rows["complete"]).tolist(), len(rows)]:
                self.scanner.add(plots_of(chosen(rows[start:stop], scanned[start:stop])))
                if stop < len(rows):
                    self.scanner.pass_time(None, complete=True)
                start = stop

    def _locate(self, rows: Records) -> None:
        """Note what the rows say of the sensor, and bring them all into its own plane."""
        self.polar |= bool(rows["polar"].any())
        self._period = _last(rows["period"], self._period)
        if not (self._given and len(self._given) > 2):
            self._height = _last(rows["site_height"], self._height)
        sited, located = ~np.isnan(rows["site_latitude"]), ~np.isnan(rows["latitude"])
        if sited.any() and not self._given and self.frame != METRIC:
            places = np.column_stack((rows["site_latitude"], rows["site_longitude"]))
            self.frame, self.site = GEOGRAPHIC, self.site or places[sited][0].tolist()
            before, self._place = self._place or self.site, places[sited][-1].tolist()
            # A row that does not say has the place of the row before.
            places = np.vstack((before, places))[np.maximum.accumulate(sited * np.arange(1, len(rows) + 1))]
            self._move(rows, places, ~located)
        elif self._place and self._place != self.site:
            self._move(rows, np.tile(self._place, (len(rows), 1)), ~located)
        if self.frame == UNKNOWN and located.any():
            first = rows[located.argmax()]
            self.frame, self.site = GEOGRAPHIC, [float(first["latitude"]), float(first["longitude"])]
        elif self.frame == UNKNOWN and (
            rows["placed"].any() or (self.key[1] < 0 and rows["addressed"].any())
        ):
            self.frame = METRIC
        if self.frame == METRIC and (placed := rows["placed"] > 0).any():
            first = rows[placed.argmax()]
            self.middle = self.middle or [float(first["sensor_x"]), float(first["sensor_y"])]
            for axis, middle in zip("xy", self.middle, strict=True):
                rows[axis] -= middle * placed
                rows[f"sensor_{axis}"] -= middle * placed
        if located.any():
            self.absolute = True
            x, y = (
                planes.project(self.site, rows["latitude"], rows["longitude"]) if self.site else (np.nan,) * 2
            )
            rows["x"], rows["y"] = np.where(located, x, rows["x"]), np.where(located, y, rows["y"])

    def _move(self, rows: Records, places: np.ndarray, relative: np.ndarray) -> None:
        if self.site and (places != self.site).any():
            here, turn = planes.stand(self.site, places[:, 0], places[:, 1])
            plots = here + turn * (rows["x"] - rows["sensor_x"] + 1j * (rows["y"] - rows["sensor_y"]))
            for name, values in {
                "x": plots.real,
                "y": plots.imag,
                "sensor_x": here.real,
                "sensor_y": here.imag,
            }.items():
                np.copyto(rows[name], values, where=relative)

    def release(self, until: float, origin: list[float] | None) -> Records:
        """Its sightings up to a time, in the common frame."""
        if self.scanner and self.scanner.sightings:
            self._waiting, self.scanner.sightings = joined([self._waiting, *self.scanner.sightings]), []
        due = self._waiting["time"] <= until
        if not due.any():
            return self._waiting[:0]
        seen, self._waiting = chosen(self._waiting, due), chosen(self._waiting, ~due)
        seen = chosen(seen, np.isfinite(seen["x"]))
        if self.site and origin and self.site != origin:
            _carry(seen, self.site, origin)
        for k, middle in enumerate(self.middle or ()):
            for values in seen["xy"[k]], seen[f"sensor_{'xy'[k]}"], seen["state"][:, k]:
                values += middle
        if len(hits := np.flatnonzero(seen["last"] == 0)):
            reach = float(np.hypot(seen["x"] - seen["sensor_x"], seen["y"] - seen["sensor_y"])[hits].mean())
            self.cover += (reach - self.cover) * (min(len(hits) / 200, 0.5) if self.cover else 1.0)
            self.at = [float(seen["sensor_x"][hits[-1]]), float(seen["sensor_y"][hits[-1]])]
        return seen

    def forget(self) -> None:
        """The clock has jumped back."""
        self.scanner, self.first, self.heard = None, None, None


_OWN = {"sensor": None, "site_latitude_deg": None, "site_longitude_deg": None, "site_height_m": None}
"""These settings speak of the whole picture, not of each sensor."""


def _last(values: np.ndarray, before: float | None) -> float | None:
    known = values[~np.isnan(values)]
    return float(known[-1]) if len(known) else before


def _sightings(rows: Records) -> Records:
    seen = np.zeros(len(rows), SIGHTING)
    for name in "time", "x", "y", "sensor_x", "sensor_y", "address", "mode_3a", "flight_level":
        seen[name] = rows[name]
    seen["callsign"], seen["mode_3a"] = np.nan_to_num(rows["callsign"]), np.maximum(rows["mode_3a"], -1)
    seen["key"], seen["plot"], seen["existence"] = rows["address"], rows["index"], 1
    seen["state"][:, 0], seen["state"][:, 1] = rows["x"], rows["y"]
    return seen


def _carry(seen: Records, site: list[float], origin: list[float]) -> None:
    state, count = seen["state"], len(seen)
    x, y = (np.concatenate((seen[axis], seen[f"sensor_{axis}"])) for axis in "xy")
    places, turn = planes.carry(site, origin, x, y)
    plots, turn = places[:count], turn[:count]
    track = plots + turn * (state[:, 0] - seen["x"] + 1j * (state[:, 1] - seen["y"]))
    velocity = turn * (state[:, 2] + 1j * state[:, 3])
    seen["x"], seen["y"], seen["sensor_x"], seen["sensor_y"] = (
        plots.real,
        plots.imag,
        places[count:].real,
        places[count:].imag,
    )
    state[:] = np.column_stack((track.real, track.imag, velocity.real, velocity.imag))
    xx, xy, yy = seen["noise"].T
    middle, skew = (xx + yy) / 2, turn * turn * ((xx - yy) / 2 + 1j * xy)
    seen["noise"] = np.column_stack((middle + skew.real, skew.imag, middle - skew.real))
    rotation = np.zeros((count, 4, 4))
    for k in 0, 2:
        rotation[:, k, k] = rotation[:, k + 1, k + 1] = turn.real
        rotation[:, k + 1, k], rotation[:, k, k + 1] = turn.imag, -turn.imag
    seen["covariance"] = rotation @ seen["covariance"] @ rotation.transpose(0, 2, 1)
