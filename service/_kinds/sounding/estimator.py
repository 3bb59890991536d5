"""What the RASS and sodar estimators share: soundings out of gates, ground readings, notices."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np

from ....kernels.sounding._entry import NO_SENSORS, Options, Profile, Profiler, Readings
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from . import fields
from .assembly import LATEST_S, MOST_GATES, Assembly, Event
from .fields import BEAM, DOUBT, FORWARD, HEIGHT, MODE, OWN, RAW, READING, SNR, STD, TIME, USED, WINDS
from .migrations import from_version_1
from .names import STD_FIELDS
from .settings import MOST_BEAMS, SoundingSettings
from .tally import Tally

T = TypeVar("T")
S = TypeVar("S", bound=SoundingSettings)
# A live ground reading is dropped once the soundings' clock has moved this far.
GROUND_LIFE_S = 3600.0


def options(settings: SoundingSettings, **own: Any) -> Options:
    return Options(
        degree=settings.degree,
        start_gates=settings.start_gates,
        memory_s=settings.memory_s,
        outlier_sigma=settings.outlier_sigma or math.inf,
        **own,
    )


def track(name: str, mode: float) -> str:
    """The key of what is remembered of one beam or component in one of the instrument's modes."""
    return f"{name}@{mode:g}" if mode else name


def remembered(store: dict[str, T], key: str, make: Callable[[], T]) -> T:
    """The entry of that key. A new one may push out the oldest, so that memory stays bounded."""
    if key not in store:
        if len(store) > MOST_BEAMS:
            del store[next(iter(store))]
        store[key] = make()
    return store[key]


