"""Fault zones and restorations, worked out with networkx and pandapower alone."""

import copy
import itertools

import networkx as nx
import numpy as np
import pandapower as pp

from . import nets
from .checks import loops

ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
TABLES = {"l": "line", "t": "trafo", "b": "bus"}


def graph(net, conducts):
    """Buses and branches are its nodes. A branch counts even out of service, since a fault on it does."""
    links = nx.Graph()
    links.add_nodes_from(("bus", bus) for bus in net.bus.index)
    for table, ends in ENDS.items():
        links.add_edges_from(
            ((table, row), ("bus", bus)) for end in ends for row, bus in net[table][end].items()
        )
    for switch in net.switch.itertuples():
        pair = ("bus", switch.bus), (TABLES[switch.et], switch.element)
        if switch.et == "b" and conducts(switch):
            links.add_edge(*pair)
        elif switch.et != "b" and not conducts(switch):
            links.remove_edges_from([pair])
    return links


def zone(net, element):
    return nx.node_connected_component(graph(net, lambda switch: False), element)


def is_cut_off(net, element):
    reached = nx.node_connected_component(graph(net, lambda switch: switch.closed), element)
    return not any(("bus", bus) in reached for bus in net.ext_grid.bus[net.ext_grid.in_service])


def sparse_net(seed):
    """Two sources, the second capped, and a few switches among eleven lines of which two are ties."""
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 11, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_ext_grid(net, 10, max_p_mw=rng.uniform(1.5, 6))
    pp.create_loads(net, range(1, 10), rng.uniform(0.2, 1.2, 9).round(3))
    feeders = [(0, 1), (0, 2), *((rng.integers(max(1, bus - 3), bus), bus) for bus in range(3, 10))]
    ties = [(10, rng.integers(5, 10)), rng.choice(range(3, 10), 2, replace=False)]
    for at, ends in enumerate([*feeders, *ties]):
        line = nets.add_line(
            net,
            *ends,
            max_i_ka=0.3 if at < 2 else rng.uniform(0.2, 0.3) if at < 9 else rng.uniform(0.03, 0.12),
        )
        if at < 2 or at > 8 or rng.random() < 0.6:
            pp.create_switch(net, ends[0 if at < 2 else rng.integers(2)], line, "l", closed=at < 9)
    return net


def best_restoration(net, line, most=99):
    """The least dark load, then the fewest operations, over all states of the switches outside the zone."""
    net, dead = copy.deepcopy(net), zone(net, ("line", line))
    is_touched = [
        ("bus", each.bus) in dead or (TABLES[each.et], each.element) in dead
        for each in net.switch.itertuples()
    ]
    is_inside = [
        ("bus", each.bus) in dead and (TABLES[each.et], each.element) in dead
        for each in net.switch.itertuples()
    ]
    net.switch.loc[np.array(is_touched) & ~np.array(is_inside), "closed"] = False
    net.line.loc[line, "in_service"] = False
    free, given = net.switch.index[~np.array(is_touched)], net.switch.closed.copy()
    lit, ranked = set(net.bus.index) - pp.topology.unsupplied_buses(net), []
    for count in range(min(most, len(free)) + 1):
        for flipped in itertools.combinations(free, count):
            net.switch["closed"] = given ^ net.switch.index.isin(flipped)
            if not (dark := pp.topology.unsupplied_buses(net)) & lit and not loops(net):
                ranked.append((round(net.load.p_mw[net.load.bus.isin(dark)].sum(), 9), count, flipped))
    for dark_mw, count, flipped in sorted(ranked):
        net.switch["closed"] = given ^ net.switch.index.isin(flipped)
        pp.runpp(net, numba=False)
        is_over = (
            net.res_ext_grid.p_mw > net.ext_grid.max_p_mw
        ).any() or net.res_line.loading_percent.max() > 100
        if not is_over and net.res_bus.vm_pu.min() >= 0.9:
            return dark_mw, count
    raise AssertionError("not even the isolation keeps the limits")
