"""The end of a scan: learn from the probes, then fit and judge every pixel."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._lanes import WIDTH
from . import _fit, _maps
from ._filter import POWER, TOP, WINDOW, Pixels
from ._fit import AMPLITUDE, HEIGHT, HEIGHT_WEIGHT
from ._learning import Learnt, learn
from ._maps import PATCH, Maps
from ._probes import LIVELY, Probes
from ._tuning import Tuning, carriers_at
from ._windows import Windows

Share = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
"""Calls a function on each job, perhaps in threads, and returns the results in order."""

_STRIP_PIXELS = 1 << 15
_PROBES_A_WINDOW, _LEAST_PROBES = 16, 160
_NOISE_PIXELS, _FEW_WINDOWS = 4096, 64
_MARGIN = 6
"""In envelope widths, how far beyond the outermost probes' peaks the frames are fitted."""


class Result(NamedTuple):
    maps: Maps
    saturated: int = 0
    fringe_frames: float = np.nan
    envelope_frames: float = np.nan
    """The full width at half height."""
    step_std_frames: float = np.nan
    noise_std: float = np.nan


def blank(shape: tuple[int, int]) -> Result:
    height, std, amplitude = np.full((3, *shape), np.nan, np.float32)
    return Result(Maps(height, std, amplitude, np.zeros(shape, bool)))


def row(pixels: Pixels, which: int, size: int) -> np.ndarray:
    return pixels.live[:, which].reshape(-1)[:size]


def clipping_level(top: np.ndarray, probes: Probes) -> float:
    """The highest value of the scan, if it is a converter's last or a probe sticks at it; else infinity."""
    highest = float(top.max())
    full = {2**bits - 1 for bits in range(8, 17)} | {2**16 - 2**spare for spare in range(9)}
    sticks = ((probes.values == highest).sum(axis=0) >= 3) & (probes.scores > LIVELY)
    if highest in full:
        return highest
    if not sticks.any():
        return np.inf
    below = top[top < highest]
    piled = not below.size or (top == highest).sum() > 2 * (below == below.max()).sum()
    return highest if piled else np.inf


