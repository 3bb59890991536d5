"""Runs a picture: rows are gathered by the clock, go through their sensors, and meet in order of time.

All work is done in ticks, which end at a row whose time passes a deadline. So how the stream is cut into
blocks cannot matter.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from .....kernels.radar._entry import WIDTH, Records, intake
from .....kernels.radar.fusion._entry import MAX_SENSORS, SIGHTING, Picture, Rows
from ....kinds import BaseEstimator, Output
from ....kinds._contract import Block
from ..settings import RadarSettings
from . import alignment, troubles
from .arrivals import ARRIVAL, chosen, joined, lay_out
from .clock import REACH_S, Clock
from .names import Key, parse_sites
from .publisher import Publisher
from .sensor import GEOGRAPHIC, UNKNOWN, Sensor

TICK_S = 1.0
"""The longest tick. It is one scan of the fastest sensor, if that is shorter."""
WAIT_SCANS = 3.0
"""The picture waits for a sensor for at most so many of the longest scans."""
FIRST_WAIT_S = 60.0
"""The same at the start, or 15 scans, while the sensors find their periods and scales."""
MEMORY_S = 3600.0
"""What was seen of the biases fades in this time, or in 500 of the longest scans."""
_MOST_ROWS = 100_000
_EVERYONE, _NOBODY = -1, -2


class Centre:
    saved = ("_keys", "sensors", "picture", "_clock", "_gathered", "_deadline", "_done", "_aligned", "_eager")
    saved += ("_origin", "_frame", "_counts", "publisher", "quiet_s")

    def __init__(self, owner: BaseEstimator[RadarSettings]) -> None:
        self._kind, self._settings = owner._kind, (settings := owner.settings)
        self.sensors: list[Sensor] = []
        self._owners: dict[Key, int] = {}
        self.picture = Picture(
            models=5 if settings.motion == "imm" else 1,
            acceleration=-1.0 if settings.acceleration_m_s2 is None else settings.acceleration_m_s2,
            max_misses=settings.max_coast_scans,
            max_tracks=settings.max_tracks,
        )
        self._clock, self.publisher = Clock(), Publisher(owner)
        self._parts, self._rows = [np.zeros(0, ARRIVAL)], 0
        self._deadline: float | None = None
        self._done: float | None = None  # The time up to which the picture has got.
        self._aligned, self._eager = 0.0, 0  # When the biases were last solved for; ticks that each do so.
        latitude, longitude = settings.site_latitude_deg, settings.site_longitude_deg
        sites = [site[:2] for site in parse_sites(settings.sites).values()]
        self._origin = (
            next(iter(sites), None) if latitude is None or longitude is None else [latitude, longitude]
        )
        self._frame = UNKNOWN
        self._counts: dict[str, int] = {}
        self.quiet_s = 0.0
        """For how long after its first plot the picture holds everything back."""

    @property
    def _keys(self) -> list[Key]:
        return list(self._owners)

    @_keys.setter
    def _keys(self, keys: list[Key]) -> None:
        self._owners = {(int(a), int(b), int(c)): k for k, (a, b, c) in enumerate(keys)}
        self.sensors = [Sensor(self._kind, self._settings, key) for key in self._owners]

    @property
    def _gathered(self) -> Records:
        return joined(self._parts)

    @_gathered.setter
    def _gathered(self, rows: Records) -> None:
        self._parts, self._rows = [rows], len(rows)

    def restored(self) -> None:
        owners = self._gathered["owner"]
        if (
            not len(self.sensors)
            == len(self.picture.sensors)
            == len(self._clock.lags)
            > owners.max(initial=-1)
        ):
            raise ValueError("its lists of sensors do not agree")

    @property
    def held(self) -> int:
        gathered = sum(int(np.count_nonzero(part["mark"] == 0)) for part in self._parts)
        return gathered + self._clock.held + sum(sensor.held for sensor in self.sensors)

    @property
    def begun(self) -> bool:
        return self._done is not None

    def take(self, block: Block, first: int) -> int:
        """Returns how many plots the block had."""
        rows, count = lay_out(block, first, self._settings)
        plots = rows["mark"] == 0
        reasons = {
            "test_target": rows["left_out"] == intake.TEST_TARGET,
            "no_detection": rows["left_out"] == intake.NO_DETECTION,
            "unusable": np.isnan(rows["time"]),
        }
        kept = np.ones(len(rows), bool)
        for name, applies in reasons.items():
            self._count(name, np.count_nonzero(out := applies & plots & kept))
            kept &= ~out
        rows = chosen(rows, kept)
        keys = zip(
            *(rows[name].astype(int).tolist() for name in ("sensor", "category", "feed", "mark")), strict=True
        )
        owners = self._owners
        rows["owner"] = [
            owners[key[:3]] if key[:3] in owners else self._enrol(key[:3], key[3]) for key in keys
        ]
        foreign = rows["owner"] == _NOBODY
        self._count(
            "too_many_sensors" if self._settings.fuse else "other_sensor",
            np.count_nonzero(foreign & (rows["mark"] == 0)),
        )
        if self._settings.fuse:
            self.publisher.leave_out(int(np.count_nonzero(foreign & (rows["mark"] == 0))))
        self._admit(chosen(rows, ~foreign))
        return count

    def _count(self, name: str, count: Any) -> None:
        if count:
            self._counts[name] = self._counts.get(name, 0) + int(count)

    def _enrol(self, key: Key, mark: int) -> int:
        if mark and key[0] < 0 and self.sensors:
            return _EVERYONE
        wanted = self._settings.fuse or (not self.sensors and self._settings.sensor in (None, key[0]))
        if not wanted or len(self.sensors) >= MAX_SENSORS:
            return _NOBODY
        if mark and key[0] < 0:
            return _EVERYONE
        self._owners[key] = len(self.sensors)
        self.sensors.append(Sensor(self._kind, self._settings, key))
        self._clock.add_sensor()
        self.picture.add_sensor()
        told = self._settings.position_std_m
        self.picture.sensors[-1]["variance"], self.picture.sensors[-1]["fixed_variance"] = (
            (told or 10.0) ** 2,
            bool(told),
        )
        return self._owners[key]

    def _admit(self, rows: Records) -> None:
        at, clock = 0, self._clock
        while at < len(rows):
            deadline = -math.inf if self._deadline is None else self._deadline
            taken, at, vote = clock.admit(rows[: at + _MOST_ROWS - self._rows], at, deadline)
            self._parts.append(taken)
            self._rows += len(taken)
            if len(self._parts) > 64:
                self._gathered = self._gathered
            if vote:
                self._vote()
            elif self._rows >= _MOST_ROWS or (clock.now is not None and clock.now > deadline):
                self._tick()

    def _vote(self) -> None:
        rows, jump = self._clock.vote()
        now = self._clock.now or 0.0
        owners = np.unique(rows["owner"]).astype(int).tolist()
        if jump is None:
            for owner in owners:
                sensor, own = (
                    self.sensors[owner],
                    rows["time"][(rows["owner"] == owner) & (rows["mark"] == 0)],
                )
                if sensor.heard is not None and now - sensor.heard < self._clock.reach / 2:
                    self._count("stray", len(own))
                elif len(own):
                    sensor.plots, sensor.set_aside = sensor.plots + len(own), sensor.set_aside + len(own)
                    sensor.trouble, off = troubles.CLOCK, float(own[-1]) - now
                    self._count("plots_set_aside", len(own))
                    self.publisher.set_aside(
                        sensor, f"its clock is {off:+.0f} s from the others'. Set it right."
                    )
            return
        self._tick(silent_s=math.inf if jump < now or any(sensor.period for sensor in self.sensors) else 0.0)
        named = ", ".join(self.sensors[owner].name for owner in owners)
        if jump < now:
            self.end_tracks()
            text = f"The clock jumped back by {now - jump:.1f} s, at sensor {named}. All tracks start anew."
            self.publisher.notice("clock_jump", text, clock_jump_s=jump - now)
        elif jump - now > 3 * self.picture.sensors["patience"].max() and self.picture.rule["tracks"] > 2:
            text = (
                f"No plots for {jump - now:.1f} s, then those of sensor {named}: an outage or a clock jump."
            )
            self.publisher.notice("outage", text, outage_s=jump - now)
        self._clock.now, self._deadline = jump, None
        self._admit(rows)

    def end_tracks(self) -> None:
        self.picture.drop()
        self._publish(self.picture.take(np.zeros(0, SIGHTING), self._done or 0.0))
        for sensor in self.sensors:
            for name, count in sensor.scanner.counts().items() if sensor.scanner else ():
                self._count(name, count)
            sensor.forget()
        self._done = None

    def lose(self) -> None:
        """Plots were lost here, so that misses prove nothing."""
        for sensor in self.sensors:
            if sensor.scanner:
                sensor.scanner.gap(None)

    def pause(self, silent_s: float) -> None:
        """Nothing has come for so long, or with infinity nothing more will."""
        if silent_s >= TICK_S and self._clock.now is not None:
            while self._clock.held and silent_s >= 3 * TICK_S:
                self._vote()
            if self.held:
                self._tick(silent_s)

    def _tick(self, silent_s: float = 0.0) -> None:
        rows, clock, now = self._gathered, self._clock, self._clock.now or 0.0
        self._gathered = chosen(rows, np.arange(0))
        for owner, sensor in enumerate(self.sensors):
            if (own := rows["owner"] == owner).any() or (
                sensor.heard is not None and (rows["owner"] == _EVERYONE).any()
            ):
                sensor.add(chosen(rows, own | (rows["owner"] == _EVERYONE)))
                sensor.trouble = "" if own.any() and sensor.trouble == troubles.CLOCK else sensor.trouble
            if sensor.scanner:
                sensor.scanner.pass_time(now - 1.2 * clock.lags[owner] - 0.1 * (sensor.period or TICK_S))
                sensor.scanner.flush(silent_s)
                self.publisher.relay(sensor)
        periods = [sensor.period for sensor in self.sensors if sensor.period]
        longest = max(periods, default=TICK_S)
        self._deadline, clock.reach = now + min([TICK_S, *periods]), max(REACH_S, 3 * longest)
        until = self._complete_until(now, longest, silent_s)
        clock.lags = [0.98 * lag for lag in clock.lags]
        self._place(now, silent_s == math.inf)
        seen = joined(
            [np.zeros(0, SIGHTING), *(self._sightings(owner, until) for owner in range(len(self.sensors)))]
        )
        self.publisher.see(self.sensors, self._origin, now - longest)
        if len(seen) or self.begun:
            until = min(until, now)
            self._align(until, longest)
            self._done = until if self._done is None else max(self._done, until)
            self._publish(self.picture.take(chosen(seen, seen["time"].argsort(kind="stable")), self._done))

    def _complete_until(self, now: float, longest: float, silent_s: float) -> float:
        """The time before which no sensor has more to give, or is waited for."""
        heard = [
            (sensor, lag)
            for sensor, lag in zip(self.sensors, self._clock.lags, strict=True)
            if sensor.first is not None
        ]
        if silent_s == math.inf or not heard:
            return math.inf
        if not self.begun and now + silent_s - min(sensor.first or 0.0 for sensor, _ in heard) < self.quiet_s:
            return -math.inf
        until = now - max(1.2 * max(lag for _, lag in heard) - silent_s, 0.0)
        oldest = min(sensor.scanner.oldest if sensor.scanner else math.inf for sensor, _ in heard)
        alone = len(heard) == 1 and not heard[0][0].reports
        young = not self.begun and not any(sensor.reports for sensor, _ in heard)
        wait = math.inf if alone else max(FIRST_WAIT_S, 15 * longest) if young else WAIT_SCANS * longest
        return min(until, max(math.nextafter(oldest, -math.inf), now - wait))

    def _place(self, now: float, final: bool) -> None:
        """Settle the common frame, and set aside the sensors that have no place in it."""
        heard = [sensor for sensor in self.sensors if sensor.first is not None]
        if self._frame == UNKNOWN and (
            first := next(
                (each for each in sorted(heard, key=lambda each: each.absolute) if each.frame != UNKNOWN),
                None,
            )
        ):
            self._frame = first.frame
            self._origin = self._origin or (first.site if first.frame == GEOGRAPHIC else None)
        for sensor in heard:
            if sensor.trouble == troubles.CLOCK:
                continue
            trouble = troubles.of_place(
                sensor, heard, self._frame, self._settings.site_latitude_deg is not None
            )
            if trouble and not sensor.trouble:
                self.picture.drop(self._owners[sensor.key])
            sensor.trouble = trouble
            # A radar tells its position once a turn.
            if trouble and (final or now - (sensor.first or 0.0) > 15):
                self.publisher.set_aside(sensor, troubles.ADVICE[trouble].format(name=sensor.name))
            elif not trouble and sensor.told:
                self.publisher.taken_back(sensor)

    def _sightings(self, owner: int, until: float) -> Records:
        sensor = self.sensors[owner]
        seen = sensor.release(until, self._origin)
        seen["sensor"], hits = owner, seen["last"] == 0
        if sensor.trouble in troubles.ADVICE:
            sensor.set_aside += int(hits.sum())
            self._count("plots_set_aside", hits.sum())
            return seen[:0]
        if self._done is not None and sensor.period:
            stale = hits & (seen["scans"] > 0) & (seen["time"] < self._done - WAIT_SCANS * sensor.period)
            self._count("unfused", np.count_nonzero(stale))
            seen = chosen(seen, ~stale)
        return seen

    def _align(self, now: float, longest: float) -> None:
        """At each tick while a sensor is new, and later at every fifth."""
        pairs = self.picture.sensors["pairs"]
        described = self.picture.sensors["prior"][:, -1].all() and all(
            bool(sensor.period) == bool(period)
            for sensor, period in zip(self.sensors, self.picture.sensors["period"].tolist(), strict=True)
        )
        self._eager -= 1
        if self._eager <= 0 or not described or ((pairs < 200) & (pairs > 0)).any():
            alignment.describe(self.picture, self.sensors)
            passed = max(now - self._aligned, 0.0) if self.begun else 0.0
            self.picture.align(math.exp(-passed / max(MEMORY_S, 500 * longest)))
            self._aligned, self._eager = now, 5

    def counts(self) -> Counter[str]:
        total = Counter(self._counts) + Counter(self.picture.counts())
        for sensor in self.sensors:
            total.update(sensor.scanner.counts() if sensor.scanner else {})
        return total

    def _publish(self, rows: Rows, final: bool = False) -> None:
        self.publisher.publish(
            rows, self.picture, self.sensors, self._origin, self._done or 0.0, self.counts(), final
        )

    def collect(self, final: bool = False) -> list[Output]:
        """The outputs so far. The `final` ones end with estimates that have no rows."""
        if final:
            self._publish((np.zeros((0, WIDTH)), np.zeros(0, np.int64)), final=True)
        return self.publisher.collect(
            self.counts() if final or self.publisher.outputs or not self.begun else {}, final
        )
