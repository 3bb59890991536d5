"""The foundation: `check_kind`, declared fields, notices and state."""

import copy
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deploy.examples.plugin.samplewise_example import Level, LevelEstimator
from samplewise.protocols import InputError
from samplewise.protocols._formats.table import Table
from samplewise.service import estimator, kinds
from samplewise.service.kinds import Field, Notice, Output, _fields, _units, check_kind, setting
from tests.service.streams import KINDS, simulated

BLOCK = {"time_s": [0.0, 1.0], "level_m": [2.0, 2.1]}


class Sound(LevelEstimator):
    pass


class Variant(Level):
    """The example with another estimator or other declarations."""

    def __init__(self, estimator=Sound, **declared):
        vars(self).update(declared, estimator=estimator)

    def build(self, settings):
        return self.estimator(self, settings)

    def new(self, **settings):
        return self.build(self.settings(**settings))


def test_the_public_names():
    assert sorted(kinds.__all__) == sorted(
        ["BaseEstimator", "Field", "Kind", "Notice", "Output", "Scene", "Settings", "check_kind", "setting"]
    )


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_passes(name):
    check_kind(name)


@pytest.mark.parametrize("name", ["oct", "radar", "rass", "sodar", "gyro"])
def test_a_real_dataframe_is_a_block(name):
    (block,), one, other = simulated(name, 1), estimator(name), estimator(name)
    np.testing.assert_equal(one.feed(pd.DataFrame(block)) + one.finish(), other.feed(block) + other.finish())


class Forgetful(Sound):
    saved = ("level",)


class Blockwise(Sound):
    def take(self, block, what):
        self.variance *= 1.01
        return super().take(block, what)


class Unfinished(Sound):
    def finish(self):
        return []


class Hasty(Sound):
    def feed(self, block, what="samples"):
        try:
            return super().feed(block, what)
        except InputError:
            self.level += 1
            raise


class Unconverted(Sound):
    def feed(self, block, what="samples"):
        if isinstance(block, dict) and "level_km" in block:
            block = {"time_s": block["time_s"], "level_m": block["level_km"]}
        return super().feed(block, what)


class Brittle(Sound):
    def gap(self, samples):
        return super().gap(samples + 0)


class Trusting(Sound):
    def restore(self, state):
        try:
            super().restore(state)
        except InputError:
            self.start()


class Shared(Sound):
    def __deepcopy__(self, memo):
        return self


class Picky(Sound):
    def feed(self, block, what="samples"):
        if what != "samples":
            raise InputError("What?")
        return super().feed(block, what)


@pytest.mark.parametrize(
    ("kind", "rule"),
    [
        (Variant(Forgetful), "A restored estimator"),
        (Variant(Blockwise), "How the input is cut"),
        (Variant(Unfinished), "`finish` ends with something else"),
        (Variant(Hasty), "A wrong block"),
        (Variant(Unconverted), "level_km is not read as level_m"),
        (Variant(Brittle), "after a gap"),
        (Variant(Trusting), "was accepted"),
        (Variant(Shared), "Copies and pickles"),
        (Variant(Picky), "unknown `what`"),
        (
            Variant(outputs={"estimates": {"time_s": [float], "level_m": [float]}}),
            "level_std_m is not declared",
        ),
        (Variant(outputs={"estimates": {"time_s": [float], "level_m": [int]}}), "declared as int"),
    ],
)
def test_check_kind_names_the_rule_that_is_broken(kind, rule):
    with pytest.raises(AssertionError, match=rule):
        check_kind(kind)


def test_a_sound_kind_from_elsewhere_passes_and_an_incomplete_one_is_explained():
    check_kind(Variant(), noise_m=0.1)
    with pytest.raises(InputError, match="role `samples`"):
        check_kind(Variant(fields=()))


def test_repr_shows_the_chosen_settings():
    assert repr(estimator("oct", method="kalman", lag=4)) == "estimator('oct', method='kalman', lag=4)"


@pytest.mark.parametrize(
    ("heading", "unit", "field", "given", "expected"),
    [
        ("azimuth_rad", "", Field("azimuth_deg"), math.pi, 180),
        ("Bearing", "mrad", Field("azimuth_deg", aliases=("bearing",)), 1000 * math.pi, 180),
        ("Azimuth (°)", "°", Field("azimuth_deg"), 5, 5),
        ("range_NM", "", Field("range_m"), 2, 3704),
        ("step_nm", "", Field("step_um"), 500, 0.5),
        ("w", "ms-1", Field("w_m_s"), 3, 3),
        ("w_kt", "", Field("w_m_s"), 3600, 1852),
        ("air", "deg F", Field("air_c"), 212, 100),
        ("air_k", "", Field("air_c"), 273.15, 0),
        ("air_std_f", "", Field("air_std_k"), 9, 5),
        ("rate", "0.5 rpm", Field("rate_deg_s"), 1, 3),
    ],
)
def test_a_column_is_found_and_converted(heading, unit, field, given, expected):
    table = Table([np.zeros(1), np.array([given], float)], ["other", heading], ["", unit])
    assert _fields.column(table, field) == pytest.approx([expected])


