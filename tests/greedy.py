"""A greedy placement on a sweep of its own, such as a user would write for a radial feeder."""

import networkx as nx
import numpy as np
import pandapower as pp
from pandapower.topology import create_nxgraph

from . import nets


def redrawn(name, seed):
    """With other loads, with generation for a third of them, and with no limit in the way."""
    rng, net = np.random.default_rng(seed), nets.load(name)
    net.load[["p_mw", "q_mvar"]] *= rng.uniform(0.3, 1.5, (len(net.load), 1))
    pp.create_sgens(net, rng.choice(net.load.bus, 6, replace=False), rng.random(6) * net.load.p_mw.sum() / 9)
    net.bus[["min_vm_pu", "max_vm_pu"]], net.line["max_loading_percent"] = (0.5, 1.5), 1e9
    return net


def least_loss_mw(net, count, supplies=1):
    """Add the unit that gains most, of all buses and five sizes, and resize it. A capacitor supplies 1j."""
    graph, at = create_nxgraph(net), net.bus.index.get_indexer
    carries = np.zeros((len(net.line), len(net.bus)))
    for bus, path in nx.multi_source_dijkstra_path(graph, set(net.ext_grid.bus)).items():
        lines = [next(iter(graph[a][b]))[1] for a, b in nx.utils.pairwise(path)]
        carries[net.line.index.get_indexer(lines), at([bus])] = 1
    ohm = ((net.line.r_ohm_per_km + 1j * net.line.x_ohm_per_km) * net.line.length_km).to_numpy()
    impedance = carries.T @ (ohm[:, None] * carries) / net.bus.vn_kv.iloc[0] ** 2
    drawn = np.zeros(len(net.bus), dtype=complex)
    np.add.at(drawn, at(net.load.bus), net.load.p_mw + 1j * net.load.q_mvar)
    np.subtract.at(drawn, at(net.sgen.bus), net.sgen.p_mw)

    def loss_mw(power):
        voltage = source = net.ext_grid.vm_pu.iloc[0]
        for _ in range(8):
            voltage = source - (current := np.conj(power / voltage)) @ impedance
        return np.nan_to_num((current.conj() * (source - voltage)).real.sum(axis=-1), nan=np.inf)

    units, sizes = (
        supplies * np.eye(len(drawn)),
        net.load.p_mw.sum() * np.array([0.01, 0.02, 0.04, 0.08, 0.16]),
    )
    for _ in range(count):
        losses = np.array([loss_mw(drawn - size * units) for size in sizes])
        size, site = np.unravel_index(losses.argmin(), losses.shape)
        trials = drawn - np.outer(sizes[size] * np.linspace(0, 2, 41), units[site])
        drawn, units = trials[loss_mw(trials).argmin()], np.delete(units, site, axis=0)
    return loss_mw(drawn)
