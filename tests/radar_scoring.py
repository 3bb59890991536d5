"""Runs the radar estimator and scores its tracks against the truth."""

import numpy as np

from samplewise.service import estimator
from samplewise.service._kinds.radar.kind import RADAR
from samplewise.service._kinds.radar.settings import RadarSettings
from tests.radar_feeds import taken

COLUMNS = ("time_s", "track", "status", "x_m", "y_m", "vx_m_s", "vy_m_s", "plot", "existence", "covariance")
COLUMNS += (
    "extent_m",
    "model_probability",
    "approximate",
    "last",
    "address",
    "mode_3a",
    "callsign",
    "flight_level",
)


def joined(outputs):
    parts = [output.fields for output in outputs if output.what == "estimates"]
    return {name: np.concatenate([part[name] for part in parts]) for name in COLUMNS if parts}


def run(*blocks, **settings):
    """All rows, and all outputs."""
    radar = estimator("radar", **settings)
    outputs = [output for block in blocks for output in radar.feed(block)] + radar.finish()
    return joined(outputs), outputs


def notices(outputs):
    return [output.fields for output in outputs if output.what == "notices"]


def recording(path):
    """An ASTERIX file's plots as one block, with no scalars."""
    blocks = list(RADAR.read(path, RadarSettings()))
    names = [name for name, value in blocks[0].items() if isinstance(value, np.ndarray)]
    return {name: np.concatenate([block[name] for block in blocks]) for name in names}


def csv(path):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return {name: rows[name] for name in rows.dtype.names}


def with_clutter(block, count, period, seed=0):
    """Adds false plots that are uniform over the cover, each at the time when the beam passes it."""
    random, time = np.random.default_rng(seed), block["time_s"]
    total = int(count * np.ptp(time) / period)
    added = np.sort(random.uniform(time.min(), time.max(), total))
    order = np.argsort(time)
    north = np.unwrap((time - block["azimuth_deg"] / 360 * period)[order], period=period)
    azimuth = (added - np.interp(added, time[order], north)) / period * 360 % 360
    false = {
        "time_s": added,
        "range_m": np.nanmax(block["range_m"]) * np.sqrt(random.random(total)),
        "azimuth_deg": azimuth,
        "address": np.full(total, -2),
    }
    arrival = np.argsort(np.concatenate((np.maximum.accumulate(time), added)), kind="stable")
    return {name: np.concatenate((block[name], values))[arrival] for name, values in false.items()}


def hidden(block):
    return {name: block[name] for name in ("time_s", "range_m", "azimuth_deg")}


def score(rows, time, truth, period):
    """Links kept, switches and false confirmed tracks. `truth` is a target, -1 unknown or -2 false."""
    held = rows["plot"] >= 0
    plot, track = rows["plot"][held], rows["track"][held]
    holder = np.full(len(time), -1)
    holder[plot] = track
    order = np.lexsort((time, truth))
    a, b = order[:-1], order[1:]
    apart = (time[b] - time[a]) / period
    link = (truth[a] == truth[b]) & (truth[a] >= 0) & (apart >= 0.5) & (apart <= 3.5)
    kept = (holder[a] == holder[b]) & (holder[a] >= 0)

    order = np.lexsort((time[plot], track))
    order = order[truth[plot[order]] >= 0]
    same = track[order][1:] == track[order][:-1]
    switched = truth[plot[order]][1:] != truth[plot[order]][:-1]

    size = track.max() + 1
    confirmed = np.unique(rows["track"][rows["status"] == "confirmed"])
    false = np.bincount(track, truth[plot] == -2, size) > 0.5 * np.bincount(track, minlength=size)
    return {
        "links": kept[link].mean(),
        "switches": switched[same].mean(),
        "confirmed": len(confirmed),
        "false": int(false[confirmed].sum()),
        "broken": b[link & ~kept],
    }


def followed(rows, truth, within=100.0):
    """The share of the true path that the best single track follows, and that track's RMS error there."""
    best = (0.0, np.nan)
    firm = rows["status"] != "tentative"
    for number in np.unique(rows["track"][firm]):
        own = firm & (rows["track"] == number)
        time = rows["time_s"][own]
        dx, dy = (np.interp(truth["time_s"], time, rows[n][own]) - truth[n] for n in ("x_m", "y_m"))
        alive = (truth["time_s"] >= time[0] - 1e-3) & (truth["time_s"] <= time[-1] + 1e-3)
        near = alive & (np.hypot(dx, dy) < within)
        if near.mean() > best[0]:
            best = (near.mean(), np.sqrt(np.mean(np.hypot(dx, dy)[near] ** 2)))
    return best


def firm(rows):
    """The rows of confirmed and coasting tracks."""
    return {name: values[rows["status"] != "tentative"] for name, values in rows.items()}


def harbour(folder, number, add_position=True):
    """The share of scans with a track on each boat, the confirmed tracks, and those that ever pass 20 m/s."""
    plots, truth = (csv(folder / f"harbour_{number}_{part}.csv") for part in ("plots", "truth"))
    plots = {name: values[plots["sensor"] == 2] for name, values in plots.items()}
    if add_position:
        plots |= {f"{axis}_m": plots[f"{axis}_m"] + plots.pop(f"sensor_{axis}_m") for axis in "xy"}
        plots = {name: plots[name] for name in ("time_s", "x_m", "y_m")}
    rows, shares = firm(run(plots)[0]), []
    for boat in (truth["boat"] == 1, truth["boat"] == 2):
        dx, dy = (
            rows[n] - np.interp(rows["time_s"], truth["time_s"][boat], truth[n][boat]) for n in ("x_m", "y_m")
        )
        near = np.hypot(dx, dy) < (50 if number < 10 else 20)
        shares.append(np.isin(np.unique(plots["time_s"]), rows["time_s"][near]).mean())
    fast = np.hypot(rows["vx_m_s"], rows["vy_m_s"]) > 20
    return np.mean(shares), len(set(rows["track"])), len(set(rows["track"][fast]))


def stretches(plots, seconds, count):
    """Parts of a recording that begin a second apart, each as if the feed began there."""
    time = plots["time_s"] - plots["time_s"][0]
    return [taken(plots, (start <= time) & (time < start + seconds)) for start in range(count)]


def walker(plots):
    """The share of frames in which one track is nearest, within 1 m; changes of it; other tracks a frame."""
    rows, holders = firm(run(plots)[0]), []
    for scan in np.unique(plots["scan"]):
        frame = plots["scan"] == scan
        now = np.flatnonzero(rows["time_s"] == plots["time_s"][frame].max())
        apart = np.hypot(*(rows[name][now] - np.median(plots[name][frame]) for name in ("x_m", "y_m")))
        holders.append(rows["track"][now[apart.argmin()]] if apart.min(initial=1) < 1 else 0)
    held = np.array([each for each in holders if each])
    best = np.bincount(held).argmax()
    return (
        np.sum(held == best) / len(holders),
        np.count_nonzero(np.diff(held)),
        np.sum(rows["track"] != best) / len(holders),
    )
