"""What the errors are like: their size at each gate, their correlation, and the part that gates share.

Each hypothesis pairs a shape (how the variance depends on height or on SNR) with a correlation, and
has a score and a scale. The first sounding is scored by how well a smooth profile and such errors
explain it. Later ones are scored on their difference from the sounding before, where the profile
cancels. Old evidence fades, so the model follows an instrument from night into day.
"""

import math

import numpy as np

from .._jit import kernel, step
from ._taylor import linked

# Where a gate's variance comes from. The `hint` of a gate is unused, its SNR in dB, or its std.
FROM_HEIGHT, FROM_SNR, GIVEN = range(3)

CORRELATIONS = np.array([0.0, 0.3, 0.55, 0.72, 0.83, 0.9, 0.95])
CORRELATION_ODDS = np.log([0.35, 0.05, 0.06, 0.08, 0.14, 0.2, 0.12])
# std = 1 + (height / scale)^power
BY_HEIGHT = np.array(
    [(1e9, 1), (2000, 1), (800, 1), (350, 1), (150, 1), (50, 1), (1200, 2), (600, 2), (300, 2), (150, 2)],
    float,
)
# variance = 1 + (knee / SNR)^power, with the knee as a ratio
BY_SNR = np.array(
    [(10 ** (db / 10), 2) for db in range(-30, 21, 5)] + [(10 ** (db / 10), 4) for db in range(-27, 13, 3)],
    float,
)
SHAPES = {FROM_HEIGHT: len(BY_HEIGHT), FROM_SNR: len(BY_HEIGHT) + len(BY_SNR), GIVEN: 1}
# The shared error, in the profile's unit.
SHARED = np.array([0.0, 0.1, 0.2, 0.4, 0.8, 1.6])
SHARED_ODDS = np.log([0.4, 0.15, 0.2, 0.15, 0.08, 0.02])

# Planes of the evidence, each with a row for every shape and a column for every correlation.
SCORE, SQUARES, COUNT = range(3)
SCORE_FADING, SCALE_FADING, SHARED_FADING = 0.93, 0.87, 0.96
# One sounding may claim at most this many times the variance seen so far: it may be a real change.
MOST_SURPRISE = 5.0
SMALLEST_STD = 1e-3


@kernel()
def shapes(source: int, height: np.ndarray, hint: np.ndarray) -> np.ndarray:
    """The relative variance of each gate under each shape."""
    count = 1 if source == GIVEN else len(BY_HEIGHT) + (len(BY_SNR) if source == FROM_SNR else 0)
    out = np.empty((count, len(height)))
    for g in range(len(height)):
        if source == GIVEN:
            out[0, g] = hint[g] ** 2
            continue
        for h in range(len(BY_HEIGHT)):
            ratio = abs(height[g]) / BY_HEIGHT[h, 0]
            out[h, g] = (1.0 + (ratio if BY_HEIGHT[h, 1] == 1 else ratio * ratio)) ** 2
        if source == FROM_SNR:
            weakness = math.exp(-hint[g] * (math.log(10.0) / 10))
            for h in range(len(BY_SNR)):
                ratio = (BY_SNR[h, 0] * weakness) ** 2
                # A reading of pure noise is no worse than the width of the spectrum.
                out[len(BY_HEIGHT) + h, g] = 1.0 + min(ratio if BY_SNR[h, 1] == 2 else ratio * ratio, 1e4)
    return out


@kernel()
def deviations(shape: np.ndarray, mix: np.ndarray) -> np.ndarray:
    """Each gate's standard deviation, from the weight `mix` of each shape."""
    out = np.empty(shape.shape[1])
    for g in range(len(out)):
        total = SMALLEST_STD**2 if len(mix) > 1 else 0.0
        for h in range(len(mix)):
            total += mix[h] * shape[h, g]
        out[g] = math.sqrt(total)
    return out


@step(_nrt=False, fastmath={"reassoc", "contract"})
def _whitened(z: np.ndarray, u: np.ndarray, link: np.ndarray, gain: np.ndarray, n: int) -> tuple[float, ...]:
    """zᵀR⁻¹z, zᵀR⁻¹u and uᵀR⁻¹u for a chain of correlations R. Entry 0 of z and u is padding."""
    zz = zu = uu = 0.0
    for i in range(n):
        a, b = z[i + 1] - link[i] * z[i], u[i + 1] - link[i] * u[i]
        zz, zu, uu = zz + a * a * gain[i], zu + a * b * gain[i], uu + b * b * gain[i]
    return zz, zu, uu


