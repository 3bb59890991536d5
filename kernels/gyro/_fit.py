"""Fits the noise model to the octave points of a curve, and judges whether it describes them.

1. If the model explains every point within its statistical error, that is the fit.
2. Otherwise each point is allowed a small error of the model, and the longest range of points that
   the model then explains is fitted.
3. If that range leaves out only the shortest τ, where the curve lies below the model, the cause is the
   sensor's own low-pass filter. Anything else is a misfit.

Far above a low-pass filter's time constant, it bends the Allan variance of white noise exactly as a
negative Q² would. So a fit that is `signed` allows that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import _model
from ._curve import Curve
from ._likelihood import FEWEST_POINTS, POINT, explains, minimise, solve, tabulate, weigh
from ._limits import highest
from ._model import HUMPS, POWERS, VALUES, WHITE, N, Q, Response
from ._profile import SHOWN, SUSPECTED, intervals, next_hump

TOLERANCES = (0.01, 0.03)
"""The errors of the model that real sensors are allowed, as shares of the variance."""
_BOUNDS = [
    np.array([[q] + [0.0] * (VALUES - 1), [math.inf] * POWERS + [0.0] * (VALUES - POWERS)])
    for q in (0.0, -math.inf)
]
"""Of the five terms, without and with a negative Q²."""


class Fit(NamedTuple):
    table: np.ndarray
    """The three rows that follow, for kernels."""
    values: list[float]
    """The best ones, shown or not. Q² is negative where it stands for a low-pass filter."""
    low: list[float]
    """Zero for a term that the data do not show."""
    high: list[float]
    first: int
    last: int
    """The range of factors that was fitted."""
    tolerance: float
    fits: bool
    filtered: bool
    drifts: bool
    """Whether the slow terms are needed together, even if none of them is needed alone."""

    @property
    def humps(self) -> list[int]:
        """The places of the Gauss-Markov terms that are shown, the strongest first."""
        shown = [at for at in HUMPS if self.low[at]]
        return sorted(shown, key=lambda at: -self.values[at]) if shown else shown


class _Solution(NamedTuple):
    values: np.ndarray
    bounds: np.ndarray
    covariance: np.ndarray
    explains: bool
    shown: int = 0
    """How many Gauss-Markov terms."""


def table(curve: Curve) -> np.ndarray:
    """A raw curve's octave points, as the likelihood takes them."""
    points = np.zeros(len(curve.factors), POINT)
    return points[: tabulate(*curve, 1, 1 << 62, _model.raw().design, 0, points, 0)]


def fit(curve: Curve, longest_filter: float, lines: np.ndarray | None = None) -> Fit | None:
    """Fit a raw curve's octave points. A low-pass filter may bend it up to the factor `longest_filter`.

    `lines` holds the variance that spectral lines add to each of those points, and its standard deviation.
    """
    points = table(curve)
    count = len(points)
    if count < FEWEST_POINTS:
        return None
    if lines is not None:
        points["lines"], points["lines_error"] = lines
    if exact := _attempt(points, (0.0,), False, longest_filter):
        return exact

    weigh(points, WHITE, _model.raw().scatter, TOLERANCES[-1])
    dof = points["dof"].copy()
    start, stop, values = _longest_range(points)
    filtered = _is_filtered(points, start, values, longest_filter)
    whole = stop == count and (filtered or not start)
    # A quick hump behind a filter passes for a slower filter, but explains far more of the curve.
    humped = _humped_range(points, longest_filter) if not whole or start >= 3 else None
    if humped and (not whole or humped[0] <= start - 3):
        (start, filtered), stop, whole = humped, count, True
    if filtered and stop - start > FEWEST_POINTS + 2:
        start += 1  # the first point that passes is still bent a little
    tolerances = (*TOLERANCES, 0.1, 0.5, 5.0)
    found = _attempt(points[start:stop], tolerances, filtered, longest_filter if whole else None, insist=True)
    assert found

    ceiling = highest(curve.octaves(), dof)[:, None] / points["design"]
    best, low, high = found.table
    if filtered and not low[Q]:
        high[Q] = max(high[Q], ceiling[0, Q])
    if whole and found.tolerance in TOLERANCES:
        return found._replace(high=high.tolist())
    # Noise adds, so a term that rises above the curve is the disturbance in disguise. A disturbance
    # can also hide a term, so the curve itself is the only safe bound on those that are not shown.
    most = np.concatenate([ceiling[start if filtered else 0 :, :N].min(0), ceiling[start:, N:].min(0)])
    low[:POWERS][best[:POWERS] > most] = low[POWERS:] = 0
    # A resonance sags at short τ as a filter does, and beyond its peak it falls as Q does.
    low[Q] *= (filtered or not start) and best[Q] <= ceiling[:, Q].min()
    high[:POWERS] = np.where(low[:POWERS] > 0, high[:POWERS], most)
    return found._replace(low=low.tolist(), high=high.tolist(), fits=False, drifts=False)


