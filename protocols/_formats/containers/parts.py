"""A part is one way to read some of a container: a table, an array, or an array that may be either."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ..table import Table


@dataclass
class Part:
    name: str
    """What the setting `dataset` takes."""
    shape: tuple[int, ...]
    tables: Callable[[], Iterator[Table]] | None = None
    array: Any = None
    """Of two dimensions or more, sliced along its first axis. A kind that takes it is spared the tables."""
    columns: tuple[str, ...] = ()
    offered: Literal["always", "by_name", "on_request"] = "always"
    """When it is a candidate: `by_name` only for a kind that knows its columns by their names."""
    loose: tuple[str, ...] = ()
    """Its variables, if they merely have one length, so that the first is no better a guess than the rest."""
    preferred: bool = False
    """The format's own choice among parts whose names fit."""
    attributes: Mapping[str, str | float] = field(default_factory=dict)
    """What the file states about it. The rate and the unit, where it gives them, are `rate_hz` and `unit`."""
    problem: str = ""
    """Why it cannot be read, and what to do."""
    trial: Callable[[], Iterator[Table]] | None = None
    """A quicker way to the first rows, which warns of nothing."""

    def __str__(self) -> str:
        shape = " × ".join(map(str, self.shape))
        columns = ", ".join([*self.columns[:8], *["…"] * (len(self.columns) > 8)])
        about = ": ".join(filter(None, (shape, columns if columns != self.name else "", self.problem)))
        return f"{self.name} ({about})" if about else self.name


def one_step(name: str) -> str:
    """A name as one step of a path: a slash in it, as in `deg/s`, becomes a sign that looks the same."""
    return name.replace("/", "\N{DIVISION SLASH}")


def typed(path: str) -> str:
    """A path as people type it."""
    return path.replace("\N{DIVISION SLASH}", "/")
