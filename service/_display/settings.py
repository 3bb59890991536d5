"""The display's settings."""

from typing import Any

from pydantic import field_validator

from ..kinds._settings import Settings, setting


class DisplaySettings(Settings):
    token: str | None = setting(
        None, "The secret that browsers and scripts must present. Required beyond loopback."
    )

    @field_validator("token", mode="before")
    @classmethod
    def _blank_is_unset(cls, value: Any) -> Any:
        return (value.strip() or None) if isinstance(value, str) else value
