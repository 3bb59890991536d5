"""The estimator contract: blocks, saved state, bad input, and no compilation after warming."""

import io
import itertools
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numba.core import event

from samplewise.protocols import InputError
from samplewise.service import estimator
from samplewise.service._kinds.radar.kind import RADAR
from samplewise.service._kinds.radar.settings import RadarSettings
from samplewise.service._node.snapshot import Snapshot
from tests.radar_feeds import rotating, snapshots, taken
from tests.radar_scenes import METHODS
from tests.radar_scoring import joined, run, score
from tests.test_stored import recorded, unpacked

seeds = st.integers(0, 2**32 - 1)


def unruly(seed):
    """A feed with late, repeated and wild plots, an outage and a clock reset."""
    random = np.random.default_rng(seed)
    block = rotating(scans=25, false=5, seed=seed) if seed % 2 else snapshots(seed=seed)
    if seed % 3 == 0:
        block["scan"] = block["time_s"] // 4
    count = len(block["time_s"])
    block["amplitude"], block["address"] = (
        random.random(count),
        np.where(block["truth"] % 2, block["truth"], -1),
    )
    block = taken(block, np.sort(random.integers(0, count, 2 * count)))
    block = taken(block, (block["time_s"] + (random.random(2 * count) < 0.1) * 2).argsort(kind="stable"))
    for jump in (30, -70):
        block["time_s"][random.integers(2 * count) :] += jump
    block["time_s"][random.integers(0, 2 * count, 3)] = [np.nan, 1e7, -500]
    return block | {"now_s": block["time_s"][-1] + 9}


def saved(state):
    file = io.BytesIO()
    np.savez(file, **state)
    return dict(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))


@given(seeds, st.sampled_from(METHODS), st.lists(st.floats(0, 1, exclude_max=True), max_size=12))
def test_neither_cuts_nor_restarts_change_anything(seed, method, cuts):
    block, chosen = unruly(seed), {"association": method, "max_plots": 500, "max_tracks": 200}
    whole, _ = run(block, **chosen)
    count = RADAR.count(block)
    edges, outputs, radar = (
        [0, *sorted(int(cut * count) for cut in cuts), count],
        [],
        estimator("radar", **chosen),
    )
    for start, stop in itertools.pairwise(edges):
        outputs += radar.feed(RADAR.cut(block, start, stop))
        state, radar = saved(radar.state()), estimator("radar", **chosen)
        radar.restore(state)
    for name, values in joined(outputs + radar.finish()).items():
        np.testing.assert_array_equal(values, whole[name], name)
    assert "confirmed" in whole["status"]


def test_one_plot_at_a_time_is_the_same():
    block = unruly(1)
    pieces = [RADAR.cut(block, k, k + 1) for k in range(RADAR.count(block))]
    np.testing.assert_array_equal(run(*pieces)[0]["covariance"], run(block)[0]["covariance"])


ABSURD = [np.nan, np.inf, -np.inf, 0.0, 1e-300, 1e-9, 1.0, -1.0, 86_399.0, 9e7, -9e7, 9e10, 1e300]


