"""Heights and their error bars, on random, awkward and real scenes."""

import numpy as np
import pytest

from samplewise.service import estimator, run
from tests.ffoct_scenes import draw, plane_errors, score, stack, step_sides, yardstick

Y, X = np.indices((32, 40)) / 40
TILTED = 50 + 20 * X + 7 * Y


def maps(frames, **settings):
    result = run("ffoct", frames, **settings)
    return {name: column[0] for name, column in result.items()} | {"notices": result.notices}


def scored(scene, **settings):
    result = maps(scene.frames, **settings)
    return score(scene, result["height_frames"], result["height_std_frames"]) | result


def test_random_scenes_beat_the_yardstick_with_honest_error_bars():
    scores = [scored(draw(seed, (24, 32))) for seed in range(200, 230)]
    mean = {name: np.mean([each[name] for each in scores]) for name in ("missed", "false", "covered", "wild")}
    assert sum(each["rms"] > each["yardstick"] for each in scores) <= 1
    assert mean["missed"] < 0.01 and mean["false"] < 1e-3 and mean["wild"] < 0.01
    assert 0.9 < mean["covered"] < 0.99


def test_the_real_step_is_flatter_than_by_the_yardstick(data):
    frames = np.load(data / "ffoct" / "step.npy")
    height, theirs = maps(frames)["height_frames"], yardstick(frames)
    fringed, sides = step_sides(frames)
    assert np.isnan(height[fringed]).mean() < 0.005
    assert np.isnan(height[frames.max(axis=0) == 0]).all() and np.isnan(height[[0, -1], [0, -1]]).all()
    for side in sides:
        errors = plane_errors(height, side)
        assert errors.std() < 0.7 * plane_errors(theirs, side).std() and np.abs(errors).max() < 5
        assert abs(np.mean(height[side] - theirs[side])) < 3


@pytest.mark.parametrize("fringe", [2.2, 5.0, 12.0])
def test_the_phase_makes_a_smooth_surface_right_to_a_fiftieth_of_a_fringe(fringe):
    result = scored(stack(TILTED + 6 * np.sin(5 * X), fringe=fringe, width=1.5 * fringe + 3, jitter=0.02))
    assert result["phase_refined"].mean() > 0.99 and result["rms"] < fringe / 200
    assert result["fringe_frames"] == pytest.approx(fringe, rel=0.003)
    assert result["step_std_frames"] == pytest.approx(0.02 * 2**0.5, rel=0.3)


def test_steps_of_more_than_half_a_fringe_are_recognised():
    result = scored(stack(TILTED, fringe=4 / 3, noise=0.005))
    assert result["fringe_frames"] == pytest.approx(4 / 3, rel=0.003) and result["rms"] < 0.02


def test_a_second_material_does_not_shift_the_phase_heights():
    scene = stack(TILTED, gap=np.where(X > 0.55, 2.0, 0.3))
    result = scored(scene)
    assert result["rms"] < 0.05 and result["wild"] < 0.005 and result["phase_refined"].mean() > 0.6


def test_a_mirror_that_speeds_up_leaves_a_plane_flat():
    scene = stack(30 + 200 * X + 9 * Y, frames=300, fringe=4, bend=0.15)
    everywhere = np.ones(X.shape, bool)
    assert plane_errors(yardstick(scene.frames), everywhere).std() > 1
    assert plane_errors(maps(scene.frames)["height_frames"], everywhere).std() < 0.05


@pytest.mark.parametrize(
    "scene",
    [
        {"height": 2 + 40 * X},
        {"height": np.where(np.hypot(X - 0.7, Y - 0.2) < 0.08, 640 + 9 * X, np.nan), "frames": 700},
        {"height": TILTED + 150, "frames": 420, "width": 50, "fringe": 12},
        {"height": TILTED, "noise": 0.0},
        {"height": TILTED, "noise": 0.3},
        {"height": TILTED, "chirp": 0.3, "lobes": True},
        {"height": TILTED, "scale": 1e-9},
        {"height": TILTED[:1, :1]},
    ],
    ids=[
        "from the first frame",
        "late, in a spot",
        "wide",
        "clean",
        "faint",
        "dispersed",
        "tiny",
        "one pixel",
    ],
)
def test_awkward_scenes(scene):
    result = scored(stack(**scene))
    assert result["missed"] < 0.02 and result["false"] == 0
    assert result["rms"] <= max(result["yardstick"], 0.01) and result["wild"] < 0.002


@pytest.mark.parametrize("content", ["noise", "dark", "laser", "flash", "flicker", "tail"])
def test_a_scan_with_no_burst_has_no_heights(content):
    number = np.arange(200)[:, None, None]
    frames = 100 + np.random.default_rng(1).normal(size=(200, *X.shape))
    frames = {
        "noise": frames,
        "dark": 0 * frames,
        "laser": frames + 40 * np.cos(number + 20 * X),
        "flash": frames + 50 * (number == 90),
        "flicker": frames * (1 + 0.05 * np.sin(0.9 * number)) + 30 * (number > 70),
        "tail": stack(-12 + 3 * X).frames,
    }[content]
    result = maps(frames)
    assert np.isnan(result["height_frames"]).all() and np.isnan(result["amplitude"]).all()
    assert "no heights" in result["notices"][-1]["text"]


@pytest.mark.parametrize(("level", "dtype"), [(255, np.uint8), (4095, np.uint16), (300.5, np.float32)])
def test_saturated_pixels_have_no_height(level, dtype):
    frames = np.minimum(stack(TILTED, light=0.7 + 0.5 * X).frames * level / 3.5, level).astype(dtype)
    result = maps(frames)
    assert (np.isnan(result["height_frames"]) == (frames == level).any(axis=0)).all()
    assert 0.2 < result["saturated_pixels"] / X.size < 0.6 and "saturated" in result["notices"][0]["text"]


def test_lost_frames_are_coasted_over():
    scene, node, outputs = stack(TILTED), estimator("ffoct"), []
    lost = [3, 50, 58, 59, 60, 71]
    for number, frame in enumerate(scene.frames):
        outputs += node.gap(1) if number in lost else node.feed({"frames": frame})
    result = node.finish()[-1].fields
    figures = score(scene, result["height_frames"], result["height_std_frames"])
    assert (result["frames"], result["lost_frames"]) == (200, 6)
    assert figures["missed"] == 0 and figures["rms"] < 0.02 and figures["covered"] > 0.9
    scene.frames[lost] = np.nan
    np.testing.assert_array_equal(maps(scene.frames)["height_frames"], result["height_frames"])


def test_the_tomogram_shows_two_layers():
    frames = stack(TILTED).frames + 0.5 * stack(TILTED + 80, seed=1).frames
    result = run("ffoct", frames, envelope=True)
    offset = np.arange(200)[:, None, None] - TILTED
    truth = np.exp(-((offset / 8) ** 2) / 2) + 0.5 * np.exp(-(((offset - 80) / 8) ** 2) / 2)
    assert result.tables["envelope"]["frame"].tolist() == list(range(200))
    assert np.sqrt(np.mean((result.tables["envelope"]["envelope"] - truth) ** 2)) < 0.05
    assert np.abs(result["height_frames"][0] - TILTED).max() < 0.5
    assert np.median(result["amplitude"]) == pytest.approx(1, abs=0.02)
