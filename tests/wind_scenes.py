"""Random wind scenes, and small files of wind sounders, for tests and benchmarks."""

import numpy as np

from samplewise.service import _kinds
from samplewise.service._files.reading import FileSettings, read_blocks
from tests.sounding_scenes import fields_of, run, stacked


def blocks_in(path, kind="sodar", **settings):
    adapter = _kinds.load(kind)
    return [block for _, block in read_blocks(adapter, path, adapter.settings(**settings), FileSettings())]


def toward(u, v, w, azimuth_deg, zenith_deg):
    turn, tilt = np.radians(azimuth_deg), np.radians(zenith_deg)
    return -(np.sin(tilt) * (u * np.sin(turn) + v * np.cos(turn)) + w * np.cos(tilt))


def scene(seed, soundings=None, own_winds=False):
    """Blocks, the mean wind (sounding, component, gate), and what was drawn, such as the eddies' size."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    count, gates, step = int(rng.integers(3, 9)), int(rng.integers(15, 61)), spread(10, 60)
    vertical = count == 3 or rng.random() < 0.5
    tilted = count - vertical
    azimuth = (rng.uniform(0, 360) + np.arange(tilted) * (90 if tilted == 2 else 360 / tilted)) % 360
    azimuth = np.append(azimuth, [0.0] * vertical)
    zenith = np.append(np.full(tilted, rng.uniform(14, 35)), [0.0] * vertical)
    height, interval = 30 + step * np.arange(gates), spread(10, 900)
    level = (height - height[0]) / np.ptp(height)
    noise = spread(0.03, 0.5) * (1 + rng.uniform(0, 2) * level)
    eddy = spread(0.04, 1.0) * spread(0.3, 2) ** (level - 0.5)
    apart = np.abs(np.subtract.outer(height, height)) / (step * spread(3, 25))
    colour = np.linalg.cholesky(np.exp(-(apart ** rng.choice([1, 2]))) + 1e-8 * np.eye(gates))
    lasting = np.exp(-interval / spread(1, 60))
    base, shear, jet, nose = (
        rng.uniform(1, 10),
        rng.uniform(0, 0.35),
        rng.uniform(0, 8),
        rng.uniform(0.2, 0.8),
    )
    source, veer, period = rng.uniform(0, 360), rng.uniform(-60, 60), spread(3, 24) * 3600
    depth, rise = rng.uniform(0.08, 0.25), rng.normal(0, 0.1)
    blocks, truths, eddies = [], [], rng.normal(size=(count, gates))
    for k in range(soundings or round(spread(1, 30))):
        sway = np.sin(2 * np.pi * k * interval / period)
        speed = base * (1 + 0.2 * sway) * (height / 100) ** shear
        speed += jet * np.exp(-(((level - nose - 0.1 * sway) / depth) ** 2))
        turn = np.radians(source + veer * level + 15 * sway)
        truth = np.array([-speed * np.sin(turn), -speed * np.cos(turn), rise * np.sin(3 * level + sway)])
        eddies = lasting * eddies + np.sqrt(1 - lasting**2) * rng.normal(size=eddies.shape)
        errors = eddy * (eddies @ colour.T) + noise * rng.normal(size=eddies.shape)
        block = {"time_s": k * interval, "complete": True}
        if own_winds:
            u, v, w = truth + errors[:3] * [[1], [1], [0.3]]
            block |= {"height_m": height, "u_m_s": u, "v_m_s": v, "w_m_s": w}
        else:
            radial = toward(*truth, azimuth[:, None], zenith[:, None]) + errors
            each = {"beam": np.arange(count) + 1, "azimuth_deg": azimuth, "zenith_deg": zenith}
            block |= {name: values.repeat(gates) for name, values in each.items()}
            block |= {"height_m": np.tile(height, count), "radial_m_s": radial.ravel()}
        blocks.append(block)
        truths.append(truth)
    return blocks, np.array(truths), {"beams": count, "eddy": eddy, "noise": noise, "interval": interval}


def judged(seed, **options):
    """What was drawn, with the misses in standard deviations and in m/s, and the turbulence found."""
    blocks, truth, drawn = scene(seed, **options)
    outputs = run("sodar", blocks)
    value, std, raw = (
        np.stack([stacked(outputs, pattern.format(name)) for name in "uvw"], axis=1)
        for pattern in ("{}_m_s", "{}_std_m_s", "raw_{}_m_s")
    )
    found = stacked(outputs, "turbulence_m_s")
    return drawn | {"z": (value - truth) / std, "miss": value - truth, "raw": raw - truth, "found": found}


def halves(cases):
    """Between the winds of the odd and the even beams of real scans: differences, and those in sigmas."""
    odd, even = (run("sodar", blocks_in(cases / f"four_beams_{half}.csv")) for half in ("odd", "even"))
    chosen = (stacked(odd, "height_m") >= 480) & (stacked(odd, "height_m") <= 1500)
    apart = np.array([stacked(odd, f"{k}_m_s") - stacked(even, f"{k}_m_s") for k in "uv"])
    std = np.array([np.hypot(stacked(odd, f"{k}_std_m_s"), stacked(even, f"{k}_std_m_s")) for k in "uv"])
    return apart[:, chosen], (apart / std)[:, chosen]


def hidden_winds(path, folds, **settings):
    """Hide a tenth of a file's winds at a time. The vector misses of interpolation and of the estimate."""
    blocks = blocks_in(path)
    rows = {k: np.concatenate([b[k] for b in blocks]) for k in blocks[0] if np.ndim(blocks[0][k])}
    plain = run("sodar", [rows], smoothing="none", outlier_sigma=0)
    wind, height = stacked(plain, "u_m_s") + 1j * stacked(plain, "v_m_s"), fields_of(plain)[0]["height_m"]
    wind[stacked(plain, "outlier")] = np.nan
    fold, misses = np.random.default_rng(0).integers(0, 10, wind.shape), []
    for k in range(folds):
        shown = np.where(fold == k, np.nan, wind)
        blank = {name: np.where(fold.ravel() == k, np.nan, rows[name]) for name in ("speed_m_s", "w_m_s")}
        outputs = run("sodar", [rows | blank], **settings)
        between = np.full(wind.shape, np.nan, complex)
        for row, known in enumerate(~np.isnan(shown)):
            if known.any():
                between[row] = np.interp(height, height[known], shown[row, known], np.nan, np.nan)
        guesses = np.array([between, stacked(outputs, "u_m_s") + 1j * stacked(outputs, "v_m_s")])
        misses.append(np.abs(guesses - wind)[:, (fold == k) & ~np.isnan(between + wind)])
    return np.concatenate(misses, axis=1)


