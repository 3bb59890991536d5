"""A topic has one publisher. This tells its successor from a second one that uses the same name."""

import enum
import math

from ...protocols._link import Link

CLASH = "Two publishers use this stream's name, and only one of them is read. Give each its own `stream`."
_LEAST_SILENCE_S = 5.0
_REMEMBERED = 8


class Verdict(enum.Enum):
    SAME = enum.auto()
    SUCCESSOR = enum.auto()
    RETURNED = enum.auto()
    """What seemed to be its successor is a second publisher. The first has the topic back."""
    RIVAL = enum.auto()


class Claim:
    """A rival takes over once the holder's link is down, or it is silent for thrice its longest pause."""

    def __init__(self, run: str | None = None) -> None:
        self.link: Link | None = None
        self.run = run
        self._heard_s, self._pause_s = -math.inf, 0.0
        self._former: dict[object, float] = {}
        """When each earlier publisher was last heard."""
        self._rival: object = None

    def judge(self, link: Link, run: str | None, now: float) -> Verdict:
        verdict = Verdict.SAME
        if run == self.run and link is self.link:
            self._pause_s = max(self._pause_s, now - self._heard_s)
        elif self.link is not None or self.run not in (None, run):
            verdict = self._judge_other(link, run or link, now)
        if verdict is not Verdict.RIVAL:
            self.link, self.run, self._heard_s = link, run, now
        return verdict

    def _judge_other(self, link: Link, sender: object, now: float) -> Verdict:
        holder = self.run or self.link
        if self.link is not None and self.link.connected:
            if sender in self._former:
                self._pause_s, self._rival = now - self._former.pop(sender), holder
                return Verdict.RETURNED
            is_live = now - self._heard_s < max(_LEAST_SILENCE_S, 3 * self._pause_s)
            # On one link a new run is a restart, until the old one is heard again.
            if is_live and (link is not self.link or sender == self._rival):
                return Verdict.RIVAL
        self._former[holder] = self._heard_s if self.link else now
        if len(self._former) > _REMEMBERED:
            del self._former[next(iter(self._former))]
        return Verdict.SUCCESSOR
