"""What a subscriber hands out."""

from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(slots=True)
class Message:
    """One message. `body` is its whole map, with arrays as read-only NumPy arrays."""

    topic: str
    body: dict[str, Any]
    payload: bytes = field(default=b"", repr=False)
    """The second frame as it was sent."""
    replayed: bool = False
    """It was recovered from the publisher's history: at start-up, after a reconnection or to fill a gap."""
    _input: int = field(default=0, repr=False, compare=False)
    """Which of the subscriber's endpoints it came from."""


@dataclass(frozen=True, slots=True)
class Gap:
    """Input that is lost for good. The topic's next message follows it."""

    topic: str
    first_seq: int
    messages: int
    """0 when the loss happened before the publisher, at the instrument."""
    samples: int | None
    """None when the publisher does not say."""


@dataclass(frozen=True, slots=True)
class Restart:
    """The topic's publisher has started anew. Whatever it had not delivered is unknown."""

    topic: str


@dataclass(frozen=True, slots=True)
class Malformed:
    """A message that was refused. `topic` is None if that was unreadable too."""

    topic: str | None
    cause: str
    _samples: int = field(default=0, repr=False, compare=False)
    """What it held, if that is known and no `Gap` will count it."""


Event = Message | Gap | Restart | Malformed


def described(event: Gap | Restart | Malformed) -> dict[str, Any]:
    """An event's public fields."""
    return {name: value for name, value in asdict(event).items() if not name.startswith("_")}
