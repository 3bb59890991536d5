"""Accuracy and speed of a picture of several sensors."""

import itertools
import time

import numpy as np
import psutil

from samplewise import service
from samplewise.service._files.merging import merged
from samplewise.service._kinds.radar.fusion import planes
from samplewise.service._kinds.radar.kind import RADAR
from tests import fusion_scenes as scenes
from tests.benchmarks.measure import table
from tests.fusion_scenes import Radar, Result, Traffic, run, score, seen_by, taken, three_radars
from tests.support import DATA

SMR, MLAT = [41.29562, 2.095114], [41.296944, 2.078333]


def figure_simulated():
    found = []
    for seed in range(100, 108):
        traffic, radars = Traffic(20, 400, seed), three_radars(seed)
        block, targets = seen_by(radars, traffic, seed)
        result = run(block, fuse=True)
        misses = [
            abs(result.sensors[name] - [getattr(radar, name) for radar in radars]).max()
            for name in ("azimuth_bias_deg", "range_bias_m")
        ]
        block, true = seen_by(three_radars(seed, biased=False), traffic, seed)
        alone = [score(run(taken(block, own := block["sensor"] == k)), true[own], traffic) for k in (1, 2, 3)]
        found.append(
            [*score(result, targets, traffic).values(), *misses, min(each["error_m"] for each in alone)]
        )
    names = [
        "Tracks for each target",
        "Targets with no track",
        "False tracks",
        "Error, m RMS",
        "Position NEES",
    ]
    names += ["Largest error of an azimuth bias, °", "Largest error of a range bias, m"]
    names += ["Error of the best single radar with no bias, m RMS"]
    rows = [
        [name, *(f"{f(values):.3g}" for f in (np.mean, np.min, np.max))]
        for name, values in zip(names, np.transpose(found), strict=True)
    ]
    return table(["Over eight scenes", "Mean", "Least", "Most"], rows)


def figure_harbours():
    found = {}
    for number in 2, 5, 13, 17:
        plots, truth = (
            scenes.table(DATA / "radar" / f"harbour_{number}_{part}.csv") for part in ("plots", "truth")
        )
        results = run(plots, fuse=True), run(taken(plots, plots["sensor"] == 2))
        found[number] = np.ravel(
            [scenes.harbour(each, plots, truth, 50 if number < 10 else 20) for each in results]
        )
    found["Mean"] = np.mean(list(found.values()), axis=0)
    rows = [
        [name, f"{v[0]:.0%}", f"{v[1]:.2f}", f"{v[2]:.1f}", f"{v[3]:.0%}", f"{v[5]:.1f}"]
        for name, v in found.items()
    ]
    return table(
        ["Harbour", "Scans covered", "Extra tracks", "Error, m", "Radar alone: covered", "Error, m"], rows
    )


def _aligned(place, velocity, sensors, name):
    """A sensor's plots, as x + iy from it, without the biases that were published."""
    bias = {key: values[sensors["name"] == name][0] for key, values in sensors.items()}
    place = (
        place * np.exp(1j * np.radians(bias["azimuth_bias_deg"])) * (1 - bias["range_bias_m"] / abs(place))
    )
    return place - complex(bias["x_bias_m"], bias["y_bias_m"]) + velocity * bias["time_bias_s"]


