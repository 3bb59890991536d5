"""The fields of what is published."""

from typing import Any

from . import terms
from .notices import FAULTS


def _terms(some: tuple[terms.Term, ...]) -> dict[str, Any]:
    return {**{term.field: float for term in some}, "intervals": {term.field: [float] for term in some}}


def _axis(unit: str, five: tuple[terms.Term, ...]) -> dict[str, Any]:
    pair = (f"std_{unit}", "time_s")
    humps = [{**dict.fromkeys(pair, float), "intervals": {name: [float] for name in pair}}]
    slope, without = f"slope_{unit}_k", _terms(five)
    without["intervals"][slope] = [float]
    return {
        "gauss_markov": humps,
        "lines": [{"frequency_hz": float, f"amplitude_{unit}": float}],
        "spectrum": {"frequency_hz": [float], f"density_{unit}_sqrt_hz": [float]},
        "temperature": {
            **{slope: float, "range_c": [float], "tau_s": [float], f"adev_{unit}": [float]},
            **{**without, "gauss_markov": humps, "model_fits": bool},
        },
        **{"name": str, "tau_s": [float]},
        **{f"{curve}_{unit}": [float] for curve in ("adev", "adev_low", "adev_high", "fit")},
        **_terms(five),
        **{"model_fits": bool, "message": str, "missing_samples": int},
    }


_SPLIT = {
    **_terms(terms.GYRO[:2]),
    **{"depth": int, "delay_s": float, "tau_s": [float]},
    **{"cleaned_adev_deg_h": [float], "quantization_adev_deg_h": [float]},
    **{"integral_rms_arcsec": float, "integral_limit_arcsec": float, "bounded": bool},
}
_GYRO = {
    **_axis("deg_h", terms.GYRO),
    "headline": {term.field: str for term in terms.GYRO[:2]},
    **{"unsplit": _terms(terms.GYRO[:2]), "split": _SPLIT, "bias_deg_h": float, "bias_std_deg_h": float},
}
OUTPUTS = {
    "estimates": {
        **{"version": int, "final": bool, "ros_topic": str, "message": str},
        "timing": {"source": str, "jitter_s": float, **dict.fromkeys(FAULTS, int)},
        **{"samples": int, "duration_s": float, "rate_hz": float, "exact_tau_s": float},
        **{"instance": str, "at_rest": bool, "left_out_samples": int},
        "disturbances": [{"start_s": float, "stop_s": float}],
        "axes": [_GYRO],
        "accelerometers": [_axis("m_s2", terms.ACCELEROMETER)],
    },
    "cleaned": {
        **{"first_sample": int, "rate_hz": float, "names": [str], "depths": [int], "delay_s": float},
        **{f"{part}_deg_h": [[float]] for part in ("raw", "cleaned", "quantization", "bias")},
    },
}
