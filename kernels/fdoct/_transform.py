"""Spectra to A-scans, sixteen at a time: background, resampling, window, dispersion, transform and dB."""

from typing import Any, NamedTuple

import numpy as np

from .._jit import kernel
from .._lanes import WIDTH, aligned, angle, inner, load, merged, outer, spread, store
from . import _fourier, _peaks, _resampling
from ._fourier import POINT, Fourier, put, result, transform, turned
from ._peaks import FINDINGS, find
from ._resampling import TAPS
from ._samples import INT16, UINT16
from ._vectors import decibels, load_across, load_one, load_samples, store_across

_STRIPE = 128
"""Samples that are turned into lanes at a time, so that half-written cache lines stay at hand."""
_REACH_BINS = 2


class Plan(NamedTuple):
    fourier: Fourier
    samples: int
    bins: int
    firsts: np.ndarray
    """For each even step of k, the first sample that it is interpolated from; empty for no resampling."""
    weights: np.ndarray
    before: np.ndarray
    """The window and the dispersion: a complex factor for each even step."""
    after: np.ndarray
    """A complex factor for each bin."""
    after_db: np.ndarray
    samples_at: int
    """Where the samples lie in the work array. The points overwrite them from behind, which saves cache."""
    clutter_db: np.ndarray
    """What a peak must exceed at each bin, apart from the noise."""
    reach: int


class Room(NamedTuple):
    """One thread's scratch arrays."""

    work: np.ndarray
    levels: np.ndarray
    findings: np.ndarray


def make_plan(window: np.ndarray, positions: np.ndarray | None, phase_rad: np.ndarray, padding: int) -> Plan:
    samples, bins = len(window), len(window) * padding // 2
    fourier, before, after = _fourier.plan(samples, samples * padding)
    firsts, weights, lowest = np.zeros(0, np.int64), np.zeros(0), np.arange(samples)
    if positions is not None:
        firsts, weights = _resampling.weights(positions)
        after, lowest = after / _resampling.gains(positions, window, bins), firsts
    return Plan(
        fourier,
        samples,
        bins,
        firsts,
        weights.astype(np.float32).reshape(-1),
        _fourier.pairs(before * window * np.exp(-1j * phase_rad)),
        _fourier.pairs(after),
        (20 * np.log10(np.abs(after))).astype(np.float32),
        int((2 * np.arange(samples) - lowest).max() + 2) * WIDTH,
        np.full(bins, -np.inf, np.float32),
        _REACH_BINS * padding,
    )


def make_room(plan: Plan) -> Room:
    points = plan.fourier.size * (2 if len(plan.fourier.chirp) else 1)
    work = aligned(max(points * POINT, plan.samples_at + plan.samples * WIDTH))
    return Room(work, aligned(plan.bins * WIDTH), aligned(_peaks.ROOM))


@outer
def _take(
    raw: np.ndarray,
    like: Any,
    size: Any,
    rows: np.ndarray,
    backgrounds: np.ndarray,
    work: np.ndarray,
    to: int,
) -> None:
    """Sixteen spectra, less their backgrounds, into lanes. `rows` has a background's number for each."""
    samples, last = raw.shape[1] // size, len(rows) - 1
    for stripe in range(0, samples, _STRIPE):
        for lane in range(0, WIDTH, 4):
            a, b, c, d = min(lane, last), min(lane + 1, last), min(lane + 2, last), min(lane + 3, last)
            under = rows[a] * samples, rows[b] * samples, rows[c] * samples, rows[d] * samples
            for start in range(stripe, min(stripe + _STRIPE, samples), WIDTH):
                at = min(start, samples - WIDTH)
                four = (
                    load_samples(raw, (a * samples + at) * size, like) - load(backgrounds, under[0] + at),
                    load_samples(raw, (b * samples + at) * size, like) - load(backgrounds, under[1] + at),
                    load_samples(raw, (c * samples + at) * size, like) - load(backgrounds, under[2] + at),
                    load_samples(raw, (d * samples + at) * size, like) - load(backgrounds, under[3] + at),
                )
                store_across(work, to + at * WIDTH + lane, four)


@inner
def _interpolated(work: np.ndarray, at: int, weights: np.ndarray, first: int) -> Any:
    even, odd = (
        load(work, at) * load_one(weights, first),
        load(work, at + WIDTH) * load_one(weights, first + 1),
    )
    for tap in range(2, TAPS, 2):
        even = even + load(work, at + tap * WIDTH) * load_one(weights, first + tap)
        odd = odd + load(work, at + (tap + 1) * WIDTH) * load_one(weights, first + tap + 1)
    return even + odd


@merged
def _shape(plan: Plan, work: np.ndarray) -> None:
    """From samples to the points of the transform."""
    for at in range(plan.samples):
        if len(plan.firsts):
            value = _interpolated(work, plan.samples_at + plan.firsts[at] * WIDTH, plan.weights, at * TAPS)
        else:
            value = load(work, plan.samples_at + at * WIDTH)
        put(
            work,
            at * POINT,
            (value * load_one(plan.before, 2 * at), value * load_one(plan.before, 2 * at + 1)),
        )
    for at in range(plan.samples, plan.fourier.size):
        put(work, at * POINT, (spread(0.0), spread(0.0)))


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
    spectra: tuple[np.ndarray, int, np.ndarray, np.ndarray],
    room: Room,
    images: tuple[np.ndarray, ...],
    findings: np.ndarray,
) -> None:
    """`spectra` is their bytes, their type, each one's row of the backgrounds, and those.

    The images are of dB, the phase, the real part and the imaginary part. Any but the first may be empty.
    """
    raw, sort, rows, backgrounds = spectra
    work, levels = room.work, room.levels
    for first in range(0, len(raw), WIDTH):
        end = min(first + WIDTH, len(raw))
        some, under = raw[first:end], rows[first:end]
        if sort == UINT16:
            _take(some, np.uint16(0), np.int64(2), under, backgrounds, work, plan.samples_at)
        elif sort == INT16:
            _take(some, np.int16(0), np.int64(2), under, backgrounds, work, plan.samples_at)
        else:
            _take(some, np.float32(0), np.int64(4), under, backgrounds, work, plan.samples_at)
        _shape(plan, work)
        origin = transform(plan.fourier, work)
        for at in range(plan.bins):
            real, imaginary = result(work, origin, plan.fourier.places[at])
            store(
                levels,
                at * WIDTH,
                decibels(real * real + imaginary * imaginary) + load_one(plan.after_db, at),
            )
        _give(levels, images[0][first:end])
        find(levels, plan.clutter_db, plan.reach, room.findings)
        for row in range(first, end):
            for each in range(FINDINGS):
                findings[row, each] = room.findings[each * WIDTH + row - first]
        for field in range(1, len(images)):
            if len(images[field]):
                _complex_field(plan, work, origin, field, levels)
                _give(levels, images[field][first:end])
