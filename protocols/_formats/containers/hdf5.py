"""HDF5, and the two formats that are built on it: MATLAB 7.3 and netCDF-4."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..opening import MB, Opening, explained
from . import grouping, matlab
from .lazy import Lazy
from .parts import Part
from .variables import Variable, plain

_BOOKKEEPING = ("DIMENSION_LIST", "REFERENCE_LIST", "CLASS", "NAME", "MATLAB_fields")
_LARGEST_CACHE_BYTES = 256 * MB


def read(path: Path, opening: Opening) -> list[Part]:
    # Without a lock, a file that a logger has open can be read, and the logger is never locked out.
    file = opening.stack.enter_context(h5py.File(path, "r", locking=False))
    items: list[tuple[str, Any]] = []
    file.visititems(lambda name, item: items.append((name, item)))
    items = [(name, item) for name, item in items if isinstance(name, str) and not name.startswith("#")]
    groups = {name: _attributes(item) for name, item in [("", file), *items] if isinstance(item, h5py.Group)}
    # HDF5 lists by the alphabet, but places in the file mostly follow the order of writing.
    items.sort(key=lambda each: h5py.h5o.get_info(each[1].id).addr)  # pyright: ignore[reportAttributeAccessIssue]
    found = [
        variable
        for name, item in items
        if isinstance(item, h5py.Dataset) and item.shape is not None
        for variable in _variables(name, item, path.stat().st_size, opening)
    ]
    return grouping.parts(found, groups, opening)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for key in item.attrs:
        with contextlib.suppress(OSError, TypeError):  # a type that NumPy lacks
            if key not in _BOOKKEEPING and not str(key).startswith(("_NC", "_Netcdf4")):
                found[key] = item.attrs[key]
    return plain(found)


def _variables(name: str, dataset: Any, file_bytes: int, opening: Opening) -> list[Variable]:
    attributes = _attributes(dataset)
    if "not a netCDF variable" in str(dataset.attrs.get("NAME")):
        return []
    if "MATLAB_empty" in attributes:
        return [Variable(name, Lazy.of(np.empty(0)))]
    if dataset.external or dataset.is_virtual:
        return [Variable.unreadable(name, "its values are in other files; give one of those")]
    sort = attributes.get("MATLAB_class")
    if "MATLAB_object_decode" in attributes:
        return [Variable.unreadable(name, matlab.object_problem(str(sort)))]
    if h5py.check_ref_dtype(dataset.dtype):
        return _cells(name, dataset, file_bytes, opening) if sort in ("cell", None) else []
    if dataset.dtype.kind == "O" and not h5py.check_string_dtype(dataset.dtype):
        return [Variable.unreadable(name, "its rows differ in length; save a plain array")]
    if dataset.size > 1 and not dataset.id.get_storage_size():
        return [Variable.unreadable(name, "its values were never written")]
    array = _lazy(name, dataset, file_bytes, opening, by_column=sort is not None)
    if sort is None:
        return [Variable(name, array, attributes, _dimensions(dataset))]
    array = array.turned(range(len(array.shape))[::-1])
    if sort == "char":
        return [Variable(name, Lazy.of(_words(array)))] if dataset.size < MB else []
    return [matlab.dated(Variable(name, array), opening)]


def _lazy(name: str, dataset: Any, file_bytes: int, opening: Opening, by_column: bool) -> Lazy:
    """With a cache that holds one band of chunks, so that none is unpacked twice."""
    shape, chunks, size = dataset.shape, dataset.chunks, dataset.dtype.itemsize
    cache_bytes = 0
    if chunks and dataset.id.get_create_plist().get_nfilters():
        along = int(np.argmax(shape)) if min(shape) < 16 else -by_column
        band_bytes = size * math.prod(shape) // max(shape[along], 1) * chunks[along]
        cache_bytes = min(2 * band_bytes, max(_LARGEST_CACHE_BYTES, size * math.prod(chunks)))
    file, place = dataset.file, dataset.name.encode()

    @functools.cache
    def opened() -> Lazy:
        """Anew: a dataset that is still open keeps the cache that it has, so nothing here holds the first."""
        opening.check_unpacked(size * math.prod(shape), file_bytes)
        if cache_bytes:
            what = f"Each compressed chunk of {name}"
            opening.check_memory(2 * size * math.prod(chunks), what, "Save it in smaller chunks")
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_chunk_cache(10007, cache_bytes, 1.0)
        with explained("HDF5"):
            again: Any = h5py.Dataset(h5py.h5d.open(file.id, place, access))
            if chunks and (written := again.id.get_num_chunks()) < (count := _chunk_count(shape, chunks)):
                opening.warn(
                    f"Of the {count} chunks of {name}, only {written} were ever written, as when a logger "
                    f"is stopped short. The others read as {again.fillvalue}."
                )
        return Lazy.of(again, "HDF5")

    return Lazy(shape, dataset.dtype, lambda box: opened().read(box))


def _chunk_count(shape: tuple[int, ...], chunks: tuple[int, ...]) -> int:
    return math.prod(-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True))


def _dimensions(dataset: Any) -> tuple[str, ...]:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    if "DIMENSION_LIST" not in dataset.attrs or not all(map(len, dataset.dims)):
        return ()
    return tuple(axis[0].name.rpartition("/")[2] for axis in dataset.dims)


def _words(letters: Lazy) -> np.ndarray:
    rows = letters.whole().reshape(len(letters), -1).astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace").strip() for row in rows], str)


def _cells(name: str, dataset: Any, file_bytes: int, opening: Opening) -> list[Variable]:
    """A cell array, or a field of an array of structures."""
    if dataset.size > matlab.MOST_CELLS:
        return [Variable.unreadable(name, matlab.MANY_CELLS)]
    in_structures = "MATLAB_class" not in dataset.attrs
    cells = [dataset.file[reference] for reference in dataset[()].ravel() if reference]
    found = [
        variable
        for at, cell in enumerate(cells, 1)
        if isinstance(cell, h5py.Dataset) and not h5py.check_ref_dtype(cell.dtype)
        for variable in _variables(matlab.cell_path(name, at, in_structures), cell, file_bytes, opening)
    ]
    return matlab.gathered(name, found) if len(found) == len(cells) else found
