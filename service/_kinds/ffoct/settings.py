"""What a user can choose. Only raw pixels need a setting, which is the frame's shape."""

from typing import Annotated, Any

from pydantic import BeforeValidator, field_validator

from ...kinds._settings import Settings, comma_list, setting

MOST_PIXELS = 1 << 24
LONGEST = 1 << 15
"""The most frames in a scan. By then the sample of pixels that is kept whole is down to 32."""


def _shape(value: Any) -> Any:
    return comma_list(value.replace("x", ",") if isinstance(value, str) else value)


class FfoctSettings(Settings):
    step_um: float | None = setting(
        None,
        "The mirror's mean step between frames, for heights in micrometres; negative if it moves down. "
        "Unset: as the input says, or heights in frames only.",
        "µm",
        ge=-1e6,
        le=1e6,
        part="both",
    )
    scan_frames: int | None = setting(
        None, "End a scan after this many frames. Unset: at a mark, or with the stream.", ge=12, le=LONGEST
    )
    envelope: bool = setting(False, "Also publish the envelope of each frame, which is the tomogram.")
    saturation_level: float | None = setting(
        None, "A pixel that reaches this is clipped. Unset: found from the frames.", "signal units", gt=0
    )
    frame_shape: Annotated[tuple[int, int] | None, BeforeValidator(_shape)] = setting(
        None, "Rows and columns of raw frames, as in `480,640`. Unset: as the input says.", part="both"
    )
    rate_hz: float | None = setting(
        None,
        "Frames a second. Unset: as the input says, or 50 in `play`.",
        "Hz",
        ge=1e-6,
        le=1e9,
        part="both",
    )
    threads: int | None = setting(None, "Threads that filter pixels. Unset: one for each core.", ge=1, le=256)

    @field_validator("frame_shape")
    @classmethod
    def _is_a_frame(cls, shape: tuple[int, int] | None) -> tuple[int, int] | None:
        if shape and not (min(shape) > 0 and shape[0] * shape[1] <= MOST_PIXELS):
            raise ValueError(f"give rows and columns, with up to {MOST_PIXELS:,} pixels in all")
        return shape

    @field_validator("step_um")
    @classmethod
    def _moves(cls, step: float | None) -> float | None:
        if step == 0:
            raise ValueError("the mirror must move")
        return step
