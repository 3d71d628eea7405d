"""A hosting capacity keeps the same limits as a study, and an existing violation excuses no other."""

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt

from ..builders import cable, feeder, grid, loads, solved, transformer


def test_an_overload_at_peak_load_allows_none_by_export():
    """Beyond 12 MW, the generator overloads the 10 MVA transformer at steps that were within its rating."""
    net = grid(1, 110)
    transformer(net, 1)
    pp.create_load(net, 1, 2)
    capacity = metaopt.hosting_capacity(net, [1], profiles=loads([2], [2], [13], [2]))
    assert capacity.p_mw[1] == pytest.approx(12.0, abs=0.05)


@pytest.mark.parametrize("cause", ["profiles", "power_factor"])
def test_hosted_power_of_one_bus_is_its_hosting_capacity(cause):
    """The default size must allow for the study's own profiles and power factor."""
    net = grid(1)
    if cause == "profiles":
        cable(net, 0, 1)
        pp.create_sgen(net, 1, 10.2)
        options = {"profiles": {("sgen", "p_mw"): pd.DataFrame({0: [1.0, 2.0]})}}
    else:
        pp.create_line_from_parameters(net, 0, 1, 20, 0.12, 0.3, 0, 0.3)
        options = {"power_factor": -0.93, "max_vm_pu": 1.01}
    result = metaopt.place_generators(net, buses=[1], objective="hosted_power", seed=1, **options)
    capacity = metaopt.hosting_capacity(net, [1], **options)
    assert result.net.sgen.p_mw.iloc[-1] == pytest.approx(capacity.p_mw[1], rel=0.01)


def test_hosted_load_stays_within_the_sources_limit():
    """A source of 4 MW that feeds 3 MW has room for just under 1 MW."""
    net = feeder()
    net.ext_grid["max_p_mw"] = 4.0
    pp.create_load(net, 1, metaopt.hosting_capacity(net, [1], kind="load").p_mw[1])
    assert solved(net).res_ext_grid.p_mw[0] == pytest.approx(4, rel=1e-3)


def test_hosted_load_stays_within_a_breakers_rating():
    """The feeder's breaker of 150 A binds before its cable of 252 A."""
    net = feeder()
    pp.create_switch(net, 0, 0, "l", type="CB", in_ka=0.15)
    pp.create_load(net, 1, metaopt.hosting_capacity(net, [1], kind="load").p_mw[1])
    assert solved(net).res_switch.i_ka[0] == pytest.approx(0.15, rel=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "pandapower"])
@pytest.mark.slow_after(1)
def test_an_overload_by_import_allows_none_by_export(engine):
    """13 MW of load and 10 MVA of export, although the transformer carries 13 MVA as given."""
    net = grid(1, 110)
    transformer(net, 1)
    pp.create_load(net, 1, 13)
    capacity = metaopt.hosting_capacity(net, [1], engine=engine)
    assert capacity.p_mw[1] == pytest.approx(23.0, abs=0.05)
    assert capacity.element_type[1] == "trafo"


def test_a_source_may_export_although_its_min_p_mw_is_zero():
    net = feeder()
    free = metaopt.hosting_capacity(net, [1]).p_mw[1]
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = 0.0, 4.0
    assert metaopt.hosting_capacity(net, [1]).p_mw[1] == free > 3
