"""The fields of what is published."""

from typing import Any

from . import terms
from .notices import FAULTS


def _terms(some: tuple[terms.Term, ...]) -> dict[str, Any]:
    return {**{term.field: float for term in some}, "intervals": {term.field: [float] for term in some}}


def _axis(unit: str, five: tuple[terms.Term, ...]) -> dict[str, Any]:
    return {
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
        "axes": [_GYRO],
        "accelerometers": [_axis("m_s2", terms.ACCELEROMETER)],
    },
    "cleaned": {
        **{"first_sample": int, "rate_hz": float, "names": [str], "depths": [int], "delay_s": float},
        **{f"{part}_deg_h": [[float]] for part in ("raw", "cleaned", "quantization", "bias")},
    },
}
