"""Judges an outage and its restoration, for every call that knows outages."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from ..._utils.arrays import Array
from ..._utils.errors import MetaoptWarning
from ..._utils.process import silenced
from ..._utils.tables import Net
from ...controls.base import Control
from ...controls.operations import Resupply
from ...elements.changes import Change, changed
from ...elements.consumers import CONSTANT_POWER_COLUMNS
from ...engine.cases import Cases
from ...engine.state import State
from ...problem.demand import generation_by_bus, load_mw_by_case
from ...problem.limits.base import Limit, extremes
from ...problem.limits.contingency import beyond_limits, limits_after_outage, with_stored_options
from ...problem.limits.spans import spans_of
from ...problem.model import Model
from ...problem.scenarios.outage import has_customer, supply_worth
from ...problem.study import Study
from ...topology.outages import Element, Outage, Switchboard
from ..relief import spans_as_found

SECURE, LOAD_LOST, INSECURE, NOT_CHECKED = "secure", "load lost", "insecure", "not checked"
_TOGETHER = 64  # outages in one batch: enough to fill the kernels, and few enough to stop soon when asked
NO_FLIPS = np.zeros(0, dtype=np.int64)


class ByStep(NamedTuple):
    """Records how one state of the grid fares at each step."""

    violation: Array  # infinite without a power flow solution
    max_loading_percent: Array
    min_vm_pu: Array

    @property
    def worst(self) -> int:
        """Return the step that is furthest beyond the limits, or else that of the highest loading."""
        return int(np.lexsort((np.nan_to_num(self.max_loading_percent), self.violation))[-1])


@dataclass(frozen=True, eq=False)
class Restoration:
    """Holds an outage with the switching that follows its isolation."""

    outage: Outage
    flips: Array  # the edges that it closes or opens
    switching: tuple[Change, ...]  # the same, as changes of the net
    tripped_generation: tuple[Change, ...]  # that has supply again, but is still off when the switching ends
    unsupplied_zones: Array  # by zone: it was cut off, and still is
    is_unsupplied: Array  # the same by ``net.bus``
    by_step: ByStep  # its violation is the larger of those with the tripped generation off and on
    # What a search has learnt besides:
    with_more_supply: Array | None = None  # of the flips that supply more, those nearest to the limits
    with_full_supply: Sequence[
        Array
    ] = ()  # the flips that leave nothing blocked, nearest to the limits first
    with_fewer_operations: Sequence[Array] = ()  # the best flips for each smaller number
    runners_up: Sequence[Array] = ()  # the next best flips that keep the limits
    is_proven: bool = False

    @property
    def keeps_limits(self) -> bool:
        return not self.by_step.violation.any()

    @property
    def change_sets(self) -> list[tuple[Change, ...]]:
        """Return the changes that make the restored state, and the same with tripped generation off."""
        return change_sets(self.outage.changes + self.switching, self.tripped_generation)


def change_sets(changes: tuple[Change, ...], tripped: tuple[Change, ...]) -> list[tuple[Change, ...]]:
    """Return the changes and, if generation has tripped, the same with that off. Both states must hold."""
    return [changes, changes + tripped] if tripped else [changes]


def solved_extremes(state: State) -> dict[str, Array]:
    """Return each row's extreme voltages and highest loading, or NaN where it has no solution."""
    is_solved = np.isfinite(state.loss_mw)
    return {name: np.where(is_solved, values, np.nan) for name, values in extremes(state).items()}


def exceeds(load_mw: float, most_mw: float) -> bool:
    """Say whether a sum of loads is above a limit by more than its rounding."""
    return bool(load_mw > most_mw * (1 + 1e-9))


