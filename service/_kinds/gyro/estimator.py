"""The gyro's estimator: a block is read, placed in time, run through the kernels and reported on."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ....kernels.gyro._entry import Chain, Design, Parts
from ....protocols import InputError
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from . import fields, migrations, notices, report
from .fields import Layout
from .settings import GyroSettings
from .timeline import Begin, Even, Piece, Timeline

ABSURD_DEG_H = 1e9
"""From the first samples' median."""
_SILENT_S, _SILENT_PERIODS, _LONGEST_LULL_S = 5.0, 20, 60.0
"""A feed is overdue when it has been silent for the first two, and for twice its longest lull so far."""


class GyroEstimator(BaseEstimator[GyroSettings]):
    saved = ("_layout", "_timeline", "_running", "_chain", "_rate_hz", "_reported")
    saved += ("_instance", "_silent_s", "_lull_s")
    migrations = (migrations.from_version_1,)

    def start(self) -> None:
        self._layouts = fields.Layouts(self.settings)
        self._timeline: Timeline | None = None
        self._chain: Chain | None = None
        self._rate_hz = 0.0  # as of the last report
        self._reported = 0
        self._instance = self.settings.instance
        self._silent_s = self._lull_s = 0.0

    def take(self, block: Block, what: str) -> list[Output]:
        layout, known = self._layouts.of(block), self._timeline
        if known and layout is not known.layout:
            fields.refuse_change(known.layout, layout)
        values, times = fields.read(block, known.layout if known else layout)
        if not values.shape[1]:
            return []
        sensors = fields.instances(block, values.shape[1])
        names = sensors[0] if sensors else []
        instance = self._instance or next(iter(names), None)
        if sensors and names != [instance]:
            own = sensors[1] == (names.index(instance) if instance in names else -1)
            values, times = values[:, own], times[:, own]
        timeline = known or Timeline(layout, self.settings)
        outputs = self._run(timeline, timeline.add(values, times))
        self._timeline, self._instance = timeline, instance
        self._lull_s, self._silent_s = min(max(self._lull_s, self._silent_s), _LONGEST_LULL_S), 0.0
        note, others = None if known else block.get("note"), [name for name in names if name != instance]
        told = self.tell("input", note[:1000]) if isinstance(note, str) and note else []
        return (
            told
            + (self.tell("instance", notices.other_sensor(instance, others[0])) if others else [])
            + outputs
        )

    def gap(self, samples: int | None) -> list[Output]:
        if self._timeline is None or (samples is not None and samples <= 0):
            return []
        try:
            return self._run(self._timeline, self._timeline.gap(samples))
        except InputError:  # The stream cannot start, and its next block will say why.
            return []

    def pause(self, silent_s: float) -> list[Output]:
        self._silent_s, timeline = silent_s, self._timeline
        if not (timeline and self._chain and self._unpublished(timeline, self._chain)):
            return []
        if silent_s < max(_SILENT_S, _SILENT_PERIODS / self._rate_hz, 2 * self._lull_s):
            return []
        return self._cleaned(timeline, self._chain.flush(self._scales(timeline))) + self._report(
            timeline, final=False
        )

    @property
    def held(self) -> int:
        if self._timeline and self._chain:
            return self._unpublished(self._timeline, self._chain)
        return self._timeline.waiting if self._timeline else 0

    def _unpublished(self, timeline: Timeline, chain: Chain) -> int:
        return max(timeline.count - self._reported, chain.split.held)

    def finish(self) -> list[Output]:
        outputs, problem, timeline = [], "There are no samples.", self._timeline
        if timeline:
            try:
                outputs = self._run(timeline, timeline.end())
            except InputError as error:
                problem = str(error) if timeline.waiting > 2 else "The recording is too short to analyse."
        if timeline and self._chain:
            return (
                outputs
                + self._cleaned(timeline, self._chain.flush(self._scales(timeline)))
                + self._report(timeline, final=True)
            )
        return [*self.tell("input", problem), Output("estimates", report.empty(timeline, problem))]

    def _run(self, timeline: Timeline, pieces: Iterable[Piece]) -> list[Output]:
        outputs = []
        for piece in pieces:
            if isinstance(piece, Begin):
                outputs += self._begin(timeline, piece.values)
                continue
            assert self._chain
            if isinstance(piece, Even):
                outputs += self._cleaned(timeline, self._chain.add(piece.values, self._scales(timeline)))
                outputs += self._report(timeline, final=False) if piece.due else []
            else:
                outputs += self._cleaned(timeline, self._chain.interrupt(piece.lost, self._scales(timeline)))
        return outputs

    def _begin(self, timeline: Timeline, opening: np.ndarray) -> list[Output]:
        assert timeline.timing
        self._rate_hz, warning = timeline.timing.rate_hz, timeline.timing.warning
        self._chain = self._new_chain(timeline.channels, opening, self._rate_hz)
        return self.tell("input", warning) if warning else []

    def _new_chain(self, channels: Layout, opening: np.ndarray, rate_hz: float) -> Chain:
        limit, settings = ABSURD_DEG_H / channels.scale(0, rate_hz), self.settings
        design = Design(channels.gyros, len(channels.keys), rate_hz, limit, settings.depth, settings.screen)
        return Chain(design, opening)

    def _scales(self, timeline: Timeline) -> list[float]:
        channels = timeline.channels
        return [float(channels.scale(at, self._rate_hz)) for at in range(channels.gyros)]

    def _cleaned(self, timeline: Timeline, parts: Iterable[Parts]) -> list[Output]:
        assert self._chain
        return [
            Output("cleaned", rows)
            for each in parts
            for rows in report.cleaned(each, self._chain, timeline.channels, self._rate_hz)
        ]

    def _report(self, timeline: Timeline, final: bool) -> list[Output]:
        assert self._chain and timeline.timing
        self._rate_hz, self._reported = timeline.rate_hz, timeline.count
        whole = report.whole(timeline, self._chain, self.settings.start_s, final) | {
            "instance": self._instance
        }
        return [*notices.about(whole, timeline.timing.rate_hz, self.tell), Output("estimates", whole)]

    # Restoring builds the timeline and the chain through these two, and then fills them.

    @property
    def _layout(self) -> Layout | None:
        return self._timeline.layout if self._timeline else None

    @_layout.setter
    def _layout(self, saved: Any) -> None:
        self._timeline = Timeline(Layout(*saved), self.settings) if saved else None

    @property
    def _running(self) -> bool:
        return self._chain is not None

    @_running.setter
    def _running(self, running: bool) -> None:
        timeline = self._timeline
        if running != bool(timeline and timeline.timing):
            raise ValueError("its parts do not belong together")
        if timeline and timeline.timing:
            channels = timeline.channels
            self._chain = self._new_chain(channels, np.zeros((channels.width, 0)), timeline.timing.rate_hz)