def figure_airport():
    paths = [DATA / "radar" / f"airport_{name}.ast" for name in ("smr", "mlat_cat010", "adsb_0.23")]
    files = [(("samples", block) for block in RADAR.read(path, None)) for path in paths]
    blocks = [block for _, block in merged(RADAR, paths, files)]
    radar = service.estimator("radar", fuse=True, sites="@1={},{};@2={},{}".format(*SMR, *MLAT))
    result = Result(
        [out for block in blocks for out in radar.feed(block) if out.what != "picture"] + radar.finish()
    )

    def column(name):
        return np.concatenate(
            [np.broadcast_to(block.get(name, np.nan), len(block["time_s"])) for block in blocks]
        )

    times, address, feed = (
        np.unwrap(column("time_s"), period=86_400),
        column("address"),
        column("feed_number"),
    )
    rows = taken(result.rows, result.rows["plot"] >= 0)
    holder = np.full(len(times), -1)
    holder[rows["plot"]] = rows["track"]
    usable = (address >= 0) & ~column("no_detection") & ~column("test_target")
    order = np.flatnonzero(usable)[np.lexsort((times[usable], address[usable]))]
    one, other = order[:-1], order[1:]
    kept = ((holder[one] == holder[other]) & (holder[one] >= 0))[address[one] == address[other]]

    metres = column("x_m") + 1j * column("y_m")
    beam = 1j * column("range_m") * np.exp(-1j * np.radians(column("azimuth_deg")))
    radar_rows, apart = taken(rows, (feed[rows["plot"]] == 1) & (rows["address"] >= 0)), []
    for each in np.unique(radar_rows["address"]):
        own = taken(radar_rows, radar_rows["address"] == each)
        theirs = np.flatnonzero(usable & (feed == 2) & (address == each) & np.isfinite(metres))
        if len(theirs) < 2:
            continue
        after = times[theirs].searchsorted(times[own["plot"]]).clip(1, len(theirs) - 1)
        near = (
            abs(times[theirs[after]] - times[own["plot"]])
            + abs(times[theirs[after - 1]] - times[own["plot"]])
            < 2.5
        )
        pair = beam[own["plot"]][near], np.interp(times[own["plot"]][near], times[theirs], metres[theirs])
        velocity = (own["vx_m_s"] + 1j * own["vy_m_s"])[near]
        aligned = [
            _aligned(place, velocity, result.sensors, name)
            for place, name in zip(pair, ("7/10@1", "107/10@2"), strict=True)
        ]
        apart.append(
            [plot - planes.carry(MLAT, SMR, report.real, report.imag)[0] for plot, report in (pair, aligned)]
        )
    before, after = np.sqrt(np.mean(abs(np.concatenate(apart, axis=1)) ** 2, axis=1))
    found = [
        ["An address's consecutive reports that are in one track", f"{kept.mean():.2%}"],
        [
            "Surface radar plots that are in a track with an address",
            f"{len(radar_rows['plot']) / np.sum(feed == 1):.0%}",
        ],
        ["Their distance from the multilateration as sent, m RMS", f"{before:.1f}"],
        ["The same without the published biases, m RMS", f"{after:.1f}"],
    ]
    return table(["Barcelona airport, two hours", ""], found)


def figure_ais():
    path = DATA / "radar" / "ais.csv"
    sent = np.loadtxt(path, int, delimiter=",", skiprows=1, usecols=1)
    vessels, counts = np.unique(sent, return_counts=True)
    rows = service.run("radar", path)
    firm, held = taken(rows, rows["status"] != "tentative"), taken(rows, np.ma.filled(rows["plot"], -1) >= 0)
    mixed = len({*zip(held["track"], sent[held["plot"].astype(int)], strict=True)}) - len(set(held["track"]))
    confirmed = np.isin(vessels[counts >= 5], firm["address"]).sum()
    row = [np.sum(counts >= 5), confirmed, len(set(firm["address"])), len(set(firm["track"])), mixed]
    return table(
        [
            "Vessels with five reports",
            "Of them confirmed",
            "All confirmed vessels",
            "Their tracks",
            "Mixed tracks",
        ],
        [row],
    )


def figure_capacity():
    random, duration_s = np.random.default_rng(0), 240
    traffic = Traffic(4000, duration_s, half_side_m=600e3)
    sites = [(x, y) for x in np.linspace(-500e3, 500e3, 6) for y in np.linspace(-480e3, 480e3, 5)]
    radars = [
        Radar(
            *site, random.uniform(4, 8), random.uniform(-0.3, 0.3), random.uniform(-100, 100), reach_m=235e3
        )
        for site in sites
    ]
    block, targets = seen_by(radars, traffic)
    cuts = block["time_s"].searchsorted(np.arange(0, duration_s + 0.05, 0.1))
    radar, spent, memory, outputs = service.estimator("radar", fuse=True), [], [], []
    for start, stop in itertools.pairwise(cuts):
        part, began = taken(block, slice(start, stop)), time.process_time()
        found = radar.feed(part)
        spent.append(time.process_time() - began)
        memory.append(psutil.Process().memory_info().rss / 1e6)
        outputs = [out for out in found if out.what == "picture"] or outputs
    half = len(spent) // 2
    row = [f"{len(targets) / duration_s:,.0f}", f"{len(outputs[-1].fields['tracks']['track']):,}"]
    row += [f"{sum(spent[half:]) / (duration_s / 2):.1%}", f"{memory[-1] - memory[half]:+.0f}"]
    return table(["Plots a second", "Tracks at the end", "Share of one core", "Growth of memory, MB"], [row])
