"""The kinds that the display can draw, and the scripts and styles that they bring to the page."""

import functools
import json
from pathlib import Path
from typing import NamedTuple

from .. import _kinds
from ..kinds._adapter import Adapter
from .view import View


class Entry(NamedTuple):
    kind: Adapter
    view: type[View]


@functools.cache
def entries() -> dict[str, Entry]:
    return {kind.name: Entry(kind, type(kind.view())) for kind in _kinds.available()}


def scripts() -> dict[str, Path]:
    """By the name of the asset. A `view.js` goes by its folder's name."""
    folders = {entry.view.script.parent for entry in entries().values()}
    return {_asset(path): path for folder in folders for path in folder.glob("*.js")}


def index() -> str:
    """The module `kinds.js`: each kind's view and words."""
    views = {entry.view for entry in entries().values()}
    imports = sorted(f'import {{ {view.__name__} }} from "./{_asset(view.script)}";' for view in views)
    kinds = [
        f"  {name}: {{ View: {view.__name__}, title: {json.dumps(kind.title or name)}, "
        f"counted: {json.dumps(kind.counted)} }},"
        for name, (kind, view) in entries().items()
    ]
    return "\n".join([*imports, "export const KINDS = {", *kinds, "};", ""])


def styles() -> str:
    """The style sheet `kinds.css`."""
    sheets = dict.fromkeys(entry.view.script.with_suffix(".css") for entry in entries().values())
    return "".join(sheet.read_text() for sheet in sheets if sheet.exists())


def _asset(script: Path) -> str:
    return f"{script.parent.name}.js" if script.stem == "view" else script.name
