"""The settings reference, drawn from the definitions: for a terminal and for the docs."""

import json
import typing
from collections.abc import Iterator
from typing import Literal, NamedTuple

from pydantic.fields import FieldInfo

from ...protocols import InputError
from .. import _kinds
from .._display.settings import DisplaySettings
from .._files.reading import FileSettings
from .._node.settings import NodeSettings
from .._running.part import LinkSettings
from .._sources.settings import SourceSettings
from ..kinds._settings import Settings, UnknownSetting

HEADER = ("Setting", "Default", "Unit", "Meaning")
_INTRODUCTION = """# Settings

Give a setting with `--set KEY=VALUE`, in a pipeline's `set` table, or as `SAMPLEWISE_KEY` in the
environment. Write a list as `a,b,c`. `samplewise settings KIND` prints these tables, and `make docs`
generates this page from the same definitions.
"""


class Group(NamedTuple):
    title: str
    commands: str
    model: type[Settings]

    def rows(self) -> Iterator[tuple[str, str, str, str]]:
        for name, field in self.model.model_fields.items():
            extra = field.json_schema_extra if isinstance(field.json_schema_extra, dict) else {}
            yield name, _spelled(field.default), str(extra.get("unit", "")), _meaning(field)


def groups(kinds: list[str]) -> Iterator[Group]:
    for kind in map(_kinds.load, kinds):
        yield Group(kind.name, "process, node, play, source", kind.settings)
        yield Group(f"Simulated {kind.name}", "simulate", kind.scene)
    yield Group("Files", "process, play, source", FileSettings)
    yield Group("Sources", "source", SourceSettings)
    yield Group("Nodes", "node", NodeSettings)
    yield Group("Display", "display", DisplaySettings)
    yield Group("Links", "every command that opens a socket, except demo", LinkSettings)


def explained(error: InputError) -> str:
    """The error's text. For a setting that another command or kind has, it says which."""
    if isinstance(error, UnknownSetting):
        having = [
            g for g in groups([k.name for k in _kinds.available()]) if error.key in g.model.model_fields
        ]
        if having:
            places = "; ".join(f"{group.title} (for {group.commands})" for group in having)
            return f"Unknown setting {error.key!r} here. It is among the settings of: {places}."
    return str(error)


def markdown(kinds: list[str]) -> str:
    lines = [_INTRODUCTION]
    for group in groups(kinds):
        rows = [HEADER, ("---",) * len(HEADER), *((f"`{name}`", *rest) for name, *rest in group.rows())]
        table = ("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows)
        lines += [f"## {group.title}\n", f"For {group.commands}.\n", *table, ""]
    return "\n".join(lines)


def _spelled(value: object) -> str:
    if value is None or value == ():
        return "unset"
    if isinstance(value, tuple | list):
        return ",".join(map(_spelled, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _meaning(field: FieldInfo) -> str:
    text = field.description or ""
    options = (field.annotation, *typing.get_args(field.annotation))
    choices = [
        f"`{c}`" for each in options if typing.get_origin(each) is Literal for c in typing.get_args(each)
    ]
    return text if all(choice in text for choice in choices) else f"{text} One of {', '.join(choices)}."
