"""The chain behind the clock: it takes evenly spaced samples, and reports at fixed sample counts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....kernels.gyro import _curve, _fit, _split
from ....kernels.gyro._allan import Allan
from ....kernels.gyro._bias import Bias
from ....kernels.gyro._model import OCTAVES, N, Q
from ....kernels.gyro._screen import Screen
from ....kernels.gyro._split import Parts, Split
from ....kernels.gyro._state import State, nested, require, saved, section
from ...kinds._contract import Output
from .fields import Layout
from .report import Axis, too_short
from .settings import GyroSettings

EXACT = 16384
"""The longest averaging factor of the raw curve that is not strided."""
SHORTEST_S, FEWEST_SAMPLES = 5.0, 64
"""Of a recording whose terms are fitted."""
ABSURD = 1e9
"""In °/h from the first samples' median."""
_LONGEST_FILTER_S = 0.5
_FAMILIAR_S = np.outer(10.0 ** np.arange(-7, 10), [1, 2, 5]).ravel()


def grid(rate_hz: float) -> np.ndarray:
    """The averaging factors: the powers of two, and those nearest to 1, 2 and 5 s times a power of ten."""
    familiar = np.rint(_FAMILIAR_S * rate_hz).astype(np.int64)
    return np.union1d(OCTAVES, familiar[(familiar >= 1) & (familiar < OCTAVES[-1])])