def fit_parts(cleaned: Curve, rest: Curve, depth: int, unsplit: Fit) -> Fit | None:
    """Q and N from the split: the quantization part below the cut-off, and the cleaned rate above it.

    Each part holds some of every term, and the design says how much, so neither figure comes out low.
    """
    response, points, first = (
        _model.parts(depth),
        np.zeros(len(cleaned.factors) + len(rest.factors), POINT),
        unsplit.first,
    )
    before = tabulate(*rest, first, min(1 << depth, 8 * first) - 1, response.design, 1, points, 0)
    count = tabulate(*cleaned, max(1 << depth, first), unsplit.last, response.design, 0, points, before)
    if count - before < FEWEST_POINTS:
        return None
    points = points[:count]
    solution = _solve(points, response, unsplit.tolerance, _BOUNDS[unsplit.filtered], np.zeros(VALUES))
    found = intervals(points, *solution[:3], N + 1)[0]
    for term in (Q, N):
        if not unsplit.low[term] and (not unsplit.fits or (term == Q and unsplit.filtered)):
            found[1:, term] = 0, unsplit.high[term]
    values, low, high = found.tolist()
    return Fit(
        found,
        values,
        low,
        high,
        first,
        unsplit.last,
        unsplit.tolerance,
        solution.explains,
        unsplit.filtered,
        unsplit.drifts,
    )


def _attempt(
    points: np.ndarray,
    tolerances: tuple[float, ...],
    signed: bool,
    longest_filter: float | None,
    insist: bool = False,
) -> Fit | None:
    """The fit at the first tolerance that explains the points. It has no humps without `longest_filter`."""
    for tolerance in tolerances:
        solution = _solve(points, _model.raw(), tolerance, _BOUNDS[signed], np.zeros(VALUES))
        if longest_filter and tolerance <= TOLERANCES[-1]:
            solution = _with_humps(points, solution, tolerance, longest_filter)
        if solution.explains or (insist and tolerance == tolerances[-1]):
            found, drifts = intervals(points, *solution[:3], POWERS + 2 * solution.shown)
            factors, (values, low, high) = points["factor"].tolist(), found.tolist()
            first, last = int(factors[0]), int(factors[-1])
            return Fit(found, values, low, high, first, last, tolerance, True, signed, drifts)
    return None


def _solve(
    points: np.ndarray, response: Response, tolerance: float, bounds: np.ndarray, values: np.ndarray
) -> _Solution:
    return _Solution(values, bounds, *solve(points, response.scatter, tolerance, bounds, values))


