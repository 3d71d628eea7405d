"""Defines the result of a trade-off: the Pareto front of a study."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...._utils.arguments import one_of
from ...._utils.errors import MetaoptError, warn
from ...._utils.process import borrowed_settings
from ....elements.changes import Change
from ....methods.front.model import MOST_ROWS
from ....methods.front.search import Front, has_budget
from ....methods.options import SearchSettings
from ....methods.relief import MOST_PANDAPOWER_STEPS
from ....search.pareto import compromise
from ...document import Document
from ...export.reported import Reported
from ...figures.drawing import draw_chart
from ...text.words import counted
from ..changes import changes_table
from ..optimum import NO_PRICES
from ..result import Result
from ..security import WAS_CHECKED
from .report import FrontFindings, TradeOffReport
from .rows import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MARKS = ("compromise", "confirmed")  # the table's columns beside the objectives
_LONGEST_PRINT = 30  # rows, so that it fits on a terminal's screen


class TradeOff(FrontFindings, Reported):
    """Holds the front that :func:`trade_off` has found. Print it, or show it in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each state that keeps all limits and that no other beats, by rising first objective. It
        has a column for each objective. ``compromise`` marks the suggested row. ``confirmed`` marks the rows
        whose figures are pandapower's: the ends, the compromise, and each whose :meth:`result` was asked for.
        The others' figures come from ``engine``. It is empty if no state was found that keeps the limits.
    objectives : list of str
        The names of the objectives' columns.
    before : pandas.Series
        The objectives of the net as given, by pandapower. They are NaN if that does not converge.
    compromise : int or None
        The row whose least satisfied objective is most satisfied, where the satisfaction falls from 1 at an
        objective's best row to 0 at its worst. None if the table is empty.
    proven_optimal : bool
        Whether every state that the study may choose was solved, so that the table is the whole front.
    nearest : Result or None
        If the table is empty, the state that came nearest to the limits.
    violations : pandas.DataFrame
        Those of ``nearest``. It is empty if the table is not.
    notes : list of str
        What the study left alone or worked around, and why.
    algo, evaluations, seed, engine
        As in :class:`Result`.
    """

    def __init__(self, front: Front, options: SearchSettings, names: list[str], points: int) -> None:
        rows = Rows(front, options, names, points)
        self._rows: Rows | None = rows
        self._changes: list[list[Change]] | None = None
        self._net, self._is_over_time = front.model.net, front.model.study.cases is not None
        self._is_restoration, self._candidates = front.choices is not None, rows.candidates
        values = rows.values[rows.chosen]
        self.objectives, self.compromise = names, compromise(values) if len(values) else None
        self.table = pd.DataFrame(values, columns=names).rename_axis("row")
        if "operations" in names:
            self.table["operations"] = self.table["operations"].round().astype(int)
        self.table["compromise"] = self.table.index == self.compromise
        self.table["confirmed"] = np.array(list(map(rows.is_confirmed, rows.chosen)), dtype=bool)
        self._count = len(values)
        confirmed = np.flatnonzero(self.table.confirmed).tolist()
        self._results: dict[int, Result] = {row: rows.result(rows.chosen[row]) for row in confirmed}
        self.nearest = None if len(values) else rows.nearest()
        shown = self.nearest or self._results[self.compromise or 0]
        self.violations, self.before = shown.violations, rows.before()
        self._is_feasible_before = shown._broken_before is not None and shown._broken_before.empty
        self.proven_optimal = front.is_proven and not rows.rejected
        self.algo, self.seed, self.engine = options.algo, options.seed, front.model.engine.name
        self.evaluations = front.run.evaluations
        self.notes = list(dict.fromkeys([*_notes(front, rows), *self._shared_notes(shown)]))

    def _shared_notes(self, shown: Result) -> list[str]:
        """Return those notes of one result that hold for the other confirmed rows too."""
        notes = [note for note in shown.notes if not note.startswith(NO_PRICES)]
        if self.nearest is None:  # the front has a note of its own on the outages
            notes = [note for note in notes if not note.startswith(WAS_CHECKED)]
        elif (outages := shown.violations.get("outage_type")) is not None and outages.notna().all():
            notes.append(
                "To see the choices that survive the other outages, name only those in secure_against."
            )
        return [note for note in notes if all(note in each.notes for each in self._results.values())]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_changes": self._changes_by_row(), "_rows": None}

    @property
    def feasible(self) -> bool:
        """Say whether any state was found that keeps all limits."""
        return not self.table.empty

    @property
    def changes(self) -> pd.DataFrame:
        """Return what each row changes, in the column ``row`` and those of :attr:`Result.changes`."""
        by_row = self._changes_by_row()
        tables = [changes_table(self._net, each) for each in by_row or [[]]]
        return pd.concat(tables, keys=range(len(tables)), names=["row"]).reset_index(0).reset_index(drop=True)

    def result(self, row: int | None = None) -> Result:
        """Have pandapower solve one row's state, and return it as the result of a study.

        The row is then ``confirmed``. The result's ``objective`` is the first one, and ``before`` and
        ``after`` hold them all.

        Parameters
        ----------
        row
            A label of ``table``. By default, the compromise.

        Returns
        -------
        Result
        """
        if self.compromise is None:
            raise MetaoptError("No state was found that keeps the limits, so there is no row. See nearest.")
        row = self.compromise if row is None else row
        count = self._count
        if isinstance(row, bool) or not isinstance(row, Integral) or not 0 <= row < count:
            raise MetaoptError(f"row must be a label of the table, from 0 to {count - 1}, not {row!r}.")
        if row not in self._results:
            self._results[row] = self._confirm(int(row))
        return self._results[row]

    def _confirm(self, row: int) -> Result:
        if self._rows is None:
            raise MetaoptError(
                f"This trade-off was saved before the result of row {row} was asked for. Run it again "
                f"with seed={self.seed}, and call result({row}) before you save it."
            )
        with borrowed_settings():
            result = self._rows.result(self._rows.chosen[row])
        if not result.feasible:
            self.notes.append(note := f"pandapower finds that row {row} breaks a limit, so do not choose it.")
            self.proven_optimal = False
            warn(note)
        elif row in self.table.index:
            self.table.loc[row, [*self.objectives, "confirmed"]] = [*result.after[self.objectives], True]
        return result

    def _changes_by_row(self) -> list[list[Change]]:
        if self._changes is None:
            assert self._rows is not None
            self._changes = list(map(self._rows.changes, self._rows.chosen))
        return self._changes

    def plot(self, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
        """Plot the front, with the compromise and the net as given. It needs the extra ``plot``.

        Parameters
        ----------
        ax
            Where to draw. By default, in a new figure.
        x, y
            Two of ``objectives``. By default the first is drawn upwards, and the second to the right.

        Returns
        -------
        matplotlib.axes.Axes
        """
        y = one_of("y", y or next(each for each in self.objectives if each != x), self.objectives)
        others = [each for each in self.objectives if each != y]
        return draw_chart(TradeOffReport(self).chart(one_of("x", x or others[0], others), y), ax)

    def _document(self, *, is_hurried: bool = False) -> Document:
        if self.nearest is None:
            return TradeOffReport(self).document(self._changes_by_row())
        return TradeOffReport(self).about_nearest(self.nearest._document(is_hurried=True))

    def __repr__(self) -> str:
        return TradeOffReport(self).as_text(_LONGEST_PRINT)


def _notes(front: Front, rows: Rows) -> list[str]:
    """Return what a reader must know of the front as a whole."""
    notes, count = [], len(rows.chosen)
    if count == 1 and front.model.space.dimension:
        where = "" if front.is_proven else " among the states that were found"
        notes.append(f"The objectives do not conflict{where}: one state is the best in all of them.")
    if count <= 1 and has_budget(front.run) and not front.is_proven:
        notes.append("A larger max_evaluations or time_limit_s may find more.")
    if rows.is_thinned:
        kind = "is continuous" if front.model.is_continuous else f"has more than {MOST_ROWS} states"
        notes.append(f"The front {kind}, and these are {count} of its points. points= sets how many.")
    if rows.rejected and count:
        notes.append(
            f"{counted(len(rows.rejected), 'state')} broke a limit in pandapower, and left the table."
        )
    if front.choices and count:
        notes.append("Every row resupplies as much as the best restoration that was found.")
    if front.restorers and count:
        notes.append("Every row has passed all the outages in metaopt's own power flow.")
    if count and len(front.model.study.cases or ()) > MOST_PANDAPOWER_STEPS and front.model.compiled:
        notes.append(
            "Even in a confirmed row, sums and means over the steps come from metaopt's own power flow. "
            "pandapower has solved its extreme steps and a sample."
        )
    return notes
