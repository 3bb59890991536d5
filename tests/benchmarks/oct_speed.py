"""OCT: speed and memory. `bench_oct` holds the other figures."""

import json
import re
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from scipy.signal import hilbert

from samplewise.service import estimator
from tests import oct_plain as plain
from tests.benchmarks.measure import best_of, table
from tests.oct_support import a_scans, bare_particles, fringes, joined, particle_loop, reference, rms, wrapped
from tests.support import ROOT

BLOCK = 32_000


def scenes():
    return np.concatenate([reference(seed)[0] for seed in range(BLOCK // 1000)])


def feeder(samples, **settings):
    running = estimator("oct", **settings)
    running.feed({"samples": samples})
    return lambda: running.feed({"samples": samples})


def peer_python():
    """`particles` pins an old NumPy, so it gets an environment of its own."""
    python = ROOT / ".venv-particles" / "bin" / "python"
    if (
        not python.exists()
        or subprocess.run([python, "-c", "import particles"], capture_output=True).returncode
    ):
        subprocess.run([sys.executable, "-m", "venv", python.parent.parent], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "particles==0.4"], check=True)
    return python


def peer(signal):
    job = {
        "signal": signal,
        "start": plain.REFERENCE_START,
        "spread": plain.REFERENCE_SPREAD,
        "steps": plain.REFERENCE_STEPS,
    }
    command = [peer_python(), Path(__file__).with_name("oct_particles_peer.py")]
    text = json.dumps({name: value.tolist() for name, value in job.items()})
    return json.loads(
        subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True).stdout
    )


def figure_kernel():
    (short, truth), long = reference(0), scenes()
    bare_particles(short)
    peer_s, peer_amplitude = peer(short)
    times = best_of(
        lambda: plain.nearest_rule(short),
        feeder(long),
        feeder(long, method="kalman"),
        rounds=100,
        clock=time.process_time,
    )
    each = [peer_s / 1000, times[0] / 1000, *(seconds / BLOCK for seconds in times[1:])]
    amplitudes = {
        "`particles` 0.4, bootstrap filter": peer_amplitude,
        "NumPy, nearest rule": plain.nearest_rule(short)[:, 1],
    }
    for method in "particle", "kalman":
        found = joined(estimator("oct", method=method).feed({"samples": long}))
        amplitudes[f"`method={method}`"] = found["amplitude"][:1000]
    rows = [
        [
            name,
            f"{1e-6 / cost:.3g}",
            f"{each[1] / cost:,.1f}",
            f"{each[0] / cost:,.1f}",
            f"{rms(amplitude - truth['amplitude']):.1f}%",
        ]
        for (name, amplitude), cost in zip(amplitudes.items(), each, strict=True)
    ]
    code = particle_loop.inspect_asm(particle_loop.signatures[0])
    packed = {
        bits: len(re.findall(pattern, code))
        for bits, pattern in [(512, r"ps\s.*zmm"), (256, r"ps\s.*ymm"), (128, r"(add|mul)ps\s.*xmm|\.4s")]
    }
    bits = max(packed, key=packed.__getitem__)
    return (
        table(
            [
                "Filter",
                "Million samples a second",
                "Times NumPy",
                "Times `particles`",
                "Amplitude error, one run",
            ],
            rows,
        )
        + f"\n\nThe particle kernel holds {packed[bits]} instructions on {bits}-bit vectors of floats."
    )


def figure_rates():
    long, noise, scans = scenes(), fringes(BLOCK, amplitude=0)[0], a_scans(1, 2000)[0]
    cases = {
        "Reference scenes with `lag=64`": (long, {"lag": 64}),
        "Noise only, always searching": (noise, {}),
        "One A-scan of 2,000 samples in each block": (scans, {"threads": 1}),
        "Steady fringes in blocks of 100": (fringes(100, noise=0.0)[0], {}),
    }
    rows = []
    for name, (samples, settings) in cases.items():
        feeds = [feeder(samples, method=method, **settings) for method in ("particle", "kalman")]
        repeats = BLOCK // samples.size
        runs = [
            lambda feed=feed, repeats=repeats: [feed() and None for _ in range(repeats)] for feed in feeds
        ]
        times = best_of(*runs, rounds=15, clock=time.process_time)
        rows.append([name, *(f"{BLOCK / seconds / 1e6:.1f}" for seconds in times)])
    return table(["Million samples a second", "`particle`", "`kalman`"], rows)


def figure_hilbert():
    k, random = np.arange(2048), np.random.default_rng(0)
    centres = 2048 * (np.array([0.3, 0.7]) + random.uniform(-0.05, 0.05, (512, 2)))
    amplitude = np.array([100, 40]) @ np.exp(-(((k - centres[..., None]) / 20) ** 2))
    phase = 2 * np.pi * (0.2 * k + random.random((512, 1)))
    scans = 128 + amplitude * np.cos(phase) + random.normal(size=phase.shape)

    def analytic():
        signal = hilbert(scans - scans.mean(axis=1, keepdims=True))
        return {"amplitude": np.abs(signal).ravel(), "phase_rad": np.angle(signal).ravel()}

    def errors(found):
        turned = wrapped(found["phase_rad"] - phase.ravel())[amplitude.ravel() > 10]
        return f"{rms(found['amplitude'] - amplitude.ravel()):.2f}", f"{rms(turned):.3f}"

    ways = {
        "`kalman`, `fields=amplitude,phase_rad`": {"method": "kalman", "fields": "amplitude,phase_rad"},
        "`kalman`": {"method": "kalman"},
        "`particle`": {},
    }
    feeds = [feeder(scans, threads=threads, **each) for each in ways.values() for threads in (1, 2)]
    peer_s, *times = best_of(analytic, *feeds, rounds=25)
    rows = [["`scipy.signal.hilbert`", f"{scans.size / peer_s / 1e6:.0f}", "1.0", "", *errors(analytic())]]
    for name, feed, one, two in zip(ways, feeds[::2], times[::2], times[1::2], strict=True):
        speed = f"{scans.size / one / 1e6:.0f}", f"{peer_s / one:.1f}", f"{one / two:.2f}"
        rows.append([name, *speed, *errors(joined(feed()))])
    header = ["Million samples a second", "Times Hilbert", "Gain from two cores", "Amplitude error"]
    return table(["Method", *header, "Phase error, rad"], rows)


def figure_length():
    long, rows = scenes(), []

    def stream(method, blocks):
        feed = feeder(long, method=method)
        for _ in range(blocks - 1):
            feed()

    for method in "particle", "kalman":
        stream(method, 1)  # loads the kernels
        for blocks in 20, 200:
            tracemalloc.start()
            stream(method, blocks)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            size = blocks * BLOCK
            rows.append([f"`{method}`", f"{size:,}", f"{peak / 1e6:.2f}"])
    return table(["Method", "Samples", "Peak memory, MB"], rows)


def soak_billion():
    size, running, errors = 1_000_000, estimator("oct", method="kalman"), []
    phase = 2 * np.pi * (np.arange(size) * 123_457 % size) / size
    samples = np.cos(phase) + np.random.default_rng(0).normal(0, 0.05, size)
    for block in range(1001):
        outputs = running.feed({"samples": samples})
        if block in (0, 1000):
            found = joined(outputs)
            errors.append(rms(wrapped(found["phase_rad"] - phase[found["sample"] % size])[1000:]))
    row = ["`kalman`", *(f"{error:.4f} rad" for error in errors)]
    return table(["RMS phase error", "First million samples", "After 10⁹ samples"], [row])
