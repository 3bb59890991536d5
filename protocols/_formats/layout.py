"""How a text table is laid out, worked out once from its first lines."""

import functools
import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .._errors import InputError
from . import fields, header, stated
from .cells import NOT_A_NUMBER, is_blank, number
from .columns import Column, Options, Sample, classify, refuse_two_units, settle_decimals, settle_times
from .fields import BLANKS, EVERY_BLANK, NONE, SEPARATORS, Cut, Line
from .header import Header

__all__ = ["Layout", "Options", "Warn", "detect"]

Warn = Callable[[str], None]

_MOST_SETTINGS = 40


@dataclass
class Layout:
    separator: str
    columns: list[Column]
    shortest: int
    """The fewest cells that a row may have."""
    first_line: int
    header: Header
    aliases: list[tuple[str, int]] = field(default_factory=list)
    preamble: tuple[str, ...] = ()
    stated: dict[str, str | float] = field(default_factory=dict)
    """Settings that stand beside the rows."""
    rate_hz: float | None = None

    @functools.cached_property
    def words(self) -> str:
        names = {"\t": "tabs", BLANKS: "blanks", EVERY_BLANK: "blanks", ",": "commas", ";": "semicolons"}
        cut = (
            "one column"
            if self.separator == NONE
            else f"cut at {names.get(self.separator, repr(self.separator))}"
        )
        mark = "comma" if any(column.decimal == "," for column in self.columns) else "point"
        header = " and ".join(str(line.number) for line in self.header.lines)
        header = f"header on line {header}" if header else "no header"
        return f"{cut}, decimal {mark}, {header}, rows from line {self.first_line}"


def detect(lines: Sequence[Line], options: Options, warn: Warn, live: bool = False) -> Layout | None:
    """The layout that these first lines show, or None if there is no row of data among them."""
    separator = SEPARATORS.get(options.separator or "", options.separator)
    if lines and (told := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0].text, re.I)):
        separator, lines = separator or told[1], lines[1:]
    lines = [line for line in lines if not fields.is_empty(line.text)]
    body = [
        each for each in lines if each.number > (options.header_row or 0) and not fields.is_comment(each.text)
    ]
    body = [Line(line.number, fields.bare_row(line.text)) for line in body]
    texts = [line.text for line in body]
    allowed = [mark for mark in SEPARATORS.values() if mark != options.decimal or '"' in "".join(texts[-3:])]
    cuts = fields.best_cuts(_spread(texts), [separator] if separator else allowed)
    if not cuts:
        return None
    cut = min((each for each in cuts if each.width == cuts[0].width), key=lambda each: each.separator != "\t")
    if {",", NONE} <= {each.separator for each in cuts} and cut.separator in (",", NONE):
        cut = _comma_or_decimal(lines, body, cuts, options, live)
    elif cuts[:2] == [Cut(BLANKS, 2, cut.digits), Cut(NONE, 1, cut.digits)]:
        # `12.5 V` is one number and its unit, unless a header names two columns.
        above = list(itertools.takewhile(lambda line: not fields.is_value(line.text.strip()), lines))
        if header.is_unit(texts[-1].split()[-1]) and not header.find(above, BLANKS, 2).names:
            cut = cuts[1]
    notes: list[str] = []
    layout = _arrange(lines, body, cut, options, notes.append)
    if layout and cut.separator == BLANKS and not layout.header.names:
        # A header may name the date and the time of day as two columns.
        apart = fields.best_cuts(_spread(texts), [EVERY_BLANK])[0]
        other = _arrange(lines, body, apart, options, lambda _: None) if apart.width != cut.width else None
        layout = other if other and other.header.names else layout
    if layout is None:
        return None
    for note in notes:
        warn(note)
    above = [line for line in lines if line.number < layout.first_line and line not in layout.header.lines]
    layout.preamble = tuple(line.text for line in above)
    rows = [(line.number, fields.split(line.text, layout.separator)) for line in body]
    rows = [row for row in rows if row[0] >= layout.first_line and len(row[1]) >= layout.shortest]
    samples = [
        [(line, cells[at]) for line, cells in rows if at < len(cells) and not is_blank(cells[at])]
        for at in range(len(layout.columns))
    ]
    beside = _settings_beside(layout, samples, len(rows))
    settle_decimals(layout.columns, samples, layout.separator, options)
    layout.aliases = settle_times(layout.columns, samples, options)
    for at, (column, sample) in enumerate(zip(layout.columns, samples, strict=True)):
        numeric = [cell for _, cell in sample if column.sort == "text" and re.search(r"\d\.\d", cell)]
        if not (live or at in beside) and 2 * len(numeric) > len(sample) and len(set(numeric)) > 3:
            warn(f"Column {column.name or at!r} is read as text, since it holds {numeric[0]!r}.")
    return layout


