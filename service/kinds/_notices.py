"""Notices reach the user, but no more often than is useful."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Notice:
    """One subject of notices. Told at `at`, it is next told from `at * growth + pause` on.

    `at` counts the occurrences, unless the estimator gives its own measure. So by default the first, the
    tenth and the hundredth are told; with `pause=math.inf`, only the first.
    """

    level: Literal["info", "warning"] = "warning"
    growth: float = 10.0
    pause: float = 0.0


class Limiter:
    saved = ("told", "counts")

    def __init__(self, subjects: Mapping[str, Notice]) -> None:
        self._subjects = subjects
        self.told: dict[str, float] = {}
        self.counts: dict[str, int] = {}

    def admits(self, subject: str, at: float | None, final: bool) -> bool:
        rule, last = self._subjects[subject], self.told.get(subject)
        if at is None:
            at = self.counts[subject] = self.counts.get(subject, 0) + 1
        if last is not None and (at <= last or (at < last * rule.growth + rule.pause and not final)):
            return False
        self.told[subject] = at
        return True
