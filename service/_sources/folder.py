"""Files that are read whole, as `process` reads them, and again from the first new row when they grow."""

import os
import re
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...protocols import InputError
from ...protocols._formats.names import IMAGE_ENDINGS, natural
from ...protocols._formats.text import head
from .._files.reading import FileSettings, Missing, read_blocks
from .._running.part import Part
from ..kinds._contract import Block
from .base import PATIENCE_S
from .bookmark import Mark, checksum
from .keeper import Keeper
from .outlet import Outlet

_UNFINISHED = re.compile(r"^[.~]|(~|\.(tmp|part|partial|filepart|crdownload|swp))$", re.IGNORECASE)
_LOOK_S = 0.2
_RESTLESS_SETTLES = 5
"""A file that never settles is read after this many times `settle_s`, all but its last rows."""


class _Seen(NamedTuple):
    size: int
    modified_ns: int
    changed_s: float
    unread_s: float
    """Since when it has had something new; 0 if it has not."""


class Folder:
    def __init__(
        self,
        part: Part,
        outlet: Outlet,
        folder: Path,
        listing: Callable[[], Iterable[Path]],
        reading: FileSettings,
        settle_s: float,
        keeper: Keeper,
    ) -> None:
        self._part, self._outlet, self._folder, self._listing = part, outlet, folder, listing
        self._reading, self._settle_s, self._keeper = reading, settle_s, keeper
        self._marks = keeper.marks
        self._seen: dict[str, _Seen] = {}
        self._held: dict[str, tuple[int, int]] = {}
        """The size and time of each file whose last rows wait for their line end."""
        self._unreadable: set[str] = set()
        self._due_s = 0.0
        self._found, self._unread = True, False
        self._last_read = ""

    def turn(self) -> bool:
        """Read what is new. True if more is known to be there, so that this is no silence."""
        started_s = time.monotonic()
        if started_s < self._due_s:
            self._part.stop.wait(min(self._due_s - started_s, PATIENCE_S))
        else:
            self._look()
            names = sorted(self._seen, key=self._rank)
            for name in names:
                if self._part.stop.is_set() or not self._visit(name, newest=name == names[-1]):
                    break
            self._unread = self._part.stop.is_set() or any(seen.unread_s for seen in self._seen.values())
            # A large folder, or a large file that keeps growing, takes no more than a fifth of the time.
            self._due_s = time.monotonic() + min(max(4 * (time.monotonic() - started_s), _LOOK_S), 10)
        if self._last_read and not self._unread and self._keeper.all_delivered():
            self._outlet.log.info("up to date", last=self._last_read)
            self._last_read = ""
        return self._unread

    def close(self) -> None:
        """No file stays open."""

    def _rank(self, name: str) -> tuple[int, list[str | int]]:
        """Oldest first, then by name. Images are numbered frames, whose times may be those of a copy."""
        return 0 if name.lower().endswith(IMAGE_ENDINGS) else self._seen[name].modified_ns, natural(name)

    def _look(self) -> None:
        now, seen = time.monotonic(), {}
        try:
            paths = list(self._listing())
            found = self._folder.is_dir()
        except OSError:
            paths, found = [], False
        for path in paths:
            try:
                status = path.stat()
            except OSError:
                continue
            if stat.S_ISREG(status.st_mode) and status.st_size:
                name = str(path.relative_to(self._folder))
                seen[name] = before = self._seen.get(name, _Seen(0, 0, now, 0.0))
                if before[:2] != (status.st_size, status.st_mtime_ns):
                    seen[name] = _Seen(status.st_size, status.st_mtime_ns, now, before.unread_s or now)
        for name, before in self._seen.items():
            if before.unread_s and name not in seen:
                self._outlet.skipped("vanished_files", 1, file=name, cause="It went away before it was read.")
        self._seen = seen
        self._outlet.connected.set(found)
        if self._found and not found:
            self._outlet.log.warning(
                "input not available", cause=f"{self._folder} is no folder.", fix="Still trying."
            )
        self._found = found
        # An empty folder may be a share that is not mounted, whose files will be back.
        for name in self._marks.keys() - seen.keys() if seen else ():
            del self._marks[name]
            if self._held.pop(name, None):
                self._outlet.lost(None, f"{name} went away before its last line was ended.")

    def _visit(self, name: str, newest: bool) -> bool:
        """Publish what is new in a file. False if later files must wait for it."""
        seen, mark = self._seen[name], self._marks.get(name)
        if mark and (mark.size, mark.modified_ns) == seen[:2]:
            self._seen[name] = seen._replace(unread_s=0.0)
            return True
        if newest and self._held.get(name) == seen[:2]:
            return True
        now = time.monotonic()
        settled = now - seen.changed_s >= self._settle_s
        if not settled and now - seen.unread_s < _RESTLESS_SETTLES * self._settle_s:
            return False
        self._seen[name] = seen._replace(unread_s=0.0)
        try:
            self._read(name, seen, mark, settled, newest)
        except OSError as error:
            if name not in self._unreadable:
                self._outlet.log.warning(
                    "file not readable", file=name, cause=str(error), fix="Still trying."
                )
            self._unreadable.add(name)
        else:
            self._unreadable.discard(name)
            self._last_read = name
        return True

    def _read(self, name: str, seen: _Seen, mark: Mark | None, settled: bool, newest: bool) -> None:
        path = self._folder / name
        with open(path, "rb") as file:
            if mark and (seen.size < mark.size or checksum(file, mark.size) != mark.checksum):
                self._outlet.log.warning("file replaced", file=name, fix="It is published from its start.")
                mark = None
            progress = Mark(seen.size, checksum(file, seen.size), mark.rows if mark else 0)
            last_line = os.pread(file.fileno(), 8, max(seen.size - 8, 0)).replace(b"\0", b"")
        # Only a newer file shows that a last line with no end is not a writer's buffer cut short.
        unended = newest and re.search(rb"\w[^\r\n]*\Z", last_line) is not None
        unended = unended and not self._reading.dtype and bool(head(path, self._reading.encoding))

        def is_whole() -> bool:
            return settled and not unended and path.stat().st_size == seen.size

        kind, before, row = self._outlet.kind, progress.rows, 0
        try:
            for item in self._items(path, is_whole):
                if isinstance(item, Missing):
                    if row >= progress.rows and not item.ended:
                        self._outlet.lost(item.samples, f"{name} records a gap.")
                    continue
                what, block = item
                start, row = row, row + (kind.count(block) if what == "samples" else 0)
                if start >= progress.rows:
                    self._outlet.block(block, what)
                elif row > progress.rows:
                    self._outlet.block(kind.cut(block, progress.rows - start, row - start))
                # A successor goes on after a row, so whatever has no rows waits for the next that has.
                if row > progress.rows:
                    self._marks[name] = progress = progress._replace(rows=row)
                    if not self._keeper.keep_up():
                        return
                self._part.beat()
                if self._part.stop.is_set() and row < progress.rows:
                    return
        except InputError as error:
            if is_whole():
                self._outlet.skipped("bad_files", 1, file=name, cause=str(error))
                self._outlet.lost(None, f"{name} could not be read to its end.")
        self._held.pop(name, None)
        if is_whole():
            progress = progress._replace(modified_ns=seen.modified_ns)
        elif unended and settled:
            self._held[name] = seen.size, seen.modified_ns
        self._marks[name] = progress
        self._outlet.received_bytes.inc(seen.size - (mark.size if mark else 0))
        self._outlet.log.info(
            "file read", file=name, rows=progress.rows - before, complete=bool(progress.modified_ns)
        )

    def _items(self, path: Path, is_whole: Callable[[], bool]) -> Iterator[tuple[str, Block] | Missing]:
        """A file's blocks. If it is still being written, without the rows that share the last time."""
        kind = self._outlet.kind
        last: tuple[str, Block] | Missing | None = None
        problem = None
        try:
            for item in read_blocks(kind, path, self._outlet.settings, self._reading):
                if last is not None:
                    yield last
                last = item
        except InputError as error:
            problem = error
        if isinstance(last, Missing) or (last is not None and is_whole()):
            yield last
        elif last is not None:
            times = kind.times(last[1], 0) if last[0] == "samples" else np.empty(0)
            if len(earlier := np.flatnonzero(times != times[-1:])):
                yield last[0], kind.cut(last[1], 0, min(int(earlier[-1]) + 1, len(times) - 1))
        if problem:
            raise problem


def finished_files(folder: Path, pattern: str, bookmark: Path) -> Iterator[Path]:
    """The files that match, but for hidden and temporary ones and the source's own."""
    own = bookmark.absolute()
    return (
        path for path in folder.glob(pattern) if not _UNFINISHED.search(path.name) and path.absolute() != own
    )
