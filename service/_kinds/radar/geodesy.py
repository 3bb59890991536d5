"""From the radar's plane to WGS 84."""

import math
from collections.abc import Sequence

import numpy as np

_A = 6378137.0
_F = 1 / 298.257223563
_E2 = _F * (2 - _F)


def locate(site: Sequence[float], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Latitude and longitude of places that lie hypot(x, y) from the site, along the ground."""
    sin, cos = math.sin(math.radians(site[0])), math.cos(math.radians(site[0]))
    normal = _A / math.sqrt(1 - _E2 * sin * sin)
    radius = normal * normal * math.sqrt(1 - _E2) / _A
    arc = np.hypot(x, y) / radius
    level = np.sinc(arc / np.pi)
    east, north, up = x * level, y * level, radius * (np.cos(arc) - 1)
    outward = (normal + up) * cos - north * sin
    z = (normal * (1 - _E2) + up) * sin + north * cos
    p = np.hypot(outward, east)
    # Bowring's formula.
    angle = np.arctan2(z, p * (1 - _F))
    latitude = np.arctan2(z + _E2 * _A / (1 - _F) * np.sin(angle) ** 3, p - _E2 * _A * np.cos(angle) ** 3)
    return [np.degrees(latitude), (site[1] + np.degrees(np.arctan2(east, outward)) + 180) % 360 - 180]
