"""Plans a reinforcement by rules of thumb over runpp, as a planner's script would, for the benchmarks.

Each overload gets the cheapest measure whose rating suffices. Then the way to the worst voltage gets the
measure that takes most off its drop for the money. At last, measures that are not needed are dropped.
"""

import copy
from functools import partial

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

from ..reinforcements import choices_of, rebuild, voltage_bounds

RATING = {"line": "max_i_ka", "trafo": "sn_mva"}


class Script:
    def __init__(self, case):
        self.case, self.net, self.plan, self.runpp_calls = case, copy.deepcopy(case.net), {}, 0
        self.low, self.high = voltage_bounds(case.net, case.limits)
        self.profiles = {key: table for key, table in case.profiles.items() if table.shape[1]}
        graph = create_nxgraph(case.net)
        paths = nx.multi_source_dijkstra_path(graph, set(case.net.ext_grid.bus))
        self.way_to = lambda bus: [next(iter(graph[a][b])) for a, b in nx.utils.pairwise(paths[bus])]

    def run(self):
        """Return the plan's cost, and leave the plan in ``net``."""
        while rule := self.next_rule():
            rule()
        for branch, choice in sorted(self.plan.items(), key=lambda each: -each[1][0]):
            self.build(branch, choices_of(self.case, *branch)[0])
            if self.next_rule():
                self.build(branch, choice)
        return sum(choice[0] for choice in self.plan.values())

    def next_rule(self):
        """Solve the load cases until one breaks a limit, and return the rule that mends it."""
        net = self.net
        for step in next(iter(self.profiles.values())).index:
            for (table, column), values in self.profiles.items():
                net[table].loc[values.columns, column] = values.loc[step].to_numpy()
            pp.runpp(net)
            self.runpp_calls += 1
            loading = pd.concat({table: net[f"res_{table}"].loading_percent for table in RATING})
            excess = np.maximum(self.low - net.res_bus.vm_pu, net.res_bus.vm_pu - self.high)
            if (loading > 100).any():
                return partial(self.clear_overloads, loading[loading > 100])
            if excess.max() > 0:
                return partial(self.improve_voltage, excess.idxmax())
        return None

    def clear_overloads(self, overloads):
        for branch, percent in overloads.items():
            column, now = RATING[branch[0]], self.net[branch[0]].loc[branch[1]]
            needed = now[column] * now.parallel * percent / 100
            choices = choices_of(self.case, *branch)
            self.build(
                branch,
                next(each for each in choices if self.values(branch, each)[column] * each[2] >= needed),
            )

    def improve_voltage(self, bus):
        options = []
        for branch in (each for each in self.way_to(bus) if each[0] == "line"):
            flow = self.net.res_line.loc[branch[1]]
            drop, choices = abs(flow.vm_from_pu - flow.vm_to_pu), choices_of(self.case, *branch)
            now = self.plan.get(branch, choices[0])
            for choice in choices:
                if choice[0] > now[0]:
                    gain = drop * (1 - self.impedance(branch, choice) / self.impedance(branch, now))
                    options.append((gain / (choice[0] - now[0]), branch, choice))
        self.build(*max(options)[1:])

    def values(self, branch, choice):
        own = self.case.net[branch[0]].loc[branch[1]]
        return own if choice[1] == own.std_type else self.net.std_types[branch[0]][choice[1]]

    def impedance(self, branch, choice):
        """The part of it that lowers the voltage, at a power factor of 0.95."""
        values = self.values(branch, choice)
        return (values["r_ohm_per_km"] + 0.33 * values["x_ohm_per_km"]) / choice[2]

    def build(self, branch, choice):
        self.plan[branch] = choice
        rebuild(self.net, self.case.net, *branch, *choice[1:])
