"""The map as it builds up, and the camera's newest frame. Each message holds them whole."""

from pathlib import Path

import numpy as np

from ..._display.frames import Frame
from ..._display.view import Body, View, number, numbers
from .plot import fullest_row, limits

_MOST_PIXELS = 1 << 16
_FACTS = ("scan", "frames", "lost_frames", "stride", "step_um")
_LEARNT = ("fringe_frames", "step_std_frames", "saturated_pixels")


class FfoctView(View):
    topics = ("view",)
    script = Path(__file__).with_suffix(".js")

    def __init__(self) -> None:
        self._frame: Frame | None = None
        self._finished: np.ndarray | None = None
        self._learnt: dict[str, float | None] = {}

    def take(self, what: str, body: Body) -> None:
        heights, image = numbers(body["sketch_frames"]), numbers(body["image"])
        if (
            not all(each.ndim == 2 and each.size <= _MOST_PIXELS for each in (heights, image))
            or not heights.size
        ):
            raise ValueError(f"the pictures have the shapes {heights.shape} and {image.shape}")
        facts = {name: number(body.get(name)) for name in _FACTS}
        heights *= facts["step_um"] or 1
        if "found_pixels" in body:
            self._finished, self._learnt = heights, {name: number(body.get(name)) for name in _LEARNT}
        finished = (
            self._finished if self._finished is not None and self._finished.shape == heights.shape else None
        )
        both = heights if finished is None else np.fmax(heights, finished)
        scales = {"heights": limits(both), "levels": limits(image), "row": fullest_row(both)}
        # The page draws a picture a column at a time.
        pictures = {"height": heights, "image": image, "finished": both[:0] if finished is None else finished}
        tables = {"maps": {name: each.T.astype(np.float32) for name, each in pictures.items()}}
        self._frame = Frame(facts | self._learnt | scales, tables)

    def frame(self) -> Frame | None:
        return self._frame
