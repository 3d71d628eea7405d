"""Small seeded nets, and their firm capacity by a bisection over runpp, all outages and all switching."""

import copy
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp

from .builders import cable, grid

MIN_VM_PU, MAX_VM_PU = 0.96, 1.03
LIMITS = {"min_vm_pu": MIN_VM_PU, "max_vm_pu": MAX_VM_PU}


def seeded_net(seed, is_meshed):
    """Three feeders of two buses, with two ties. Each line has breakers. A meshed net has its ties closed."""
    rng, net = np.random.default_rng(seed), grid(6)
    ties = [(2, rng.choice([3, 4])), (rng.choice([1, 4]), 6)]
    for ends in [(0, 1), (1, 2), (0, 3), (3, 4), (0, 5), (5, 6), *ties]:
        cable(net, *ends, rng.uniform(0.2, 0.4), rng.uniform(2, 8), closed=is_meshed or ends not in ties)
    pp.create_loads(net, range(1, 7), rng.uniform(0.2, 0.8, 6), rng.uniform(0, 0.2, 6))
    return net


def connect(net, bus, p_mw, kind):
    net = copy.deepcopy(net)
    (pp.create_load if kind == "load" else pp.create_sgen)(net, bus, p_mw)
    return net


class Reference:
    """Finds the firm capacity of one bus of a seeded net."""

    def __init__(self, net, bus, kind):
        self.bus, self.table = bus, "load" if kind == "load" else "sgen"
        self.lines = set(net.line.index)
        self.closed = self.lines - set(net.switch.element[~net.switch.closed])
        self.net = connect(net, bus, 0, kind)
        self.net.switch["closed"] = True

    def supplied(self, lines):
        graph = nx.Graph(self.net.line.loc[list(lines), ["from_bus", "to_bus"]].to_numpy().tolist())
        return nx.node_connected_component(graph, 0)

    def keeps_limits(self, lines, p_mw):
        net = self.net
        net.line["in_service"] = net.line.index.isin(lines)
        net[self.table].loc[net[self.table].index[-1], "p_mw"] = p_mw
        try:
            pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return False
        vm_pu = net.res_bus.vm_pu.dropna()
        return vm_pu.between(MIN_VM_PU, MAX_VM_PU).all() and net.res_line.loading_percent.max() <= 100

    def survives(self, failed, p_mw):
        """Ties may close a loop only if the isolation alone breaks a limit. Cut-off generation trips."""
        isolated, usable = self.closed - {failed}, self.lines - {failed}
        trips = self.table == "sgen" and self.bus not in self.supplied(isolated)
        may_loop = not self.keeps_limits(isolated, p_mw)
        if not may_loop and self.supplied(isolated) == self.supplied(usable):
            return True
        for count in range(6, len(usable) + 1 if may_loop else 7):
            for lines in map(set, combinations(usable, count)):
                if len(lines ^ isolated) > 5 or self.supplied(lines) != self.supplied(usable):
                    continue
                if self.keeps_limits(lines, p_mw) and (not trips or self.keeps_limits(lines, 0)):
                    return True
        return False

    def capacity(self, first=None):
        """The outage of the line ``first`` is tried first, which only saves time."""
        p_mw = bisection(lambda p_mw: self.keeps_limits(self.closed, p_mw), 40)
        for failed in sorted(self.closed, key=lambda line: line != first):
            if not self.survives(failed, p_mw):
                p_mw = bisection(lambda p_mw, failed=failed: self.survives(failed, p_mw), p_mw)
        return p_mw


def bisection(holds, high):
    low = 0
    while high - low > 3e-4 * high + 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
