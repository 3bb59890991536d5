import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from samplewise.kernels.gyro import _model, _wavelet
from samplewise.kernels.gyro._curve import curve
from samplewise.kernels.gyro._split import Split
from tests.gyro_scenes import LASER, N, Q, analyse, build, joined, rates, run


def approximation(signal, depth):
    coarse, *details = pywt.wavedec(signal, "sym8", level=depth)
    return pywt.waverec([coarse, *map(np.zeros_like, details)], "sym8")[: len(signal)]


@given(st.integers(1, 7), st.integers(0, 1000), st.integers(1, 40))
def test_the_split_equals_pywavelets_and_its_parts_add_up(depth, extra, pieces):
    edge = _wavelet.delay(depth)
    signal = np.random.default_rng(extra).normal(5, 1, 4 * edge + 50 + extra)
    blocks = [{"samples": part} for part in np.array_split(signal, pieces)]
    outputs = run(*blocks, unit="deg/h", rate_hz=1000, depth=depth)
    cleaned, rest = joined(outputs, "cleaned_deg_h")[:, 0], joined(outputs, "quantization_deg_h")[:, 0]
    np.testing.assert_allclose(cleaned[edge:-edge], approximation(signal, depth)[edge:-edge], atol=1e-9)
    np.testing.assert_allclose(cleaned + rest, signal, atol=1e-12)


def test_each_axis_finds_its_depth_and_stays_equal_to_pywavelets():
    laser, white = rates(60_000, **LASER), rates(60_000, **{Q: 0, N: 0.3})
    outputs = run({"x": laser, "y": white}, unit="deg/h", rate_hz=100)
    axes = outputs[-1].fields["axes"]
    assert [axis["split"]["depth"] for axis in axes] == [8, 1]
    expected = {depth: approximation(laser, depth) for depth in range(1, 9)}
    position = 0
    for fields in (output.fields for output in outputs if output.what == "cleaned"):
        assert fields["first_sample"] == position
        span = np.arange(position, position + len(fields["raw_deg_h"]))
        inner = (span > 100) & (span < len(laser) - _wavelet.delay(8))
        found = fields["cleaned_deg_h"][inner, 0]
        np.testing.assert_allclose(found, expected[fields["depths"][0]][span[inner]], atol=1e-8)
        position += len(span)
    assert position == len(laser)


def test_no_row_is_later_than_the_stated_delay():
    estimator, emitted = build(unit="deg/h", rate_hz=100, depth=3), 0
    for count, value in enumerate(rates(600), 1):
        for what, fields in estimator.feed({"samples": [value]}):
            if what == "cleaned":
                assert count - 1 - fields["first_sample"] <= round(fields["delay_s"] * 100) == 105
                emitted += len(fields["raw_deg_h"])
    assert emitted >= 600 - 105


def test_the_integral_is_bounded_at_the_right_depth_and_wanders_when_too_deep():
    signal = rates(100_000, **{Q: 0.35, N: 0.01})
    outputs = run({"samples": signal}, unit="deg/h", rate_hz=100)
    split = outputs[-1].fields["axes"][0]["split"]
    integral = np.cumsum(joined(outputs, "quantization_deg_h")[10_000:-5000]) / 100
    assert split["bounded"]
    assert split["integral_rms_arcsec"] == pytest.approx(integral.std(), rel=0.1)
    assert analyse(signal, depth=10, report_interval_s=1e6)["split"]["bounded"] is False


@pytest.mark.parametrize("term", [_model.Q, _model.N, _model.K])
def test_the_filters_response_predicts_both_parts(term):
    white = np.random.default_rng(term).normal(size=400_001)
    signal = {_model.Q: np.diff(white), _model.N: white, _model.K: np.cumsum(white)}[term][None]
    split = Split(1, 3)
    held, _ = split.room(signal.size)
    held[0, :, : signal.size], held[1] = signal, 0
    split.add(signal.size, [(0.0, 1.0)])
    split.measure(len(white), [])
    for channel, design in enumerate(_model.parts(3).design):
        found = curve(split.sums(0), channel).variance[3:7]
        assert found == pytest.approx(design[3:7, term], rel=0.06)