def learnt_from(
    probes: Probes, pixels: Pixels, windows: Windows, tuning: Tuning, level: float
) -> Learnt | None:
    """Takes probes from every height, as only those with a fringe at a frame can tell its position."""
    tile, own = np.divmod(probes.pixels, WIDTH)
    strongest = pixels.live[tile, WINDOW, own].astype(int)
    lively = (probes.scores > LIVELY) & (pixels.live[tile, TOP, own] < level)
    counts = np.bincount(strongest[lively], minlength=windows.oldest)
    each = max(_PROBES_A_WINDOW, _LEAST_PROBES * counts.max() // max(counts.sum(), 1))
    chosen = []
    for window in np.flatnonzero(counts):
        among = np.flatnonzero(lively & (strongest == window))
        among = among[np.argsort(probes.scores[among], kind="stable")[-max(each, len(among) // 2) :]]
        chosen += np.sort(among)[:: -(-len(among) // each)].tolist()
    if not chosen:
        return None
    heights, length = windows.centres()[strongest[chosen]], len(probes.values)
    start = int(np.clip(heights.min() - _MARGIN * tuning.width, 0, length - 12))
    stop = int(np.clip(heights.max() + _MARGIN * tuning.width, start + 12, length))
    signals = np.ascontiguousarray(probes.values[start:stop, chosen].T, float)
    knots = np.arange(start, stop + 4, 4)
    carriers_rad = np.interp(np.arange(start, stop), knots, carriers_at(probes, tuning, knots))
    if not (learnt := learn(signals, heights - start, tuning, carriers_rad)):
        return None
    # Where no probe had a fringe, the mirror is taken to have stepped evenly.
    beyond = (start, length - stop)
    errors = np.pad(learnt.fringe.positions - np.arange(stop - start), beyond, "edge")
    fringe = learnt.fringe._replace(positions=np.arange(length) + errors)
    return learnt._replace(fringe=fringe, variances=np.pad(learnt.variances, beyond, "edge"))


def _tabulated(pixels: Pixels, size: int, noise_variance: float) -> np.ndarray:
    """The windows that are some pixel's strongest. In a long scan, not those that only noise has picked."""
    window = row(pixels, WINDOW, size).astype(np.intp)
    if len(used := np.flatnonzero(np.bincount(window))) <= _FEW_WINDOWS:
        return used
    highest = np.zeros(used[-1] + 1, np.float32)
    np.maximum.at(highest, window, row(pixels, POWER, size))
    # Noise passes 20 times its variance in one window of 500 million.
    return np.flatnonzero(highest >= min(np.sort(highest)[-_FEW_WINDOWS], 20 * noise_variance))


def conclude(
    learnt: Learnt,
    pixels: Pixels,
    windows: Windows,
    seen: np.ndarray,
    usable: np.ndarray,
    least_variance: float,
    share: Share,
) -> Result:
    """`usable` has the frame's shape, and is false where a pixel is saturated."""
    fringe, (rows, columns) = learnt.fringe, usable.shape
    used = _tabulated(pixels, usable.size, learnt.noise_variance)
    tables = _fit.tabulate(fringe, windows, seen, used)
    carrier_turns = fringe.carrier_rad / (2 * np.pi)
    step = PATCH * max(_STRIP_PIXELS // (PATCH * columns), 1)
    strips = [slice(start, min(start + step, rows)) for start in range(0, rows, step)]

    def fit(strip: slice) -> np.ndarray:
        fits = np.empty((8, strip.stop - strip.start, columns), np.float32)
        _fit.fit_pixels(tables, pixels.live, pixels.kept, strip.start * columns, fits.reshape(8, -1))
        return fits

    jobs = list(zip(strips, share(fit, strips), strict=True))
    every = max(usable.size // _NOISE_PIXELS, 1) | 1
    sample = np.hstack([fits.reshape(8, -1)[:, ::every][:, usable[at].ravel()[::every]] for at, fits in jobs])
    noise = _maps.noise_of(sample, least_variance)

    @np.errstate(all="ignore")
    def judge(job: tuple[slice, np.ndarray]) -> np.ndarray:
        strip, fits = job
        inside = (fits[HEIGHT] >= 0) & (fits[HEIGHT] <= len(seen) - 1)
        _maps.judge(fits, noise, usable[strip] & inside)
        return _maps.patch_sums(fits, carrier_turns)

    gap, gap_variance = _maps.gaps(np.concatenate(share(judge, jobs), axis=1))
    maps = Maps(*np.empty((3, rows, columns), np.float32), np.empty((rows, columns), bool))  # pyright: ignore

    @np.errstate(all="ignore")
    def finish(job: tuple[slice, np.ndarray]) -> None:
        strip, fits = job
        patches = slice(strip.start // PATCH, -(-strip.stop // PATCH))
        maps.phase_refined[strip] = _maps.refine(fits, gap[patches], gap_variance[patches], carrier_turns)
        maps.height_frames[strip], maps.amplitude[strip] = fits[HEIGHT], fits[AMPLITUDE]
        variance = fits[HEIGHT_WEIGHT] + learnt.variances.take(fits[HEIGHT].astype(np.int32), mode="clip")
        np.sqrt(variance, out=maps.height_std_frames[strip])

    share(finish, jobs)
    known = sample[_fit.LEVEL, np.isfinite(sample[_fit.LEVEL])]
    return Result(
        maps,
        int(usable.size - usable.sum()),
        2 * np.pi / abs(fringe.carrier_rad),
        2 * np.sqrt(2 * np.log(2)) * fringe.width,
        learnt.step_std_frames,
        float(np.sqrt(noise.plain(known).mean())) if known.size else np.nan,
    )


def sketch(pixels: Pixels, windows: Windows, places: np.ndarray, variance: float) -> np.ndarray:
    """Rough heights of some pixels while the scan runs: of those whose strongest window has been passed."""
    tile, own = np.divmod(places, WIDTH)
    live, kept = (tile * rows.shape[1] * WIDTH + own for rows in (pixels.live, pixels.kept))
    power, window = (pixels.live.take(live + at * WIDTH) for at in (POWER, WINDOW))
    passed = (power > 16 * variance) & (window < windows.oldest - 1)
    parts = pixels.kept.take(kept[passed] + WIDTH * np.array([[2], [3], [6], [7]])) ** 2
    before, after = np.sqrt((parts[::2] + parts[1::2]) / power[passed])
    heights, centres = np.full(places.shape, np.nan, np.float32), windows.centres()
    heights[passed] = np.interp(window[passed] + _fit.LEAN * (after - before), range(len(centres)), centres)
    return heights
