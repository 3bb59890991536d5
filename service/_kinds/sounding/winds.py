"""An instrument's own winds as three profiles: u, v and w."""

import numpy as np

from ...kinds._contract import Block
from . import beams, fields
from .fields import BEAM, OWN, RAW, READING, SNR, STD, WINDS

# u takes the rows from READING to OWN, as a beam does. v and w have such rows too, this much further on.
OFFSETS = {"u": 0, "v": beams.END - READING, "w": beams.END + OWN - 2 * READING}
END = OWN + OFFSETS["w"]

# Beyond any jet stream, and any updraught.
FASTEST_M_S, FASTEST_UP_M_S = 150.0, 50.0
# What loggers write for no value, as far as it lies within those.
NO_VALUE = (99.9, 99.99, 99.999)


def parse(block: Block, rows: np.ndarray) -> None:
    def given(name: str, low: float, high: float) -> np.ndarray:
        values = fields.within(np.asarray(block.get(name, np.nan), float), low, high)
        return np.where(np.isin(np.abs(values).round(3), NO_VALUE) & (high < 360), np.nan, values)

    along = given("speed_std_m_s", 0, 1e4)
    if "u_m_s" in block:
        fields.first_of(block, ("v_m_s",))
        u, v = (given(name, -FASTEST_M_S, FASTEST_M_S) for name in ("u_m_s", "v_m_s"))
        sent = block["u_m_s"], block["v_m_s"]
    else:
        sent = block["speed_m_s"], block[fields.first_of(block, ("direction_deg",))]
        speed, turn = given("speed_m_s", 0, FASTEST_M_S), np.radians(given("direction_deg", -360, 360))
        # A calm has no direction.
        u, v = (np.where(speed == 0, 0.0, -speed * part(turn)) for part in (np.sin, np.cos))
    u, v = np.where(np.isnan(v), np.nan, u), np.where(np.isnan(u), np.nan, v)
    # RAW tells a repeated gate from a new one, and a missing reading from an impossible one.
    rows[BEAM], rows[RAW] = WINDS, sent[0] + np.pi * sent[1]
    speed, source = np.hypot(u, v), np.arctan2(u, v)
    across = np.radians(fields.within(np.asarray(block.get("direction_std_deg", np.nan)), 0, 180)) * speed
    across = np.where(np.isnan(across), along, np.maximum(across, 0.1 * along))
    east, north = np.sin(source), np.cos(source)
    parts = {
        "u": (u, np.hypot(along * east, across * north), "sigma_speed_m_s"),
        "v": (v, np.hypot(along * north, across * east), "sigma_speed_m_s"),
        "w": (given("w_m_s", -FASTEST_UP_M_S, FASTEST_UP_M_S), np.nan, "sigma_w_m_s"),
    }
    snr = rows[SNR].copy()
    for name, (value, implied, sigma) in parts.items():
        at, std = OFFSETS[name], given(f"{name}_std_m_s", 0, 1e4)
        rows[READING + at], rows[STD + at] = value, np.where(np.isnan(std), implied, std)
        # The error of a mean grows with the scatter about it, as it does with a weaker echo.
        rows[SNR + at] = snr if "snr_db" in block else -10 * np.log10(given(sigma, 1e-3, 50))


def channels(rows: np.ndarray) -> dict[str, np.ndarray]:
    """For each of u, v and w, an array of gates with that in the place of a beam's reading."""
    found = {name: rows[:OWN].copy() for name in OFFSETS}
    for name, at in OFFSETS.items():
        found[name][READING:] = rows[READING + at : OWN + at]
    return found
