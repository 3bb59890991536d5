"""Accuracy and speed of the radar tracker."""

import itertools
import time

import numpy as np
import psutil

from samplewise.kernels.radar._tracker import Model
from samplewise.service import estimator
from samplewise.service.kinds._state import collect, fill
from tests import radar_scenes as scenes
from tests.benchmarks.measure import best_of, table
from tests.radar_feeds import rotating, taken
from tests.radar_pairs import enumerated, joint, random_weights
from tests.radar_random import Scene
from tests.radar_scenes import METHODS, SpeedScene, textbook
from tests.radar_scoring import (
    csv,
    followed,
    harbour,
    hidden,
    joined,
    notices,
    recording,
    run,
    score,
    stretches,
    walker,
    with_clutter,
)
from tests.support import DATA

clock = time.process_time


def figure_weights():
    random, rows = np.random.default_rng(0), []
    small = [random_weights(random, 5, 5) for _ in range(100)]
    worst = max(abs(joint(weights)[0] - enumerated(weights)).max() for weights in small)
    rows.append(["Exact sum against a list of all events, 5 tracks", "", "", f"{worst:.0e}"])
    for label, tracks, filled in (("few", 8, 0.25), ("most", 8, 0.7), ("most", 16, 0.7)):
        errors = []
        for _ in range(200):
            weights = random_weights(random, tracks, 8, filled)
            errors.append(abs(joint(weights, exact=0)[0] - joint(weights)[0])[weights > 0])
        error = np.concatenate(errors)
        name = f"Belief propagation against the exact sum, {tracks} tracks that share {label} of 8 plots"
        rows.append([name, f"{error.mean():.4f}", f"{np.quantile(error, 0.99):.3f}", f"{error.max():.3f}"])
    return table(["Error of a pair's probability", "Mean", "99th percentile", "Largest"], rows)


def figure_single():
    rows = []
    for q, c in itertools.product((100, 50), (1.5, 3.7, 6)):
        kept, everything, lost = scenes.single_target(q, c)
        rows.append([q, c, f"{kept:.1f}", f"{everything:.1f}", f"{lost:.1%}"])
    return table(["q", "c", "Error falls by, kept runs", "All runs", "Lost"], rows)


def figure_random():
    drawn = [Scene(seed) for seed in range(50_000, 50_200)]
    own, told = ([scene.score(**(scene.told() if tell else {})) for scene in drawn] for tell in (False, True))
    own, told = (
        {name: np.array([each[name] for each in found]) for name in found[0]} for found in (own, told)
    )
    groups = {
        "All": lambda scene: True,
        "Several plots a target": lambda scene: scene.plots > 0,
        "With Doppler": lambda scene: scene.doppler_std > 0,
        "P_D below 0.65": lambda scene: scene.detection < 0.65,
        "Over 20 false plots a scan": lambda scene: scene.false > 20,
    }
    rows = []
    for label, belongs in groups.items():
        some = np.array([belongs(scene) for scene in drawn])
        ratio = (own["gospa"] / told["gospa"])[some]
        shares = (f"{each[name][some].mean():.1%}" for name in ("covered", "false") for each in (own, told))
        within, nees = f"{np.mean(ratio <= 1.25):.1%}", f"{np.nanmean(own['nees'][some]):.2f}"
        rows.append([label, some.sum(), within, f"{np.median(ratio):.2f}", *shares, nees])
    header = [
        "Scenes",
        "Number",
        "GOSPA within 1.25 of told",
        "Median ratio",
        "Covered",
        "Told",
        "False",
        "Told",
    ]
    return table([*header, "NEES"], rows)


def figure_harder():
    rows = []
    for label, given in (
        ("Targets come and go", {"passing": True}),
        ("Poor and wild plots", {"rough": True}),
    ):
        found = [Scene(seed, **given).score() for seed in range(40_000, 40_100)]
        covered, false, nees = (np.nanmean([each[k] for each in found]) for k in ("covered", "false", "nees"))
        rows.append([label, f"{covered:.1%}", f"{false:.1%}", f"{nees:.2f}"])
    return table(["100 scenes each", "Covered", "False", "NEES"], rows)


