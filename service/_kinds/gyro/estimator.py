"""The gyro's estimator: blocks are read, put on an even time base, and analysed."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernels.gyro._clock import UNKNOWN, Cadence, Clock, Rows
from ....kernels.gyro._state import nested, require, saved, section
from ....protocols import InputError
from ...kinds._contract import Block, Estimator, Output
from . import fields, opening
from .analysis import Analysis
from .fields import Layout
from .notices import FAULTS, Notices, recording_message
from .opening import Timing
from .settings import GyroSettings

VERSION = 1
_ALWAYS_BRIDGED, _MOST_BRIDGED = 256, 65536
"""Gaps up to the first length are filled with missing samples, and none beyond the second."""
_MOST_ROWS = 65536
_PATIENCE_S = 2.0


class GyroEstimator(Estimator):
    def __init__(self, settings: GyroSettings) -> None:
        self._settings, self._reader = settings, fields.Reader(settings)
        self._layout: Layout | None = None
        self._held = np.zeros((0, 0)), np.zeros((0, 0))  # values and stamps, until the timing is settled
        self._timing: Timing | None = None
        self._clock: Clock | None = None
        self._analysis: Analysis | None = None
        self._previous: np.ndarray | None = None  # the last accumulated angles
        self._faults = dict.fromkeys(FAULTS, 0)
        self._notices = Notices()

    def feed(self, block: Block, what: str = "samples") -> list[Output]:
        layout = self._reader.layout(block)
        if self._layout is not None and layout is not self._layout:
            _refuse_change(self._layout, layout)
            layout = self._layout
        values, times = fields.read(block, layout)
        if not values.shape[1]:
            return []
        note = block.get("note") if self._layout is None else None
        try:
            outputs = self._take(layout, values, times, last=False)
        except InputError as error:
            if not (held := self._held[0].shape[1]):
                raise
            # The fault may lie in the rows that wait. If they stayed, no later block could start the stream.
            self._held = _blank(layout, 0)
            self._count_gap(held)
            raise InputError(f"{error} The {held} samples before this block are dropped with it.") from None
        return [*self._notices.warn(note[:1000] if isinstance(note, str) else ""), *outputs]

    def gap(self, samples: int | None) -> list[Output]:
        if self._layout is None or (samples is not None and samples <= 0):
            return []
        layout, timed = self._layout, self._clock or (self._layout.clocks and not self._timing)
        if samples is not None and samples <= _ALWAYS_BRIDGED:
            self._count_gap(samples)
            try:
                return self._take(layout, *_blank(layout, samples), last=False)
            except InputError:  # the stream cannot start, and its next block will say why
                return []
        if timed:  # the next timestamp tells how long it was
            return []
        outputs = self._take(layout, *_blank(layout, 0), last=True)
        self._count_gap(samples)
        return outputs + self._leap(UNKNOWN if samples is None else min(samples, 1 << 50))

    def finish(self) -> list[Output]:
        outputs, problem = [], "There are no samples."
        if layout := self._layout:
            try:
                outputs = self._take(layout, *_blank(layout, 0), last=True)
            except InputError as error:
                problem = (
                    str(error) if self._held[0].shape[1] > 2 else "The recording is too short to analyse."
                )
        if self._analysis:
            return [*outputs, *self._analysis.flush(), *self._report(final=True)]
        empty = {"samples": self._held[0].shape[1], "duration_s": None, "rate_hz": None, "exact_tau_s": None}
        fields = self._complete(empty | {"message": problem, "axes": [], "accelerometers": []}, final=True)
        return [*self._notices.warn(problem), Output("estimates", fields)]

    def _take(self, layout: Layout, values: np.ndarray, times: np.ndarray, last: bool) -> list[Output]:
        outputs = []
        if self._timing is None:
            if self._layout is not None:
                values, times = (
                    np.concatenate(pair, axis=1) for pair in zip(self._held, (values, times), strict=True)
                )
            timing = opening.settle(layout, values, times, last)
            self._layout, self._held = (
                layout,
                (values[:, :0].copy(), times[:, :0].copy()) if timing else (values, times),
            )
            if timing is None:
                return []
            self._begin(timing, values[:, : timing.rows])
            outputs += self._notices.warn(timing.warning)
        assert self._timing
        values = values[self._kept()]
        if self._clock is None:
            return outputs + self._evenly(values)
        stamps, start = times[self._timing.clock], 0
        while True:
            # The clock stops where a report is due, so that the report sees it as it was at that sample.
            stop = min(start + min(self._until_report() + 64, _MOST_ROWS), len(stamps))
            ended = last and stop == len(stamps)
            rows, used = self._clock.add(
                stamps[start:stop], values[:, start:stop], self._until_report(), ended
            )
            outputs += self._with_gaps(rows)
            start += used
            if start == len(stamps) and not rows.stopped:
                return outputs

    def _until_report(self) -> int:
        assert self._analysis and self._layout
        return self._analysis.until_report + (self._layout.cumulative and self._previous is None)

    def _kept(self) -> slice:
        """The channels, without a first column that has turned out to be time."""
        assert self._layout and self._timing
        clock = self._timing.clock
        return slice(int(clock is not None and self._layout.clocks[clock] == self._layout.keys[0]), None)

    def _begin(self, timing: Timing, values: np.ndarray) -> None:
        assert self._layout
        self._timing = timing
        kept, layout = self._kept(), self._layout
        layout = layout._replace(
            keys=layout.keys[kept],
            names=layout.names[kept],
            increments=layout.increments[kept],
            gyros=layout.gyros - kept.start,
        )
        values = values[kept].copy()
        if layout.cumulative:
            with np.errstate(all="ignore"):
                values[: layout.gyros] = np.diff(values[: layout.gyros], prepend=np.nan)
        self._analysis = Analysis(self._settings, layout, values, timing.rate_hz)
        if timing.cadence:
            patience = min(max(_PATIENCE_S * timing.rate_hz, 64), 8192)
            self._clock = Clock(len(layout.keys), timing.cadence, patience)

    def _with_gaps(self, rows: Rows) -> list[Output]:
        if rows.skipped is None:
            return self._evenly(rows.values)
        outputs, start = [], 0
        leaps = np.flatnonzero((rows.skipped > _ALWAYS_BRIDGED) | (rows.skipped == UNKNOWN))
        for stop in [*leaps, len(rows.skipped)]:
            skipped = rows.skipped[start:stop].copy()
            if start in leaps and stop > start:
                outputs += self._leap(int(skipped[0]))
                skipped[0] = 0
            for first in range(0, len(skipped), 2048):
                places = np.cumsum(skipped[first : first + 2048] + 1) - 1
                spread = np.full((len(rows.values), places[-1] + 1), np.nan)
                spread[:, places] = rows.values[:, start + first : start + first + len(places)]
                outputs += self._evenly(spread)
            start = stop
        return outputs

    def _leap(self, samples: int) -> list[Output]:
        """A gap that is short beside the run keeps its place in time. Any other starts a new stretch."""
        assert self._analysis and self._layout
        if 0 < samples <= min(self._analysis.count // 4, _MOST_BRIDGED):
            return self._evenly(np.full((len(self._layout.keys[self._kept()]), samples), np.nan))
        if self._previous is not None:
            self._previous = np.full_like(self._previous, np.nan)
        return self._analysis.interrupt(max(samples, 0))

    def _evenly(self, values: np.ndarray) -> list[Output]:
        assert self._analysis and self._layout
        if self._layout.cumulative and values.shape[1]:
            values = self._increments(values, self._layout.gyros - self._kept().start)
        outputs, start = [], 0
        while start < values.shape[1]:
            stop = start + self._analysis.until_report
            outputs += self._analysis.add(values[:, start:stop])
            if not self._analysis.until_report:
                outputs += self._report(final=False)
            start = stop
        return outputs

    def _increments(self, values: np.ndarray, gyros: int) -> np.ndarray:
        if self._previous is not None:
            values = np.concatenate([self._previous, values], axis=1)
        self._previous, increments = values[:, -1:].copy(), values[:, 1:].copy()
        with np.errstate(all="ignore"):
            increments[:gyros] -= values[:gyros, :-1]
        return increments

    def _count_gap(self, samples: int | None) -> None:
        self._faults["breaks" if samples is None else "gaps"] += 1
        self._faults["missing_samples"] = min(self._faults["missing_samples"] + (samples or 0), 1 << 60)

    def _report(self, final: bool) -> list[Output]:
        assert self._analysis and self._timing
        rate = self._timing.rate_hz
        if self._clock:  # rounded, so that stamps of exactly 100 Hz give exactly that
            rate = float(f"{1 / (self._clock.period * self._timing.seconds):.8g}")
        fields = self._complete(self._analysis.report(rate), final)
        return [*self._notices.about(fields, self._timing.rate_hz), Output("estimates", fields)]

    def _complete(self, fields: dict[str, Any], final: bool) -> dict[str, Any]:
        clock, found = self._clock, self._clock.counts if self._clock else {}
        timing = {
            "source": "timestamps" if clock else "rate_hz",
            "jitter_s": clock.jitter / fields["rate_hz"] if clock else None,
            **{name: count + found.get(name, 0) for name, count in self._faults.items()},
        }
        topic = self._layout.ros_topic if self._layout else None
        fields = {"version": VERSION, "final": final, "ros_topic": topic, "timing": timing, **fields}
        return fields | {"message": recording_message(fields)}

    def state(self) -> dict[str, np.ndarray]:
        facts = [self._layout, self._timing, self._faults, self._notices.told, self._settings.depth]
        state = {
            "version": np.array(VERSION),
            "facts": np.frombuffer(json.dumps(facts).encode(), np.uint8).copy(),
            "held_values": self._held[0].copy(),
            "held_times": self._held[1].copy(),
        }
        if self._previous is not None:
            state["previous"] = self._previous.copy()
        for name, part in (("clock", self._clock), ("analysis", self._analysis)):
            state |= nested(name, part.state()) if part else {}
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        fresh = GyroEstimator(self._settings)
        try:
            fresh._load(state)
        except (KeyError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"The saved state does not fit this gyro estimator: {error}.") from None
        vars(self).update(vars(fresh))

    def _load(self, state: Mapping[str, np.ndarray]) -> None:
        require(saved(state, "version", np.int64) == VERSION, "version")
        layout, timing, faults, told, depth = json.loads(saved(state, "facts", np.uint8, None).tobytes())
        require(depth == self._settings.depth, "depth")
        self._faults, self._notices.told = {name: int(faults[name]) for name in FAULTS}, dict(told)
        if layout is None:
            return
        self._layout = layout = Layout(*layout)
        values = saved(state, "held_values", float, len(layout.keys), None)
        self._held = values, saved(state, "held_times", float, len(layout.clocks), values.shape[1])
        if timing is None:
            return
        timing = Timing(*timing)
        self._begin(timing._replace(cadence=Cadence(*timing.cadence) if timing.cadence else None), values)
        for name, part in (("clock", self._clock), ("analysis", self._analysis)):
            if part:
                part.restore(section(name, state))
        if "previous" in state:
            self._previous = saved(state, "previous", float, len(layout.keys[self._kept()]), 1)


def _blank(layout: Layout, rows: int) -> tuple[np.ndarray, np.ndarray]:
    return np.full((len(layout.keys), rows), np.nan), np.full((len(layout.clocks), rows), np.nan)


def _refuse_change(old: Layout, new: Layout) -> None:
    if sorted(zip(old.keys, old.scales, old.increments, strict=True)) != sorted(
        zip(new.keys, new.scales, new.increments, strict=True)
    ):
        raise InputError(
            f"The stream began with the axes {', '.join(old.keys)}, and this block has other axes or units. "
            "Publish it as a stream of its own."
        )
    if not old.clocks and new.rate_hz != old.rate_hz:
        raise InputError(
            f"The stream began with rate_hz={old.rate_hz:g}, and this block has another rate. "
            "Publish it as a stream of its own."
        )
