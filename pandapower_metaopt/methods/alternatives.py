"""What a result works out only when it is asked: alternatives, and the gain by operations."""

from __future__ import annotations

import pickle
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Array
from ..controls.switches import SwitchVariables
from ..errors import MetaoptError, MetaoptWarning
from ..problem.model import BREACH, Model
from ..process import borrowed_settings, silenced
from ..search.run import Run
from .beam_search import BeamSearch
from .case_reduction import condensed
from .confirmation import Confirmed, confirm

_ALTERNATIVES = 5


@dataclass
class Sequels:
    """A model does not pickle, so a pickled result keeps the arguments from which to build it again."""

    _model: Model | None
    arguments: dict[str, Any] | None
    sheds: bool
    setting: Array
    rivals: list[Array]

    def __getstate__(self) -> dict[str, Any]:
        state = self.__dict__ | {"_model": None, "arguments": None}
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            pickle.dumps((self.arguments or {}).get("objective"))
            state["arguments"] = self.arguments
        return state

    @property
    def model(self) -> Model:
        if self._model is None:
            if self.arguments is None:
                raise MetaoptError(
                    "This result was saved without its objective function. Run the study again."
                )
            with silenced(MetaoptWarning):  # the study gave them
                model = Model(**self.arguments)
                self._model = (
                    model.rebound(model.controls, model.stated_limits, sheds=True) if self.sheds else model
                )
        return self._model

    def alternatives(self) -> pd.DataFrame:
        space, rows = self.model.space, list[dict[str, Any]]()
        met = {self._choices(self.setting)}
        for setting in self.rivals:
            if (choices := self._choices(setting)) not in met and len(rows) < _ALTERNATIVES:
                met.add(choices)
                if (each := confirm(self.model, setting)).is_solved and each.violation < BREACH:
                    rows.append(_row(each, space.changes(setting)))
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), None if rows else _BARE_COLUMNS)

    def _choices(self, setting: Array) -> bytes:
        space = self.model.space
        return space.kinds(space.canonical(setting[None]))[0, ~space.is_continuous].tobytes()

    def gain_by_operations(self, most: int) -> pd.DataFrame:
        model, rows, to_beat = self.model, [], np.inf
        for setting in self._best_by_operations(most):
            each = confirm(model, setting)
            merit = model.ranking(np.array([each.objective]), np.array([each.violation]))[0]
            if each.is_solved and merit < to_beat - 1e-9 * model.ranking.scale:
                rows.append(_row(each, model.space.changes(setting)))
                to_beat = merit
        return pd.DataFrame(rows)

    def _best_by_operations(self, most: int) -> list[Array]:
        model = self.model
        pairs = [pair for pair in model.space.spans if isinstance(pair[0], SwitchVariables)]
        if not pairs or not pairs[0][0].dimension:
            return [self.setting]
        (switches, span), start = pairs[0], self.setting.copy()
        assert isinstance(switches, SwitchVariables)
        start[span] = switches.start
        run = Run(model := condensed(model, self.setting))
        run.score(np.array([start, self.setting]))
        beams = BeamSearch(model, run, min(most, switches.operations(self.setting[None, span])[0]))
        with borrowed_settings():
            beams.grow(
                [start, *(each for each in self.rivals if (each == start)[_outside(span, start)].all())]
            )
        best = {count: each.setting for count, each in beams.best_by_operations.items()}
        return list((best | {switches.operations(self.setting[None, span])[0]: self.setting}).values())


_BARE_COLUMNS = ["objective", "loss_mw", "feasible", "close", "open"]


def _outside(span: slice, setting: Array) -> Array:
    return np.delete(np.arange(len(setting)), span)


def _row(confirmed: Confirmed, changes: list[Any]) -> dict[str, Any]:
    row = {**confirmed.figures, "feasible": confirmed.violations.empty}
    row |= {name: int(row[name]) for name in ["operations"] if name in row}
    for action, value in (("close", True), ("open", False)):
        row[action] = [(change.table, change.row) for change in changes if change.value is value]
    others = [tuple(change) for change in changes if not isinstance(change.value, bool)]
    return row | ({"other_changes": others} if others else {})
