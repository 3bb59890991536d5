"""Maps as floating-point TIFF."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ....protocols._formats.formats import missing
from ...kinds._adapter import Sink
from ...kinds._contract import Output
from .settings import FfoctSettings

_PAGE_NAME = 285


class Tiff(Sink):
    """Three named pages a scan. The tomogram, if it is asked for, goes to NAME.envelope.tif."""

    def __init__(self, path: Path, settings: FfoctSettings) -> None:
        try:
            import tifffile
        except ImportError as error:
            raise missing("Writing TIFF", "images", error) from None
        self._open, self._files = tifffile.TiffWriter, contextlib.ExitStack()
        self._paths = {"estimates": path, "envelope": path.with_suffix(f".envelope{path.suffix}")}
        self._writers: dict[str, Any] = {}

    def add(self, output: Output) -> None:
        what, fields = output
        unit = "um" if "height_um" in fields else "frames"
        names = [f"height_{unit}", f"height_std_{unit}", "amplitude"] if what == "estimates" else [what]
        if what not in self._paths or not fields.get("complete", True):
            return
        if what not in self._writers:
            writer = self._open(self._paths[what], bigtiff=what == "envelope")
            self._writers[what] = self._files.enter_context(writer)
        for name in names:
            label = [(_PAGE_NAME, "s", 0, name, False)]
            self._writers[what].write(np.asarray(fields[name], np.float32), metadata=None, extratags=label)

    def close(self) -> None:
        self._files.close()
