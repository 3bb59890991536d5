"""OCT: accuracy and trust."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from tests import oct_plain as plain
from tests import oct_scenes as scenes
from tests.benchmarks.measure import table
from tests.benchmarks.oct_speed import (  # noqa: F401 (the runner finds them here)
    figure_hilbert,
    figure_kernel,
    figure_length,
    figure_rates,
    soak_billion,
)
from tests.oct_support import (
    a_scans,
    bare_particles,
    envelope_error,
    estimates,
    joined,
    outputs_of,
    recording,
    reference,
    reference_errors,
    rms,
    wrapped,
)
from tests.support import DATA, ROOT

COLOURS = "#0072b2", "#d55e00", "#009e73", "#999999"
FRESH = range(10_000, 10_300)
"""Seeds on which nothing was tuned."""
METHODS = {
    "`particle`": {},
    "`particle`, `selection=threshold`": {"selection": "threshold"},
    "`particle`, `selection=weights`": {"selection": "weights"},
    "`particle`, `lag=64`": {"lag": 64},
    "`kalman`": {"method": "kalman"},
    "`kalman`, `lag=16`": {"method": "kalman", "lag": 16},
    "`kalman`, `lag=64`": {"method": "kalman", "lag": 64},
}


def panels():
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    return figure, figure.subplots(1, 2)


def saved(figure, name, text):
    (ROOT / "docs" / "images").mkdir(exist_ok=True)
    figure.savefig(ROOT / "docs" / "images" / f"oct-{name}.png", dpi=80)
    return f"![{text}](images/oct-{name}.png)\n\n"


def mean_error(amplitude_of, seeds, spikes=0.0):
    """The mean RMS amplitude error on the reference scene, with a share of its noise made spikes."""
    errors = []
    for seed in range(seeds):
        samples, truth = reference(seed)
        random = np.random.default_rng([seed, 1])
        clean = truth["background"] + truth["amplitude"] * np.cos(truth["phase_rad"])
        spiked = np.where(random.random(1000) < spikes, clean + random.uniform(-150, 150, 1000), samples)
        errors.append(rms(amplitude_of(spiked, seed) - truth["amplitude"]))
    return np.mean(errors)


def figure_reference():
    rows = []
    for name, settings in METHODS.items():
        amplitude, phase = reference_errors(**settings)
        spiky = reference_errors(spiky=True, **settings)[0].mean()
        errors = f"{amplitude.mean():.2f}%", f"{spiky:.2f}% ({spiky / amplitude.mean():.2f} times)"
        rows.append([name, *errors, f"{np.median(phase):.2f} rad", f"{np.mean(phase <= np.pi / 4):.0%}"])
    return table(
        ["Method", "Amplitude error", "With spikes", "Worst phase error, median", "Runs within π/4"], rows
    )


def figure_recordings():
    if not DATA.is_dir():
        return "The recordings are not on this machine."
    rows = []
    for name in "michelson_blue.txt", "michelson_steady.txt", "michelson_white.txt", "oct_mirror.npy":
        signal = recording(DATA, name)
        runs = [estimates(signal, **METHODS[key]) for key in ("`particle`", "`kalman`", "`kalman`, `lag=64`")]
        rows.append([f"`{name}`", *(f"{envelope_error(signal, run['amplitude']):.1f}%" for run in runs)])
    locked = estimates(recording(DATA, "spectral_chirp.trt"))["locked"]
    start, stop = np.flatnonzero(locked[:960])[-1] + 1, 960 + np.flatnonzero(locked[960:])[0]
    chirp = f"`spectral_chirp.trt` reverses near sample 960; lock is off from sample {start} to {stop}."
    return table(["Recording", "`particle`", "`kalman`", "`kalman`, `lag=64`"], rows) + f"\n\n{chirp}"


def figure_trust():
    rows = []
    for name, scans in {"Continuous": 0, "One A-scan": 1, "Four A-scans": 4}.items():
        for method in "particle", "kalman":
            *covered, wild, locked = scenes.trust(FRESH, scans, method=method)
            rows.append([name, f"`{method}`", *(f"{x:.1%}" for x in covered), f"{wild:.3%}", f"{locked:.1%}"])
    header = ["Input", "Method", "Amplitude covered", "Phase covered", "Over 5σ off", "Strong samples locked"]
    return table(header, rows)


def figure_noise():
    shapes = {"Continuous": (20_000,), "A-scans of 1,000 samples": (20, 1000), "A-scans of 128": (40, 128)}
    colours = *scenes.COLOURS, "brown"
    rows = [
        [name, *(f"{scenes.locked_in_noise(c, shape, 400_000, 1, method='kalman'):.3%}" for c in colours)]
        for name, shape in shapes.items()
    ]
    return table(["Locked", *(colour.capitalize() for colour in colours)], rows)


def figure_anywhere():
    scans, found, false = sum(scenes.peak_counts(seed, method="kalman") for seed in FRESH)
    return f"It was found in {found:,} of {scans:,} scans ({found / scans:.1%}), beside {false} false peaks."


def figure_peaks():
    rows = []
    for width, noise in (10, 1), (20, 1), (20, 5), (60, 1):
        scans, centres = a_scans(100, width=width, noise=noise)
        found = joined(outputs_of(scans), "scans")
        misses = np.abs(found["peak_position"][:, None] - centres[found["peak_scan"]])
        real = misses.min(axis=1) < width / 2
        heights = found["peak_height"] / np.array([100, 40])[misses.argmin(axis=1)]
        errors = f"{rms(misses.min(axis=1)[real]):.2f}", f"{rms(heights[real] - 1):.1%}"
        rows.append([width, noise, f"{real.sum()} of 200", (~real).sum(), *errors])
    header = [
        "Half-width at 1/e, samples",
        "Noise",
        "Found",
        "False",
        "Position error, samples",
        "Height error",
    ]
    return table(header, rows)


def figure_sweeps():
    shares, counts = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9], [16, 32, 64, 100, 160, 320, 1000]
    filters = {
        "fixed steps": lambda n, share: (
            lambda y, seed: bare_particles(y, particles=n, kept=round(share * n), seed=seed)[:, 1]
        ),
        "calibrated": lambda n, share: (
            lambda y, seed: estimates(y, particles=n, keep_share=share)["amplitude"]
        ),
    }
    figure, (left, right) = panels()
    rows = []
    for (name, make), colour in zip(filters.items(), COLOURS, strict=False):
        by_share = [mean_error(make(1000, share), 30) for share in shares]
        by_count = [mean_error(make(count, 0.3), 30) for count in counts]
        left.plot(100 * np.array(shares), by_share, "o-", color=colour, label=name)
        right.semilogx(counts, by_count, "o-", color=colour)
        best = f"{shares[np.argmin(by_share)]:.0%}: {min(by_share):.1f}%"
        rows.append([name, best, *(f"{by_count[counts.index(n)]:.1f}%" for n in (1000, 160, 32))])
    left.set(xlabel="share kept of 1,000 particles (%)", ylabel="amplitude error (% of peak)", ylim=(0, None))
    right.set(xlabel="particles, 30% kept", ylim=(0, 8))
    left.legend()
    header = ["Nearest rule", "Best share, and its error", "30% of 1,000", "30% of 160", "30% of 32"]
    return saved(figure, "sweeps", "Amplitude error by share kept and by number of particles") + table(
        header, rows
    )


def figure_phase():
    runs = [(estimates(samples, particles=1000), truth) for samples, truth in map(reference, range(100))]
    errors = np.array([wrapped(found["phase_rad"] - truth["phase_rad"]) for found, truth in runs])
    amplitude = runs[0][1]["amplitude"]
    figure, (left, right) = panels()
    strong, x = errors[:, amplitude > 30].ravel(), np.linspace(-0.8, 0.8, 81)
    left.hist(strong, x, density=True, color=COLOURS[0], label="where there is signal")
    left.plot(x, stats.norm.pdf(x, strong.mean(), strong.std()), color=COLOURS[1], label="normal")
    left.set(xlabel="phase error (rad)", ylabel="density (1/rad)")
    left.legend(loc="upper left", fontsize="small")
    right.plot(errors[:8].T, ",", color=COLOURS[0])
    for limit in -3, -1, 1, 3:
        right.axhline(limit * np.pi / 4, color=COLOURS[3], lw=0.8)
    right.set(xlabel="sample; lines at ±π/4 and ±3π/4", ylabel="phase error (rad)")
    rows = []
    for name, part in {"Amplitude over 30": amplitude > 30, "Whole record": amplitude > -1}.items():
        values = errors[:, part].ravel()
        inside = (f"{np.mean(np.abs(values) <= limit * np.pi / 4):.2%}" for limit in (1, 3))
        rows.append([name, f"{values.std():.2f} rad", f"{stats.kurtosis(values):.1f}", *inside])
    header = ["Samples", "Standard deviation", "Excess kurtosis", "Within π/4", "Within 3π/4"]
    return saved(figure, "phase", "Distribution of the phase error") + table(header, rows)


def figure_robustness():
    right_start = plain.REFERENCE_START

    def calibrated(method):
        return lambda y, start: estimates(y, method=method, samples_per_fringe=1 / start[2])["amplitude"]

    filters = {
        "nearest rule, fixed steps": lambda y, start: bare_particles(y, start)[:, 1],
        "textbook extended Kalman": lambda y, start: plain.extended_kalman(y, start)[:, 1],
        "method=particle": calibrated("particle"),
        "method=kalman": calibrated("kalman"),
    }
    spikes, offsets = [0, 0.02, 0.05, 0.1, 0.2], [-0.2, -0.1, -0.05, 0, 0.05, 0.1, 0.2]
    figure, (left, right) = panels()
    rows = []
    for (name, run), colour in zip(filters.items(), COLOURS, strict=True):

        def error(start, share=0.0, run=run):
            return mean_error(lambda y, seed: run(y, start), 12, share)

        by_spikes = [error(right_start, share) for share in spikes]
        by_offset = [error(right_start * [1, 1, 1 + offset, 1]) for offset in offsets]
        left.plot(100 * np.array(spikes), by_spikes, "o-", color=colour, label=name)
        right.plot(100 * np.array(offsets), by_offset, "o-", color=colour)
        cases = (
            by_spikes[0],
            by_spikes[1],
            by_spikes[3],
            by_offset[5],
            error(np.array([228, 100, 0.21, np.pi])),
        )
        rows.append([name, *(f"{value:.1f}%" for value in cases)])
    left.set(xlabel="spikes (% of samples)", ylabel="amplitude error (% of peak)", ylim=(0, None))
    right.set(xlabel="error of the starting frequency (%)", ylim=(0, None))
    left.legend(fontsize="small")
    header = [
        "Filter",
        "Plain",
        "2% spikes",
        "10% spikes",
        "Frequency 10% off",
        "Background and amplitude 100 off",
    ]
    return saved(figure, "robustness", "Amplitude error under spikes and wrong starts") + table(header, rows)
