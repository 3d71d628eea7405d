"""An outage is not called insecure while a restoration just keeps the limits."""

import numpy as np
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.methods.restoration.trial import Trial

from ... import nets
from ...checks import solved
from ...firm_capacity import connect


def assert_is_restored(net, line):
    check = metaopt.check_outages(net, [line])
    assert check.secure
    check.restoration("line", line).apply(net)
    net = solved(net)
    assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) <= 100.001
    assert net.res_load.p_mw.min() > 0


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("line", "bus", "p_mw"), [(7, 31, 13.13), (20, 116, 13.65), (157, 48, 13.54)])
def test_a_transfer_may_clear_an_overload_by_raising_the_voltage(line, bus, p_mw):
    """A generator fills the line that it feeds into, and no transfer takes any power off that line."""
    assert_is_restored(connect(nets.load("mv_oberrhein"), bus, p_mw, "generation"), line)


@pytest.mark.slow
def test_a_near_miss_is_followed_up_with_five_operations():
    assert_is_restored(connect(nets.load("mv_oberrhein"), 289, 14.777, "generation"), 52)


def test_no_wrong_estimate_hides_a_restoration_with_one_transfer(monkeypatch):
    monkeypatch.setattr(Trial, "estimate", lambda self, flips, state, *_: np.ones(len(state)))
    net = nets.load("mv_oberrhein")
    pp.create_sgen(net, 31, 13.13)
    assert_is_restored(net, 7)