@settings(max_examples=40)
@given(seeds, st.sampled_from(METHODS))
def test_absurd_values_do_not_poison_the_tracker(seed, method):
    random, radar, outputs = np.random.default_rng(seed), estimator("radar", association=method), []
    names = ["time_s", *(("x_m", "y_m") if seed % 2 else ("range_m", "azimuth_deg"))]
    for _ in range(random.integers(1, 8)):
        extra = [
            n for n in ("scan", "amplitude", "address", "mode_3a", "flight_level") if random.random() < 0.3
        ]
        count = random.integers(0, 30)
        block = {name: random.choice(ABSURD, count) for name in names + extra}
        if random.random() < 0.5:
            block["time_s"] = np.arange(count) * random.choice([0, 1e-9, 1e-3, 1])
        block |= {"scan_complete": random.random() < 0.2, "now_s": random.choice([np.nan, 0, 50, 1e10])}
        outputs += radar.feed(block) + radar.gap([0, 0, 5, None][random.integers(4)])
    if rows := joined(outputs):
        assert np.isfinite(rows["x_m"]).all() and np.isfinite(rows["covariance"]).all()
    good = rotating(scans=60)
    good["time_s"] += 2e5
    rows = joined(radar.feed(good | {"scan": good["time_s"] // 4}) + radar.finish())
    assert (rows["status"][rows["time_s"] > 2e5 + 200] == "confirmed").sum() > 45


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ({}, "no position"),
        ({"time_s": [1], "x_m": [1]}, "has x_m"),
        ({"x_m": [1], "y_m": [1]}, "no time_s"),
        ({"time_s": [1, 2], "x_m": [1], "y_m": [1]}, "2 values for 1 rows"),
        ({"time_s": 1, "x_m": ["a"], "y_m": [1]}, "real numbers"),
        ({"time_s": 1, "x_m": [[1], [1, 2]], "y_m": [1]}, "real numbers"),
        ({"time_s": 1, "x_m": np.ones((2, 2)), "y_m": 1}, "shape"),
        ({"time_s": {}, "x_m": [1], "y_m": [1]}, "time_s"),
        ({"time_s": 1, "x_m": [1], "y_m": [1], "callsign": ["A", "B"]}, "callsign"),
        ({"time_s": 1, "x_m": [1], "y_m": [1], "now_s": "soon"}, "now_s"),
        ({"time_s": 1, "range_m": [1]}, "range only"),
    ],
)
def test_a_wrong_block_is_refused_and_changes_nothing(block, cause):
    radar = estimator("radar")
    radar.feed(rotating(scans=5))
    before = radar.state()
    with pytest.raises(InputError, match=cause):
        radar.feed(block)
    np.testing.assert_equal(radar.state(), before)


def test_a_state_that_does_not_fit_is_refused():
    radar = estimator("radar")
    radar.feed(rotating(scans=8, false=3))
    state = radar.state()
    for name, value in list(state.items())[::7]:
        for damaged in ({k: v for k, v in state.items() if k != name}, state | {name: np.ones((1, 7, 1))}):
            with pytest.raises(InputError, match="does not fit"):
                radar.restore(damaged)
        np.testing.assert_array_equal(radar.state()[name], value)
    with pytest.raises(InputError, match="association=osjpda"):
        estimator("radar", association="gnn").restore(state)


def test_no_input_compiles_after_warming():
    RADAR.warm(RadarSettings())
    with event.install_recorder("numba:compile") as compiled:
        block = unruly(1)
        for kind in (">f4", "i4", "f2", list):
            given = {
                name: np.nan_to_num(block[name]).clip(-6e4, 6e4)
                for name in ("time_s", "range_m", "azimuth_deg")
            }
            run({name: v.tolist() if kind is list else v.astype(kind) for name, v in given.items()})
        run(unruly(6), block | {"x_m": block["range_m"], "y_m": 0}, {"scan_complete": True})
    assert not compiled.buffer


def test_a_plot_may_have_either_kind_of_position():
    block = rotating()
    polar = np.arange(len(block["time_s"])) % 2 == 0
    mixed = block | {"x_m": block["place"].real, "y_m": block["place"].imag}
    mixed["range_m"] = [
        value if chosen else None for value, chosen in zip(block["range_m"], polar, strict=True)
    ]
    assert score(run(mixed)[0], block["time_s"], block["truth"], 4.0)["links"] > 0.97


def test_an_empty_stream_ends_with_empty_estimates():
    (last,) = estimator("radar").finish()
    assert last.what == "estimates" and {len(column) for column in RADAR.rows(last.fields).values()} == {0}


def test_the_state_does_not_grow_and_outputs_are_not_overwritten():
    radar, sizes = estimator("radar"), []
    block = rotating(scans=600, false=20)
    outputs = radar.feed(taken(block, slice(2000)))
    before = joined(outputs)
    for start in range(2000, 15_000, 1000):
        radar.feed(taken(block, slice(start, start + 1000)))
        sizes.append(sum(array.nbytes for array in radar.state().values()))
    assert max(sizes) < 1.1 * min(sizes)
    np.testing.assert_equal(joined(outputs), before)


def test_outputs_fit_a_message_at_the_limits():
    from samplewise.protocols._wire import encode

    random, radar = np.random.default_rng(0), estimator("radar", site_latitude_deg=0, site_longitude_deg=0)
    x, y = random.uniform(-1e6, 1e6, (2, 20_000))
    blocks = [
        {"time_s": k, "x_m": x, "y_m": y, "callsign": "ABCDEFGH", "scan_complete": True} for k in range(3)
    ]
    outputs = [output for block in blocks for output in radar.feed(block)]
    assert (
        max(len(output.fields["tracks"]["track"]) for output in outputs if output.what == "picture") == 10_000
    )
    assert max(len(encode(output.fields)) for output in outputs) < 8e6


def test_an_estimator_is_freed_as_soon_as_it_is_dropped():
    radar = estimator("radar")
    radar.feed(rotating(scans=5))
    left = weakref.ref(radar)
    del radar
    assert left() is None


def test_tracks_of_version_1_go_on_under_their_numbers(tmp_path):
    blocks, snapshot = recorded("radar"), Snapshot.read(unpacked("radar", tmp_path))
    radar, old = estimator("radar"), snapshot.state["tracks"]
    radar.restore(snapshot.state)
    rows = joined(
        [output for block in blocks[snapshot.totals.processed_messages :] for output in radar.feed(block)]
    )
    numbers = set(old[old[:, 2] > 0, 1])
    assert len(numbers) > 3 and numbers <= set(rows["track"][rows["status"] == "confirmed"])
    assert not numbers & set(rows["track"][rows["last"]])
