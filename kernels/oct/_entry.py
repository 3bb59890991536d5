"""The entry: `Stream` for a continuous signal, `Scanner` for A-scans, and `thin` for views."""

from ._method import Method
from ._scans import Scanner, Scans
from ._state import BINS, RULES, Results
from ._stream import Calibration, Stream
from ._thinning import THINNED, Rows, thin

__all__ = [
    "BINS",
    "RULES",
    "THINNED",
    "Calibration",
    "Method",
    "Results",
    "Rows",
    "Scanner",
    "Scans",
    "Stream",
    "thin",
]