def figure_near():
    if not DATA.is_dir():
        return "The real recordings are absent."
    boats = [(number, *harbour(DATA / "radar", number)) for number in (2, 5, 13, 17)]
    people = []
    for band in (60, 77):
        plots = csv(DATA / "radar" / f"walker_{band}ghz.csv")
        people.append((f"{band} GHz", *walker(plots)))
        parts = [walker(part) for part in stretches(plots, 15, 45)]
        people.append((f"{band} GHz, mean of 45 parts of 15 s", *np.mean(parts, axis=0)))
    return "\n\n".join(
        (
            table(
                ["Harbour", "Scans with a track on a boat", "Confirmed tracks", "Those that pass 20 m/s"],
                [[number, f"{share:.1%}", tracks, fast] for number, share, tracks, fast in boats],
            ),
            table(
                ["Walker", "Frames held by one track", "Changes of track", "False tracks a frame"],
                [
                    [label, f"{share:.1%}", f"{changes:.2g}", f"{others:.2f}"]
                    for label, share, changes, others in people
                ],
            ),
        )
    )


def figure_pair():
    return table(["", *METHODS], [["Runs merged", *(f"{scenes.close_pair(m):.1%}" for m in METHODS)]])


def figure_methods():
    names, rows = ("crossing", "formation", "turning"), []
    truths = {name: scenes.paths(name) for name in names}
    feeds = {name: [scenes.blocks_of(truths[name], seed) for seed in range(10)] for name in names}
    for method in METHODS:
        row = [f"`{method}`"]
        for motion in ("imm", "cv"):
            run(*feeds["crossing"][0], association=method, motion=motion)
            spent, errors = 0.0, []
            for name in names:
                start = clock()
                found = [run(*blocks, association=method, motion=motion)[0] for blocks in feeds[name]]
                spent += clock() - start
                errors.append(f"{np.mean([scenes.gospa(each, truths[name]) for each in found]):.0f}")
            row += [*errors, f"{spent / (30 * 60) * 1e6:.0f}"]
        rows.append(row)
    header = [f"{motion}: {name}" for motion in ("IMM", "CV") for name in (*names, "µs a scan")]
    return table(["Method", *header], rows)


def figure_recordings():
    if not DATA.is_dir():
        return "The real recordings are absent."
    barcelona, jahorina = (recording(DATA / "radar" / name) for name in ("barcelona.ast", "jahorina.raw"))
    cluttered = with_clutter(barcelona, 200, 4.0)
    before = taken(jahorina, slice(np.diff(jahorina["time_s"]).argmin() + 1))
    rows = []
    for label, block, given, period, settings in (
        ("Barcelona", barcelona, hidden(barcelona), 4, {}),
        ("Barcelona, `jpda`", barcelona, hidden(barcelona), 4, {"association": "jpda"}),
        ("Barcelona, `gnn`", barcelona, hidden(barcelona), 4, {"association": "gnn"}),
        ("Barcelona, `motion=cv`", barcelona, hidden(barcelona), 4, {"motion": "cv"}),
        ("Barcelona, identity used", barcelona, barcelona, 4, {}),
        ("Barcelona with 200 false plots a scan", cluttered, hidden(cluttered), 4, {}),
        ("Jahorina, up to its clock jump", before, hidden(before), 5, {}),
    ):
        found = score(run(given, **settings)[0], block["time_s"], block["address"], period)
        false = f"{found['false']} in 900 scans" if block is cluttered else ""
        rows.append([label, f"{found['links']:.2%}", f"{found['switches']:.2%}", found["confirmed"], false])
    told = {name: value for notice in notices(run(jahorina)[1]) for name, value in notice.items()}
    boat = run(csv(DATA / "radar" / "joyride_plots.csv"))[0]
    share, error = followed(boat, csv(DATA / "radar" / "joyride_truth.csv"))
    return (
        table(["Recording", "Links kept", "Switches", "Confirmed tracks", "False ones"], rows)
        + f"\n\nAll of Jahorina: a clock jump of {told['clock_jump_s']:.1f} s"
        + f" and {told['duplicate']} duplicates are reported.\n\n"
        + f"Joyride: one track is within 100 m of the boat for {share:.1%} of the run, at {error:.0f} m RMS."
    )


