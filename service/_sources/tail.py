"""One growing file, followed by name through rotation and truncation."""

import os
import stat
import time
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from ...protocols import InputError
from .._running.part import Part
from .base import BATCH_BYTES, Parser
from .bookmark import Mark, checksum
from .folder import Folder
from .outlet import Outlet

_POLL_S = 0.02
_HEAD_BYTES = 1 << 16
_CHECKED_BYTES = 4096
_NAME = "."
"""In the bookmark. A file that is read whole is noted under its own name."""


class Tail:
    """`choose` looks at the file and gives a parser for its bytes, or a `Folder` if it must be read whole."""

    def __init__(
        self,
        part: Part,
        outlet: Outlet,
        path: Path,
        choose: Callable[[], Parser | Folder],
        settle_s: float,
        marks: dict[str, Mark],
    ) -> None:
        self._part, self._outlet, self._path = part, outlet, path
        self._choose, self._settle_s, self._marks = choose, settle_s, marks
        self._reader: Parser | Folder | None = None
        self._file: BinaryIO | None = None
        self._position = self._checksum = 0
        self._found_s: float | None = None
        self._problem = ""

    def turn(self) -> bool:
        """Read on. True if more is known to be there, so that this is no silence."""
        if isinstance(self._reader, Folder):
            return self._reader.turn()
        try:
            busy = self._follow(self._reader) if self._reader else self._start()
        except OSError as error:
            if str(error) != self._problem:
                self._outlet.log.warning("input not available", cause=str(error), fix="Still trying.")
            self._problem, busy = str(error), False
            self._outlet.connected.set(0)
            if self._file:
                self._file.close()
            self._file = None
        if not busy:
            self._part.stop.wait(_POLL_S)
        return busy or (self._reader is None and not self._problem)

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _start(self) -> bool:
        """Choose the reader, once there is enough of the file to tell its format."""
        status = self._path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{self._path} is not a plain file. Use folder://, serial:// or standard input.")
        if status.st_size:
            self._found_s = self._found_s or time.monotonic()
            if status.st_size >= _CHECKED_BYTES or time.monotonic() - self._found_s >= self._settle_s:
                self._reader = self._choose()
        return self._reader is not None

    def _follow(self, parser: Parser) -> bool:
        file = self._file = self._file or self._open(parser)
        status = os.fstat(file.fileno())
        if not self._is_same(file):
            self._restart(parser, "The file was truncated, perhaps with rows that were not yet read.")
        # The name is looked at first, so that what was written before a rotation is still read.
        rotated = self._is_rotated(status)
        data = os.pread(file.fileno(), BATCH_BYTES, self._position)
        if data:
            self._outlet.received_bytes.inc(len(data))
            parser.feed([data])
            if self._position < _CHECKED_BYTES:
                self._checksum = checksum(file, min(self._position + len(data), _CHECKED_BYTES))
            self._position += len(data)
            done = self._position - parser.undone()
            self._marks[_NAME] = Mark(
                done, self._checksum if done >= _CHECKED_BYTES else checksum(file, done)
            )
        elif rotated:
            self._outlet.log.info("file rotated")
            self._restart(parser)
            file.close()
            self._file = None
        return bool(data) or rotated

    def _open(self, parser: Parser) -> BinaryIO:
        file = open(self._path, "rb")  # noqa: SIM115
        resuming = not self._position and _NAME in self._marks
        if resuming:
            self._position, self._checksum = self._marks[_NAME][:2]
        if not self._is_same(file):
            self._restart(parser, "The file was replaced while the source could not follow it.")
        elif resuming and self._position:
            parser.resume(os.pread(file.fileno(), min(self._position, _HEAD_BYTES), 0))
        self._problem = ""
        self._outlet.connected.set(1)
        self._outlet.log.info("input open", position_bytes=self._position)
        return file

    def _is_same(self, file: BinaryIO) -> bool:
        """Whether the file still starts with what was read."""
        long_enough = os.fstat(file.fileno()).st_size >= self._position
        return long_enough and checksum(file, min(self._position, _CHECKED_BYTES)) == self._checksum

    def _is_rotated(self, status: os.stat_result) -> bool:
        """A logger may go on writing to the old file until it starts on the new one."""
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, status)

    def _restart(self, parser: Parser, loss: str | None = None) -> None:
        cut_short = parser.pending() > 0
        parser.interrupt()
        if loss or cut_short:
            self._outlet.lost(None, loss or "The old file ends in the middle of a row.")
        self._position = self._checksum = 0
        self._marks.pop(_NAME, None)