def _settings_beside(layout: Layout, samples: list[Sample], rows: int) -> list[int]:
    """The columns in which an oscilloscope lists its settings, to the left of its first rows."""
    short = [at for at, sample in enumerate(samples) if len(sample) <= min(_MOST_SETTINGS, rows // 2)]
    if layout.header.names or short[:2] != [0, 1] or not samples[0] or layout.columns[0].sort != "text":
        return []
    values = dict(samples[1])
    for line, label in samples[0]:
        if line in values:
            layout.stated[label] = values[line] if (value := number(values[line])) is None else value
    layout.rate_hz = stated.rate_hz(layout.stated)
    for at in short:
        layout.columns[at] = Column("text")
    data = [column for at, column in enumerate(layout.columns) if at not in short]
    if layout.rate_hz and len(data) > 1:
        data[0].name, data[1].name = "time_s", str(layout.stated.get("Source", "signal"))
    return short


def _spread(texts: list[str]) -> list[str]:
    """Some rows from all over the sample: enough to choose a separator by."""
    return texts[:: len(texts) // 60 + 1]


def _comma_or_decimal(
    lines: list[Line], body: list[Line], cuts: list[Cut], options: Options, live: bool
) -> Cut:
    """Rows like `12,5` are two whole numbers, or one number with a decimal comma."""
    two, one = (next(cut for cut in cuts if cut.separator == mark) for mark in (",", NONE))
    rows = [line for line in body if fields.is_value(line.text.strip())]
    pairs = [line.text.strip().split(",") for line in rows if "," in line.text]
    if not pairs:
        return cuts[0]
    if any(re.match(r"0\d", part) for pair in pairs for part in pair[1:]) or any(p[0] == "-0" for p in pairs):
        return one
    if two.digits > one.digits or options.decimal == ".":
        return two
    above = [line for line in lines if line.number < rows[0].number]
    if header.find(above, ",", two.width).names:
        return two
    firsts = [number(pair[0]) or 0 for pair in pairs]
    counts = len(pairs) > 3 and len({b - a for a, b in itertools.pairwise(firsts)} - {0}) == 1
    counts = counts and len(set(firsts)) == len(firsts)
    named = bool(header.find(above, NONE, 1).names)
    if named and not counts:
        return one
    if live or (counts and not named):
        return two
    if len(rows) - len(pairs) > 1:
        return one
    raise InputError(
        f"Line {rows[0].number}: {rows[0].text.strip()!r} could be {two.width} columns or one number. Add "
        "--set separator=, for columns, or --set separator=none for one number."
    )


def _arrange(lines: list[Line], body: list[Line], cut: Cut, options: Options, warn: Warn) -> Layout | None:
    """Find the first row of data, the header above it and the sort of each column."""
    rows = [(line, fields.split(line.text, cut.separator)) for line in body]
    full = [cells for _, cells in rows if len(cells) == cut.width and any(map(fields.is_value, cells))]
    if not full:
        return None
    # The later rows are the least likely to belong to a preamble.
    full = full[len(full) // 2 :] if len(full) > 10 else full
    columns = [classify([cells[at] for cells in full[:: len(full) // 100 + 1]]) for at in range(cut.width)]
    typed = [at for at, column in enumerate(columns) if column.sort not in ("text", "blank")]

    def is_data(cells: list[str]) -> bool:
        values = [cells[at] for at in typed if at < len(cells) and not is_blank(cells[at])]
        return len(cells) > max(typed, default=0) and bool(values) and all(map(fields.is_value, values))

    start = next((at for at, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if start is None:
        return None
    start = _after_labelled_rows(rows, start, columns)
    while start and _is_missing_row(rows[start - 1], cut.width):
        start -= 1
    if options.header_row is None and _are_positions(
        rows[start][1], [cells for _, cells in rows[start + 1 :]]
    ):
        found, start = header.given(rows[start][0], None, cut.separator, cut.width), start + 1
    else:
        width = max(at + 1 for at, column in enumerate(columns) if column.sort != "blank")
        found, start = _header_above(lines, rows, start, cut, width, options, warn)
    data = [cells for _, cells in rows[start:] if is_data(cells)]
    columns += [Column("blank") for _ in range(len(found.names) - len(columns))]
    for at, column in enumerate(columns):
        if column.sort == "blank":
            early = [cells[at] for cells in data if at < len(cells) and not is_blank(cells[at])]
            columns[at] = classify(early) if all(map(fields.is_value, early)) else Column("text")
    while columns[-1].sort == "blank" and not any(found.names[len(columns) - 1 :]):
        columns.pop()
    if len(columns) > cut.width and all(len(cells) < len(columns) for cells in data):
        warn(
            f"The header has {len(columns)} names but the rows have {cut.width} cells; the first names apply."
        )
    for column, name, unit in zip(columns, found.names, found.units, strict=False):
        column.name, column.unit = name, column.suffix or unit
        refuse_two_units(column)
    return Layout(cut.separator, columns, min(cut.width, len(columns)), rows[start][0].number, found)


def _after_labelled_rows(rows: list[tuple[Line, list[str]]], start: int, columns: list[Column]) -> int:
    """Rows like `Samples, 100, 100` above a header look like data when the first column is blank."""
    if columns[0].sort != "blank":
        return start
    labelled = list(itertools.takewhile(lambda row: row[1][0], rows[start:]))
    named = labelled and start + len(labelled) < len(rows) and not any(map(fields.is_value, labelled[-1][1]))
    return start + len(labelled) if named else start


def _header_above(
    lines: list[Line],
    rows: list[tuple[Line, list[str]]],
    start: int,
    cut: Cut,
    filled: int,
    options: Options,
    warn: Warn,
) -> tuple[Header, int]:
    """The header, and the first row below it. That row may be a bad one, which must not pass for a title.

    `filled` is the width without the blank columns at the end, which a header need not name.
    """
    first = start
    while first and _is_damaged_row(rows[first - 1][1][:filled], filled):
        first -= 1
    above = [line for line in lines if line.number < rows[first][0].number]
    if options.header_row:
        named = next((line for line in above if line.number == options.header_row), None)
        if named is None:
            raise InputError(f"Setting header_row={options.header_row}: that line has no names on it.")
        below = next((line for line in above if line.number > named.number), None)
        return header.given(named, below, cut.separator, filled), first
    for width in (filled, cut.width) if options.header_row is None else ():
        if (found := header.find(above, cut.separator, width)).names:
            return found, first
    if options.header_row is None and (found := header.find_further_up(above, cut.separator, filled)).names:
        for line in above[above.index(found.lines[-1]) + 1 :]:
            warn(f"Line {line.number} is not data and was left out: {line.text[:80]!r}.")
        return found, first
    if first < start:
        line = rows[start - 1][0]
        warn(
            f"Line {line.number} was taken for a title and not for data: {line.text[:80]!r}. "
            f"If it names the columns, add --set header_row={line.number}."
        )
    elif start and options.header_row is None:
        header.refuse_misfit(rows[start - 1][0], cut.separator, filled)
    return Header(), start


def _is_missing_row(row: tuple[Line, list[str]], width: int) -> bool:
    """Whether a row holds only NaNs. It is a sample, though it looks like words."""
    return len(row[1]) == width and all(cell.lower() in NOT_A_NUMBER or not cell for cell in row[1])


def _is_damaged_row(cells: list[str], width: int) -> bool:
    if width == 1:
        return bool(re.fullmatch(r"#.*|\S* ?[-+]?\d+[.,]\d+\S*|[a-z.~<>]+ [-+]?\d+", cells[0]))
    values = sum(fields.is_value(cell) for cell in cells)
    return fields.is_value(cells[0]) or (
        values > 0 and 2 * values >= sum(not is_blank(cell) for cell in cells)
    )


def _are_positions(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is the `0,1,2` that pandas writes over unnamed columns."""
    names = cells[1:] if cells[0] == "" else cells
    if names != [str(at) for at in range(len(names))] or not below:
        return False
    if cells[0] == "":
        return below[0][0] == "0"
    return len(names) > 2 and all("." in cell for row in below[:5] for cell in row)
