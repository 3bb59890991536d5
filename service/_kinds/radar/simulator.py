"""A turning radar over an air picture: aircraft come, turn, climb and leave, among false plots and rain."""

import itertools
import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from pydantic import model_validator

from ...kinds._contract import Block, Columns
from ...kinds._kind import Scene
from ...kinds._settings import setting

SECTORS = 16


class RadarScene(Scene):
    targets: int = setting(24, "Aircraft in cover at a time.", ge=0, le=5000)
    false_plots: float = setting(30.0, "False plots in a scan; a third are in a shower.", ge=0, le=15000)
    cover_m: float = setting(40_000.0, "The radar's range.", "m", ge=5000, le=1e6)
    scan_period_s: float = setting(2.0, "One turn of the antenna.", "s", ge=0.1, le=60)
    detection_probability: float = setting(0.92, "The chance that an aircraft gives a plot.", ge=0, le=1)
    range_std_m: float = setting(20.0, "A plot's error in range.", "m", ge=0, le=1e4)
    azimuth_std_deg: float = setting(0.1, "A plot's error in azimuth.", "°", ge=0, le=10)

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if self.targets * self.detection_probability + self.false_plots < 0.01:
            raise ValueError("This scene gives no plots. Raise targets, detection_probability or false_plots")
        return self


class _Traffic:
    """Aircraft fly straight legs and steady turns. One that leaves is replaced at the edge."""

    def __init__(self, scene: RadarScene, random: np.random.Generator) -> None:
        self._scene, self._random, count = scene, random, scene.targets
        self.number = np.arange(count)
        self.place = 0.9 * scene.cover_m * np.sqrt(random.random(count)) * self._directions(count)
        self.velocity = random.uniform(70, 260, count) * self._directions(count)
        self.level = 10.0 * random.integers(5, 38, count)
        self._turn, self._climb = np.zeros(count), np.zeros(count)

    def _directions(self, count: int) -> np.ndarray:
        return np.exp(2j * np.pi * self._random.random(count))

    def fly(self, dt: float) -> None:
        random, count = self._random, len(self.number)
        half = np.exp(0.5j * self._turn * dt)
        self.place = self.place + self.velocity * half * dt
        self.velocity = self.velocity * half * half
        self.level = np.clip(self.level + self._climb * dt, 20, 410)
        for i in np.flatnonzero(random.random(count) < dt / np.where(self._turn, 25, 60)):
            pull = 0.0 if self._turn[i] else random.choice([-1, 1]) * random.uniform(2, 6)
            self._turn[i], self._climb[i] = pull / np.abs(self.velocity[i]), random.choice([-0.3, 0, 0, 0.3])
        for i in np.flatnonzero(np.abs(self.place) > self._scene.cover_m):
            edge = self._directions(1)[0]
            self.number[i], self._turn[i] = self.number.max() + 1, 0.0
            self.place[i] = 0.99 * self._scene.cover_m * edge
            self.velocity[i] = -edge * random.uniform(70, 260) * np.exp(1j * random.uniform(-0.7, 0.7))


def simulate(scene: RadarScene) -> Iterator[tuple[Block, Columns]]:
    """A block for each sector that has plots. Two aircraft in three have a transponder."""
    random = np.random.default_rng(scene.seed)
    traffic, dt = _Traffic(scene, random), scene.scan_period_s / SECTORS
    for step in itertools.count():
        start, sector = step * dt, step % SECTORS
        # The beam meets an aircraft when the angle from the beam to it passes through zero.
        ahead = [
            (_azimuth(traffic.place + traffic.velocity * dt * k) / math.tau * SECTORS - sector - k + 8) % 16
            - 8
            for k in (0, 1)
        ]
        met = (ahead[0] >= 0) & (ahead[1] < 0) & (ahead[0] < 4)
        seen = np.flatnonzero(met & (random.random(len(met)) < scene.detection_probability))
        delay = dt * ahead[0][seen] / (ahead[0][seen] - ahead[1][seen])
        true = traffic.place[seen] + traffic.velocity[seen] * delay

        count = random.poisson(scene.false_plots * 2 / 3 / SECTORS)
        false = scene.cover_m * np.sqrt(random.random(count))
        false = false * 1j * np.exp(-1j * math.tau * (sector + random.random(count)) / SECTORS)
        drops = random.poisson(scene.false_plots / 3)
        rain = 0.55 * np.exp(1j * (2.2 + start / 900)) + 0.08 * (random.normal(size=(drops, 2)) @ [1, 1j])
        rain = scene.cover_m * rain[_azimuth(rain) * SECTORS // math.tau == sector]
        false = np.concatenate((false, rain))

        place = np.concatenate((true, false))
        delay = np.concatenate((delay, (_azimuth(false) / math.tau * SECTORS - sector).clip(0, 1) * dt))
        order, absent = delay.argsort(), np.full(len(false), np.nan)
        number = np.concatenate((traffic.number[seen], np.full(len(false), -1)))[order]
        place, real = place[order], number >= 0
        replies = real & (number % 3 > 0)
        velocity = np.concatenate((traffic.velocity[seen], absent * (1 + 1j)))[order]
        level = np.concatenate((traffic.level[seen], absent))[order]
        noise = random.normal(size=(3, len(place)))
        block = {
            "time_s": start + delay[order],
            "range_m": np.abs(np.abs(place) + scene.range_std_m * noise[0]),
            "azimuth_deg": (np.degrees(_azimuth(place)) + scene.azimuth_std_deg * noise[1]) % 360,
            "amplitude": np.round(np.where(real, 22, 14) + 3 * noise[2], 1),
            "address": np.where(replies, 0xF00000 + number % 0x10000, -1),
            "callsign": np.array(
                [f"SIM{n % 1000:03d}" if r else "" for n, r in zip(number, replies, strict=True)], "U8"
            ),
            "flight_level": np.where(replies, np.round(level * 4) / 4, np.nan),
        }
        truth = {
            "target": number,
            "x_m": np.where(real, place.real, np.nan),
            "y_m": np.where(real, place.imag, np.nan),
            "vx_m_s": velocity.real,
            "vy_m_s": velocity.imag,
        }
        traffic.fly(dt)
        if len(place):
            yield block, truth


def _azimuth(place: np.ndarray) -> np.ndarray:
    return np.arctan2(np.real(place), np.imag(place)) % math.tau
