"""All that the adapter uses: imaging, and calibration from a mirror."""

from ._background import FEWEST_FOR_A_MEAN, LARGEST, Background, smooth
from ._calibration import Solution, even_steps, sharp_to_bin, solve
from ._fringe import Fringe, find_fringes, without_spikes
from ._imaging import (
    AScans,
    Imager,
    Optics,
    bin_um,
    find_dispersion,
    no_ascans,
    sharpnesses,
    still_reflector,
)
from ._saturation import Saturation
from ._sharpness import phase_rad

__all__ = [
    "FEWEST_FOR_A_MEAN",
    "LARGEST",
    "AScans",
    "Background",
    "Fringe",
    "Imager",
    "Optics",
    "Saturation",
    "Solution",
    "bin_um",
    "even_steps",
    "find_dispersion",
    "find_fringes",
    "no_ascans",
    "phase_rad",
    "sharp_to_bin",
    "sharpnesses",
    "smooth",
    "solve",
    "still_reflector",
    "without_spikes",
]