class Analysis:
    """Values are in °/h or m/s², or are increments in arcseconds or m/s. `opening` holds the first few."""

    def __init__(self, settings: GyroSettings, layout: Layout, opening: np.ndarray, rate_hz: float) -> None:
        self._settings, self._layout = settings, layout
        self._start_hz = self.rate_hz = rate_hz
        self.count = 0
        self._due = self._interval()
        offsets, variances = np.array([_level(row) for row in opening]).T
        limit = ABSURD / (rate_hz if layout.increments[0] else 1)
        self._screen = Screen(offsets, max(128, round(rate_hz / 2)), limit)
        self._allan = Allan(len(layout.keys), grid(rate_hz), EXACT)
        self._bias = Bias(variances[: layout.gyros])
        self._split = Split(layout.gyros, settings.depth or 1)
        self._most_rows = 200_000 // max(layout.gyros, 3)

    @property
    def until_report(self) -> int:
        return self._due - self.count

    def add(self, values: np.ndarray) -> list[Output]:
        """Take at most `until_report` samples."""
        outputs = []
        for start in range(0, values.shape[1], self._most_rows):
            rates = self._screen.add(
                np.ascontiguousarray(values[:, start : start + self._most_rows]), self.count
            )
            self.count += rates.shape[1]
            self._allan.add(rates)
            gyros = rates[: self._layout.gyros]
            outputs += self._cleaned(self._split.add(gyros, self._bias.add(gyros)))
        return outputs

    def interrupt(self, lost: int) -> list[Output]:
        """End a stretch of samples. `lost` go by before the next."""
        self._allan.interrupt()
        self._bias.coast(lost)
        outputs = self._cleaned(self._split.interrupt())
        self._split.skip(lost)
        return outputs

    def flush(self) -> list[Output]:
        return self._cleaned(self._split.interrupt())

    def report(self, rate_hz: float) -> dict[str, Any]:
        """Fit the curves, and tune the split and the bias filter by the result."""
        self.rate_hz = rate_hz
        self._due = self.count + self._interval()
        self._allan.regrid(grid(rate_hz))
        sums, entries = self._allan.sums(), []
        short = self.count < max(SHORTEST_S * rate_hz, FEWEST_SAMPLES)
        for channel, name in enumerate(self._layout.names):
            points = _curve.curve(sums, channel, self._screen.hole(channel))
            fit = None if short else _fit.fit(points.octaves(), max(8, _LONGEST_FILTER_S * rate_hz))
            gyro = channel < self._layout.gyros
            axis = Axis(name, gyro, rate_hz, self._scale(channel), points, fit)
            entry = axis.entry(self._screen.bump(channel, self.count), short)
            entry["missing_samples"] = self._screen.missing(channel)
            entries.append(entry | self._refine(channel, axis, entry) if gyro else entry)
        return {
            "samples": self.count,
            "duration_s": self.count / rate_hz,
            "rate_hz": rate_hz,
            "exact_tau_s": EXACT / rate_hz,
            "message": too_short(self.count, rate_hz, SHORTEST_S, FEWEST_SAMPLES) if short else "",
            "axes": entries[: self._layout.gyros],
            "accelerometers": entries[self._layout.gyros :],
        }

    def _refine(self, channel: int, axis: Axis, entry: dict[str, Any]) -> dict[str, Any]:
        depth, sums, fit = self._split.depths[channel], self._split.sums(channel), axis.fit
        cleaned, rest = _curve.curve(sums, 0), _curve.curve(sums, 1)
        parts = _fit.fit_parts(cleaned.octaves(), rest.octaves(), depth, fit) if fit else None
        fields = axis.split_fields(entry, cleaned, rest, parts, depth, self._split.delay)
        if fit:
            self._bias.tune(channel, fit.powers, fit.high[N])
        if fit and self._settings.depth is None:
            seen = fit.powers[Q] if fit.low[Q] else 0.0
            self._split.follow(
                channel,
                _split.ideal_depth(fit.low[Q], fit.high[N]),
                _split.ideal_depth(seen, fit.powers[N] if fit.low[N] else fit.high[N]),
                _split.ideal_depth(fit.high[Q], fit.low[N]) if fit.fits else 0.0 if not seen else np.inf,
            )
        bias, deviation = self._bias.estimate(channel)
        bias = (bias + float(self._screen.offsets[channel])) * axis.scale
        known = bool(np.isfinite(bias))
        return fields | {
            "bias_deg_h": bias if known else None,
            "bias_std_deg_h": deviation * axis.scale if known else None,
        }

    def _interval(self) -> int:
        if self._settings.report_interval_s:
            return max(round(self._settings.report_interval_s * self._start_hz), 1)
        return max(round(self._start_hz), self.count // 16, 8)

    def _scale(self, channel: int) -> float:
        return self.rate_hz if self._layout.increments[channel] else 1.0

    def _cleaned(self, parts: Parts | None) -> list[Output]:
        if parts is None:
            return []
        gyros, outputs = self._layout.gyros, []
        offsets = self._screen.offsets[:gyros, None]
        scales = (
            np.array([[self._scale(channel)] for channel in range(gyros)])
            if any(self._layout.increments)
            else None
        )

        def table(combine: Callable[..., Any], first: np.ndarray, second: np.ndarray) -> np.ndarray:
            rows = np.empty(first.shape[::-1])
            combine(first, second, out=rows.T)
            return rows if scales is None else rows * scales.T

        for start in range(0, parts.raw.shape[1], self._most_rows):
            raw, cleaned, bias = (part[:, start : start + self._most_rows] for part in parts[1:])
            fields = {
                "first_sample": parts.first + start,
                "rate_hz": self.rate_hz,
                "names": self._layout.names[:gyros],
                "depths": list(self._split.depths),
                "delay_s": self._split.delay / self.rate_hz,
                "raw_deg_h": table(np.add, raw, offsets),
                "cleaned_deg_h": table(np.add, cleaned, offsets),
                "quantization_deg_h": table(np.subtract, raw, cleaned),
                "bias_deg_h": table(np.add, bias, offsets),
            }
            outputs.append(Output("cleaned", fields))
        return outputs

    def state(self) -> dict[str, np.ndarray]:
        state = {"marks": np.array([self.count, self._due]), "rate_hz": np.array(self.rate_hz)}
        for name, part in self._parts().items():
            state |= nested(name, part.state())
        return state

    def restore(self, state: State) -> None:
        self.count, self._due = saved(state, "marks", np.int64, 2).tolist()
        self.rate_hz = float(saved(state, "rate_hz", float))
        require(0 <= self.count < self._due and self.rate_hz > 0, "marks")
        for name, part in self._parts().items():
            part.restore(section(name, state))

    def _parts(self) -> dict[str, Screen | Allan | Bias | Split]:
        return {"screen": self._screen, "allan": self._allan, "bias": self._bias, "split": self._split}


def _level(row: np.ndarray) -> tuple[float, float]:
    """The median of a channel's first samples, and a variance that outliers do not sway."""
    row = row[np.abs(row) < 1e15]
    if not len(row):
        return np.nan, 1.0
    middle = float(np.sort(row)[len(row) // 2])
    return middle, float(np.quantile(np.abs(row - middle), 0.68)) ** 2 or 1.0
