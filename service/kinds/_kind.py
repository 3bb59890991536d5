"""What a kind of instrument declares. Shared code does the rest."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any

from ._contract import Block, Columns, Estimator
from ._fields import Field, Reader
from ._notices import Notice
from ._settings import Settings, setting


class Scene(Settings):
    """The base of a simulator's settings."""

    seed: int = setting(0, "Seed of the random numbers.", ge=0)
    duration_s: float | None = setting(
        None,
        "Simulated time. Unset: endless on a socket, and the reference scene's length in a file.",
        "s",
        gt=0,
    )


class Kind(ABC):
    """One kind of instrument. Register an instance under the entry-point group `samplewise.kinds`."""

    name: str
    """As in commands and topics, and the same as the entry point's."""
    fields: tuple[Field, ...] = ()
    """The input. One of them has the role `samples`."""
    outputs: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    """The fields of each output, as in `{"estimates": {"level_m": [float], "settled": bool}}`."""
    notices: Mapping[str, Notice] = MappingProxyType({})
    """The subjects that its estimator may `tell` of."""
    settings: type[Any] = Settings
    """A subclass of `Settings`."""
    scene: type[Any] = Scene
    """A subclass of `Scene`."""

    @abstractmethod
    def build(self, settings: Any) -> Estimator:
        """A new estimator: a `BaseEstimator` made from this kind and these settings."""

    @abstractmethod
    def simulate(self, scene: Any) -> Iterator[tuple[Block, Columns]]:
        """Endless input blocks, each with its truth. The caller stops at `scene.duration_s`."""

    @functools.cached_property
    def _reader(self) -> Reader:
        return Reader(self.fields)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_reader"}
