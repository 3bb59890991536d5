"""Global nearest neighbour: the best one-to-one assignment, by shortest augmenting paths."""

import math

import numpy as np

from .._jit import kernel
from ._records import FAST, Records

MAX_STEPS = 100_000_000
"""After this much work in one scan, the remaining tracks take only plots that are still free."""


@kernel(**FAST)
def assign(forecasts: Records, claims: Records, edges: Records, reached: np.ndarray) -> None:
    """Set each forecast's `match` to an edge or -1, for the greatest sum of log(1 + weight).

    The 1 allows that the plot is clutter after all, which lets a doubtful track take a plot that no better
    track wants. A pair that is less likely than a missed detection is left out.
    """
    for j in range(len(claims)):
        claims[j].track = -1
    steps = 0
    for root in range(len(forecasts)):
        forecasts[root].match = -1
        for e in range(forecasts[root].first, forecasts[root].stop):
            edges[e].message = (
                math.log1p(edges[e].weight) if edges[e].weight > forecasts[root].unseen else -1.0
            )
        # Dijkstra's search. `reached[:done]` are settled. A path ends at a free plot, or at a track that
        # gives up its plot.
        i, base, done, count = root, 0.0, 0, 0
        shortest, quitter, plot = 0.0, root, -1
        while True:
            for e in range(forecasts[i].first, forecasts[i].stop):
                claim = claims[edges[e].plot]
                if edges[e].message < 0.0 or (steps > MAX_STEPS and claim.track >= 0):
                    continue
                if claim.mark < 2 * root:
                    claim.mark, claim.cost, reached[count] = 2 * root, math.inf, edges[e].plot
                    count += 1
                cost = base - edges[e].message + claim.price
                if claim.mark == 2 * root and cost < claim.cost:
                    claim.cost, claim.via, claim.bit = cost, e, i
            steps += count - done + forecasts[i].stop - forecasts[i].first
            nearest, cost = -1, shortest
            for k in range(done, count):
                if claims[reached[k]].cost < cost:
                    nearest, cost = k, claims[reached[k]].cost
            if nearest < 0:
                break
            reached[done], reached[nearest] = reached[nearest], reached[done]
            claim = claims[reached[done]]
            claim.mark += 1
            done += 1
            if claim.track < 0:
                shortest, plot = cost, reached[done - 1]
                break
            i = claim.track
            base = cost + edges[forecasts[i].match].message - claim.price
            if base < shortest:
                shortest, quitter = base, i
        for k in range(done):
            claims[reached[k]].price += shortest - claims[reached[k]].cost
        if plot < 0 and quitter != root:
            plot, forecasts[quitter].match = edges[forecasts[quitter].match].plot, -1
        while plot >= 0:
            claim = claims[plot]
            before = forecasts[claim.bit].match
            claim.track, forecasts[claim.bit].match = claim.bit, claim.via
            plot = edges[before].plot if before >= 0 else -1
        if steps > MAX_STEPS:
            forecasts[root].approximate = 1
