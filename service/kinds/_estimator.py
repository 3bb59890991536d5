"""The estimator that every kind builds on: input, notices, state, copies and `repr` work alike in all."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from ...protocols import InputError
from . import _settings, _state
from ._contract import Block, Estimator, Output
from ._fields import SILENCE, scalar
from ._kind import Kind
from ._notices import Limiter

S = TypeVar("S", bound=_settings.Settings)
_LONGEST_SILENCE_S = 1e9


class BaseEstimator(Estimator, Generic[S]):
    """A subclass writes `start`, `take` and `finish`, and lists in `saved` what it remembers."""

    saved: ClassVar[tuple[str, ...]] = ()
    """The attributes that make up the state: arrays, plain values, or objects with a `saved` of their own."""
    migrations: ClassVar[tuple[Callable[[dict[str, Any], Any], dict[str, Any]], ...]] = ()
    """The first takes a state of version 1, by name, and the settings, and returns version 2; and so on."""

    left_out = 0
    """Add to it the samples that were taken but dropped at a limit. A node publishes each rise as a gap."""

    def __init__(self, kind: Kind, settings: S) -> None:
        self.settings = settings
        self._kind = kind
        self._limiter = Limiter(kind.notices)
        self.start()

    @abstractmethod
    def start(self) -> None:
        """Set every attribute as it is before the first sample."""

    @abstractmethod
    def take(self, block: Block, what: str) -> list[Output]:
        """`feed`, with the declared fields checked and converted. Raise `InputError` before any change."""

    def gap(self, samples: int | None) -> list[Output]:
        return []

    def pause(self, silent_s: float) -> list[Output]:
        """No sample has come for this long: return what is overdue. The feed may still go on."""
        return []

    @property
    def held(self) -> int:
        """The samples that have been taken and whose estimates are still to come."""
        return 0

    def tell(
        self, subject: str, text: str, /, *, at: float | None = None, final: bool = False, **fields: Any
    ) -> list[Output]:
        """A notice on a declared subject, or none if it is not due. With `final`, any new `at` is due."""
        if not self._limiter.admits(subject, at, final):
            return []
        return [Output("notices", {"level": self._kind.notices[subject].level, "text": text, **fields})]

    def feed(self, block: Block, what: str = "samples") -> list[Output]:
        if isinstance(block, (dict, Mapping)) and block.get(SILENCE) is not None:
            return self.pause(scalar(block[SILENCE], SILENCE, 0, _LONGEST_SILENCE_S) or 0.0)
        what = what if what in getattr(self._kind, "inputs", ()) else "samples"
        return self.take(self._kind._reader.read(block, what == "samples"), what)

    def state(self) -> dict[str, np.ndarray]:
        about = {
            "version": np.array(len(self.migrations) + 1),
            "@kind": self._kind.name,
            "@settings": _settings.tuning(self.settings),
            "@chosen": sorted(self.settings.model_fields_set),
        }
        return _state.encode(_state.collect(self) | _state.collect(self._limiter, "@notices.") | about)

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        try:
            named, settings = self._migrated(_state.decode(state))
            # A trial on another estimator shows that the state fits before this one changes.
            self._kind.build(settings)._load(named)  # pyright: ignore[reportAttributeAccessIssue]
        except (LookupError, ValueError, TypeError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
            raise InputError(
                f"The saved {self._kind.name} state does not fit: {cause}. "
                "Go back to its settings, or start without it."
            ) from None
        BaseEstimator.__init__(self, self._kind, settings)
        self._load(named)

    def _migrated(self, state: _state.State) -> tuple[_state.State, S]:
        version, newest = int(state["version"]), len(self.migrations) + 1
        if state.get("@kind", self._kind.name) != self._kind.name:
            raise ValueError(f"it is of the kind {state['@kind']}")
        if not 1 <= version <= newest:
            raise ValueError(f"it has version {version}, and this release reads up to {newest}")
        settings = _settings.resumed(self.settings, state.get("@settings", {}), state.get("@chosen", ()))
        for migrate in self.migrations[version - 1 :]:
            state = migrate(state, settings)
        return {"@notices.told": {}, "@notices.counts": {}} | state, settings

    def _load(self, state: _state.State) -> None:
        _state.fill(self._limiter, state, "@notices.")
        _state.fill(self, state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self._kind, self.settings, self.state())

    def __repr__(self) -> str:
        chosen = (
            f", {name}={value!r}" for name, value in self.settings if name in self.settings.model_fields_set
        )
        return f"estimator({self._kind.name!r}{''.join(chosen)})"


def _revive(kind: Kind, settings: _settings.Settings, state: Mapping[str, np.ndarray]) -> Estimator:
    estimator = kind.build(settings)
    estimator.restore(state)
    return estimator
