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
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from . import _model
from ._curve import Curve, limits
from ._likelihood import (
    FEWEST_POINTS,
    OUTLIER,
    POINT,
    add_hump,
    explains,
    interval,
    minimise,
    spread,
    weigh,
)
from ._model import HUMPS, POWERS, VALUES, WHITE, B, N, Q, Response

TOLERANCES = (0.01, 0.03)
"""The errors of the model that real sensors are allowed, as shares of the variance."""
SUSPECTED, SHOWN = 2.5, 8.0
"""Falls in deviance. From the first on, a Gauss-Markov term widens the other terms' intervals, and from
the second it is reported. Both were set on gyros drawn at random, for coverage and few false terms."""


class Fit(NamedTuple):
    values: np.ndarray
    """The best ones, shown or not. Q² is negative where it stands for a low-pass filter."""
    low: np.ndarray
    """Zero for a term that the data do not show."""
    high: np.ndarray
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
        return sorted((at for at in HUMPS if self.low[at]), key=lambda at: -self.values[at])

    @property
    def humps_used(self) -> list[int]:
        """Those that are part of the best fit, shown or not."""
        return [at for at in HUMPS if self.values[at]]


class _Solution(NamedTuple):
    values: np.ndarray
    bounds: np.ndarray
    covariance: np.ndarray
    shown: tuple[int, ...] = ()


def table(curve: Curve, response: Response, signal: int = 0) -> np.ndarray:
    """A curve's octave points, as the likelihood takes them."""
    points = np.zeros(len(curve.factors), POINT)
    points["factor"], points["variance"], points["terms"], points["doubt"] = curve
    points["octave"] = octaves = np.frexp(curve.factors)[1] - 1
    points["design"], points["signal"] = response.design[signal, octaves], signal
    return points


def fit(curve: Curve, longest_filter: float, lines: np.ndarray | None = None) -> Fit | None:
    """Fit a raw curve's octave points. A low-pass filter may bend it up to the factor `longest_filter`.

    `lines` holds the variance that spectral lines add to each point, and its standard deviation.
    """
    count = len(curve.factors)
    if count < FEWEST_POINTS:
        return None
    points = table(curve, _model.raw())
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

    ceiling = limits(curve, dof, 0.99)[1][:, None] ** 2 / points["design"]
    low, high = found.low, found.high
    if filtered and not low[Q]:
        high[Q] = max(high[Q], ceiling[0, Q])
    if whole and found.tolerance in TOLERANCES:
        return found
    # Noise adds, so a term that rises above the curve is the disturbance in disguise. A disturbance
    # can also hide a term, so the curve itself is the only safe bound on those that are not shown.
    most = np.concatenate([ceiling[start if filtered else 0 :, :N].min(0), ceiling[start:, N:].min(0)])
    low[:POWERS][found.values[:POWERS] > most] = low[POWERS:] = 0
    low[Q] *= filtered or not start
    high[:POWERS] = np.where(low[:POWERS] > 0, high[:POWERS], most)
    return found._replace(fits=False, drifts=False)


