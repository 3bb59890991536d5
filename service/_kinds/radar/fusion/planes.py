"""Between WGS 84 and the planes about sites, in which distances from the site are along the ground."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geodesy import _A, _E2, locate

Complex = Any
"""An array of x + iy."""

_STEP_M = 10.0


def project(site: Sequence[float], latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> list[np.ndarray]:
    """East and north in the plane about `site`: the inverse of `locate`."""
    sin, cos = np.sin(np.radians(site[0])), np.cos(np.radians(site[0]))
    normal = _A / np.sqrt(1 - _E2 * sin * sin)
    radius = normal * normal * np.sqrt(1 - _E2) / _A
    latitude, turn = np.radians(latitude_deg), np.radians(longitude_deg - site[1])
    theirs = _A / np.sqrt(1 - _E2 * np.sin(latitude) ** 2)
    east = theirs * np.cos(latitude) * np.sin(turn)
    outward = theirs * np.cos(latitude) * np.cos(turn) - normal * cos
    z = (1 - _E2) * (theirs * np.sin(latitude) - normal * sin)
    north, up = z * cos - outward * sin, z * sin + outward * cos
    level = np.hypot(east, north)
    stretch = radius * np.arctan2(level, radius + up) / np.maximum(level, 1e-100)
    return [east * stretch, north * stretch]


def carry(
    site: Sequence[float], origin: Sequence[float], x: np.ndarray, y: np.ndarray
) -> tuple[Complex, Complex]:
    """Places in the plane about `site` as x + iy in that about `origin`, and the turn of directions there."""
    east, north = project(origin, *locate(site, np.concatenate((x, x)), np.concatenate((y, y + _STEP_M))))
    here, beyond = np.split(east + 1j * north, 2)
    return here, -1j * (beyond - here) / abs(beyond - here)


def stand(
    site: Sequence[float], latitude_deg: np.ndarray, longitude_deg: np.ndarray
) -> tuple[Complex, Complex]:
    """Places as x + iy in the plane about `site`, and the turn from their own east and north to its axes."""
    x, y = project(site, latitude_deg, longitude_deg)
    east, north = project(site, latitude_deg, longitude_deg + 1e-4)
    eastward = east - x + 1j * (north - y)
    return x + 1j * y, eastward / np.maximum(abs(eastward), 1e-100)
