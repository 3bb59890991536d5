"""What the estimators use: a profile along height, its inversions, and the wind from several beams.

`_air` stands beside this module, as the simulator and the readers need it without Numba.
"""

from ._fit import Options
from ._gaps import Gaps
from ._layers import inversions
from ._profiler import NO_SENSORS, Profile, Profiler, Readings
from ._turbulence import Eddies, Turbulence
from ._wind import pointing, solve

__all__ = [
    "NO_SENSORS",
    "Eddies",
    "Gaps",
    "Options",
    "Profile",
    "Profiler",
    "Readings",
    "Turbulence",
    "inversions",
    "pointing",
    "solve",
]
