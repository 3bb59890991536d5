"""What a patient publisher knows of a subscriber that sends receipts."""

from dataclasses import dataclass, field
from typing import Any

from ._side import Role

STALLED_AFTER_S = 5.0


@dataclass
class Reader:
    """A subscriber that sends receipts. A map holds the first seq that it lacks of each topic."""

    role: Role
    origins: dict[str, list[int]]
    """The seq and the offset at which each topic begins for it."""
    prefixes: list[str] = field(default_factory=list)
    kept: dict[str, int] = field(default_factory=dict)
    done: dict[str, int] = field(default_factory=dict)
    got: dict[str, int] = field(default_factory=dict)
    peer: bytes | None = None
    """Its connection to the side channel; None while it has none."""
    heard_s: float | None = None
    absent_s: float = 0.0
    """For how long others have been served without it."""
    passed_over: bool = False

    def wants(self, topic: str) -> bool:
        return topic.startswith(tuple(self.prefixes))

    def is_stalled(self, now: float) -> bool:
        return self.heard_s is None or now - self.heard_s > STALLED_AFTER_S

    def stored(self) -> dict[str, Any]:
        return {"role": self.role, "origins": self.origins, "prefixes": self.prefixes, "kept": self.kept}
