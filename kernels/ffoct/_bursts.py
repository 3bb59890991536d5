"""The model of a burst, and its fit to the probes.

At the mirror's position x, in frames, a pixel with the height h shows

    background + Re(c T(x - h) exp(i w (x - h))).

The carrier w, the complex envelope T and the positions are shared. The angle of c is the gap: the phase
of the fringe at the envelope's peak.
"""

from typing import NamedTuple

import numpy as np

from .._jit import kernel, step

GRID = np.linspace(-6, 6, 385)
"""Where T is tabulated, in envelope widths."""
REACH = 3.5
"""How many widths on each side of its peak a probe is fitted over."""
SIGNIFICANT = 32.0
"""The energy of a fitted burst over the noise's variance. Noise passes it in about 1e-5 of pixels."""


class Fringe(NamedTuple):
    carrier_rad: float
    """For each frame. It is beyond ±π, or negative, where the steps are longer than half a fringe."""
    width: float
    envelope: np.ndarray
    positions: np.ndarray


class Normal(NamedTuple):
    """Normal equations for what is shared, with each probe's own unknowns eliminated."""

    band: np.ndarray
    """For the positions: row k has the matrix's entries from (k, k) to the right."""
    gradient: np.ndarray
    changes: np.ndarray
    """Given: on `GRID`, the real and the imaginary part of each way in which T may change."""
    rows: np.ndarray
    """For each sample of each probe, the response to those changes and then the residual, weighted."""
    cross: np.ndarray
    """For each frame, the matrix's entries between its position and the changes."""
    lever: np.ndarray
    """How the sum of the probes' heights, each times its weight, moves with the changes and the positions."""


@step()
def _envelope_at(fringe: Fringe, offset: float) -> tuple[complex, complex]:
    """T and its slope."""
    scale = (len(fringe.envelope) - 1) / (12 * fringe.width)
    place = offset * scale + (len(fringe.envelope) - 1) / 2
    if not 1 <= place < len(fringe.envelope) - 2:
        return 0j, 0j
    at, table = int(place), fringe.envelope
    part = place - at
    slope = (table[at + 1] - table[at - 1]) * (1 - part) + (table[at + 2] - table[at]) * part
    return table[at] + (table[at + 1] - table[at]) * part, slope * (scale / 2)


@step(fastmath={"reassoc"})
def _remove(basis: np.ndarray, row: int, other: int, size: int) -> float:
    """Take one row's share out of another, and return it."""
    share = 0.0
    for at in range(size):
        share += basis[row, at] * basis[other, at]
    if row != other:
        for at in range(size):
            basis[other, at] -= share * basis[row, at]
    return share


@step(_nrt=False, forceinline=True)
def _add(total: np.ndarray, values: np.ndarray, factor: float) -> None:
    for at in range(len(values)):
        total[at] += factor * values[at]


@step()
def _normalise(basis: np.ndarray, row: int, size: int) -> float:
    norm = np.sqrt(_remove(basis, row, row, size)) + 1e-150
    for at in range(size):
        basis[row, at] /= norm
    return norm


@step()
def _solve(basis: np.ndarray, waves: np.ndarray, size: int) -> tuple[complex, float, float, float]:
    """Least squares by Gram-Schmidt: c, the step in height, its weight, and the energy that is explained.

    Rows 0 to 4 of `basis` hold a constant, room for three more, and the data, which become the residual.
    """
    for at in range(size):
        basis[1, at], basis[2, at] = waves[0, at].real, -waves[0, at].imag
    _normalise(basis, 0, size)
    _remove(basis, 0, 1, size)
    _remove(basis, 0, 2, size)
    _remove(basis, 0, 4, size)
    first = _normalise(basis, 1, size)
    cross, along = _remove(basis, 1, 2, size), _remove(basis, 1, 4, size)
    second = _normalise(basis, 2, size)
    across = _remove(basis, 2, 4, size)
    phasor = complex((along - cross * across / second) / first, across / second)
    for at in range(size):
        basis[3, at] = -(phasor * waves[1, at]).real
    for row in range(3):
        _remove(basis, row, 3, size)
    norm = _normalise(basis, 3, size)
    return phasor, _remove(basis, 3, 4, size) / norm, norm**2, along**2 + across**2


