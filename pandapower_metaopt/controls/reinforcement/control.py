"""Offers the control that reinforces a grid, with one variable for each branch that has a choice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from ..._utils.arrays import Array, indices
from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import Net
from ...elements.changes import Change, changed, write
from ...engine.edits.edit_list import Editor
from ...engine.edits.rebuilding import BranchChoices, rate_unrated_lines
from ...engine.snapshot import Snapshot
from ...search.black_box import Moves
from ...topology.switch_rules import DRAWN_BRANCHES, closings_of
from ..base import ENUMERATION_BATCH, Control, Enumeration, Variables
from .catalogue import Candidates, Offer, read_candidates, read_catalogue
from .measures import changes_of, levels_kv, list_measures, type_cells

_UNCHANGED_SHARE = 0.5  # of a variable's range in the unit box, since most branches of a good plan stay
_COST_DIGITS = 12  # significant ones, so that plans of equal cost are equal whatever the order of the sum


@dataclass(frozen=True, eq=False)
class Reinforcement(Control):
    """Gives lines and transformers a type and a number of circuits, and builds what the user has drawn.

    Parameters
    ----------
    catalogue
        One row for each type on offer. ``element_type`` is ``"line"`` or ``"trafo"``, ``std_type`` a name in
        ``net.std_types``, and ``vn_kv`` the level that it is offered for, which for a transformer is its high
        side. ``cost`` is the price of one circuit: a km of line, or a transformer. ``max_parallel`` is the
        most circuits that a branch may end with. An optional ``fixed_cost`` is paid once for each branch that
        is touched.
    candidates
        The price of each line or transformer that does not exist yet, as in ``{"line": {181: 95.0}}``. They
        are rows of the net that are out of service, and are built as they are drawn.
    """

    catalogue: pd.DataFrame
    candidates: Candidates | None = None
    # The candidates that are built, where a search has decided that beforehand.
    _built: Collection[tuple[str, int]] | None = field(default=None, repr=False, kw_only=True)
    # Whether a branch of several circuits keeps at least two. Otherwise a secure study would turn the
    # overload of the circuit that is left into a loss of load, which does not count as insecure.
    _keeps_redundancy: bool = field(default=False, repr=False, kw_only=True)
    # The lines that switching may put into service. They are reinforced like those that are in service.
    _switched_lines: Collection[int] = field(default=(), repr=False, kw_only=True)

    _usual_objective = "investment"

    def _with_built(self, built: Collection[tuple[str, int]]) -> Reinforcement:
        """Return the control that builds just these candidates."""
        return replace(self, _built=built)

    def _net_for_others(self, net: Net) -> Net:
        drawn = [(table, int(row)) for table, own in (self.candidates or {}).items() for row in own.keys()]  # noqa: SIM118
        other = changed(net, _put_into_service(self._built or ()))
        other[DRAWN_BRANCHES] = set(drawn)
        return other

    def _bind(self, net: Net) -> MeasureVariables:
        return MeasureVariables(net, self)


class MeasureVariables(Variables):
    """Holds the choice for each branch. Its value is the number of the choice in ``measures``."""

    figures = ("investment",)
    always_needs_edits = True

    def __init__(self, net: Net, control: Reinforcement) -> None:
        self.net, self.control = net, control
        self.offers = read_catalogue(control.catalogue, net)
        self.prices = read_candidates(control.candidates, net)
        self.built = sorted(control._built or ())
        undecided = self.prices if control._built is None else {}
        self.measures, self.notes = list_measures(
            net, self.offers, undecided, self.prices, control._keeps_redundancy, control._switched_lines
        )
        self.notes += _open_candidates(net, self.prices)
        self.warnings = _unused_offers(net, self.offers)
        if not self.offers and not self.prices:
            raise MetaoptError(
                "catalogue has no rows, and there are no candidates. Offer something to build."
            )
        self.counts = self.measures.counts
        self.lower = self.found = np.zeros(len(self.counts))
        self.upper = self.counts - 1.0
        self.is_continuous = np.zeros(len(self.counts), dtype=bool)
        self.can_solve_as_found = not self.built

    @property
    def dearest(self) -> Array:
        return self.upper

    def decode(self, points: Array) -> Array:
        share = (points - _UNCHANGED_SHARE) / (1 - _UNCHANGED_SHARE)
        return np.ceil(share * self.upper).clip(0, self.upper) + 0.0  # + 0.0 turns -0.0 into 0

    def costs(self, settings: Array) -> Array:
        """Return the investment of each setting."""
        row, at = np.nonzero(settings)
        own = self.measures.cost[at, indices(settings[row, at])]
        total = np.bincount(row, own, len(settings)) + sum(self.prices[each] for each in self.built)
        decimals = _COST_DIGITS - np.ceil(np.log10(np.where(total > 0, total, 1.0)))
        shift = 10.0 ** decimals.clip(0, 22)  # the powers of ten that a float holds exactly
        return np.round(total * shift) / shift

    def adds(self, quantity: str, settings: Array) -> Array | float:
        return self.costs(settings) if quantity == "investment" else 0.0

    def circuits(self, element: tuple[str, int], settings: Array) -> Array | None:
        if element not in self.measures.elements:
            return None
        at = self.measures.elements.index(element)
        return self.measures.circuits[at, indices(settings[:, at])]

    def net_for_others(self, net: Net) -> Net:
        return self.control._net_for_others(net)

    def moves_of(self, setting: Array, branches: Array) -> Moves:
        """Return the moves that give one of some branches any other choice."""
        choices = np.arange(self.measures.cost.shape[1])
        at, choice = np.nonzero(
            (choices < self.counts[branches, None]) & (choices != setting[branches, None])
        )
        return Moves.single(branches[at], choice)

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        return self.moves_of(setting, np.arange(self.dimension) if wide else np.flatnonzero(setting))

    def reversions(self, setting: Array) -> Moves:
        """Return the moves that drop a measure, or take an earlier one of the same cost, such as 0."""
        cost, chosen = self.measures.cost, indices(setting)[:, None]
        choices = np.arange(cost.shape[1])
        costs_the_same = cost == np.take_along_axis(cost, chosen, axis=1)
        return Moves.single(*np.nonzero((choices < chosen) & (costs_the_same | (choices == 0))))

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        perturbed, rows = settings.copy(), np.arange(len(settings))
        at = rng.integers(self.dimension, size=len(settings))
        perturbed[rows, at] = (settings[rows, at] + rng.integers(1, self.counts[at])) % self.counts[at]
        return perturbed

    def enumeration(self) -> Enumeration:
        def batches() -> Iterator[Array]:
            total = math.prod(self.counts.tolist())
            for first in range(0, total, ENUMERATION_BATCH):
                numbers = np.arange(first, min(first + ENUMERATION_BATCH, total))
                yield np.column_stack(np.unravel_index(numbers, self.counts)).astype(float)

        return Enumeration(float(np.log10(self.counts).sum()), batches)

    def changes(self, setting: Array) -> list[Change]:
        of_measure = partial(changes_of, self.net, self.offers, self.measures)
        each = (of_measure(at, int(setting[at])) for at in np.flatnonzero(setting).tolist())
        return [*_put_into_service(self.built), *itertools.chain.from_iterable(each)]

    def prepare(self, net: Net) -> list[int]:
        """Put all candidates into service for the snapshot, since an edit can only take a branch out."""
        undecided = itertools.compress(self.measures.elements, self.measures.is_candidate)
        write(net, _put_into_service([*self.built, *undecided]))
        rate_unrated_lines(net)
        return []

    def choices(self, snapshot: Snapshot) -> BranchChoices:
        """Return the admittances and ratings of all choices, in the terms of a snapshot."""
        return snapshot.derived(_branch_choices, self)

    def editor(self, snapshot: Snapshot) -> Editor:
        return self.choices(snapshot).edit


def _branch_choices(snapshot: Snapshot, variables: MeasureVariables) -> BranchChoices:
    elements, is_candidate, offer, circuits, _ = variables.measures
    types = [type_cells(variables.net, each) for each in variables.offers]
    circuits = circuits.copy()
    circuits[is_candidate, 0] = 0
    return BranchChoices(snapshot, elements, types, offer, circuits)


def _put_into_service(candidates: Collection[tuple[str, int]]) -> list[Change]:
    return [Change(table, row, "in_service", True) for table, row in candidates]


def _open_candidates(net: Net, drawn: Collection[tuple[str, int]]) -> list[str]:
    """Return a note on the candidates that are drawn with an open switch."""
    if not (switches := [each.row for each in closings_of(net, drawn)]):
        return []
    return [
        f"A candidate is built with its open switch ({listing(switches)}), so it carries power only if "
        "reconfigure=True or a restoration closes that."
    ]


def _unused_offers(net: Net, offers: list[Offer]) -> list[str]:
    """Return a warning about the rows of the catalogue that fit no branch, and refuse if none does."""
    unused = [each.label for each in offers if not each.fits(levels_kv(net, each.table)).any()]
    if offers and len(unused) == len(offers):
        levels = listing(f"{each:g}" for each in np.unique(net.bus.vn_kv))
        raise MetaoptError(
            f"No branch of the net has the voltage of catalogue row {listing(unused)}. Its levels are "
            f"{levels} kV. Correct vn_kv, or offer other types."
        )
    if not unused:
        return []
    return [f"No branch of the net has the voltage of catalogue row {listing(unused)}, so it is not used."]
