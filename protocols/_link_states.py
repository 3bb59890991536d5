"""What a link is asked to do, and the states that it passes through."""

import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ._events import Message
from ._keys import Keys
from ._sequence import Position
from ._side import Role


@dataclass(frozen=True)
class Options:
    prefixes: list[str]
    latest: bool
    bind: bool
    keys: Keys | None
    positions: Mapping[str, Position]
    share: Callable[[str], bool] | None
    """Picks the topics to take. A publisher that lists its topics then sends no others."""
    reader: str
    role: Role
    marks: bool
    """Whether to hand out the marks of silence."""


class Replays(enum.Enum):
    """What is known of the publisher's side channel."""

    UNTRIED = enum.auto()
    ANSWERED = enum.auto()
    BLOCKED = enum.auto()
    """It has never answered, so gaps are declared without waiting for it."""
    LAPSED = enum.auto()
    """It has stopped answering. Gaps are declared likewise."""

    @property
    def worth_waiting_for(self) -> bool:
        return self in (Replays.UNTRIED, Replays.ANSWERED)

    @property
    def ever_answered(self) -> bool:
        return self in (Replays.ANSWERED, Replays.LAPSED)


class Phase(enum.Enum):
    """What the messages in a reply are."""

    CATCHING_UP = enum.auto()
    """They were published before the connection was made."""
    IN_STEP = enum.auto()
    """Unless a message is held, they have merely overtaken their live copies."""


@dataclass(slots=True)
class Hold:
    """A live message that waits for what came before it."""

    message: Message
    since_s: float


@dataclass(slots=True)
class Question:
    """The request that has had no answer yet."""

    since_s: float
    about_hold: bool