class SoundingEstimator(BaseEstimator[S]):
    ground_fields: ClassVar[tuple[str, ...]]
    """They fill the rows from OWN on, from the block, or else the `ground` topic, or else the settings."""
    signals: ClassVar[Mapping[str, str]]
    size: ClassVar[int]
    """The rows of the array of gates."""
    usual_beams: ClassVar[int]

    saved = ("_soundings", "_last_time", "_live", "_assembly", "_gates", "_tally", "_tracks", "_profilers")
    migrations = (from_version_1,)

    def start(self) -> None:
        self._profilers: dict[str, Profiler] = {}
        self._tally = Tally()
        self._assembly = Assembly(self.usual_beams)
        self._parts: list[np.ndarray] = []
        self._soundings = 0
        self._last_time = math.nan
        self._outputs: list[Output] = []
        self._ground_rows = {name: OWN + at for at, name in enumerate(self.ground_fields)}
        self._fixed = np.array([getattr(self.settings, name) for name in self.ground_fields], float)[:, None]
        # The newest live value of each ground field, and the time of the first gate that followed it.
        self._live = np.full((2, len(self.ground_fields), 1), np.nan)

    @property
    def _gates(self) -> np.ndarray:
        """Those of the open sounding."""
        return np.concatenate([np.empty((self.size, 0)), *self._parts], axis=1)

    @_gates.setter
    def _gates(self, gates: np.ndarray) -> None:
        if len(gates) != self.size or not np.isin(gates[BEAM], range(WINDS, MOST_BEAMS + 1)).all():
            raise ValueError("its gates are of another kind")
        self._parts = [gates] if gates.size else []

    @property
    def _tracks(self) -> list[str]:
        return list(self._profilers)

    @_tracks.setter
    def _tracks(self, keys: list[str]) -> None:
        for key in keys:
            self._profiler(key)

    @property
    def held(self) -> int:
        return sum(part.shape[1] for part in self._parts)

    @abstractmethod
    def _tuning(self, name: str) -> Options: ...

    @abstractmethod
    def _parse(self, block: Block, rows: np.ndarray) -> None:
        """Fill RAW, READING, STD and the kind's own rows. If it raises, it has changed nothing else."""

    @abstractmethod
    def _forward_fields(self, rows: np.ndarray) -> dict[str, Any]: ...

    @abstractmethod
    def _estimates(self, rows: np.ndarray) -> dict[str, Any]:
        """Finish a sounding, which may have no gates."""

    def _inspect(self, block: Block, rows: np.ndarray) -> None:
        """Give notice of anything odd about an accepted block."""

    def _channels(self, beam: float) -> Mapping[str, int]:
        """The profiles that a beam's gates feed, each with how far after READING its rows begin."""
        return {f"{beam:.0f}": 0}

    def _sensors(self, rows: np.ndarray) -> np.ndarray:
        """The ground sensors that anchor the profile."""
        return NO_SENSORS

    def take(self, block: Block, what: str) -> list[Output]:
        if what == "ground":
            self._take_ground(block)
            return []
        flag = block.get("complete")
        closes = flag is not None and not flag.ndim and flag > 0
        if (
            closes
            and self.signals.keys().isdisjoint(block)
            and block.keys().isdisjoint(("height_m", "range_m"))
        ):
            self._end()
            return self._drain()
        rows = fields.start(block, self.size, slant=self.usual_beams > 1)
        ends = fields.ends(block, rows.shape[1])
        fields.fill(rows, block, {"snr_db": SNR, **self._ground_rows})
        with np.errstate(all="ignore"):
            live, stale = self._fill_ground(rows)
            self._parse(block, rows)
            bad, stated = fields.distrusted(block, rows), not STD_FIELDS.isdisjoint(block)
            for at in self._channels(rows[BEAM, 0] if rows.size else 0).values():
                rows[USED + at] = (
                    rows[READING + at] if bad is False else np.where(bad, np.nan, rows[READING + at])
                )
                if "snr_db" in block:
                    rows[SNR + at] = fields.within(rows[SNR + at], -100.0, 200.0)
                if stated:
                    rows[STD + at] = np.maximum(fields.within(rows[STD + at], 1e-300, 1e4), 1e-3)
            self._live = live
            if stale:
                self._notice("stale", "The live ground reading is over an hour old and is no longer used.")
            self._inspect(block, rows)
            self._assemble(rows, ends)
            if closes and not len(ends):
                self._end()
        return self._drain()

    def pause(self, silent_s: float) -> list[Output]:
        if self._assembly.overdue(silent_s):
            with np.errstate(all="ignore"):
                self._complete()
        return self._drain()

    def finish(self) -> list[Output]:
        if not self._end():
            self._outputs.append(Output("estimates", self._estimates(np.empty((self.size, 0)))))
        if summary := self._tally.summary():
            text = f"In {self._soundings} soundings, {summary}."
            self._outputs[-1:-1] = self.tell("tally", text, at=self._soundings, final=True)
        return self._drain()

    def _end(self) -> bool:
        """Complete the open sounding, if there is one, with no further gate."""
        self._assembly.close()
        with np.errstate(all="ignore"):
            return self._complete()

    def _drain(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def _notice(self, subject: str, text: str) -> None:
        self._outputs += self.tell(subject, text, at=self._soundings)

    def _take_ground(self, block: Block) -> None:
        fields.first_of(block, self.ground_fields)
        for at, name in enumerate(self.ground_fields):
            if name in block and block[name].size:
                self._live[:, at, 0] = np.clip(float(block[name].flat[-1]), -1e9, 1e9), math.nan

    def _fill_ground(self, rows: np.ndarray) -> tuple[np.ndarray, bool]:
        """Returns the live readings as they will be after this block, and whether one has expired."""
        ground, live, stale = rows[OWN : OWN + len(self._fixed)], self._live, False
        if any(map(math.isfinite, live[0].flat)) and (placed := np.abs(rows[TIME]) < LATEST_S).any():
            live = live.copy()
            np.copyto(live[1], rows[TIME, placed.argmax()], where=np.isnan(live[1]))
            expired = np.logical_or.accumulate(
                placed & (np.abs(rows[TIME] - live[1]) > GROUND_LIFE_S), axis=1
            )
            np.copyto(ground, live[0], where=np.isnan(ground) & ~expired)
            stale = not np.isnan(live[0, expired[:, -1]]).all()
            live[0, expired[:, -1]] = math.nan
        np.copyto(ground, self._fixed, where=np.isnan(ground))
        return live, stale

    def _assemble(self, rows: np.ndarray, ends: np.ndarray) -> None:
        first = 0
        for at, event in self._assembly.take(rows[: RAW + 1], ends):
            self._advance(rows[:, first : at + (event is Event.ENDS)])
            first = at + (event is not Event.BEGINS)
            if event is Event.BEGINS or event is Event.ENDS:
                self._complete()
                continue
            gate = f"The gate with time {rows[TIME, at]:.15g} s and height {rows[HEIGHT, at]:g} m"
            if event is Event.DUPLICATE:
                count = self._tally.add("duplicate")
                self._notice("duplicate", f"{gate} came twice and counts once. That makes {count} so far.")
            else:
                count, self.left_out = self._tally.add("unplaced"), self.left_out + 1
                why = f" Its angles are missing, or make over {MOST_BEAMS} beams." * math.isnan(
                    rows[BEAM, at]
                )
                self._notice(
                    "unplaced", f"{gate} cannot be placed and is left out.{why} That makes {count} so far."
                )
        self._advance(rows[:, first:])

    def _profiler(self, key: str) -> Profiler:
        return remembered(self._profilers, key, lambda: Profiler(self._tuning(key.partition("@")[0])))

    def _advance(self, part: np.ndarray) -> None:
        """Run the forward recursion over more gates of the open sounding."""
        if not part.shape[1]:
            return
        part = part.copy()
        if not self._parts and len(sensors := self._sensors(part[:, :1])):
            self._profiler("0").anchor(sensors, part[HEIGHT, 0], part[USED, 0])
        beams = dict.fromkeys(part[BEAM].tolist())
        for beam in beams:
            chosen = part[BEAM] == beam if len(beams) > 1 else slice(None)
            own = np.ascontiguousarray(part[:, chosen])
            for name, at in self._channels(beam).items():
                profiler = self._profiler(track(name, own[MODE, 0]))
                part[FORWARD + at : OWN + at, chosen] = profiler.advance(_readings(own, at))
        self._parts.append(part)
        self._outputs.append(Output("forward", self._forward_fields(part.copy())))

    def _complete(self) -> bool:
        """Finish the open sounding, if there is one."""
        if not self._parts:
            return False
        rows, self._parts = np.concatenate(self._parts, axis=1), []
        time = float(rows[TIME, 0])
        if rows.shape[1] >= MOST_GATES:
            self._notice("full", f"A sounding holds {MOST_GATES} readings. Any more begin another sounding.")
        if time < self._last_time:
            self._notice("clock", f"Time went back by {self._last_time - time:g} s, to {time:.15g} s.")
        if np.count_nonzero(unused := np.isnan(rows[USED])):
            unread = np.isnan(rows[READING])
            self._tally.add("impossible", np.sum(unread > np.isnan(rows[RAW])))
            self._tally.add("suspect", np.sum(unused > unread))
        self._outputs.append(Output("estimates", self._estimates(rows)))
        self._last_time, self._soundings = time, self._soundings + 1
        return True

    def _profile(self, name: str, time: float, rows: np.ndarray, sensors: np.ndarray = NO_SENSORS) -> Profile:
        """One beam's result, as `smoothing` asks for it. Its gates are sorted by height."""
        profile = self._profiler(track(name, rows[MODE, 0])).finish(time, _readings(rows), sensors)
        if self.settings.smoothing == "forward":
            value, std, slope, rejected = rows[FORWARD:OWN]
            return profile._replace(
                value=value, std=std, own_variance=std**2, slope=slope, outlier=rejected > 0
            )
        if self.settings.smoothing == "none":
            value = rows[READING].copy()
            std = np.where(np.isnan(value), np.nan, profile.reading_std)
            return profile._replace(
                value=value, std=std, own_variance=std**2, slope=np.full(len(std), np.nan)
            )
        return profile


def _readings(rows: np.ndarray, at: int = 0) -> Readings:
    return Readings(rows[HEIGHT], rows[USED + at], rows[STD + at], rows[SNR + at], rows[DOUBT])


def newest(values: np.ndarray) -> list[float]:
    """The last number in each row; NaN for a row with none."""
    if values.shape[1] == 1:
        return values[:, 0].tolist()
    last = np.isnan(values[:, ::-1]).argmin(axis=1).tolist()
    return [values.item(row, -1 - back) for row, back in enumerate(last)]
