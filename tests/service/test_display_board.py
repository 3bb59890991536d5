"""What the display's server keeps of each stream, how it thins it, and when it calls a stream stale."""

import copy
import functools
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from samplewise.protocols import Gap, Message, Restart
from samplewise.service._display.board import MAX_STREAMS, Board
from samplewise.service._display.strip import Strip
from tests.display_support import decode, outputs, picture


def give(board, topic, fields, now=0.0):
    board.accept(Message(topic, {"timestamp": now, **fields}), now)


def frame(board, key):
    return decode(board.frame(key, 0)[1])


def health(board, now):
    (stream,) = board.listing(now)["streams"]
    return stream


@given(st.lists(st.integers(0, 40), min_size=1, max_size=80), st.integers(1, 9), st.integers(0, 3))
def test_a_strip_holds_the_maximum_of_each_of_its_last_columns(steps, block, doublings):
    positions = np.cumsum(steps)
    rows = np.random.default_rng(0).random((len(steps), 2), np.float32)
    strip = Strip(16, 2)
    for _ in range(doublings):
        strip.coarsen()
    for start in range(0, len(steps), block):
        strip.add(positions[start : start + block], rows[start : start + block])
    at, held = strip.read()
    assert len(at) == min(16, positions[-1] // strip.step - positions[0] // strip.step + 1)
    for first, column in zip(at, held, strict=True):
        inside = rows[(positions >= first) & (positions < first + strip.step)]
        np.testing.assert_array_equal(column, inside.max(axis=0) if len(inside) else [np.nan] * 2)
    strip.coarsen()
    np.testing.assert_array_equal(np.nanmax(strip.read()[1], axis=0), np.nanmax(held, axis=0))


def view(first, amplitude, scan=None):
    signal = {"signal_min": -amplitude, "signal_max": amplitude, "background": 0.0, "amplitude": amplitude}
    return {"first_sample": first, "bin_samples": 8, "scan": scan, **signal}


def test_a_fast_b_scan_is_merged_and_keeps_a_single_bright_point():
    board = Board()
    give(board, "oct/a/view", view(0, np.ones(64), scan=0))
    for k in range(100):
        envelope = np.ones((200, 64))
        envelope[77, 20] = 9 if k == 95 else 1
        fields = {"scan": 200 * k + np.arange(200), "bin_samples": 8, "envelope": envelope}
        give(board, "oct/a/scans", fields, now=k / 20)
    shown = frame(board, "oct/a")
    image, merged = shown["tables"]["b_scan"], shown["facts"]["column_scans"]
    ((column, depth),) = np.argwhere(image["envelope"] == 9)
    assert merged == 32 and len(image["scan"]) == 300
    assert depth == 20 and 0 <= 95 * 200 + 77 - image["scan"][column] < merged


def test_a_scans_of_different_lengths_share_an_image():
    board = Board()
    give(board, "oct/a/view", view(0, np.ones(4), scan=0))
    give(board, "oct/a/scans", {"scan": [0], "bin_samples": 1, "envelope": [[1, 5, 2, 1]]})
    give(board, "oct/a/scans", {"scan": [2], "bin_samples": 2, "envelope": [[3, 4, 7]]})
    expected = [[5, 2, np.nan], [np.nan] * 3, [3, 4, 7]]
    np.testing.assert_array_equal(frame(board, "oct/a")["tables"]["b_scan"]["envelope"], expected)


def test_a_continuous_streams_history_is_bounded_and_keeps_both_extremes():
    board = Board()
    for k in range(200):
        amplitude = np.ones(512)
        amplitude[300] = 50 if k == 170 else 1
        give(board, "oct/a/view", view(4096 * k, amplitude))
    past = frame(board, "oct/a")["tables"]["past"]
    assert len(past["sample"]) == 1024 and past["sample"][0] > 0
    assert (past["signal_min"].min(), past["signal_max"].max()) == (-50, 50)
    assert 0 <= 4096 * 170 + 8 * 300 - past["sample"][past["envelope_max"].argmax()] < 256


def test_trails_follow_live_tracks_and_end_with_a_restart():
    board = Board()
    for k in range(100):
        give(board, "radar/a/picture", picture(float(k), [(k, 0), (0, k)][: 1 if k == 99 else 2]))
    trails = frame(board, "radar/a")["tables"]["trails"]
    assert set(trails["track"]) == {1} and sorted(set(trails["x_m"])) == list(range(76, 100))
    board.accept(Restart("radar/a/picture"), 0.0)
    give(board, "radar/a/picture", picture(100.0, [(-5, 0)]))
    assert set(frame(board, "radar/a")["tables"]["trails"]["x_m"]) == {-5}


def test_error_ellipses_are_the_covariances_axes():
    board, fields = Board(), picture(0.0, [(0, 0)])
    along, across = np.array([0.5, 0.75**0.5]), np.array([0.75**0.5, -0.5])  # 30° east of north
    fields["tracks"]["covariance"][0, :2, :2] = 81 * np.outer(along, along) + 4 * np.outer(across, across)
    give(board, "radar/a/picture", fields)
    tracks = frame(board, "radar/a")["tables"]["tracks"]
    found = [tracks[name][0] for name in ("major_std_m", "minor_std_m", "major_azimuth_deg")]
    assert found == pytest.approx([9, 2, 30])


def test_dense_clutter_is_thinned_and_a_lone_plot_stays():
    board, plots = Board(), np.random.default_rng(0).normal(0, 1000, (2, 20_000))
    plots[:, 12_345] = 9000, -9000
    give(board, "radar/a/picture", picture(0.0, [], plots=plots))
    shown = frame(board, "radar/a")
    assert shown["facts"]["plots"] == 20_000 and 1000 < len(shown["tables"]["plots"]["x_m"]) <= 4096
    assert 9000 in shown["tables"]["plots"]["x_m"]


def sound(board, time_s, height_m, values):
    fields = {"time_s": time_s, "height_m": height_m, "virtual_temperature_c": values}
    give(board, "rass/a/estimates", fields)


def test_the_time_height_image_shows_outages_and_changed_gates():
    board = Board()
    for minute in 0, 1, 2:
        sound(board, 60 * minute, [20, 40], [minute, 10 + minute])
    sound(board, 300, [40, 60], [7, 8])
    none = np.nan
    expected = [[0, 10, none], [1, 11, none], [2, 12, none], [none] * 3, [none] * 3, [none, 7, 8]]
    np.testing.assert_array_equal(
        frame(board, "rass/a")["tables"]["image"]["virtual_temperature_c"], expected
    )
    sound(board, 0, [20], [5])
    assert frame(board, "rass/a")["facts"]["soundings"] == 1


def test_a_crowded_time_height_image_keeps_the_extremes():
    board, values = Board(), np.zeros(1000)
    values[[500, 803]] = 30, -20
    for k in range(40):
        sound(board, k + 50_000 * (k == 39), np.arange(1000.0), values * (k == 23))
    image = frame(board, "rass/a")["tables"]["image"]["virtual_temperature_c"]
    assert image.shape == (720, 200) and (np.nanmin(image), np.nanmax(image)) == (-20, 30)


def run(board, kind, seconds, every_s, until_s):
    """A node's status each second, for an instrument that delivers 60 samples now and then."""
    for now in seconds:
        deliveries = min(now, until_s) // every_s + 1
        give(board, f"{kind}/a/status", {"state": "running", "processed_samples": 60 * deliveries}, now)
        if now <= until_s and not now % every_s:
            sounding = {"time_s": now, "height_m": [1], "virtual_temperature_c": [1]}
            give(board, f"{kind}/a/estimates", sounding if kind == "rass" else {"axes": []}, now)
        yield health(board, now)


def test_a_stream_goes_stale_when_its_instrument_or_its_node_falls_silent():
    board = Board()
    seen = list(run(board, "gyro", range(30), every_s=1, until_s=20))
    assert [each["state"] for each in seen] == ["live"] * 25 + ["stale"] * 5
    assert (seen[20]["rate_samples_s"], seen[-1]["rate_samples_s"], seen[-1]["age_s"]) == (60, 0, 9)
    assert "no samples" in seen[-1]["reason"] and "node has gone" in health(board, 34)["reason"]
    give(board, "gyro/a/status", {"state": "running", "processed_samples": 5}, 40)
    assert health(board, 40)["state"] == "live"
    give(board, "gyro/a/status", {"state": "ended"}, 41)
    assert health(board, 1000)["state"] == "ended"


def test_a_sounder_is_judged_by_its_own_rhythm():
    seen = list(run(Board(), "rass", range(0, 4300, 2), every_s=600, until_s=2400))
    assert [each["state"] for each in seen].index("stale") * 2 == 2400 + 3 * 600 + 2
    assert seen[1000]["rate_samples_s"] == pytest.approx(0.1)


def test_only_thinned_topics_are_wanted_and_raw_input_gets_a_hint():
    board = Board()
    assert all(map(board.wants, ["oct/a/view", "oct/a/scans", "radar/a/picture", "gyro/a/status"]))
    assert board.listing(0)["hint"] is None
    heavy = ["oct/a/estimates", "radar/a/estimates", "gyro/a/cleaned", "oct/a/samples", "other/a/status"]
    assert not any(map(board.wants, heavy))
    assert "raw samples" in board.listing(0)["hint"]
    board.accept(Gap("oct/a/view", 4, 3, None), 0.0)
    assert (health(board, 0)["skipped_messages"], health(board, 0)["gaps"]) == (3, 0)


def test_streams_are_limited_and_a_silent_one_makes_room():
    board = Board()
    for k in range(MAX_STREAMS + 1):
        give(board, f"oct/{k}/status", {}, k / 1000)
    assert len(board.listing(1)["streams"]) == MAX_STREAMS and "Only" in board.listing(1)["hint"]
    give(board, "oct/new/status", {}, 60)
    names = {stream["stream"] for stream in board.listing(60)["streams"]}
    assert len(names) == MAX_STREAMS and "new" in names and "0" not in names


@functools.cache
def real_messages():
    made = {
        f"{kind}/a/{output.what}": output.fields
        for kind, blocks in {"oct": 3, "radar": 240, "rass": 9, "sodar": 9, "gyro": 600}.items()
        for output in outputs(kind, blocks)
    }
    status = {"state": "running", "processed_samples": 1, "latency_ms": {"p50": 1}, "error": None}
    return {topic: fields for topic, fields in made.items() if Board().wants(topic)} | {
        "oct/a/status": status
    }


def test_every_kinds_real_messages_fill_every_column():
    board = Board()
    for topic, fields in real_messages().items():
        give(board, topic, fields)
    assert [stream["skipped_messages"] for stream in board.listing(0)["streams"]] == [0] * 5
    empty = {
        name
        for kind in ("oct", "radar", "rass", "sodar")
        for table in frame(board, f"{kind}/a")["tables"].values()
        for name, column in table.items()
        if isinstance(column, np.ndarray) and not np.isfinite(column).any()
    }
    assert empty <= {"latitude_deg", "longitude_deg", "air_temperature_c"}
    assert None not in frame(board, "radar/a")["facts"].values()


ODD = [
    None,
    "text",
    -1,
    0,
    2**62,
    1e300,
    np.nan,
    [],
    [[1, 2]],
    [None],
    {},
    np.zeros((2, 2)),
    np.full(3, np.inf),
]


@settings(max_examples=200)
@given(st.data())
def test_no_field_can_break_the_board(data):
    board, topic = Board(), data.draw(st.sampled_from(sorted(real_messages())))
    for other, fields in real_messages().items():
        give(board, other, fields)
    good = real_messages()[topic]
    bad = copy.deepcopy(good)
    holder = bad["tracks"] if "tracks" in bad and data.draw(st.booleans()) else bad
    holder[data.draw(st.sampled_from(sorted(holder)))] = data.draw(st.sampled_from(ODD))
    key = topic.rpartition("/")[0]
    for fields in good, bad, good:
        give(board, topic, fields)
        board.frame(key, 0)
        json.dumps(board.listing(0), allow_nan=False)
    assert frame(board, key)["stream"] == key


def test_a_message_that_cannot_be_drawn_is_reported_and_the_view_stays():
    board = Board()
    give(board, "radar/a/picture", picture(1.0, [(0, 0)]))
    give(board, "radar/a/picture", {"time_s": 2.0})
    assert "no field 'tracks'" in health(board, 0)["notices"][0]["text"]
    assert frame(board, "radar/a")["facts"]["time_s"] == 1
