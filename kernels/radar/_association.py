"""The seven association rules, as two steps that any motion model and the life cycle can follow.

First each pair gets a probability `beta`, which decides whether the track exists and whether the plot is
free: by `separately` here or by `_joint.marginals`. Then `share_out` says how much each plot moves the track.
"""

import math

from .._jit import step
from ._records import FAST, GNN, LMPDA, NEAREST, OSJPDA, STRONGEST, Records


@step(**FAST)
def separately(tunings: Records, forecasts: Records, claims: Records, edges: Records) -> None:
    """PDA for each track alone. The linear multi-target rule first adds the other tracks to the clutter."""
    linear = tunings[0].method == LMPDA
    for i in range(len(forecasts)):
        ahead, total = forecasts[i], 0.0
        for e in range(ahead.first, ahead.stop):
            total += edges[e].weight
        for e in range(ahead.first, ahead.stop):
            edge = edges[e]
            prior = ahead.detection * edge.weight / total
            density = edge.weight * (1.0 - ahead.detection) / ahead.detection
            edge.message = density * prior / (1.0 - prior) if linear else 0.0
            claims[edge.plot].total += edge.message
    for i in range(len(forecasts)):
        ahead, total = forecasts[i], 1.0
        for e in range(ahead.first, ahead.stop):
            edge = edges[e]
            edge.beta = edge.weight / (1.0 + max(claims[edge.plot].total - edge.message, 0.0))
            total += edge.beta
        for e in range(ahead.first, ahead.stop):
            edges[e].beta /= total


@step(**FAST)
def share_out(tunings: Records, forecasts: Records, plots: Records, claims: Records, edges: Records) -> None:
    """Set the shares of each track's plots and of `miss`, its likeliest plot and its new existence."""
    method, kappa = tunings[0].method, tunings[0].kappa
    for j in range(len(plots)):
        claims[j].mark = claims[j].track = -1
    # Tracks that are more sure of a plot than not go first, so that no doubtful one makes it its dominant.
    for turn in range(2):
        for i in range(len(forecasts)):
            ahead, seen, most = forecasts[i], 0.0, 0.0
            for e in range(ahead.first, ahead.stop):
                seen += edges[e].beta
                most = max(most, edges[e].beta)
            if (most > 0.5) == (turn == 1):
                continue
            miss = max(1.0 - seen, 0.0) * ahead.unseen + 1e-200
            ahead.existence = min(seen + miss, 1.0)

            chosen, score = -1, -math.inf
            for e in range(ahead.first, ahead.stop):
                edge = edges[e]
                claims[edge.plot].taken += edge.beta
                merit = edge.beta
                if method <= NEAREST:
                    amplitude = plots[edge.plot].amplitude
                    merit = -edge.distance if edge.distance <= tunings[0].gate else -math.inf
                    if method == STRONGEST and not math.isnan(amplitude):
                        merit = amplitude + 1e-9 * merit
                    elif method == STRONGEST:
                        merit -= 1e9
                if merit > score and not (method == OSJPDA and claims[edge.plot].mark >= 0):
                    chosen, score = e, merit
            if method == GNN:
                chosen = ahead.match

            hard = method <= NEAREST or method == GNN
            if hard:
                miss = 1.0 if chosen < 0 else 0.0
            total = miss
            for e in range(ahead.first, ahead.stop):
                edge = edges[e]
                edge.share = 1.0 if hard else edge.beta
                if e != chosen and (hard or method == OSJPDA):
                    edge.share *= 0.0 if hard else kappa
                total += edge.share
            for e in range(ahead.first, ahead.stop):
                edges[e].share /= total
            ahead.miss = miss / total
            ahead.best = chosen if chosen >= 0 and edges[chosen].share > ahead.miss else -1
            if ahead.best >= 0:
                claim = claims[edges[chosen].plot]
                claim.mark = i
                # A lone track's beta says nothing of its rivals, so there the oldest holds the plot.
                if claim.owner < 0 or (
                    edges[chosen].beta > claim.held if method >= LMPDA else i < claim.owner
                ):
                    claim.owner, claim.held = i, edges[chosen].beta
