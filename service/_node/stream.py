"""One stream inside a node: its estimator, and its place in the input."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...protocols import InputError, Message
from ...protocols._link import Link
from ...protocols._parts import PartPublisher
from ...protocols._publisher import new_run
from ...protocols._sequence import Position
from ...protocols._wire import ENVELOPE, SILENCE
from .._running.gaps import number_after
from .._running.silence import next_mark_s
from .._running.slices import slices
from ..kinds._adapter import Adapter
from ..kinds._contract import Block, Estimator, Output
from ..kinds._settings import Settings, resumed, tuning
from .claim import CLASH, Verdict
from .inbox import Inbox, Loss, Waiting
from .intake import Intake, Told
from .outputs import Outputs
from .report import Pulse, Report, Totals
from .silences import FIRST_S, Mark
from .snapshot import Snapshot
from .store import Store

_BARE = ENVELOPE | {"timestamp"}
_SMALL_STATE_BYTES, _WRITTEN_FOR_EACH_INPUT_BYTE, _LONGEST_THRIFT_S = 1 << 20, 20, 30.0


@dataclass(frozen=True)
class Shared:
    """What the streams of one node have in common."""

    kind: Adapter
    settings: Settings
    publisher: PartPublisher
    report: Report
    store: Store | None

    @functools.cached_property
    def tuning(self) -> dict[str, Any]:
        """The settings that estimates depend on."""
        return tuning(self.settings)

    @functools.cached_property
    def slice_values(self) -> int:
        return self.kind.slice_values(self.settings)


class Stream:
    def __init__(self, name: str, shared: Shared, repeatable: bool) -> None:
        self.name = name
        self.inbox, self.intake = Inbox(), Intake()
        self.outputs = Outputs(f"{shared.kind.name}/{name}/", shared.publisher, shared.report, repeatable)
        self.totals, self.pulse = Totals(), Pulse()
        self.inputs: dict[str, Position] = {}
        self.current: Waiting | None = None
        """A large message, while some of its slices are still to be fed."""
        self.link: Link | None = None
        self.turned_away = False
        self.unsaved_since_s: float | None = None
        self.feed_s = self._last_feed_s = 0.0
        self._shared = shared
        self._estimator: Estimator | None = None
        self._slices: Iterator[tuple[Block, int]] = iter(())
        self._told = Told()
        self._due_number: int | None = None
        self._last_what, self._samples_s, self._silent_s = "samples", time.monotonic(), 0.0
        self._notes = shared.store.notes(name) if shared.store and repeatable else {}
        """The node's own marks, each with the time when it was fed; infinite until then."""
        self._joined_at_seq: int | None = None
        self._error: str | None = None
        self._faults = self._unearned_bytes = 0
        self._changed_s = self._snapshot_s = 0.0
        self._saved_s: float | None = None

    @property
    def busy(self) -> bool:
        return self.current is not None or bool(self.inbox.waiting)

    @property
    def active(self) -> bool:
        return self._estimator is not None or self.busy

    def receive(self, what: str, message: Message, link: Link, empty_s: float) -> Waiting | None:
        """A message as work to do; None if it is refused. The socket was last seen empty at `empty_s`."""
        intake, body, now = self.intake, message.body, time.monotonic()
        if what != SILENCE and (verdict := intake.judge(what, message, link, now)) is not Verdict.SAME:
            if verdict is not Verdict.SUCCESSOR:
                self.refuse(what, CLASH)
            if verdict is Verdict.RIVAL:
                return None
        samples, is_first = 0, intake.block_samples is None
        if what == "samples":
            samples, self.link, self._samples_s = self._shared.kind.count(body), link, now
        losses = intake.losses(what, message, samples)
        if is_first and what == "samples" and body["seq"] and not losses and "run" not in body:
            self._joined_at_seq = body["seq"]
            self._shared.report.warn("joined a stream late", stream=self.name, at_seq=self._joined_at_seq)
        return Waiting(message, what, samples, now, losses, intake.arrival_s(body, empty_s, now))

    def turn_away(self, what: str, message: Message, cause: str) -> None:
        """Count a message for which the node has no room."""
        self.refuse(what, cause)
        samples = self._shared.kind.count(message.body) if what == "samples" else 0
        for loss in self.intake.losses(what, message, samples):
            if loss.input == "samples" and loss.reason != "restart":
                self.intake.turn_away(loss)
        if samples:
            self.intake.turn_away(Loss("refused", what, message.body["seq"], 1, samples))
        if message.body.get("end") is True:
            self.tell_early(self.intake.refused)
            self.intake.refused, self._told = None, Told()

    def process(self, item: Waiting) -> None:
        """One turn: a message, or one slice of a large one."""
        started_s = time.monotonic()
        if item is not self.current:
            self._begin(item)
        if self.current and (piece := next(self._slices, None)):
            item.samples -= piece[1]
            self._feed(item, *piece)
        now = time.monotonic()
        if item.what != SILENCE:
            # One slow turn says nothing about the next, so it takes two in a row to raise the forecast.
            self.feed_s = max(min(now - started_s, self._last_feed_s), 0.9 * self.feed_s)
            self._last_feed_s = now - started_s
            self.pulse.latencies_s.append(now - item.since_s)
            self._shared.report.latency.observe(now - item.since_s)
        if not (self.current and item.samples):
            self._conclude(item)
        self._changed(time.monotonic())

    def give_up_current(self) -> None:
        """Count the rest of a large message as shed."""
        if item := self.current:
            self._lose(Loss("budget", item.what, item.message.body["seq"], 1, item.samples))
            self._conclude(item)

    def finish(self, end: bool) -> None:
        """Publish all that the estimator holds back. With `end`, mark the stream as complete."""
        self._call(lambda estimator: estimator.finish(), end)
        self._estimator = None
        self.intake.block_samples = 0
        self.pulse.rank()
        self.publish_status("ended" if end else "stopped")
        if end:
            self._snapshot_s = -math.inf  # A publisher may be waiting for this checkpoint.
            self._shared.report.log.info("stream ended", stream=self.name, **asdict(self.totals))

    def mark_silence(self, until_s: float) -> None:
        """Nothing has come up to this time, and the publisher does not say so itself."""
        silent_s, position = until_s - self._samples_s, self.inputs.get(self._last_what)
        if position and self._estimator and silent_s >= max(FIRST_S, next_mark_s(self._silent_s)):
            mark = Mark(self._last_what, position.run, position.seq, silent_s)
            self._notes[mark] = math.inf
            if self._shared.store:
                self._shared.store.note(self.name, self._notes)
            self._feed_notes()

    def tell_early(self, loss: Loss | None) -> None:
        """Publish a loss that no message has followed. The estimator hears of it with the next one."""
        if loss and (news := self._told.news(loss)):
            self._count(news)
            self._changed(time.monotonic())

    def refuse(self, what: str, cause: str) -> None:
        self.totals.malformed += 1
        self._error = cause
        self._shared.report.refusal(self.outputs.prefix + what, cause)

    def publish_status(self, state: str = "running", **fields: Any) -> None:
        now = time.monotonic()
        oldest = self.current or (self.inbox.waiting[0][0] if self.inbox.waiting else None)
        status = {
            "state": "refused" if self.turned_away else state,
            **self.pulse.status(self.totals),
            "queue_bytes": self.inbox.bytes + (self.current.bytes if self.current else 0),
            "waiting_ms": 1e3 * (now - oldest.since_s) if oldest else 0.0,
            "held_samples": getattr(self._estimator, "held", 0),
            "checkpoint_age_s": None if self._saved_s is None else now - self._saved_s,
            "joined_at_seq": self._joined_at_seq,
            "error": self._error,
            **fields,
        }
        self.outputs.status(status)

    def checkpoint(self, now: float, interval_s: float, thrifty: bool = False) -> None:
        """Hand the store a snapshot, if there is work that is not on disk and the interval has passed.

        With `thrifty`, a large state waits longer while replaying its input would be much cheaper.
        """
        if (store := self._shared.store) is None:
            return
        saved_s = store.saved[self.name].taken_s if self.name in store.saved else None
        if saved_s is not None and saved_s != self._saved_s:
            self._saved_s = saved_s
            self.unsaved_since_s = saved_s if self._changed_s > saved_s else None
            self._notes = {mark: fed_s for mark, fed_s in self._notes.items() if fed_s > saved_s}
        # Half a message cannot be asked for again, so there is no checkpoint within one.
        if self.unsaved_since_s is None or now - self._snapshot_s < interval_s or self.current:
            return
        replayable = self.link is not None and not self.link.is_plain
        if thrifty and replayable and self._unearned_bytes > 0 and now - self._snapshot_s < _LONGEST_THRIFT_S:
            return
        self._snapshot_s, snapshot = now, self._snapshot()
        state_bytes = sum(array.nbytes for array in (snapshot.state or {}).values())
        self._unearned_bytes = state_bytes if state_bytes > _SMALL_STATE_BYTES else 0
        store.save(snapshot)

    def restore(self, snapshot: Snapshot) -> None:
        shared = self._shared
        if snapshot.kind != shared.kind.name:
            raise InputError(f"It is of kind {snapshot.kind}, not {shared.kind.name}.")
        if snapshot.state is not None:
            try:
                settings = resumed(shared.settings, snapshot.settings, snapshot.chosen)
            except InputError as error:
                raise InputError(f"The state does not fit: {error}.") from None
            estimator = shared.kind.build(settings)
            estimator.restore(snapshot.state)
            self._estimator = estimator
        self.inputs, self.totals, self._told = dict(snapshot.inputs), snapshot.totals, Told(snapshot.told)
        self._silent_s, self._samples_s = snapshot.silent_s, time.monotonic() - snapshot.silent_s
        self._due_number = snapshot.due_number
        self.intake.restore(snapshot.inputs, snapshot.block_samples)
        self.outputs.restore(snapshot.run, snapshot.outputs)
        self._feed_notes()

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            kind=self._shared.kind.name,
            stream=self.name,
            settings=self._shared.tuning,
            chosen=sorted(self._shared.settings.model_fields_set),
            inputs=dict(self.inputs),
            outputs=self.outputs.export(),
            run=self.outputs.run or new_run(),
            block_samples=self.intake.block_samples,
            totals=replace(self.totals),
            state=self._estimator.state() if self._estimator else None,
            silent_s=self._silent_s,
            told=dict(self._told.amounts),
            due_number=self._due_number,
        )

    def _changed(self, now: float) -> None:
        self._changed_s = now
        if self.unsaved_since_s is None:
            self.unsaved_since_s = now

    def _begin(self, item: Waiting) -> None:
        """Feed a message, or make it the current one if it needs slices."""
        message, body = item.message, item.message.body
        if self.outputs.run is None:
            self.outputs.begin(body, self._shared.tuning)
        if item.losses:
            item.size_restarts(self._due_number)
        for loss in item.losses:
            self._lose(loss)
        if item.what == "samples":
            self._due_number = number_after(body, item.samples)
        if not message.replayed:
            self.outputs.repeating = False  # No predecessor can have seen a live message.
        most = self._shared.slice_values
        if item.what == SILENCE:
            self._take_mark(body)
        elif item.samples and len(message.payload) > most and (cut := slices(self._shared.kind, body, most)):
            self.current, self._slices = item, cut
        elif item.samples or not _BARE.issuperset(body):
            self._feed(item, body, item.samples)

    def _conclude(self, item: Waiting) -> None:
        self.current, self._slices = None, iter(())
        self.inputs[item.what] = Position.after(item.message)
        if item.what == SILENCE:
            return
        self._last_what = item.what
        self._unearned_bytes -= _WRITTEN_FOR_EACH_INPUT_BYTE * len(item.message.payload)
        self.totals.processed_messages += item.fed
        if item.what == "samples":
            self._silent_s = 0.0
            self._told.amounts.clear()
        if item.message.body.get("end") is True:
            self.finish(end=True)
        if self._notes:
            self._feed_notes()

    def _take_mark(self, body: dict[str, Any]) -> None:
        """A publisher's mark counts unless a later message has overtaken it."""
        match body:
            case {"silent_s": float() | int() as silent_s, "after": [str(what), run, int(seq)]}:
                position = self.inputs.get(what)
                if position and position.run == run and position.seq <= seq:
                    self._pause(silent_s)

    def _feed_notes(self) -> None:
        for mark, fed_s in self._notes.items():
            if fed_s == math.inf and mark.is_at(self.inputs):
                if self._pause(mark.silent_s):
                    self.outputs.publish(Output(SILENCE, {"silent_s": mark.silent_s, "after": mark[:3]}))
                self._notes[mark] = time.monotonic()
                self._changed(self._notes[mark])
        if not self._shared.store:
            self._notes.clear()

    def _pause(self, silent_s: float) -> bool:
        if self._estimator is None or not silent_s > self._silent_s:
            return False
        self._silent_s = silent_s
        self._call(lambda estimator: estimator.feed({"silent_s": silent_s}))
        return True

    def _lose(self, loss: Loss) -> None:
        if loss.reason in ("link", "restart", "queue") and (loss.input != SILENCE or loss.messages):
            self.outputs.diverge()
        if loss.input == SILENCE:
            return
        if loss.reason == "restart" and (self._estimator is None or loss.input != "samples"):
            return  # The stream had ended, so nothing is missing.
        foretold = self._told.amounts and loss.input == "samples" and loss.reason not in ("budget", "queue")
        if news := self._told.news(loss) if foretold else loss:
            self._count(news)
        if loss.samples != 0:
            self._call(lambda estimator: estimator.gap(loss.samples))

    def _count(self, loss: Loss) -> None:
        self.totals.add(loss)
        self._shared.report.gap(self.name, loss)
        self.publish_status(gap=asdict(loss))

    def _feed(self, item: Waiting, block: Block, samples: int) -> None:
        cause = self._call(lambda estimator: estimator.feed(block, item.what), taken=samples)
        if cause is None:
            item.fed = True
            return
        self.refuse(item.what, cause)
        if samples:
            self._told.amounts.clear()
            self._lose(Loss("refused", item.what, item.message.body["seq"], 1, samples))
        else:
            self.publish_status()

    def _call(
        self, action: Callable[[Estimator], list[Output]], end: bool = False, taken: int = 0
    ) -> str | None:
        """Publish what `action` gets from the estimator, with `taken` samples. If it fails, the cause."""
        shared = self._shared
        if self._estimator is None:
            self._estimator = shared.kind.build(shared.settings)
        estimator = self._estimator
        before = getattr(estimator, "left_out", 0)
        try:
            outputs = action(estimator)
        except InputError as error:
            return str(error)
        except Exception as error:  # A fault of ours in one stream must not end the others.
            shared.report.warn("estimator failed", stream=self.name, exc_info=True)
            self._faults += 1
            if self._faults % 3 == 0:
                self._estimator = None
            return f"The estimator failed ({type(error).__name__}: {error}). Please report this."
        self._faults = 0
        if len(outputs) > 1 and not end:
            outputs.sort(key=lambda output: output.what != "estimates")  # They are what the budget is for.
        outputs = [part for output in outputs for part in shared.kind.messages(output)]
        for output in outputs:
            self.outputs.publish(output, end and output is outputs[-1])
        left_out = int(getattr(estimator, "left_out", 0) - before)
        self.totals.processed_samples += taken - left_out
        shared.report.processed.inc(max(0, taken - left_out))
        if left_out:
            self._count(Loss("refused", "samples", None, 0, left_out))
        return None
