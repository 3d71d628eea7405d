"""Grids to reinforce, and a check and an enumeration of plans that use pandapower alone.

Prices are in thousands of euros, for a km or a unit.
"""

import copy
import itertools
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

COLUMNS = ["element_type", "std_type", "vn_kv", "cost", "max_parallel"]
ELECTRICAL = {
    "line": ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"],
    "trafo": ["sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"],
}


class Case(NamedTuple):
    net: pp.pandapowerNet
    catalogue: pd.DataFrame
    profiles: dict | None
    limits: dict


def catalogue_of(*rows):
    return pd.DataFrame(rows, columns=COLUMNS)


def lv_catalogue(net):
    cable = {"r_ohm_per_km": 0.1267, "x_ohm_per_km": 0.08, "c_nf_per_km": 870.0, "max_i_ka": 0.357}
    pp.create_std_type(net, cable, "NAYY 4x240 SE", "line")
    return catalogue_of(
        ("line", "NAYY 4x150 SE", 0.4, 60, 3),
        ("line", "NAYY 4x240 SE", 0.4, 70, 3),
        ("trafo", "0.4 MVA 20/0.4 kV", 20, 8, 2),
        ("trafo", "0.63 MVA 20/0.4 kV", 20, 10, 2),
    )


def mv_catalogue():
    cables = [(f"NA2XS2Y 1x{size} RM/25 12/20 kV", cost) for size, cost in ((120, 72), (185, 80), (240, 88))]
    return catalogue_of(
        *(("line", name, 20, cost, 2) for name, cost in cables),
        ("trafo", "40 MVA 110/20 kV", 110, 1000, 2),
        ("trafo", "63 MVA 110/20 kV", 110, 1300, 2),
    )


def limits_at(kv, low, high):
    return {"min_vm_pu": {kv: low}, "max_vm_pu": {kv: high}, "max_loading_percent": 100}


def scaling(net, table, **cases):
    return {(table, "scaling"): pd.DataFrame(dict.fromkeys(net[table].index, cases))}


def one_line(p_mw, km=0.1, std_type="NAYY 4x50 SE", **line):
    """One LV line from a source to a load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, km, std_type, **line)
    pp.create_load(net, 1, p_mw)
    return Case(net, catalogue_of(("line", "NAYY 4x150 SE", 0.4, 60, 3)), None, limits_at(0.4, 0.9, 1.1))


def street():
    """Five lines and a transformer, which have 61,740 plans."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_buses(net, 6, 0.4)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    lines = (1, 2, 0.12, 150), (2, 3, 0.2, 150), (3, 4, 0.15, 50), (2, 5, 0.25, 120), (5, 6, 0.1, 50)
    for start, end, km, size in lines:
        pp.create_line(net, start, end, km, f"NAYY 4x{size} SE")
    pp.create_loads(net, [2, 3, 4, 5, 6], [0.09, 0.06, 0.05, 0.04, 0.03], [0.03, 0.02, 0.015, 0.01, 0.01])
    pp.create_sgens(net, [4, 6], [0.04, 0.13])
    cases = scaling(net, "load", load=1.0, feed_in=0.1) | scaling(net, "sgen", load=0.0, feed_in=1.0)
    return Case(net, lv_catalogue(net), cases, limits_at(0.4, 0.93, 1.05))


def mv_rural():
    import simbench

    net = simbench.get_simbench_net("1-MV-rural--2-sw")
    cases = simbench.get_absolute_values(net, profiles_instead_of_study_cases=False)
    return Case(net, mv_catalogue(), cases, limits_at(20, 0.965, 1.055))


def oberrhein():
    """With one and a half times its load, and with its feed-in."""
    net = pn.mv_oberrhein()
    pp.add_basic_std_types(net)
    cases = scaling(net, "load", load=0.9, feed_in=0.1) | scaling(net, "sgen", load=0.0, feed_in=1.2)
    return Case(net, mv_catalogue(), cases, limits_at(20, 0.965, 1.1))


def schutterwald():
    """2,940 buses in 14 grids, with a charger of 11 kW at every fifth load."""
    net = pn.lv_schutterwald()
    net.trafo["tap_pos"] = 0.0
    net.switch.at[304, "closed"] = False  # its one closed loop
    pp.create_loads(net, net.load.bus.to_numpy()[::5], 0.011, name="charger")
    return Case(net, lv_catalogue(net), scaling(net, "load", evening=1.0), limits_at(0.4, 0.9, 1.1))


