"""Simulated sounders under a boundary layer whose top rises and falls."""

import itertools
from collections.abc import Iterator

import numpy as np

from ....kernels.sounding import _air
from ...kinds._contract import Block, Columns
from ...kinds._kind import Scene
from ...kinds._settings import setting
from .settings import RassSettings, SodarSettings

PERIOD_S = 3600.0
SODAR_GROUND_C = 15.0


class SounderScene(Scene):
    interval_s: float = setting(10.0, "Time between soundings.", "s", gt=0)
    gate_spacing_m: float = setting(20.0, "Distance between gates. The first is at 40 m.", "m", ge=1, le=500)
    correlation: float = setting(0.0, "Of the errors of neighbouring gates.", ge=0, le=0.99)
    wild_fraction: float = setting(0.01, "The share of gates whose reading is far off.", ge=0, le=1)
    steady: bool = setting(False, "Keep the air as it is at the start.")


class RassScene(SounderScene):
    gates: int = setting(49, "Gates in a sounding.", ge=1, le=4000)
    inversion_k: float = setting(5.0, "How much warmer the air above the inversion is.", "K", ge=0, le=30)


class SodarScene(SounderScene):
    gates: int = setting(24, "Gates in each beam.", ge=1, le=4000)
    beams: int = setting(3, "Beams, in the default geometry.", ge=3, le=5)


def _errors(
    rng: np.random.Generator, std: np.ndarray, scene: SounderScene, wild: tuple[float, float]
) -> np.ndarray:
    chain, own = rng.standard_normal(len(std)), np.sqrt(1 - scene.correlation**2)
    for gate in range(1, len(chain) if scene.correlation else 0):
        chain[gate] = scene.correlation * chain[gate - 1] + own * chain[gate]
    jumps = rng.choice([-1.0, 1.0], len(std)) * rng.uniform(*wild, len(std))
    return std * chain + jumps * (rng.random(len(std)) < scene.wild_fraction)


def _soundings(scene: SounderScene) -> Iterator[tuple[float, float]]:
    """Each sounding's time, and the phase of the weather."""
    for number in itertools.count():
        time = number * scene.interval_s
        yield time, 0.0 if scene.steady else 2 * np.pi * time / PERIOD_S


def rass(scene: RassScene) -> Iterator[tuple[Block, Columns]]:
    rng = np.random.default_rng(scene.seed)
    height = 40.0 + scene.gate_spacing_m * np.arange(scene.gates)
    hz_per_m_s = 2 * RassSettings().radar_frequency_hz / _air.LIGHT_M_S
    for time, phase in _soundings(scene):
        ground = 18.0 + 1.5 * np.sin(0.37 * phase)
        aloft = 0.5 + 0.5 * np.tanh((height - 520.0 - 200.0 * np.sin(phase)) / 60.0)
        truth = ground - 0.0075 * np.minimum(height, 10_000.0) + scene.inversion_k * aloft
        read = truth + _errors(rng, 0.5 + 1.5e-3 * np.minimum(height, 3000.0), scene, (6.0, 15.0))
        block = {
            "time_s": np.full(scene.gates, time),
            "height_m": height,
            "doppler_hz": hz_per_m_s * _air.sound_speed(read),
            "ground_temperature_c": np.full(scene.gates, round(ground + rng.normal(0, 0.1), 2)),
            "complete": height == height[-1],
        }
        yield block, {"virtual_temperature_c": truth}


def sodar(scene: SodarScene) -> Iterator[tuple[Block, Columns]]:
    rng, usual = np.random.default_rng(scene.seed), SodarSettings()
    beam = np.repeat(np.arange(scene.beams), scene.gates)
    height = np.tile(40.0 + scene.gate_spacing_m * np.arange(scene.gates), scene.beams)
    azimuth, zenith = np.array(usual.beam_azimuths_deg)[beam], np.array(usual.beam_zeniths_deg)[beam]
    tilt, turn = np.radians(zenith), np.radians(azimuth)
    hz_per_m_s = 2 * usual.acoustic_frequency_hz / _air.sound_speed(np.array(SODAR_GROUND_C))
    for time, phase in _soundings(scene):
        jet = 4.0 * np.exp(-(((height - 260.0 - 80.0 * np.sin(phase)) / 110.0) ** 2))
        speed = 0.9 * np.log(height / 0.1) + jet
        source = np.radians(230.0 + 25.0 * np.sin(0.61 * phase) + 40.0 * np.tanh(height / 500.0))
        u, v = -speed * np.sin(source), -speed * np.cos(source)
        w = 0.3 * np.sin(2 * phase) * np.sin(height / 200.0)
        radial = -(np.sin(tilt) * (u * np.sin(turn) + v * np.cos(turn)) + w * np.cos(tilt))
        snr = 22.0 - 22.0 * height / height.max() + rng.normal(0, 1.5, len(height))
        read = radial + _errors(rng, 0.12 * np.sqrt(1 + 10 ** ((5.0 - snr) / 5)), scene, (2.0, 5.0))
        block = {
            "time_s": np.full(len(height), time),
            "height_m": height,
            "beam": beam + 1,
            "doppler_hz": hz_per_m_s * read,
            "snr_db": snr.round(1),
            "azimuth_deg": azimuth,
            "zenith_deg": zenith,
            "acoustic_frequency_hz": np.full(len(height), usual.acoustic_frequency_hz),
            "complete": np.arange(len(height)) == len(height) - 1,
        }
        yield block, {"u_m_s": u, "v_m_s": v, "w_m_s": w}
