"""Marks as columns of a table, and silence on a live feed."""

import numpy as np
import pytest

from samplewise.protocols._formats.table import Table
from samplewise.service import estimator
from samplewise.service._kinds.radar.kind import RADAR
from samplewise.service._kinds.radar.settings import RadarSettings
from tests.radar_feeds import rotating, snapshots, taken
from tests.radar_scoring import joined, notices, run


def tabled(**columns):
    table = Table([np.array(v) for v in columns.values()], list(columns), [""] * len(columns))
    return RADAR.from_table(table, RadarSettings())


def test_a_column_of_marks_does_what_single_values_do():
    block = snapshots(detection=1)
    scans = [taken(block, slice(k, k + 6)) | {"scan_complete": True} for k in range(0, 240, 6)]
    plain = {name: block[name] for name in ("time_s", "x_m", "y_m")}
    radar = estimator("radar")
    rows = joined(radar.feed(tabled(**plain, scan_complete=np.tile(["", "", "", "", "false", "true"], 40))))
    np.testing.assert_equal(rows, run(*scans)[0])
    assert radar.held == 0


@pytest.mark.parametrize("others", [{}, {"time_s": [np.nan], "x_m": [np.nan], "y_m": [np.nan]}])
def test_a_row_with_now_alone_ends_tracks_and_is_no_unusable_plot(others):
    radar = estimator("radar")
    radar.feed(snapshots())
    outputs = radar.feed(tabled(now_s=[1000.0], **others))
    assert joined(outputs)["last"].sum() == 6 and not notices(outputs)


@pytest.mark.parametrize("make", [rotating, snapshots])
def test_silence_brings_the_last_scan_and_then_tracks_coast_and_end(make):
    block, radar = make(detection=1), estimator("radar")
    radar.feed(block)
    assert radar.held and not radar.feed({"silent_s": 3.0})
    assert joined(radar.feed({"silent_s": 6.5}))["plot"].max() == len(block["time_s"]) - 1
    assert not radar.held
    rows = joined([output for s in range(7, 90) for output in radar.feed({"silent_s": s})])
    assert set(rows["status"]) == {"coasting"} and len(rows["track"]) == 6 * 11 and rows["last"].sum() == 6


@pytest.mark.parametrize("make", [rotating, snapshots])
@pytest.mark.parametrize("missing_s", [0, 20])
def test_a_feed_that_paused_keeps_its_tracks_and_repeats_nothing(make, missing_s):
    block = make(detection=1)
    before, after = (taken(block, part) for part in (block["time_s"] < 79, block["time_s"] >= 79 + missing_s))
    rows, _ = run(before, {"silent_s": 10.0}, {"silent_s": 20.0}, after)
    firm = taken(rows, rows["status"] != "tentative")
    assert len(set(firm["track"])) == 6 and not firm["last"].any()
    plots = rows["plot"][rows["plot"] >= 0]
    assert sorted(plots) == list(range(len(before["time_s"]) + len(after["time_s"])))
    for number in set(firm["track"]):
        assert np.diff(firm["time_s"][(firm["track"] == number) & (firm["plot"] < 0)]).min() > 2