def fit_parts(cleaned: Curve, rest: Curve, depth: int, unsplit: Fit) -> Fit | None:
    """Q and N from the split: the quantization part below the cut-off, and the cleaned rate above it.

    Each part holds some of every term, and the design says how much, so neither figure comes out low.
    """
    cleaned = cleaned.octaves(max(1 << depth, unsplit.first), unsplit.last)
    rest = rest.octaves(unsplit.first, min(1 << depth, 8 * unsplit.first) - 1)
    if len(cleaned.factors) < FEWEST_POINTS:
        return None
    response = _model.parts(depth)
    points = np.empty(len(rest.factors) + len(cleaned.factors), POINT)
    points[: len(rest.factors)], points[len(rest.factors) :] = (
        table(rest, response, 1),
        table(cleaned, response),
    )
    solution = _solve(points, response, unsplit.tolerance, _bounds(unsplit.filtered), np.zeros(VALUES))
    low, high = _intervals(points, solution, (Q, N))
    for term in (Q, N):
        if not unsplit.low[term] and (not unsplit.fits or (term == Q and unsplit.filtered)):
            low[term], high[term] = 0, unsplit.high[term]
    return unsplit._replace(
        values=solution.values, low=low, high=high, fits=explains(points, solution.values)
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
        solution = _solve(points, _model.raw(), tolerance, _bounds(signed), np.zeros(VALUES))
        if longest_filter and tolerance <= TOLERANCES[-1]:
            solution = _with_humps(points, solution, tolerance, longest_filter)
        values, bounds = solution[:2]
        if explains(points, values) or (insist and tolerance == tolerances[-1]):
            shown = (at + each for at in solution.shown for each in (0, 1))
            low, high = _intervals(points, solution, (*range(POWERS), *shown))
            fast, without = bounds.copy(), values.copy()
            fast[:, B:] = without[B:] = 0
            drifts = minimise(points, without, fast) - minimise(points, values.copy(), bounds) > OUTLIER**2
            first, last = int(points[0]["factor"]), int(points[-1]["factor"])
            return Fit(values, low, high, first, last, tolerance, True, signed, drifts)
    return None


def _bounds(signed: bool) -> np.ndarray:
    bounds = np.zeros((2, VALUES))
    bounds[0, Q], bounds[1, :POWERS] = -math.inf if signed else 0, math.inf
    return bounds


def _solve(
    points: np.ndarray, response: Response, tolerance: float, bounds: np.ndarray, values: np.ndarray
) -> _Solution:
    """The values and the points' covariance, which depend on each other."""
    weigh(points, WHITE, response.scatter, tolerance)
    minimise(points, values, bounds)
    # Quantization noise alone scatters very little. So the weights assume at least as much
    # random walk as could hide in the last point, lest they rule out what is merely not seen yet.
    mix, design = values.copy(), points[-1]["design"]
    mix[N] = max(mix[N], 0.5 * design[Q] * mix[Q] / design[N])
    covariance = weigh(points, mix, response.scatter, tolerance)
    minimise(points, values, bounds)
    return _Solution(values, bounds, covariance)


def _with_humps(points: np.ndarray, plain: _Solution, tolerance: float, longest_filter: float) -> _Solution:
    """Add the Gauss-Markov terms that the points call for.

    They are judged with the error that a real sensor is allowed and beside a low-pass filter, so that
    neither is taken for one. A hump must lie well inside the curve: any later one is rate random walk.
    """
    shortest = math.log(max(longest_filter / 4, points[0]["factor"]))
    longest = math.log(points[-1]["factor"] / 4)
    if longest < shortest or len(points) < FEWEST_POINTS + 2:
        return plain
    judged, values, bounds, shown = points.copy(), plain.values.copy(), _bounds(True), ()
    for at in HUMPS:
        scatter, allowed = _model.raw().scatter, max(tolerance, TOLERANCES[0])
        covariance = weigh(judged, values, scatter, allowed)
        before, trial, wider = minimise(judged, values, bounds), values.copy(), bounds.copy()
        wider[:, at], wider[:, at + 1] = (0, math.inf), (shortest, longest)
        if before < SUSPECTED or (fall := before - add_hump(judged, trial, wider, at)) < SUSPECTED:
            break
        fall /= max(spread(judged, trial, wider, covariance, at)[2], 1)
        if (
            fall < SUSPECTED
            or trial[at + 1] <= shortest
            or _is_a_filter(judged[0], trial, at, longest_filter)
        ):
            break
        values, bounds = trial, wider
        if fall < SHOWN:
            break
        shown = (*shown, at)
    if not bounds[1, HUMPS[0]]:
        return plain
    bounds[0, Q] = plain.bounds[0, Q]
    values[Q] = max(values[Q], bounds[0, Q])
    solution = _solve(points, _model.raw(), tolerance, bounds, values)
    for at in shown:  # so that the range of the search does not cut an interval short
        bounds[:, at + 1] += -math.log(1.9), math.log(16)
    return solution._replace(shown=shown)


def _is_a_filter(first: np.void, values: np.ndarray, at: int, longest_filter: float) -> bool:
    """A quick Gauss-Markov process with no white noise beside it is white noise behind a low-pass filter."""
    share = values[at] * _model.hump(first["factor"], values[at + 1])[0] / first["variance"]
    return values[at + 1] < math.log(longest_filter) and share > 0.5


def _intervals(points: np.ndarray, solution: _Solution, terms: Iterable[int]) -> np.ndarray:
    found = np.zeros((2, VALUES))
    for term in terms:
        found[:, term] = interval(points, *solution[:3], term)
    return found


def _is_filtered(points: np.ndarray, start: int, values: np.ndarray, longest_filter: float) -> bool:
    """Whether a low-pass filter explains the points before `start`, given the model of those from there."""
    points, noise = points[: start + 1], values.copy()
    noise[Q], variance = 0, points["variance"]
    rest = _model.expected(points["factor"].astype(np.int64), noise) + points["lines"]
    ratio = (variance / np.maximum(rest, 1e-9 * variance))[: max(start, 1)]
    if ratio[0] < 1 and ratio.max() < 1.15 and (start or values[Q] < 0):
        return bool(points["factor"][start] <= longest_filter)
    # A filter after the quantizer leaves Q in place, but for the first two points.
    quantization = points["design"][:, Q] * values[Q]
    dominant = 0 < start <= 2 and quantization[start] > 0.75 * variance[start]
    return bool(dominant and (variance < quantization + rest)[:start].all())


def _longest_range(points: np.ndarray) -> tuple[int, int, np.ndarray]:
    """The range that the five terms explain, and their values there. If there is none, all the points."""
    bounds = _bounds(True)
    for start, stop in _ranges(len(points)):
        values = np.zeros(VALUES)
        minimise(points[start:stop], values, bounds)
        if explains(points[start:stop], values):
            return start, stop, values
    return 0, len(points), _solve(points.copy(), _model.raw(), 0.5, _bounds(False), np.zeros(VALUES)).values


def _humped_range(points: np.ndarray, longest_filter: float) -> tuple[int, bool] | None:
    """From where on humps explain the rest of the curve, and whether a filter bends it before."""
    for start in range(min(int(np.sum(points["factor"] <= longest_filter)), len(points) - FEWEST_POINTS)):
        some = points[start:].copy()
        plain = _solve(some, _model.raw(), TOLERANCES[-1], _bounds(True), np.zeros(VALUES))
        values = _with_humps(some, plain, TOLERANCES[-1], longest_filter).values
        if explains(some, values):
            filtered = _is_filtered(points, start, values, longest_filter)
            return (start, filtered) if filtered or not start else None
    return None


def _ranges(count: int) -> Iterator[tuple[int, int]]:
    for length in range(count, min(count, FEWEST_POINTS + 1) - 1, -1):
        # Of equal ranges the one that ends the curve comes first, as a filter is the likeliest cause.
        yield count - length, count
        for start in range(count - length):
            yield start, start + length
