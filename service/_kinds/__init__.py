"""The registry: the built-in kinds, and those of other packages. Each is imported when first asked for."""

import functools
import importlib
import re
from typing import TYPE_CHECKING

import structlog

from ...protocols import InputError
from ..kinds._adapter import Adapter
from ..kinds._kind import Kind
from ..kinds._settings import suggestion

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ADAPTERS = {
    "oct": "oct.kind:OCT",
    "fdoct": "fdoct.kind:FDOCT",
    "ffoct": "ffoct.kind:FFOCT",
    "radar": "radar.kind:RADAR",
    "rass": "sounding.kind:RASS",
    "sodar": "sounding.kind:SODAR",
    "gyro": "gyro.kind:GYRO",
}
GROUP = "samplewise.kinds"


def names() -> list[str]:
    return list(dict.fromkeys([*ADAPTERS, *_entry_points()]))


def folder(name: str) -> str:
    """Of a built-in kind, here and under `kernels/`."""
    return ADAPTERS[name].partition(".")[0]


@functools.cache
def load(name: str) -> Adapter:
    if name in ADAPTERS:
        module, adapter = ADAPTERS[name].split(":")
        return getattr(importlib.import_module(f".{module}", __name__), adapter)
    if name not in _entry_points():
        raise InputError(
            f"Unknown kind {name!r}. {suggestion(name, names())} The kinds: {', '.join(names())}."
        )
    entry = _entry_points()[name]
    try:
        kind = adapt(entry.load())
        if kind.name != name:
            raise InputError(f"it calls itself {kind.name!r}")
    except Exception as error:  # Another package's import fails in any way.
        raise InputError(
            f"The kind {name} cannot be loaded from {entry.value}: {str(error).rstrip('.')}. "
            "Mend or remove its package."
        ) from error
    return kind


def available() -> list[Adapter]:
    """Every kind that loads. One broken package must not stop what serves all kinds."""
    kinds = []
    for name in names():
        try:
            kinds.append(load(name))
        except InputError as error:
            structlog.get_logger().warning("kind left out", cause=str(error))
    return kinds


def adapt(kind: Kind | type[Kind]) -> Adapter:
    from .plain.kind import Plain

    kind = kind() if isinstance(kind, type) else kind
    if isinstance(kind, Adapter):
        return kind
    if not isinstance(kind, Kind):
        raise InputError(f"{kind!r:.60} is not a `samplewise.service.kinds.Kind`.")
    if not re.fullmatch(r"[a-z][a-z0-9_]*", getattr(kind, "name", "")):
        raise InputError("A kind needs a `name` of small letters, digits and underscores.")
    if not any(field.role == "samples" for field in kind.fields):
        raise InputError(f"The `fields` of {kind.name} need one with the role `samples`.")
    if "estimates" not in kind.outputs:
        raise InputError(f"The `outputs` of {kind.name} need `estimates`.")
    return Plain(kind)


@functools.cache
def _entry_points() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points  # It is slow to load, and a built-in kind has no use for it.

    return {entry.name: entry for entry in entry_points(group=GROUP)}
