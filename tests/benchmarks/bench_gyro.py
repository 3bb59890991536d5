"""The gyro: agreement with its peers, accuracy on known terms, speed and memory."""

import subprocess
import sys
import time

import allantools
import numpy as np

from samplewise.service._kinds.gyro.kind import GYRO
from tests import gyro_scenes as scenes
from tests.benchmarks.measure import best_of, table
from tests.gyro_scenes import LASER, N, Q
from tests.support import DATA, ROOT


def figure_agreement():
    rows = []
    for name, settings, rates in scenes.recordings(DATA / "gyro"):
        report = scenes.read(DATA / "gyro" / name, screen=False, **settings)[-1].fields
        exact, strided = scenes.against_allantools(report, rates)
        verdicts = ", ".join("yes" if axis["model_fits"] else "no" for axis in report["axes"])
        rows.append(
            [f"`{name}`", f"{len(rates):,}", f"{exact:.0e}", f"{strided:.2%}" if strided else "–", verdicts]
        )
    axis, errors = report["axes"][0], []
    for _, tau, _, _, low, _, high in np.loadtxt(DATA / "gyro/nist_1000_stable32_oadev.txt"):
        at = axis["tau_s"].index(tau)
        errors += [axis["adev_low_deg_h"][at] / low - 1, axis["adev_high_deg_h"][at] / high - 1]
    header = ["Recording", "Samples", "Where exact", "Where strided", "Model fits, by axis"]
    return (
        f"{table(header, rows)}\n\nThe confidence limits are within {np.abs(errors).max():.2%} of Stable32's."
    )


def figure_reference():
    rows = []
    for label, pulses in (("White angle error", False), ("Dithered pulses", True)):
        axes = [scenes.analyse(scenes.rates(360_000, seed=seed, pulses=pulses)) for seed in range(5)]
        for way in ("split", "unsplit"):
            cells = []
            for field, digits in ((Q, 4), (N, 6)):
                values = np.array([axis[way][field] for axis in axes])
                worst = np.abs(values / LASER[field] - 1).max()
                cells += [f"{values.mean():.{digits}f} ± {values.std(ddof=1):.{digits}f}", f"{worst:.1%}"]
            chosen = [symbol for symbol, field in (("Q", Q), ("N", N)) if axes[0]["headline"][field] == way]
            rows.append([label, way, *cells, ", ".join(chosen) or "–"])
    return table(["Scene", "Curve", "Q, arcsec", "Worst error", "N, °/√h", "Worst error", "Headline"], rows)


def figure_coverage():
    runs, rows = [scenes.judged(seed) for seed in range(40_000, 40_500)], []
    labels = {
        "std_deg_h": "Gauss-Markov deviation",
        "time_s": "Gauss-Markov time",
        "line": "Line",
        "bump": "Bump",
    }
    for term in (*"QNBKR", *labels):
        there, reported, covered = np.array([found[term] for found, _ in runs]).T
        judged = there & reported if term in labels else there
        false = f"{reported[~there].mean():.1%}" if not there.all() else "–"
        right = f"{covered[judged].mean():.1%}"
        rows.append([labels.get(term, term), there.sum(), f"{reported[there].mean():.0%}", right, false])
    clean = [report for found, report in runs if not found["bump"][0]]
    lost = max(report["left_out_samples"] / report["samples"] for report in clean)
    fits = sum(bool(report["axes"][0]["model_fits"]) for _, report in runs)
    header = ["Term", "Runs that have it", "Reported", "Right", "Reported where absent"]
    return (
        f"{table(header, rows)}\n\nThe model fits in {fits} of {len(runs)} runs. Of the {len(clean)} runs "
        f"without a bump, the one that loses most to the screen loses {lost:.2%} of its samples."
    )


def figure_temperature():
    runs = [
        (course, slope, found) for course, slope, found in map(scenes.heated, range(30_000, 30_400)) if found
    ]
    rows = []
    for name in dict.fromkeys(course for course, _, _ in runs):
        ends = [
            np.subtract(found["intervals"]["slope_deg_h_k"], slope)
            for course, slope, found in runs
            if course == name
        ]
        rows.append([name, len(ends), f"{np.mean([low <= 0 <= high for low, high in ends]):.1%}"])
    return table(["The temperature's course", "Runs at rest", "Covered"], rows)


def figure_plot():
    mems = {
        Q: 0,
        N: 0.3,
        "gauss_markov_std_deg_h": 15,
        "gauss_markov_time_s": 20,
        "line_amplitude_deg_h": 300,
    }
    outputs = scenes.run(
        {"laser_deg_h": scenes.rates(360_000), "mems_deg_h": scenes.rates(360_000, **mems)}, rate_hz=100
    )
    (ROOT / "docs/images").mkdir(exist_ok=True)
    plot = GYRO.plotter(ROOT / "docs/images/gyro-allan.png", GYRO.settings())
    plot.add(outputs[-1])
    plot.close()
    return "![Allan curves, fits and spectra of a simulated ring laser and MEMS gyro](images/gyro-allan.png)"


def figure_speed():
    GYRO.warm(GYRO.settings())
    signal = scenes.rates(10**7)
    blocks = np.split(signal, 100)

    def chain():
        estimator = scenes.build(unit="deg/h", rate_hz=100)
        for block in blocks:
            estimator.feed({"samples": block})
        estimator.finish()

    def batch():
        allantools.oadev(signal, rate=100, data_type="freq", taus="octave")

    ours, theirs = best_of(chain, batch, rounds=5, clock=time.process_time)
    rows = [("Samplewise, default `feed`", ours), ("allantools, batch `oadev`", theirs)]
    cells = [[name, f"{spent:.2f}", f"{theirs / spent:.1f}"] for name, spent in rows]
    return table(["10⁷ samples", "CPU time, s", "Speed"], cells)


def figure_live():
    estimator, feeds, reports = scenes.build(), [], []
    for (block, _), _ in zip(GYRO.simulate(GYRO.scene()), range(36_000), strict=False):
        start = time.process_time()
        outputs = estimator.feed(block)
        spent = time.process_time() - start
        (reports if any(output.what == "estimates" for output in outputs) else feeds).append(spent)
    (saving,) = best_of(estimator.state, clock=time.process_time)
    size = sum(array.nbytes for array in estimator.state().values())
    row = [f"{np.median(feeds) * 1e6:.0f} µs", f"{np.median(reports) * 1e3:.1f} ms", f"{size / 1e6:.1f} MB"]
    return table(
        ["A block", "A block with a report", "State", "Copying it"], [[*row, f"{saving * 1e3:.1f} ms"]]
    )


def soak_memory():
    command = [sys.executable, "-m", "tests.benchmarks.gyro_stream"]
    lines = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout.splitlines()
    return table(["Samples", "Peak memory, MB", "State, MB", "CPU time, s", "Q", "N"], map(str.split, lines))
