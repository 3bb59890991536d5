"""Estimators for use from Python, with no sockets. Names that start with an underscore are private."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._files.memory import Result
    from .kinds._contract import Estimator, Output

__all__ = ["Estimator", "Output", "estimator", "run"]


def estimator(kind: str, /, **settings: Any) -> "Estimator":
    """A new estimator of `kind` with these settings."""
    from . import _kinds
    from .kinds import _settings

    adapter = _kinds.load(kind)
    return adapter.build(_settings.build(adapter.settings, settings))


def run(kind: str, data: Any, /, **settings: Any) -> "Result":
    """Run a whole recording through an estimator, as `samplewise process` does, and return its columns.

    `data` is a path, an array, a mapping or a DataFrame. The settings are the kind's and those for files.
    The result also has `notices`, `tables`, `report` and `plot()`.
    """
    from . import _kinds
    from ._files import memory

    return memory.run(_kinds.load(kind), data, settings)


def __getattr__(name: str) -> Any:
    # NumPy must not load with this package, as the command line sets its threads first.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .kinds import _contract

    return getattr(_contract, name)
