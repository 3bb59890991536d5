"""What a user can choose. None of it is needed."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from ...kinds._settings import Settings, comma_list, setting

LONGEST_SCAN = 1 << 20
ArrayName = Literal[
    "background",
    "amplitude",
    "frequency",
    "phase_rad",
    "background_std",
    "amplitude_std",
    "frequency_std",
    "phase_std_rad",
    "locked",
    "missing",
    "scan",
]


class OctSettings(Settings):
    method: Literal["particle", "kalman"] = setting(
        "particle", "The particle filter, or the much faster Kalman filter."
    )
    lag: int = setting(
        0,
        "Delay each estimate of a continuous signal by this much, and smooth it in return.",
        "samples",
        ge=0,
        le=4096,
    )
    fields: Annotated[tuple[ArrayName, ...] | None, BeforeValidator(comma_list)] = setting(
        None,
        "The arrays of `estimates` to compute and publish, such as `amplitude,phase_rad`. Unset: all.",
        min_length=1,
    )
    column: str | int | None = setting(
        None,
        "The signal's column in a table, by name or 0-based position. Unset: `samples` or `signal`, "
        "or else the first column of numbers that is not a time or an axis.",
        part="source",
    )
    rate_hz: float | None = setting(
        None,
        "The sample rate; no estimate depends on it. Unset: as the input says, or 10 kHz in `play`.",
        "Hz",
        part="both",
        gt=0,
        le=1e12,
    )
    scan_samples: int | None = setting(
        None,
        "Cut the stream into A-scans of this length. Unset: as the input says.",
        "samples",
        part="both",
        ge=16,
        le=LONGEST_SCAN,
    )
    step_um: float | None = setting(
        None, "The depth from one sample to the next. With it, peaks have a position in µm.", "µm", gt=0
    )
    wavelength_nm: float | None = setting(
        None,
        "The light's centre wavelength, in place of `step_um`: a fringe is half of it in depth.",
        "nm",
        gt=0,
    )
    threads: int | None = setting(
        None, "Threads that filter A-scans and channels. Unset: one for each core.", ge=1, le=256
    )

    selection: Literal["nearest", "threshold", "weights"] = setting(
        "nearest",
        "Which particles count: the nearest to the sample, those above a likelihood threshold, "
        "or all, weighted by likelihood.",
    )
    particles: int = setting(160, "Particles drawn for each sample.", ge=16, le=16384)
    keep_share: float = setting(0.3, "The share of the particles that `nearest` keeps.", gt=0, lt=1)
    likelihood_threshold: float = setting(
        0.5, "The likelihood, as a share of a perfect fit's, that `threshold` asks for.", gt=0, lt=1
    )
    seed: int = setting(0, "Seed of the particles' random numbers.", ge=0, lt=2**63)

    samples_per_fringe: float | None = setting(
        None,
        "The carrier to assume when the spectrum shows none within a factor of 1.5; drift is followed. "
        "Unset: found from the spectrum.",
        "samples",
        gt=2,
        le=1e5,
    )
    amplitude_step: float | None = setting(
        None,
        "How far the fringe changes in one sample, as a share of the noise. Unset: calibrated.",
        ge=1e-5,
        le=1,
    )
    background_step: float | None = setting(
        None, "The same for the background. Unset: calibrated.", ge=0, le=1
    )
    noise_std: float | None = setting(
        None,
        "The least noise to assume. Unset: the noise is measured throughout.",
        "signal units",
        gt=0,
        le=1e300,
    )
