"""What the user has chosen, in the form that the kernels take."""

import functools
from typing import NamedTuple

import numpy as np

from . import _particle
from . import _state as at

LEEWAY = 1.5
"""The spectrum may correct a pinned carrier by this factor."""
AHEAD = 448
"""A search looks this far past the next sample, which is the most that calibration ever holds back."""


class Method(NamedTuple):
    """How to filter. NaN leaves a value to the calibration."""

    rule: int = at.NEAREST
    particles: int = 160
    kept: int = 48
    threshold: float = 0.5
    seed: int = 0
    lag: int = 0
    carrier: float = np.nan
    noise: float = np.nan
    amplitude_step: float = np.nan
    background_step: float = np.nan


@functools.lru_cache(maxsize=16)
def options_of(method: Method) -> np.ndarray:
    pinned = not np.isnan([method.carrier, method.amplitude_step, method.background_step]).any()
    values = {**method._asdict(), "ahead": at.HOP if pinned else AHEAD}
    values["quantile"], values["density"] = _particle.first_guess(method.kept, method.particles)
    return np.array([tuple(values[name] for name in at.OPTIONS.names or ())], at.OPTIONS)
