"""The vector functions that have no instruction of their own, against NumPy."""

import numba
import numpy as np

from samplewise.kernels._eights import decay, load, store
from samplewise.kernels.radar._motion import _arc


@numba.njit
def _each(values, angles, found):
    for k in range(0, len(values), 8):
        store(found[0], k, decay(load(values, k)))
        for row, part in enumerate(_arc(load(angles, k))):
            store(found[row + 1], k, part)


def test_the_exponential_and_the_arc():
    values, found = np.geomspace(1e-9, 699, 800), np.zeros((5, 800))
    angles = np.linspace(-2 * np.pi, 2 * np.pi, 800)
    _each(values, angles, found)
    np.testing.assert_allclose(found[0], np.exp(-values), rtol=1e-11)
    sin, cos = np.sin(angles), np.cos(angles)
    np.testing.assert_allclose(found[1:], [sin / angles, (1 - cos) / angles, cos, sin], atol=1e-7)