def _with_humps(points: np.ndarray, plain: _Solution, tolerance: float, longest_filter: float) -> _Solution:
    """Add the Gauss-Markov terms that the points call for.

    They are judged with the error that a real sensor is allowed and beside a low-pass filter, so that
    neither is taken for one. A hump must lie well inside the curve: any later one is rate random walk.
    """
    factors = points["factor"].tolist()
    times = math.log(max(longest_filter / 4, factors[0])), math.log(factors[-1] / 4)
    if times[1] < times[0] or len(points) < FEWEST_POINTS + 2:
        return plain
    values, bounds, shown, allowed = plain.values.copy(), _BOUNDS[True], 0, max(tolerance, TOLERANCES[0])
    for at in HUMPS:
        fall, trial, wider = next_hump(points, values, bounds, _model.raw().scatter, allowed, times, at)
        if (
            fall < SUSPECTED
            or trial[at + 1] <= times[0]
            or _is_a_filter(points[0], trial, at, longest_filter)
        ):
            break
        values, bounds = trial, wider
        if fall < SHOWN:
            break
        shown += 1
    if bounds is _BOUNDS[True]:
        return plain
    bounds[0, Q] = plain.bounds[0, Q]
    values[Q] = max(values[Q], bounds[0, Q])
    solution = _solve(points, _model.raw(), tolerance, bounds, values)
    for at in HUMPS[:shown]:  # so that the range of the search does not cut an interval short
        bounds[:, at + 1] += -math.log(1.9), math.log(16)
    return solution._replace(shown=shown)


def _is_a_filter(first: np.void, values: np.ndarray, at: int, longest_filter: float) -> bool:
    """A quick Gauss-Markov process with no white noise beside it is white noise behind a low-pass filter."""
    share = values[at] * _model.hump(first["factor"], values[at + 1])[0] / first["variance"]
    return values[at + 1] < math.log(longest_filter) and share > 0.5


def _is_filtered(points: np.ndarray, start: int, values: np.ndarray, longest_filter: float) -> bool:
    """Whether a low-pass filter explains the points before `start`, given the model of those from there."""
    points, noise = points[: start + 1], values.copy()
    noise[Q], variance = 0, points["variance"]
    rest = np.array([_model.variance_at(m, noise) for m in points["factor"]]) + points["lines"]
    ratio = (variance / np.maximum(rest, 1e-9 * variance))[: max(start, 1)]
    if ratio[0] < 1 and ratio.max() < 1.15 and (start or values[Q] < 0):
        return bool(points["factor"][start] <= longest_filter)
    # A filter after the quantizer leaves Q in place, but for the first two points.
    quantization = points["design"][:, Q] * values[Q]
    dominant = 0 < start <= 2 and quantization[start] > 0.75 * variance[start]
    return bool(dominant and (variance < quantization + rest)[:start].all())


def _longest_range(points: np.ndarray) -> tuple[int, int, np.ndarray]:
    """The range that the five terms explain, and their values there. If there is none, all the points."""
    bounds = _BOUNDS[True]
    for start, stop in _ranges(len(points)):
        values = np.zeros(VALUES)
        minimise(points[start:stop], values, bounds)
        if explains(points[start:stop], values):
            return start, stop, values
    return 0, len(points), _solve(points.copy(), _model.raw(), 0.5, _BOUNDS[False], np.zeros(VALUES)).values


def _humped_range(points: np.ndarray, longest_filter: float) -> tuple[int, bool] | None:
    """From where on humps explain the rest of the curve, and whether a filter bends it before."""
    for start in range(min(int(np.sum(points["factor"] <= longest_filter)), len(points) - FEWEST_POINTS)):
        some = points[start:].copy()
        plain = _solve(some, _model.raw(), TOLERANCES[-1], _BOUNDS[True], np.zeros(VALUES))
        humped = _with_humps(some, plain, TOLERANCES[-1], longest_filter)
        if humped.explains:
            filtered = _is_filtered(points, start, humped.values, longest_filter)
            return (start, filtered) if filtered or not start else None
    return None


def _ranges(count: int) -> Iterator[tuple[int, int]]:
    for length in range(count, min(count, FEWEST_POINTS + 1) - 1, -1):
        # Of equal ranges the one that ends the curve comes first, as a filter is the likeliest cause.
        yield count - length, count
        for start in range(count - length):
            yield start, start + length
