"""All that the service uses of the radar kernels."""

from . import _intake as intake
from ._records import (
    COASTING,
    PLOT,
    REPORT,
    SPEEDS,
    TENTATIVE,
    WIDTH,
    Records,
    attributes,
    column,
    refill,
    table,
)
from ._reports import spelt
from ._survey import Scale, survey
from ._tracker import Model, Tracker, cover

__all__ = ["COASTING", "PLOT", "REPORT", "SPEEDS", "TENTATIVE", "WIDTH", "Model", "Records", "Scale"]
__all__ += ["Tracker", "attributes", "column", "cover", "intake", "refill", "spelt", "survey", "table"]
