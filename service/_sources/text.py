"""Lines of text, each a row of a table."""

import codecs
import re
from dataclasses import fields

from ...protocols._formats.fields import is_comment, is_empty
from ...protocols._formats.layout import Options
from ...protocols._formats.lines import LineParser
from ...protocols._formats.table import Table
from .._files.reading import FileSettings
from .base import Parser
from .outlet import Outlet, rows

_LONGEST_LINE = 1 << 16
_MOST_TRIAL_LINES = 100
_LINE_END = re.compile("\r\r?\n|\r|\n")
_MARKS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}


class Lines:
    """Cuts bytes into lines. With no encoding named or marked, a line is UTF-8 or else Windows-1252."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._rest = ""
        self._after_return = self._overlong = False
        self.discard = False
        """Whether the line that is under way is to be left out."""
        self.discarded = 0

    def feed(self, data: bytes) -> list[str]:
        if self._decoder is None:
            data = self._start = self._start + data
            if data in (b"", b"\xff", b"\xfe"):
                return []
            self._encoding, self._start = _MARKS.get(data[:2], self._encoding), b""
            if self._encoding and codecs.lookup(self._encoding).name in ("utf-16", "utf-32"):
                self._encoding = f"{codecs.lookup(self._encoding).name}-le"
            self._decoder = codecs.getincrementaldecoder(self._encoding or "latin-1")("replace")
        if text := self._decoder.decode(data):
            # The line was given out at its CR, without waiting for an LF that may never come.
            after_return, self._after_return = self._after_return, text.endswith("\r")
            self._rest += text.removeprefix("\n") if after_return else text
        *lines, self._rest = _LINE_END.split(self._rest) if "\r" in self._rest else self._rest.split("\n")
        if self.discard and lines:
            self.discard, self.discarded = False, self.discarded + bool(lines.pop(0) or self._overlong)
            self._overlong = False
        if len(self._rest) > _LONGEST_LINE:
            self._rest, self.discard, self._overlong = "", True, True
        return lines if text.isascii() and all(map(str.isascii, lines[:1])) else [*map(self._mend, lines)]

    def pending(self) -> int:
        if self._decoder is None:
            return len(self._start)
        return len(self._rest.encode(self._encoding or "latin-1", "replace")) + len(
            self._decoder.getstate()[0]
        )

    def unended(self) -> str:
        """Take the line that has no end yet."""
        rest, self._rest = self._rest, ""
        if self._decoder:
            self._decoder.reset()
        return self._mend(rest).strip("\0\x1a")

    def _mend(self, line: str) -> str:
        if self._encoding is None:
            try:
                line = line.encode("latin-1").decode()
            except UnicodeDecodeError:
                line = line.encode("latin-1").decode("cp1252", "replace")
        return line.removeprefix("\ufeff")


class _Reader:
    """A `LineParser`, and the number of lines that it has had."""

    def __init__(self, reading: FileSettings) -> None:
        self.parser = LineParser(**{option.name: getattr(reading, option.name) for option in fields(Options)})
        self.lines = 0
        self.bad_rows = 0
        self.named: bool | None = None
        """Whether its rows have names; None until there is a row."""

    def feed(self, lines: list[str], finish: bool = False) -> Table | None:
        self.lines += len(lines)
        table = self.parser.feed(lines)
        if table is None and finish:
            table = self.parser.finish()
        if table is not None:
            self.named = bool(table.names)
        return table


class TextParser(Parser):
    def __init__(self, outlet: Outlet, reading: FileSettings, datagrams: bool) -> None:
        self._outlet, self._reading, self._datagrams = outlet, reading, datagrams
        self._lines = Lines(reading.encoding)
        self._reader = _Reader(reading)
        # After an interruption a new reader is tried. If it finds no header, the old one goes on.
        self._former: _Reader | None = None
        self._trial: list[str] = []
        self._fed_bytes = 0

    def feed(self, pieces: list[bytes]) -> None:
        lines = []
        self._fed_bytes += sum(map(len, pieces))
        for piece in pieces:
            lines += self._lines.feed(piece)
            if self._datagrams and (last := self._lines.unended()):
                lines.append(last)
        discarded, self._lines.discarded = self._lines.discarded, 0
        if discarded:
            cause = "A line had begun before the port was opened, or is too long."
            self._outlet.skipped("partial_lines", discarded, cause=cause)
            if self._outlet.samples:
                self._outlet.lost(None, cause)
        if lines:
            self._take(lines)

    def interrupt(self, cleanly: bool = False) -> None:
        last = self._lines.unended()
        if last and not cleanly:
            self._outlet.skipped("partial_lines", 1, cause=f"The input ended in mid-line: {last[:80]!r}.")
        self._take([last] if last and cleanly else [], finish=True)
        self._lines = Lines(self._reading.encoding)
        self._former, self._trial = (self._reader if self._reader.named else self._former), []
        self._reader, self._fed_bytes = _Reader(self._reading), 0

    def pending(self) -> int:
        return self._lines.pending()

    def undone(self) -> int:
        # Until the layout is known, the first lines are held back.
        return self._fed_bytes if self._reader.named is None else self.pending()

    def resume(self, head: bytes) -> None:
        self._reader.feed(self._lines.feed(head))
        self._reader.bad_rows = self._reader.parser.bad_rows
        self._lines.unended()

    def join_in_mid_stream(self) -> None:
        self._lines.discard = True

    def _take(self, lines: list[str], finish: bool = False) -> None:
        started = self._reader.named is not None
        table = self._reader.feed(lines, finish)
        if self._former:
            self._trial += lines
            if table is None and len(self._trial) < _MOST_TRIAL_LINES and not finish:
                return
            if not self._reader.named:
                self._reader, lines, started = self._former, self._trial, True
                table = self._reader.feed(lines)
            self._former, self._trial = None, []
        reader = self._reader
        bad, reader.bad_rows = reader.parser.bad_rows - reader.bad_rows, reader.parser.bad_rows
        if bad:
            self._outlet.skipped("bad_rows", bad, cause=reader.parser.last_problem)
        if table is None and bad and started:
            self._outlet.lost(bad, reader.parser.last_problem)
        elif table is not None and bad:
            self._publish_around_bad_rows(table, lines, bad, started)
        elif table is not None:
            self._outlet.table(table)

    def _publish_around_bad_rows(self, table: Table, lines: list[str], bad: int, started: bool) -> None:
        """Declare each bad row as one lost sample, in its place. Those above the first row are a banner."""
        assert table.lines is not None
        good = set(table.lines.tolist())
        numbered = enumerate(lines, self._reader.lines - len(lines) + 1)
        others = [
            (n, line) for n, line in numbered if n not in good and not (is_empty(line) or is_comment(line))
        ]
        # Repeats of the header are among them too, and have the fewest digits.
        others.sort(key=lambda other: -sum(map(str.isdigit, other[1])))
        done = 0
        for row in table.lines.searchsorted(sorted(number for number, _ in others[:bad])).tolist():
            if row > done:
                self._outlet.table(rows(table, done, row))
                done = row
            if started or row:
                self._outlet.lost(1, self._reader.parser.last_problem)
        if done < len(table):
            self._outlet.table(rows(table, done, len(table)))
