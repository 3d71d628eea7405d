"""Other ways to model the same grid. Each changes the net in place, and draws what it needs from ``rng``.

The parts of an element keep its name. What is new, and stands for nothing in the first model, has no name.
"""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.toolbox import reindex_buses, reindex_elements

UNITS = ("load", "sgen", "gen", "storage", "shunt", "ward", "motor", "ext_grid")
BRANCH_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
TABLES = ("bus", *BRANCH_ENDS, "switch", *UNITS)


def copy_row(net, table, row, **cells):
    index = net[table].index.max() + 1
    net[table] = pd.concat([net[table], net[table].loc[[row]].set_axis([index])])
    for column, value in cells.items():
        net[table].at[index, column] = value
    return index


def switches_of(net, table, row):
    return net.switch.index[(net.switch.et == table[0]) & (net.switch.element == row)]


def costs_of(net, table, row):
    return net.poly_cost.index[(net.poly_cost.et == table) & (net.poly_cost.element == row)]


def resize(frame, rows, factor):
    """Multiply each power and energy, and the customers, in some rows."""
    for column in frame.columns[frame.columns.str.contains(r"_(?:mw|mvar|mva|kw|mwh|mw_per_h)$|^customers$")]:
        frame[column] = frame[column].astype(float)
        frame.loc[rows, column] *= factor


def resize_costs(net, rows, factor):
    net.poly_cost.loc[rows, "cp0_eur"] *= factor
    net.poly_cost.loc[rows, "cp2_eur_per_mw2"] /= factor


def split_buses(net, rng):
    """Each bus becomes two, with a closed coupler that may not be switched."""
    for bus in net.bus.index[net.bus.name.notna()]:
        twin = copy_row(net, "bus", bus)
        pp.create_switch(net, bus, twin, "b", controllable=False, switching_time_h=1.0)
        for table in UNITS:
            net[table].loc[(net[table].bus == bus) & (rng.random(len(net[table])) < 0.5), "bus"] = twin
        for table, ends in BRANCH_ENDS.items():
            for end in ends:
                for row in net[table].index[(net[table][end] == bus) & (rng.random(len(net[table])) < 0.5)]:
                    net[table].at[row, end] = twin
                    switches = switches_of(net, table, row)
                    net.switch.loc[switches, "bus"] = net.switch.bus[switches].replace(bus, twin)


def split_line(net, row, share):
    end = net.line.to_bus[row]
    joint = copy_row(net, "bus", end, name=None)
    rest = copy_row(net, "line", row, from_bus=joint)
    net.line.at[row, "to_bus"] = joint
    by_length = ["length_km", "failure_rate_per_year"]
    net.line.loc[row, by_length] *= share
    net.line.loc[rest, by_length] *= 1 - share
    switches = switches_of(net, "line", row)
    net.switch.loc[switches[net.switch.bus[switches] == end], "element"] = rest


def split_lines(net, rng):
    """A joint parts each line that has no capacitance. With it, two pi sections would differ from one."""
    for row in net.line.index[net.line.c_nf_per_km == 0]:
        split_line(net, row, rng.uniform(0.2, 0.8))


def split_units(net, rng, table):
    for row in net[table].index:
        share, rest = rng.choice([0.2, 0.3, 0.4]), copy_row(net, table, row)
        for cost in costs_of(net, table, row):
            resize_costs(net, [copy_row(net, "poly_cost", cost, element=rest)], 1 - share)
            resize_costs(net, [cost], share)
        resize(net[table], [row], share)
        resize(net[table], [rest], 1 - share)


def split_loads(net, rng):
    split_units(net, rng, "load")


def split_generators(net, rng):
    for table in ("gen", "sgen", "storage"):
        split_units(net, rng, table)


def take_loads(net, rows):
    """Drop loads, and return each with the columns that all kinds of consumer have."""
    taken, net.load = net.load.loc[rows], net.load.drop(rows)
    return [(load, load[["bus", "name", "scaling", "customers"]].to_dict()) for _, load in taken.iterrows()]


def loads_as_wards(net, rng, rows=slice(None)):
    for load, shared in take_loads(net, net.load.index[rows]):
        scaling = shared.pop("scaling")
        power = {"ps_mw": scaling * load.p_mw, "qs_mvar": scaling * load.q_mvar, "pz_mw": 0, "qz_mvar": 0}
        pp.create_ward(net, **power, **shared)


