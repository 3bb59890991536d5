"""The view of `fdoct`, from the estimator's own messages to headless Chromium."""

import itertools

import numpy as np
import pytest

from tests.fdoct_scenes import KIND
from tests.service.test_display_browser import browser, stage  # noqa: F401 (fixtures)


def blocks(count):
    return [block for block, _ in itertools.islice(KIND.simulate(KIND.scene()), count)]


def views(outputs):
    return [fields for what, fields in outputs if what == "view"]


@pytest.mark.parametrize("frame_scans", [None, 150, 900])
def test_a_view_holds_the_newest_a_scans_in_their_places(frame_scans):
    running = KIND.build(KIND.settings(frame_scans=frame_scans, padding=2))
    outputs = [output for block in blocks(25) for output in running.feed(block)]
    levels = np.concatenate([fields["intensity_db"] for what, fields in outputs if what == "estimates"])
    view, merged = views(outputs)[-1], levels.reshape(500, 512, 2).max(axis=2)
    expected = {None: merged[100:], 150: np.roll(merged[350:], 50, axis=0), 900: merged[::3]}[frame_scans]
    np.testing.assert_allclose(view["b_scan_cdb"][: len(expected)] / 100, expected, atol=0.011)
    np.testing.assert_equal(view["intensity_db"], levels[-1])


def test_the_page_draws_the_b_scan_and_tells_of_a_lost_surface(stage):  # noqa: F811
    node, tab = stage
    running, given = KIND.build(KIND.settings(wavelength_range_nm="800,880")), blocks(9)
    view = views([output for block in given[:8] for output in running.feed(block)])[-1]
    node.send("fdoct/lab/view", view)
    tab.choose("fdoct/lab")
    before = {area: tab.pixels(area) for area in ("image", "ascan", "spectrum")}
    tab.shows(".view.fdoct", f"{view['surface_bin'][-1] * view['bin_um']:.1f} µm")
    assert {"Depth (µm)", "Intensity (dB)", "Sample"} <= set(tab.page.evaluate("[...painted.keys()]"))
    node.send("fdoct/lab/view", views(running.gap(40))[-1])
    tab.shows(".view.fdoct", "None")
    node.send("fdoct/lab/view", views(running.feed(given[8]))[-1])
    tab.shows(".view.fdoct", "219")
    for area, old in before.items():
        tab.pixels(area, unlike=old)
