"""A file through an estimator and into sinks: the work of `process`."""

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import structlog

from ...protocols import InputError
from .._running.logs import log_notice
from ..kinds._adapter import Adapter, Sink
from ..kinds._contract import Block, Output
from ..kinds._settings import Settings
from .reading import Missing
from .writing import ColumnWriter, CsvWriter, column_writer

PICTURES = (".png", ".svg", ".pdf")
_MOST_GAPS_LOGGED = 10


class _Rows(Sink):
    def __init__(self, kind: Adapter, table: str, writer: ColumnWriter) -> None:
        self._listing, self._cumulative, self._writer = kind.listing(table), kind.cumulative, writer
        self._last: Output | None = None

    def add(self, output: Output) -> None:
        if output.what == self._listing.what and self._cumulative:
            self._last = output
        elif output.what == self._listing.what:
            self._writer.add(self._listing.rows(output.fields))

    def close(self) -> None:
        if self._last:
            self._writer.add(self._listing.rows(self._last.fields))
        self._writer.close()


class _Printed(Sink):
    """Prints the file that another sink leaves."""

    def __init__(self, sink: Sink, path: Path) -> None:
        self._sink, self._path = sink, path

    def see(self, block: Block) -> None:
        self._sink.see(block)

    def add(self, output: Output) -> None:
        self._sink.add(output)

    def close(self) -> None:
        self._sink.close()
        with self._path.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)
        sys.stdout.buffer.flush()


def file_sink(kind: Adapter, path: Path, settings: Settings, table: str = "estimates") -> Sink:
    own = kind.sinks.get(path.suffix.lower()) if table == "estimates" else None
    return own(path, settings) if own else _Rows(kind, table, column_writer(path))


def standard_output_sink(kind: Adapter, settings: Settings, scratch: Path, table: str) -> Sink:
    if table == "estimates" and (own := kind.sinks.get(".json")):
        return _Printed(own(scratch / "result.json", settings), scratch / "result.json")
    return _Rows(kind, table, CsvWriter(sys.stdout.buffer))


@contextlib.contextmanager
def seekable(path: Path) -> Iterator[Path]:
    """The path itself, or a copy of a pipe's content: telling formats apart reads the start twice."""
    piped = str(path) == "-"
    if path.is_dir() and not piped:  # A ROS 2 bag is a folder.
        yield path
        return
    if not piped and (path.is_file() or not path.exists()):
        path.open("rb").close()
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "input"
        with sys.stdin.buffer if piped else path.open("rb") as pipe, copy.open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield copy


class Run:
    """One stream's estimator and the sinks that take its results."""

    def __init__(
        self, kind: Adapter, settings: Settings, sinks: Sequence[Sink], logs_notices: bool = True
    ) -> None:
        self._logs_notices = logs_notices
        self._kind, self._settings, self._sinks = kind, settings, sinks
        self._estimator = kind.build(settings)
        self._log = structlog.get_logger()
        self.fed = False
        self._gaps = self._lost = 0

    def feed(self, items: Iterable[tuple[str, Block] | Missing], recorded: bool) -> None:
        """Take all the items. In a recording, a wrong block is passed over just as a node passes it over."""
        for item in items:
            if isinstance(item, Missing):
                self._break(item)
                continue
            what, block = item
            try:
                outputs = self._estimator.feed(block, what)
            except InputError as error:
                if not recorded:
                    raise
                self._log.warning("A recorded message was refused.", cause=str(error))
                self._refused(what, block)
                continue
            self.fed = True
            for sink in self._sinks if what == "samples" else ():
                sink.see(block)
            self._hand_on(outputs)

    def end(self) -> None:
        """Hand on what the estimator still holds back."""
        if self._gaps > _MOST_GAPS_LOGGED:
            self._log.warning("The recording has gaps.", gaps=self._gaps, samples=self._lost)
        if self.fed:
            self._hand_on(self._estimator.finish())

    def close(self) -> None:
        """Close every sink, also if one of them fails."""
        with contextlib.ExitStack() as closing:
            for sink in reversed(self._sinks):
                closing.callback(sink.close)

    def _refused(self, what: str, block: Block) -> None:
        if what == "samples" and (samples := self._kind.count(block)):
            self._hand_on(self._estimator.gap(samples))

    def _break(self, missing: Missing) -> None:
        if missing.ended:
            self._log.info("The recorded stream ends and starts anew.")
            self._hand_on(self._estimator.finish())
            self._estimator = self._kind.build(self._settings)
            return
        self._gaps += 1
        self._lost += missing.samples or 0
        if self._gaps <= _MOST_GAPS_LOGGED:
            self._log.warning("The recording has a gap.", samples=missing.samples)
        self._hand_on(self._estimator.gap(missing.samples))

    def _hand_on(self, outputs: list[Output]) -> None:
        for output in outputs:
            if output.what == "notices" and self._logs_notices:
                log_notice(output.fields)
            for sink in self._sinks:
                sink.add(output)
