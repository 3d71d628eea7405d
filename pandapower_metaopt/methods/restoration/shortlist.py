"""Picks, of the many ways to shed or transfer load from a state, the few that are worth a power flow."""

from __future__ import annotations

import numpy as np

from ..._utils.arrays import Array
from ...controls.base import ABSENT
from ...topology.transfers import SHED, TRANSFER, Successors
from .states import States, rank_in_group
from .trial import Trial

# How many moves are solved from one state. These were tuned with the constants of the beam.
_SHEDDINGS, _TRANSFERS = 4, 12  # the sheddings count for each of four rankings
_TRANSFERS_WITHIN_LIMITS = 96  # the objective decides among these, so more of them count
_UNESTIMATED = 24  # of each kind
# An estimate's error, as measured on mv_oberrhein: so much of a rating, and a share of what the move removes.
_ERROR, _ERROR_SHARE = 0.003, 0.02
_LEAST_GAIN = 1e-4  # of a rating; less is the estimate's rounding
_NEARLY_ALL = (
    0.7  # of an excess; from a shedding that removes so much, the load that clears it is extrapolated
)


class ExcessEstimates:
    """Holds the estimated excess over the limits before and after each of some moves."""

    def __init__(self, trial: Trial, parents: States, moves: Successors) -> None:
        self._moves, self._parents = moves, parents
        self._is_shed, self._is_transfer = moves.kind == SHED, moves.kind == TRANSFER
        at, count = np.flatnonzero(self._is_shed | self._is_transfer), len(parents)
        self.before, self.after = np.full((2, len(moves.kind)), np.nan)
        if len(at):
            no_edge = np.full(count, ABSENT)
            state = np.append(np.arange(count), moves.parent[at])
            estimates = trial.estimate(
                parents.flips,
                state,
                np.append(no_edge, moves.closes[at]),
                np.append(no_edge, moves.opens[at]),
            )
            self.before, self.after[at] = estimates[moves.parent], estimates[count:]
        # Where the estimate sees no excess in a state that breaks a limit, it does not know that limit.
        self._is_known = ~np.isnan(self.after) & (self.before > 0)
        self.may_keep_limits = self._is_known & (self.after <= _ERROR + _ERROR_SHARE * self.before)
        self._gains = self._is_known & (self.before - self.after > _LEAST_GAIN)

    def shortlist(self, most_operations: int) -> Array:
        """Return whether to solve each move. All that neither shed nor transfer are solved."""
        moves, is_listed = self._moves, ~(self._is_shed | self._is_transfer)
        leads_on = (moves.operations < most_operations) | self.may_keep_limits
        is_listed[self._best_sheddings(np.flatnonzero(self._gains & self._is_shed & leads_on))] = True
        # An excess within the estimate's error may be cleared by a transfer that seems to gain nothing.
        may_help = self._gains | self.may_keep_limits
        is_listed[self._best_transfers(np.flatnonzero(may_help & self._is_transfer))] = True
        is_listed[self._by_size(np.flatnonzero(~self._is_known & (self._is_shed | self._is_transfer)))] = True
        return is_listed

    def _best_sheddings(self, at: Array) -> Array:
        """Return the smallest that clear the limits or nearly do, and partial ones that relieve much."""
        parent, worth, excess = self._moves.parent[at], self._moves.worth[at], self.after[at]
        ratio, best_ratio = worth / (self.before[at] - excess), np.full(len(self._parents), np.inf)
        np.minimum.at(best_ratio, parent, ratio)
        lists = [
            (excess <= 0, worth),
            ((excess > 0) & self.may_keep_limits[at], worth),
            (excess > 0, worth + 1.1 * best_ratio[parent] * excess),  # the larger first, of equally apt ones
            (excess > 0, ratio),
        ]
        return np.concatenate(
            [at[fits][rank_in_group(parent[fits], cost[fits]) < _SHEDDINGS] for fits, cost in lists]
        )

    def _best_transfers(self, at: Array) -> Array:
        """Let the ties take turns, each with its transfers in the order of the excess that they leave."""
        parent, tie, excess = self._moves.parent[at], self._moves.closes[at], self.after[at]
        of_tie = rank_in_group(parent * (tie.max(initial=0) + 1) + tie, excess, self._moves.worth[at])
        wanted = np.where(self.may_keep_limits[at], _TRANSFERS_WITHIN_LIMITS, _TRANSFERS)
        return at[rank_in_group(parent, of_tie, excess) < wanted]

    def _by_size(self, at: Array) -> Array:
        """Return, of moves without an estimate, those that move most and an even spread of the rest."""
        group = 2 * self._moves.parent[at] + self._is_shed[at]
        place, count = rank_in_group(group, -self._moves.worth[at]), np.bincount(group)[group]
        stride = np.maximum(1, 2 * count // _UNESTIMATED)
        return at[(place < _UNESTIMATED // 2) | (place % stride == stride - 1)]

    def least_lost(self) -> Array:
        """Return, by parent, about the least worth that it would lose if load could be shed in any amount."""
        at = np.flatnonzero(self._gains & self._is_shed & (self.after < (1 - _NEARLY_ALL) * self.before))
        shed = np.full(len(self._parents), np.inf)
        np.minimum.at(
            shed, self._moves.parent[at], self._moves.worth[at] / (1 - self.after[at] / self.before[at])
        )
        return self._parents.lost + shed
