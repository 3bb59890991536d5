"""Rows that start with a name, such as `$VNYMR` or `%CORRIMUSA`, and rows that pass for comments."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from .._errors import InputError
from . import fields

_COMMENTED_ROW = re.compile(r"\s*((?:[#%!]|//)(?:[A-Za-z]\w*(?=[,;]))?)(.*)")
_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_FEWEST = 8


def chosen(text: str, prefix: str) -> str:
    """A line that starts with `prefix` as an ordinary row, and any other as a blank line."""
    text = fields.trim(text)
    if not text.startswith(prefix):
        return ""
    if not fields.is_comment(text):
        return text
    text = fields.uncommented(text)
    # Receivers end the head of a sentence with a semicolon, among commas.
    return f"${text.replace(';', ',', 1)}" if re.match(r"[A-Za-z]\w*,", text) else text


def only(chunks: Iterator[bytes], prefix: str) -> Iterator[bytes]:
    """Whole lines, all but the chosen ones blank, so that each keeps its number."""
    for chunk in chunks:
        yield "\n".join(chosen(text, prefix) for text in chunk.decode().split("\n")).encode()


def commented_rows(texts: Iterable[str]) -> Counter[str]:
    """How many comments are mostly numbers, by what they start with."""
    found: Counter[str] = Counter()
    for text in texts:
        if not text[:1].isdigit() and (parts := _COMMENTED_ROW.match(text)):
            cells = [cell for cell in re.split(r"[\s,;|]+", parts[2]) if cell]
            if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells):
                found[parts[1]] += 1
    return found


def doubt(commented: Counter[str], rows: int) -> str:
    """What to tell the user if more rows of numbers were passed over as comments than were read, or ""."""
    if commented.total() < max(_FEWEST, rows + 1):
        return ""
    prefix, count = commented.most_common(1)[0]
    return (
        f"{count} lines of numbers start with {prefix!r} and so pass for comments, against {rows} other "
        f"rows. If they are the samples, add --set 'row_prefix={prefix}'."
    )


def refuse_commented(texts: list[str]) -> None:
    """Refuse a file whose first lines are nearly all sentences with a name that looks like a comment."""
    commented = commented_rows(texts)
    named = Counter({prefix: count for prefix, count in commented.items() if prefix[-1].isalnum()})
    others = sum(not (fields.is_comment(text) or fields.is_empty(text)) for text in texts)
    if cause := doubt(named if others else commented, others) if 20 * others < len(texts) else "":
        raise InputError(cause)
