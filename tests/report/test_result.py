"""Reading a result, and applying it."""

import copy
import pickle

import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_same_tables


def test_changes_and_text():
    result = metaopt.reconfigure(nets.ring())
    assert result.changes.to_numpy().tolist() == [
        ["switch", 0, "closed", False, True],
        ["switch", 2, "closed", True, False],
    ]
    assert "close   switch 0" in str(result)
    assert "open    switch 2" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_names_stay_text_in_html():
    net = nets.ring()
    net.switch["name"] = "<script>alert(1)</script>"
    page = metaopt.reconfigure(net)._repr_html_()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page


def test_apply_takes_another_load_level():
    net = nets.ring()
    result = metaopt.reconfigure(net)
    net.load.scaling = 0.5
    result.apply(net)
    assert net.switch.closed.tolist() == [True, True, False, True, True]


@pytest.mark.parametrize(
    "alter",
    [
        lambda net: setattr(net.switch, "closed", [False, True, True, False, True]),
        lambda net: net.switch.drop(2, inplace=True),
        lambda net: setattr(net.line, "in_service", [True, False, True, True, True]),
        lambda net: pp.create_bus(net, 20.0),
        lambda net: metaopt.reconfigure(net).apply(net),
    ],
)
def test_apply_refuses_a_net_that_no_longer_matches(alter):
    net = nets.ring()
    result = metaopt.reconfigure(net)
    alter(net)
    altered = copy.deepcopy(net)
    with pytest.raises(metaopt.MetaoptError, match="no longer matches"):
        result.apply(net)
    assert_same_tables(net, altered)
