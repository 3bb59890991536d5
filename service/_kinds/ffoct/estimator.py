"""Cuts the stream into scans, hands their frames to the kernels, and reports."""

import copy
import functools
import itertools
from typing import Any

import numpy as np

from ....kernels.ffoct._entry import CHUNK, Result, Scan
from ...kinds import BaseEstimator, Output
from ...kinds._contract import Block
from ...kinds._threads import map_jobs, thread_count
from .fields import parse
from .framing import Framer
from .settings import LONGEST, FfoctSettings

_LONGEST_GAP = 256
"""In frames. Across more, the mirror's position is not known well enough to join the two sides."""
_VIEW_SIDE = 108
_QUIET_S, _QUIET_FRAMES = 1.0, 10


class FfoctEstimator(BaseEstimator[FfoctSettings]):
    saved = (
        *("shape", "scan", "framer", "flat", "number", "label", "offset"),
        *("shown", "early_loss", "step_um", "rate_hz", "image"),
    )

    def start(self) -> None:
        self.shape: Any = self.settings.frame_shape
        self.scan, self.framer = self._new_scan((0, 0)), Framer()
        self.flat: bool | None = None
        """Whether the stream comes as pixels, in which a gap is then counted."""
        self.number = self.offset = self.shown = self.early_loss = 0
        """The scan's number; its frames before `scan` began; and those that a map has covered."""
        self.label: float | None = None
        self.step_um, self.rate_hz = self.settings.step_um, self.settings.rate_hz
        self.image = np.zeros((0, 0), np.float32)

    def restored(self) -> None:
        self.shape = self.shape and tuple(self.shape)
        if self.scan.size and self.scan.shape != self.shape:
            raise ValueError("its frames have two shapes")

    @property
    def held(self) -> int:
        frames = int(self.scan.seen[self.shown :].sum())
        return frames * self.scan.size + self.framer.filled if self.flat else frames

    def take(self, block: Block, what: str) -> list[Output]:
        values, self.shape, labels = parse(block, self.shape)
        self.step_um = self.settings.step_um or block.get("step_um") or self.step_um
        self.rate_hz = self.settings.rate_hz or block.get("rate_hz") or self.rate_hz
        outputs = []
        if len(values):
            self.flat, early, self.early_loss = values.ndim == 1, self.early_loss, 0
            outputs += self.gap(early)
            changes = [] if labels is None else (np.flatnonzero(np.diff(labels)) + 1).tolist()
            for start, stop in itertools.pairwise([0, *changes, len(values)]):
                if labels is not None:
                    outputs += self._end() if self.label not in (None, labels[start]) else []
                    self.label = float(labels[start])
                if self.flat and not start and "first_pixel" in block:
                    outputs += self.gap((int(block["first_pixel"]) - self.framer.filled) % self._size)
                for frames in (
                    self.framer.add(values[start:stop], self._size) if self.flat else [values[start:stop]]
                ):
                    outputs += self._lose(1) if frames is None else self._advance(len(frames), frames)
        return outputs + (self._end() if block.get("scan_complete") else [])

    def gap(self, samples: int | None) -> list[Output]:
        if self.flat is None or samples == 0:
            self.early_loss += samples or 0
            return []
        if samples is not None:
            return self._lose(self.framer.skip(samples, self._size) if self.flat else samples)
        text = (
            "An unknown amount of input was lost, so the scan ends here. What follows is taken as a new scan."
        )
        return self.tell("cut", text) + self._end()

    def pause(self, silent_s: float) -> list[Output]:
        if self.shown == len(self.scan.seen) or silent_s < max(
            _QUIET_S, _QUIET_FRAMES / (self.rate_hz or 50)
        ):
            return []
        self.shown = len(self.scan.seen)
        return self._report(copy.deepcopy(self.scan).finish(self.settings.saturation_level), complete=False)

    def finish(self) -> list[Output]:
        outputs = self._end()
        mapped = outputs and outputs[-1].what == "estimates"
        return outputs if mapped else [*outputs, Output("estimates", {"complete": False})]

    @property
    def _size(self) -> int:
        return self.shape[0] * self.shape[1]

    def _new_scan(self, shape: tuple[int, int]) -> Scan:
        share = functools.partial(map_jobs, threads=thread_count(self.settings.threads))
        return Scan(share, self.settings.envelope, shape)

    def _lose(self, frames: int) -> list[Output]:
        text = f"Lost frames: {frames}. The scan goes on without them, with wider error bars."
        if frames <= _LONGEST_GAP:
            return (self.tell("lost", text) if frames else []) + self._advance(frames, None)
        outputs = self.tell("cut", f"{frames} frames were lost, too many to bridge, so the scan ends here.")
        position, length = self.offset + len(self.scan.seen) + frames, self.settings.scan_frames
        outputs += self._close()
        self.offset = position % length if length else 0
        return outputs

    def _advance(self, count: int, frames: np.ndarray | None) -> list[Output]:
        """Take frames, or as many lost ones."""
        outputs, done = [], 0
        while done < count:
            scan = self.scan = self.scan if self.scan.size else self._new_scan(self.shape)
            left = (self.settings.scan_frames or LONGEST) - self.offset - len(scan.seen)
            step = min(count - done, scan.room(), left)
            if frames is None:
                scan.skip(step)
            else:
                scan.add(frames[done : done + step])
                self.image = self._thinned(frames[done + step - 1].reshape(self.shape))
            done += step
            if step == left and not self.settings.scan_frames:
                text = f"A scan has reached {LONGEST} frames and is ended. Set `scan_frames`, or mark scans."
                outputs += self.tell("long", text)
            if step == left:
                outputs += self._close()
            elif not len(scan.seen) % CHUNK:
                outputs += [*self._envelopes(), self._sketch()]
        return outputs

    def _end(self) -> list[Output]:
        """At a mark, where a frame must end too."""
        text = "The last frame of a scan has only {} pixels and is left out. Check `frame_shape` and `dtype`."
        filled = self.framer.drop()
        return (self.tell("broken", text.format(filled)) if filled else []) + self._close()

    def _close(self) -> list[Output]:
        outputs = []
        if self.scan.seen.any():
            result = self.scan.finish(self.settings.saturation_level)
            outputs = self._envelopes() + self._doubts(result) + self._report(result, complete=True)
            self.number += 1
        self.scan, self.offset, self.shown = self._new_scan((0, 0)), 0, 0
        return outputs

    def _doubts(self, result: Result) -> list[Output]:
        outputs = []
        if np.isnan(result.fringe_frames):
            outputs += self.tell(
                "empty",
                f"In scan {self.number}, of {len(self.scan.seen)} frames, no fringes were seen to rise and "
                "fall, so it has no heights. Scan through the whole burst, and put frames on the first axis.",
            )
        if result.saturated > self._size / 100:
            text = f"{result.saturated / self._size:.0%} of the pixels are saturated and have no height."
            outputs += self.tell("saturated", f"{text} Shorten the exposure, or set `saturation_level`.")
        return outputs

    def _about(self, complete: bool) -> dict[str, Any]:
        frames = self.offset + len(self.scan.seen)
        lost = frames - int(self.scan.seen.sum())
        return {"scan": self.number, "frames": frames, "lost_frames": lost, "complete": complete}

    def _report(self, result: Result, complete: bool) -> list[Output]:
        maps = result.maps._asdict()
        maps["height_frames"] += self.offset
        if self.step_um:
            maps["height_um"] = maps["height_frames"] * self.step_um
            maps["height_std_um"] = maps["height_std_frames"] * abs(self.step_um)
        about = self._about(complete) | {
            "found_pixels": int(np.isfinite(maps["height_frames"]).sum()),
            "saturated_pixels": result.saturated,
            **{name: float(getattr(result, name)) for name in Result._fields[2:]},
        }
        return [self._view(about, self._thinned(maps["height_frames"])), Output("estimates", about | maps)]

    def _envelopes(self) -> list[Output]:
        parts, self.scan.envelopes = self.scan.envelopes, []
        return [
            Output("envelope", {"scan": self.number, "frame": frame, "envelope": envelope})
            for first, part in parts
            for frame, envelope in enumerate(part, self.offset + first)
        ]

    @property
    def _stride(self) -> int:
        return -(-max(self.shape) // _VIEW_SIDE)

    def _thinned(self, image: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return image[:: self._stride, :: self._stride].astype(np.float32)

    def _sketch(self) -> Output:
        rows, columns = (np.arange(0, side, self._stride) for side in self.shape)
        heights = self.scan.sketch(rows[:, None] * self.shape[1] + columns)
        return self._view(self._about(False), heights + self.offset)

    def _view(self, about: dict[str, Any], heights: np.ndarray) -> Output:
        pictures = {"sketch_frames": heights, "image": self.image}
        return Output("view", about | pictures | {"stride": self._stride, "step_um": self.step_um})