def scintec_text(profiles, symbols=("z", "speed", "dir", "W", "error")):
    """`profiles` maps a time to its rows."""
    defined = {
        "z": "height # z # m # Z1 # 0 # 99999",
        "speed": "wind speed # speed # m/s # G1 # 0 # 99.99",
        "dir": "wind direction # dir # deg # R1 # 0 # 999.9",
        "W": "wind W # W # m/s # S # 0 # 99.99",
        "U": "wind U # U # cm/s # X2 # 0 # 9999",
        "V": "wind V # V # cm/s # Y2 # 0 # 9999",
        "error": "error code # - note - - - - - - groundclutter #  # E # IIIIIIIIW",
    }
    lines = ["FORMAT-1", f"{next(iter(profiles))} 0", "SFAS", f"1 {len(symbols) - 1} 3", "", "#", "Main Data"]
    lines += [*map(defined.get, symbols), "#", "# beginning of data block", "#"]
    for time, rows in profiles.items():
        lines += ["", f"{time} 00:10:00", f"#  {'  '.join(symbols)}", *rows]
    return "\r\n".join(lines) + "\r\n"


def aq500_text(rows):
    """Three heights, each with speed, direction, w and ten times the SNR. One list lacks a field."""
    lines = ["[BOF]", "[BOH]", "Number of levels=3", "Lowest level(LL m)=40", "Highest level(HL m)=60"]
    lines += ["Interval(m)=10", "No data=9999", "Data field 1: Date and Time(YYYYMMDD hh:mm)"]
    lines += ["Data field 2: Temperature sensor(deg C * 10)=True", "Data field 3,7,11: Speed m/s(LL to HL)"]
    lines += [
        "Data field 4,8,12: Dir degrees(LL to HL)",
        "Data field 5,9: Vertical velocity(w) m/s(LL to HL)",
    ]
    lines += ["Data field 6,10,14: Quality(S/N*10)(LL to HL)", "[EOH]", "[BOD]", *rows]
    return "\r\n".join(lines) + "\r\n"


def noaa_winds_text(time, spacing_ns, rows, labels="HT SPD DIR MET_QC RAD RAD RAD CNT CNT CNT SNR SNR SNR"):
    """A vertical beam, and two that lean 30° to the north and the east."""
    lines = [" ABC", " WINDS rev 5.1", " 50.00 10.00 100", f" {time}", f" 30 3 {len(rows)}"]
    lines += [
        " 02:05 (2.0)" * 3,
        " 160 160 50 50 700 700 50 50",
        f" 20 20 0 4000 4000 3 3 {spacing_ns} {spacing_ns}",
    ]
    return "\n".join([*lines, " 0 90.0 0 60.0 90 60.0", labels, *rows, "$\n"])
