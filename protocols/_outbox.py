"""One stream's published messages on disk, with the state of their publisher: an SQLite file, version 1.

Messages and state change in one transaction. After a crash, the state therefore describes exactly the
messages that any subscriber can have seen.
"""

import contextlib
import json
import sqlite3
from collections.abc import Generator, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

VERSION = 1
TEMPORARY, IN_MEMORY = "", ":memory:"
_MESSAGE_OVERHEAD_BYTES = 512
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS message
    (position INTEGER PRIMARY KEY, what TEXT, seq INT, start INT, payload BLOB);
CREATE UNIQUE INDEX IF NOT EXISTS place ON message (what, seq);
CREATE TABLE IF NOT EXISTS state (name TEXT PRIMARY KEY, json TEXT);
PRAGMA user_version = {VERSION};
"""

Seqs = Mapping[str, int]
"""For the last part of each topic, the first seq that somebody lacks."""


class Letter(NamedTuple):
    what: str
    seq: int
    start: int
    """The offset at which the topic's previous message ended."""
    payload: bytes


class Outbox:
    """A message's position is the size of all before it. Every failure is an `sqlite3.Error`."""

    def __init__(self, place: Path | str) -> None:
        self.path = place if isinstance(place, Path) else None
        self._db = sqlite3.connect(place, timeout=0, check_same_thread=False)
        try:
            # An exclusive lock keeps a second source out, and needs no shared memory on a network share.
            self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA page_size = 16384;")
            if (version := self._value("PRAGMA user_version")) > VERSION:
                raise sqlite3.NotSupportedError(f"it has version {version}; this release reads {VERSION}")
            journal = "WAL; PRAGMA synchronous = FULL" if self.path else "MEMORY"
            self._db.executescript(f"PRAGMA secure_delete = OFF; PRAGMA journal_mode = {journal}; {_SCHEMA}")
            self.state = {name: json.loads(text) for name, text in self._db.execute("SELECT * FROM state")}
            size = f"length(payload) + {_MESSAGE_OVERHEAD_BYTES}"
            self.end: int = self._value(f"SELECT position + {size} FROM message ORDER BY position DESC") or 0
        except BaseException:
            self._db.close()
            raise

    def add(self, letters: Iterable[Letter], state: Mapping[str, Any], keep_from: int = 0) -> None:
        """Store messages and the state that follows them. Those before `keep_from` go, but for the last."""
        end = self.end
        with self._db:
            last = "SELECT max(position) FROM message"
            self._db.execute(f"DELETE FROM message WHERE position < min(?, ({last}))", (keep_from,))
            for letter in letters:
                self._db.execute("INSERT INTO message VALUES (?, ?, ?, ?, ?)", (end, *letter))
                end += len(letter.payload) + _MESSAGE_OVERHEAD_BYTES
            for name, value in state.items():
                if value != self.state.get(name):
                    self._db.execute("REPLACE INTO state VALUES (?, ?)", (name, json.dumps(value)))
        self.end = end
        self.state.update(state)

    def first(self, lacking: Seqs) -> int:
        """The position of the first message that is lacking; `end` if there is none."""
        query = "SELECT position FROM message WHERE what = ? AND seq >= ? ORDER BY seq"
        found = (self._value(query, what, seq) for what, seq in lacking.items())
        return min((position for position in found if position is not None), default=self.end)

    def start(self, what: str, seq: int) -> int | None:
        return self._value("SELECT start FROM message WHERE what = ? AND seq = ?", what, seq)

    def since(self, lacking: Seqs) -> Generator[Letter]:
        """The lacking messages, in order."""
        query = "SELECT what, seq, start, payload FROM message WHERE position >= ? ORDER BY position"
        with contextlib.closing(self._db.execute(query, (self.first(lacking),))) as rows:
            for letter in map(Letter._make, rows):
                if letter.what in lacking and letter.seq >= lacking[letter.what]:
                    yield letter

    def clear(self) -> None:
        self._db.executescript("BEGIN; DELETE FROM message; DELETE FROM state; COMMIT;")
        self.end, self.state = 0, {}

    def close(self, delete: bool = False) -> None:
        self._db.close()
        if delete and self.path:
            remove(self.path)

    def _value(self, query: str, *values: Any) -> Any:
        with contextlib.closing(self._db.execute(query, values)) as rows:
            return next(rows, (None,))[0]


def remove(path: Path) -> None:
    for each in (path, path.with_name(f"{path.name}-wal")):
        with contextlib.suppress(OSError):
            each.unlink()
