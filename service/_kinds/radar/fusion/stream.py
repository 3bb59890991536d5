"""The estimator of a radar stream: that of one scanning sensor, or else a picture.

A stream is a picture with `fuse`, and without it if its one sensor does not scan. The kernels of a picture
are loaded only then.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from .....kernels.radar._entry import REPORT, column
from ....kinds import Output
from ....kinds._contract import Block
from ..estimator import RadarEstimator
from ..fields import COUNTED, POSITIONS
from ..migrations import from_version_1
from ..plots import parse
from ..settings import RadarSettings
from .rhythm import Rhythm

if TYPE_CHECKING:
    from .centre import Centre

RADAR_WAIT_S = 15.0
"""In a feed that begins with ADS-B or multilateration, a radar has so long to show itself and be followed."""
_OTHER_SENSOR = list(COUNTED).index("other_sensor")
_ADDRESS, _NUMBER, _STATUS = (column(REPORT, name) for name in ("address", "number", "status"))


def _from_version_1(old: dict[str, Any], settings: RadarSettings) -> dict[str, Any]:
    unwatched = {"rhythm.plots": Rhythm().plots, "rhythm.watching": False}
    return (
        from_version_1(old, settings)
        | unwatched
        | {"fused": False, "centre": None, "feed": None, "foreign": 0}
    )


class Stream(RadarEstimator):
    saved = (*RadarEstimator.saved, "_fused", "_centre", "_rhythm", "_feed", "_foreign")
    migrations = (_from_version_1,)

    def start(self) -> None:
        super().start()
        self._centre: Centre | None = None
        self._fused = self.settings.fuse
        self._rhythm = Rhythm()
        self._feed: float | None = None  # The one that is followed.
        self._foreign = 0  # The plots of other feeds, and of sensors that do not scan.

    @property
    def _fused(self) -> bool:
        return self._centre is not None

    @_fused.setter
    def _fused(self, fused: bool) -> None:
        self._centre = None
        if fused:
            self._fuse()

    def _fuse(self) -> "Centre":
        from .centre import Centre

        self._centre = Centre(self)
        self._centre.picture.rule["numbers"] = self._tracker.tuning["numbers"]
        return self._centre

    def take(self, block: Block, what: str) -> list[Output]:
        if self.settings.fuse or not (
            "asterix_category" in block or "feed_number" in block or "latitude_deg" in block
        ):
            return self._to_picture(block) if self._centre else self._to_scanner(block)
        count = self._kind.count(block)  # pyright: ignore[reportAttributeAccessIssue]
        category, feed = (
            np.broadcast_to(block.get(name, np.nan), count) for name in ("asterix_category", "feed_number")
        )
        unscanned = (category == 20) | (category == 21)
        if "latitude_deg" in block:
            unplaced = np.isnan(block.get("range_m", np.nan)) & np.isnan(block.get("x_m", np.nan))
            unscanned |= unplaced & (POSITIONS.isdisjoint(block) | ~np.isnan(block["latitude_deg"]))
        if self.settings.sensor is not None:
            feed = np.full(count, np.nan)
        edges = np.flatnonzero(np.diff(unscanned) | (np.diff(np.nan_to_num(feed)) != 0)) + 1
        edges = edges.tolist()
        if not count:
            return self._to_picture(block) if self._centre else self._to_scanner(block)
        outputs = []
        for start, stop in zip([0, *edges], [*edges, count], strict=True):
            part = self._kind.cut(block, start, stop) if len(edges) else block  # pyright: ignore[reportAttributeAccessIssue]
            outputs += self._route(
                part, stop - start, bool(unscanned[start]), float(category[start]), float(feed[start])
            )
        return outputs

    def _route(self, block: Block, count: int, unscanned: bool, category: float, feed: float) -> list[Output]:
        """Without `fuse` one sensor is followed. In ASTERIX, a radar goes before any that does not scan."""
        outputs, wanted = [], self.settings.sensor
        if self._centre and not unscanned and category in (1, 10, 48) and not self._dimensions:
            if wanted is None or np.any(block.get("sensor") == wanted):
                if self._centre.begun:
                    self._centre.end_tracks()
                    outputs = self._centre.collect()
                self._foreign += self._centre.held + self._centre.counts()["other_sensor"]
                self._tracker.tuning["numbers"], self._centre = self._centre.picture.rule["numbers"], None
        elif unscanned and not (self._centre or self._dimensions):
            self._fuse().quiet_s = RADAR_WAIT_S if category >= 0 else 0.0
        if self._centre:
            return self._to_picture(block)
        if not unscanned and self._feed is None and feed >= 0:
            self._feed = feed
        if unscanned or (feed >= 0 and feed != self._feed):
            self._plots, self._foreign = self._plots + count, self._foreign + count
            return outputs + self._collect()
        return outputs + self._to_scanner(block)

    def _to_picture(self, block: Block) -> list[Output]:
        assert self._centre
        self._plots += self._centre.take(block, self._plots)
        return self._centre.collect()

    def _to_scanner(self, block: Block) -> list[Output]:
        if not self._rhythm.watching or not (count := self._kind.count(block)):  # pyright: ignore[reportAttributeAccessIssue]
            return super().take(block, "samples")
        told = self.settings.scan_period_s or not self.settings.use_identity or block.keys() & _OF_SCANS
        if told or not block.keys() >= {"time_s", "x_m", "y_m", "address"}:
            outputs = super().take(block, "samples")
            self._rhythm.stop()
            return outputs
        parse(block, 0, True)  # A wrong block must change nothing.
        if (stop := self._rhythm.watch(block)) is None:
            return super().take(block, "samples")
        cut = self._kind.cut  # pyright: ignore[reportAttributeAccessIssue]
        outputs = super().take(cut(block, 0, stop), "samples") + self._hand_over(block)
        return outputs + self._to_picture(cut(block, stop, count))

    def _hand_over(self, block: Block) -> list[Output]:
        """The picture takes the plots so far in silence. Confirmed tracks keep their numbers."""
        self._scans.finish()
        self._release()
        rows, centre = self._tracker.end_all(), self._fuse()
        centre.take(
            self._rhythm.block()
            | {name: np.ravel(block[name])[0] for name in block.keys() & {"sensor", "feed_number"}},
            0,
        )
        centre.pause(np.inf)
        centre.publisher.outputs.clear()
        self._rhythm.stop()
        firm = rows[(rows[:, _ADDRESS] >= 0) & (rows[:, _STATUS] > 0)]
        kept = centre.picture.renumber(dict(firm[:, [_ADDRESS, _NUMBER]].tolist()))
        rows = rows[~np.isin(rows[:, _NUMBER], kept)]
        self._publish(rows, rows[:0], self._scans.done or 0.0)
        self.notice(
            "own_rates", "The targets report at rates of their own, so each is followed by its address."
        )
        return self._collect()

    def _tally(self) -> list[int]:
        tally = super()._tally()
        tally[_OTHER_SENSOR] += self._foreign
        return tally

    def gap(self, samples: int | None) -> list[Output]:
        if self._centre and samples != 0:
            self._centre.lose()
        return super().gap(samples)

    @property
    def held(self) -> int:
        return self._centre.held if self._centre else super().held

    def pause(self, silent_s: float) -> list[Output]:
        if not self._centre:
            return super().pause(silent_s)
        self._centre.pause(silent_s)
        return self._centre.collect()

    def finish(self) -> list[Output]:
        if not self._centre:
            return super().finish()
        self._centre.pause(np.inf)
        return self._centre.collect(final=True)


_OF_SCANS = {
    "range_m",
    "scan",
    "scan_complete",
    "scan_period_s",
    "asterix_category",
    "sensor_x_m",
    "sensor_heading_deg",
}
