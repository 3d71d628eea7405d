"""The kinds of change."""

import pandapower.networks as pn
import pytest

from pandapower_metaopt.elements.changes import Change, ChangeKind


@pytest.fixture(scope="module")
def net():
    return pn.example_simple()


@pytest.mark.parametrize(
    ("change", "kind", "closes", "opens"),
    [
        (Change("switch", 0, "closed", False), ChangeKind.SWITCHING, False, True),
        (Change("line", 0, "in_service", True), ChangeKind.SWITCHING, True, False),
        (Change("trafo", 0, "tap_pos", 0), ChangeKind.SET_POINT, False, False),
        (Change("gen", 0, "vm_pu", 1.0), ChangeKind.SET_POINT, False, False),
        (Change("shunt", 7, "q_mvar", -1.0), ChangeKind.NEW_UNIT, False, False),
        (Change("upfc", 0, "line", 1), ChangeKind.NEW_UNIT, False, False),
    ],
)
def test_a_change_has_a_kind(net, change, kind, closes, opens):
    assert (change.kind(net), change.closes, change.opens) == (kind, closes, opens)
    assert change.kind(net, is_failure=True) is ChangeKind.FAILURE
    assert change == (change.table, change.row, change.column, change.value)
