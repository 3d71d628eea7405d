"""Proposes switch states of low loss from the frozen-current model, steered by the limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from ..._utils.arrays import Array, indices
from ...controls.loops import Loops
from ...engine.batch import Batch
from ...engine.kernels.arrays import Solutions
from ...engine.ratings import base_ka
from ...engine.snapshot import Snapshot
from ...problem.model import Model
from ...problem.objectives.power_flow import loss, operations
from ...search.black_box import Moves
from ...topology.trees import Tree, graph_of, new_tree
from . import frozen_currents

# The tuned values below are judgements. They shape the proposals only, since a power flow scores each one.
_CAP_PRICE_STEP = 1.5  # the factor by which an operation gets dearer while a state takes too many
_LEAST_CAP_PRICE = 0.01  # the first such price, in mean losses of a loop
_TOKEN_PRICE = 1e-6  # of an operation, so that none is made for no gain; in losses of one load and branch
_COMPONENTS = 6  # of a current over all steps; loads vary much alike, so a few keep most of the energy
_SWEEPS = 20  # over a region's ties while it cools; the budget goes to many short anneals, not few long ones
# The range of a region's size, drawn at random so that no one size must suit every grid.
_REGION_TIES = (3, 100)
_HEAT = (0.01, 0.3)  # the range of the first temperature, drawn likewise, in mean losses of a loop
_WEIGHT_GROWTH = 1.6  # of an overloaded branch's resistance in a round: quick, without overshooting far
_MOST_WEIGHT = 1e4  # keeps an overload that nothing relieves from growing without bound
_ADDED_LOAD_GROWTH = 0.25  # the same step for the load added at a voltage violation, in mean node currents
_MOST_ADDED_LOAD = 100.0  # and its bound


class _FrozenState(NamedTuple):
    circuit: frozen_currents.Circuit
    tree: Tree
    open_edges: Array


class Surrogate:
    """Models the grid as a resistive circuit that carries fixed load currents.

    The sources are merged into one vertex, parallel branches into one edge, and loops that no switch opens
    are cut.
    """

    def __init__(self, model: Model, switches: Loops) -> None:
        engine = model.compiled
        assert engine is not None
        self.engine, self.switches, self.cases = engine, switches, model.cases
        self.span = next(span for part, span in model.space.spans if part is switches)
        snapshot = engine.snapshot
        network, free = snapshot.network, snapshot.pattern.free
        self.vertex = np.where(
            np.arange(snapshot.pattern.nodes) < free, np.arange(1, len(network.voltage) + 1), 0
        )
        ends = self.vertex[network.entries[:, [0, 3]]]
        branch = switches.branches(snapshot)
        self.edge_of_branch, kept = _edges(ends, set(branch.tolist()), free + 1)
        self.first_branch = indices(kept)  # of each edge, which has that branch's direction
        self.graph = graph_of(free + 1, *ends[kept].T)
        series = np.zeros(len(kept) + 1, dtype=complex)
        np.add.at(series, self.edge_of_branch, series_admittance(network.admittance))
        self.impedance = 1 / series[:-1]
        self.edge = self.edge_of_branch[branch]
        # Where a line can open at either end, the exact search that follows decides which.
        self.opening = np.full(len(kept), -1)
        order = np.argsort(switches.is_as_found, kind="stable")
        self.opening[self.edge[order]] = order
        self._operations = switches.operations_by_opening[self.opening]
        per_mw = model.objective.weight_of(loss)
        self.operation_cost = (
            model.objective.weight_of(operations) / per_mw / snapshot.base_mva if per_mw > 0 else 0.0
        )
        self.cap_price = 0.0  # what an operation costs on top, to keep within max_operations
        self.weight = np.ones(len(kept) + 1)
        self.added_load = np.zeros(len(self.vertex))
        self._shunt = _shunt_admittance(snapshot)

    def propose(self, setting: Array, rng: np.random.Generator, regions: int) -> Array:
        """Freeze the currents of a state, anneal that many regions of it, and return the new open points."""
        circuit, tree, open_edges = self._frozen_at(setting, rng.uniform(1, 2))
        sizes, heats = (np.exp(rng.uniform(np.log(a), np.log(b), regions)) for a, b in (_REGION_TIES, _HEAT))
        seeds = np.resize(rng.permutation(open_edges), regions)
        work = frozen_currents.new_work(circuit, int(rng.integers(2**63)))
        frozen_currents.anneal(circuit, tree, work, seeds, indices(sizes), heats, _SWEEPS)
        opening = self.opening.copy()
        opening[open_edges] = setting
        return np.sort(opening[tree.is_open]).astype(float)

    def best_exchanges(self, setting: Array, count: int) -> Moves:
        """Return the best exchange of each of the ``count`` loops that gain most."""
        circuit, tree, open_edges = self._frozen_at(setting, 1.5)
        edge, change = np.empty_like(open_edges), np.empty(len(open_edges))
        frozen_currents.best_exchanges(
            circuit, tree, frozen_currents.new_work(circuit, 0), open_edges, edge, change
        )
        loops = np.flatnonzero(np.isfinite(change))
        loops = loops[np.argsort(change[loops], kind="stable")[:count]]
        return Moves.single(loops, self.opening[edge[loops]])

    def promising_exchanges(self, setting: Array, count: int) -> Moves:
        """Return the best exchanges, and those that open a line at its other end, which the model cannot
        rank.
        """
        near = self.switches.moves(setting, wide=False)
        open_edges = self.edge[indices(setting)]
        other_ends = np.flatnonzero(self.edge[indices(near.values[:, 0])] == open_edges[near.columns[:, 0]])
        return Moves.joined([self.best_exchanges(setting, count), near.only(other_ends[:count])])

    def _frozen_at(self, setting: Array, exponent: float) -> _FrozenState:
        """Return the circuit with the load currents of a setting, and that setting's tree and open edges."""
        resistance = np.abs(self.impedance.real) * self.weight[:-1]
        current = self._currents(setting, exponent)
        token = _TOKEN_PRICE * resistance.mean() * (current**2).mean()
        each_operation = self.operation_cost + self.cap_price + token
        price = np.where(self.opening < 0, np.inf, each_operation * self._operations)
        tree = new_tree(self.graph)
        open_edges = self.edge[indices(setting[self.span])]
        tree.is_open[open_edges] = True
        return _FrozenState(frozen_currents.Circuit(self.graph, resistance, price, current), tree, open_edges)

    def steer_operations(self, setting: Array) -> None:
        """Raise the price of an operation while a state takes too many, and lower it while it does not."""
        if self.switches.operations(setting[None])[0] <= self.switches.max_operations:
            self.cap_price /= _CAP_PRICE_STEP**0.5
        else:
            least = (
                _LEAST_CAP_PRICE * np.nan_to_num(self._solve(setting).solutions.loss).mean() / len(setting)
            )
            self.cap_price = max(least, self.cap_price * _CAP_PRICE_STEP)

    def steer(self, setting: Array) -> bool:
        """Put a price on what breaks a limit in this state, as Lagrange multipliers would.

        An overloaded branch gains resistance. A node with too low a voltage gains load, and one with too high
        a voltage, generation. Return whether there was any such branch or node, or the power flow had no
        solution.
        """
        batch = self._solve(setting)
        solved = batch.solutions
        ratings = self.engine.kernels.ratings
        if not np.isfinite(solved.loss).all():
            return True
        overloaded = self.edge_of_branch[self._overloaded(batch)]
        self.weight[overloaded] = np.minimum(self.weight[overloaded] * _WEIGHT_GROWTH, _MOST_WEIGHT)
        vm_pu = np.abs(solved.voltage[:, ratings.bus_node])
        push = (vm_pu < ratings.min_vm_pu).any(axis=0) * 1.0 - (vm_pu > ratings.max_vm_pu).any(axis=0)
        added_load = self.added_load[ratings.bus_node]
        grown = added_load + push * _ADDED_LOAD_GROWTH * (1 + np.abs(added_load))
        self.added_load[ratings.bus_node] = grown.clip(-_MOST_ADDED_LOAD, _MOST_ADDED_LOAD)
        return bool(len(overloaded) or push.any())

    def _overloaded(self, batch: Batch) -> Array:
        """Say for each branch whether it, a switch on it or a source at its end carries too much."""
        ratings, network, solved = self.engine.kernels.ratings, batch.snapshot.network, batch.solutions
        is_over: Array = np.any(solved.loading > ratings.max_loading, axis=0)
        if len(branch := ratings.switch_branch):
            current = batch.end_flows[1][:, branch] / base_ka(batch.snapshot)[branch]
            is_over[branch[(current * ratings.switch_per_current > 1).any(axis=(0, 2))]] = True
        generation = solved.generation.real[:, network.held_nodes.searchsorted(ratings.source_node)]
        overloaded_sources = ratings.source_node[
            (generation * ratings.source_gain > ratings.source_room).any(axis=0)
        ]
        return is_over | np.isin(network.entries[:, [0, 3]], overloaded_sources).any(axis=1)

    def _solve(self, setting: Array) -> Batch:
        return self.engine.solve(setting[None], self.cases, Solutions._fields)

    def node_currents(self, batch: Batch, exponent: float) -> Array:
        """Return ``S / |V|^exponent`` for each row of a solved batch, and each node that is no source."""
        snapshot, solved, demand = batch.snapshot, batch.solutions, batch.demand
        is_solved = np.isfinite(solved.loss).all()
        vm_pu = np.abs(solved.voltage) if is_solved else np.ones(solved.voltage.shape)
        power = demand.power + demand.current * vm_pu + (demand.impedance + self._shunt.conj()) * vm_pu**2
        if is_solved:
            power[:, snapshot.network.held_nodes] -= solved.generation
        return (power / vm_pu**exponent)[:, : snapshot.pattern.free]

    def _currents(self, setting: Array, exponent: float) -> Array:
        """Return each vertex's ``S / |V|^exponent``, as a few real components.

        With 1 that is the current. Towards 2 it also counts that a node at a low voltage loses more by
        sagging further. Varying it keeps the search from settling on the model's own error.
        """
        snapshot = self.engine.snapshot
        current = self.node_currents(self._solve(setting), exponent)
        along_drop = np.exp(1j * np.angle(self.impedance[self.edge].sum()))
        current += self.added_load[: snapshot.pattern.free] * np.abs(current).mean() * along_drop
        if self.cases:
            current *= np.sqrt(self.cases.share)[:, None]
        return _few_components(np.pad(np.vstack([current.real, current.imag]).T, ((1, 0), (0, 0))))


