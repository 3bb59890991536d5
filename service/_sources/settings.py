"""What a source needs to know beyond its URL and the settings for reading files."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from ..kinds._settings import Settings, setting


class SourceSettings(Settings):
    format: Literal["text", "raw", "asterix"] | None = setting(
        None, "What arrives. Unset: `raw` if `dtype` is set, `asterix` for a radar on UDP, and else `text`."
    )
    baud: int = setting(115_200, "Speed of a serial port.", "bit/s", gt=0)
    packet_bytes: int | None = setting(
        None,
        "Size of each raw packet, with its header. Unset: a datagram is a packet; a stream has one header.",
        "bytes",
        gt=0,
        le=1 << 22,
    )
    counter_bytes: int = setting(
        0, "Size of the counter in a raw packet's header; 0 for none.", "bytes", ge=0, le=8
    )
    counter_offset_bytes: int = setting(0, "Where in the header the counter starts.", "bytes", ge=0)
    counter_unit: Literal["packets", "samples"] = setting(
        "packets", "What the counter counts. With `samples` it is the number of the packet's first sample."
    )
    settle_s: float = setting(2.0, "How long a file must stay unchanged to count as written.", "s", ge=0)
    bookmark: Path | None = setting(
        None,
        "The file in which a file or folder source notes how far it has come. "
        "Unset: one in `$XDG_STATE_HOME/samplewise` or `~/.local/state/samplewise`.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.counter_bytes and (self.counter_offset_bytes or self.counter_unit != "packets"):
            raise ValueError(
                "counter_offset_bytes and counter_unit do nothing without counter_bytes. Set it too"
            )
        return self
