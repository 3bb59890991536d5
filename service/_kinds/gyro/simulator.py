"""A gyro at rest, with the five noise terms, a Gauss-Markov bias and a vibration line."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....protocols import InputError
from ...kinds._contract import Block, Columns
from .settings import GyroScene

_FLICKER_SAMPLES = 4.0 ** np.arange(13)
"""Flicker noise is a sum of Gauss-Markov processes with these time constants and equal variances."""
_BLOCK_S = 0.1


class Gyroscope:
    def __init__(self, scene: GyroScene) -> None:
        if scene.bandwidth_hz and scene.bandwidth_hz >= scene.rate_hz / 2:
            raise InputError(f"bandwidth_hz must be under half of rate_hz, {scene.rate_hz / 2:g} Hz.")
        self._scene, self._random = scene, np.random.default_rng(scene.seed)
        self._count = 0
        self._walk, self._angle = np.zeros((2, scene.axes, 1))
        self._flicker = self._random.standard_normal((len(_FLICKER_SAMPLES), scene.axes, 1))
        self._error = self._reading_error(np.zeros((scene.axes, 1)))
        self._markov: np.ndarray | None = None
        self._memory = np.zeros((scene.axes, 2))

    def draw(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The next rates and their true bias, in °/h, as (axes, samples)."""
        scene, shape, root = self._scene, (self._scene.axes, count), math.sqrt(self._scene.rate_hz)
        hours = (self._count + np.arange(count)) / (3600 * scene.rate_hz)
        bias = np.broadcast_to(scene.bias_deg_h + scene.rate_ramp_deg_h2 * hours, shape).copy()
        if scene.rate_random_walk_deg_h_sqrt_h:
            steps = self._random.normal(0, scene.rate_random_walk_deg_h_sqrt_h / 60 / root, shape)
            walk = self._walk + steps.cumsum(axis=1)
            bias, self._walk = bias + walk, walk[:, -1:]
        if scene.bias_instability_deg_h:
            bias += scene.bias_instability_deg_h * self._unit_flicker(shape)
        if scene.gauss_markov_std_deg_h:
            bias += scene.gauss_markov_std_deg_h * self._unit_markov(shape)
        rates = bias + self._random.normal(0, 60 * scene.angle_random_walk_deg_sqrt_h * root, shape)
        if scene.line_amplitude_deg_h:
            rates += scene.line_amplitude_deg_h * np.sin(2 * np.pi * scene.line_frequency_hz * 3600 * hours)
        if scene.bandwidth_hz:
            rates = scene.bias_deg_h + self._low_pass(rates - scene.bias_deg_h, scene.bandwidth_hz)
        if scene.quantization_arcsec:
            angles = self._angle + rates.cumsum(axis=1) / scene.rate_hz if scene.pulses else rates
            errors = self._reading_error(angles)
            rates += np.diff(errors, prepend=self._error) * scene.rate_hz
            self._angle, self._error = angles[:, -1:].copy(), errors[:, -1:]
        self._count += count
        return rates, bias

    def _reading_error(self, angles: np.ndarray) -> np.ndarray:
        size = self._scene.quantization_arcsec
        if not (self._scene.pulses and size):
            return self._random.normal(0, size, angles.shape)
        # A laser gyro's dither is known, and is taken out again after the pulses are counted.
        pulse = size * math.sqrt(12)
        dithered = angles / pulse + self._random.random(angles.shape)
        return (np.rint(dithered) - dithered) * pulse

    def _unit_flicker(self, shape: tuple[int, int]) -> np.ndarray:
        total = np.zeros(shape)
        for last, decay in zip(self._flicker, np.exp(-1 / _FLICKER_SAMPLES), strict=True):
            process = self._markov_after(last, decay, shape)
            total += process
            last[:] = process[:, -1:]
        return total * math.sqrt(math.log(4) / math.pi)

    def _unit_markov(self, shape: tuple[int, int]) -> np.ndarray:
        last = self._random.standard_normal((shape[0], 1)) if self._markov is None else self._markov
        decay = math.exp(-1 / (self._scene.gauss_markov_time_s * self._scene.rate_hz))
        process = self._markov_after(last, decay, shape)
        self._markov = process[:, -1:]
        return process

    def _markov_after(self, last: np.ndarray, decay: float, shape: tuple[int, int]) -> np.ndarray:
        shocks = self._random.standard_normal(shape)
        return _signal().lfilter([math.sqrt(1 - decay**2)], [1, -decay], shocks, zi=decay * last)[0]

    def _low_pass(self, rates: np.ndarray, corner_hz: float) -> np.ndarray:
        design = _signal().butter(2, corner_hz, fs=self._scene.rate_hz)
        rates, self._memory = _signal().lfilter(*design, rates, zi=self._memory)
        return rates


def _signal() -> Any:
    import scipy.signal

    return scipy.signal


def simulate(scene: GyroScene) -> Iterator[tuple[Block, Columns]]:
    gyroscope, first = Gyroscope(scene), 0
    names = "xyz"[: scene.axes] if scene.axes <= 3 else [str(axis) for axis in range(scene.axes)]
    rows = max(1, min(round(_BLOCK_S * scene.rate_hz), 200_000 // scene.axes))
    count = rows * max(1, 4096 // rows)
    while True:
        rates, bias = gyroscope.draw(count)
        times = (first + np.arange(count)) / scene.rate_hz
        for start in range(0, count, rows):
            part = slice(start, start + rows)
            block = {f"gyro_{name}_deg_h": rates[axis, part] for axis, name in enumerate(names)}
            truth = {f"bias_{name}_deg_h": bias[axis, part] for axis, name in enumerate(names)}
            yield {"time_s": times[part], **block}, truth
        first += count
