"""One axis's curves and fits as an entry of the report, in physical units and in words."""

import functools
import math
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.gyro._entry import B, Curve, Fit, Measured
from . import terms

_MOST_WANDER = 1.5
_FAST = [term.field for term in terms.GYRO[:2]]


@dataclass
class Axis:
    name: str
    gyro: bool
    rate_hz: float
    scale: float
    """From the kernels' values to °/h or m/s²."""
    measured: Measured

    @property
    def unit(self) -> str:
        return "deg_h" if self.gyro else "m_s2"

    def moving(self) -> dict[str, Any]:
        """The entry of a sensor that is not at rest: its curves, and no terms."""
        halves = self.measured.halves and self.measured.halves._replace(fit=None)
        bare = self.measured._replace(fit=None, drift=None, halves=halves, bias=math.nan)
        verdict = {"model_fits": False, "message": "The sensor is not at rest."}
        return replace(self, measured=bare).entry(False, 0.0) | verdict

    def entry(self, short: bool, start_s: float) -> dict[str, Any]:
        points, fit, outline, bump = self.measured[:4]
        unit, (frequencies, roots), factors = self.unit, self.measured.spectrum, points.factors.tolist()
        deviations, low, high, model = (outline * self.scale).tolist()
        start, stop = (bisect_left(factors, fit.first), bisect_left(factors, 2 * fit.last)) if fit else (0, 0)
        entry = {
            "name": self.name,
            "tau_s": self._taus_s(points),
            f"adev_{unit}": deviations,
            f"adev_low_{unit}": low,
            f"adev_high_{unit}": high,
            f"fit_{unit}": [None] * start + model[start:stop] + [None] * (len(model) - stop) if fit else [],
            **self._terms(fit, 5),
            "gauss_markov": self._humps(fit),
            "lines": [
                {"frequency_hz": frequency * self.rate_hz, f"amplitude_{unit}": amplitude * self.scale}
                for frequency, amplitude in self.measured.lines
            ],
            "spectrum": {
                "frequency_hz": (frequencies * self.rate_hz).tolist(),
                f"density_{unit}_sqrt_hz": (roots * (self.scale / self.rate_hz**0.5)).tolist(),
            },
            "temperature": self._temperature(),
            "model_fits": fit.fits and not bump if fit else None,
            "message": self._verdict(bump, short, start_s),
            "missing_samples": self.measured.missing,
        }
        return entry | self._split_fields(entry) | self._bias() if self.gyro else entry

    def _humps(self, fit: Fit | None) -> list[dict[str, Any]]:
        found, std = [], f"std_{self.unit}"
        for at in fit.humps if fit else ():
            assert fit
            sizes = [math.sqrt(each[at]) * self.scale for each in fit[1:4]]
            times = [math.exp(each[at + 1]) / self.rate_hz for each in fit[1:4]]
            found.append(
                {std: sizes[0], "time_s": times[0], "intervals": {std: sizes[1:], "time_s": times[1:]}}
            )
        return found

    def _temperature(self) -> dict[str, Any] | None:
        drift, fit = self.measured.drift, self.measured.drift_fit
        if drift is None:
            return None
        slope, margin, name = (
            drift.slope * self.scale,
            2 * drift.slope_std(fit) * self.scale,
            f"slope_{self.unit}_k",
        )
        found = self._terms(fit, 5)
        found["intervals"][name] = [slope - margin, slope + margin]
        return found | {
            name: slope,
            "range_c": [drift.lowest, drift.highest],
            "tau_s": self._taus_s(drift.curve),
            f"adev_{self.unit}": self._deviations(drift.curve),
            "gauss_markov": self._humps(fit),
            "model_fits": fit.fits if fit else None,
        }

    def _bias(self) -> dict[str, Any]:
        known = math.isfinite(self.measured.bias)
        return {
            "bias_deg_h": self.measured.bias * self.scale if known else None,
            "bias_std_deg_h": self.measured.bias_std * self.scale if known else None,
        }

    def _split_fields(self, entry: dict[str, Any]) -> dict[str, Any]:
        """The split's results, and the headline Q and N: of the two readings, the one that is tighter."""
        assert self.measured.halves
        (cleaned, rest, parts, depth, delay), fit = self.measured.halves, self.measured.fit
        split, unsplit = self._terms(parts, 2), {name: entry[name] for name in _FAST}
        unsplit["intervals"] = {name: list(entry["intervals"][name]) for name in _FAST if fit}
        fields: dict[str, Any] = {"headline": {}, "intervals": dict(entry["intervals"])}
        for index, term in enumerate(terms.GYRO[:2]):
            better = bool(fit and fit.fits and parts and parts.fits and _tighter(parts, fit, index))
            fields["headline"][term.field] = "split" if better else "unsplit"
            if better:
                fields[term.field] = split[term.field]
                fields["intervals"][term.field] = list(split["intervals"][term.field])
        split |= {
            "depth": depth,
            "delay_s": delay / self.rate_hz,
            "tau_s": self._taus_s(cleaned),
            "cleaned_adev_deg_h": self._deviations(cleaned),
            "quantization_adev_deg_h": (deviations := self._deviations(rest)),
            **self._integral(rest, deviations, depth),
        }
        return fields | {"unsplit": unsplit, "split": split}

    def _taus_s(self, points: Curve) -> list[float]:
        return (points.factors / self.rate_hz).tolist()

    def _deviations(self, points: Curve) -> list[float]:
        return (np.sqrt(points.variance) * self.scale).tolist()

    def _terms(self, fit: Fit | None, count: int) -> dict[str, Any]:
        sizes = _sizes(self.gyro, self.scale, self.rate_hz)[:count]
        if fit is None:
            return {field: None for field, _ in sizes} | {"intervals": {}}
        values: dict[str, Any] = {}
        intervals = {}
        for (field, size), best, low, high in zip(sizes, fit.values, fit.low, fit.high, strict=False):
            values[field] = math.sqrt(best) * size if low > 0 else None
            intervals[field] = [
                math.sqrt(low) * size if low > 0 else 0.0,
                math.sqrt(high) * size if high > 0 else 0.0,
            ]
        values["intervals"] = intervals
        return values

    def _integral(self, rest: Curve, deviations: list[float], depth: int) -> dict[str, Any]:
        """The check of the split. The integral of pure quantization noise strays no further in a long
        time than in one sample, and m·σ(m)/√3 is how far it strays in m samples."""
        points = zip(rest.factors.tolist(), deviations, rest.terms.tolist(), strict=True)
        late = [m * deviation for m, deviation, count in points if 2 << depth <= m <= count / 8]
        if not late:
            return {"integral_rms_arcsec": None, "integral_limit_arcsec": None, "bounded": None}
        size = 1 / (3**0.5 * self.rate_hz)
        rms, limit = size * max(late), size * _MOST_WANDER * int(rest.factors[0]) * deviations[0]
        return {"integral_rms_arcsec": rms, "integral_limit_arcsec": limit, "bounded": rms <= limit}

    def _verdict(self, bump: tuple[float, float] | None, short: bool, start_s: float) -> str:
        fit = self.measured.fit
        if fit is None:
            if len(self.measured.points.factors) and not self.measured.points.variance.any():
                return "The signal is constant, so it has no noise to fit."
            return (
                "Too short to fit."
                if short
                else "The curve has too few points to fit, as when many samples are missing."
            )
        first, last = fit.first / self.rate_hz, fit.last / self.rate_hz
        causes = []
        if bump:
            causes.append(
                f"a bump or motion near {start_s + bump[0] / self.rate_hz:.1f} s "
                f"is {bump[1]:.0f} times the usual noise"
            )
        if not fit.fits and fit.first > 1 and not fit.filtered:
            causes.append(f"below τ = {first:.3g} s the curve has a shape such as vibration gives")
        if not fit.fits and 2 * fit.last <= self.measured.points.factors[-1]:
            causes.append(f"above τ = {last:.3g} s the curve has a shape such as motion or temperature gives")
        if causes or not fit.fits:
            cause = "; ".join(causes) or "the curve has a shape such as vibration or motion gives"
            return (
                f"The noise model does not fit: {cause}. The terms are from τ = {first:.3g} to "
                f"{last:.3g} s and may describe the disturbance, not the sensor."
            )
        text = "The noise model fits."
        if fit.filtered:
            text = f"The noise model fits from τ = {first:.3g} s, allowing for a low-pass filter."
        if lines := self.measured.lines:
            where = f"at {lines[0][0] * self.rate_hz:.4g} Hz"
            subject = f"{len(lines)} lines, the strongest {where}, are" if lines[1:] else f"A line {where} is"
            text += f" {subject} kept out of the terms."
        if fit.drifts and not any(fit.low[B:]):
            text += " The bias drifts, but it takes a longer recording to tell its terms apart."
        return text


@functools.lru_cache(maxsize=8)
def _sizes(gyro: bool, scale: float, rate_hz: float) -> list[tuple[str, float]]:
    """Each term's field, and the factor from the root of its power to its unit."""
    five = terms.GYRO if gyro else terms.ACCELEROMETER
    return [(term.field, scale * term.factor * rate_hz**term.power) for term in five]


def _tighter(one: Fit, other: Fit, term: int) -> bool:
    """Whether an interval is clearly narrower than another, relative to its value."""
    if not (one.low[term] and other.high[term]):
        return False
    return 1 - one.low[term] / one.high[term] < 0.95 * (1 - other.low[term] / other.high[term])
