"""Fourier-domain OCT: speed beside two peers, memory, and accuracy on random instruments."""

import itertools
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from samplewise.protocols import InputError, Publisher, Subscriber
from samplewise.service import estimator
from samplewise.service._kinds.fdoct.files import read_calibration
from tests.benchmarks.measure import best_of, table
from tests.fdoct_peers import with_fftw, with_scipy
from tests.fdoct_scenes import KIND, Instrument, calibrate, calibration_errors, image, two_depths
from tests.service.streams import events_until, has_ended, start_node
from tests.support import Processes

ROWS = 1024
SEEDS = range(5000, 5100)


def simulated(size, rows, scene="layers"):
    blocks = itertools.islice(KIND.simulate(KIND.scene(scan_samples=size, scene=scene)), -(-rows // 20))
    return np.concatenate([block["spectra"] for block, _ in blocks])[:rows]


def prepared(size, folder):
    """Spectra of the simulator's sample, and a calibration from its mirrors."""
    return simulated(size, ROWS), calibrate(folder, simulated(size, 60, "mirrors"))[0]


def in_blocks(process, spectra, rows):
    def all_of_them():
        for start in range(0, len(spectra), rows):
            process(spectra[start : start + rows])

    return all_of_them


def feeding(**settings):
    running = estimator("fdoct", **settings)
    return lambda spectra: running.feed({"spectra": spectra})


def figure_speed():
    rows = []
    for size in 1024, 2048:
        with tempfile.TemporaryDirectory() as folder:
            spectra, file = prepared(size, folder)
            optics = spectra.mean(axis=0), *read_calibration(file).solutions[0].optics(size)
            ways = {
                "NumPy and SciPy": (with_scipy(*optics), ROWS),
                "Numba around pyFFTW": (with_fftw(*optics), ROWS),
                "`feed`": (feeding(calibration=file, threads=1), ROWS),
                "`feed`, 64 spectra a call": (feeding(calibration=file, threads=1), 64),
                "`feed`, no calibration": (feeding(threads=1), ROWS),
            }
            both = in_blocks(feeding(calibration=file, threads=2), spectra, ROWS)
        ones = (in_blocks(way, spectra, block) for way, block in ways.values())
        times = best_of(*ones, rounds=60, clock=time.thread_time) + best_of(both, rounds=200)
        rows.append([f"{round(ROWS / each, -3):,.0f} ({times[0] / each:.1f})" for each in times])
    return table(
        ["A-scans a second (times the first row)", "1,024 samples", "2,048 samples"],
        zip([*ways, "`feed`, two cores"], *rows, strict=True),
    )


def figure_node():
    from tests.display_support import Tab, chromium

    def send(spectra, blocks, end):
        for n in range(blocks):
            publisher.send("fdoct/bench/samples", {"spectra": spectra}, end=end and n == blocks - 1)

    rates = []
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        for size in 1024, 2048:
            spectra, file = prepared(size, folder)
            with Processes() as processes:
                _, source, output = start_node(processes, "fdoct", overload="backlog", calibration=file)
                tab = Tab(browser, processes.start("display", output, "--port", 0).expect("ready")["url"])
                with (
                    Publisher(source, history_mb=1024) as publisher,
                    Subscriber(output, topics="fdoct/bench/status") as subscriber,
                ):
                    publisher.wait_for_subscriber()
                    send(spectra, 2, end=False)
                    tab.choose("fdoct/bench")
                    start, blocks = time.perf_counter(), (1 << 18) // size
                    send(spectra, blocks, end=True)
                    status = events_until(subscriber, has_ended)[-1].body
                    rates.append(f"{round(blocks * ROWS / (time.perf_counter() - start), -3):,.0f}")
                    assert status["processed_samples"] == (blocks + 2) * ROWS
                tab.page.close()
    return table(["", "1,024 samples", "2,048 samples"], [["A-scans a second through a node", *rates]])


def figure_volume():
    spectra, rows = simulated(1024, 500), []
    with tempfile.TemporaryDirectory() as folder:
        volume, output = Path(folder) / "volume.npy", Path(folder) / "out.npz"
        for frames in 50, 500:
            with volume.open("wb") as file:
                header = {"descr": "<u2", "fortran_order": False, "shape": (frames, *spectra.shape)}
                np.lib.format.write_array_header_1_0(file, header)
                file.writelines(itertools.repeat(spectra.tobytes(), frames))
            command = [sys.executable, "-m", "samplewise.service", "process", "fdoct", volume, "-o", output]
            start, child = time.monotonic(), subprocess.Popen(command, stderr=subprocess.DEVNULL)
            peak_kib = 0
            while child.poll() is None:  # `ru_maxrss` would start from this process's own size.
                found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{child.pid}/status").read_text())
                peak_kib = int(found[1]) if found else peak_kib
                time.sleep(0.02)
            assert child.returncode == 0
            sizes = (f"{each / 2**20:,.0f}" for each in (volume.stat().st_size, peak_kib * 1024))
            rows.append([f"{frames} × 500 × 1,024", *sizes, f"{time.monotonic() - start:.1f}"])
    return table(["Volume", "File, MiB", "Peak memory, MiB", "Time with the start, s"], rows)


def figure_calibration():
    errors, refused = [], 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in SEEDS:
            instrument = Instrument(seed)
            try:
                file, _ = calibrate(folder, *two_depths(instrument))
            except InputError:
                refused += 1
                continue
            widths, heights_db = calibration_errors(instrument, file, (-1) ** seed)
            errors.append([100 * (widths.max() - 1), np.abs(heights_db).max()])
    (width, height), within = np.transpose(errors), (np.array(errors) < [10, 1]).all(axis=1).sum()
    header = ["Instruments", "Refused", "Within 10% and 1 dB", "Excess width, median / worst"]
    widths = f"{np.median(width):.1f}% / {width.max():.1f}%"
    return table(
        [*header, "Error of height, median / worst"],
        [[len(SEEDS), refused, within, widths, f"{np.median(height):.2f} / {height.max():.2f} dB"]],
    )


def figure_focus():
    losses, errors, false = [], [], []
    for seed in SEEDS:
        instrument, side = Instrument(seed, "clocked"), (-1) ** seed
        spectra, surface = instrument.tissue(64, side)
        rows, _ = image(spectra)
        best, _ = image(spectra, dispersion_rad=[side * term for term in instrument.terms])
        losses.append(np.nanmedian(best["peak_db"] - rows["peak_db"]))
        errors += list(np.abs(rows["surface_bin"] - surface))
        false += list(np.isfinite(image(instrument.record(np.zeros_like(spectra)))[0]["surface_bin"]))
    errors = np.array(errors)
    return table(
        ["Measure", "Result"],
        [
            [
                "Peak lost beside the true dispersion, median / worst",
                f"{np.median(losses):.2f} / {max(losses):.2f} dB",
            ],
            ["Error of the surface, median", f"{np.nanmedian(errors):.2f} bins"],
            ["Surfaces more than 2 bins off", f"{np.mean(errors > 2):.2%}"],
            ["Surfaces missed", f"{np.mean(np.isnan(errors)):.2%}"],
            ["Surfaces found with no sample", f"{sum(false)} in {len(false):,} A-scans"],
        ],
    )