def test_an_unknown_unit_is_not_guessed():
    with pytest.raises(InputError, match=r"'furlong'\. Give it as range_m"):
        _fields.column(Table([np.ones(1)], ["range"], ["furlong"]), Field("range_m"))
    assert _fields.column(Table([np.ones(1)], ["range_m_s"], [""]), Field("range_m")) is None


@given(
    st.data(), st.sampled_from(["time", "angle", "rotation", "temperature", "speed"]), st.floats(-1e6, 1e6)
)
def test_conversions_go_there_and_back(data, family, value):
    units = [unit for unit in _units.FAMILIES[family] if _units.family_of(unit) is _units.FAMILIES[family]]
    one, other = data.draw(st.sampled_from(units)), data.draw(st.sampled_from(units))
    there, back = _units.conversion(one, other), _units.conversion(other, one)
    assert (value * there.factor + there.offset) * back.factor + back.offset == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    ("block", "words"),
    [
        ({"time_s": 0}, "no `level_m`"),
        ({**BLOCK, "time_s": [1, 2, 3]}, "3 values for 2 rows"),
        ({**BLOCK, "level_m": [[1.0]]}, "a flat list"),
        ({**BLOCK, "gain": [1, 2]}, "one number"),
        ({**BLOCK, "gain": 11}, "from 0 to 10"),
        ({"silent_s": -1}, "silent_s"),
        ([1, 2], "mapping"),
    ],
)
def test_wrong_blocks_are_explained(block, words):
    kind = Variant(fields=(*Variant.fields, Field("gain", "scalar", limits=(0, 10))))
    with pytest.raises(InputError, match=words):
        kind.new().feed(block)


def test_notices_grow_rarer_and_their_count_is_saved():
    running = Variant(notices={"often": Notice(), "once": Notice("info", pause=math.inf)}).new()
    assert [n for n in range(1, 50) if running.tell("often", "")] == [1, 10]
    assert running.tell("once", "Hello.", extra=1) == [
        Output("notices", {"level": "info", "text": "Hello.", "extra": 1})
    ]
    running = copy.deepcopy(running)
    assert [n for n in range(50, 200) if running.tell("often", "") + running.tell("once", "")] == [100]
    assert [bool(running.tell("often", "", at=at, final=True)) for at in (100, 101)] == [False, True]


class Part:
    saved = ("records", "_rows", "label")

    def __init__(self, fields=("a", "b")):
        self.records, self._rows, self.label = (
            np.zeros(2, [(name, "f8") for name in fields]),
            np.zeros((0, 3)),
            None,
        )


def test_state_is_saved_by_name_so_a_layout_may_change():
    def with_fields(*fields):
        def start(self):
            self.parts = [Part(fields)]

        return Variant(type("Parts", (Sound,), {"saved": ("parts",), "start": start})).new()

    old, new = with_fields("a", "b"), with_fields("b", "a")
    (part,), view = old.parts, new.parts[0].records
    part.records["a"], part._rows, part.label = [1, 2], np.ones((4, 3)), {"x": [math.inf]}
    new.restore(old.state())
    (part,) = new.parts
    assert (part.records["a"].tolist(), part._rows.shape, part.label) == ([1, 2], (4, 3), {"x": [math.inf]})
    assert part.records.dtype == view.dtype
    with pytest.raises(InputError, match=r"parts\.0\.records\.c"):
        with_fields("a", "c").restore(old.state())
    with pytest.raises(InputError, match="another shape"):
        new.restore(old.state() | {"parts.0.rows": np.ones((4, 2))})


def test_migrations_run_in_turn_from_the_saved_version():
    class Second(Sound):
        migrations = (lambda state, settings: state | {"level": state["level"] + 1},)

    class Third(Sound):
        migrations = (*Second.migrations, lambda state, settings: state | {"level": state["level"] * 10})

    newest = Variant(Third).new()
    for saving, level in ((Sound, 30), (Second, 20), (Third, 2)):
        old = Variant(saving).new()
        old.level = 2.0
        newest.restore(old.state())
        assert newest.level == level
    with pytest.raises(InputError, match="version 3"):
        Variant().new().restore(newest.state())


def test_a_changed_default_orphans_no_state_but_a_choice_must_match():
    class Later(Variant.settings):
        noise_m: float = setting(0.5, "A new default.")
        added: bool = setting(True, "A new setting.")

    old, new = Variant().new(), Variant(settings=Later).new(added=False)
    old.feed(BLOCK)
    new.restore(old.state())
    np.testing.assert_equal(new.feed(BLOCK), old.feed(BLOCK))
    assert repr(new) == "estimator('example', added=False)"
    for saving, restoring in (({"noise_m": 1}, {}), ({}, {"noise_m": 1})):
        with pytest.raises(InputError, match="made with noise_m="):
            Variant().new(**restoring).restore(Variant().new(**saving).state())


def test_a_state_of_another_kind_is_refused():
    with pytest.raises(InputError, match="of the kind rass"):
        estimator("sodar").restore(estimator("rass").state())