def _whole(scene):
    """The median time of the later half of the scans, the time of all, and the last confirmed places."""
    radar, times, outputs = estimator("radar"), [], []
    for block in scene.blocks():
        start = clock()
        outputs.append(radar.feed(block))
        times.append(clock() - start)
    rows = joined(outputs[-1])
    places = np.column_stack((rows["x_m"], rows["y_m"]))[rows["status"] != "tentative"]
    return np.median(times[len(times) // 2 :]), sum(times), places


OURS = "Samplewise, all of `feed`, default settings"


def figure_stonesoup():
    from tests.radar_stonesoup import StoneSoup

    scene, found, ours = SpeedScene(scans=24), {}, []
    _whole(scene)
    for name in ("JPDAwithEHM2", "JPDAwithEHM"):
        peer, times = StoneSoup(scene, name, radius=60), []
        for k, points in enumerate(scene.scans):
            scan, start = peer.detections(k + 1, points), clock()
            peer.scan(*scan)
            times.append(clock() - start)
            if k >= 12:
                ours.append(_whole(scene))  # By turns, as the machine's speed drifts.
        found[f"Stone Soup, k-d tree and `{name}`"] = np.median(times[12:]), sum(times), peer.states()[:, :2]
    fastest, rows = min(spent for spent, _, _ in found.values()), []
    found[OURS] = *np.median([each[:2] for each in ours], axis=0), ours[0][2]
    for label, (spent, whole, places) in found.items():
        error = np.linalg.norm(scene.truth[-1][:, None] - places, axis=2).min(1)
        near = error < 50
        accuracy = [near.sum(), f"{np.sqrt(np.mean(error[near] ** 2)):.2f}"]
        ratio = f"{fastest / spent:,.{0 if label == OURS else 1}f}"
        rows.append([label, f"{spent * 1e3:.3f}", ratio, f"{whole * 1e3:,.0f}", *accuracy])
    header = ["Tracker", "ms a scan", "Times as fast", "All 24 scans, ms", "Targets held", "RMS error, m"]
    return table(header, rows)


def figure_scaling():
    small, large = SpeedScene(100, 30), SpeedScene(1000, 30)
    few, many = np.median([[_whole(small)[0], _whole(large)[0]] for _ in range(7)], axis=0)
    row = [OURS, f"{few * 1e3:.3f}", f"{many * 1e3:.2f}", f"{many / few:.1f}"]
    return table(["Tracker", "100 targets, ms", "1,000 targets, ms", "Ratio"], [row])


def figure_crowd():
    random, rows = np.random.default_rng(0), []
    bank = [Model(0.2, q, q) for q in (0.1, 1, 2, 5, 50)]

    def crowd(method, tracks, plots, rounds):
        tracker = textbook(method, bank, 10.0, 1e-6)
        for place in random.normal(0, 3, (tracks, 2)):
            tracker.add(0.0, [*place, 0, 0], 100 * np.eye(4))
        state, points = collect(tracker), random.normal(0, 3, (plots, 2))

        def scan():
            fill(tracker, state)
            scenes.snapshot(tracker, 1.0, points)

        return f"{best_of(scan, rounds=rounds, clock=clock)[0] * 1e3:,.0f}"

    rows.append(["200 tracks, 200 plots", *(crowd(method, 200, 200, 3) for method in METHODS)])
    rows.append(["10,000 tracks, 20,000 plots", *(crowd(method, 10_000, 20_000, 1) for method in METHODS)])
    return table(["All in one gate, ms a scan", *METHODS], rows)


def figure_day():
    radar, process, rows = estimator("radar"), psutil.Process(), []
    for part in range(24 * 9):
        block = rotating(targets=20, scans=100, false=30, seed=part)
        block["time_s"] = (block["time_s"] + 400 * part + 43_200) % 86_400
        last = joined(radar.feed(block))
        if (part + 1) / 9 in (1, 6, 12, 24):
            size = sum(array.nbytes for array in radar.state().values())
            resident = process.memory_info().rss
            rows.append(
                [(part + 1) // 9, f"{last['track'].max():,}", f"{resident / 1e6:.1f}", f"{size / 1e6:.2f}"]
            )
    return table(["Hours", "Tracks so far", "Resident memory, MB", "Saved state, MB"], rows)