@kernel()
def learn(
    evidence: np.ndarray,
    shared_score: np.ndarray,
    height: np.ndarray,
    difference: np.ndarray,
    shape: np.ndarray,
    earlier_shape: np.ndarray,
    spacing: float,
    unit: float,
) -> int:
    """Score every hypothesis on the difference of two soundings. Returns how many gates that had."""
    at, n = np.empty(len(height), np.int64), 0
    for g in range(len(height)):
        at[n] = g
        n += not math.isnan(difference[g])
    if n < 3:
        return n
    columns = len(CORRELATIONS)
    link, gain, chain_logs = np.empty((columns, n)), np.empty((columns, n)), np.empty(columns)
    for j in range(columns):
        link[j, 0], gain[j, 0], chain_logs[j] = 0.0, 1.0, 0.0
        distance = each = inverse = logarithm = 0.0
        for i in range(1, n):
            if height[at[i]] - height[at[i - 1]] != distance:
                distance = float(height[at[i]] - height[at[i - 1]])
                each = linked(CORRELATIONS[j], distance, spacing)
                inverse, logarithm = 1.0 / (1.0 - each * each), math.log(1.0 - each * each)
            link[j, i], gain[j, i] = each, inverse
            chain_logs[j] += logarithm
    z, u = np.empty(n + 1), np.empty(n + 1)
    z[0] = u[0] = offset = doubt = 0.0
    best = -math.inf
    for h in range(len(shape)):
        logs, product = 0.0, 1.0
        for i in range(n):
            variance = shape[h, at[i]] + earlier_shape[h, at[i]]
            u[i + 1] = 1.0 / math.sqrt(variance)
            z[i + 1] = difference[at[i]] * u[i + 1]
            product *= variance
            if not 1e-200 < product < 1e200:
                logs, product = logs + math.log(product), 1.0
        logs += math.log(product)
        for j in range(columns):
            zz, zu, uu = _whitened(z, u, link[j], gain[j], n)
            scale = evidence[SQUARES, h, j] / evidence[COUNT, h, j]
            # An offset of all gates says nothing of their own errors, so it is taken out.
            squares = max(zz - zu * zu / uu, 0.0) + 1e-4 * unit * unit * uu
            score = -0.5 * (logs + chain_logs[j] + math.log(uu) + (n - 1) * math.log(squares))
            score = evidence[SCORE, h, j] = SCORE_FADING * evidence[SCORE, h, j] + score
            limit = MOST_SURPRISE * scale * (n - 1) if evidence[COUNT, h, j] > 10 else math.inf
            evidence[SQUARES, h, j] = SCALE_FADING * evidence[SQUARES, h, j] + min(squares, limit)
            evidence[COUNT, h, j] = SCALE_FADING * evidence[COUNT, h, j] + n - 1
            if score > best:
                best, offset, doubt = score, zu / uu, evidence[SQUARES, h, j] / evidence[COUNT, h, j] / uu
    for k in range(len(SHARED)):
        # Now and then an offset is a real step.
        usual, rare = doubt + 2 * (SHARED[k] * unit) ** 2, doubt + (5 * unit) ** 2
        density = 0.95 * math.exp(-0.5 * offset**2 / usual) / math.sqrt(usual)
        density += 0.05 / math.sqrt(rare) / (1.0 + offset**2 / rare)
        shared_score[k] = SHARED_FADING * shared_score[k] + math.log(density)
    return n


@kernel(_nrt=False)
def conclude(
    evidence: np.ndarray, shared_score: np.ndarray, pinned: float, mix: np.ndarray
) -> tuple[float, float]:
    """Average the hypotheses: fills `mix`, and returns the correlation and the shared error.

    If the correlation is `pinned` (not NaN), the errors keep the gate-to-gate scatter that was seen.
    """
    best = -math.inf
    for h in range(len(mix)):
        for j in range(len(CORRELATIONS)):
            best = max(best, evidence[SCORE, h, j] + CORRELATION_ODDS[j])
    total = reach = 0.0
    for h in range(len(mix)):
        mix[h] = 0.0
        for j in range(len(CORRELATIONS)):
            odds = evidence[SCORE, h, j] + CORRELATION_ODDS[j] - best
            if odds > -7.0:
                chance, scale = math.exp(odds), evidence[SQUARES, h, j] / evidence[COUNT, h, j]
                if not math.isnan(pinned):
                    scale *= (1.0 - CORRELATIONS[j]) / (1.0 - pinned)
                mix[h] += chance * scale
                total, reach = total + chance, reach + chance / (1.0 - CORRELATIONS[j])
    for h in range(len(mix)):
        mix[h] /= total
    correlation = 1.0 - total / reach if math.isnan(pinned) else pinned
    best = -math.inf
    for k in range(len(SHARED)):
        best = max(best, shared_score[k] + SHARED_ODDS[k])
    total = shared = 0.0
    for k in range(len(SHARED)):
        chance = math.exp(shared_score[k] + SHARED_ODDS[k] - best)
        total, shared = total + chance, shared + chance * SHARED[k]
    return correlation, shared / total
