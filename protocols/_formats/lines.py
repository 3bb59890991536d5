"""Live text, a few lines at a time, read as files are."""

from typing import Any

from . import fields, layout, quick, rows, sentences
from .fields import Line
from .table import Table

_MOST_HELD = 64


def _rows_needed(found: layout.Layout) -> int:
    """How many rows must agree. A device's greeting, such as `Baud 115200`, looks like a row with a label."""
    if 2 * sum(column.sort == "text" for column in found.columns) >= len(found.columns):
        return 8
    return 1 if len(found.columns) > 1 and all(column.name for column in found.columns) else 2


class LineParser:
    """Turns the lines of one live source into tables. The options are those of `layout.Options`.

    The layout is learnt from the first lines. Without a header, the first row is held back until a
    second one agrees with it, since a port is often opened in mid-line; `finish` gives it up.

    A bad row never raises. It is left out, `bad_rows` counts it and `last_problem` says what was wrong.
    `feed` raises `InputError` only where the layout is ambiguous and a setting must settle it.
    """

    def __init__(self, **options: Any) -> None:
        for key in ("encoding", "skip_bad_rows"):  # these are for files
            options.pop(key, None)
        self._options = layout.Options(**options)
        self._layout: layout.Layout | None = None
        self._held: list[Line] = []
        self._seen = 0
        self.bad_rows = 0
        self.last_problem = ""

    def feed(self, lines: list[str]) -> Table | None:
        """The rows among these lines, or None if there are none yet."""
        first, self._seen = self._seen + 1, self._seen + len(lines)
        texts = [line.rstrip("\r\n") for line in lines]
        if self._options.row_prefix:
            texts = [sentences.chosen(text, self._options.row_prefix) for text in texts]
        if self._layout and len(texts) > 8:
            table = quick.parse(self._layout, "\n".join([*texts, ""]).encode(errors="replace"), first)
            if table is not None:
                return table
        self._held += [Line(number, text) for number, text in enumerate(texts, first)]
        return self._release(patient=True)

    def finish(self) -> Table | None:
        """The row that is held back, if any. Call it when the input ends."""
        return self._release(patient=False)

    def _release(self, patient: bool) -> Table | None:
        self._layout = self._layout or self._learn(patient)
        if self._layout is None:
            for line in self._held[:-_MOST_HELD]:
                if not (fields.is_empty(line.text) or fields.is_comment(line.text)):
                    self._count(str(rows.BadRow(line, f"{line.text[:80]!r} is not a row of numbers")))
            del self._held[:-_MOST_HELD]
            return None
        held, self._held = self._held, []
        table, bad = rows.parse(
            self._layout, (each for each in held if each.number >= self._layout.first_line)
        )
        for row in bad:
            self._count(str(row))
        return table if len(table) else None

    def _learn(self, patient: bool) -> layout.Layout | None:
        notes: list[str] = []
        sample = self._held[:1000]
        found = layout.detect(sample, self._options, notes.append, live=True)
        if found is None:
            return None
        table, _ = rows.parse(found, (line for line in sample if line.number >= found.first_line))
        if patient and len(table) < _rows_needed(found):
            return None
        for note in notes:
            self._count(note)
        return found

    def _count(self, problem: str) -> None:
        self.bad_rows += 1
        self.last_problem = problem
