"""Scenes of several sensors with known biases, and scores of a picture against the truth."""

from dataclasses import dataclass, field

import numpy as np

from samplewise.service import estimator

COLUMNS = ("time_s", "track", "status", "x_m", "y_m", "vx_m_s", "vy_m_s", "plot", "address", "last")


@dataclass
class Radar:
    x_m: float
    y_m: float
    period_s: float
    azimuth_bias_deg: float = 0.0
    range_bias_m: float = 0.0
    time_bias_s: float = 0.0
    range_std_m: float = 40.0
    azimuth_std_deg: float = 0.08
    reach_m: float = 120e3
    clutter: float = 20.0
    detection: float = 0.9
    on_s: tuple = (0.0, np.inf)


@dataclass
class Traffic:
    """Targets that fly straight and turn by turns, as x + iy at every half second."""

    count: int
    duration_s: float
    seed: int = 0
    half_side_m: float = 40e3
    speed_m_s: float = 200.0
    paths: np.ndarray = field(init=False)

    def __post_init__(self):
        random, steps = np.random.default_rng(self.seed), int(2 * self.duration_s) + 40
        rates = random.choice([0, 0, 0, 1, -1], (self.count, steps // 80 + 2)) * np.radians(1.5)
        rates = np.take_along_axis(
            rates, (np.arange(steps) + random.integers(0, 80, (self.count, 1))) // 80, 1
        )
        heading = random.uniform(0, 2 * np.pi, (self.count, 1)) + 0.5 * np.cumsum(rates, 1)
        paths = 0.5 * np.cumsum(
            self.speed_m_s * random.uniform(0.5, 1.2, (self.count, 1)) * np.exp(1j * heading), 1
        )
        middles = random.uniform(-self.half_side_m, self.half_side_m, (self.count, 2)) @ [1, 1j]
        self.paths = paths + (middles - paths[:, steps // 2])[:, None]

    def at(self, target, time_s):
        step = np.clip(2 * np.asarray(time_s), 0, self.paths.shape[1] - 1.001)
        whole = step.astype(int)
        return self.paths[target, whole] + (step - whole) * (
            self.paths[target, whole + 1] - self.paths[target, whole]
        )


def seen_by(radars, traffic, seed=0):
    """One block of all plots in order of time, and the target of each (-1: clutter)."""
    random, parts = np.random.default_rng(seed), []
    for number, radar in enumerate(radars, 1):
        site, period = complex(radar.x_m, radar.y_m), radar.period_s
        scans = np.arange(-1, traffic.duration_s / period + 1) * period + random.uniform(0, period)
        near = np.flatnonzero(abs(traffic.paths[:, ::20] - site).min(axis=1) < radar.reach_m)
        target, start = (each.ravel() for each in np.meshgrid(near, scans))
        time = start + period / 2
        for _ in range(3):
            place = traffic.at(target, time) - site
            azimuth = np.degrees(np.arctan2(place.real, place.imag)) % 360
            time = start + period * azimuth / 360
        place = traffic.at(target, time) - site
        azimuth = np.degrees(np.arctan2(place.real, place.imag))
        kept = (random.random(len(time)) < radar.detection) & (abs(place) < radar.reach_m)
        false = random.uniform(0, traffic.duration_s, int(radar.clutter * len(scans)))
        distance = abs(place) + radar.range_bias_m + random.normal(0, radar.range_std_m, len(time))
        azimuth += radar.azimuth_bias_deg + random.normal(0, radar.azimuth_std_deg, len(time))
        rows = np.column_stack(
            (
                np.r_[time[kept], false] + radar.time_bias_s,
                np.r_[distance[kept], radar.reach_m * np.sqrt(random.random(len(false)))],
                np.r_[azimuth[kept], (false - scans[0]) / period * 360] % 360,
                np.r_[target[kept], np.full(len(false), -1)],
            )
        )
        rows = rows[(rows[:, 0] > radar.on_s[0]) & (rows[:, 0] < min(radar.on_s[1], traffic.duration_s))]
        parts.append(np.column_stack((rows, np.tile((number, radar.x_m, radar.y_m), (len(rows), 1)))))
    rows = np.concatenate(parts)
    names = ("time_s", "range_m", "azimuth_deg", "target", "sensor", "sensor_x_m", "sensor_y_m")
    block = dict(zip(names, rows[rows[:, 0].argsort()].T.copy(), strict=True))
    return block, block.pop("target").astype(int)


def three_radars(seed=0, biased=True):
    random = np.random.default_rng(seed)
    azimuths, ranges = (
        biased * most * random.uniform(0.4, 1, 3) * random.choice([-1, 1], 3) for most in (0.5, 200)
    )
    sites = (-35e3, -20e3, 4.0), (35e3, -25e3, 5.0), (0.0, 40e3, 7.5)
    return [Radar(*site, *biases) for site, *biases in zip(sites, azimuths, ranges, strict=True)]


def taken(block, which):
    return {name: values[which] if np.ndim(values) else values for name, values in block.items()}


@dataclass
class Result:
    outputs: list

    def __post_init__(self):
        parts = self.of("estimates")
        names = [
            *COLUMNS,
            "covariance",
            *(parts[-1].keys() & {"sensors", "held_by", "latitude_deg", "longitude_deg"}),
        ]
        self.rows = {name: np.concatenate([part[name] for part in parts]) for name in names}
        self.firm = taken(self.rows, self.rows["status"] != "tentative")
        listed = self.of("sensors")
        self.sensors = taken(listed[-1], listed[-1]["name"].argsort()) if listed else {}
        self.texts = [notice["text"] for notice in self.of("notices")]

    def of(self, what):
        return [output.fields for output in self.outputs if output.what == what]


def run(*blocks, **settings):
    radar = estimator("radar", **settings)
    return Result([output for block in blocks for output in radar.feed(block)] + radar.finish())


def score(result, targets, traffic, after_s=60.0):
    """Tracks for each target, false tracks, and the RMS error and mean NEES of the rows with a plot."""
    rows = taken(result.firm, result.firm["plot"] >= 0)
    target = targets[rows["plot"]]
    owners = {}
    for track in np.unique(rows["track"]):
        owners[track] = np.bincount(target[rows["track"] == track] + 1).argmax() - 1
    owner = np.array([owners[track] for track in rows["track"]])
    used = (owner >= 0) & (rows["time_s"] > after_s)
    error = (rows["x_m"] + 1j * rows["y_m"])[used] - traffic.at(owner[used], rows["time_s"][used])
    pairs = np.column_stack((error.real, error.imag))
    nees = np.einsum("ni,nij,nj->n", pairs, np.linalg.inv(rows["covariance"][used, :2, :2]), pairs)
    true = [each for each in owners.values() if each >= 0]
    return {
        "tracks_each": len(true) / len(set(true)),
        "missed": len(set(targets[targets >= 0]) - set(true)),
        "false": len(owners) - len(true),
        "error_m": float(np.sqrt(np.mean(abs(error) ** 2))),
        "nees": float(nees.mean()),
    }


def table(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


def harbour(result, plots, truth, within_m):
    """Over both boats: the share of the radar's scans with a track on it, extra tracks, and RMS error."""
    rows, scans, found = result.firm, np.unique(plots["time_s"][plots["sensor"] == 2]), []
    boats = [taken(truth, truth["boat"] == boat) for boat in (1, 2)]
    for time in scans:
        past = np.flatnonzero((rows["time_s"] <= time + 1e-6) & (rows["time_s"] > time - 3))
        newest = np.array(list({rows["track"][k]: k for k in past}.values()), int)
        now = taken(rows, newest[~rows["last"][newest]])
        places = now["x_m"] + 1j * now["y_m"] + (time - now["time_s"]) * (now["vx_m_s"] + 1j * now["vy_m_s"])
        true = [np.interp(time, boat["time_s"], boat["x_m"] + 1j * boat["y_m"]) for boat in boats]
        apart = abs(places[:, None] - true)
        for boat in range(2):
            near = apart[:, boat] < within_m
            # The other boat's own track is no extra one.
            others = (
                near & (np.arange(len(near)) != apart[:, 1 - boat].argmin())
                if near.sum() > 1 and apart[:, 1 - boat].min() < within_m
                else near
            )
            found.append(
                (near.any(), max(others.sum() - 1, 0), apart[near, boat].min() if near.any() else np.nan)
            )
    covered, extra, error = np.array(found, float).T
    return covered.mean(), extra.mean(), np.sqrt(np.nanmean(error**2))
