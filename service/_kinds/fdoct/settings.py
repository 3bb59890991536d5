"""What a user can choose. Only raw samples need a setting, which is their length."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, field_validator

from ...kinds._settings import Settings, comma_list, setting

SHORTEST, LONGEST = 128, 16384
LONGEST_FRAME = 1 << 16
WAVELENGTHS_NM = (200.0, 20_000.0)

Pair = Annotated[tuple[float, float] | None, BeforeValidator(comma_list)]
Image = Literal["intensity_db", "phase_rad", "real", "imaginary"]


class FdoctSettings(Settings):
    calibration: Path | None = setting(
        None,
        "A file from `samplewise calibrate`, or a maker's table of wavelengths or of resampling positions. "
        "Unset: the samples are taken to be even in wavenumber.",
    )
    background: Literal["auto", "none"] | Path = setting(
        "auto", "What to subtract: `auto` for a running mean, `none`, or a file of spectra with no sample."
    )
    padding: int = setting(1, "Depth bins for each bin of a plain transform.", ge=1, le=16)
    window: Literal["hann", "hamming", "blackman", "none"] = setting(
        "hann", "The window across the spectrum."
    )
    fields: Annotated[tuple[Image, ...] | None, BeforeValidator(comma_list)] = setting(
        None,
        "The images to publish, from `intensity_db`, `phase_rad`, `real` and `imaginary`; empty for only "
        "the surface and the peaks. Unset: `intensity_db`.",
    )
    wavelength_range_nm: Pair = setting(
        None,
        "The wavelengths of the first and the last sample, as in `790,890`, for depths in micrometres. "
        "Unset: as the calibration says.",
        "nm",
    )
    dispersion_rad: Pair = setting(
        None,
        "The second- and third-order terms, as in `83.6,1.8`. They replace a calibration's dispersion. "
        "Unset: the calibration's, or else found from the first spectra.",
        "rad",
    )
    sample_side: Literal["auto", "same", "opposite"] = setting(
        "auto", "The sample's side of zero delay, compared with the calibration's deepest mirror."
    )
    mirror_sides: Literal["auto", "same", "opposite"] = setting(
        "auto", "Whether the calibration's mirrors lay on one side of zero delay. Two depths cannot show it."
    )
    background_scans: int = setting(
        1024, "How long the running background remembers.", "A-scans", ge=32, le=1 << 20
    )
    saturation_level: float | None = setting(
        None,
        "A sample this far from zero is clipped. Unset: found from the samples.",
        "signal units",
        gt=0,
        le=1e14,
    )
    scan_samples: int | None = setting(
        None,
        "Cut the stream into spectra of this length. Unset: as the input or the calibration says.",
        "samples",
        ge=SHORTEST,
        le=LONGEST,
        part="both",
    )
    frame_scans: int | None = setting(
        None,
        "The width of a B-scan, for numbering and drawing them. Unset: as a 3-D input says, or no frames.",
        "A-scans",
        ge=1,
        le=LONGEST_FRAME,
        part="both",
    )
    column: str | int | None = setting(
        None,
        "The samples' column in a narrow table, by name or 0-based position. Unset: `samples`, `signal` or "
        "`intensity`, or else the only column that is not an axis.",
        part="source",
    )
    rate_hz: float | None = setting(
        None,
        "Samples a second, which is A-scans a second times their length. Unset: as the input says, or "
        "1,000 A-scans a second in `play`.",
        "Hz",
        gt=0,
        le=1e12,
        part="both",
    )
    threads: int | None = setting(
        None, "Threads that transform spectra. Unset: one for each core.", ge=1, le=256
    )

    @field_validator("wavelength_range_nm")
    @classmethod
    def _is_light(cls, pair: tuple[float, float] | None) -> tuple[float, float] | None:
        if pair and not is_range_nm(pair):
            raise ValueError("give two different wavelengths in nanometres, such as 790,890")
        return pair

    @field_validator("dispersion_rad")
    @classmethod
    def _is_within_reach(cls, pair: tuple[float, float] | None) -> tuple[float, float] | None:
        if pair and max(map(abs, pair)) > LONGEST:
            raise ValueError(f"no term can exceed {LONGEST}")
        return pair


def is_range_nm(pair: tuple[float, float]) -> bool:
    return WAVELENGTHS_NM[0] <= min(pair) < max(pair) <= WAVELENGTHS_NM[1]
