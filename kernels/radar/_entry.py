"""All that the service uses of the radar kernels."""

from . import _intake as intake
from ._records import COASTING, PLOT, REPORT, TENTATIVE, WIDTH, Records, column, refill, table
from ._tracker import Model, Tracker

__all__ = ["COASTING", "PLOT", "REPORT", "TENTATIVE", "WIDTH", "Model", "Records", "Tracker"]
__all__ += ["column", "intake", "refill", "table"]
