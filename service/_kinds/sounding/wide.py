"""Tables with a row for each sounding and a column for each height, such as `40m Wind Speed` or `ws_40`."""

import re

import numpy as np

from ....protocols import InputError
from ....protocols._formats.table import Table, canonical
from ...kinds import _units

_NUMBER = r"(?<![\d.^])(\d+(?:[.,]\d+)?)"
_HEIGHT = re.compile(_NUMBER + r"[ _]?(m|ft|km)(?![a-z/]|_[sh]\b| s)", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WORDS = {
    "speed": "speed spd ws wspd windspeed hws velocity vel ff vh",
    "direction": "direction dir wd wdir winddirection winddir dd",
    "u": "u eastward",
    "v": "v northward",
    "w": "w vert vertical vws upward z",
    "std": "std sd stdev stddev sigma sig dispersion standard",
    "quality": "quality availability",
    "snr": "snr cnr",
    "temperature": "temperature temp t tv",
    "": "wind station height at avg mean average horizontal hor horiz agl h data dev deviation virtual from",
}
_MEANING = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
# A heading with any other word, such as a gust or a maximum, is not used.
_FIELDS = {
    frozenset(words.split()): name
    for name, choices in {
        "speed_m_s": ["speed"],
        "direction_deg": ["direction"],
        "u_m_s": ["u", "u speed"],
        "v_m_s": ["v", "v speed"],
        "w_m_s": ["w", "w speed"],
        # In such tables a standard deviation is the scatter within the averaging time.
        "sigma_speed_m_s": ["std speed"],
        "sigma_w_m_s": ["std w", "std w speed"],
        "quality_pct": ["quality"],
        "snr_db": ["snr"],
        "virtual_temperature_c": ["temperature"],
    }.items()
    for words in choices
}
# Loggers write 999, 9999 or the like for no value.
_NINES = 999.0


def stacked(table: Table, wanted: set[str]) -> dict[str, np.ndarray]:
    """The heights and the `wanted` fields, with a row for each sounding; empty for any other table."""
    found: dict[str, dict[float, np.ndarray]] = {}
    for at, heading in enumerate(table.names):
        name, height, unit = _understood(heading, table.units[at] if table.units else "")
        if name in wanted:
            values = table.numbers(at).astype(float)
            values = np.where(np.abs(values) >= _NINES, np.nan, values)
            change = _units.conversion(unit, _units.split(name)[1]) if unit else _units.Conversion(1, 0)
            if change is None:
                raise InputError(f"Column {heading!r} is in {unit!r}. Give it in the unit of {name}.")
            found.setdefault(name, {}).setdefault(height, values * change.factor + change.offset)
    if not found:
        return {}
    heights, blank = (
        sorted({height for each in found.values() for height in each}),
        np.full(len(table), np.nan),
    )
    columns = {name: np.column_stack([each.get(z, blank) for z in heights]) for name, each in found.items()}
    return {"height_m": np.tile(heights, (len(table), 1)), **columns}


def _understood(heading: str, unit: str) -> tuple[str, float, str]:
    """The field, the height and the unit of a column. The field is empty if there is none."""
    heading, unit = heading.replace("Â°", "°"), unit.replace("Â°", "°")  # UTF-8 that was saved twice
    # A height in brackets is no unit, and neither is a remark.
    unit = "" if _HEIGHT.search(unit) or unit.startswith("<") or unit.strip("-") == "" else unit
    for text in _BRACKETS.findall(heading):
        if not _HEIGHT.search(text) and not text.strip().isdecimal():
            heading, unit = heading.replace(text, " "), unit or text
    stated = _HEIGHT.search(heading) or re.search(_NUMBER, heading)
    if not stated:
        return "", 0.0, ""
    scale = _units.FAMILIES["length"][stated[2].lower()] if stated.lastindex == 2 else 1.0
    rest = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", f"{heading[: stated.start()]} {heading[stated.end() :]}"
    )
    words = canonical(rest).split("_")
    known = next((at for at, word in enumerate(words) if word not in _MEANING), len(words))
    name, ending = _FIELDS.get(frozenset(filter(None, map(_MEANING.get, words[:known]))), ""), words[known:]
    if name and ending and not _units.conversion(unit := "_".join(ending), _units.split(name)[1]):
        name = ""
    return name, scale * float(stated[1].replace(",", ".")), unit