def loads_as_motors(net, rng, rows=slice(None)):
    for load, shared in take_loads(net, net.load.index[rows]):
        efficiency, loading = rng.uniform(80, 95), rng.uniform(50, 100)
        pp.create_motor(
            net,
            pn_mech_mw=load.p_mw * efficiency / loading,
            cos_phi=load.p_mw / np.hypot(load.p_mw, load.q_mvar),
            efficiency_percent=efficiency,
            loading_percent=loading,
            **shared,
        )


def loads_as_negative_sgens(net, rng, rows=slice(None)):
    for load, shared in take_loads(net, net.load.index[rows]):
        pp.create_sgen(net, p_mw=-load.p_mw, q_mvar=-load.q_mvar, controllable=False, **shared)


def circuits_as_rows(net, rng):
    """``parallel=2`` becomes two rows, each with switches of its own."""
    for table in BRANCH_ENDS:
        for row in net[table].index[net[table].parallel == 2]:
            net[table].at[row, "parallel"] = 1
            twin = copy_row(net, table, row)
            for switch in switches_of(net, table, row):
                copy_row(net, "switch", switch, element=twin)


def factor_in_scaling(net, rng):
    """The limits stay, since pandapower holds a unit's output to them, whatever its scaling."""
    for table in ("load", "sgen", "gen", "storage"):
        factors = rng.choice([0.25, 0.5, 2.0, 4.0], len(net[table]))
        net[table]["scaling"] *= factors
        for column in net[table].columns.intersection(["p_mw", "q_mvar"]):
            net[table][column] /= factors


def another_sn_mva(net, rng):
    net.sn_mva = rng.choice([100.0, 1000.0])


def resize_grid(net, factor):
    """Voltages and currents each take the root of the factor, so ohms and per-unit values stay."""
    for table in TABLES:
        customers = net[table].get("customers", pd.Series()).copy()
        resize(net[table], net[table].index, factor)
        if len(customers):
            net[table]["customers"] = customers
        for column in net[table].columns[net[table].columns.str.contains(r"_(?:kv|ka)$")]:
            net[table][column] *= np.sqrt(factor)
    resize_costs(net, net.poly_cost.index, factor)
    net["size"] = factor


def a_thousand_times_smaller(net, rng):
    resize_grid(net, 1e-3)


def a_thousand_times_larger(net, rng):
    resize_grid(net, 1e3)


def shuffled_sparse_indices(net, rng):
    for table in (*TABLES, "poly_cost"):
        old = net[table].index
        lookup = dict(zip(old, (100 + rng.choice(900, len(old), replace=False)).tolist(), strict=True))
        if table == "bus":
            reindex_buses(net, lookup)
        elif lookup:
            reindex_elements(net, table, lookup=lookup)
        net[table] = net[table].sample(frac=1, random_state=rng)


def elements_out_of_service(net, rng):
    """Each unit and transformer gets a twin out of service, and a retired bus keeps its load and line."""
    off = {"in_service": False, "name": None}
    for table in (*UNITS, "trafo"):
        for row in net[table].index:
            twin = copy_row(net, table, row, **off)
            for cost in costs_of(net, table, row):
                copy_row(net, "poly_cost", cost, element=twin, cp1_eur_per_mw=1.0)
    line = rng.choice(net.line.index)
    retired = copy_row(net, "bus", net.line.to_bus[line], **off)
    copy_row(net, "line", line, to_bus=retired, **off)
    pp.create_load(net, retired, net.line.max_i_ka[line], customers=50)


def through_json(net, rng):
    net.update(pp.from_json_string(pp.to_json(net)))


def all_at_once(net, rng, without=()):
    """A quarter of the loads that are left becomes each other kind of consumer. The size stays."""
    parts = (circuits_as_rows, split_lines, split_loads, split_generators, factor_in_scaling)
    consumers = (loads_as_wards, loads_as_motors, loads_as_negative_sgens)
    tables = (split_buses, elements_out_of_service, another_sn_mva, shuffled_sparse_indices, through_json)
    for remodel in (*parts, *consumers, *tables):
        if remodel not in without:
            remodel(net, rng, **({"rows": slice(None, None, 4)} if remodel in consumers else {}))


REMODELLINGS = [
    split_buses,
    split_lines,
    split_loads,
    split_generators,
    loads_as_wards,
    loads_as_motors,
    loads_as_negative_sgens,
    circuits_as_rows,
    factor_in_scaling,
    another_sn_mva,
    a_thousand_times_smaller,
    a_thousand_times_larger,
    shuffled_sparse_indices,
    elements_out_of_service,
    through_json,
]
