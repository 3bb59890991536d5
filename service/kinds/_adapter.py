"""All that the node, the sources and the commands ask of a kind, with defaults from its declarations."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from ...protocols._formats.table import Table
from . import _fields
from ._contract import Block, Columns, Output
from ._kind import Kind

if TYPE_CHECKING:
    from .._display.view import View

_FALLBACK_RATE_HZ = 1000.0


class Sink(ABC):
    """Takes a stream's results as they come, in bounded memory, and leaves a file or a summary."""

    def see(self, block: Block) -> None:  # noqa: B027
        """The input that is about to be fed; most sinks have no use for it."""

    @abstractmethod
    def add(self, output: Output) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class Array(Protocol):
    """An array, or a part of a file that gives one for each slice of its first axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


class Listing(NamedTuple):
    """A table of results: the output that it comes from, and one such output's rows."""

    what: str
    rows: Callable[[Mapping[str, Any]], Columns]


class Adapter(Kind):
    """Importing an adapter must not load Numba: `build` does that.

    Blocks describe themselves. What a file's header or a reading setting says (a unit, a rate, a
    ground reading) travels in every block, so a node with default settings agrees with `process`.
    """

    title: str = ""
    """For people, where the name will not do."""
    counted = "samples"
    """The word for what `count` counts."""
    inputs: tuple[str, ...] = ("samples",)
    """The topics' last parts that the estimator takes. `feed` takes any other for `samples`."""
    cumulative = False
    """Each `estimates` is a report on all that came before, so only the last is written."""
    tables: Mapping[str, Listing] = MappingProxyType({})
    """Results beside the estimates, for `process --table` and for `run`."""
    sinks: Mapping[str, Callable[[Path, Any], Sink]] = MappingProxyType({})
    """Writers by file ending, beyond or in place of the general ones."""
    calibrate: Any = None
    """Where there is one, the method that does the work of `samplewise calibrate` and returns its report."""
    takes_asterix = False
    scene_duration_s = 60.0
    """What `simulate -o` writes by default."""
    checked_blocks = 24
    """How many simulated blocks `check_kind` feeds."""

    def threads(self, settings: Any) -> int:
        """How many streams a node may feed at once. More than one pays only if kernels do the work."""
        return 1

    def slice_values(self, settings: Any) -> int:
        """The most values of a block's largest array that a node feeds in one turn: tens of milliseconds."""
        return 1 << 16

    def warm(self, settings: Any) -> None:
        """Compile, or load from the cache, every kernel that any input could reach with these settings."""
        estimator = self.build(settings)
        for block, _ in itertools.islice(self.simulate(self.scene()), 2):
            estimator.feed(block)
        estimator.finish()

    def count(self, block: Block) -> int:
        """The samples (plots, gates) in a block, as `Estimator.gap` counts them. Quick; 0 for nonsense."""
        samples = self._reader.samples(block)
        if isinstance(samples, list | tuple) or getattr(samples, "ndim", 0):
            return len(samples)
        return int(isinstance(samples, int | float | np.number | np.ndarray))

    def times(self, block: Block, before: int) -> np.ndarray:
        """Seconds on any clock for each row of a block that follows `before` samples; `play` paces by it."""
        if "time_s" in block:
            return np.broadcast_to(np.asarray(block["time_s"], float), self.count(block))
        return (before + np.arange(self.count(block))) / block.get("rate_hz", _FALLBACK_RATE_HZ)

    def cut(self, block: Block, start: int, stop: int) -> Block:
        """Some rows of a block that a reader or the simulator made."""
        return {k: v[start:stop] if isinstance(v, np.ndarray) and v.ndim else v for k, v in block.items()}

    def read(self, path: Path, settings: Any) -> Iterator[Block] | None:
        """The blocks of a file in one of this kind's own formats, known by content; None for any other."""
        return None

    def from_array(self, array: Array, settings: Any) -> Iterator[Block] | None:
        """The blocks of a bare array of several dimensions; None if it is a table, a column in each place."""
        return None

    def from_table(self, table: Table, settings: Any) -> Block:
        """The block for some rows of a plain file or of a live source, which may be a single row."""
        counted = [field for field in self.fields if field.role == "samples"]
        if not table.names and len(table.columns) == 1:
            table = Table(table.columns, [counted[0].name], [""], table.lines, table.rate_hz)
        block: dict[str, Any] = _fields.columns(table, self.fields)
        if not any(field.name in block for field in counted):
            raise _fields.lacking(table, counted[0])
        return block | ({"rate_hz": table.rate_hz} if table.rate_hz and "rate_hz" not in block else {})

    def to_table(self, block: Block) -> Columns:
        """A simulated block as the columns of a plain input file."""
        return {name: np.broadcast_to(value, self.count(block)) for name, value in block.items()}

    def rows(self, estimates: Mapping[str, Any]) -> Columns:
        """An `estimates` output as the columns that `process` writes. NaN, masked and "" are empty cells."""
        declared = self.outputs["estimates"].items()
        return {
            name: _column(estimates[name], shape[0])
            for name, shape in declared
            if shape in ([float], [int], [bool], [str]) and estimates.get(name) is not None
        }

    def messages(self, output: Output) -> list[Output]:
        """An output as a node publishes it: in parts, if it may be too large for the wire."""
        return [output]

    def listing(self, name: str = "estimates") -> Listing:
        return Listing("estimates", self.rows) if name == "estimates" else self.tables[name]

    @abstractmethod
    def plotter(self, path: Path, settings: Any) -> Sink:
        """Draws the picture that this field expects."""

    @abstractmethod
    def view(self) -> "View":
        """What the display keeps of one stream. Import it here, as only the display needs it."""

    def summary(self, settings: Any) -> Sink | None:
        """Prints for a person, where that serves better than rows on a terminal."""
        return None

    @abstractmethod
    def headline(self, estimates: Mapping[str, Any]) -> str:
        """A few words on an `estimates` output, for the demo's table."""


def _column(values: Any, sort: type) -> np.ndarray:
    """An array of the declared sort keeps its width: single precision is half as much to write."""
    fits = isinstance(values, np.ndarray) and values.dtype.kind == np.dtype(sort).kind
    return np.asarray(values, None if fits else sort)