@kernel()
def fit_probes(fringe: Fringe, signals: np.ndarray, fits: np.ndarray, floor: float, normal: Normal) -> None:
    """Refit each probe, and add it to `normal` if that has rows. In `fits`: height, gap, variance, weight."""
    room, frames = normal.band.shape[1], len(fringe.positions)
    carrier = np.empty(frames, np.complex128)
    for frame in range(frames):
        carrier[frame] = np.exp(1j * fringe.carrier_rad * fringe.positions[frame])
    basis, waves = np.empty((5, room)), np.empty((2, room), np.complex128)
    shares = np.empty((4, normal.cross.shape[1]))
    for probe in range(len(signals)):
        height, fits[probe, 3] = fits[probe, 0], 0.0
        phasor, shift, weight, energy, start, size = 0j, 0.0, 0.0, 0.0, 0, 0
        for _ in range(4):
            height += min(max(shift, -fringe.width), fringe.width)
            start = min(max(int(height) - room // 2, 0), frames - room)
            size = 0
            for at in range(room):
                value = signals[probe, start + at]
                known = abs(value) < np.inf
                envelope, slope = _envelope_at(fringe, fringe.positions[start + at] - height)
                wave = carrier[start + at] if known else 0j
                waves[0, at], waves[1, at] = envelope * wave, slope * wave
                basis[0, at], basis[4, at] = known, value if known else 0.0
                size += known
            phasor, shift, weight, energy = _solve(basis, waves, room)
            if not abs(shift) > 0.01 * fringe.width:
                break
        variance = _remove(basis, 4, 4, room) / max(size - 4, 1) + 1e-12 * energy / room
        fits[probe, 2] = variance
        if not (
            len(normal.rows) and size > 8 and energy > SIGNIFICANT * variance and abs(shift) < fringe.width
        ):
            continue
        height += shift
        if not 0 <= height <= frames - 1:
            continue
        trust = 1 / max(variance, floor)
        fits[probe, 0], fits[probe, 3] = height, weight * trust
        fits[probe, 1] = np.arctan2(phasor.imag, phasor.real) + fringe.carrier_rad * height
        phasor *= np.sqrt(trust)
        rows, shares[:] = normal.rows[probe], 0.0
        for at in range(room):
            place = (
                ((fringe.positions[start + at] - height + shift) / fringe.width + 6) * (len(GRID) - 1) / 12
            )
            if 0 <= place < len(GRID) - 1 and basis[0, at]:
                wave, part = phasor * carrier[start + at], place - int(place)
                for side, share in enumerate((1 - part, part)):
                    _add(rows[at], normal.changes[int(place) + side, 0], share * wave.real)
                    _add(rows[at], normal.changes[int(place) + side, 1], -share * wave.imag)
                for row in range(4):
                    _add(shares[row], rows[at, :-1], basis[row, at])
        for at in range(room):
            slope = (phasor * (waves[1, at] + 1j * fringe.carrier_rad * waves[0, at])).real
            for row in range(4):
                _add(rows[at], shares[row], -basis[row, at])
                basis[row, at] *= slope
            rows[at, -1] = np.sqrt(trust) * basis[4, at]
            _add(normal.cross[start + at], rows[at, :-1], slope)
            normal.gradient[start + at] += slope * rows[at, -1]
            normal.band[start + at, 0] += slope**2
            normal.lever[shares.shape[1] + start + at] += np.sqrt(weight * trust) * basis[3, at]
        _add(normal.lever, shares[3], np.sqrt(weight * trust))
        for at in range(room):
            for row in range(4):
                _add(normal.band[start + at], basis[row, at:], -basis[row, at])


@kernel()
def responses(fringe: Fringe, frames: np.ndarray, matrix: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """What `matrix` makes of a burst at each height: for c = 1, for c = i, and their slopes in height."""
    result, basis = np.empty((len(heights), 4, len(matrix))), np.empty((4, len(frames)))
    carrier = np.empty(len(frames), np.complex128)
    for at in range(len(frames)):
        carrier[at] = np.exp(1j * fringe.carrier_rad * fringe.positions[frames[at]])
    for index in range(len(heights)):
        turn = np.exp(-1j * fringe.carrier_rad * heights[index])
        for at in range(len(frames)):
            envelope, slope = _envelope_at(fringe, fringe.positions[frames[at]] - heights[index])
            envelope, slope = envelope * carrier[at] * turn, slope * carrier[at] * turn
            basis[0, at], basis[1, at] = envelope.real, -envelope.imag
            basis[2, at], basis[3, at] = -slope.real, slope.imag
        for part in range(4):
            for row in range(len(matrix)):
                result[index, part, row] = _dot(basis[part], matrix[row])
    return result


@step(fastmath={"reassoc"})
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for at in range(len(one)):
        total += one[at] * other[at]
    return total
