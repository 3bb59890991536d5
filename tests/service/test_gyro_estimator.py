"""The estimator's contract."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from samplewise.protocols import InputError
from samplewise.service._kinds.gyro.kind import GYRO
from tests.gyro_scenes import FIELDS, Q, build, joined, rates, run
from tests.support import ROOT

ARRAYS = ("raw_deg_h", "cleaned_deg_h", "quantization_deg_h", "bias_deg_h")


def digest(outputs):
    cleaned = [output for output in outputs if output.what == "cleaned"]
    arrays = [joined(cleaned, field).tobytes() for field in ARRAYS] if cleaned else []
    return json.dumps([output for output in outputs if output.what != "cleaned"], allow_nan=False), arrays


def rough_stream(seed, count, timed):
    random = np.random.default_rng(seed)
    block = {"gyro_x": rates(count, seed=seed), "gyro_y": random.normal(50, 9, count)}
    block["accel_z_m_s2"] = random.normal(9.8, 0.01, count)
    block["gyro_y"][random.integers(count, size=3)] = np.nan, np.inf, 1e300
    if timed:
        steps = random.choice([1, 2, 30, 400, -900], count, p=np.array([count, 5, 1, 1, 0.5]) / (count + 7.5))
        block["time_s"] = (np.cumsum(steps) + random.normal(0, random.choice([0.02, 0.4]), count)) / 20
        order = np.argsort(np.arange(count) + 4 * (random.random(count) < 0.003))
        block = {key: column[order] for key, column in block.items()}
    return block


def in_pieces(block, cuts, gap_at, gap, settings, restoring):
    estimator, outputs = build(**settings), []
    count = GYRO.count(block)
    for start, stop in itertools.pairwise(sorted({0, count, gap_at, *(cut % count for cut in cuts)})):
        outputs += estimator.feed(GYRO.cut(block, start, stop))
        outputs += estimator.gap(gap) if stop == gap_at else []
        if restoring:
            state, estimator = estimator.state(), build(**settings)
            estimator.restore(state)
    return outputs + estimator.finish()


@given(
    st.integers(0, 1000),
    st.integers(5, 1500),
    st.lists(st.integers(0, 1500), max_size=12),
    st.sampled_from([None, 2, 300, 10**9]),
    st.booleans(),
    st.sampled_from([{"unit": "deg/h"}, {"unit": "arcsec"}, {"unit": "arcsec", "cumulative": True}]),
)
def test_neither_cuts_nor_restarts_change_a_bit(seed, count, cuts, gap, timed, settings):
    block, settings = rough_stream(seed, count, timed), {"rate_hz": 20, "report_interval_s": 9, **settings}
    gap_at = 1 + seed * 7 % count
    whole = digest(in_pieces(block, [], gap_at, gap, settings, False))
    assert digest(in_pieces(block, cuts, gap_at, gap, settings, True)) == whole


@pytest.mark.parametrize("timed", [False, True])
def test_a_long_stream_is_the_same_in_any_blocks(timed):
    block, settings = rough_stream(3, 150_000, timed), {"unit": "deg/h", "rate_hz": 20}
    settings["report_interval_s"] = 400
    cuts = [*np.random.default_rng(0).integers(150_000, size=40), *range(49_150, 49_155)]
    whole = digest(in_pieces(block, [], 70_000, 900, settings, False))
    assert digest(in_pieces(block, cuts, 70_000, 900, settings, True)) == whole


def test_reports_come_each_second_and_then_ever_more_rarely():
    outputs = run({"samples": rates(100_000)}, unit="deg/h", rate_hz=100)
    reports = [output.fields for output in outputs if output.what == "estimates"]
    assert [report["samples"] for report in reports[:16]] == list(range(100, 1700, 100))
    assert [report["final"] for report in reports] == [False] * (len(reports) - 1) + [True]
    assert 70 < len(reports) < 100


@pytest.mark.parametrize("count", [0, 1, 2, 3, 17, 200])
@pytest.mark.parametrize("timed", [False, True])
def test_a_very_short_recording_gets_a_clear_message(count, timed):
    block = {
        "samples": rates(200)[:count],
        **({"time_s": np.arange(count) / 100} if timed else {"rate_hz": 100}),
    }
    outputs = run(block, unit="deg/s")
    report = outputs[-1].fields
    assert ("too short" if count else "no samples") in report["message"]
    assert outputs[-2].fields == {"level": "warning", "text": report["message"]}
    assert all(axis[field] is None for axis in report["axes"] for field in FIELDS)
    assert GYRO.headline(report)
    assert len(GYRO.rows(report)["tau_s"]) == sum(len(axis["tau_s"]) for axis in report["axes"])


@pytest.mark.parametrize("where", [slice(0, 1), slice(0, 100), slice(3000, 3100)])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e308, 3e38])
def test_absurd_values_count_as_missing(where, value):
    signal = rates(10_000)
    signal[where] = value
    axis = run({"samples": signal}, unit="deg/h", rate_hz=100, report_interval_s=20)[-1].fields["axes"][0]
    assert axis["missing_samples"] == where.stop - where.start
    assert (axis[Q], axis["bias_deg_h"]) == (pytest.approx(0.35, rel=0.03), pytest.approx(12, abs=0.3))


@given(st.lists(st.floats(), min_size=1, max_size=30), st.lists(st.floats(), min_size=1, max_size=9))
def test_any_numbers_give_a_report_or_a_refusal(values, steps):
    with np.errstate(all="ignore"):
        times = np.r_[np.arange(300) / 10, 30 + np.cumsum(np.resize(steps, 100))]
    outputs = run({"time_s": times, "samples": np.resize(values, 400)}, unit="rad/s", report_interval_s=15)
    assert digest(outputs)
    assert outputs[-1].fields["final"]


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"gyro_x": [1.0], "rate_hz": 100}, "never guessed"),
        ({"gyro_x": [1.0], "unit": "furlong", "rate_hz": 100}, "not known"),
        ({"gyro_x": [1.0], "unit": "deg/h"}, "rate_hz"),
        ({"gyro_x": [1.0], "unit": "deg/h", "rate_hz": "fast"}, "real numbers"),
        ({"gyro_x": [1.0], "unit": "rad/s", "rate_hz": 100}, "other axes or units"),
        ({"gyro_x": [1.0], "unit": "deg/h", "rate_hz": 50}, "another rate"),
        ({"gyro_x": ["a"], "unit": "deg/h", "rate_hz": 100}, "real numbers"),
        ({"gyro_x": np.zeros((2, 2)), "unit": "deg/h", "rate_hz": 100}, "shape"),
        ({"samples": [[1], [1, 2]], "unit": "deg/h", "rate_hz": 100}, "rows of one length"),
        ({"samples": np.zeros((3, 500)), "unit": "deg/h", "rate_hz": 100}, "500 columns"),
        ({"colour": "red"}, "gyro axes"),
    ],
)
def test_a_wrong_block_is_refused_and_changes_nothing(wrong, words):
    good, estimator = {"gyro_x": rates(700), "unit": "deg/h", "rate_hz": 100}, build()
    outputs = estimator.feed(good)
    with pytest.raises(InputError, match=words):
        estimator.feed(wrong)
    assert digest(outputs + estimator.feed(good) + estimator.finish()) == digest(run(good, good))


def test_every_form_of_a_block_gives_the_same_curve():
    values = np.random.default_rng(0).integers(-99, 99, (700, 2))
    frozen = values[:, 0].astype(">i2")
    frozen.flags.writeable = False
    forms = [
        [{"x_deg_s": frozen, "y_deg_s": values[:, 1].tolist(), "gyro_model": "A", "other": [1]}],
        [{"samples": values.astype("f4"), "unit": "dps"}],
        [{"samples": values.tolist(), "unit": "°/s"}],
        [{"wx": int(x), "wy": int(y), "unit": "deg/s"} for x, y in values],
        [{"samples": values * 36.0, "unit": "arcsec"}],
        [{"samples": np.radians(values), "unit": "rad/s"}],
        [{"samples": np.cumsum([[0, 0], *values], axis=0), "unit": "0.01 deg", "cumulative": True}],
    ]
    expected = 3600 * np.sqrt(np.mean(np.diff(values, axis=0) ** 2, axis=0) / 2)
    for blocks in forms:
        assert sum(map(GYRO.count, blocks)) in (700, 701)
        axes = run(*blocks, rate_hz=100)[-1].fields["axes"]
        assert [axis["adev_deg_h"][0] for axis in axes] == pytest.approx(expected)


def test_a_damaged_state_is_refused_and_changes_nothing():
    estimator = build(unit="deg/h")
    estimator.feed(rough_stream(0, 600, True))
    state = estimator.state()
    for key in state:
        for damaged in ({k: v for k, v in state.items() if k != key}, state | {key: np.zeros((7, 7, 7, 7))}):
            with pytest.raises(InputError, match="does not fit"):
                estimator.restore(damaged)
    assert all(np.array_equal(value, state[key], equal_nan=True) for key, value in estimator.state().items())


def test_outputs_stay_small_and_in_order():
    outputs = run({"samples": np.random.default_rng(0).normal(size=(30_000, 40))}, unit="deg/h", rate_hz=1e5)
    sizes = [
        sum(output.fields[key].nbytes for key in ARRAYS) for output in outputs if output.what == "cleaned"
    ]
    assert max(sizes) < 8e6
    assert len(outputs[-1].fields["axes"]) == 40


def test_the_adapter_loads_no_numba_and_warming_compiles_all():
    script = """
import gc, sys
from samplewise.service._kinds.gyro.kind import GYRO
assert "numba" not in sys.modules
GYRO.warm(GYRO.settings())
import numba
from tests.service.test_gyro_estimator import in_pieces, rough_stream
kernels = [each for each in gc.get_objects() if isinstance(each, numba.core.registry.CPUDispatcher)]
before = [len(each.signatures) for each in kernels]
for timed in (False, True):
    settings = {"unit": "arcsec", "rate_hz": 20, "cumulative": timed}
    in_pieces(rough_stream(1, 900, timed), [1, 2, 400, 401], 500, None, settings, True)
assert not [each for each, count in zip(kernels, before) if len(each.signatures) != count]
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
