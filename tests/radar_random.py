"""Scenes drawn at random over orders of magnitude, with their truth, and scores against it."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from tests.radar_scoring import run


def _between(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


class Scene:
    """Targets on straight legs and turns in a disc about the sensor. Any drawn value may be given instead."""

    def __init__(self, seed, scans=100, **given):
        random = np.random.default_rng(seed)
        self.cover, self.period = _between(random, 5, 3e5), _between(random, 0.03, 12)
        self.targets = int(_between(random, 1, 13))
        self.range_std = self.cover * _between(random, 3e-4, 5e-3)
        self.azimuth_std = self.range_std / (0.6 * self.cover) * _between(random, 0.5, 5)
        self.speed = self.cover * _between(random, 5e-4, 1.5e-2) / self.period
        self.turn = _between(random, 0.01, 0.25)  # radians a scan
        self.false = _between(random, 0.3, 60)
        self.detection = random.uniform(0.5, 1)
        self.plots = _between(random, 3, 20) * (random.random() < 0.25)  # 0 for point targets
        self.extent = self.range_std * _between(random, 1, 4)
        self.doppler_std = self.speed * _between(random, 0.02, 0.3) * (random.random() < 0.25)
        self.passing = False  # Whether each target is there for only a part of the time.
        self.rough = False  # Whether some targets have poor plots, and some plots are wild.
        vars(self).update(given)
        self._move(random, scans)
        self.there = np.ones(self.places.shape, bool)
        if self.passing:
            first, scan = random.uniform(-0.2, 0.7, self.targets) * scans, np.arange(scans)[:, None]
            self.there = (first <= scan) & (scan < first + random.uniform(0.3, 0.7, self.targets) * scans)
        self._observe(random)

    def _move(self, random, scans):
        count = self.targets
        place = self.cover * random.uniform(0.25, 0.8, count) * np.exp(2j * np.pi * random.random(count))
        velocity = self.speed * random.uniform(0.5, 1.4, count) * np.exp(2j * np.pi * random.random(count))
        turn, self.places, self.velocities = np.zeros(count), [], []
        for _ in range(scans):
            self.places.append(place)
            self.velocities.append(velocity)
            drawn = self.turn * random.uniform(0.5, 1.3, count) * random.choice([-1, 1], count)
            turn = np.where(random.random(count) < np.where(turn, 0.1, 0.05), np.where(turn, 0, drawn), turn)
            half = np.exp(0.5j * turn)
            place, velocity = place + velocity * half * self.period, velocity * half * half
        self.places, self.velocities = np.array(self.places), np.array(self.velocities)

    def _observe(self, random):
        seen = (random.random(self.places.shape) < self.detection) & self.there
        counts = seen * (1 + random.poisson(max(self.plots - 1, 0), seen.shape))
        scan, target = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(seen.shape))
        place, velocity = (np.repeat(each.ravel(), counts.ravel()) for each in (self.places, self.velocities))
        doppler = (velocity * abs(place) / place).real + self.doppler_std * random.normal(size=len(scan))
        place = place + bool(self.plots) * self.extent * (random.normal(size=(len(scan), 2)) @ [1, 1j])
        if self.rough:
            poor = (random.random(self.targets) < 0.3) * np.exp(random.uniform(0.5, 2.3, self.targets))
            wild = (random.random(len(scan)) < 0.03) * np.exp(random.uniform(1, 3.5, len(scan)))
            place += (poor[target] + wild) * self.range_std * (random.normal(size=(len(scan), 2)) @ [1, 1j])
        ranges = abs(abs(place) + self.range_std * random.normal(size=len(scan)))
        azimuth = np.arctan2(place.real, place.imag) + self.azimuth_std * random.normal(size=len(scan))
        false = random.poisson(self.false * len(seen))
        block = {
            "time_s": self.period * np.concatenate((scan, random.integers(0, len(seen), false))),
            "range_m": np.concatenate((ranges, self.cover * np.sqrt(random.random(false)))),
            "azimuth_deg": np.concatenate((np.degrees(azimuth) % 360, random.uniform(0, 360, false))),
        }
        if self.doppler_std:
            block["radial_speed_m_s"] = np.concatenate((doppler, self.speed * random.normal(size=false)))
        order = np.lexsort((random.random(len(block["time_s"])), block["time_s"]))
        self.block = {name: values[order] for name, values in block.items()}

    def told(self):
        """The true values, as settings."""
        return {
            "scan_period_s": self.period,
            "range_std_m": self.range_std,
            "azimuth_std_deg": np.degrees(self.azimuth_std),
            "detection_probability": self.detection,
            "acceleration_m_s2": self.speed * self.turn / self.period,
            "max_speed_m_s": 1.5 * self.speed,
        }

    def score(self, **settings):
        return self.scored(run(self.block, **settings)[0])

    def scored(self, rows):
        """GOSPA (p = 1, α = 2) of confirmed and coasting tracks, over a cut-off of five times a plot's error.

        Also the share of targets covered, false tracks for each target, and the mean NEES of the position.
        """
        across = self.azimuth_std * abs(self.places).mean()
        cutoff = 5 * np.sqrt(self.range_std**2 + across**2 + 2 * bool(self.plots) * self.extent**2)
        firm = (rows["status"] != "tentative") & ~rows["last"]
        scans, found = np.round(rows["time_s"] / self.period), rows["x_m"] + 1j * rows["y_m"]
        total, false, squares = 0.0, 0, []
        for scan, places in enumerate(self.places):
            truth = places[self.there[scan]]
            now = np.flatnonzero(firm & (scans == scan))
            apart = (abs(found[now, None] - truth) / cutoff).clip(0, 1)
            pairs = linear_sum_assignment(apart)
            total += apart[pairs].sum() + abs(len(now) - len(truth)) / 2
            near = apart[pairs] < 1
            row, error = now[pairs[0][near]], (found[now[pairs[0]]] - truth[pairs[1]])[near]
            error = np.column_stack((error.real, error.imag))
            squares += np.einsum(
                "ni,nij,nj->n", error, np.linalg.inv(rows["covariance"][row, :2, :2]), error
            ).tolist()
            false += len(now) - near.sum()
        size = self.there.sum()
        nees = np.mean(squares) if squares else np.nan
        return {"gospa": total / size, "covered": len(squares) / size, "false": false / size, "nees": nees}
