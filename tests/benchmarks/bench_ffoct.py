"""Full-field OCT: accuracy beside the Hilbert centroid, speed beside the Hilbert transform, and memory."""

import itertools
import tracemalloc

import numpy as np
from scipy.signal import hilbert

from samplewise.service import _kinds, estimator, run
from tests.benchmarks.measure import best_of, table
from tests.ffoct_scenes import draw, plane_errors, score, stack, step_sides, yardstick
from tests.support import DATA


def scored(scene):
    result = run("ffoct", scene.frames)
    return score(scene, result["height_frames"][0], result["height_std_frames"][0])


def figure_random():
    scores = [scored(draw(seed)) for seed in range(20_000, 20_300)]
    each = {name: np.array([score[name] for score in scores]) for name in scores[0]}
    ratios = each["rms"] / each["yardstick"]
    y, x = np.indices((64, 64)) / 64
    smooth = [
        scored(stack(60 + 25 * x + 6 * np.sin(5 * y), fringe=fringe, width=2 * fringe + 2))["rms"] / fringe
        for fringe in (2.2, 3, 5, 8, 12)
    ]
    rows = [
        [
            "Height error over the Hilbert centroid's, median and 90th percentile",
            "{:.2f} and {:.2f}".format(*np.quantile(ratios, [0.5, 0.9], method="nearest")),
        ],
        [
            "Scenes in which it is the larger, or that give no heights",
            f"{(ratios > 1).sum()} of {len(ratios)}",
        ],
        ["Heights inside their 95% interval", f"{np.nanmean(each['covered']):.1%}"],
        ["Heights more than 5σ off", f"{np.nanmean(each['wild']):.2%}"],
        ["Pixels with a fringe that get no height", f"{each['missed'].mean():.2%}"],
        ["Pixels with no fringe that get one", f"{each['false'].mean():.3%}"],
        ["A smooth surface in 2% noise, worst of five carriers", f"1/{1 / max(smooth):.0f} of a fringe RMS"],
    ]
    return table(["Measure", "Result"], rows)


def figure_step():
    frames = np.load(DATA / "ffoct" / "step.npy")
    fringed, sides = step_sides(frames)
    rows = []
    for name, height in (
        ("`ffoct`", run("ffoct", frames)["height_frames"][0]),
        ("Hilbert centroid", yardstick(frames)),
    ):
        errors = [plane_errors(height, side) for side in sides]
        off = sum((np.abs(each) > 5).sum() for each in errors) + np.isnan(height[fringed]).sum()
        dark = np.isfinite(height[frames.max(axis=0) == 0]).mean()
        rows.append(
            [name, *(f"{each.std():.2f}" for each in errors), f"{off / fringed.sum():.2%}", f"{dark:.0%}"]
        )
    header = [
        "",
        "Left side (frames RMS)",
        "Right side",
        "Missing or over 5 frames off",
        "Dark pixels given a height",
    ]
    return table(header, rows)


def camera(rows, columns, frames=200):
    kind = _kinds.load("ffoct")
    blocks = kind.simulate(kind.scene(frame_rows=rows, frame_columns=columns, scan_frames=frames))
    return np.concatenate([block["frames"] for block, _ in itertools.islice(blocks, frames // 4)])


def feed(frames, step=8, **settings):
    node = estimator("ffoct", **settings)
    for start in range(0, len(frames), step):
        node.feed({"frames": frames[start : start + step]})
    return node.finish()


def by_hilbert(frames, rows):
    peaks = []
    for start in range(0, frames.shape[1], rows):
        part = frames[:, start : start + rows].astype(np.float32)
        peaks.append(np.abs(hilbert(part - part.mean(axis=0), axis=0)).argmax(axis=0))
    return np.vstack(peaks)


def figure_speed():
    frames = camera(480, 640)
    floats = frames.astype(np.float32)
    calls = {
        "`scipy.signal.hilbert` on the stack": lambda: by_hilbert(frames, 480),
        "The same in double precision": lambda: np.abs(hilbert(frames - frames.mean(axis=0), axis=0)).argmax(
            0
        ),
        "In single precision, two rows of pixels at a time": lambda: by_hilbert(frames, 2),
        "`feed`, one core": lambda: feed(frames, threads=1),
        "`feed`, one core, a frame a call": lambda: feed(frames, 1, threads=1),
        "`feed`, one core, `float32` frames": lambda: feed(floats, threads=1),
        "`feed`, two cores": lambda: feed(frames, threads=2),
    }
    times = best_of(*calls.values(), rounds=4)
    rows = [
        [name, f"{1000 * each:,.0f}", f"{frames.size / each / 1e6:.0f}", f"{times[0] / each:.1f}"]
        for name, each in zip(calls, times, strict=True)
    ]
    return table(["Call", "ms", "Million pixel-samples/s", "Times the first"], rows)


def figure_memory():
    scan, rows = camera(240, 320), []
    feed(scan)
    for length in (200, 2000, 8000):
        tracemalloc.start()
        node = estimator("ffoct")
        for start in range(0, length, 8):
            node.feed({"frames": scan[start : start + 8] if start < 200 else scan[192:]})
        node.finish()
        rows.append([f"{length:,}", f"{tracemalloc.get_traced_memory()[1] / 2**20:.0f}"])
        tracemalloc.stop()
    return table(["Frames of 320 × 240 in the scan", "Peak allocation (MiB)"], rows)
