"""The estimator contract, ground sensors and input of RASS and sodar."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st
from numba.core.dispatcher import Dispatcher

from samplewise.kernels import sounding as kernels
from samplewise.protocols import InputError
from samplewise.service import _kinds, estimator
from tests import sounding_scenes as scenes
from tests.sounding_scenes import HEIGHT, STD, doppler, fields_of, run, sounding, stacked

TRUTH = 15 - 0.0065 * HEIGHT
NOISY = TRUTH + STD * np.random.default_rng(1).normal(size=len(STD))
kinds = pytest.mark.parametrize("kind", ["rass", "sodar"])
seeds = st.integers(0, 2**32 - 1)


def messy(kind, seed):
    """One block of several soundings, with gates absent, blank and repeated, and grids that change."""
    rng, parts = np.random.default_rng(seed), []
    for block, _ in scenes.simulated(kind, 6, seed=seed, gates=9, wild_fraction=0.1):
        rows = np.repeat(
            np.arange(len(block["height_m"])), rng.choice([0, 1, 1, 1, 1, 1, 1, 2], len(block["height_m"]))
        )
        part = {name: column[rows] for name, column in block.items()}
        part["height_m"] += rng.choice([0, 0, 0, 7, 300])
        part["doppler_hz"][rng.random(len(rows)) < 0.1] = np.nan
        part["complete"] &= rng.random() < 0.5
        parts.append(part)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def joined(kind, outputs):
    tables = [_kinds.load(kind).rows(fields) for fields in fields_of(outputs)], fields_of(outputs, "forward")
    return [{name: b"".join(t[name].tobytes() for t in each) for name in each[0]} for each in tables]


def reloaded(state):
    file = io.BytesIO()
    np.savez(file, **state)
    file.seek(0)
    return dict(np.load(file, allow_pickle=False))


def first(outputs):
    return fields_of(outputs)[0]


def notices(outputs):
    return " ".join(fields["text"] for fields in fields_of(outputs, "notices"))


@kinds
@examples(max_examples=15)
@given(seeds, st.lists(st.floats(0, 1), max_size=10), st.sampled_from(["full", "forward"]))
def test_neither_cutting_nor_restoring_changes_a_bit(kind, seed, places, smoothing):
    block, adapter = messy(kind, seed), _kinds.load(kind)
    if seed % 2:
        block.pop("ground_temperature_c", None)
    cuts = [0, *sorted(int(place * adapter.count(block)) for place in places), adapter.count(block)]
    whole, sounder, outputs = (*(estimator(kind, smoothing=smoothing) for _ in "ab"), [])
    for each in (whole, sounder):
        each.feed({"ground_temperature_c": 18.0}, "ground")
    for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        outputs += sounder.feed(adapter.cut(block, start, stop))
        state, sounder = reloaded(sounder.state()), estimator(kind, smoothing=smoothing)
        sounder.restore(state)
    assert joined(kind, outputs + sounder.finish()) == joined(kind, whole.feed(block) + whole.finish())


@kinds
@examples(max_examples=15)
@given(
    seeds, st.lists(st.floats() | st.sampled_from([0.0, 1e-9, 99999.0, -1.0, 2100.0]), min_size=1, max_size=8)
)
@pytest.mark.filterwarnings("error")
def test_absurd_values_neither_poison_nor_compile_anything(kind, seed, values):
    adapter = _kinds.load(kind)
    adapter.warm(adapter.settings())
    modules = [module for name, module in vars(kernels).items() if not name.startswith("__")]
    compiled = {f: len(f.signatures) for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)}
    rng, block, sounder = np.random.default_rng(seed), messy(kind, seed), estimator(kind)
    count = len(block["height_m"])
    optional = ["snr_db", "doppler_std_hz", "ground_temperature_c", "ground_humidity_pct", "azimuth_deg"]
    for name in ["time_s", "height_m", "doppler_hz", *rng.choice(optional, 2)]:
        block[name] = np.where(rng.random(count) < 0.2, rng.choice(values, count), block.get(name, 1.0))
    sounder.feed({name: column.astype(">f8") for name, column in block.items()})
    for good, truth in scenes.simulated(kind, 25, steady=True, wild_fraction=0, gates=12):
        outputs, wanted = sounder.feed({**good, "time_s": good["time_s"] + 100}), truth
    name = "virtual_temperature_c" if kind == "rass" else "u_m_s"
    assert fields_of(outputs)[-1][name] == pytest.approx(wanted[name][:12], abs=2.0)
    assert compiled == {f: len(f.signatures) for f in compiled}


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("rass", {"height_m": None}, "no `height_m`"),
        ("rass", {"doppler_hz": None}, "one of `doppler_hz`"),
        ("rass", {"doppler_hz": [1, 2]}, "2 values for 5 rows"),
        ("rass", {"doppler_hz": ["x", None, 3, 4, 5]}, "real numbers"),
        ("rass", {"time_s": np.zeros((5, 1))}, "flat list"),
        ("rass", {"radar_frequency_hz": 0}, "above zero"),
        ("rass", {"complete": "yes"}, "real numbers"),
        ("sodar", {"beam": 7.5}, "no beam 7.5"),
        ("sodar", {"beam": "sideways"}, "no beam 'sideways'"),
        ("sodar", {"beam": None, "zenith_deg": None}, "`beam`"),
        ("sodar", {"radial_positive": "up"}, "toward or away"),
        ("sodar", {"doppler_hz": None, "speed_m_s": 3}, "`direction_deg`"),
    ],
)
def test_a_wrong_block_is_explained_and_changes_nothing(kind, change, words):
    (good, _), (later, _) = scenes.simulated(kind, 2, gates=5)
    sounder = estimator(kind)
    sounder.feed({"ground_temperature_c": 10}, "ground")
    sounder.feed({**good, "complete": False})
    before = {name: array.tobytes() for name, array in sounder.state().items()}
    with pytest.raises(InputError, match=words):
        sounder.feed({**later, **change})
    assert before == {name: array.tobytes() for name, array in sounder.state().items()}


def test_a_state_that_does_not_fit_is_refused():
    rass = estimator("rass")
    rass.feed(sounding(0, NOISY))
    state = rass.state()
    for wrong in (
        {"version": np.array(3)},
        {"profilers.0.memory": np.zeros(3)},
        {"profilers.0.height": np.zeros(3)},
    ):
        with pytest.raises(InputError, match="does not fit"):
            estimator("rass").restore(state | wrong)
    for other in (estimator("sodar"), estimator("rass", degree=0)):
        with pytest.raises(InputError, match="does not fit"):
            other.restore(state)


def test_the_state_stays_small_however_the_grid_drifts():
    rass, sizes = estimator("rass"), []
    for k in range(150):
        rass.feed(sounding(k, NOISY, np.r_[HEIGHT[:-5], HEIGHT[-5:] + k / 10]))
        sizes.append(sum(array.nbytes for array in rass.state().values()))
    assert max(sizes) < sizes[10] + 100 < 40_000  # numbers as text vary in length


@kinds
def test_an_empty_stream_ends_with_every_column(kind):
    adapter, sounder = _kinds.load(kind), estimator(kind)
    assert sounder.gap(10**12) == []
    (last,) = sounder.finish()
    full = first(run(kind, [scenes.simulated(kind, 1)[0][0]]))
    assert list(last.fields) == list(full)
    assert list(adapter.rows(last.fields)) == list(adapter.rows(full))
    assert adapter.headline(last.fields) != adapter.headline(full)


def test_each_gate_is_answered_at_once_and_the_next_sounding_completes_the_last():
    rass, forward = estimator("rass"), []
    for height, value in zip(HEIGHT, NOISY, strict=True):
        (output,) = rass.feed({"time_s": 0, "height_m": height, "virtual_temperature_c": value})
        assert (output.what, output.fields["height_m"].tolist()) == ("forward", [height])
        forward.append(output.fields["virtual_temperature_c"][0])
    assert np.std(forward - TRUTH) < 0.7 * np.std(NOISY - TRUTH)
    outputs = rass.feed({"time_s": 60, "height_m": [40], "virtual_temperature_c": [None]})
    assert [output.what for output in outputs] == ["estimates", "forward"]
    assert first(rass.feed({"complete": True}))["time_s"] == 60


def test_a_silence_releases_the_last_sounding_and_a_slow_feed_is_learnt():
    rass = estimator("rass")

    def half(time, part):
        return fields_of(rass.feed({**sounding(time, NOISY[part], HEIGHT[part]), "complete": False}))

    low, high = slice(25), slice(25, None)
    assert (half(0, low), rass.feed({"silent_s": 1.0}), rass.held) == ([], [], 25)
    assert len(first(rass.feed({"silent_s": 2.0}))["height_m"]) == 25
    assert (rass.feed({"silent_s": 5.0}), rass.held, half(0, high)) == ([], 0, [])
    assert half(60, low)[0]["height_m"].tolist() == HEIGHT[high].tolist()
    assert (rass.feed({"silent_s": 5.0}), half(60, high)) == ([], [])
    assert len(first(rass.feed({"silent_s": 15.0}))["height_m"]) == 49


def test_a_silence_waits_for_the_other_beams():
    ((block, _),), sodar = scenes.simulated("sodar", 1), estimator("sodar")
    for beam in (1, 2, 3):
        assert sodar.feed({"silent_s": 19.0}) == []
        part = {name: column[block["beam"] == beam] for name, column in block.items()}
        sodar.feed({**part, "time_s": 20 * beam, "complete": False})
    assert len(first(sodar.feed({"silent_s": 60.0}))["beams"]) == 3


def test_gates_and_beams_may_have_times_of_their_own_or_come_in_any_order():
    plain = first(run("rass", [sounding(0, NOISY)]))["virtual_temperature_c"]
    order = np.random.default_rng(0).permutation(len(HEIGHT))
    for block in (sounding(HEIGHT / 340, NOISY), sounding(0, NOISY[order], HEIGHT[order])):
        assert np.array_equal(first(run("rass", [block]))["virtual_temperature_c"], plain)
    blocks = [block for block, _ in scenes.simulated("sodar", 3)]
    turns = [{**block, "time_s": block["time_s"] + 3 * block["beam"], "complete": False} for block in blocks]
    assert [len(fields["beams"]) for fields in fields_of(run("sodar", turns))] == [3, 3, 3]


def test_repeats_a_clock_jump_and_a_gate_without_a_height_are_reported():
    outputs = run(
        "rass", [sounding(60, NOISY), sounding(60, NOISY), sounding(0, NOISY, np.r_[np.nan, HEIGHT[1:]])]
    )
    assert [len(fields["height_m"]) for fields in fields_of(outputs)] == [49, 48]
    assert len(fields_of(outputs, "notices")) == 4
    assert "time, height or beam: 1; gates dropped as repeats: 49." in notices(outputs)
    assert all(words in notices(outputs) for words in ("came twice", "went back by 60 s", "cannot be placed"))


def test_memory_carries_over_to_a_new_grid_and_ends_after_a_pause():
    rng = np.random.default_rng(0)
    before = [sounding(60 * k, TRUTH + STD * rng.normal(size=49)) for k in range(10)]
    height = np.arange(55.0, 1500, 30)
    read = 15 - 0.0065 * height + (0.5 + 1.5e-3 * height) * rng.normal(size=49)
    alone = first(run("rass", [sounding(0, read, height)]))
    soon, late = (fields_of(run("rass", [*before, sounding(time, read, height)]))[-1] for time in (600, 9000))
    name = "virtual_temperature_std_k"
    assert (soon[name][:25] < 0.75 * alone[name][:25]).all()
    assert (np.abs(soon["virtual_temperature_c"] - 15 + 0.0065 * height) < 3 * soon[name]).all()
    assert np.array_equal(late["virtual_temperature_c"], alone["virtual_temperature_c"])


def test_the_three_kinds_of_reading_and_the_wind_correction_agree():
    assert doppler(20.0) == pytest.approx(2095, abs=0.5)
    speed, start = 20.047 * np.sqrt(NOISY + 273.15), {"time_s": 0, "height_m": HEIGHT}
    slope = speed / (2 * (NOISY + 273.15))
    wanted = first(run("rass", [sounding(0, NOISY, virtual_temperature_std_k=STD)]))
    for block, settings in [
        ({"doppler_hz": doppler(NOISY), "doppler_std_hz": STD * slope * 2 * 915e6 / 299_792_458}, {}),
        ({"doppler_hz": -doppler(NOISY, 449e6)}, {"radar_frequency_hz": 449e6}),
        ({"sound_speed_m_s": speed, "sound_speed_std_m_s": STD * slope}, {}),
        ({"sound_speed_m_s": speed + 1, "w_m_s": 1}, {"wind_correction": True}),
    ]:
        got = first(run("rass", [start | block], **settings))
        assert got["raw_c"] == pytest.approx(NOISY)
        if any("std" in name for name in block):
            assert got["virtual_temperature_c"] == pytest.approx(wanted["virtual_temperature_c"])
    outputs = run("rass", [start | {"sound_speed_m_s": speed + 1, "w_m_s": 1}])
    assert first(outputs)["raw_c"] - NOISY == pytest.approx(1.7, abs=0.05)
    assert "wind_correction=true" in notices(outputs)


def test_a_wrong_radar_frequency_is_named():
    outputs = run("rass", [{"time_s": 0, "height_m": HEIGHT, "doppler_hz": doppler(TRUTH, 1290e6)}])
    assert "radar_frequency_hz: about 1.29e+09" in notices(outputs)
    assert first(outputs)["outlier"].all()


def test_the_forward_filter_ends_on_the_least_squares_parabola():
    settings = {"smoothing": "forward", "degree": 2, "roughness_k": 0, "outlier_sigma": 0, "start_gates": 5}
    result = first(run("rass", [sounding(0, NOISY, virtual_temperature_std_k=STD)], **settings))
    parabola = np.polynomial.Polynomial.fit(HEIGHT, NOISY, 2, w=1 / STD)
    assert result["virtual_temperature_c"][-1] == pytest.approx(parabola(1000), abs=1e-9)
    assert result["lapse_rate_k_km"][-1] == pytest.approx(-1000 * parabola.deriv()(1000), abs=1e-9)


def test_each_gates_variance_follows_its_snr():
    rng = np.random.default_rng(0)
    snr = rng.uniform(-15, 15, (15, 49))
    std = 0.3 * np.sqrt(1 + 10 ** (-(snr + 5) / 5))
    blocks = [sounding(k, TRUTH + std[k] * rng.normal(size=49), snr_db=snr[k]) for k in range(15)]
    assert stacked(run("rass", blocks), "raw_std_k")[-1] == pytest.approx(std[-1], rel=0.25)


def test_wild_and_suspect_gates_are_flagged_and_left_out():
    wild, suspect = np.isin(np.arange(49), [0, 20, 21, 40]), np.arange(49) == 30
    blocks = [
        sounding(0, NOISY + 15 * wild, suspect=suspect),
        sounding(60, NOISY[::-1] - TRUTH[::-1] + TRUTH - 15 * wild),
    ]
    outputs = run("rass", blocks)
    assert np.array_equal(first(outputs)["outlier"], wild | suspect)
    assert stacked(outputs, "outlier")[1, wild].all()
    assert np.abs(stacked(outputs, "virtual_temperature_c") - TRUTH).max() < 2
    assert not stacked(run("rass", blocks[1:], outlier_sigma=0), "outlier").any()


def test_inversions_and_the_lapse_rate():
    truth, _ = scenes.inversion(300, 6.0, 200)
    rng = np.random.default_rng(0)
    result = fields_of(run("rass", [sounding(k, truth + 0.3 * rng.normal(size=49)) for k in range(3)]))[-1]
    (layer,) = result["inversions"]
    assert (layer["base_m"], layer["top_m"]) == pytest.approx((300, 500), abs=25)
    assert layer["strength_k"] == pytest.approx(6, abs=0.6)
    assert np.median(result["lapse_rate_k_km"][HEIGHT > 600]) == pytest.approx(6.5, abs=1.5)
    inside = ~np.isnan(_kinds.load("rass").rows(result)["inversion_strength_k"])
    assert HEIGHT[inside][[0, -1]].tolist() == [layer["base_m"], layer["top_m"]]
    assert first(run("rass", [sounding(0, NOISY)]))["inversions"] == []


def test_ground_readings_come_from_settings_the_block_or_the_topic():
    ground = {
        "ground_temperature_c": 13.8,
        "ground_humidity_pct": 70,
        "mast_temperature_c": 13.6,
        "mast_height_m": 30,
    }
    live = estimator("rass", ground_temperature_c=-5)
    live.feed(ground, "ground")
    ways = (
        live.feed(sounding(0, NOISY)),
        run("rass", [sounding(0, NOISY, **ground)]),
        run("rass", [sounding(0, NOISY)], **ground),
    )
    assert joined("rass", ways[0]) == joined("rass", ways[1]) == joined("rass", ways[2])
    result, none = first(ways[0]), run("rass", [sounding(0, NOISY)])
    # 70% at 13.8 °C is 6.8 g/kg.
    assert result["ground_virtual_temperature_c"] == pytest.approx(14.99, abs=0.02)
    assert (result["virtual_temperature_c"] - result["air_temperature_c"])[:20] == pytest.approx(
        1.19, abs=0.03
    )
    assert np.isnan(first(none)["air_temperature_c"]).all()
    pair = [run("rass", [sounding(0, NOISY, **given)], shared_error_k=0) for given in (ground, {})]
    for what in ("forward", "estimates"):
        narrow, wide = (fields_of(each, what)[0]["virtual_temperature_std_k"][0] for each in pair)
        assert narrow < 0.9 * wide
    assert "over an hour old" in notices(live.feed(sounding(4000, NOISY)))


@pytest.mark.parametrize("reading", [-48.0, 40.0, 999.0])
def test_an_implausible_ground_sensor_is_set_aside_with_one_warning(reading):
    blocks = [sounding(k, TRUTH + STD * np.random.default_rng(k).normal(size=49)) for k in range(5)]
    broken = run(
        "rass", [{**block, "ground_temperature_c": reading, "ground_humidity_pct": 50} for block in blocks]
    )
    (notice,) = fields_of(broken, "notices")
    assert (notice["level"], "set aside" in notice["text"]) == ("warning", True)
    name = "virtual_temperature_c"
    assert stacked(broken, name) == pytest.approx(stacked(run("rass", blocks), name), abs=0.02)
    assert first(broken)["ground_virtual_temperature_c"] is None


@pytest.mark.parametrize("labels", [[1, 2, 3], [0, 1, 2], ["East", "north", "vertical"]])
def test_sodar_geometry_from_settings_and_every_way_to_name_a_beam(labels):
    # At 20 °C sound makes 343.2 m/s. The wind is u = 4, v = -3, w = 0.5.
    tilt = np.radians(20)
    radial = -np.array([4 * np.sin(tilt), -3 * np.sin(tilt), 0]) - 0.5 * np.array(
        [np.cos(tilt), np.cos(tilt), 1]
    )
    block = {
        "time_s": 0,
        "height_m": np.repeat(HEIGHT[:8], 3),
        "beam": labels * 8,
        "doppler_hz": np.tile(radial * 2 * 4500 / 343.24, 8),
    }
    settings = {
        "beam_azimuths_deg": "90,0,0",
        "beam_zeniths_deg": "20, 20, 0",
        "acoustic_frequency_hz": "4500",
    }
    outputs = run("sodar", [block], ground_temperature_c=20, **settings)
    for name, value in {
        "u_m_s": 4,
        "v_m_s": -3,
        "w_m_s": 0.5,
        "speed_m_s": 5,
        "direction_deg": 306.87,
    }.items():
        assert first(outputs)[name] == pytest.approx(value, abs=0.01)
    assert notices(outputs) == ""
    assert all(f"default {name}" in notices(run("sodar", [block])) for name in list(settings)[::2])
