"""LabVIEW's TDMS, read a chunk at a time, with the scales that it states."""

import contextlib
import logging
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nptdms
import numpy as np
from nptdms.log import log_manager

from ..._errors import InputError
from ..layout import Warn
from ..opening import Opening
from . import grouping
from .lazy import Lazy
from .parts import Part, one_step
from .variables import Variable, plain

_LEAD_IN_BYTES = 28
_BIG_ENDIAN = 1 << 6
_MOST_WARNINGS = 5
_UNFINISHED = 2**64 - 1


def read(path: Path, opening: Opening) -> list[Part]:
    if not (whole := _is_whole(path)):
        opening.warn("The TDMS file is cut short, or was not closed. The samples that it has are read.")
    source = opening.stack.enter_context(path.open("rb"))  # Given a path, it would trust an index file.
    opening.stack.enter_context(_overheard(opening.warn if whole else lambda _: None))
    file = opening.stack.enter_context(nptdms.TdmsFile.open(source))
    groups, found = {"": plain(file.properties)}, []
    for group in file.groups():
        name = one_step(group.name)
        groups[name] = plain(group.properties)
        found += [_variable(name, channel, opening) for channel in group.channels() if len(channel)]
    return grouping.parts(found, groups, opening)


def _variable(group: str, channel: Any, opening: Opening) -> Variable:
    stated = plain(channel.properties)
    if stated.get("wf_increment") == 1 and not _has_start(channel):  # LabVIEW's default, where none is set
        del stated["wf_increment"]

    def chunks() -> Iterator[np.ndarray]:
        # A chunk is what one call of the logger wrote. It is held as stored, as scaled and as joined.
        sizes = (
            each.number_values
            for segment in getattr(getattr(channel, "_reader", None), "_segments", None) or ()
            for each in segment.ordered_objects
            if each.path == channel.path
        )
        what = f"The largest chunk of channel {channel.name}"
        opening.check_memory(3 * 8 * max(sizes, default=0), what, "Write it in smaller pieces")
        return (np.asarray(chunk[:]) for chunk in channel.data_chunks())

    array = Lazy.streamed((len(channel),), channel.dtype, chunks, "TDMS")
    return Variable(f"{group}/{one_step(channel.name)}", array, stated, placed=True)


def _has_start(channel: Any) -> bool:
    start = channel.properties.get("wf_start_time")
    return isinstance(start, np.datetime64) and bool(start > np.datetime64("1905-01-01"))


def _is_whole(path: Path) -> bool:
    """Whether the segments end where the file does. The library reads what there is of the last."""
    end, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while len(lead := file.read(_LEAD_IN_BYTES)) == _LEAD_IN_BYTES:
            if lead.startswith(b"TDSh"):
                raise InputError("This is the index of a TDMS file. Give the .tdms file beside it.")
            (length,) = struct.unpack_from(">Q" if lead[4] & _BIG_ENDIAN else "<Q", lead, 12)
            if not lead.startswith(b"TDSm") or length == _UNFINISHED or end + _LEAD_IN_BYTES + length > size:
                break
            end = file.seek(length, 1)
    return end == size


@contextlib.contextmanager
def _overheard(warn: Warn) -> Iterator[None]:
    """The library prints its warnings, such as of a scale that it does not know. They become ours."""
    heard: set[str] = set()

    def divert(record: logging.LogRecord) -> bool:
        if (text := record.getMessage()[:200]) not in heard and len(heard) < _MOST_WARNINGS:
            heard.add(text)
            warn(f"TDMS: {text}")
        return False

    log_manager.console_handler.addFilter(divert)
    try:
        yield
    finally:
        log_manager.console_handler.removeFilter(divert)
