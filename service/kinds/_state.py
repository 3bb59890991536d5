"""Saves and restores, by name, the attributes that an object lists in `saved`.

An attribute's name, without leading underscores, is its key. What it holds decides how it is kept:

- An object with a `saved` of its own, or a list or dictionary of such: its attributes, under `key.`.
- An array of records: an array for each field, under `key.field`. So fields may move.
- Any other array: a copy.
- Anything else must suit JSON, and all such values share one array of its bytes.

Restoring fills a new object in the order of `saved`, and takes that object's values as the pattern: an array
keeps its type and shape, except along an axis that is empty there, and None takes anything. A property gets
its value whatever the shape, so its setter can fill the used rows of a table or build the parts that follow.
Last, the object's `restored()` runs, if it has one. Kernels check no bounds, so it is the place to raise
`ValueError` for values that cannot be.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

State = dict[str, Any]
"""Arrays and plain values by key: what a migration takes and returns."""

_JSON = "json"


def encode(state: State) -> dict[str, np.ndarray]:
    arrays = {key: value for key, value in state.items() if isinstance(value, np.ndarray)}
    plain = json.dumps({key: value for key, value in state.items() if key not in arrays}, default=_plain)
    return {**arrays, _JSON: np.frombuffer(bytearray(plain.encode()), np.uint8)}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A {type(value).__name__} cannot be saved. Give it a `saved`, or keep it in an array.")


def decode(arrays: Mapping[str, np.ndarray]) -> State:
    state: State = {key: np.asarray(array) for key, array in arrays.items()}
    return state | json.loads(state.pop(_JSON).tobytes()) if _JSON in state else state


def collect(owner: Any, prefix: str = "") -> State:
    state: State = {}
    for name in owner.saved:
        key, value = prefix + name.lstrip("_"), getattr(owner, name)
        if parts := list(_parts(key, value)):
            for start, part in parts:
                state |= collect(part, start)
        elif not isinstance(value, np.ndarray):
            state[key] = value
        elif value.dtype.names:
            state |= {f"{key}.{field}": value[field].copy() for field in value.dtype.names}
        else:
            state[key] = value.copy()
    return state


def fill(owner: Any, state: State, prefix: str = "") -> None:
    """Raises KeyError, ValueError, TypeError or IndexError for a state that does not fit."""
    for name in owner.saved:
        key, own = prefix + name.lstrip("_"), getattr(owner, name)
        computed = isinstance(getattr(type(owner), name, None), property)
        if parts := list(_parts(key, own)):
            for start, part in parts:
                fill(part, state, start)
        elif not isinstance(own, np.ndarray):
            setattr(owner, name, _like(own, state[key], key))
        else:
            array = _array(own, state, key, any_shape=computed)
            if own.size and not computed:
                own[...] = array  # Views of it stay good.
            else:
                setattr(owner, name, array)
    if restored := getattr(owner, "restored", None):
        restored()


def _parts(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "saved"):
        yield f"{key}.", value
    elif isinstance(value, list | dict):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        yield from ((f"{key}.{label}.", part) for label, part in items if hasattr(part, "saved"))


def _like(own: Any, value: Any, key: str) -> Any:
    if own is None or value is None:
        return value.copy() if isinstance(value, np.ndarray) else value
    for sort in (int | float | np.number | np.bool_, str, list | tuple, dict):
        if isinstance(own, sort) != isinstance(value, sort):
            raise ValueError(f"its {key} is of another type")
    if isinstance(own, tuple):
        return getattr(own, "_make", tuple)(value)
    return json.loads(json.dumps(value)) if isinstance(value, list | dict) else value


def _array(own: np.ndarray, state: State, key: str, any_shape: bool) -> np.ndarray:
    if own.dtype.names:
        parts = {name: _array(own[name], state, f"{key}.{name}", any_shape) for name in own.dtype.names}
        records = np.zeros(parts[own.dtype.names[0]].shape[: own.ndim], own.dtype)
        for name, part in parts.items():
            if part.shape != records[name].shape:
                raise ValueError(f"its {key}.{name} has another shape")
            records[name] = part
        return records
    array = np.asarray(state[key])
    fits = array.ndim == own.ndim and array.dtype.kind == own.dtype.kind
    if not (fits and (any_shape or all(n in (0, m) for n, m in zip(own.shape, array.shape, strict=True)))):
        raise ValueError(f"its {key} has another shape or type")
    return np.array(array, None if own.dtype.kind == "U" else own.dtype, order="C")
