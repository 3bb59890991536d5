"""RASS and sodar: accuracy on the reference scene and on real recordings, speed and memory."""

import time
import tracemalloc

import numpy as np

from samplewise.kernels.sounding import _forward, _smoother
from samplewise.service import _kinds, estimator
from samplewise.service import run as run_file
from tests import sounding_scenes as scenes
from tests import wind_scenes
from tests.benchmarks.measure import best_of, table
from tests.sounding_scenes import HEIGHT, STD, fields_of, run, score, stacked
from tests.support import DATA, ROOT

RASS_FILE, SODAR_FILE = DATA / "sounding/metek_rass.sdr", DATA / "sounding/metek_sodar.sdr"
PARABOLA = {"smoothing": "forward", "degree": 2, "roughness_k": 0, "outlier_sigma": 0, "correlation": 0}


def _cells(errors, covered, counts):
    return [f"{errors[n - 1]:.2f} K, {covered[n - 1]:.0%}" if n <= len(errors) else "" for n in counts]


def figure_accuracy():
    ascents, counts = scenes.radiosondes(DATA), (1, 2, 3, 5, 20)
    inversions = [scenes.inversion(base) for base in (100, 200, 300, 400, 600)]
    rising = {"change": lambda k: 2.5 * np.tanh((HEIGHT - 300 - 10 * k) / 60)}
    cases = [
        ("Default settings", ascents, 20, {}),
        ("5% wild gates, 3 to 20 K off", ascents, 5, {"wild": 0.05}),
        ("Errors correlate at 0.9", ascents, 20, {"correlation": 0.9}),
        ("All gates share a further error of 0.7 K", ascents, 20, {"shared": 0.7}),
        ("A layer of 5 K rises 10 m a sounding", ascents, 20, rising),
        ("Inversion of 15 K over 300 m", inversions, 3, {}),
    ]
    rows = [["Plain mean of the readings", *(f"{scenes.plain_mean_error(n):.2f} K" for n in counts)]]
    rows += [
        [
            "That mean after the best `savgol_filter`",
            *(f"{scenes.smoothed_mean_error(ascents, n):.2f} K" for n in counts),
        ]
    ]
    rows += [[name, *_cells(*score(truths, n, 30, **case), counts)] for name, truths, n, case in cases]
    for name, truths in (("radiosondes", ascents), ("inversion", inversions)):
        rows.append(
            [f"One parabola, forward only: {name}", *_cells(*score(truths, 1, 30, **PARABOLA), counts)]
        )
    return table(["Soundings", *counts], rows)


def figure_step():
    counts, rows = range(10, 16), []
    for name, correlation in (("Independent errors", 0.0), ("Errors correlate at 0.9", 0.9)):
        errors, _ = score(scenes.radiosondes(DATA), 15, 10, correlation, change=lambda k: 3.0 * (k >= 10))
        rows.append([name, *(f"{errors[n - 1]:.2f} K" for n in counts)])
    return table(["Sounding after the step", "Before", *range(1, 6)], rows)


def figure_least_squares():
    reading, rows = 15 - 0.0065 * HEIGHT + STD * np.random.default_rng(0).normal(size=len(STD)), []
    for correlation in (0.0, 0.9):
        root, worst = np.linalg.cholesky(np.outer(STD, STD) * scenes.chain(correlation)), 0.0
        for terms in range(1, 5):
            state, tuning = _forward.fresh(), (0.0, correlation, 0.0, 1.0, np.inf, 0.0)
            _forward.advance(state, (1.0,) * terms, tuning, HEIGHT, reading, STD, np.empty((4, len(STD))))
            design = np.vander((HEIGHT - HEIGHT[-1]) / 100, terms, increasing=True) / [1, 1, 2, 6][:terms]
            batch = np.linalg.lstsq(np.linalg.solve(root, design), np.linalg.solve(root, reading))[0]
            worst = max(worst, np.abs(state[_forward.MEAN, :terms] - batch).max())
        rows.append([correlation, f"{worst:.0e}"])
    return table(["Correlation", "Largest difference, degrees 0 to 3"], rows)


