"""The page in headless Chromium."""

import csv
import itertools
import json
import os
import signal

import numpy as np
import pytest

from samplewise.protocols import Publisher
from samplewise.service import _kinds
from tests.display_support import CHROMIUM, Tab, chromium, outputs, picture, repeating
from tests.support import free_endpoint, free_port

# For each kind: the panel to watch, and the axis labels that its plots must have painted.
VIEWS = {
    "oct": ("image", ["Signal (input units)", "Φ (rad)", "f (cycles/sample)", "Depth (samples)"]),
    "radar": ("plan", ["East (km)", "North (km)"]),
    "rass": ("profile", ["Virtual temperature (°C)", "Lapse rate (K/km)", "Height (m)", "Time (min)"]),
    "sodar": ("speed", ["Wind speed (m/s)", "Wind from (°)", "Upward wind (m/s)"]),
    "gyro": ("allan", ["Averaging time τ (s)", "Allan deviation (°/h)", "Frequency (Hz)"]),
}


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        problem = "chromium is not on PATH; install Debian's package `chromium`"
        pytest.fail(problem) if os.environ.get("CI") else pytest.skip(problem)
    with chromium() as started:
        yield started


@pytest.fixture
def stage(browser, processes):
    """A publisher that stands for a node, and a tab on its display."""
    endpoint = free_endpoint()
    with Publisher(endpoint) as node:
        tab = Tab(browser, processes.start("display", endpoint, "--port", 0).expect("ready")["url"])
        yield node, tab
        tab.page.close()
    assert tab.errors == []


def see_every_view_change(tab):
    for kind, (area, _) in VIEWS.items():
        tab.choose(f"{kind}/lab")
        tab.shows("#state", "LIVE")
        tab.next_frames(1)
        before = tab.pixels(area)
        tab.next_frames(1)
        tab.pixels(area, unlike=before)


def test_every_view_draws_and_survives_restarts_of_nodes_and_display(browser, processes):
    source, port = free_endpoint(), free_port()
    published = {kind: free_endpoint() for kind in VIEWS}
    adapters = [_kinds.load(kind) for kind in VIEWS]
    instruments = {kind.name: kind.simulate(kind.scene()) for kind in adapters}

    def start_nodes():
        nodes = [processes.start("node", k, "--input", source, "--publish", e) for k, e in published.items()]
        return [node for node in nodes if node.expect("ready")]

    def start_display():
        display = processes.start("display", *published.values(), "--port", port)
        return display, display.expect("ready")["url"]

    def measure():
        for kind, blocks in instruments.items():
            for block, _ in itertools.islice(blocks, {"gyro": 20, "radar": 4}.get(kind, 1)):
                publisher.send(f"{kind}/lab/samples", block)

    display, url = start_display()
    tab = Tab(browser, url)
    tab.shows("#waiting", "Waiting for streams")
    nodes = start_nodes()
    with Publisher(source, history_mb=1) as publisher, repeating(measure, 0.25):
        see_every_view_change(tab)
        painted = tab.page.evaluate("[...painted.keys()]")
        assert [label for _, labels in VIEWS.values() for label in labels if label not in painted] == []

        for node in nodes:
            node.stop(signal.SIGKILL)
        tab.shows("#alarm", "The node has gone silent")
        tab.until("() => document.querySelectorAll('#streams .stale').length === 5")
        assert tab.page.title().startswith("▲")
        start_nodes()
        see_every_view_change(tab)
        assert tab.errors == []

        assert display.stop() == 0
        tab.shows("#alarm", "No connection to the display")
        start_display()
        see_every_view_change(tab)
    assert tab.page.locator("#alarm").is_hidden()
    # Chromium itself notes each attempt to connect while nothing listens, and no page can prevent that.
    refused = f"WebSocket connection to 'ws://127.0.0.1:{port}/ws' failed"
    assert [error for error in tab.errors if not error.startswith(refused)] == []
    assert [address for address in tab.requests if not address.startswith((url, "data:"))] == []
    tab.page.close()


def save(tab, button):
    with tab.page.expect_download() as download:
        tab.page.click(button)
    return download.value.path().read_text()


def test_pause_zoom_click_and_save(stage):
    node, tab = stage
    page, places = tab.page, [(-20_000, -10_000), (0, 0), (20_000, 10_000)]
    node.send("radar/lab/picture", picture(1.0, places, ["WEST", "MIDDLE", "EAST"]))
    tab.choose("radar/lab")
    tab.pixels("plan")
    page.locator(".rows .row", has_text="EAST").click()
    tab.shows(".details", "22.361 km")
    tab.shows(".details", "50.0 m/s")
    tab.shows(".details", "20.0 × 10.0 m")

    frame = page.locator(".plan .bk-CartesianFrame").bounding_box()
    middle = frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2
    page.mouse.click(*middle)
    tab.shows(".details h3", "Track 2 MIDDLE")

    def east_km_beside_the_middle():
        page.mouse.move(middle[0] + 99, middle[1])
        page.mouse.move(middle[0] + 100, middle[1])
        return float(page.inner_text(".plan .cursor").split()[0])

    whole, before = east_km_beside_the_middle(), tab.pixels("plan")
    page.mouse.move(*middle)
    page.mouse.wheel(0, -400)
    tab.pixels("plan", unlike=before)
    zoomed = east_km_beside_the_middle()
    assert 0 < zoomed < 0.8 * whole
    node.send("radar/lab/picture", picture(2.0, places, ["WEST", "MIDDLE", "EAST"]))
    tab.shows(".readouts", "00:00:02")
    assert east_km_beside_the_middle() == zoomed
    page.click("#reset")
    assert east_km_beside_the_middle() == pytest.approx(whole, rel=0.02)

    page.click("#pause")
    node.send("radar/lab/picture", picture(3.0, places[:1]))
    node.send("radar/lab/status", {"state": "running", "gaps": 7})
    tab.shows("#health", "7")
    rows = list(csv.DictReader(save(tab, "#save-csv").splitlines()))
    assert [(row["callsign"], float(row["x_m"]), row["time_s"]) for row in rows] == [
        ("WEST", -20_000, "2"),
        ("MIDDLE", 0, "2"),
        ("EAST", 20_000, "2"),
    ]
    page.click("#pause")
    tab.shows(".readouts", "00:00:03")
    tab.shows(".details h3", "Track 2 has ended")
    saved = json.loads(save(tab, "#save-json"))
    assert (saved["version"], saved["stream"], saved["facts"]["time_s"]) == (1, "radar/lab", 3)
    assert saved["tables"]["tracks"]["y_m"] == [-10_000]


