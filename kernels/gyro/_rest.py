"""Tells the windows of a sensor at rest from disturbed ones, by what its calm windows have been like.

Two things are watched. The fourth root of a window's variance is nearly normal, however the samples are
correlated. The jump of its mean from the recent level shows slow motion, which hardly adds variance.
"""

import math

import numpy as np

from .._eights import WIDTH, fused, inner, load, spread, total
from .._jit import kernel

CALM, DISTURBED, STEPPED, QUIETER = range(4)
"""`STEPPED` ends a disturbance at another level. `QUIETER` says that all before it was disturbed."""
MEAN, VARIANCE, MISSING = range(3)
SIGMAS, LINGERING = 6.0, 0.5
"""What begins a disturbance, and the share of that which keeps it going. Noise gives six standard
deviations once in 10⁸ windows."""
LOUDER = 5.0
"""A window must also have this many times the usual variance, as real noise is not quite steady."""
QUIET = 16.0
"""Windows with this many times less variance than usual suggest that the usual was not rest."""
GLARING = 1.5
"""A disturbance that stays in the data spoils the fit from this many times the threshold."""
STEADY, FEWEST, MEMORY, FOLLOWING = 8, 4, 256, 0.25
"""The windows that confirm a new level, that give a first reference, and that the reference spans; and
the share of a jump that the level follows."""
FROZEN, RARELY_STILL = 3, 16
"""So many windows in a row without variance are a stuck reading, unless more than the second came before."""
BLOCK, STEP = 4, 50.0
"""A step too small for one window shows between blocks of so many, as so many times the usual square."""
_PLAIN = (SIGMAS * LINGERING) ** 2
_FIELDS = (
    "opened",  # whether there is a reference
    "ongoing",  # in the first channel: whether the last window was left out
    "windows",  # calm ones that have been learnt from
    "still",  # those with no variance, as a coarse quantizer gives
    "root",  # the mean fourth root of their variances
    "root_square",
    "level",
    "jump",  # the mean square
    "previous",  # the last window's mean
    "absent",  # windows since the last one with samples
    "alarm",  # whether the last window was disturbed
    "steady",
    "quiet",
    "frozen",  # windows in a row with no variance
    "bump",  # the worst disturbance that stayed in, over the usual noise
    "bump_at",
    "block",  # the sum of the calm means in the present block of windows
    "run",  # calm windows in a row
    "last_block",
    "earlier_block",
    "steps",  # how many changes between blocks there were, their sum of squares, and the largest square
    "step_squares",
    "step",
    "step_at",
)
_USUAL = np.dtype([(name, "f8") for name in _FIELDS])


def unknown(channels: int) -> np.ndarray:
    usual = np.zeros(channels, _USUAL)
    usual["level"] = np.nan
    return usual


@inner
def describe(rates: np.ndarray, start: int, size: int, window: int, found: np.ndarray) -> None:
    """The mean, the variance and the samples missing of a window that has `size` samples so far."""
    present, mean, squares = window, math.nan, 0.0
    if size == window:
        sums = deviations = spread(0.0)
        for i in range(start, start + window, WIDTH):
            sums += load(rates, i)
        mean = total(sums) * (1 / window)
        for i in range(start, start + window, WIDTH):
            changes = load(rates, i) - mean
            deviations = fused(changes, changes, deviations)
        squares = total(deviations)
    if mean != mean:
        present, mean, squares = 0, 0.0, 0.0
        for i in range(start, start + size):
            if rates[i] == rates[i]:
                present, change = present + 1, rates[i] - mean
                mean += change / present
                squares += change * (rates[i] - mean)
    found[MEAN] = mean if present else math.nan
    found[VARIANCE] = squares / present if squares > 1e-24 * mean * mean else 0.0
    found[MISSING] = window - present


