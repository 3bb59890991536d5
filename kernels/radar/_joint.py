"""JPDA: the probability of each pair over all joint events, in which no plot serves two tracks.

Tracks that share no plots, even through others, are independent, so each cluster is solved alone.
A small one is summed exactly. A large one gets loopy belief propagation, whose time is linear in its pairs.
"""

import numpy as np

from .._jit import kernel, step
from ._records import FAST, INLINE, Record, Records

EXACT_TRACKS = 16
EXACT_PLOTS = 8
"""The most plots in an exact cluster that lie in more than one gate."""
ROUNDS = 100
TOLERANCE = 1e-4


@kernel(**FAST)
def marginals(forecasts: Records, claims: Records, edges: Records, sums: np.ndarray, exact: int) -> None:
    """Set each edge's `beta`. Clusters of more than `exact` tracks are approximated."""
    count = len(forecasts)
    for i in range(count):
        forecasts[i].root, forecasts[i].next = i, -1
        for e in range(forecasts[i].first, forecasts[i].stop):
            claim = claims[edges[e].plot]
            if claim.users:
                one, other = _root(forecasts, i), _root(forecasts, claim.track)
                forecasts[max(one, other)].root = min(one, other)
            claim.users += 1
            claim.track = i
    for i in range(count - 1, -1, -1):
        root = _root(forecasts, i)
        if root != i:
            forecasts[i].next, forecasts[root].next = forecasts[root].next, i

    for head in range(count):
        if forecasts[head].root != head:
            continue
        if forecasts[head].next < 0 < exact:
            _weigh_alone(forecasts[head], edges)
            continue
        size, shared, i = 0, 0, head
        while i >= 0:
            size += 1
            for e in range(forecasts[i].first, forecasts[i].stop):
                claim = claims[edges[e].plot]
                if claim.users > 1 and claim.bit < 0:
                    claim.bit = shared
                    shared += 1
            i = forecasts[i].next
        if size <= exact and shared <= EXACT_PLOTS:
            _sum_exactly(forecasts, claims, edges, sums, head, size, 1 << shared)
        else:
            _propagate(forecasts, claims, edges, head)


@step(**INLINE)
def _weigh_alone(ahead: Record, edges: Records) -> None:
    total = 1.0
    for e in range(ahead.first, ahead.stop):
        total += edges[e].weight
    for e in range(ahead.first, ahead.stop):
        edges[e].beta = edges[e].weight / total


@step(**FAST)
def _root(forecasts: Records, i: int) -> int:
    while forecasts[i].root != i:
        forecasts[i].root = forecasts[forecasts[i].root].root
        i = forecasts[i].root
    return i


@step(**FAST)
def _sum_exactly(
    forecasts: Records, claims: Records, edges: Records, sums: np.ndarray, head: int, size: int, sets: int
) -> None:
    """Forward and backward sums over the set of shared plots in use, in place of a list of events.

    `sums[k, s]` is first the weight of all ways in which the tracks before the k-th use exactly the set s.
    On the way back it becomes the weight of all that the k-th and later tracks can do without s.
    """
    for s in range(sets):
        sums[0, s] = 0.0 if s else 1.0
    i, previous = head, -1
    for k in range(size):
        for s in range(sets):
            sums[k + 1, s] = sums[k, s]
        for e in range(forecasts[i].first, forecasts[i].stop):
            place = claims[edges[e].plot].bit
            bit, weight = 1 << place if place >= 0 else 0, edges[e].weight
            for s in range(sets):
                if not s & bit:
                    sums[k + 1, s | bit] += sums[k, s] * weight
        forecasts[i].match, previous, i = previous, i, forecasts[i].next
    total = 0.0
    for s in range(sets):
        total += sums[size, s]
        sums[size, s] = 1.0
    i = previous
    for k in range(size - 1, -1, -1):
        for s in range(sets):
            sums[EXACT_TRACKS + 1, s], sums[k, s] = sums[k, s], sums[k + 1, s]
        for e in range(forecasts[i].first, forecasts[i].stop):
            place = claims[edges[e].plot].bit
            bit, weight, events = 1 << place if place >= 0 else 0, edges[e].weight, 0.0
            for s in range(sets):
                if not s & bit:
                    rest = weight * sums[k + 1, s | bit]
                    events += sums[EXACT_TRACKS + 1, s] * rest
                    sums[k, s] += rest
            edges[e].beta = events / total
        i = forecasts[i].match


@step(**FAST)
def _propagate(forecasts: Records, claims: Records, edges: Records, head: int) -> None:
    """Belief propagation, track by track. A plot's `total` is the sum of the messages that it holds."""
    for turn in range(ROUNDS):
        change, i = 0.0, head
        while i >= 0:
            ahead, total = forecasts[i], 1.0
            ahead.approximate = 1
            for e in range(ahead.first, ahead.stop):
                edge = edges[e]
                if not turn:
                    edge.message, edge.beta = 0.0, -1.0
                edge.share = edge.weight / (1.0 + max(claims[edge.plot].total - edge.message, 0.0))
                total += edge.share
            for e in range(ahead.first, ahead.stop):
                edge = edges[e]
                message, beta = edge.weight / max(total - edge.share, 1.0), edge.share / total
                claims[edge.plot].total += message - edge.message
                change = max(change, abs(beta - edge.beta))
                edge.message, edge.beta = message, beta
            i = ahead.next
        if change < TOLERANCE:
            break
