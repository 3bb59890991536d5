"""For the OCT tests and benchmarks: the bare filters with fixed steps, signals, and scores."""

import numba
import numpy as np

from samplewise.kernels._lanes import aligned
from samplewise.kernels.oct import _kalman, _method, _particle
from samplewise.kernels.oct import _state as at
from samplewise.service import estimator
from samplewise.service._kinds.oct import simulator
from tests.oct_plain import REFERENCE_SPREAD, REFERENCE_START, REFERENCE_STEPS, reference_envelope

IN_TURNS = np.array([1, 1, 1, 1 / (2 * np.pi)])


@numba.njit
def particle_loop(signal, options, density, table, misses, trace, means):
    random = options[0].seed
    for start in range(0, len(signal), at.HOP):
        size = min(at.HOP, len(signal) - start)
        for k in range(size):
            trace[at.T_SAMPLE + k] = signal[start + k]
        random = _particle.advance(density, random, options[0], table, misses, trace, at.ZERO, size)
        for k in range(size):
            for row in range(8):
                means[start + k, row] = trace[at.T_MEAN + row * at.SPAN + k]


def bare_particles(signal, start=REFERENCE_START, **method):
    """The particle kernel with no calibration: the means of (B, A, f, Φ in turns), then their variances."""
    method = _method.Method(**method)
    trace, misses = aligned(at.TRACE_SIZE), aligned(-(-method.particles // 16) * 16)
    trace[at.T_STEP : at.T_WIDTH] = np.repeat((REFERENCE_STEPS * IN_TURNS) ** 2, at.SPAN)
    trace[at.T_WIDTH : at.T_MEAN] = 10.0
    density = np.concatenate([start * IN_TURNS, (REFERENCE_SPREAD * IN_TURNS) ** 2]).astype(np.float32)
    table, means = (
        _particle.normal_table(method.particles, method.seed),
        np.empty((len(signal), 8), np.float32),
    )
    particle_loop(np.asarray(signal, float), _method.options_of(method), density, table, misses, trace, means)
    return means


@numba.njit
def _kalman_loop(signal, trackers, bank, trace, memo):
    _kalman.forget(trackers[0], bank, 100.0)
    for start in range(0, len(signal), at.HOP):
        for k in range(at.HOP):
            trace[at.T_SAMPLE + k] = signal[start + k]
        for k in range(16):
            bank[_kalman.NOISE + k] = 1e3  # so that nothing is clipped
        _kalman.advance(trackers[0], bank, trace, at.ZERO, at.ZERO + at.HOP, memo, start)


def bare_kalman(signal, carrier, amplitude_step, background_step):
    """The memo of the Kalman kernel on whole hops, with a fixed carrier and fixed steps."""
    trackers, bank = np.zeros(1, at.TRACKER), aligned(_kalman.BANK_SIZE)
    trackers["cosine"], trackers["sine"] = np.cos(2 * np.pi * carrier), np.sin(2 * np.pi * carrier)
    trackers["amplitude_step"] = amplitude_step
    bank[_kalman.AMPLITUDE_STEP :][:16], bank[_kalman.BACKGROUND_STEP :][:16] = (
        amplitude_step,
        background_step,
    )
    memo = np.zeros((len(signal), at.MEMO_SIZE), np.float32)
    _kalman_loop(signal, trackers, bank, aligned(at.TRACE_SIZE), memo)
    return memo


def reference(seed, spiky=False):
    return simulator.reference(np.random.default_rng(seed), spiky)


def fringes(size, frequency=0.1, amplitude=1.0, background=0.0, noise=0.05, seed=0):
    """A signal and its phase. Each property may be an array."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(frequency, size))
    return background + amplitude * np.cos(phase) + np.random.default_rng(seed).normal(0, noise, size), phase


def a_scans(count, size=1024, width=20, noise=1.0):
    """A-scans with a peak of 100 and one of 40, and the peaks' positions."""
    random, k = np.random.default_rng(count), np.arange(size)
    centres = size * (np.array([0.3, 0.7]) + random.uniform(-0.05, 0.05, (count, 2)))
    bursts = np.exp(-(((k - centres[..., None]) / width) ** 2))
    bursts *= np.cos(2 * np.pi * (0.2 * k + random.random((count, 2, 1))))
    return 128 + np.array([100, 40]) @ bursts + random.normal(0, noise, (count, size)), centres


def joined(outputs, what="estimates"):
    """The arrays of all outputs of one sort, end to end, with a `sample` column for estimates."""
    parts = [dict(output.fields) for output in outputs if output.what == what]
    if what == "estimates":
        for part in parts:
            part["sample"] = part.pop("first_sample") + np.arange(len(part["amplitude"]))
    names = [name for name, value in parts[-1].items() if isinstance(value, np.ndarray)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def notices(outputs):
    return [output.fields["text"] for output in outputs if output.what == "notices"]


def outputs_of(samples, **settings):
    oct_ = estimator("oct", **settings)
    return oct_.feed({"samples": samples}) + oct_.finish()


def estimates(samples, **settings):
    return joined(outputs_of(samples, **settings))


def wrapped(radians):
    return np.angle(np.exp(1j * radians))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def reference_errors(seeds=100, spiky=False, **settings):
    """For each seed: the RMS amplitude error in % of peak and the worst phase error where there is signal."""
    errors = []
    for seed in range(seeds):
        samples, truth = reference(seed, spiky)
        found = estimates(samples, **settings)
        phase = wrapped(found["phase_rad"] - truth["phase_rad"])[truth["amplitude"] > 30]
        errors.append((rms(found["amplitude"] - truth["amplitude"]), np.abs(phase).max()))
    return np.array(errors).T


def recording(data, name):
    path = data / "oct" / name
    if path.suffix == ".trt":
        lines = path.read_text().replace(",", ".").splitlines()
        return np.loadtxt(lines, delimiter=";", skiprows=8)[:, 1]
    return np.load(path).astype(float) if path.suffix == ".npy" else np.loadtxt(path)[:, 0]


def envelope_error(signal, amplitude):
    """The RMS distance from the reference envelope, in % of its peak."""
    envelope, compared = reference_envelope(signal)
    return 100 * rms((amplitude - envelope)[compared]) / envelope.max()