class Judge:
    """Solves and judges the outages of one net as cases of one model.

    ``model`` has the limits and options that hold after an outage, and ``intact`` assesses the net before it.
    """

    def __init__(
        self,
        study: Study,
        board: Switchboard,
        max_operations: int | None,
        *,
        intact: Study | None = None,
        spare_slots: int = 0,
        controls: Sequence[Control] = (),
    ) -> None:
        """``spare_slots`` is how many switches :meth:`in_state` may move, and it may also set the
        ``controls``.
        """
        self.board, self.max_operations = board, max_operations
        self.slots = board.slots_for(max_operations)
        self.resupply = Resupply(board, self.slots + spare_slots)
        net = with_stored_options(board.net, "pf_options_nminus1")
        self._with_rated_limits = rated = Model(
            replace(study, net=net, controls=[self.resupply, *controls], limits=study.outage_limits)
        )
        self.intact = _intact_model(intact or study)
        self.spans, self.rated_limits = spans_as_found(self.intact), rated.study.limits
        self.model = self._judging_model(self._intact_steps if rated.cases else None)
        self.steps, self.setting = rated.cases or Cases.of_net(), rated.space.start
        self._is_customer = board.zones.by_zone(has_customer(net)) > 0
        self._read_powers(net)
        self._power_cells = {  # by their place among all cells: they decide what trips, and what is lost
            at: each
            for at, each in enumerate(rated.space.cells)
            if len(each.rows) and each.table in CONSTANT_POWER_COLUMNS and "mvar" not in each.column
        }

    def _read_powers(self, net: Net) -> None:
        """Read from a net the load, as steps × buses, and the units that trip."""
        cases = self._with_rated_limits.cases
        self.load_mw = load_mw_by_case(net, cases, np.ones(len(net.bus), dtype=bool))
        self._mean_mw = self.board.zones.by_zone(self.steps.share @ self.load_mw)
        self._generation = self._own_generation = generation_by_bus(net, cases)

    def _net_with_powers(self, setting: Array) -> Net:
        """Return the net with the active powers that a setting gives its units."""
        values = self.model.space.cell_values(setting[None])
        changes = [
            Change(cells.table, row, cells.column, value)
            for at, cells in self._power_cells.items()
            for row, value in zip(cells.rows.tolist(), values[at][0].tolist(), strict=True)
        ]
        return changed(self.model.net, changes)

    def _judging_model(self, intact_steps: Callable[[], Iterator[State]] | None) -> Model:
        """Return the model in which an existing violation counts only where an outage deepens it."""
        self.existing = beyond_limits(self.spans, self.intact.study.limits)
        return self._with_rated_limits.with_limits(
            limits_after_outage(self.rated_limits, self.intact.study.limits, self.spans, intact_steps)
        )

    def _intact_steps(self) -> Iterator[State]:
        assert self.intact.cases is not None
        return (self.intact.solve(None, each) for each in self.intact.chunks(self.intact.cases))

    @property
    def has_existing_violations(self) -> bool:
        return self.model.limits != self._with_rated_limits.limits

    def with_limits(self, limits: Sequence[Limit]) -> Self:
        """Return a copy that holds each outage to other limits, with no room for existing violations."""
        other = copy.copy(self)
        other.model, other.rated_limits, other.existing = self.model.with_limits(limits), limits, {}
        return other

    def with_max_operations(self, most: int) -> Self:
        """Return a copy that allows more operations, for which it must have spare slots."""
        other = copy.copy(self)
        other.max_operations, other.slots = most, self.board.slots_for(most)
        return other

    def with_new_generation_at(self, places: Array) -> Self:
        """Return a copy in which generators that the controls add at these rows of ``net.bus`` trip too."""
        other = copy.copy(self)
        if self.model.space.adds_generation:
            other._generation = self._own_generation.with_new_units_at(self.board.net, places)
        return other

    def with_any_generation(self) -> Self:
        """Return a copy in which every unit trips that feeds in with some setting."""
        other, space = self.with_new_generation_at(np.arange(len(self.board.net.bus))), self.model.space
        for bound in (space.lower, space.upper) if self._power_cells else ():
            units = generation_by_bus(self._net_with_powers(bound), self._with_rated_limits.cases)
            other._generation = other._generation.joined(units)
        return other

    def with_new_customer_at(self, place: int, load_mw: float) -> Self:
        """Return a copy that also seeks to resupply this row of ``net.bus``, with so much more load."""
        other, zone = copy.copy(self), self.board.zones.of_bus[place]
        other._mean_mw, other._is_customer = self._mean_mw.copy(), self._is_customer.copy()
        other._mean_mw[zone] += load_mw
        other._is_customer[zone] = True
        if load_mw:
            other.load_mw = self.load_mw.copy()
            other.load_mw[:, place] += load_mw
        return other

    def at_steps(self, steps: Cases, as_run: Cases) -> Self:
        """Return a copy for some steps alone. ``as_run`` are the same with the powers that controls set."""
        other, net, count = copy.copy(self), self.model.net, len(steps)
        other.steps = replace(steps, share=np.full(count, 1 / count), number=np.arange(count))
        other.load_mw = load_mw_by_case(net, as_run, np.ones(len(net.bus), dtype=bool))
        other._mean_mw = self.board.zones.by_zone(other.load_mw.mean(axis=0))
        other._generation = other._own_generation = generation_by_bus(net, as_run)
        other._power_cells = {}  # ``as_run`` has their values, which differ by step
        return other

    def settings_with(self, values: Array) -> Array:
        """Return settings in its switch state, one for each row of values of the further controls."""
        settings = np.tile(self.setting, (len(values), 1))
        settings[:, self.resupply.slots :] = values
        return settings

    def in_state(self, flips: Array, values: Array = NO_FLIPS) -> Self:
        """Return a copy for the net with some edges flipped, and with values for the further controls."""
        other, slots = copy.copy(self), self.resupply.slots
        other.board, other.setting = self.board.after(flips), self.setting.copy()
        other.setting[slots - len(flips) : slots], other.setting[slots : slots + len(values)] = flips, values
        if len(values):
            other.board = other.board.with_circuits(self.model.space.changes(other.setting))
        if len(values) and self._power_cells:
            other._read_powers(self._net_with_powers(other.setting))
        if self.has_existing_violations or len(values):  # those that count are then the state's own

            def solved() -> Iterator[State]:
                return (
                    self._with_rated_limits.solve(other.setting[None], each)
                    for each in self._with_rated_limits.chunks(self.steps)
                )

            other.spans = spans_of(self.rated_limits, solved())
            other.model = other._judging_model(solved if self._with_rated_limits.cases else None)
        return other.with_new_generation_at(self.model.space.new_generator_places(other.setting))

    def outage(self, failed: Sequence[Element], too_slow: Collection[Element] = ()) -> Outage:
        """Return the outage of some elements. The ``too_slow`` switches cannot have moved yet."""
        return self.board.outage(failed, too_slow)

    def worth(self, outage: Outage) -> Array:
        """Return what the resupply of each zone is worth, in operations."""
        return supply_worth(self._mean_mw * outage.is_cut_off, self._is_customer & outage.is_cut_off)

    def worth_of_load(self, outage: Outage) -> Array:
        """Return the same for the zones with load alone, since no other makes an outage insecure."""
        return self.worth(outage) * (self.board.zones.by_zone(self.load_mw.max(axis=0)) > 0)

    def tripped_generation(self, outage: Outage, is_unsupplied: Array) -> tuple[Change, ...]:
        """Return the changes that switch off the tripped generation, except in zones that stay unsupplied."""
        units, zone = self._generation, self.board.zones.of_bus[self._generation.bus]
        has_tripped = outage.generation_trips[zone] & (units.feeds_elsewhere | ~is_unsupplied[zone])
        changes = dict.fromkeys(units.switching_off[at] for at in np.flatnonzero(has_tripped))
        return tuple(change for change in changes if change[:2] not in outage.failed)

    def judged(self, states: Sequence[tuple[Outage, Array]], steps: Cases | None = None) -> list[Restoration]:
        """Solve some outages, each with the flips that follow it, at all steps or at the given ones."""
        unsolved = [self.unsolved(outage, flips) for outage, flips in states]
        solved = iter(self.by_step([changes for each in unsolved for changes in each.change_sets], steps))
        restorations = []
        for each in unsolved:
            by_step = next(solved)
            if each.tripped_generation:
                by_step = by_step._replace(violation=np.maximum(by_step.violation, next(solved).violation))
            restorations.append(replace(each, by_step=by_step))
        return restorations

    def isolated_in_batches(
        self, elements: Sequence[Element], check: Callable[[], object]
    ) -> Iterator[list[Restoration]]:
        """Yield the outages of some elements, each isolated. ``check`` is called before each batch."""
        size = _TOGETHER if self.model.compiled and len(self.steps) == 1 else 1
        for at in range(0, len(elements), size):
            check()
            yield self.judged([(self.outage([each]), NO_FLIPS) for each in elements[at : at + size]])

    def unsolved(self, outage: Outage, flips: Array) -> Restoration:
        """Return an outage with the flips that follow it, without any power flow."""
        zones, closes, is_unsupplied = self.board.zones, outage.is_open[flips], outage.is_cut_off
        switching = sorted([*zones.switching(flips[closes], True), *zones.switching(flips[~closes], False)])
        if len(flips):
            is_open = outage.is_open.copy()
            is_open[flips] = ~closes
            is_unsupplied = is_unsupplied & self.board.unsupplied(is_open)
        tripped, not_yet_solved = self.tripped_generation(outage, is_unsupplied), ByStep(*np.zeros((3, 0)))
        return Restoration(
            outage,
            flips,
            tuple(switching),
            tripped,
            is_unsupplied,
            is_unsupplied[zones.of_bus],
            not_yet_solved,
        )

    def violation_by_step(self, restoration: Restoration, steps: Cases | None = None) -> Array:
        """Return how far a restored state is beyond the limits at all steps, or at the given ones."""
        return self.judged([(restoration.outage, restoration.flips)], steps)[0].by_step.violation

    def solve(self, cases: Cases) -> State:
        """Solve cases whose changes include the isolation and the restoration."""
        return self.model.solve(self.setting[None], cases)

    def by_step(self, sets: Sequence[tuple[Change, ...]], steps: Cases | None = None) -> list[ByStep]:
        """Solve the net under each set of changes, at all steps or at the given ones."""
        steps = steps or self.steps
        if len(steps) == 1 and sets:  # all sets share a batch
            batches = steps.under(*sets).chunks(self.model.rows_per_batch // 4 + 1)
        else:
            batches = [chunk.under(changes) for changes in sets for chunk in self.model.chunks(steps)]
        parts = [np.zeros((3, 0))]
        for state in map(self.solve, batches):
            figures = solved_extremes(state)
            parts.append(
                np.array(
                    [self.model.judge(state).violation, figures["max_loading_percent"], figures["min_vm_pu"]]
                )
            )
        return [
            ByStep(*each) for each in np.hstack(parts).reshape(3, len(sets), len(steps)).transpose(1, 0, 2)
        ]

    def peak_mw(self, zones: Array) -> float:
        """Return the most that the load of some zones draws at any one step."""
        return float((self.load_mw @ zones[self.board.zones.of_bus]).max())

    def blocked_mw(self, restoration: Restoration) -> float:
        """Return the peak load that a tie reaches, but that a restoration leaves without supply."""
        return self.peak_mw(restoration.unsupplied_zones & ~restoration.outage.is_stranded)

    def verdict(self, restoration: Restoration, keeps_limits: bool, max_unsupplied_mw: float = np.inf) -> str:
        """Return the verdict on a restored state, given whether it keeps the limits."""
        lost_mw = self.peak_mw(restoration.unsupplied_zones)
        if (
            not keeps_limits
            or (lost_mw and self.blocked_mw(restoration))
            or exceeds(lost_mw, max_unsupplied_mw)
        ):
            return INSECURE
        return LOAD_LOST if lost_mw else SECURE


def _intact_model(study: Study) -> Model:
    """Return the model that assesses a net before any outage. A single power flow needs no kernels."""
    net, engine = (
        with_stored_options(study.net, "pf_options"),
        study.engine if study.scenarios else "pandapower",
    )
    with silenced(MetaoptWarning):  # the model of the outages gives them
        return Model(replace(study, net=net, controls=[], engine=engine))
