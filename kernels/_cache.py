"""Numba's cache on disk, made so that damage or a full disk costs a compilation and nothing more."""

import contextlib
import importlib
import pickle
import zlib
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime.nrt import rtsys

_CHECKSUM_BYTES = 4


class _CheckedFiles(IndexDataCacheFile):
    """Each entry carries its key and a checksum.

    Damaged machine code would end the process. And the index alone may name another signature's
    file, after a write that failed or when two processes compiled at once.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # A damaged pickle fails in any way. The next save replaces it.
            return {}

    def _dump(self, obj: Any) -> bytes:
        data = super()._dump(obj)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        data = content[:-_CHECKSUM_BYTES]
        if b"_numba_hashsecret" in data:  # Code that hashes text links to what this module defines.
            importlib.import_module("numba.cpython.hashing")
        return pickle.loads(data) if data and _checksum(data) == content[-_CHECKSUM_BYTES:] else None


class ForgivingCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            # Numba would first import all that it needs to compile, which takes half a second.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES, "little")
