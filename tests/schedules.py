"""Cases for schedules, each as a net and its profiles.

DEMAND is a summer weekday of the IEEE RTS-96. The other curves are made up.
"""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from . import pglib

# fmt: off
DEMAND = [.64, .60, .58, .56, .56, .58, .64, .76, .87, .95, .99, 1,
          .99, 1, 1, .97, .96, .96, .93, .92, .92, .93, .87, .72]
SUN = [0, 0, 0, 0, 0, .02, .1, .27, .48, .68, .85, .96,
       1, .96, .85, .68, .48, .27, .1, .02, 0, 0, 0, 0]
PRICE = [72, 66, 62, 60, 63, 74, 96, 118, 104, 78, 55, 42,
         35, 33, 38, 52, 76, 108, 146, 172, 158, 122, 98, 81]
HOMES = [.35, .3, .28, .28, .3, .4, .6, .7, .55, .45, .42, .45,
         .5, .45, .42, .45, .58, .8, .95, 1, .97, .85, .65, .45]
SHOPS = [.2, .2, .2, .2, .2, .22, .3, .5, .75, .92, .98, 1,
         1, 1, .98, .95, .9, .8, .6, .42, .3, .25, .22, .2]
WORKS = [.9, .95, 1, 1, 1, .98, .9, .75, .6, .5, .45, .42,
         .4, .4, .4, .4, .38, .35, .3, .3, .35, .5, .7, .85]
# fmt: on


def hourly(values, columns):
    values = np.asarray(values, float).reshape(len(values), -1)
    return pd.DataFrame(values, pd.date_range("2026-06-01", periods=len(values), freq="h"), columns)


def scaled_loads(net, level):
    level = np.reshape(level, (len(level), -1))
    return {
        ("load", column): hourly(level * net.load[column].values, net.load.index)
        for column in ("p_mw", "q_mvar")
    }


def batteries(price=PRICE):
    """Two batteries, and solar that the voltage curtails. The grid buys and sells at one price."""
    net = pn.case33bw()
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.05
    net.ext_grid["min_p_mw"] = -10.0
    no_q = {"min_q_mvar": 0.0, "max_q_mvar": 0.0, "controllable": True}
    for bus, peak in (17, 3.0), (32, 4.0):
        pp.create_sgen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=peak, **no_q)
    for bus, mw, mwh in (17, 0.5, 2.0), (29, 0.4, 1.0):
        pp.create_storage(
            net,
            bus,
            0.0,
            mwh,
            soc_percent=50.0,
            min_e_mwh=0.1 * mwh,
            min_p_mw=-mw,
            max_p_mw=mw,
            charge_efficiency=0.95,
            discharge_efficiency=0.95,
            **no_q,
        )
    return net, scaled_loads(net, DEMAND) | {
        ("sgen", "p_mw"): hourly(np.outer(SUN, net.sgen.max_p_mw), net.sgen.index),
        ("poly_cost", "cp1_eur_per_mw"): hourly(price, net.poly_cost.index),
    }


def negative_prices():
    return batteries([*PRICE[:10], -20, -45, -70, -80, -55, -25, *PRICE[16:]])


def curtailment(q_share=0.0, period="2016-07-25", code="1-MV-rural--2-sw"):
    """Each sgen may be curtailed, and give Q within a share of its rated P."""
    simbench = pytest.importorskip("simbench")

    net = simbench.get_simbench_net(code)
    year = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    times = pd.date_range("2016-01-01", periods=len(year["load", "p_mw"]), freq="15min")
    q_mvar = q_share * net.sgen.p_mw
    net.sgen = net.sgen.assign(
        controllable=True, min_p_mw=0.0, max_p_mw=net.sgen.p_mw, min_q_mvar=-q_mvar, max_q_mvar=q_mvar
    )
    net.load["controllable"] = net.storage["controllable"] = net.ext_grid["controllable"] = False
    return net, {key: table.set_axis(times).loc[period] for key, table in year.items() if table.shape[1]}


def ramps(name="case118_ieee", share=0.15, demand=DEMAND):
    """Each unit, the slack too, moves by at most a share of its range in an hour."""
    net = pglib.load(name)
    for table in net.gen, net.ext_grid:
        table["max_ramp_mw_per_h"] = share * (table.max_p_mw - table.min_p_mw)
    return net, scaled_loads(net, demand)


def three_kinds_of_load():
    """Homes at buses 1 to 17, shops at 18 to 24, works at 25 to 32."""
    net = pn.case33bw()
    return net, scaled_loads(net, np.transpose([HOMES, SHOPS, WORKS])[:, np.digitize(net.load.bus, [18, 25])])


def substation():
    """A transformer with taps and a long cable, whose narrow band of voltage no one tap keeps all day."""
    net, cable = pp.create_empty_network(), "NA2XS2Y 1x240 RM/25 12/20 kV"
    pp.create_ext_grid(net, pp.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1))
    pp.create_buses(net, 3, 20, min_vm_pu=0.97, max_vm_pu=1.03)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(net, [1, 2], [2, 3], [4, 6], cable)
    pp.create_loads(net, [1, 3], [12, 5], [6, 2])
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net, scaled_loads(net, HOMES[::4])


def busbar(prices, load_mw=1.0, **storage):
    """A load and a battery of 1 MW and 2 MWh behind a very short cable, so that a hand can do the sums."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-4, 1e-2, 0, 1)
    pp.create_load(net, 1, 1.0)
    usual = {"soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_storage(net, 1, 0.0, 2.0, **{"controllable": True} | usual | storage)
    pp.create_poly_cost(net, 0, "ext_grid", 1)
    return net, {
        ("load", "p_mw"): hourly(np.broadcast_to(load_mw, len(prices)), [0]),
        ("poly_cost", "cp1_eur_per_mw"): hourly(prices, [0]),
    }
