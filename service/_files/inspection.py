"""What the readers understand of a file, as lines for a person. Only its first rows are read."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from structlog.testing import capture_logs

from ...protocols import InputError
from ...protocols._formats import arrays, formats
from ...protocols._formats.containers.parts import Part
from ...protocols._formats.opening import Opening
from ...protocols._formats.table import Table
from ..kinds import _settings
from ..kinds._adapter import Adapter
from ..kinds._contract import Block
from . import reading, usage
from .choosing import Reading, choose
from .reading import FileSettings

_MOST_COLUMNS = 64
_MOST_PARTS = 100


def report(path: Path, kinds: Sequence[Adapter], values: Mapping[str, str]) -> Iterator[str]:
    """It ends in `InputError` if nothing at all is understood."""
    known = {
        key for model in (FileSettings, *(kind.settings for kind in kinds)) for key in model.model_fields
    }
    for key in values.keys() - known:
        raise InputError(f"Unknown setting {key!r}. {_settings.suggestion(key, known)}")
    file_settings = _own(FileSettings, values)
    warnings: list[str] = []
    opening = file_settings.opening(warnings.append)
    with opening.stack, capture_logs() as logged:
        opened = formats.identify(path, opening, raw=bool(file_settings.dtype))
        parts = opened.format.parts(opened.path, opening) if opened.format else []
        packing = "".join(f", in {wrapper}" for wrapper in opened.wrappers[::-1])
        if not opened.format and (topics := reading.recorded_topics(opened.path)) is not None:
            yield f"Format: Samplewise recording (MCAP){packing}"
            yield from ["", "Topics:", *(f"  {topic}" for topic in topics)]
            return
        uses: dict[str, list[str]] = {}
        shown, own = {}, []
        for kind in kinds:
            try:
                settings = _own(kind.settings, values)
                if opened.format:
                    found = choose(kind, parts, settings, opening)
                    shown[found.part.name] = found.part
                else:
                    found = reading.find(kind, opened, settings, file_settings, opening)
                uses[kind.name] = _use(found, named=bool(opened.format))
                own += [kind.name] * (not isinstance(found, Reading))
            except InputError as error:
                uses[kind.name] = [f"refused: {error}"]
        if opened.format:
            yield f"Format: {opened.format.title}{packing}"
            yield from _contents(parts, list(shown.values()) or parts[: len(parts) == 1])
        elif own:
            yield f"Format: an instrument's own, for {' and '.join(own)}{packing}"
        else:
            yield from _plain(opened.path, opening, packing)
    yield from ["", "What each kind would read:"]
    width = max(map(len, uses))
    for name, lines in uses.items():
        twin = next(other for other in uses if uses[other] == lines)
        lines = lines if twin == name else [f"{'refused, ' * lines[0].startswith('refused')}as for {twin}"]
        yield from (f"  {name * (not at):{width}}  {line}" for at, line in enumerate(lines))
    warnings += [
        " ".join(filter(None, (each["event"], each.get("cause"))))
        for each in logged
        if each["log_level"] == "warning"
    ]
    if warnings:
        yield from ["", "Warnings:", *(f"  {text}" for text in dict.fromkeys(warnings))]


def _own(model: Any, values: Mapping[str, str]) -> Any:
    return _settings.split({key: value for key, value in values.items() if key in model.model_fields}, model)[
        0
    ]


def _contents(parts: list[Part], shown: list[Part]) -> Iterator[str]:
    yield from ["", "Datasets:", *(f"  {part}" for part in parts[:_MOST_PARTS])]
    if len(parts) > _MOST_PARTS:
        yield f"  and {len(parts) - _MOST_PARTS} more"
    for part in shown:
        try:
            lines = list(_part(part))
        except InputError as error:
            lines = [f"Not readable: {error}"]
        yield from ["", f"Dataset: {part.name}", *lines]


def _part(part: Part) -> Iterator[str]:
    if part.tables:
        yield from _table(next((part.trial or part.tables)()), part.attributes)
    elif part.array is not None:
        yield f"Layout: an array of {part.array.dtype}, {' × '.join(map(str, part.shape))}"
        yield from _stated(part.attributes)
        if len(part.shape) == 2 and part.shape[1] < 16:
            yield from _table(next(arrays.unnamed_tables(part.array)), {})


def _plain(path: Path, opening: Opening, packing: str) -> Iterator[str]:
    array = None if opening.options["dtype"] else arrays.mapped(path)
    if array is not None and len(array.shape) > 1:
        yield f"Format: NumPy .npy{packing}"
        yield from _part(Part(path.name, array.shape, array=array))
        return
    tables = reading.plain_part(path, opening).tables
    assert tables is not None
    if (table := next(tables(), None)) is None:
        raise InputError("The file has no rows.")
    yield f"Format: {_plain_title(path, opening)}{packing}"
    yield from _table(table, table.attributes)


def _plain_title(path: Path, opening: Opening) -> str:
    with path.open("rb") as file:
        start = file.read(12)
    if start.startswith(b"\x93NUMPY") or start[8:] == b"WAVE":
        return "WAV" if start[8:] == b"WAVE" else "NumPy .npy"
    return f"raw {opening.options['dtype']}" if opening.options["dtype"] else "text table"


def _table(table: Table, attributes: Mapping[str, Any]) -> Iterator[str]:
    if table.layout:
        yield f"Layout: {table.layout}"
    yield from (f"Above the table: {line[:100]}" for line in table.preamble[:10])
    yield from _stated({key: value for key, value in attributes.items() if key != "rate_hz"})
    yield f"Rate: {_rate(table)}"
    rows: list[tuple[str, ...]] = [
        ("Column", "Name", "Unit", "Type", "First", "Least", "Greatest", "Missing")
    ]
    for at, column in enumerate(table.columns[:_MOST_COLUMNS]):
        name, unit = (table.names[at], table.units[at]) if table.names else ("", "")
        rows.append((str(at), name, unit, *_values(column)))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    yield from ["", f"Columns, in the first {len(table)} rows:"]
    yield from ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    if len(table.columns) > _MOST_COLUMNS:
        yield f"  and {len(table.columns) - _MOST_COLUMNS} more"


def _stated(attributes: Mapping[str, Any]) -> list[str]:
    pairs = [f"{key}={' '.join(str(value).split())[:40]}" for key, value in attributes.items()]
    return [f"Stated: {', '.join([*pairs[:16], *['…'] * (len(pairs) > 16)])}"] if pairs else []


def _rate(table: Table) -> str:
    if table.rate_hz:
        return f"{table.rate_hz:.6g} Hz, as stated"
    at = table.find("time_s")
    if at is not None and table.columns[at].dtype.kind != "U":
        times = np.unique(table.columns[at][np.isfinite(table.columns[at])])
        if len(times) > 1:
            rate_hz = (len(times) - 1) / float(times[-1] - times[0])
            shared = f", with {len(table) / len(times):.3g} rows for each time" * (
                len(table) > 1.1 * len(times)
            )
            return f"{rate_hz:.6g} Hz, from the times in column {at}{shared}"
    return "not stated"


def _values(column: np.ndarray) -> tuple[str, ...]:
    if column.dtype.kind == "U":
        return "text", str(column[0])[:24], "", "", str(np.count_nonzero(column == ""))
    known = column[~np.isnan(column)]
    ends = (column[0], known.min(), known.max()) if len(known) else (np.nan,) * 3
    digits = 13 if abs(float(ends[0])) > 1e8 else 7
    return str(column.dtype), *(f"{value:.{digits}g}" for value in ends), str(len(column) - len(known))


def _use(found: Reading | Iterator[Block], named: bool) -> list[str]:
    if not isinstance(found, Reading):
        return ["its own format: " + _fields(next(found, {}))]
    where = f"{found.part.name}: " if named else ""
    if (blocks := found.whole()) is not None:
        return [f"{where}the whole array, as {_fields(next(blocks, {}))}"]
    if (table := next(found.tables(trial=True), None)) is None:
        raise InputError("There are no rows.")
    block = found.block(table)
    if len(table.columns) > _MOST_COLUMNS:
        return [f"{where}{_fields(block)}"]
    labels = [name or f"column {at}" for at, name in enumerate(table.names or [""] * len(table.columns))]
    fed = [(label, usage.fields_from(found.block, table, at)) for at, label in enumerate(labels)]
    lines = [where + ", ".join(f"{label} → {' and '.join(fields)}" for label, fields in fed if fields)]
    about = {name: value for name, value in block.items() if not isinstance(value, np.ndarray)}
    lines += [f"with {_fields(about)}"] * bool(about)
    unused = [label for label, fields in fed if not fields]
    return lines + [f"not used: {', '.join(unused)}"] * bool(unused)


def _fields(block: Block) -> str:
    """Arrays by their names, and other values in full."""
    described = (
        f"{name} ({' × '.join(map(str, value.shape))})"
        if isinstance(value, np.ndarray) and value.ndim > 1
        else name
        if isinstance(value, np.ndarray)
        else f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}"
        for name, value in block.items()
    )
    return ", ".join(described) or "no samples"
