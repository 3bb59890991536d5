"""A kind declares its outputs in the shape that they have.

`float`, `int`, `bool` and `str` stand for one value, `[float]` for an array or a list, `[[float]]` for one of
two dimensions, and a dictionary for a group of fields. `dict` is a group of any fields. Any field may be
absent or None.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_KINDS = {bool: "b", int: "iu", float: "iuf", str: "U"}
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", dict: "object"}


def json_schema(shape: Any) -> dict[str, Any] | None:
    """With one plain type for each field, which is what viewers take. So lists of lists are left out."""
    if isinstance(shape, Mapping):
        described = {name: schema for name, item in shape.items() if (schema := json_schema(item))}
        return {"type": "object", "properties": described}
    if isinstance(shape, list):
        return None if isinstance(shape[0], list) else {"type": "array", "items": json_schema(shape[0])}
    return {"type": _JSON_TYPES[shape]}


def misfits(value: Any, shape: Any, place: str) -> Iterator[str]:
    """Each way in which a value departs from its declaration."""
    if value is None or (shape is dict and isinstance(value, dict)):
        return
    if isinstance(shape, Mapping) and isinstance(value, Mapping):
        for name, item in value.items():
            if name in shape:
                yield from misfits(item, shape[name], f"{place}.{name}")
            else:
                yield f"{place}.{name} is not declared"
    elif isinstance(shape, list) and isinstance(value, list | tuple):
        for item in value:
            yield from misfits(item, shape[0], place)
    elif isinstance(shape, list) and isinstance(value, np.ndarray) and value.ndim:
        yield from misfits(value[0], shape[0], place) if len(value) else ()
    elif (
        not isinstance(shape, type)
        or np.ndim(value)
        or np.asarray(value).dtype.kind not in _KINDS.get(shape, "")
    ):
        yield f"{place} is {value!r:.40}, but declared as {getattr(shape, '__name__', 'a list or a group')}"
