"""A kind of your own: the level in a tank, from a noisy gauge."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from samplewise.service.kinds import BaseEstimator, Field, Kind, Notice, Output, Scene, Settings, setting


class LevelSettings(Settings):
    noise_m: float = setting(0.05, "The error of one reading.", "m", gt=0)
    drift_m: float = setting(0.005, "How far the level wanders from one reading to the next.", "m", gt=0)


class LevelEstimator(BaseEstimator[LevelSettings]):
    """A Kalman filter for a random walk: P += q, K = P / (P + r), x += K (z - x), P = K r."""

    saved = ("level", "variance")

    def start(self) -> None:
        self.level, self.variance = 0.0, 1e12

    def take(self, block: Mapping[str, Any], what: str) -> list[Output]:
        readings, notices = block["level_m"], []
        level, variance, noise = np.empty(len(readings)), np.empty(len(readings)), self.settings.noise_m**2
        for row, reading in enumerate(readings.tolist()):
            self.gap(1)
            if math.isfinite(reading):
                gain = self.variance / (self.variance + noise)
                self.level, self.variance = self.level + gain * (reading - self.level), gain * noise
            else:
                notices += self.tell("blank", "The gauge gave no reading, so the level coasts.")
            level[row], variance[row] = self.level, self.variance
        time_s = np.full(len(level), block["time_s"], float)
        estimates = {"time_s": time_s, "level_m": level, "level_std_m": np.sqrt(variance)}
        return [*notices, Output("estimates", estimates)]

    def gap(self, samples: int | None) -> list[Output]:
        self.variance += 1e12 if samples is None else samples * self.settings.drift_m**2
        return []

    def finish(self) -> list[Output]:
        return self.feed({"time_s": [], "level_m": []})


class Level(Kind):
    name = "example"
    settings = LevelSettings
    fields = (Field("level_m", "samples", aliases=("gauge",), required=True), Field("time_s", required=True))
    outputs = {"estimates": {"time_s": [float], "level_m": [float], "level_std_m": [float]}}
    notices = {"blank": Notice()}

    def build(self, settings: LevelSettings) -> LevelEstimator:
        return LevelEstimator(self, settings)

    def simulate(self, scene: Scene) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
        random, level = np.random.default_rng(scene.seed), np.array([2.0])
        for first in itertools.count(0, 10):
            time_s, level = (first + np.arange(10)) / 100, level[-1] + random.normal(0, 0.005, 10).cumsum()
            truth = {"time_s": time_s, "level_m": level}
            yield {"time_s": time_s, "level_m": random.normal(level, 0.05)}, truth


LEVEL = Level()
