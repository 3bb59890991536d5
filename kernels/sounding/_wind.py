"""Wind from radial speeds, by weighted least squares at each height.

A beam at azimuth φ and zenith angle θ reads, toward the instrument,

    radial = -(u sin θ sin φ + v sin θ cos φ + w cos θ)
"""

import math

import numpy as np

from .._jit import kernel

# Rows of the result. Each standard deviation is STD rows below its quantity.
U, V, W, SPEED, DIRECTION, STD = range(6)
# Taken as the size of w where the beams cannot tell it.
UNKNOWN_W_M_S = 0.3
# The cosine of the zenith angle up to which a beam is vertical: about 1°.
UPRIGHT = 0.9998


def pointing(azimuth_deg: np.ndarray, zenith_deg: np.ndarray) -> np.ndarray:
    """A row for each beam: what it reads for a unit of u, of v and of w."""
    azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
    lean = np.sin(zenith)
    return -np.array([lean * np.sin(azimuth), lean * np.cos(azimuth), np.cos(zenith)]).T.copy()


@kernel()
def solve(beams: np.ndarray, radial: np.ndarray, std: np.ndarray) -> np.ndarray:
    """`radial` and `std` have a row for each beam and NaN where it has no value.

    Two tilted beams alone give u and v, as if w were zero. A vertical beam alone gives w.
    """
    gates = radial.shape[1]
    out, normal = np.empty((2 * STD, gates)), np.empty((3, 4))
    for g in range(gates):
        for row in range(2 * STD):
            out[row, g] = math.nan
        for i in range(3):
            for j in range(4):
                normal[i, j] = 0.0
        for b in range(len(beams)):
            if math.isnan(radial[b, g] + std[b, g] + beams[b, 0]):
                continue
            if abs(beams[b, 2]) > UPRIGHT:
                out[W, g], out[STD + W, g] = radial[b, g] / beams[b, 2], std[b, g]
            for i in range(3):
                for j in range(4):
                    normal[i, j] += beams[b, i] * (beams[b, j] if j < 3 else radial[b, g]) / std[b, g] ** 2
        uu, uv, vv, uw, vw = normal[0, 0], normal[0, 1], normal[1, 1], normal[0, 2], normal[1, 2]
        determinant = uu * vv - uv * uv
        if not determinant > 1e-10 * (uu + vv) ** 2:
            continue
        # Solve for u and v at w = 0, and for how much of a unit of w they would explain.
        p_uu, p_uv, p_vv = vv / determinant, -uv / determinant, uu / determinant
        u, v = p_uu * normal[0, 3] + p_uv * normal[1, 3], p_uv * normal[0, 3] + p_vv * normal[1, 3]
        du, dv = p_uu * uw + p_uv * vw, p_uv * uw + p_vv * vw
        left = normal[2, 2] - du * uw - dv * vw
        w, p_ww = 0.0, UNKNOWN_W_M_S**2
        if left > 1e-10 * normal[2, 2]:
            w, p_ww = (normal[2, 3] - u * uw - v * vw) / left, 1.0 / left
            out[W, g], out[STD + W, g] = w, math.sqrt(p_ww)
        u, v = u - du * w, v - dv * w
        p_uu, p_uv, p_vv = p_uu + du * du * p_ww, p_uv + du * dv * p_ww, p_vv + dv * dv * p_ww
        speed = math.hypot(u, v)
        east, north = (u / speed, v / speed) if speed else (1.0, 0.0)
        along = east * east * p_uu + 2 * east * north * p_uv + north * north * p_vv
        out[U, g], out[STD + U, g], out[V, g], out[STD + V, g] = u, math.sqrt(p_uu), v, math.sqrt(p_vv)
        out[SPEED, g], out[STD + SPEED, g] = speed, math.sqrt(along)
        out[DIRECTION, g] = (math.degrees(math.atan2(-u, -v)) + 360.0) % 360.0
        out[STD + DIRECTION, g] = min(math.degrees(math.sqrt(max(p_uu + p_vv - along, 0.0)) / speed), 180.0)
    return out
