"""Works out the room to each limit in one state of the grid, as load is curtailed bus by bus."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._utils.arrays import Array
from ...elements.changes import Change
from ...elements.consumers import CONSTANT_POWER_COLUMNS
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.customers import Consumers
from ..restoration.restorer import Restorer

_FLOWS = ("loading_percent", "i_ka", "p_mw")
_VOLTAGE = ("bus", "vm_pu")


class LoadRelief:
    """Holds one step of a state. A curtailment is a share for each of the supplied load ``buses``.

    A margin is the room to one bound of one element, in units of its limit's scale, and negative beyond it.
    The last margin is the lowest voltage itself, which stands for the distance to a collapse.
    """

    def __init__(
        self,
        restorer: Restorer,
        consumers: Consumers,
        changes: tuple[Change, ...],
        step: int,
        has_supply: Array,
    ) -> None:
        """Set up the relief of one step. ``has_supply`` has an entry for each consumer."""
        self._restorer, self._consumers, self._changes, self._step = restorer, consumers, changes, step
        self._draws = has_supply & (consumers.load_mw[step] > 0)
        self.buses, self._bus_of = np.unique(consumers.bus[self._draws], return_inverse=True)
        self.load_mw = np.bincount(self._bus_of, consumers.load_mw[step, self._draws], len(self.buses))
        limits = restorer.model.limits
        sizes = [len(limit.index) for limit in limits for _ in ("low", "high")]
        is_flow = [is_high and limit.quantity in _FLOWS for limit in limits for is_high in (False, True)]
        is_rise = [is_high and limit.key == _VOLTAGE for limit in limits for is_high in (False, True)]
        self.is_flow = np.repeat([*is_flow, False], [*sizes, 1])  # by margin
        self.is_overvoltage = np.repeat([*is_rise, False], [*sizes, 1])

    def by_consumer(self, shares: Array) -> Array:
        """Return some curtailments, with the share of each consumer in place of each bus's."""
        every = np.zeros((len(shares), len(self._draws)))
        every[:, self._draws] = shares[:, self._bus_of]
        return every

    def margins(self, shares: Array, wanted: Array | slice = slice(None)) -> Array:
        """Return curtailments × the wanted margins; NaN where the power flow has no solution."""
        size, parts = self._restorer.model.rows_per_batch // 4 + 1, []
        for start in range(0, len(shares), size):
            state = self._restorer.solve(self._cases(shares[start : start + size]))
            is_solved = np.isfinite(state.loss_mw)
            margins = np.full((len(is_solved), len(self.is_flow)), np.nan)
            if is_solved.any():
                margins[is_solved] = self._margins(state._only(is_solved))
            parts.append(margins[:, wanted])
        return np.vstack(parts)

    def _margins(self, state: State) -> Array:
        parts = []
        for limit in self._restorer.model.limits:
            values, (low, high) = limit.values(state), limit.bounds(state)
            parts += [(values - low) / limit.scale, (high - values) / limit.scale]
        margins = np.hstack([*parts, np.fmin.reduce(np.asarray(state.vm_pu), axis=1, keepdims=True)])
        return np.where(np.isnan(margins), np.inf, margins)  # a bus without supply breaks nothing

    def _cases(self, shares: Array) -> Cases:
        net, kept = self._consumers.net, 1 - self.by_consumer(shares)
        cases = self._restorer.steps.take(np.full(len(shares), self._step))
        rows, values, start = dict(cases.rows), dict(cases.values), 0
        for table, places in self._consumers.rows.items():
            own = slice(start, start := start + len(places))
            columns = CONSTANT_POWER_COLUMNS[table]
            for column in (["scaling"] if "scaling" in columns else columns) if len(places) else ():
                scaled = cases.column(net, table, column).copy()
                scaled[:, places] *= kept[:, own]
                rows[table, column], values[table, column] = np.arange(len(net[table])), scaled
        return replace(cases, rows=rows, values=values).under(self._changes)
