"""Data in memory, or a file, through an estimator and back into memory: the work of `run`."""

import contextlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from ...protocols import InputError
from ...protocols._formats import arrays, recording
from ..kinds import _settings
from ..kinds._adapter import Adapter, Sink
from ..kinds._contract import Block, Columns, Output
from ..kinds._fields import as_mapping
from ..kinds._results import Collector
from .processing import PICTURES, Run
from .reading import FileSettings, read_blocks
from .writing import check_output


class Picture:
    """A PNG image, which a notebook shows."""

    def __init__(self, png: bytes) -> None:
        self.png = png

    def _repr_png_(self) -> bytes:
        return self.png


class Result(dict[str, np.ndarray]):
    """The columns that `process` writes, by name. `pandas.DataFrame(result)` makes a table of them."""

    notices: list[dict[str, Any]]
    """Each has a `level` and a `text`."""
    tables: dict[str, Columns]
    """The kind's further tables, such as the `peaks` of A-scans."""
    report: dict[str, Any] | None
    """The last report of a kind that sums up its whole input, such as `gyro`."""
    _draw: Callable[[Path], None] | None = None

    def plot(self, path: str | os.PathLike[str] | None = None) -> Picture | None:
        """Draw what `process --plot` does, to a file or for a notebook. It runs the data through again."""
        if self._draw is None:
            raise InputError("A copy of a result has no data to draw from. Call `plot` on the original.")
        if path is not None:
            check_output(Path(path), PICTURES)
            return self._draw(Path(path))
        with tempfile.TemporaryDirectory() as folder:
            self._draw(drawn := Path(folder) / "plot.png")
            return Picture(drawn.read_bytes())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_draw"}


class _Others(Sink):
    def __init__(self) -> None:
        self.notices: list[dict[str, Any]] = []
        self.last: dict[str, Any] | None = None

    def add(self, output: Output) -> None:
        if output.what == "notices":
            self.notices.append(output.fields)
        elif output.what == "estimates":
            self.last = output.fields

    def close(self) -> None:
        pass


_heard: ContextVar[list[dict[str, Any]] | None] = ContextVar("heard", default=None)


def _overhear(_: Any, level: str, entry: Any) -> Any:
    """Within `run`, what a reader logs becomes a notice. The program's other logging is left as it is."""
    if (notices := _heard.get()) is None:
        return entry
    if level != "debug":
        notices.append(
            {"text": entry.pop("event"), **entry, "level": "info" if level == "info" else "warning"}
        )
    raise structlog.DropEvent


@contextlib.contextmanager
def _hearing(notices: list[dict[str, Any]]) -> Iterator[None]:
    if _overhear not in (processors := structlog.get_config()["processors"]):
        processors.insert(0, _overhear)  # In place, so that structlog does not count as configured.
    token = _heard.set(notices)
    try:
        yield
    finally:
        _heard.reset(token)


def run(kind: Adapter, data: Any, values: dict[str, Any]) -> Result:
    stream = values.pop("stream", None)
    settings, reading = _settings.share(values, kind.settings, FileSettings)

    def through(sinks: Sequence[Sink], notices: list[dict[str, Any]]) -> None:
        with _hearing(notices):
            running = Run(kind, settings, sinks, logs_notices=False)
            if isinstance(data, str | os.PathLike):
                path = Path(data).expanduser()
                running.feed(read_blocks(kind, path, settings, reading, stream), recording.is_recording(path))
            else:
                running.feed((("samples", block) for block in _blocks(kind, data, settings, reading)), False)
            if not running.fed:
                raise InputError(f"The data hold no usable {kind.name} samples.")
            running.end()
            running.close()

    tables, others = {name: Collector(kind, name) for name in ("estimates", *kind.tables)}, _Others()
    try:
        through([*tables.values(), others], others.notices)
    finally:
        for notice in (notice for notice in others.notices if notice["level"] == "warning"):
            logging.getLogger("samplewise").warning(
                "%s", " ".join(filter(None, map(notice.get, ("text", "cause"))))
            )
    result = Result(tables.pop("estimates").columns())
    result.tables = {name: table.columns() for name, table in tables.items()}
    result.notices, result.report = others.notices, others.last if kind.cumulative else None
    result._draw = lambda path: through([kind.plotter(path, settings)], [])
    return result


def _blocks(kind: Adapter, data: Any, settings: _settings.Settings, reading: FileSettings) -> Iterator[Block]:
    about: dict[str, Any] = {}
    if not _has_names(data):
        array = _array(data)
        if array.ndim > 1 and (own := kind.from_array(array, settings)) is not None:
            return own
        tables = arrays.unnamed_tables(array)
    else:
        fields = as_mapping(_with_index(data))
        shaped = {str(name): _array(value) for name, value in fields.items()}
        if any(array.ndim > 1 for array in shaped.values()) or not any(a.ndim for a in shaped.values()):
            return iter([fields])  # No table could hold it, so it is a block already.
        listed = {field.name for field in kind.fields if field.role == "other"}
        rows = max(len(array) for array in shaped.values() if array.ndim)
        columns = {k: a for k, a in shaped.items() if a.ndim and (len(a) == rows or k not in listed)}
        about = {name: value for name, value in fields.items() if str(name) not in columns}
        if list(fields) == list(range(len(fields))):  # A DataFrame made from a bare array.
            return _blocks(kind, np.column_stack(list(columns.values())), settings, reading)
        # What holds for the whole block may be a column that the table needs, or a setting for reading it.
        columns |= {k: np.full(rows, v) for k, v in about.items() if k in _column_names(kind)}
        about = {k: v for k, v in about.items() if k not in columns}
        told = {k: v for k, v in about.items() if k in kind.settings.model_fields}
        settings = _settings.build(kind.settings, told | settings.model_dump(exclude_unset=True))
        tables = arrays.named_tables(columns, reading.time_unit)
    return ({**about, **kind.from_table(table, settings)} for table in tables)


def _column_names(kind: Adapter) -> set[str]:
    return {field.name for field in kind.fields if field.role == "column"}


def _has_names(data: Any) -> bool:
    return (
        isinstance(data, Mapping)
        or hasattr(data, "columns")
        or hasattr(data, "to_frame")
        or bool(getattr(getattr(data, "dtype", None), "names", None))
    )


def _with_index(data: Any) -> Any:
    """A Series as a DataFrame, and an index of names or of times as columns."""
    data = data.to_frame() if hasattr(data, "to_frame") and not hasattr(data, "columns") else data
    index = getattr(data, "index", None)
    if index is None or not hasattr(data, "reset_index"):
        return data
    if not any(index.names) and index.dtype.kind in "Mm":
        return data.rename_axis("time").reset_index()
    return data.reset_index() if any(index.names) and not set(index.names) & set(data.columns) else data


def _array(value: Any) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError:
        raise InputError("The data's rows differ in length. Give rows of one length.") from None
