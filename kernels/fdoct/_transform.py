"""Spectra to A-scans, sixteen at a time: background, resampling, window, dispersion, transform and dB."""

from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, Lanes, aligned, angle, inner, load, load_one, merged, outer, spread, store
from . import _fourier, _peaks, _resampling
from ._background import Survey, advance
from ._fourier import POINT, Errand, Fourier, begin, finished, put, result, run, turned
from ._peaks import FINDINGS, find
from ._resampling import TAPS
from ._samples import FLOAT32, INT16
from ._vectors import decibels, half, load_across, load_samples, store_across

_STRIPE = 128
"""Samples that are turned into lanes at a time, so that half-written cache lines stay at hand."""
_REACH_BINS = 2


class Plan(NamedTuple):
    fourier: Fourier
    samples: int
    bins: int
    lasts: np.ndarray
    """The last sample that each even step of k is made from, then one past the end. Empty: no resampling."""
    weights: np.ndarray
    before: np.ndarray
    """The window and the dispersion: a complex factor for each even step."""
    after: np.ndarray
    """A complex factor for each bin."""
    after_db: np.ndarray
    order: np.ndarray
    """The bin of each pair of points."""
    clutter_db: np.ndarray
    """What a peak must exceed at each bin, apart from the noise."""
    reach: int


class Room(NamedTuple):
    """One thread's scratch arrays."""

    work: np.ndarray
    levels: np.ndarray
    """First the samples in lanes, and then the image."""
    findings: np.ndarray


def make_plan(window: np.ndarray, positions: np.ndarray | None, phase_rad: np.ndarray, padding: int) -> Plan:
    samples, bins = len(window), len(window) * padding // 2
    fourier, before, after = _fourier.plan(samples, samples * padding)
    lasts, weights = np.zeros(0, np.int32), np.zeros(0)
    if positions is not None:
        firsts, weights = _resampling.weights(positions)
        lasts = np.append(firsts + TAPS - 1, samples).astype(np.int32)
        after = after / _resampling.gains(positions, firsts, weights, window, bins)
    return Plan(
        fourier,
        samples,
        bins,
        lasts,
        weights.astype(np.float32).reshape(-1),
        _fourier.pairs(before * window * np.exp(-1j * phase_rad)),
        _fourier.pairs(after),
        (20 * np.log10(np.abs(after))).astype(np.float32),
        np.argsort(fourier.places),
        np.full(bins, -np.inf, np.float32),
        _REACH_BINS * padding,
    )


def make_room(plan: Plan) -> Room:
    points = plan.fourier.size * (2 if len(plan.fourier.chirp) else 1)
    return Room(aligned(points * POINT), aligned(max(plan.bins, plan.samples) * WIDTH), aligned(_peaks.ROOM))


