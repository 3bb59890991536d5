"""The OCT filters as plain NumPy: what the kernels are checked against, and timed against."""

import numpy as np

REFERENCE_STEPS = np.array([0.1, 2.5, 1e-4, 0.12])
"""Step noise of (B, A, f, Φ in radians) that suits the reference scene."""
REFERENCE_START = np.array([128.0, 5.0, 0.21, 0.0])
REFERENCE_SPREAD = np.array([2.0, 5.0, 0.002, 1.5])


def nearest_rule(signal, particles=160, kept=48, seed=0, start=REFERENCE_START):
    """The means of (B, A, f, Φ) at each sample.

    Written to be quick as NumPy goes: one array for all components, one draw for the density and the step
    noise together, and a partition in place of a sort. Like the kernel, it reads its draws from a table.
    """
    random = np.random.default_rng(seed)
    normals, places = random.standard_normal((4, 1024 + particles)), random.integers(1024, size=len(signal))
    normals -= normals.mean(axis=1, keepdims=True)
    mean, variance = np.array(start, float), REFERENCE_SPREAD**2
    step_variance = REFERENCE_STEPS**2
    means = np.empty((len(signal), 4))
    for k, sample in enumerate(signal):
        std = np.sqrt(variance + step_variance)
        vectors = mean[:, None] + std[:, None] * normals[:, places[k] : places[k] + particles]
        vectors[3] += 2 * np.pi * vectors[2]
        miss = np.abs(vectors[0] + vectors[1] * np.cos(vectors[3]) - sample)
        chosen = vectors[:, np.argpartition(miss, kept)[:kept]]
        mean, variance = chosen.mean(axis=1), chosen.var(axis=1)
        if mean[1] < 0:
            mean[1], mean[3] = -mean[1], mean[3] + np.pi
        variance[3] = min(variance[3], 1.5)
        means[k] = mean
    return means


def extended_kalman(signal, start=REFERENCE_START, noise=10.0):
    """The textbook extended Kalman filter of (B, A, f, Φ), with no guard against outliers."""
    state, covariance = np.array(start, float), np.diag(REFERENCE_SPREAD**2)
    steps = np.diag(np.array([0.1, 2.0, 1e-4, 0.03]) ** 2)
    transition = np.eye(4)
    transition[3, 2] = 2 * np.pi
    means = np.empty((len(signal), 4))
    for k, sample in enumerate(signal):
        state, covariance = transition @ state, transition @ covariance @ transition.T + steps
        slope = np.array([1, np.cos(state[3]), 0, -state[1] * np.sin(state[3])])
        cross = covariance @ slope
        gain = cross / (slope @ cross + noise**2)
        state = state + gain * (sample - state[0] - state[1] * slope[1])
        covariance = covariance - np.outer(gain, cross)
        means[k] = state[0], abs(state[1]), state[2], state[3] + np.pi * (state[1] < 0)
    return means


def reference_envelope(signal):
    """The magnitude of the analytic signal from 0.5 to 1.6 times the carrier, and where to compare."""
    spectrum, frequencies = np.fft.fft(signal - signal.mean()), np.fft.fftfreq(len(signal))
    carrier = frequencies[np.argmax(np.abs(spectrum) * (frequencies > 0.015))]
    band = (frequencies > 0.5 * carrier) & (frequencies < 1.6 * carrier)
    envelope = np.abs(np.fft.ifft(2 * spectrum * band))
    compared = envelope > 0.1 * envelope.max()
    compared[:150] = compared[-30:] = False
    return envelope, compared
