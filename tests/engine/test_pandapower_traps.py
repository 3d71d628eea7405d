"""Behaviour of pandapower that we work around. A failure here means that pandapower has changed it."""

import numpy as np
import pandapower as pp
import pytest

from pandapower_metaopt.engine.pandapower import reference

from .. import nets
from ..checks import loss_mw, solved


def test_an_islanded_state_converges_with_a_lower_loss():
    whole, split = solved(nets.ring()), solved(nets.ring(opened=(0, 2)))
    assert split.converged
    assert np.isnan(split.res_bus.vm_pu[1])
    assert split.res_line.pl_mw.sum() < whole.res_line.pl_mw.sum()


def test_an_open_line_stays_live_from_its_other_end():
    net = nets.load("mv_oberrhein")
    assert loss_mw(solved(net)) == pytest.approx(1.017697, abs=1e-6)
    net.line.loc[net.switch.element[~net.switch.closed], "in_service"] = False
    assert loss_mw(solved(net)) == pytest.approx(1.019062, abs=1e-6)


def test_user_options_outrank_an_argument_that_equals_its_default():
    net = nets.ring()
    pp.set_user_pf_options(net, algorithm="bfsw")
    pp.runpp(net, algorithm="nr", numba=False)
    assert net._options["algorithm"] == "bfsw"


def test_stock_runpp_is_wrong_where_a_zip_load_shares_its_bus():
    assert solved(nets.two_buses_with_an_impedance_load()).res_bus.vm_pu[1] == pytest.approx(
        0.952381, abs=1e-6
    )


def test_our_first_guess_is_the_one_that_pandapower_would_work_out():
    net = nets.load("reactive57")
    net.gen.loc[net.gen.index[0], "in_service"] = False
    expected = solved(net)._options["init_vm_pu"]
    assert reference.solve(net)
    assert net._options["init_vm_pu"] == expected != 1.0
