"""One stream's waiting input, and the choice of what to shed."""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from ...protocols import Message
from ...protocols._wire import SILENCE
from .._running.gaps import restart_size

_OVERHEAD_BYTES = 1024
_NO_DEBT_S = 0.001

Reason = Literal["link", "source", "restart", "budget", "queue", "refused"]


@dataclass(slots=True)
class Loss:
    """Input that an estimator will not see. It is published as the `gap` of a status message."""

    reason: Reason
    input: str
    first_seq: int | None
    messages: int | None
    samples: int | None
    exact: bool = True

    def absorb(self, later: "Loss") -> None:
        self.messages = (
            None if self.messages is None or later.messages is None else self.messages + later.messages
        )
        self.samples = None if self.samples is None or later.samples is None else self.samples + later.samples
        self.exact &= later.exact


@dataclass(slots=True)
class Waiting:
    message: Message
    what: str
    samples: int
    arrived_s: float
    losses: list[Loss]
    """What was lost just before it. Applying both together keeps every checkpoint consistent."""
    since_s: float = 0.0
    """When it reached the socket, from which it was taken at `arrived_s`."""
    fed: bool = False

    def size_restarts(self, due_number: int | None) -> None:
        """Give the restarts before it what the instrument's counter shows lost beyond the other gaps."""
        losses = [loss for loss in self.losses if loss.input == self.what == "samples"]
        others = [loss.samples for loss in losses if loss.reason != "restart"]
        rest = restart_size(due_number, self.message, others)
        for loss in losses:
            if loss.reason == "restart":
                loss.samples, rest = rest, rest and 0

    @property
    def bytes(self) -> int:
        # Decoding copies the arrays once, and makes a Python object of each number in a plain list.
        size = len(self.message.payload)
        return (
            _OVERHEAD_BYTES
            + 2 * size
            + (32 * self.samples if list in map(type, self.message.body.values()) else 0)
        )


class Inbox:
    def __init__(self) -> None:
        self.waiting: deque[tuple[Waiting, int]] = deque()
        self.bytes = 0
        self._catching_up = False
        self._debt_s = 0.0

    def put(self, item: Waiting) -> None:
        size = item.bytes
        self.waiting.append((item, size))
        self.bytes += size

    def lets_pass(self, item: Waiting) -> bool:
        """Whether a message could go straight to the estimator, with nothing for this inbox to remember."""
        return not (self.waiting or self._catching_up or self._debt_s > _NO_DEBT_S or _patient(item))

    def take(self, now: float, allowed_s: float) -> Waiting:
        """The next message, after shedding any that have waited longer than `allowed_s`.

        Replayed input is late by nature and is not shed for its age. Nor is the live input that
        queued behind it, for as long as the delay keeps falling.
        """
        oldest = self.waiting[0][0]
        if _patient(oldest):
            self._catching_up = True
            return self._pop()
        waited_s = now - oldest.arrived_s
        self._debt_s = waited_s if self._catching_up else min(self._debt_s, waited_s)
        self._catching_up = False
        if waited_s > allowed_s + self._debt_s:
            self._debt_s = 0.0
            # Going down to half makes few long gaps, which an estimator bears better than many short ones.
            while now - (oldest := self.waiting[0][0]).arrived_s > allowed_s / 2:
                if _patient(oldest) or not self.shed("budget"):
                    break
        return self._pop()

    def shed(self, reason: Reason) -> bool:
        """Drop the oldest message. The newest and the last of a stream stay, so that gaps get published."""
        is_newest = all(item.what == SILENCE for item, _ in islice(self.waiting, 1, None))
        if is_newest or self.waiting[0][0].message.body.get("end") is True:
            return False
        dropped, follower = self._pop(), self.waiting[0][0]
        own = Loss(reason, dropped.what, dropped.message.body["seq"], 1, dropped.samples)
        merged: dict[tuple[str, str], Loss] = {}
        for loss in (*dropped.losses, own, *follower.losses):
            if (first := merged.setdefault((loss.reason, loss.input), loss)) is not loss:
                first.absorb(loss)
        follower.losses = list(merged.values())
        return True

    def _pop(self) -> Waiting:
        item, size = self.waiting.popleft()
        self.bytes -= size
        return item


def _patient(item: Waiting) -> bool:
    return item.message.replayed or item.message.body.get("wait") is True


class Pause:
    """Whether input may be left with its publisher while the queues are well filled.

    It may if the publisher waits for us, or if it comes from the publisher's history. A history that
    overflows meanwhile shows that we are not catching up, and the rest is then taken in and shed.
    """

    def __init__(self) -> None:
        self.allowed = False
        self._taken = self._overrun = False

    def saw(self, message: Message) -> None:
        if not message.replayed:
            self._taken = self._overrun = False
        self.allowed = message.body.get("wait") is True or (message.replayed and not self._overrun)

    def take(self) -> bool:
        self._taken |= self.allowed
        return self.allowed

    def lost(self) -> None:
        self._overrun |= self._taken