def _few_components(current: Array) -> Array:
    """Return the principal components of the currents, which keep most of the energy lost over the steps."""
    if current.shape[1] > _COMPONENTS:
        current = current @ np.linalg.eigh(current.T @ current)[1][:, -_COMPONENTS:]
    return np.ascontiguousarray(current)


def _edges(ends: Array, switched: set[int], vertices: int) -> tuple[Array, list[int]]:
    """Return each branch's edge, or -1 where it is cut from a fixed loop, and each edge's first branch."""
    joined = DisjointSet(range(vertices))
    edge_of_pair = {}
    edge_of_branch = np.full(len(ends), -1)
    kept: list[int] = []
    for branch, (a, b) in enumerate(np.sort(ends).tolist()):
        if branch in switched or joined.merge(a, b):
            edge_of_branch[branch] = len(kept)
            if branch not in switched:
                edge_of_pair[a, b] = len(kept)
            kept.append(branch)
        else:
            edge_of_branch[branch] = edge_of_pair.get((a, b), -1)
    return edge_of_branch, kept


def series_admittance(admittance: Array) -> Array:
    """Return each branch's series admittance, from ``ft * tf``, in which a phase shift cancels."""
    root = np.sqrt(admittance[:, 1] * admittance[:, 2])
    return root * np.where((root * admittance[:, 3].conj()).real < 0, -1, 1)


def _shunt_admittance(snapshot: Snapshot) -> Array:
    """Return each node's admittance to earth, from shunts and the charging of lines."""
    network, lines = snapshot.network, snapshot.branches["line"][:, 0]
    shunt = network.matrix[: snapshot.pattern.nodes].copy()
    lines = lines[lines >= 0]
    np.subtract.at(shunt, network.entries[:, [0, 3]], network.admittance[:, [0, 3]])
    np.add.at(
        shunt, network.entries[lines][:, [0, 3]], network.admittance[lines].reshape(-1, 2, 2).sum(axis=2)
    )
    return shunt
