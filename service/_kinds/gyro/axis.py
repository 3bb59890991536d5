"""One axis's curves and fits as an entry of the report, in physical units and in words."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....kernels.gyro._entry import B, Curve, Fit, Measured
from . import terms

_MOST_WANDER = 1.5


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
        points, (low, high), fit, variances, bump = self.measured[:5]
        model, unit, (frequencies, density) = [], self.unit, self.measured.spectrum
        if fit:
            inside = (points.factors >= fit.first) & (points.factors < 2 * fit.last)
            model = np.sqrt(np.maximum(variances, 0)) * self.scale
            model = np.where(inside, model, np.array(None)).tolist()
        entry = {
            "name": self.name,
            "tau_s": (points.factors / self.rate_hz).tolist(),
            f"adev_{unit}": self._deviations(points),
            f"adev_low_{unit}": (low * self.scale).tolist(),
            f"adev_high_{unit}": (high * self.scale).tolist(),
            f"fit_{unit}": model,
            **self._terms(fit, 5),
            "gauss_markov": self._humps(fit),
            "lines": [
                {"frequency_hz": frequency * self.rate_hz, f"amplitude_{unit}": amplitude * self.scale}
                for frequency, amplitude in self.measured.lines
            ],
            "spectrum": {
                "frequency_hz": (frequencies * self.rate_hz).tolist(),
                f"density_{unit}_sqrt_hz": (np.sqrt(density / self.rate_hz) * self.scale).tolist(),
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
            sizes = [math.sqrt(each[at]) * self.scale for each in fit[:3]]
            times = [math.exp(each[at + 1]) / self.rate_hz for each in fit[:3]]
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
            2 * drift.slope_std * self.scale,
            f"slope_{self.unit}_k",
        )
        found = self._terms(fit, 5)
        found["intervals"][name] = [slope - margin, slope + margin]
        return found | {
            name: slope,
            "range_c": [drift.lowest, drift.highest],
            "tau_s": (drift.curve.factors / self.rate_hz).tolist(),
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
        split, unsplit = self._terms(parts, 2), self._terms(fit, 2)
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
            "tau_s": (cleaned.factors / self.rate_hz).tolist(),
            "cleaned_adev_deg_h": self._deviations(cleaned),
            "quantization_adev_deg_h": self._deviations(rest),
            **self._integral(rest, depth),
        }
        return fields | {"unsplit": unsplit, "split": split}

    def _deviations(self, points: Curve) -> list[float]:
        return (np.sqrt(points.variance) * self.scale).tolist()

    def _terms(self, fit: Fit | None, count: int) -> dict[str, Any]:
        values: dict[str, Any] = {}
        intervals = {}
        for index, term in enumerate((terms.GYRO if self.gyro else terms.ACCELEROMETER)[:count]):
            values[term.field] = None
            if fit:
                size = self.scale * term.factor * self.rate_hz**term.power
                low, best, high = (
                    math.sqrt(max(v[index], 0)) * size for v in (fit.low, fit.values, fit.high)
                )
                values[term.field], intervals[term.field] = best if low else None, [low, high]
        return values | {"intervals": intervals}

    def _integral(self, rest: Curve, depth: int) -> dict[str, Any]:
        """The check of the split. The integral of pure quantization noise strays no further in a long
        time than in one sample, and m·σ(m)/√3 is how far it strays in m samples."""
        strays = np.sqrt(rest.variance / 3) * rest.factors * self.scale / self.rate_hz
        late = strays[(rest.factors >= 2 << depth) & (rest.terms >= 8 * rest.factors)]
        if not len(late):
            return {"integral_rms_arcsec": None, "integral_limit_arcsec": None, "bounded": None}
        rms, limit = float(late.max()), _MOST_WANDER * float(strays[0])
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
        if fit.drifts and not fit.low[B:].any():
            text += " The bias drifts, but it takes a longer recording to tell its terms apart."
        return text


def _tighter(one: Fit, other: Fit, term: int) -> bool:
    """Whether an interval is clearly narrower than another, relative to its value."""
    width, other_width = (1 - fit.low[term] / fit.high[term] for fit in (one, other))
    return bool(one.low[term] and width < 0.95 * other_width)
