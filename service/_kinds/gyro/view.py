"""The newest Allan report, which is small enough to pass on whole."""

import json
from pathlib import Path
from typing import Any

from ....protocols._wire import ENVELOPE, to_json
from ..._display.frames import Frame
from ..._display.view import Body, View, columns


class GyroView(View):
    topics = ("estimates",)
    script = Path(__file__).with_suffix(".js")

    def __init__(self) -> None:
        self._report: dict[str, Any] | None = None

    def take(self, what: str, body: Body) -> None:
        for axis in body["axes"]:
            columns(axis, ("tau_s", "adev_deg_h"))
        for axis in body.get("accelerometers", ()):
            columns(axis, ("tau_s", "adev_m_s2"))
        self._report = json.loads(to_json({key: body[key] for key in body if key not in ENVELOPE}))

    def frame(self) -> Frame | None:
        return None if self._report is None else Frame(self._report, {})