def small_grid(seed, lines=3, loops=0, ties=0):
    """A random LV tree behind a transformer, with further lines that close loops or are open ties."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_buses(net, lines + 1, 0.4)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    tree = [(rng.integers(max(1, bus - 3), bus), bus) for bus in range(2, lines + 2)]
    others = [pair for pair in itertools.combinations(range(1, lines + 2), 2) if pair not in tree]
    for start, end in [*tree, *rng.permutation(others)[: loops + ties]]:
        size = rng.choice([50, 50, 120, 150])
        pp.create_line(net, start, end, round(rng.uniform(0.05, 0.25), 3), f"NAYY 4x{size} SE")
    for line in net.line.index if ties else ():
        pp.create_switch(net, net.line.from_bus[line], line, "l", closed=line < lines + loops)
    p_mw = rng.uniform(0.1, 0.5, lines) / lines
    pp.create_loads(net, net.bus.index[2:], p_mw, 0.3 * p_mw)
    pp.create_sgen(net, net.bus.index[-1], rng.uniform(0.05, 0.15))
    cases = scaling(net, "load", load=1.0, feed_in=0.1) | scaling(net, "sgen", load=0.0, feed_in=1.0)
    catalogue = lv_catalogue(net).drop(index=2).assign(max_parallel=2, fixed_cost=rng.choice([0.0, 2.0]))
    return Case(net, catalogue, cases, limits_at(0.4, 0.93, 1.05))


def at_each_case(net, profiles):
    """Yield a copy of the net at each load case, solved by pandapower."""
    net = copy.deepcopy(net)
    profiles = {key: table for key, table in (profiles or {}).items() if table.shape[1]}
    for step in next(iter(profiles.values())).index if profiles else [None]:
        for (table, column), values in profiles.items():
            net[table].loc[values.columns, column] = values.loc[step].to_numpy()
        pp.runpp(net)
        yield net


def voltage_bounds(net, limits):
    """Return each bus's lowest and highest voltage: the case's for its level, else the bus's own."""
    return [
        net.bus.vn_kv.map(limits[name]).fillna(net.bus.get(name, usual)).fillna(usual)
        for name, usual in (("min_vm_pu", 0.9), ("max_vm_pu", 1.1))
    ]


def holds(net, case):
    """Say whether pandapower finds the net within the case's limits at each load case."""
    low, high = voltage_bounds(net, case.limits)
    try:
        return not any(
            ((each.res_bus.vm_pu < low - 1e-6) | (each.res_bus.vm_pu > high + 1e-6)).any()
            or (pd.concat([each.res_line, each.res_trafo]).loading_percent > 100 + 1e-4).any()
            for each in at_each_case(net, case.profiles)
        )
    except pp.LoadflowNotConverged:
        return False


def choices_of(case, table, row):
    """Return the cost, type and circuits of each choice for a branch, the cheapest first."""
    net, branch = case.net, case.net[table].loc[row]
    kv = net.bus.vn_kv.at[branch["from_bus" if table == "line" else "hv_bus"]]
    choices = [(0.0, branch.std_type, branch.parallel)]
    for offer in case.catalogue.query(
        "element_type == @table and vn_kv == @kv", local_dict={"table": table, "kv": kv}
    ).itertuples():
        kept = branch.parallel if offer.std_type == branch.std_type else 0
        for circuits in range(kept + 1, offer.max_parallel + 1):
            cost = (circuits - kept) * offer.cost * branch.get("length_km", 1.0)
            choices.append((cost + getattr(offer, "fixed_cost", 0.0), offer.std_type, circuits))
    return sorted(choices, key=lambda choice: choice[0])


def rebuild(net, given, table, row, std_type, circuits):
    """Give a branch a type and a number of circuits. Its own type has the values of the net as given."""
    is_own = std_type is given[table].std_type.at[row] or std_type == given[table].std_type.at[row]
    values = given[table].loc[row] if is_own else net.std_types[table][std_type]
    for column in ELECTRICAL[table]:
        net[table].at[row, column] = values[column]
    net[table].at[row, "std_type"], net[table].at[row, "parallel"] = std_type, circuits


def branches_of(net):
    return [(table, row) for table in ELECTRICAL for row in net[table].index[net[table].in_service]]


def cheapest_by_enumeration(case, is_acceptable=holds):
    """Return the cost of the first plan, by rising cost, that pandapower finds acceptable."""
    branches, net = branches_of(case.net), copy.deepcopy(case.net)
    plans = itertools.product(*(choices_of(case, *each) for each in branches))
    for plan in sorted(plans, key=lambda plan: sum(choice[0] for choice in plan)):
        for branch, (_, std_type, circuits) in zip(branches, plan, strict=True):
            rebuild(net, case.net, *branch, std_type, circuits)
        if is_acceptable(net, case):
            return sum(choice[0] for choice in plan)
    return np.inf


def cost_of_changes(case, net):
    """Return what it costs to turn the case's branches into those of a net."""
    total = 0.0
    for table, row in branches_of(case.net):
        now = net[table].loc[row]
        if not now[["std_type", "parallel"]].equals(case.net[table].loc[row, ["std_type", "parallel"]]):
            (cost,) = (
                cost for cost, *kind in choices_of(case, table, row) if kind == [now.std_type, now.parallel]
            )
            total += cost
    return total
