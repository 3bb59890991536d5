"""The gyro: agreement with its peers, accuracy on known terms, speed and memory."""

import subprocess
import sys
import time

import allantools
import numpy as np

from samplewise.kernels.gyro._allan import Allan
from samplewise.kernels.gyro._entry import EXACT, grid
from samplewise.service._kinds.gyro.kind import GYRO
from tests import gyro_scenes as scenes
from tests.benchmarks.measure import best_of, table
from tests.gyro_scenes import FIELDS, LASER, MEMS, B, K, N, Q, R
from tests.support import DATA, ROOT


def figure_agreement():
    rows = []
    for name, settings, rates in scenes.recordings(DATA / "gyro"):
        report = scenes.read(DATA / "gyro" / name, **settings)[-1].fields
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
    rows.append(["Published, read by eye", "split", "0.346 ± 0.005", "", "0.00096 ± 0.0002", "", ""])
    return table(["Scene", "Curve", "Q, arcsec", "Worst error", "N, °/√h", "Worst error", "Headline"], rows)


def figure_coverage():
    rows = []
    for label, truth, rate_hz, seconds, settings in (
        ("Laser: Q, N; 100 Hz, 1 h", LASER, 100, 3600, {"report_interval_s": 120}),
        ("Laser: Q, N, B; 10 Hz, 4 h", {**LASER, B: 0.01}, 10, 14_400, {"report_interval_s": 1200}),
        ("MEMS: N, B, K; 10 Hz, 4 h", MEMS, 10, 14_400, {}),
        ("MEMS: N, B, 15 Hz low-pass; 200 Hz, 10 min", {**MEMS, K: 0, "bandwidth_hz": 15}, 200, 600, {}),
        ("MEMS: all five; 10 Hz, 4 h", {**MEMS, Q: 3, R: 100}, 10, 14_400, {}),
    ):
        runs = (scenes.rates(rate_hz * seconds, seed=seed, rate_hz=rate_hz, **truth) for seed in range(100))
        axes = [scenes.analyse(signal, rate_hz, **{"report_interval_s": 1e8, **settings}) for signal in runs]
        score = scenes.score(axes, truth)
        cells = ["{} / {}".format(*score[f]) if truth.get(f) else f"({score[f][1]})" for f in FIELDS]
        rows.append([label, *cells, sum(axis["model_fits"] for axis in axes)])
    return table(["Gyro", "Q", "N", "B", "K", "R", "Model fits"], rows)


def figure_plot():
    outputs = scenes.run(
        {"laser_deg_h": scenes.rates(360_000), "mems_deg_h": scenes.rates(360_000, **{**MEMS, K: 90})},
        rate_hz=100,
    )
    (ROOT / "docs/images").mkdir(exist_ok=True)
    plot = GYRO.plotter(ROOT / "docs/images/gyro-allan.png", GYRO.settings())
    plot.add(outputs[-1])
    plot.close()
    return "![Allan curves of a simulated ring laser and MEMS gyro, with their fits](images/gyro-allan.png)"


def figure_speed():
    GYRO.warm(GYRO.settings())
    signal, few = scenes.rates(10**7), 5000
    blocks = np.split(signal, 100)

    def update():
        allan = Allan(1, grid(100), EXACT)
        for block in blocks:
            allan.add(block[None])
        return allan.sums()

    def chain():
        estimator = scenes.build(unit="deg/h", rate_hz=100)
        for block in blocks:
            estimator.feed({"samples": block})
        estimator.finish()

    def batch():
        allantools.oadev(signal, rate=100, data_type="freq", taus="octave")

    # The real-time class is given its history beforehand, and then timed with all its factors at work.
    factors = [1 << octave for octave in range(20)]
    peer = allantools.realtime.oadev_realtime(afs=factors, tau0=1.0)
    peer.x = np.cumsum(signal[: 2 * factors[-1] + 1]).tolist()

    def realtime():
        for value in signal[:few].tolist():
            peer.add_frequency(value)

    ours, whole, theirs, slow = best_of(update, chain, batch, realtime, rounds=3, clock=time.process_time)
    slow *= len(signal) / few
    taus = int((update().terms[0] > 0).sum())
    rows = [
        (f"Samplewise, Allan update ({taus} τ)", ours),
        ("Samplewise, whole chain", whole),
        ("allantools, batch `oadev` (23 τ)", theirs),
        (f"allantools, real-time class ({len(factors)} τ)", slow),
    ]
    cells = [[name, f"{t:.3g}", f"{theirs / t:.3g}", f"{slow / t:,.0f}"] for name, t in rows]
    return table(["10⁷ samples", "CPU time, s", "Speed over batch", "Speed over real-time class"], cells)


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
