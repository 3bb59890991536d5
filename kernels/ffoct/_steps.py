"""One step of the fit of all that pixels share. The evidence chooses how uneven the mirror is taken to be."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cholesky_banded
from scipy.linalg.blas import dsbmv  # pyright: ignore[reportAttributeAccessIssue]
from scipy.linalg.lapack import dtbtrs  # pyright: ignore[reportAttributeAccessIssue]

from ._bursts import Normal

_STDS = 10 ** np.linspace(-3.5, 0, 11)
"""Of what each frame adds to the mirror's error, in frames."""
_MEMORIES = (0.0, 0.9, 0.99)
"""How much of the error lasts to the next frame: from jitter to drift."""
_SHAPE_STDS = (0.003, 0.02, 0.1, 0.5)
"""Of each way in which the envelope departs from a Gaussian. At 0.5, it does so by about a tenth."""
_FREE, _FREE_STD = 2, 0.3
"""The first two changes are of the carrier and of the width. Their prior only damps a step."""

Prior = tuple[int, int, int]
"""Places in those three."""
FIRST_PRIOR = (4, 0, 2)


class Steps(NamedTuple):
    errors: np.ndarray
    """Each frame's position, less its number."""
    changes: np.ndarray
    """Of the carrier and the width, and then the envelope's whole departure from a Gaussian."""
    prior: Prior
    factor: np.ndarray
    coupling: np.ndarray
    """How the changes, and then the errors, move with independent standard deviations of the changes."""

    def variances(self, weights: np.ndarray) -> np.ndarray:
        """Of the sums of changes and errors under each column of weights."""
        halves = dtbtrs(self.factor, weights[len(self.changes) :], "L")[0]
        return (halves**2).sum(axis=0) + ((self.coupling @ weights) ** 2).sum(axis=0)


def solve(normal: Normal, errors: np.ndarray, shape: np.ndarray, prior: Prior) -> Steps | None:
    """One Gauss-Newton step, with the best prior that is reached uphill from `prior`."""
    band, now = normal.band.T, np.concatenate([np.zeros(_FREE), shape])
    rows = normal.rows.reshape(-1, len(now) + 1)
    products = rows.T @ rows
    corner = products[:-1, :-1]
    pull = normal.gradient + dsbmv(len(band) - 1, 1.0, band, errors, lower=1) + normal.cross @ now
    corner_pull = products[-1, :-1] + errors @ normal.cross + corner @ now

    @functools.cache
    def positions(std: float, memory: float) -> tuple[np.ndarray, np.ndarray, float]:
        matrix = band.copy(order="F")
        matrix[0] += std**-2 + 1e-11 * band[0]
        matrix[0, 1:-1] += (memory / std) ** 2
        matrix[1] -= memory / std**2
        factor = cholesky_banded(matrix, overwrite_ab=True, lower=True, check_finite=False)
        halves = dtbtrs(factor, np.column_stack([pull, normal.cross]), "L")[0]
        return factor, halves, np.log(1 - memory**2) - 2 * np.log(std * factor[0]).sum()

    @functools.cache
    def under(prior: Prior) -> tuple[float, np.ndarray, np.ndarray]:
        stds = np.where(np.arange(len(now)) < _FREE, _FREE_STD, _SHAPE_STDS[prior[2]])
        try:
            _, halves, volume = positions(_STDS[prior[0]], _MEMORIES[prior[1]])
            taken = halves.T @ halves
            factor = np.linalg.cholesky(corner - taken[1:, 1:] + np.diag(stds**-2 + 1e-11 * np.diag(corner)))
        except LinAlgError:  # Rounding, with next to no noise and a wide prior.
            return -np.inf, now, now
        half = np.linalg.solve(factor, corner_pull - taken[0, 1:])
        return taken[0, 0] + half @ half + volume - 2 * np.log(stds * np.diag(factor)).sum(), factor, half

    limits = (len(_STDS), len(_MEMORIES), len(_SHAPE_STDS))
    while True:
        around = [prior] + [
            (*prior[:axis], at, *prior[axis + 1 :])
            for axis, limit in enumerate(limits)
            for at in (prior[axis] - 1, prior[axis] + 1)
            if 0 <= at < limit
        ]
        if (best := max(around, key=lambda each: under(each)[0])) == prior:
            break
        prior = best  # pyright: ignore[reportAssignmentType]
    evidence, corner_factor, half = under(prior)
    if not np.isfinite(evidence):
        return None
    factor, halves, _ = positions(_STDS[prior[0]], _MEMORIES[prior[1]])
    solved = dtbtrs(factor, halves, "L", "T")[0]
    changes = np.linalg.solve(corner_factor.T, half)
    coupling = np.linalg.solve(corner_factor, np.hstack([np.eye(len(now)), -solved[:, 1:].T]))
    return Steps(solved[:, 0] - solved[:, 1:] @ changes, changes, prior, factor, coupling)