def figure_metek_rass():
    blocks = scenes.blocks_of("rass", RASS_FILE)
    names = "Linear interpolation in height", "`expected_raw_c`", "`virtual_temperature_c`"
    rows = [
        [name, *(f"{value:.3f} K" for value in (np.sqrt(np.mean(miss**2)), miss.mean(), np.median(miss)))]
        for name, miss in zip(names, np.abs(scenes.hidden_misses(blocks, 10)), strict=True)
    ]
    outputs = run("rass", blocks)
    raw, value, outlier = (stacked(outputs, name) for name in ("raw_c", "virtual_temperature_c", "outlier"))
    usual = np.array([np.median(raw[max(k - 3, 0) : k + 4], axis=0) for k in range(len(raw))])
    far = np.abs(raw - usual) > 3
    return (
        f"{table(['Miss of a hidden reading', 'RMS', 'Mean', 'Median'], rows)}\n\n"
        f"Outliers flagged: {outlier.sum()} of {outlier.size} readings, the worst "
        f"{np.abs(raw - value)[outlier].max():.1f} K from the estimate. {far.sum()} readings lie over "
        f"3 K from their gate's "
        f"median of seven soundings, by {np.abs(raw - usual)[far].mean():.1f} K on average; the "
        f"estimates there lie {np.abs(value - usual)[far].mean():.1f} K from it."
    )


def figure_vendor_winds():
    blocks, rows = scenes.blocks_of("sodar", SODAR_FILE), []
    strong = np.array([block["snr_db"].reshape(3, -1).min(axis=0) > 6 for block in blocks])
    for name, smoothing, chosen in (
        ("METEK, unsmoothed", "none", np.ones_like(strong)),
        ("METEK, smoothed, gates with SNR over 6 dB", "full", strong),
    ):
        speed, turn = scenes.vendor_misses(SODAR_FILE, run("sodar", blocks, smoothing=smoothing))
        rows.append([name, f"{np.nanmedian(speed[chosen]):.3f} m/s", f"{np.nanmedian(turn[chosen]):.2f}°"])
    path = DATA / "sounding/noaa_winds.txt"
    ours, theirs = (run_file("sodar", path, smoothing="none", readings=each) for each in ("radials", "winds"))
    speed = np.abs(ours["speed_m_s"] - theirs["speed_m_s"])
    turn = np.abs((ours["direction_deg"] - theirs["direction_deg"] + 180) % 360 - 180)
    rows.append(["NOAA, unsmoothed", f"{np.nanmedian(speed):.3f} m/s", f"{np.nanmedian(turn):.2f}°"])
    return table(["Median difference from the vendor's wind", "Speed", "Direction"], rows)


def figure_turbulence():
    results = [wind_scenes.judged(seed) for seed in range(7000, 7300)]
    groups = {
        "All with beams": results,
        "Three beams": [each for each in results if each["beams"] == 3],
        "Four to eight beams": [each for each in results if each["beams"] > 3],
        "Eddies under 0.1 m/s": [each for each in results if each["eddy"].mean() < 0.1],
        "Eddies over 0.4 m/s": [each for each in results if each["eddy"].mean() > 0.4],
        "First soundings only": [
            each | {k: each[k][:1] for k in ("z", "miss", "raw", "found")} for each in results
        ],
        "An instrument's own winds": [wind_scenes.judged(seed, own_winds=True) for seed in range(8000, 8100)],
    }
    rows = []
    for name, group in groups.items():
        covered = np.mean([np.mean(np.abs(each["z"]) < 1.96, axis=(0, 2)) for each in group], axis=0)
        error = np.median(
            [np.linalg.norm(each["miss"][:, :2]) / np.linalg.norm(each["raw"][:, :2]) for each in group]
        )
        found = np.median([np.median(each["found"][-1] / each["eddy"]) for each in group])
        rows.append(
            [name, len(group), ", ".join(f"{c:.0%}" for c in covered), f"{error:.2f}", f"{found:.2f}"]
        )
    return table(
        ["Scenes", "Count", "Covered: u, v, w", "Error over the readings'", "Turbulence over the true"], rows
    )


def figure_halves():
    apart, sigmas = wind_scenes.halves(DATA.parent / "cases/sounding")
    return (
        f"The halves' u and v differ by {np.sqrt(np.mean(apart**2)):.2f} m/s RMS. The stated error of that "
        f"difference has a median of {np.median(apart / sigmas):.2f} m/s, and "
        f"{np.mean(np.abs(sigmas) < 1.96):.0%} of the differences lie inside their 95% interval."
    )


