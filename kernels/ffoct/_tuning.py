"""A first, rough carrier and envelope width, from the liveliest probes. The windows follow it."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from ._probes import LIVELY, Probes, centred

_PROBES, _FRAMES = 48, 1024
_SLOW = 1 / 30
"""In cycles a frame. Slower changes are more likely the lamp's than fringes."""
_FASTEST = 0.48
_SPACINGS = (3, 128)


class Tuning(NamedTuple):
    carrier_rad: float = np.pi / 2
    width: float = 8.0
    """The envelope's standard deviation, in frames."""
    spacing: int = 8
    whole: bool = False
    """Whether probes have seen their envelope rise and fall."""


def tune(probes: Probes) -> Tuning | None:
    chosen = np.argsort(probes.lately, kind="stable")[-_PROBES:]
    chosen = chosen[probes.lately[chosen] > max(0.7 * LIVELY, 0.03 * probes.lately.max())]
    if not len(chosen):
        return None
    signals = centred(probes.values[-_FRAMES:, chosen]).T.astype(float)
    signals /= np.maximum(signals.std(axis=1, keepdims=True), 1e-300)
    size = 2 << (signals.shape[1] - 1).bit_length()
    spectra, cycles = np.asarray(scipy.fft.rfft(signals, size)), np.arange(size // 2 + 1) / size
    carrier, spread = _line(cycles, (np.abs(spectra) ** 2).mean(axis=0))
    # The width of a Gaussian burst with that spectrum. Uneven speed and a cut burst make it too small.
    coherent = 1 / (2 * np.sqrt(2) * np.pi * spread)
    blur = max(0.6 * coherent, 0.4 / carrier)
    band = np.exp(-2 * (np.pi * blur * (cycles - carrier)) ** 2)
    envelopes = np.abs(np.asarray(scipy.fft.ifft(spectra * band, size))[:, : signals.shape[1]]) ** 2
    blurred, whole = _width(envelopes)
    width = np.sqrt(max(blurred**2 - blur**2, (0.7 * coherent) ** 2))
    spacing = np.clip(round(max(min(width, 1.6 * coherent), 0.6 / carrier)), *_SPACINGS)
    return Tuning(2 * np.pi * carrier, float(width), int(spacing), whole)


def carriers_at(probes: Probes, tuning: Tuning, frames: np.ndarray) -> np.ndarray:
    """The carrier near each frame. A piezo's speed may change by half within a scan."""
    if not probes.moments:
        return np.full(len(frames), tuning.carrier_rad)
    apart = np.abs(frames[:, None] - np.array(probes.moments))
    tones = np.einsum("fm,mb->fb", np.exp((apart.min(axis=1, keepdims=True) - apart) / 4), probes.tones)
    bins = np.pi * np.arange(1, tones.shape[1] + 1) / tones.shape[1]
    near = np.exp(-((np.log(bins / tuning.carrier_rad) / 0.35) ** 4))
    peaks = bins[(tones * near).argmax(axis=1), None]
    weights = (tones * near) ** 2 * (np.abs(bins - peaks) < 0.15 + 2 / tuning.width) + 1e-300 * near
    return np.minimum((weights * bins).sum(axis=1) / weights.sum(axis=1), 2 * np.pi * _FASTEST)


def _line(cycles: np.ndarray, power: np.ndarray) -> tuple[float, float]:
    """The centre and the standard deviation of the line with the most energy."""
    power = power - np.median(power)
    power *= cycles**4 / (cycles**4 + _SLOW**4)
    rough = int(gaussian_filter1d(power, 0.01 / cycles[1], mode="mirror").argmax())
    centre, spread = cycles[rough], 0.02
    for _ in range(6):
        # Moments under a Gaussian twice as wide, which narrows the line by a known factor.
        weights = np.maximum(power, 0) * np.exp(-0.125 * ((cycles - centre) / spread) ** 2) + 1e-300
        centre = float(np.average(cycles, weights=weights))
        spread = max(np.sqrt(1.25 * np.average((cycles - centre) ** 2, weights=weights)), cycles[1] / 2)
    return float(np.clip(centre, _SLOW / 4, _FASTEST)), spread


def _width(envelopes: np.ndarray) -> tuple[float, bool]:
    """The standard deviation, from where the power has halved, and whether it has on both sides."""
    frames, peaks = np.arange(envelopes.shape[1]), envelopes.argmax(axis=1)[:, None]
    low = envelopes < envelopes.max(axis=1, keepdims=True) / 2
    before = np.where(low & (frames < peaks), frames, -1).max(axis=1)
    after = np.where(low & (frames > peaks), frames, len(frames)).min(axis=1)
    widths = (after - before - 1) / (2 * np.sqrt(np.log(2)))
    # The blur alone makes the power fall near the ends of the record.
    whole = (before > 0.35 * widths) & (len(frames) - after > 0.35 * widths + 1)
    if whole.sum() < max(len(whole) / 4, 1):
        return float(np.median(widths)), False
    return float(np.median(widths[whole])), True