@outer
def _take(raw: np.ndarray, words: np.ndarray) -> None:
    """Up to sixteen spectra into lanes, 32 bits at a time, whatever those hold."""
    size, last, like = raw.shape[1], len(raw) - 1, np.float32(0)
    for stripe in range(0, size // 4, _STRIPE):
        for lane in range(0, WIDTH, 4):
            a, b, c, d = min(lane, last), min(lane + 1, last), min(lane + 2, last), min(lane + 3, last)
            for start in range(stripe, min(stripe + _STRIPE, size // 4), WIDTH):
                at = min(start, size // 4 - WIDTH)
                four = (
                    load_samples(raw, a * size + 4 * at, like),
                    load_samples(raw, b * size + 4 * at, like),
                    load_samples(raw, c * size + 4 * at, like),
                    load_samples(raw, d * size + 4 * at, like),
                )
                store_across(words, at * WIDTH + lane, four)


@inner
def _fringe(words: np.ndarray, sort: int, background: np.ndarray, at: int) -> Lanes:
    if sort == FLOAT32:
        return load(words, at * WIDTH) - load_one(background, at)
    sample = half(load(words, (at >> 1) * WIDTH), at & 1, -1 if sort == INT16 else 0xFFFF)
    return sample - load_one(background, at)


@inner
def _weighted(a: Lanes, b: Lanes, c: Lanes, d: Lanes, weights: np.ndarray, at: int) -> Lanes:
    total = a * load_one(weights, at) + b * load_one(weights, at + 1)
    return total + c * load_one(weights, at + 2) + d * load_one(weights, at + 3)


@inner
def _put_point(work: np.ndarray, at: int, value: Lanes, factors: np.ndarray) -> None:
    put(work, at * POINT, (value * load_one(factors, 2 * at), value * load_one(factors, 2 * at + 1)))


@outer
def _shape(plan: Plan, room: Room, sort: int, background: np.ndarray) -> None:
    """From samples to the points of the transform."""
    work, words, lasts, weights, before = room.work, room.levels, plan.lasts, plan.weights, plan.before
    a = b = c = d = e = f = g = h = spread(0.0)
    at = 0
    for sample in range(plan.samples):
        a, b, c, d, e, f, g, h = b, c, d, e, f, g, h, _fringe(words, sort, background, sample)
        if not len(lasts):
            _put_point(work, sample, h, before)
            continue
        while lasts[np.uint64(at)] <= sample:
            value = _weighted(a, b, c, d, weights, at * TAPS) + _weighted(e, f, g, h, weights, at * TAPS + 4)
            _put_point(work, at, value, before)
            at += 1
    for at in range(plan.samples, plan.fourier.size):
        put(work, at * POINT, (spread(0.0), spread(0.0)))


@outer
def _to_decibels(
    plan: Plan, work: np.ndarray, levels: np.ndarray, coming: np.ndarray, going: np.ndarray
) -> int:
    """Each part of the transform is read while it is still in the first-level cache."""
    fourier = plan.fourier
    errand = Errand(coming, coming.size // fourier.fours + 1, going, going.size // fourier.fours + 1)
    origin = begin(fourier, work, errand)
    for row in range(len(fourier.passes)):
        run(fourier.passes[row], fourier.twiddles, work, origin, errand)
        for pair in finished(fourier.passes[row]):
            at = plan.order[np.uint64(pair)]
            if at < plan.bins:
                real, imaginary = result(work, origin, 2 * pair)
                level = decibels(real * real + imaginary * imaginary)
                store(levels, at * WIDTH, level + load_one(plan.after_db, at))
    return origin


@outer
def _give(levels: np.ndarray, image: np.ndarray) -> None:
    """From lanes to the rows of an image. Lanes beyond its last row repeat that row."""
    last, bins = len(image) - 1, image.shape[1]
    for stripe in range(0, bins, _STRIPE):
        for lane in range(0, last + 1, 4):
            for start in range(stripe, min(stripe + _STRIPE, bins), WIDTH):
                at = min(start, bins - WIDTH)
                a, b, c, d = load_across(levels, at * WIDTH + lane)
                store(image, lane * bins + at, a)
                store(image, min(lane + 1, last) * bins + at, b)
                store(image, min(lane + 2, last) * bins + at, c)
                store(image, min(lane + 3, last) * bins + at, d)


@merged
def _complex_field(plan: Plan, work: np.ndarray, origin: int, field: int, levels: np.ndarray) -> None:
    for at in range(plan.bins):
        real, imaginary = turned(result(work, origin, plan.fourier.places[at]), plan.after, 2 * at)
        value = 2 * np.pi * angle(imaginary, real) if field == 1 else real if field == 2 else imaginary
        store(levels, at * WIDTH, value)


@kernel(_nrt=False)
def image(
    plan: Plan,
    spectra: tuple[np.ndarray, int, bool],
    survey: Survey,
    room: Room,
    images: tuple[np.ndarray, ...],
    findings: np.ndarray,
) -> None:
    """`spectra` is their bytes, their type, and whether they are yet to be surveyed.

    The images are of dB, the phase, the real part and the imaginary part. Any but the first may be empty.
    """
    raw, sort, unsurveyed = spectra
    rows = survey.rows
    work, levels = room.work, room.levels
    end = surveyed = 0
    while end < len(raw):
        first, most = end, min(end + WIDTH, len(raw))
        if unsurveyed:
            surveyed = advance(raw, sort, survey, surveyed, most)
        while end < most and rows[end] == rows[first]:  # The lanes share a background.
            end += 1
        _take(raw[first:end], levels)
        _shape(plan, room, sort, survey.backgrounds[rows[first]])
        origin = _to_decibels(plan, work, levels, raw[most : most + WIDTH], images[0][first:end])
        _give(levels, images[0][first:end])
        find(levels, plan.clutter_db, plan.reach, room.findings)
        for row in range(first, end):
            for each in range(FINDINGS):
                findings[row, each] = room.findings[each * WIDTH + row - first]
        for field in range(1, len(images)):
            if len(images[field]):
                _complex_field(plan, work, origin, field, levels)
                _give(levels, images[field][first:end])
