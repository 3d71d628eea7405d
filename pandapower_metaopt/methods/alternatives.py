"""Works out what a result gives only when it is asked: its alternatives, and the gain by operations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import can_pickle
from .._utils.arrays import Array
from .._utils.errors import MetaoptError, MetaoptWarning
from .._utils.process import borrowed_settings, silenced
from ..controls.base import ABSENT, Control
from ..controls.loops import Loops
from ..controls.reinforcement.control import MeasureVariables
from ..problem.existing_violations import ViolationPenalty
from ..problem.limits.base import Limit
from ..problem.model import Model
from ..problem.study import Study
from ..search.run import Run
from .alternative_choice import choices
from .cases.reduction import condensed
from .confirmation import FIGURES, Confirmed, confirm, merit
from .reconfiguration.beam_search import BeamSearch

_ALTERNATIVES = 5  # few enough to compare by eye; pandapower solves each
_USUAL_OPERATIONS = 20  # the default of Result.gain_by_operations, so that both share one search
_BARE_COLUMNS = [*FIGURES, "feasible", "close", "open", "reason"]  # of a table without rows


@dataclass
class Alternatives:
    """Keeps what a finished study needs to search for other states later.

    A model does not pickle, so a pickled result keeps the study from which to build it again.
    """

    _model: Model | None
    study: Study | None
    controls: Sequence[Control]  # as the search left them
    limits: Sequence[Limit]  # the same
    penalty: ViolationPenalty | None
    setting: Array
    runners_up: list[Array]
    with_fewer_operations: list[Array] | None  # where the search itself has found the best of each number
    is_secured: bool
    _beams: dict[int, list[Array]] = field(default_factory=dict)  # by the most operations

    @classmethod
    def of(
        cls, model: Model, setting: Array, runners_up: list[Array], with_fewer_operations: list[Array] | None
    ) -> Alternatives:
        """Keep the model as a search left it, with the chosen setting and the runners-up."""
        limits = [*model.limits, *model.rules]
        is_secured = model.study.security is not None
        return cls(
            model,
            model.given,
            model.space.controls,
            limits,
            model.penalty,
            setting,
            runners_up,
            with_fewer_operations,
            is_secured,
        )

    def __getstate__(self) -> dict[str, Any]:
        study = self.study
        if study and can_pickle(study.terms) and can_pickle(study.limits):
            return self.__dict__ | {"_model": None}
        return self.__dict__ | {"_model": None, "study": None, "limits": (), "penalty": None}

    @property
    def model(self) -> Model:
        """Return the study's model, which is built again after a pickle."""
        if self._model is None:
            if self.study is None:
                raise MetaoptError(
                    "This result was saved without its objective or constraints. Run the study again."
                )
            with silenced(MetaoptWarning):  # the study gave them
                model = Model(self.study).with_controls(self.controls)
                self._model = model.with_limits(self.limits, self.penalty)
        return self._model

    def next_best(self, is_feasible: bool) -> pd.DataFrame:
        """Return the table of :attr:`Result.alternatives`, the best first, as pandapower solves them.

        If the result ``is_feasible``, so is each of them. A secured or wholly continuous study has none.
        """
        model = self.model
        rows: list[dict[str, Any]] = []
        if not (self.is_secured or model.space.is_continuous.all()):
            runners_up = self.runners_up + (
                self._best_by_operations(_USUAL_OPERATIONS) if model.compiled else []
            )
            few = condensed(model.with_limits(model.study.limits) if is_feasible else model, self.setting)
            with borrowed_settings():
                picked = list(choices(few, self.setting, runners_up, _ALTERNATIVES))
            solved = [(reason, setting, confirm(model, setting)) for reason, setting in picked]
            for reason, setting, each in sorted(solved, key=lambda entry: merit(model, entry[2])):
                if each.is_allowed and (each.violations.empty or not is_feasible):
                    rows.append(_row(model, setting, each) | {"reason": reason})
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), None if rows else _BARE_COLUMNS)

    def gain_by_operations(self, most: int) -> pd.DataFrame:
        """Return pandapower's figures of the best state at each number of operations that brings a gain."""
        model = self.model
        rows = []
        to_beat = np.inf
        for setting in self._best_by_operations(most):
            each = confirm(model, setting)
            if each.is_allowed and merit(model, each) < to_beat - 1e-9 * model.ranking.scale:
                rows.append(_row(model, setting, each))
                to_beat = merit(model, each)
        return pd.DataFrame(rows)

    def _best_by_operations(self, most: int) -> list[Array]:
        """Return the best setting at each number of operations up to ``most``, and then the result's own."""
        if most not in self._beams:
            self._beams[most] = self._searched_by_operations(most)
        return self._beams[most]

    def _searched_by_operations(self, most: int) -> list[Array]:
        """Search from the switch state as given, with all other controls as they are in the result."""
        model = self.model
        if self.with_fewer_operations is not None:
            fewer = [each for each in self.with_fewer_operations if (each != ABSENT).sum() <= most]
            return [*fewer, self.setting]
        if not (offer := model.space.offer(Loops)) or not offer[0].dimension:
            return [self.setting]
        switches, span = offer
        start = self.setting.copy()
        start[span] = switches.start
        run = Run(model := condensed(model, self.setting))
        run.score(np.array([start, self.setting]))
        beams = BeamSearch(model, run, min(most, switches.operations(self.setting[None, span])[0]))
        with borrowed_settings():
            beams.grow(
                [start, *(each for each in self.runners_up if (each == start)[_outside(span, start)].all())]
            )
        best = {count: each.setting for count, each in beams.best_by_operations.items()}
        return list((best | {switches.operations(self.setting[None, span])[0]: self.setting}).values())


def _outside(span: slice, setting: Array) -> Array:
    """Return the positions of a setting that lie outside a span."""
    return np.delete(np.arange(len(setting)), span)


def _row(model: Model, setting: Array, confirmed: Confirmed) -> dict[str, Any]:
    """Return one state as a row: its figures, what to close and open, and any other changes."""
    row = {**confirmed.figures, "feasible": confirmed.violations.empty}
    row |= {name: int(row[name]) for name in ["operations"] if name in row}
    changes, reinforcement = model.space.changes(setting), model.space.offer(MeasureVariables)
    candidates = reinforcement[0].prices if reinforcement else {}  # putting one into service builds it
    switching = dict.fromkeys(each for each in changes if each.is_switching and each[:2] not in candidates)
    row["close"] = [(change.table, change.row) for change in switching if change.closes]
    row["open"] = [(change.table, change.row) for change in switching if change.opens]
    others = [tuple(change) for change in changes if change not in switching]
    return row | ({"other_changes": others} if others else {})
