"""Scans' ends, flat pixels, wrong frames, files, and frames too large for a message."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from samplewise.protocols import InputError, Subscriber
from samplewise.service import estimator, run
from samplewise.service._kinds.ffoct.outputs import MAPS
from samplewise.service.kinds import check_kind
from tests.ffoct_scenes import stack
from tests.service.streams import bodies, events_until, is_end, start_node
from tests.support import samplewise

Y, X = np.indices((12, 19))
FRAMES = (60 * stack(25 + X + 0.3 * Y, frames=72, width=5, fringe=4).frames).astype(np.uint8)
SIDES = {"frame_rows": 12, "frame_columns": 19}


@pytest.fixture(scope="module")
def expected():
    return run("ffoct", FRAMES)["height_frames"][0]


def scans(outputs):
    return [fields for what, fields in outputs if what == "estimates" and fields["complete"]]


def test_scans_with_the_tomogram_pass_the_checks():
    check_kind("ffoct", envelope=True, scan_frames=70)


@pytest.mark.parametrize(
    ("settings", "marks"), [({"scan_frames": 72}, [{}] * 2), ({}, [{"scan_complete": True}] * 2)]
)
def test_a_length_or_a_mark_ends_a_scan_at_once(expected, settings, marks):
    node = estimator("ffoct", step_um=-0.05, **settings)
    for number, mark in enumerate(marks):
        (scan,) = scans(node.feed({"frames": FRAMES, **mark}))
        assert scan["scan"] == number and node.held == 0
        np.testing.assert_array_equal(scan["height_frames"], expected)
        np.testing.assert_allclose(scan["height_um"], -0.05 * expected)
    assert scans(node.finish()) == []


def test_labels_and_a_fourth_axis_part_scans(expected):
    both = np.concatenate([FRAMES, FRAMES])
    for data in ({"frames": both, "scan": np.repeat([7, 8], 72)}, both.reshape(2, 72, 12, 19)):
        np.testing.assert_array_equal(run("ffoct", data)["height_frames"], [expected] * 2)


@given(st.lists(st.integers(0, FRAMES.size), max_size=6), st.sampled_from([np.uint8, np.int32, float]))
def test_flat_pixels_may_be_cut_anywhere(expected, cuts, dtype):
    node = estimator("ffoct", frame_shape="12x19")
    for part in np.split(FRAMES.ravel().astype(dtype), sorted(cuts)):
        node.feed({"pixels": part})
        node.restore(node.state())
    np.testing.assert_array_equal(node.finish()[-1].fields["height_frames"], expected)


def test_lost_pixels_cost_the_frames_that_they_touch():
    flat, node, size = FRAMES.ravel(), estimator("ffoct"), X.size
    node.feed({"pixels": flat[: 30 * size + 5], **SIDES})
    node.gap(size)
    node.feed({"pixels": flat[31 * size + 5 : 40 * size + 9]})
    node.feed({"pixels": flat[40 * size + 20 : -1], "first_pixel": 20})
    notice, *_, result = node.finish()
    assert "only 227 pixels" in notice.fields["text"]
    assert (result.fields["frames"], result.fields["lost_frames"]) == (71, 3)
    assert np.abs(result.fields["height_frames"] - (25 + X + 0.3 * Y)).max() < 0.3


def test_a_long_gap_keeps_the_place_in_scans_of_a_set_length(expected):
    node = estimator("ffoct", scan_frames=72)
    node.feed({"frames": FRAMES[:10]})
    assert "too many to bridge" in node.gap(72 * 10**9 - 5)[0].fields["text"]
    (scan,) = scans(node.feed({"frames": FRAMES[5:]}))
    np.testing.assert_allclose(scan["height_frames"], expected, atol=0.1)


def test_a_silence_gives_the_map_so_far_and_changes_nothing(expected):
    node = estimator("ffoct")
    node.feed({"frames": FRAMES[:60]})
    assert node.feed({"silent_s": 0.5}) == [] and node.held == 60
    early = node.feed({"silent_s": 1.0})[-1].fields
    assert not early["complete"] and node.feed({"silent_s": 2.0}) == [] and node.held == 0
    np.testing.assert_allclose(early["height_frames"], expected, atol=0.1)
    node.feed({"frames": FRAMES[60:]})
    np.testing.assert_array_equal(node.finish()[-1].fields["height_frames"], expected)


def test_the_map_builds_up_during_the_scan():
    height = 30 + 12.0 * X
    outputs = estimator("ffoct").feed({"frames": stack(height, frames=320).frames})
    sketches = [fields["sketch_frames"] for what, fields in outputs if what == "view"]
    shares = [np.isfinite(sketch).mean() for sketch in sketches]
    assert shares[0] == 0 and len({round(share, 1) for share in shares}) > 5 and shares[-1] > 0.9
    assert np.nanmedian(np.abs(sketches[-1] - height)) < 1


def test_the_state_does_not_grow_with_the_scan():
    node, sizes = estimator("ffoct"), []
    frames = np.random.default_rng(0).integers(0, 200, (512, 48, 48), np.uint8)
    for _ in range(4):
        node.feed({"frames": frames})
        sizes.append(sum(array.nbytes for array in node.state().values()))
    assert max(sizes) < 1.02 * sizes[0]


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"frames": FRAMES[:, :, 1:]}, "12 rows and 18 columns, and this stream's have 12 and 19"),
        ({"frames": FRAMES, "scan": [1, 2]}, "`scan`"),
        ({"pixels": [1.0], "frame_rows": 5000, "frame_columns": 5000}, "Crop or bin"),
        ({"samples": [1.0]}, "no `frames`"),
    ],
)
def test_a_wrong_block_is_named_and_costs_nothing(expected, block, words):
    node = estimator("ffoct")
    node.feed({"frames": FRAMES[:40]})
    with pytest.raises(InputError, match=words):
        node.feed(block)
    node.feed({"frames": FRAMES[40:]})
    np.testing.assert_array_equal(node.finish()[-1].fields["height_frames"], expected)


def folder_of(path, ending, frames=FRAMES):
    path.mkdir()
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(path / f"z{number}{ending}")
    (path / "notes.txt").write_text("no image")


def by_pillow(path, **options):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(path, "TIFF", save_all=True, append_images=rest, **options)


WRITERS = {
    "tiff": lambda path: tifffile.imwrite(path, FRAMES),
    "big-endian": lambda path: tifffile.imwrite(path, FRAMES.astype(">u2"), bigtiff=True, byteorder=">"),
    "imagej": lambda path: tifffile.imwrite(path, FRAMES.astype("f4"), imagej=True, truncate=True),
    "zip": lambda path: tifffile.imwrite(path, FRAMES, compression="zlib"),
    "lzw": lambda path: by_pillow(path, compression="tiff_lzw"),
    "png": lambda path: folder_of(path, ".png", FRAMES.astype(np.uint16)),
    "tif": lambda path: folder_of(path, ".TIF"),
    "colour": lambda path: folder_of(path, ".bmp", np.stack([0 * FRAMES, FRAMES, 0 * FRAMES], axis=-1)),
}


@pytest.mark.parametrize("form", WRITERS)
def test_images_give_what_the_array_gives(expected, tmp_path, form):
    WRITERS[form](tmp_path / "scan")
    result = run("ffoct", tmp_path / "scan")
    np.testing.assert_array_equal(result["height_frames"][0], expected)
    assert [notice for notice in result.notices if notice["level"] == "warning"] == []


def test_faults_of_image_files_are_named(tmp_path):
    by_pillow(cut := tmp_path / "cut.tif")
    cut.write_bytes(cut.read_bytes()[:-900])
    assert any("cut short" in notice["text"] for notice in run("ffoct", cut).notices)
    folder_of(folder := tmp_path / "scan", ".png")
    (folder / "z9.png").unlink()
    assert any("from z8.png to z10.png" in notice["text"] for notice in run("ffoct", folder).notices)
    Image.fromarray(FRAMES[0, 1:]).save(folder / "z9.png")
    with pytest.raises(InputError, match=r"z9\.png has 11 rows"):
        run("ffoct", folder)


def test_raw_frames_to_tiff_and_a_plot(expected, tmp_path):
    FRAMES.astype("<u2").tofile(raw := tmp_path / "scan.raw")
    options = ["-o", tmp_path / "map.tif", "--plot", tmp_path / "map.png", "--set=dtype=uint16"]
    assert "frame_shape=ROWS,COLUMNS" in samplewise("process", "ffoct", raw, *options).stderr
    done = samplewise("process", "ffoct", raw, *options, "--set=frame_shape=12,19", "--set=envelope=true")
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "map.tif", key=0), expected)
    assert tifffile.imread(tmp_path / "map.envelope.tif").shape == FRAMES.shape
    assert Image.open(tmp_path / "map.png").width > 1000


def test_frames_and_maps_larger_than_a_message_cross_the_wire(processes, tmp_path):
    frames = np.tile(FRAMES[16:40, :, :6].astype(float), (1, 100, 180))
    np.save(tmp_path / "scan.npy", frames)
    _, source, output = start_node(processes, "ffoct")
    with Subscriber(output, topics=["ffoct/replay/estimates"]) as subscriber:
        options = ["--publish", source, "--speed", 0, "--stream", "replay"]
        processes.start("play", "ffoct", tmp_path / "scan.npy", *options)
        parts = bodies(events_until(subscriber, is_end), "estimates")
    whole = run("ffoct", frames)
    assert frames[0].nbytes > 8 << 20 and len(parts) == 3 and whole["found_pixels"][0] > 10**6
    for name in set(MAPS) & set(whole):
        np.testing.assert_array_equal(np.hstack([part[name] for part in parts])[0], whole[name].ravel())