def test_names_and_call_signs_stay_text(stage):
    node, tab = stage
    name, markup = "<img src=x onerror=alert(1)> 100%", "<u>bold</u>"
    node.send(f"radar/{name}/picture", picture(1.0, [(0, 0), (900, 900)], [markup, '=1+"a",b']))
    node.send(f"radar/{name}/notices", {"level": "warning", "text": markup})
    tab.choose(f"radar/{name}")
    tab.page.locator(".rows .row").first.click()
    for selector, text in ("#title", name), (".rows", markup), (".details h3", markup), ("#notices", markup):
        tab.shows(selector, text)
    tab.until("text => painted.has(text)", markup)
    assert tab.page.locator("main img, nav img, u").count() == 0
    rows = csv.DictReader(save(tab, "#save-csv").splitlines())
    assert [row["callsign"] for row in rows] == [markup, '\'=1+"a",b']


def test_unusual_streams_are_drawn_and_saved(stage):
    node, tab = stage
    continuous = [o.fields for o in outputs("oct", 30, scene="reference") if o.what == "view"][-1]
    blank = {k: np.full(v.shape, np.nan) if isinstance(v, np.ndarray) else v for k, v in continuous.items()}
    report = [o.fields for o in outputs("gyro", 600) if o.what == "estimates"][-1]
    accelerometer = {
        "name": "z",
        "tau_s": [1, 2],
        "adev_m_s2": [0.002, 0.001],
        "bias_instability_m_s2": 0.0015,
    }
    gate = {"time_s": [1.6e9], "height_m": [100.0], "virtual_temperature_c": [12.5]}
    streams = {
        "oct/continuous/view": (continuous, "History"),
        "oct/missing/view": (blank, "No fringe"),
        "radar/empty/picture": (picture(0.0, []), "Plan view"),
        "radar/range/picture": (picture(0.0, [(500, 0)]) | {"range_only": True}, "Range and time"),
        "rass/gate/estimates": (gate, "2020-09-13 12:26:40 UTC"),
        "sodar/mute/estimates": (gate | {"speed_m_s": [None], "direction_deg": [None]}, "0 of 1"),
        "gyro/young/estimates": ({"axes": [], "message": "Too short."}, "Too short."),
        "gyro/imu/estimates": (report | {"accelerometers": [accelerometer]}, "°/√h"),
    }
    for topic, (fields, _) in streams.items():
        node.send(topic, fields)
    for topic, (_, text) in streams.items():
        tab.choose(topic.rpartition("/")[0])
        tab.shows(".view:not([hidden])", text)
        assert "NaN" not in tab.page.inner_text("main") and "undefined" not in tab.page.inner_text("main")
        rows = list(csv.DictReader(save(tab, "#save-csv").splitlines()))
    expected = [value for axis in report["axes"] for value in axis["adev_deg_h"]]
    assert [float(row["adev_deg_h"]) for row in rows] == expected
    assert any(row["cleaned_adev_deg_h"] for row in rows)
    tab.page.get_by_role("button", name="Accel. z").click()
    tab.shows(".terms table", "0.00150")
    tab.until("() => painted.has('Allan deviation (m/s²)')")


def test_the_token_is_asked_for_once(browser, processes):
    endpoint = free_endpoint()
    url = processes.start("display", endpoint, "--port", 0, "--set", "token=s3 cr&t").expect("ready")["url"]
    tab = Tab(browser, url)
    tab.page.fill("#token", "s3 cr&t")
    with tab.page.expect_navigation():
        tab.page.click("button")
    tab.shows("#inputs", f"No answer from {endpoint}")
    assert tab.page.url == url
    tab.page.reload()
    tab.shows("#inputs", "0 of 1")
    tab.page.close()


def test_the_height_map_builds_up_and_its_profile_follows_a_click(stage):
    node, tab = stage
    views = [fields for what, fields in outputs("ffoct", 50) if what == "view"]
    node.send("ffoct/lab/view", views[7])
    tab.choose("ffoct/lab")
    early = tab.pixels("map")
    node.send("ffoct/lab/view", views[-1])
    tab.shows(".readouts", "5.00 frames")
    tab.pixels("map", unlike=early)
    middle, frame = tab.pixels("profile"), tab.page.locator(".map .bk-CartesianFrame").bounding_box()
    tab.page.mouse.click(frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] * 10.5 / 48)
    tab.shows(".profile h3", "Profile of row 10")
    tab.pixels("profile", unlike=middle)
    assert save(tab, "#save-csv").startswith("column,height")