@kernel()
def statistics(rates: np.ndarray, start: int, count: int, window: int) -> np.ndarray:
    """What `describe` gives for a range, as (windows, channels, 3)."""
    found = np.empty(((count + window - 1) // window, len(rates), 3))
    for channel in range(len(rates)):
        row = rates[channel]
        for at in range(len(found)):
            describe(row, start + at * window, min(window, count - at * window), window, found[at, channel])
    return found


def open_with(windows: np.ndarray, window: int, usual: np.ndarray) -> None:
    """Take the first reference from the quieter of some windows."""
    usual["opened"] = 1
    for s, (means, variances, missing) in zip(usual, windows.transpose(1, 2, 0), strict=False):
        present = 2 * missing < window
        calm, s["still"] = present & (variances > 0), np.sum(present & (variances == 0))
        if calm.sum() < 2 * FEWEST:
            continue
        calm &= variances <= 2 * QUIET * np.sort(variances[calm])[calm.sum() // 4]
        level = np.sort(means[calm])[calm.sum() // 2]
        jumps = np.abs(means - level)
        calm &= jumps <= (2 * SIGMAS * np.sort(jumps[calm])[calm.sum() // 2] or np.inf)
        roots = variances[calm] ** 0.25
        s["windows"], s["root"], s["root_square"] = (
            max(len(roots) // 2, FEWEST),
            roots.mean(),
            (roots**2).mean(),
        )
        s["level"], s["jump"] = level, 1.3 * np.mean(jumps[calm] ** 2)


@inner
def _learn(s: np.void, root: float, jump: float) -> None:
    if not root:
        s["still"] += 1
        return
    s["windows"] += 1
    weight = 1 / s["windows"] if s["windows"] < MEMORY else 1 / MEMORY
    s["root"] += weight * (root - s["root"])
    s["root_square"] += weight * (root * root - s["root_square"])
    s["jump"] += weight * (jump * jump - s["jump"])


@inner
def _verdict(s: np.void, mean: float, variance: float, missing: float, window: int) -> tuple[int, float]:
    """One channel's verdict on a window. For a glaring disturbance, also its size over the usual noise."""
    if mean != mean:
        s["absent"] += 1
        return CALM, 0.0
    if s["level"] != s["level"]:
        s["level"] = mean
    root, jump, change = math.sqrt(math.sqrt(variance)), mean - s["level"], mean - s["previous"]
    verdict, size, quiet = CALM, 0.0, False
    s["frozen"] = 0.0 if variance else s["frozen"] + 1
    usual = s["root"] ** 4
    if (
        usual < QUIET * variance < QUIET * LOUDER * LINGERING * usual
        and jump * jump < _PLAIN * s["jump"]
        and not s["quiet"]
    ):
        pass  # Nearly all windows are this far from every threshold, and are spared the divisions.
    elif s["windows"] >= FEWEST:
        # A young reference is rough. So is that of a coarse quantizer, which ticks only now and then.
        coarse = 4 * s["still"] > s["windows"]
        caution = (1 + 12 / s["windows"]) * (20 if coarse else 1) * (LINGERING if s["alarm"] else 1.0)
        sigmas = (SIGMAS * caution) ** 2
        louder = variance / usual
        scatter = sigmas * (s["root_square"] - s["root"] ** 2) * window / (window - missing)
        loud = louder > LOUDER * caution and (root - s["root"]) ** 2 > scatter
        # Each hole takes a quantization error with it, and the bias wanders while samples are absent.
        allowed = sigmas * s["jump"] * (1 + missing + s["absent"])
        quiet = 0 < louder < 1 / QUIET and not coarse
        if loud or jump * jump > allowed > 0:
            verdict = DISTURBED
            if (loud and louder > LOUDER * GLARING**4) or jump * jump > allowed * GLARING**2:
                size = math.sqrt(max(louder, jump * jump / s["jump"] if s["jump"] else 0.0))
            steady = not loud and change * change < 2 * allowed and (variance > 0 or coarse)
            s["steady"] = s["steady"] + 1 if steady else 0
            if s["steady"] >= STEADY:
                verdict, s["level"] = STEPPED, mean
        if s["frozen"] >= FROZEN and s["still"] <= RARELY_STILL and not coarse:
            verdict = DISTURBED
        s["quiet"] = s["quiet"] + 1 if quiet else max(s["quiet"] - 4, 0.0)
        if s["quiet"] > max(2 * STEADY, s["windows"] / 8):
            verdict = QUIETER
    if verdict == CALM:
        s["level"] += FOLLOWING * jump
        if 2 * missing < window and not quiet:
            _learn(s, root, jump)
    if verdict != DISTURBED:
        s["steady"] = 0
    s["previous"], s["absent"], s["alarm"] = mean, 0, verdict == DISTURBED
    return verdict, size


@inner
def _watch_steps(s: np.void, mean: float, calm: bool, position: float, window: int) -> None:
    s["run"], s["block"] = (s["run"] + 1, s["block"] + mean) if calm else (0.0, 0.0)
    if calm and not int(s["run"]) % BLOCK:
        if s["run"] > 2 * BLOCK:  # The block between is passed over, as a step may fall in the middle of it.
            square = (s["block"] - s["earlier_block"]) ** 2
            s["steps"], s["step_squares"] = s["steps"] + 1, s["step_squares"] + square
            if square > s["step"]:
                s["step"], s["step_at"] = square, position - (1.5 * BLOCK - 0.5) * window
        s["earlier_block"], s["last_block"], s["block"] = s["last_block"], s["block"], 0.0


@kernel(_nrt=False)
def bump(usuals: np.ndarray, channel: int) -> tuple[float, float]:
    """The position of the strongest disturbance that was not left out, and its size over the usual, or 0."""
    s = usuals[channel]
    if s.bump or s.steps < 30 or 4 * s.still > s.windows:
        return s.bump_at, s.bump
    usual = (s.step_squares - min(2 * s.step, 0.99 * s.step_squares)) / s.steps  # It shows twice.
    return s.step_at, math.sqrt(s.step / usual) if s.step > STEP * usual > 0 else 0.0


@kernel(_nrt=False)
def judge(
    windows: np.ndarray, first: int, window: int, voters: int, usual: np.ndarray, verdicts: np.ndarray
) -> int:
    """Fill in the verdicts, up to the first that is `QUIETER`. Returns how many that is.

    Only the first `voters` channels begin a disturbance, but any keeps one going.
    """
    for at in range(len(windows)):
        verdict, ongoing, middle = CALM, usual[0].ongoing != 0, first + (at + 0.5) * window
        for channel in range(len(usual)):
            s, found = usual[channel], windows[at, channel]
            own, size = _verdict(s, found[MEAN], found[VARIANCE], found[MISSING], window)
            if channel < voters or ((ongoing or verdict != CALM) and own != QUIETER):
                verdict = max(verdict, own)
            elif size > s.bump:
                s.bump, s.bump_at = size, middle
            stays = (own == CALM or not voters) and not (ongoing or found[MISSING])
            _watch_steps(s, found[MEAN], stays, middle, window)
        verdicts[at], usual[0].ongoing = verdict, verdict != CALM
        if verdict == QUIETER:
            return at + 1
    return len(windows)
