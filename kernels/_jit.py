"""The one decorator that compiles kernels, and the place where compiled code is kept."""

import contextlib
import functools
import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.core.config

from ._cache import ForgivingCache

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit


def kernel(**options: Any) -> Callable[[F], F]:
    """`numba.njit` without the GIL, with NumPy's division rules and with a cache on disk."""

    def compile_lazily(function: F) -> F:
        chosen = {"nogil": True, "error_model": "numpy", "cache": True, **options}
        compiled = _njit(**{**chosen, "cache": False})(function)
        if chosen["cache"] and (folder := _cache_folder(Path(inspect.getfile(function)).parent)):
            config: Any = numba.core.config
            # Numba reads its cache folder once, when a cache is made.
            previous, config.CACHE_DIR = config.CACHE_DIR, folder
            try:
                with contextlib.suppress(OSError, RuntimeError):  # The disk has no room for a subfolder.
                    compiled._cache = ForgivingCache(function)
            finally:
                config.CACHE_DIR = previous
        return compiled

    return compile_lazily


def step(**options: Any) -> Callable[[F], F]:
    """A function that only kernels call. It compiles faster, as it gets no Python entry point."""
    return _njit(**{"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, **options})


@functools.cache
def _cache_folder(sources: Path) -> str | None:
    """A writable folder for one method's compiled code, or None if there is none.

    Numba notices edits only in a kernel's own file, so the name holds a digest of all the files
    beside it, of those of the method that it is a part of, and of the vector types that those use.
    Within the folder Numba keys its entries by processor model and features.
    """
    above = sorted(sources.parent.glob("*.py")) if sources.parent.parent == Path(__file__).parent else []
    texts = [source.read_bytes() for source in [Path(__file__), *sorted(sources.glob("*.py")), *above]]
    for shared in ("_lanes", "_eights"):
        if any(shared.encode() in text for text in texts[1:]):
            texts.append(Path(__file__).with_name(f"{shared}.py").read_bytes())
    digest = hashlib.sha256(b"".join(texts))
    for root in _cache_roots():
        folder = root / f"{sources.name}-{digest.hexdigest()[:16]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _cache_roots() -> Iterator[Path]:
    for name in ("SAMPLEWISE_CACHE", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(name):
            yield Path(chosen)
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "samplewise"
    if hasattr(os, "getuid"):
        # Cached code gets executed, so a shared temporary folder serves only if it is ours alone.
        try:
            private = Path(tempfile.gettempdir()) / f"samplewise-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
