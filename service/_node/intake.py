"""What arrives for one stream, up to its inbox: whose it is, what was lost before it, and when it came."""

from dataclasses import replace
from typing import Any

from ...protocols import Gap, Message, Restart
from ...protocols._link import Link
from ...protocols._sequence import Position
from .._running.gaps import gap_size
from .claim import Claim, Verdict
from .inbox import Loss


class Intake:
    def __init__(self) -> None:
        self.block_samples: int | None = None
        self.refused: Loss | None = None
        """Samples that could not be queued. They go with the next message that is."""
        self.claims: dict[str, Claim] = {}
        self._announced: dict[str, list[Gap | Restart]] = {}
        self._skew_s = 0.0

    def restore(self, inputs: dict[str, Position], block_samples: int | None) -> None:
        self.claims = {what: Claim(position.run) for what, position in inputs.items() if not position.ended}
        self.block_samples = block_samples

    def announce(self, what: str, event: Gap | Restart) -> None:
        """Note a loss. It takes effect with the message that follows it."""
        self._announced.setdefault(what, []).append(event)

    def judge(self, what: str, message: Message, link: Link, now: float) -> Verdict:
        """Whose a message is. What was announced with it is put right to match."""
        claim = self.claims.get(what) or self.claims.setdefault(what, Claim())
        is_known = claim.link is not None and claim.run is not None
        verdict = claim.judge(link, message.body.get("run"), now)
        if verdict is Verdict.RIVAL:
            self._announced.pop(what, None)
        elif verdict is not Verdict.SAME or (is_known and self._announced):
            gaps = [event for event in self._announced.get(what, ()) if isinstance(event, Gap)]
            self._announced[what] = [*([] if verdict is Verdict.SAME else [Restart(message.topic)]), *gaps]
        if verdict is not Verdict.RIVAL and message.body.get("end") is True:
            del self.claims[what]
        return verdict

    def losses(self, what: str, follower: Message, samples: int) -> list[Loss]:
        """All that was lost just before this message."""
        events = self._announced.pop(what, ()) if self._announced else ()
        losses = [self._loss(what, event, follower, samples) for event in events]
        if what == "samples":
            self.block_samples = samples
            if self.refused:
                losses, self.refused = [self.refused, *losses], None
        return losses

    def turn_away(self, loss: Loss) -> None:
        if self.refused:
            self.refused.absorb(loss)
        else:
            self.refused = replace(loss, reason="refused")

    def arrival_s(self, body: dict[str, Any], earliest_s: float, now: float) -> float:
        """When a message reached the socket, which was last seen empty at `earliest_s`.

        The sender's timestamps place it between then and now. Its clock need not agree with ours.
        """
        arrival_s = (
            min(max(body["timestamp"] + self._skew_s, earliest_s), now) if self._skew_s else earliest_s
        )
        self._skew_s = arrival_s - body["timestamp"]
        return arrival_s

    def _loss(self, what: str, event: Gap | Restart, follower: Message, samples: int) -> Loss:
        if isinstance(event, Restart):
            return Loss("restart", what, None, None, None if what == "samples" else 0, exact=False)
        lost, exact = (
            gap_size(event, follower, samples, self.block_samples) if what == "samples" else (0, True)
        )
        return Loss(
            "link" if event.messages else "source", what, event.first_seq, event.messages, lost, exact
        )


class Told:
    """Losses that were published before any message followed them, so that they are not counted twice."""

    def __init__(self, amounts: dict[str, int] | None = None) -> None:
        self.amounts = amounts or {}

    def news(self, loss: Loss) -> Loss | None:
        """The part of a loss that has not been told. From now on all of it has."""
        sort = "refused" if loss.reason == "refused" else "source"
        key = sort if loss.samples is not None else f"{sort}, unknown"
        before, amount = self.amounts.get(key), 1 if loss.samples is None else loss.samples
        if loss.reason == "restart":  # Its size takes in what the old publisher had declared.
            self.amounts = {key: told for key, told in self.amounts.items() if key == "refused"}
        else:
            self.amounts[key] = max(amount, before or 0)
        if before is None:
            return loss
        is_own_event = loss.reason in ("link", "restart")
        if loss.samples is not None and (amount > before or is_own_event):
            return replace(loss, samples=max(0, amount - before))
        return loss if is_own_event else None
