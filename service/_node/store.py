"""The state folder. Checkpoints are written by a thread of their own, and replace the last one atomically."""

import contextlib
import errno
import fcntl
import hashlib
import json
import math
import os
import secrets
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from ...protocols import InputError
from ...protocols._sequence import Position
from .report import Report
from .silences import Mark
from .snapshot import Snapshot

_FULL = (errno.ENOSPC, errno.EDQUOT)
_NOTES_VERSION = 1


class Saved(NamedTuple):
    """The snapshot that is on disk."""

    taken_s: float
    inputs: dict[str, Position]


class Store:
    def __init__(self, folder: Path, kind: str, replica: int, report: Report) -> None:
        self.saved: dict[str, Saved] = {}
        self.resumed: dict[str, dict[str, Position]] = {}
        """Where the input stood in the checkpoints that were there at the start."""
        self.failing = False
        self._folder, self._kind, self._report = folder, kind, report
        self._pending: dict[str, tuple[Snapshot | None, float]] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._lock = self._claim(folder / f"{kind}-{replica}.lock")
        self.name = self._own_name()
        """By it a file source knows this node again, and keeps what its checkpoints lack."""
        self._writer = threading.Thread(target=self._write_pending, daemon=True)
        self._writer.start()

    def paths(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._kind}-*.npz"))

    def inputs(self, stream: str) -> dict[str, Position]:
        """Where the input stands in the checkpoint that is on disk."""
        saved = self.saved.get(stream)
        return saved.inputs if saved else self.resumed.get(stream, {})

    def save(self, snapshot: Snapshot) -> None:
        """Returns at once. On a slow disk a newer snapshot takes the place of one still waiting."""
        self._order(snapshot.stream, snapshot)

    def delete(self, stream: str) -> None:
        self.resumed.pop(stream, None)
        self._order(stream, None)

    def note(self, stream: str, marks: Iterable[Mark]) -> None:
        """Write down the node's own marks of silence, which no replay would bring again."""
        path = self._path(stream).with_suffix(".marks")
        draft = path.with_suffix(".marks-draft")
        with contextlib.suppress(OSError):  # A full disk shows in the checkpoints.
            draft.write_text(json.dumps({"version": _NOTES_VERSION, "marks": list(marks)}))
            draft.replace(path)

    def notes(self, stream: str) -> dict[Mark, float]:
        """The marks that a predecessor noted, as yet to be fed."""
        with contextlib.suppress(OSError, ValueError, TypeError, LookupError):
            stored = json.loads(self._path(stream).with_suffix(".marks").read_bytes())
            if stored["version"] == _NOTES_VERSION:
                return {Mark(*mark): math.inf for mark in stored["marks"]}
        return {}

    def set_aside(self, path: Path, cause: str) -> None:
        kept = path.with_name(f"{path.name}.aside-{time.time_ns()}")
        try:
            path.rename(kept)
        except OSError as error:
            raise InputError(f"{path} cannot be used. {cause} Move it away ({error.strerror}).") from None
        fix = f"Its stream starts afresh. To use it after all, mend the cause and rename it to {path.name}."
        self._report.log.warning("checkpoint set aside", file=str(kept), cause=cause, fix=fix)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._writer.join()
        if self._lock is not None:
            os.close(self._lock)

    def _claim(self, path: Path) -> int | None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            if error.errno in _FULL:
                return None
            raise InputError(
                f"Cannot keep state in {self._folder}: {error.strerror}. Give a writable folder."
            ) from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise InputError(
                f"Another {self._kind} node uses {self._folder}. Give each its own --state."
            ) from None
        return descriptor

    def _own_name(self) -> str:
        name = secrets.token_hex(8).encode()
        if self._lock is not None:
            with contextlib.suppress(OSError):
                name = os.pread(self._lock, len(name), 0) or name
                os.pwrite(self._lock, name, 0)
        return name.decode(errors="replace")

    def _path(self, stream: str) -> Path:
        # The name is a digest, since a stream's name must never become a path.
        return self._folder / f"{self._kind}-{hashlib.sha256(stream.encode()).hexdigest()[:32]}.npz"

    def _order(self, stream: str, snapshot: Snapshot | None) -> None:
        with self._changed:
            self._pending[stream] = snapshot, time.monotonic()
            self._changed.notify()

    def _write_pending(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pending or self._closing)
                if not self._pending:
                    return
                stream = next(iter(self._pending))
                snapshot, taken_s = self._pending.pop(stream)
            try:
                self._write(stream, snapshot, taken_s)
            except OSError as error:
                self._report.checkpoint_failures.inc()
                if not self.failing:
                    fix = "Estimation goes on, and the last good checkpoint stays. Free some space."
                    self._report.log.error(
                        "checkpoint failed", folder=str(self._folder), cause=error.strerror, fix=fix
                    )
                self.failing = True
            else:
                if self.failing:
                    self._report.log.info("checkpoints work again")
                self.failing = False

    def _write(self, stream: str, snapshot: Snapshot | None, taken_s: float) -> None:
        path = self._path(stream)
        if snapshot is None:
            self.saved.pop(stream, None)
            path.with_suffix(".marks").unlink(missing_ok=True)
            path.unlink(missing_ok=True)
            return
        draft = path.with_suffix(".draft")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                snapshot.write(file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        self.saved[stream] = Saved(taken_s, snapshot.inputs)
