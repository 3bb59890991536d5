"""What readers share while one file is open: limits on memory and disk, a scratch folder, a way to warn."""

import contextlib
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._errors import InputError
from .layout import Warn

MB = 1 << 20
MEMORY_LIMIT_MB = 2048
UNPACK_FLOOR_MB = 256
UNPACK_RATIO = 200
"""Measurements pack by 2 to 20 times. Only a constant comes near the 1,000 that gzip can reach."""


class LimitError(InputError):
    """The file is sound, for all that is known, but too large."""


@dataclass
class Opening:
    warn: Warn = warnings.warn
    options: dict[str, Any] = field(default_factory=dict)
    """Those of `tables.read_tables`."""
    dataset: str | None = None
    """What the user picks among a container's contents. An archive that uses it up clears it."""
    memory_limit_mb: float | None = None
    unpack_limit_mb: float | None = None
    stack: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    """Closes what a reader leaves open for later slices."""

    def scratch(self) -> Path:
        """An empty folder that lasts as long as the file is open."""
        return Path(self.stack.enter_context(tempfile.TemporaryDirectory(prefix="samplewise-")))

    def memory_bytes(self) -> float:
        if self.memory_limit_mb is not None:
            return self.memory_limit_mb * MB
        return min(MEMORY_LIMIT_MB * MB, _spare_bytes() / 2)

    def check_memory(self, needed_bytes: float, what: str, fix: str = "Split the file") -> None:
        """Refuse, before it is loaded, what cannot be read a part at a time and is too large."""
        if needed_bytes > (limit := self.memory_bytes()):
            raise LimitError(
                f"{what} can only be read whole, which takes about {needed_bytes / MB:.0f} MB of memory, and "
                f"the limit is {limit / MB:.0f} MB. {fix}, or raise the limit with --set memory_limit_mb=N."
            )

    def check_unpacked(self, size_bytes: int, packed_bytes: int) -> None:
        """Refuse compressed data that expand beyond all reason."""
        usual = max(UNPACK_FLOOR_MB * MB, UNPACK_RATIO * packed_bytes)
        if size_bytes > (limit := usual if self.unpack_limit_mb is None else self.unpack_limit_mb * MB):
            raise LimitError(
                f"Compressed data of {packed_bytes / MB:.1f} MB expand beyond the limit of "
                f"{limit / MB:.0f} MB. If the file is sound, raise the limit with --set unpack_limit_mb=N."
            )


def check_disk(folder: Path, more_bytes: int) -> None:
    if shutil.disk_usage(folder).free < more_bytes + 16 * MB:
        raise InputError(
            f"{folder.parent} has no room for the unpacked file. Set TMPDIR to a folder on a larger disk."
        )


@contextlib.contextmanager
def explained(title: str) -> Iterator[None]:
    """Libraries raise almost anything at a damaged file."""
    try:
        yield
    except (InputError, ImportError, PermissionError):
        raise
    except MemoryError:
        raise InputError(f"There is not enough memory for this {title} file. Split the file.") from None
    except BaseException as error:
        # A panic in a library that is written in Rust is no `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"The {title} file is cut short or damaged ({cause}). Copy or save it again."
        ) from None


def _spare_bytes() -> float:
    """What this process may still take, by the machine, its container and `ulimit -v`, where Linux tells."""
    spare = [float("inf")]
    with contextlib.suppress(OSError, ValueError, IndexError):
        spare.append(_kilobytes("/proc/meminfo", "MemAvailable:"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError, IndexError):
            cap = int(Path("/sys/fs/cgroup", name).read_text())
            spare.append(cap - _kilobytes("/proc/self/status", "VmRSS:"))
    with contextlib.suppress(OSError, ValueError, IndexError, ImportError):
        import resource

        for limit, used in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
                spare.append(cap - _kilobytes("/proc/self/status", used))
    return max(min(spare), 0)


def _kilobytes(file: str, label: str) -> int:
    return 1024 * int(Path(file).read_text().split(label)[1].split()[0])
