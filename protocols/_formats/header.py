"""Names and units, picked out of whatever stands above a table's first row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from .._errors import InputError
from . import fields
from .fields import BLANKS, EVERY_BLANK, NONE, Line

_BRACKETS = re.compile(r"[(\[{]\s*([^()\[\]{}]*?)\s*[)\]}]\s*$")
_BASE = (
    r"(?:[kcmunµμ]?(?:m|s|g|v|a|w|hz|rad|pa|sec)|deg(?:rees?)?(?: ?[cfk])?|°[cfk]?|[ckh%1-]|hr|min|hpa|ghz"
    r"|dbm?|dps|arcsec|counts?|lsb|a\.?u\.?|ft|kts?|nmi|utc|ts|rn|(?:milli|micro|nano)?seconds?"
    r"|met(?:er|re)s?|radians?|volts?|hertz|units?|none|n/a|text|sequence)"
)
_POWER = r"(?:\^-?\d|-\d|²)?"
_UNIT = re.compile(rf"[(\[{{].*[)\]}}]|{_BASE}{_POWER}(?:[/ ·*]{_BASE}(?:[23]|{_POWER}))*", re.I)


@dataclass
class Header:
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    """The rows that it was made from."""


def find(above: Sequence[Line], separator: str, width: int) -> Header:
    """The header among the lines above the data, none of them empty. It has no names if there is none."""
    plain = [line for line in above if not fields.is_comment(line.text)]
    return _nearest(plain, separator, width) or _nearest(above, separator, width) or Header()


def find_further_up(above: Sequence[Line], separator: str, width: int) -> Header:
    """A full header with a remark or two below it, or one from R, which leaves its row numbers unnamed."""
    if above and above[-1].text.startswith('"') and width > 1:
        names = fields.split(above[-1].text, separator)
        if len(names) == width - 1 and above[-1].text.count('"') == 2 * len(names):
            return _header(["", *names], [], [above[-1]])
    for skipped in (1, 2, 3) if width > 1 and separator not in (BLANKS, EVERY_BLANK) else ():
        found = _nearest(above[:-skipped], separator, width)
        if found and all(found.names) and found.lines[-1].text.count(separator) >= width - 1:
            return found
    return Header()


def given(line: Line, below: Line | None, separator: str, width: int) -> Header:
    """The header on a line that the user named. `below` is the next line, unless that is data."""
    names = cells(line, separator, width) or fields.split(fields.uncommented(line.text), separator)
    units = cells(below, separator, width) if below else None
    if below and units and _are_units(units, names):
        return _header(names, units, [line, below])
    return _header(names, [], [line])


def refuse_misfit(line: Line, separator: str, width: int) -> None:
    """Names over rows with more cells than names mean that the rows are cut wrongly or are shifted."""
    names = fields.split(line.text, separator)
    if separator not in (BLANKS, EVERY_BLANK, NONE) and 1 < len(names) < width and all(names):
        raise InputError(
            f"Line {line.number} names {len(names)} columns, but the rows below it have {width}. If numbers "
            "have commas in them, save the file with another separator. If the line is only a title, "
            "add --set header_row=0."
        )


def cells(line: Line, separator: str, width: int) -> list[str] | None:
    """A line as one label for each column, or None if it cannot be that."""
    text = fields.uncommented(line.text)
    if separator == NONE:
        ways = [[text.strip().strip('"')]]
    elif separator in (BLANKS, EVERY_BLANK):
        ways = [fields.split(text, mark) for mark in "\t;," if mark in text]
        ways.append(re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]", text.replace('"', "")))
        ways += [re.split(r"\s{2,}|\t", text.strip()), fields.split(text, separator)]
    else:
        ways = [fields.split(text, separator)]
        if len(ways[0]) > width and not fields.is_comment(line.text):
            return _without_blank_end(ways[0], width)
        ways += [fields.split(text, mark) for mark in "\t;,"] if len(ways[0]) == 1 else []
        ways += [text.split()] if len(ways[0]) == 1 and fields.is_comment(line.text) else []
    fitting = (_without_blank_end(way, width) for way in ways)
    return next((way for way in fitting if len(way) == width), None)


def is_unit(label: str) -> bool:
    return bool(_UNIT.fullmatch(label))


def _without_blank_end(labels: list[str], width: int) -> list[str]:
    while len(labels) > width and not labels[-1]:
        labels = labels[:-1]
    return labels


def _nearest(above: Sequence[Line], separator: str, width: int) -> Header | None:
    """The header in the last few lines: names, perhaps with groups above and units below."""
    rows: list[tuple[Line, list[str]]] = []
    for line in reversed(above[-4:]):
        labels = cells(line, separator, width)
        if labels and _are_labels(labels[:width]):
            remark = (
                width == 1 and fields.is_comment(line.text) and " " in _BRACKETS.sub("", labels[0]).strip()
            )
            if remark or not any(labels):
                continue
            rows.insert(0, (line, labels))
        elif rows or not fields.is_comment(line.text):
            break
    for at in range(1, len(rows)):
        if _are_units(rows[at][1][:width], rows[at - 1][1][:width]):
            return _header(rows[at - 1][1], rows[at][1][:width], [line for line, _ in rows[at - 1 :]])
    if not rows:
        return None
    line, names = rows[-1]
    if width > 2 and names[0] and not any(names[1:]):  # a title, padded by a spreadsheet
        return None
    if len(rows) > 1 and len(set(names)) < len(names):
        if all(rows[-2][1]) and len(set(rows[-2][1])) == len(names):  # names above their types
            return _header(rows[-2][1], [], [rows[-2][0], line])
        group = ""
        names = [
            f"{(group := over or group)} {name}".strip()
            for over, name in zip(rows[-2][1], names, strict=False)
        ]
    return _header(names, [], [line])


def _are_labels(labels: list[str]) -> bool:
    """Whether these are all words, or a word and then channel numbers."""
    values = [label for label in labels if fields.is_value(label)]
    return not values or (not fields.is_value(labels[0]) and all(re.fullmatch(r"\d\d?", v) for v in values))


def _are_units(labels: list[str], names: list[str]) -> bool:
    filled = [label for label in labels if label]
    named = [name for name in names if name]
    if len(named) < len(filled) or (len(names) > 1 and len(set(named)) < 2):
        return False
    known = sum(map(is_unit, filled))
    return 2 * known > len(filled) or (known > 0 and len(set(filled)) < len(set(named)))


def _header(names: list[str], units: list[str], lines: list[Line]) -> Header:
    units = units + [""] * (len(names) - len(units))
    found = [
        inside(unit) or unit.strip("()[]{} ") or inside(name)
        for name, unit in zip(names, units, strict=False)
    ]
    return Header(names, ["" if unit == "-" else unit for unit in found], lines)


def inside(label: str) -> str:
    found = _BRACKETS.search(label)
    return found[1] if found and not found[1].isdigit() else ""
