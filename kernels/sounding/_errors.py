"""The model of an instrument's errors, as it is learnt from sounding to sounding."""

import math

import numpy as np

from . import _noise, _smoother
from ._fit import LADDER, LADDER_ODDS, USUAL_RUNG, Gates, Options, fit
from ._noise import CORRELATIONS, COUNT, GIVEN, SCORE, SHAPES, SQUARES

# A given std is used as it is, unless the variance proves to be this many times its square.
UNDERSTATED = 2.5


class ErrorModel:
    saved = ("evidence", "shared_score")

    def __init__(self, options: Options, source: int) -> None:
        self.options = options
        self.source = source
        self.evidence = np.zeros((3, SHAPES[source], len(CORRELATIONS)))
        self.shared_score = np.zeros(len(_noise.SHARED))
        self.mix = np.zeros(SHAPES[source])
        self.mix[0] = 1.0 if source == GIVEN else options.unit**2
        self.correlation = options.correlation or 0.0
        self.shared = options.shared or 0.0

    def restored(self) -> None:
        if self.seeded:
            self.conclude()

    @property
    def seeded(self) -> bool:
        return bool(self.evidence[COUNT, 0, 0] > 0)

    def seed(
        self, height: np.ndarray, reading: np.ndarray, shape: np.ndarray, spacing: float, bend: np.ndarray
    ) -> None:
        """Start from a single sounding. Fills `bend` for the inversions that it shows."""
        options, present = self.options, ~np.isnan(reading)
        typical = np.exp(np.log(shape[:, present]).mean(axis=1))
        relative = np.sqrt(shape / typical[:, None])
        bends = np.abs(np.diff(reading[present], 2))
        scatter = max(float(np.median(bends)) / 1.65 if len(bends) else options.unit, 0.03 * options.unit)
        link = np.array([_smoother.links(height, each, spacing) for each in CORRELATIONS])
        guess = scatter / np.sqrt(1.0 - CORRELATIONS)
        # What is believed of the scale before any data, and with the weight of how many gates.
        belief, weight = (
            (float(typical[0]), 20.0) if self.source == GIVEN else ((0.5 * options.unit) ** 2, 1.0)
        )
        count = max(int(present.sum()) - len(options.prior), 0) + weight
        q, model = options.ladder[::2].copy(), (options.prior, options.usual_slope)

        def weigh(h: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The log evidence and the typical variance for pairs of shape and correlation."""
            std, guessed = relative[h] * guess[j, None], guess[j, None] ** 2
            logs, squares = _smoother.likelihoods(height, reading, std, link[j], q, bend, *model)
            factor = (squares + weight * belief / guessed) / count
            score = -0.5 * (logs + count * np.log(factor) + weight * np.log(guessed))
            score += np.interp(np.log(LADDER[::2] * factor), np.log(LADDER), LADDER_ODDS)
            score = np.nan_to_num(score, nan=-1e30)
            best = score.max(axis=1)
            chance = np.exp(score - best[:, None])
            total = chance.sum(axis=1)
            return best + np.log(total), np.nan_to_num(
                (chance * factor * guessed).sum(axis=1) / total, nan=belief
            )

        # Shape and correlation hardly interact, so they are searched in turn and not as a grid.
        rows, columns = np.arange(len(shape)), np.arange(len(CORRELATIONS))
        bend[:] = 1.0
        by_row, row_scale = weigh(rows, np.zeros_like(rows))
        h = int(by_row.argmax())
        if options.steep < math.inf:
            # Unless it is expected, an inversion looks like large errors that correlate.
            gates = Gates(height, reading, relative[h] * math.sqrt(row_scale[h]), link[0])
            _smoother.loosen(
                fit(gates, bend, options, USUAL_RUNG, 1)[0][_smoother.SLOPE], options.steep, bend
            )
        by_column, column_scale = weigh(np.full_like(columns, h), columns)
        j = int((by_column + _noise.CORRELATION_ODDS).argmax())
        by_row, row_scale = weigh(rows, np.full_like(rows, j))
        self.evidence[SCORE] = by_row[:, None] + by_column - by_row.max() - by_column.max()
        self.evidence[COUNT] = 0.5 * count
        self.evidence[SQUARES] = np.outer(row_scale / typical, column_scale / column_scale[j]) * 0.5 * count
        self.conclude()

    def rivals(self) -> list[tuple[float, float, float]]:
        """The chance of each correlation that is still in the running, that, and its factor on the std."""
        if self.options.correlation is not None:
            return [(1.0, self.correlation, 1.0)]
        best = int(self.evidence[SCORE].max(axis=1).argmax())
        odds = self.evidence[SCORE, best] + _noise.CORRELATION_ODDS
        chance, scale = np.exp(odds - odds.max()), self.evidence[SQUARES, best]
        factor = np.sqrt(scale / np.average(scale, weights=chance))
        if self.source == GIVEN and self.mix[0] == 1.0:
            factor[:] = 1.0
        return [(chance[j], CORRELATIONS[j], factor[j]) for j in np.flatnonzero(chance > 0.01)]

    def learn(
        self,
        height: np.ndarray,
        difference: np.ndarray,
        shape: np.ndarray,
        earlier: np.ndarray,
        spacing: float,
    ) -> bool:
        """Take in the difference of two soundings. False if they have too few gates in common."""
        unit = self.options.unit
        if (
            _noise.learn(self.evidence, self.shared_score, height, difference, shape, earlier, spacing, unit)
            < 3
        ):
            return False
        self.conclude()
        return True

    def conclude(self) -> None:
        options = self.options
        pinned = math.nan if options.correlation is None else options.correlation
        self.correlation, shared = _noise.conclude(self.evidence, self.shared_score, pinned, self.mix)
        self.shared = shared * options.unit if options.shared is None else options.shared
        if self.source == GIVEN and not self.mix[0] > UNDERSTATED:
            self.mix[0] = 1.0

    def std(self, shape: np.ndarray) -> np.ndarray:
        return _noise.deviations(shape, self.mix)
