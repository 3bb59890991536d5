"""A node's own settings, and the rule that divides streams among replicas."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from ..kinds._settings import Settings, setting


class NodeSettings(Settings):
    budget_ms: float = setting(
        2000.0, "The longest that input may take from arrival to its estimate.", "ms", gt=0
    )
    overload: Literal["shed", "backlog"] = setting(
        "shed", "Over the budget, `shed` drops the oldest input and reports it; `backlog` works through it."
    )
    queue_mb: float = setting(
        128.0, "Waiting input of all streams. Beyond it the oldest is shed.", "MiB", gt=0
    )
    max_streams: int = setting(256, "Streams at one time. Further ones are refused.", ge=1, le=1024)
    checkpoint_s: float = setting(
        2.0,
        "Time between checkpoints of a stream, with `--state`. Unset: up to 30 s for a large state.",
        "s",
        gt=0,
    )
    replicas: int = setting(1, "The number of nodes that divide the streams among them.", ge=1, le=1024)
    replica: int = setting(
        0, "This node's number among them, from 0, or a name that ends in `-NUMBER`.", ge=0
    )

    @field_validator("replica", mode="before")
    @classmethod
    def _ordinal(cls, value: Any) -> Any:
        return value.rpartition("-")[2] if isinstance(value, str) and not value.startswith("-") else value

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        if self.replica >= self.replicas:
            raise ValueError(
                f"replica={self.replica} does not exist with replicas={self.replicas}. Raise replicas"
            )
        return self

    def share(self) -> Callable[[str], bool] | None:
        """Says whether a topic is this replica's. None if all are."""
        if self.replicas == 1:
            return None
        return functools.lru_cache(8192)(
            lambda topic: owner(topic.split("/")[1], self.replicas) == self.replica
        )


def owner(stream: str, replicas: int) -> int:
    """Rendezvous hashing: one more replica takes an even share, and no other stream moves."""
    return max(range(replicas), key=lambda replica: hashlib.sha256(f"{replica}/{stream}".encode()).digest())
