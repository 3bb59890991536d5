"""How far a file or folder source has come, kept across restarts.

The bookmark is a small JSON file that says what has been delivered. Beside it, an outbox holds what has been
read since, and the exact place after that. The outbox is deleted when a source stops with nothing owed.
"""

import hashlib
import json
import os
import secrets
import sqlite3
import time
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import structlog

from ...protocols import InputError
from ...protocols._outbox import TEMPORARY, Outbox, remove
from ...protocols._patient import PatientPublisher

VERSION = 1
_SAVE_EVERY_S = 1.0


class Mark(NamedTuple):
    """What has been published of one file."""

    size: int
    checksum: int
    """It shows whether the file still starts with what was read."""
    rows: int = 0
    modified_ns: int = 0


def checksum(file: BinaryIO, size: int) -> int:
    """Of the first `size` bytes, less the lengths that a growing WAV or .npy file keeps rewriting."""
    position = 128 if os.pread(file.fileno(), 4, 0) in (b"RIFF", b"\x93NUM") else 0
    value = 0
    while position < size and (data := os.pread(file.fileno(), min(size - position, 1 << 20), position)):
        value, position = zlib.crc32(data, value), position + len(data)
    return value


def default_path(kind: str, stream: str, watched: Path) -> Path:
    name = hashlib.sha256(os.fsencode(f"{kind}/{stream}/{watched.absolute()}")).hexdigest()[:16]
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(home) / "samplewise" / f"source-{name}.json"


class Bookmark:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._log = structlog.get_logger().bind(bookmark=str(path))
        self._saved_s = 0.0
        self._failing = False
        self._delivered, stored = self._read()
        self._id: str | None = stored.get("outbox") or secrets.token_hex(8)
        """It ties the outbox to this bookmark, so that deleting the bookmark starts afresh."""
        try:
            self.outbox = self._open_outbox(stored)
        except (OSError, sqlite3.Error) as error:
            self._id, self.outbox = None, Outbox(TEMPORARY)
            fix = "After a crash, some rows will come again. Give each source a writable bookmark of its own."
            self._log.warning("outbox not kept", cause=str(error), fix=fix)
        self.marks = _marks(self.outbox.state.get("files", self._delivered))
        self._awaited = self.outbox.end, dict(self.marks)
        """The marks that count as delivered once the outbox is, up to this position."""

    def update(self, publisher: PatientPublisher, now: bool = False) -> None:
        """After a commit: write down what has been delivered, once a second or `now`."""
        if not now and time.monotonic() - self._saved_s < _SAVE_EVERY_S:
            return
        self._saved_s, before = time.monotonic(), self._delivered
        reached = publisher.delivered_to()
        if reached >= self._awaited[0]:
            committed = _marks(publisher.outbox.state.get("files", before))
            self._delivered = committed if reached == publisher.outbox.end else self._awaited[1]
            self._awaited = publisher.outbox.end, committed
        if self._delivered != before or self._failing:
            self._try_to_write()

    def close(self, publisher: PatientPublisher) -> None:
        """Call it once the publisher has been flushed."""
        self.update(publisher, now=True)
        outbox = publisher.outbox
        rest = {name: value for name, value in outbox.state.items() if name != "files"}
        outbox.close(delete=bool(outbox.path) and not publisher.owed() and self._try_to_write(closed=rest))

    def _read(self) -> tuple[dict[str, Mark], dict[str, Any]]:
        try:
            stored = json.loads(self.path.read_bytes())
            if stored["version"] != VERSION:
                raise ValueError
            marks = _marks(stored["files"])
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return {}, {}
        except (ValueError, TypeError, LookupError, AttributeError):
            # It may be some other file that was named by mistake, so it is not replaced.
            raise InputError(
                f"{self.path} is not a bookmark of version {VERSION}. Delete it to start from the beginning, "
                "or name another file with --set bookmark=."
            ) from None
        self._log.info("resuming")
        return marks, stored

    def _open_outbox(self, stored: dict[str, Any]) -> Outbox:
        path = self.path.with_name(f".{self.path.name}.outbox")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            outbox = Outbox(path)
        except sqlite3.DatabaseError as error:
            if type(error) is not sqlite3.DatabaseError:  # Its subclasses are for locks and full disks.
                raise
            self._log.warning("outbox damaged", cause=str(error), fix="What was not delivered is read again.")
            remove(path)
            outbox = Outbox(path)
        try:
            if outbox.state.get("id") != self._id:
                # Only after an orderly stop are the numbers of the messages known, so that they can go on.
                outbox.clear()
                outbox.add([], {**stored.get("closed", {}), "id": self._id, "files": self._delivered})
            self._write()
        except BaseException:
            outbox.close()
            raise
        return outbox

    def _try_to_write(self, **more: Any) -> bool:
        try:
            self._write(**more)
        except OSError as error:
            if not self._failing:
                fix = "A restart may publish these rows again. Name a writable file with --set bookmark=."
                self._log.warning("bookmark not saved", cause=str(error), fix=fix)
            self._failing = True
        else:
            self._failing = False
        return not self._failing

    def _write(self, **more: Any) -> None:
        draft = self.path.with_name(f".{self.path.name}.tmp")
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "w") as file:
            json.dump({"version": VERSION, "files": self._delivered, "outbox": self._id, **more}, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)


def _marks(stored: dict[str, Any]) -> dict[str, Mark]:
    return {name: Mark(*map(int, mark)) for name, mark in stored.items()}
