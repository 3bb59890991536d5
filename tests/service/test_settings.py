import pytest

from samplewise.protocols import InputError
from samplewise.service import _kinds, estimator
from samplewise.service._commands import _reference
from tests.service.streams import KINDS
from tests.support import ROOT, samplewise


def test_the_reference_page_is_current():
    assert (ROOT / "docs/settings.md").read_text() == _reference.markdown(KINDS), "run `make docs`"


@pytest.mark.parametrize("name", KINDS)
def test_groups_that_share_a_command_share_no_name_and_every_setting_is_described(name):
    own, scene, *general = _reference.groups([name])
    for groups in ([own, *general], [scene, general[-1]]):
        rows = [row for group in groups for row in group.rows()]
        assert len({row[0] for row in rows}) == len(rows)
        assert all(row[3] for row in rows)


@pytest.mark.parametrize("name", KINDS)
def test_each_listed_default_can_be_typed_back(name):
    for group in _reference.groups([name]):
        typed = {key: default for key, default, *_ in group.rows() if default != "unset"}
        assert group.model.model_validate(typed).model_dump() == group.model().model_dump()


def test_the_command_lists_a_kinds_settings():
    listed = samplewise("settings", "radar").stdout
    assert all(key in listed for key in _kinds.load("radar").settings.model_fields)
    assert "particles" not in listed


def test_python_callers_get_suggestions_too():
    with pytest.raises(InputError, match="Did you mean 'association'"):
        estimator("radar", asociation="gnn")
    with pytest.raises(InputError, match="Did you mean 'gyro'"):
        estimator("giro")
