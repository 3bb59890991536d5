"""What every estimator does. `process`, the live node, replay and crash recovery all rest on it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

Block = Mapping[str, Any]
"""A message's fields: an array (or list) for each quantity with a row for each sample, and scalars."""


Columns = dict[str, np.ndarray]


class Output(NamedTuple):
    """One result. A node publishes `fields` on the topic `KIND/STREAM/<what>`."""

    what: str
    fields: dict[str, Any]


class Estimator(ABC):
    """The recursive estimator of one stream.

    How the stream is cut into blocks never changes the estimates, to the bit. The same calls give
    the same outputs, also across `state` and `restore`.
    """

    @abstractmethod
    def feed(self, block: Block, what: str = "samples") -> list[Output]:
        """Take the next block and return the results that are now final.

        It may be a DataFrame, and numbers may be text. Unknown fields are ignored, and a `what` that the
        kind does not know stands for `samples`. A wrong block raises `InputError` and changes nothing.
        """

    @abstractmethod
    def gap(self, samples: int | None) -> list[Output]:
        """Coast over lost samples (`None`: an unknown number), in a time that does not grow with them."""

    @abstractmethod
    def finish(self) -> list[Output]:
        """End the stream and return all that was held back. The last output is always `estimates`."""

    @abstractmethod
    def state(self) -> dict[str, np.ndarray]:
        """A copy of everything the estimator remembers, as plain arrays, with a `version`."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """Go on from a `state` taken with the same settings. Raises `InputError` if it does not fit."""