def figure_hidden_winds():
    rows = []
    for name, file in (("Scintec", "scintec.mnd"), ("Triton", "triton.csv"), ("AQ500", "aq500.txt")):
        misses = wind_scenes.hidden_winds(DATA / "sounding" / file, 10)
        for method, miss in zip(("Linear interpolation in height", "`u_m_s`, `v_m_s`"), misses, strict=True):
            figures = np.sqrt(np.mean(miss**2)), miss.mean(), np.median(miss)
            rows.append([name, method, *(f"{value:.3f} m/s" for value in figures)])
    return table(["Sodar", "Miss of a hidden wind", "RMS", "Mean", "Median"], rows)


def figure_picture():
    adapter, path = _kinds.load("rass"), ROOT / "docs/images/sounding-rass.png"
    path.parent.mkdir(exist_ok=True)
    plot = adapter.plotter(path, adapter.settings())
    for output in run("rass", [block for block, _ in scenes.simulated("rass", 120, interval_s=30)]):
        plot.add(output)
    plot.close()
    return "![A simulated RASS: the last sounding, and an hour of profiles](images/sounding-rass.png)"


def _feeder(kind, blocks, **settings):
    def feed():
        sounder = estimator(kind, **settings)
        for block in blocks:
            sounder.feed(block)

    feed()
    return feed


def figure_speed():
    reading, flat = (
        15 - 0.0065 * HEIGHT + STD * np.random.default_rng(0).normal(size=len(STD)),
        np.ones(len(STD)),
    )
    peer = scenes.filterpy_pass(HEIGHT, reading, STD, 0.4, (reading[0], -0.65), (30.0, 2.0))
    model = HEIGHT, reading, STD, 0 * flat, np.array([0.4]), np.zeros(1), flat, (30.0, 2.0), -0.65
    np.testing.assert_allclose(_smoother.smooth(*model)[0][:2], peer(), atol=1e-9)
    rows = []
    for name, kind, profiles, scene in (
        ("RASS", "rass", 1, {}),
        ("Sodar, three beams", "sodar", 3, {"gates": 49}),
    ):
        blocks = [block for block, _ in scenes.simulated(kind, 300, **scene)]
        times = best_of(lambda: [peer() for _ in range(30)], _feeder(kind, blocks), clock=time.process_time)
        theirs, ours = profiles * times[0] / 30, times[1] / len(blocks)
        rows.append([name, f"{1e3 * theirs:.2f} ms", f"{1e3 * ours:.2f} ms", f"{theirs / ours:.1f}×"])
    return table(["One sounding of 49 gates", "FilterPy", "`feed`", "Ratio"], rows)


def figure_scaling():
    rows = []
    for gates in (50, 250, 1000, 4000):
        blocks = [
            b for b, _ in scenes.simulated("rass", 30, gates=gates, gate_spacing_m=max(1000 / gates, 1))
        ]
        first, whole = best_of(
            _feeder("rass", blocks[:1]), _feeder("rass", blocks), rounds=3, clock=time.process_time
        )
        later = (whole - first) / 29
        rows.append(
            [gates, f"{1e3 * first:.1f} ms", f"{1e3 * later:.2f} ms", f"{1e6 * later / gates:.1f} µs"]
        )
    return table(["Gates", "First sounding", "Each later one", "For each gate"], rows)


def figure_memory():
    adapter, rass, rows = _kinds.load("rass"), estimator("rass"), []
    adapter.warm(adapter.settings())
    tracemalloc.start()
    for count, (block, _) in zip(range(1, 3001), adapter.simulate(adapter.scene()), strict=False):
        assert fields_of(rass.feed(block))
        if count in (300, 1000, 3000):
            held = tracemalloc.get_traced_memory()[0]
            rows.append(
                [
                    count,
                    f"{held / 1e3:.0f} kB",
                    f"{sum(a.nbytes for a in rass.state().values()) / 1e3:.1f} kB",
                ]
            )
    tracemalloc.stop()
    return table(["Soundings", "Allocated", "Saved state"], rows)
