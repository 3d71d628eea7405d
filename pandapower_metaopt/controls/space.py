"""Binds a study's controls to a net, and sets their variables side by side as one search space.

Each control owns a span of a setting's columns. Most methods here split a setting by those spans, ask each
control, and join the answers; ``base.Variables`` describes them.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any, TypeVar, cast

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import MetaoptError, listing, warn
from .._utils.process import paused_collection
from .._utils.tables import Net, floats
from ..elements.changes import Change
from ..elements.controllers import cell_owners, described
from ..engine.base import Solution
from ..engine.cases import NEW_GENERATION, Cases
from ..engine.edits.cells import cell_editor
from ..engine.edits.edit_list import EditList
from ..engine.snapshot import Snapshot
from ..search.black_box import Moves
from .base import ABSENT, ENUMERATION_BATCH, Control, Enumeration, Variables
from .upfc import UpfcVariables

Part = TypeVar("Part")
ADDED_QUANTITIES = ("operations", "flips", "equipment_cost", "investment", "placed_p_mw", "placed_q_mvar")
# A judgement: enough samples that one is likely to have a power flow, and few enough to solve in one batch.
_PROBES = 128
NOTHING_TO_CONTROL = (
    "Nothing can be controlled. Set controllable=True in net.gen or net.ext_grid, or with limits in "
    "net.sgen; or give a transformer tap_min, tap_max, tap_neutral, tap_step_percent, tap_side and "
    "tap_changer_type; or give a shunt a max_step above 1. What a controller sets is left to it."
)


class NothingToControl(MetaoptError):
    """Says that a dispatch has found nothing in the net that it may move."""


class ControlSpace:
    """Joins several controls' variables. It is a search's ``Space``, and an engine's ``Variation``."""

    def __init__(self, net: Net, controls: Sequence[Control]) -> None:
        self.net, self.controls = net, controls
        with paused_collection():
            self.parts = parts = [control._bind(self.as_built(net, control)) for control in controls]
        if "upfc" in net and not any(isinstance(part, UpfcVariables) for part in parts):
            parts.append(UpfcVariables(net, None))
        ends = [0, *itertools.accumulate(part.dimension for part in parts)]
        spans = zip(parts, itertools.pairwise(ends), strict=True)
        self.spans = [
            (part, slice(*span)) for part, span in spans if part.dimension or part.always_needs_edits
        ]
        self.dimension = ends[-1]
        self.lower = self._joined("lower", float)
        self.upper = self._joined("upper", float)
        self.is_continuous = self._joined("is_continuous", bool)
        self.is_stepped = self._joined("is_stepped", bool)
        self.is_rounded = self._joined("is_rounded", bool)
        self.has_gradient = all(part.has_gradient for part, _ in self.spans)
        self.can_solve_as_found = all(part.can_solve_as_found for part in parts)
        self.cells = [cells for part, _ in self.spans for cells in part.cells]
        self._buses_switched_off = functools.lru_cache(4)(self._find_buses_switched_off)

    def as_built(self, net: Net, without: Control | None = None) -> Net:
        """Return a net with what the controls build in every setting, apart from one of them."""
        others = (control for control in self.controls if control is not without)
        return reduce(lambda net, control: control._net_for_others(net), others, net)

    def check(self, cases: Cases | None) -> None:
        """Warn of what was left alone, and refuse a cell that a profile, controller or other control also
        sets.
        """
        for message in (message for part in self.parts for message in part.warnings):
            warn(message)
        is_dispatch = any(control._machine_limits for control in self.controls)
        if not self.dimension and is_dispatch and not any(part.may_be_empty for part in self.parts):
            raise NothingToControl(NOTHING_TO_CONTROL)
        claims = [*self.cells, *(cells for part in self.parts for cells in part.pinned_cells)]
        owners = cell_owners(self.net)
        for at, (table, column, rows, *_) in enumerate(claims):
            key = table, column
            profiled = self.net[table].index[cases.rows[key]] if cases and key in cases.rows else None
            if profiled is not None and len(both := profiled.intersection(rows)):
                raise MetaoptError(
                    f"profiles[{key}] sets {table} {both[0]}, and so does the study. "
                    "Drop that column, or set controllable=False in its row."
                )
            if at < len(self.cells) and (owned := [row for row in rows.tolist() if row in owners[key]]):
                raise MetaoptError(
                    f"net.{table}.{column} in row {listing(owned)} belongs to controller "
                    f"{described(self.net, [owners[key][owned[0]]])}. Leave the row out, "
                    "or take that out of service."
                )
            for other in self.cells[:at]:
                if other[:2] == key and len(both := np.intersect1d(other.rows, rows)):
                    raise MetaoptError(
                        f"Two controls need net.{table}.{column} in row {listing(both)}. Leave it to one."
                    )

    @property
    def notes(self) -> list[str]:
        notes = [note for part in self.parts for note in (*part.warnings, *part.notes)]
        if not self.dimension and any(part.may_be_empty for part in self.parts):
            notes.append(NOTHING_TO_CONTROL)
        return notes

    def offer(self, kind: Callable[..., Part]) -> tuple[Part, slice] | None:
        """Return the first variables that are of the class ``kind``, with their columns, or None."""
        able: list[Any] = [pair for pair in self.spans if isinstance(pair[0], cast(type, kind))]
        return able[0] if able else None

    def enumeration(self) -> Enumeration | None:
        """Return every combination of the controls' settings, or None if one control cannot list its own."""
        offers = [each for part, _ in self.spans if part.dimension and (each := part.enumeration())]
        if len(offers) < sum(part.dimension > 0 for part in self.parts):
            return None
        return reduce(_product, offers) if offers else None

    def probes(self) -> Array:
        """Return the start and a fixed sample of other settings."""
        return np.vstack(
            [self.start, self.decode(np.random.default_rng(0).random((_PROBES, self.dimension)))]
        )

    def _joined(self, attribute: str, dtype: type) -> Array:
        """Return one attribute of all the controls' variables, end to end."""
        return np.concatenate([np.empty(0, dtype), *(getattr(part, attribute) for part in self.parts)])

    @property
    def start(self) -> Array:
        return self._joined("start", float)

    @property
    def dearest(self) -> Array | None:
        """Return the start with the dearest choices of the controls that have any, or None if none has."""
        own = [(span, part.dearest) for part, span in self.spans if part.dearest is not None]
        setting = self.start
        for span, values in own:
            setting[span] = values
        return setting if own else None

    def decode(self, points: Array) -> Array:
        return _side_by_side([part.decode(points[:, span]) for part, span in self.spans] or [points])

    def canonical(self, settings: Array) -> Array:
        return _side_by_side([part.canonical(settings[:, span]) for part, span in self.spans] or [settings])

    def kinds(self, settings: Array) -> Array:
        return _side_by_side([part.kinds(settings[:, span]) for part, span in self.spans] or [settings])

    def is_valid(self, setting: Array) -> bool:
        return all(part.is_valid(setting[span]) for part, span in self.spans)

    def cell_slopes(self) -> list[tuple[Array, Array]]:
        """Return, for each group of ``cells``, the variable that each cell follows and the slope."""
        groups = []
        for part, span in self.spans:
            variable, slope = part.cell_slopes()
            groups += [(span.start + variable[own], slope[own]) for own in _cell_spans(part)]
        return groups

    def cell_values(self, settings: Array) -> list[Array]:
        """Return, for each group of ``cells``, the values that the settings write."""
        groups = []
        for part, span in self.spans:
            values = part.cell_values(settings[:, span])
            groups += [values[:, own] for own in _cell_spans(part)]
        return groups

    def changes(self, setting: Array) -> list[Change]:
        """Return all the ways in which the net of a setting differs from the net as given."""
        changes = [change for part, span in self.spans for change in part.changes(setting[span])]
        for (table, column, rows, *_), (values,) in zip(
            self.cells, self.cell_values(setting[None]), strict=True
        ):
            given = floats(self.net[table], column)[self.net[table].index.get_indexer(rows)]
            changes += [
                Change(table, int(rows[at]), column, float(values[at]))
                for at in np.flatnonzero(values != given)
            ]
        return changes

    def circuits(self, element: tuple[str, int], settings: Array) -> Array | None:
        """Return how many circuits a branch has in each setting, or None if no control decides that."""
        counts = (part.circuits(element, settings[:, span]) for part, span in self.spans)
        return next((each for each in counts if each is not None), None)

    @property
    def adds_generation(self) -> bool:
        return any(part.adds_generation for part, _ in self.spans)

    def new_generator_places(self, setting: Array) -> Array:
        """Return the rows of ``net.bus`` at which a setting adds a generator."""
        own = [
            part.generator_places(setting[None, span])[0] for part, span in self.spans if part.adds_generation
        ]
        return np.setdiff1d(np.concatenate([[ABSENT], *own]), ABSENT)

    def under(self, settings: Array, cases: Cases) -> Array:
        """Return settings, one for each row, without the new generators that each row's case switches off."""
        if not cases.change_sets or not self.adds_generation:
            return settings
        is_off, change_set = self._buses_switched_off(cases), np.resize(cases.change_set, len(settings))
        settings = settings.copy()
        for part, span in self.spans:
            if part.adds_generation:
                places = part.generator_places(settings[:, span])
                settings[:, span] = part.without_generators(
                    settings[:, span], is_off[change_set[:, None], places]
                )
        return settings

    def _find_buses_switched_off(self, cases: Cases) -> Array:
        """Return sets of changes × ``net.bus``: whether a new generator there is switched off."""
        buses = ([each.row for each in own if each.column == NEW_GENERATION] for own in cases.change_sets)
        return np.array([self.net.bus.index.isin(each) for each in buses])

    def prepare(self, net: Net) -> list[int]:
        return [switch for part in self.parts for switch in part.prepare(net)]

    def editor(self, snapshot: Snapshot) -> Callable[[Array | None, EditList], None]:
        """Return the function that makes the same ``changes`` for the compiled engine."""
        own = [(part, span, editor) for part, span in self.spans if (editor := part.editor(snapshot))]
        edit_cells = cell_editor(snapshot, self.cells)

        def edit(settings: Array | None, edits: EditList) -> None:
            for part, span, editor in own:
                editor(
                    np.tile(part.found, (edits.count, 1)) if settings is None else settings[:, span], edits
                )
            if settings is not None and self.cells:
                edit_cells(self.cell_values(settings), edits)

        return edit

    def adds(self, quantity: str, solution: Solution) -> Array:
        """Return one of ``ADDED_QUANTITIES`` for each row of a solution, summed over the controls."""
        net = self.net
        widths = {"placed": [len(net.bus)], "flips": [len(net.switch) + len(net.line)]}
        total = np.zeros((solution.count, *widths.get(quantity.partition("_")[0], ())))
        if solution.settings is not None:
            for part, span in self.spans:
                total += part.adds(quantity, solution.settings[:, span])
        return total

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        return self._shifted(lambda part, span: part.moves(setting[span], wide=wide))

    def reversions(self, setting: Array) -> Moves:
        return self._shifted(lambda part, span: part.reversions(setting[span]))

    def _shifted(self, moves_of: Callable[[Variables, slice], Moves]) -> Moves:
        """Join each control's moves, with their columns shifted to that control's span."""
        return Moves.joined([moves_of(part, span).shifted(span.start) for part, span in self.spans])

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        """Return a random neighbour of each setting.

        One control changes, drawn by its share of the variables.
        """
        perturbed = settings.copy()
        column = rng.integers(self.dimension, size=len(settings))
        for part, span in self.spans:
            if len(rows := np.flatnonzero((column >= span.start) & (column < span.stop))):
                perturbed[rows, span] = part.perturb(settings[rows, span], rng)
        return perturbed


def _cell_spans(part: Variables) -> Iterator[slice]:
    """Yield the columns that each group of a control's cells has among all its cells."""
    first = 0
    for cells in part.cells:
        yield slice(first, first + len(cells.rows))
        first += len(cells.rows)


def _side_by_side(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def _product(left: Enumeration, right: Enumeration) -> Enumeration:
    """Return the enumeration of each setting on the left with each on the right."""

    def batches() -> Iterator[Array]:
        for lefts in left.batches():
            for rights in right.batches():
                pieces = min(len(lefts), 1 + len(lefts) * len(rights) // ENUMERATION_BATCH)
                for piece in np.array_split(lefts, pieces):
                    yield np.hstack([piece.repeat(len(rights), axis=0), np.tile(rights, (len(piece), 1))])

    return Enumeration(left.log10_count + right.log10_count, batches)
