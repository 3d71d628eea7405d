"""Makes the report of a trade-off: its verdict in words, its plots, and the changes of each row."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._utils.tables import Net
from ....elements.changes import Change
from ....problem.scenarios.profiles import ENERGY
from ...document import AFTER, BEFORE, OPENED, Chart, Choice, Document, Figure, Section, Series, Table
from ...text.figure_names import OBJECTIVE_FIGURES
from ...text.summary import text_table
from ...text.words import amount, counted, decimals_of, header_of, in_sentence, title_of
from ..result import Result
from ..study_report import titled
from .changes import WordedChanges

_MOST_FURTHER_DECIMALS = 3  # beyond a column's usual ones, to tell its rows apart


class FrontFindings:
    """Holds the data from which a trade-off's report is made. :class:`TradeOff` describes each field."""

    table: pd.DataFrame
    objectives: list[str]
    before: pd.Series
    compromise: int | None
    proven_optimal: bool
    nearest: Result | None
    violations: pd.DataFrame
    notes: list[str]
    algo: str
    evaluations: int
    seed: int
    engine: str
    _net: Net
    _is_over_time: bool
    _is_restoration: bool
    _candidates: set[tuple[str, int]]
    _is_feasible_before: bool


@dataclass(frozen=True, eq=False)
class TradeOffReport:
    """Puts the report of one trade-off together."""

    front: FrontFindings

    def _column(self, objective: str) -> str:
        """Return the name under which an objective is shown, which ends in its unit if it has one."""
        if objective == "loss" and self.front._is_over_time:
            return ENERGY
        column = OBJECTIVE_FIGURES.get(objective, objective)
        return objective if column in ("objective", *self.front.objectives) else column

    def _headline(self) -> str:
        front = self.front
        if front.nearest is not None:
            return "No state keeps all limits" if front.proven_optimal else "Nothing found keeps all limits"
        *others, last = (in_sentence(self._column(each)) for each in front.objectives)
        if len(front.table) == 1:
            return f"One state is the best in {', '.join(others)} and {last}"
        return f"{counted(len(front.table), 'choice')} between {', '.join(others)} and {last}"

    def _method(self) -> str:
        front = self.front
        text = (
            f"Found by {front.algo} with seed {front.seed}, among {counted(front.evaluations, 'candidate')}"
        )
        is_whole = front.proven_optimal and len(front.table)
        return f"{text}, and proven to be the whole front." if is_whole else f"{text}."

    def _as_given(self) -> str:
        front = self.front
        if front.before.isna().all():
            return "The power flow of the net as given does not converge."
        figures = self._in_words(front.before)
        return f"{self._before_label()}: {figures}."

    def _before_label(self) -> str:
        if self.front._is_restoration:
            return "Right after the outage"
        return "As given" if self.front._is_feasible_before else "As given, beyond its limits"

    def as_text(self, most_rows: int) -> str:
        """Return the summary that printing shows. Of a long table it has the marked rows and a sample."""
        front, table = self.front, self.front.table
        if front.nearest is not None:
            head = f"INFEASIBLE: {self._headline().lower()}.\n{self._method()}"
            broken = f"The nearest state breaks these:\n{text_table(front.violations.head(most_rows))}"
            if len(front.violations) > most_rows:
                broken += f"\n  and {len(front.violations) - most_rows} more in violations"
            return "\n\n".join(filter(None, [head, broken, "\n".join(front.notes)]))
        if len(table) > most_rows:
            is_sampled = np.isin(np.arange(len(table)), np.linspace(0, len(table) - 1, most_rows).round())
            table = table[is_sampled | table.confirmed]
        marks = {name: np.where(table[name], "yes", "") for name in ("compromise", "confirmed")}
        headers = {name: header_of(self._column(name)) for name in front.objectives}
        lines = text_table(table.assign(**marks).rename(columns=headers).reset_index()).splitlines()
        if len(table) < len(front.table):
            lines.append(f"  and {len(front.table) - len(table)} more in table")
        head = f"{self._headline()}.\n{self._method()}"
        return "\n\n".join([head, "\n".join(lines), "\n".join([self._as_given(), *front.notes])])

    def chart(self, x: str, y: str) -> Chart:
        """Chart two objectives. The first series has the table's rows, in their order."""
        front, table = self.front, self.front.table
        names = [f"Row {row}" for row in table.index]
        chosen = table[table.compromise]
        series = [
            Series("Front", table[x], table[y], AFTER, "dots", names),
            Series(
                "Compromise", chosen[x], chosen[y], OPENED, "dots", [f"Row {row}" for row in chosen.index]
            ),
        ]
        if front.before[[x, y]].notna().all():
            label = self._before_label()
            series.append(Series(label, [front.before[x]], [front.before[y]], BEFORE, "rings", [label]))
        return Chart(header_of(self._column(x)), header_of(self._column(y)), series)

    def about_nearest(self, nearest: Document) -> Document:
        """Return the report of a front without rows, from that of the state nearest to the limits."""
        sentences = ["This is the state that came nearest to them.", *nearest.sentences]
        title = titled("Trade-off", self.front._net)
        return nearest._replace(title=title, status="bad", verdict=self._headline(), sentences=sentences)

    def document(self, changes: list[list[Change]]) -> Document:
        """Return the whole report as plain data. ``changes`` are those of each row."""
        front, worded = self.front, WordedChanges(self.front._net, self.front._candidates)
        assert front.compromise is not None
        table = front.table
        tables = {row: worded.table(changes[row]) for row in table.index}
        pairs = itertools.combinations(front.objectives, 2)
        choice = Choice(
            [self.chart(x, y) for y, x in pairs],
            [self._label(row) for row in table.index],
            [Table(each.loc[:, (each != "").any()]) for each in tables.values()],
            int(table.compromise.to_numpy().argmax()),
        )
        solver = "metaopt's own power flow" if front.engine == "compiled" else "the search"
        caption = f"The figures of a row that pandapower has not solved again come from {solver}."
        return Document(
            titled("Trade-off", front._net),
            "good",
            self._headline(),
            list(self._sentences()),
            [self._figure(name) for name in front.objectives],
            [
                Section("The front", "Lower is better. Each point is one row of the table below.", choice),
                Section("All rows", caption, self._rows(table)),
            ],
            [*front.notes, self._method()],
            [Section("Changes", content=Table(pd.concat(tables, names=["row"]).reset_index(0)))],
        )

    def _sentences(self) -> Iterator[str]:
        front = self.front
        found = "" if front.proven_optimal else " that was found"
        yield f"Each row keeps all limits, and every other state{found} is worse in some way, or equal."
        if len(front.table) > 1:
            yield f"Row {front.compromise} is the suggested compromise, and has the figures below."

    def _figure(self, name: str) -> Figure:
        column, before = self._column(name), self.front.before[name]
        after = self.front.table.at[self.front.compromise, name]
        was = amount(column, before, after) if np.isfinite(before) else ""
        return Figure(title_of(column), amount(column, after, before), was)

    def _label(self, row: int) -> str:
        mark = " (compromise)" if row == self.front.compromise else ""
        return f"Row {row}{mark}: {self._in_words(self.front.table.loc[row])}"

    def _in_words(self, values: pd.Series) -> str:
        columns = {name: self._column(name) for name in self.front.objectives}
        return ", ".join(
            f"{in_sentence(each)} {amount(each, values[name])}" for name, each in columns.items()
        )

    def _rows(self, table: pd.DataFrame) -> Table:
        columns = {name: self._column(name) for name in self.front.objectives}
        rows = table.rename(columns=columns).reset_index()
        decimals = {name: _decimals_to_tell_apart(name, rows[name]) for name in columns.values()}
        return Table(rows, table.compromise, needs_caption=True, decimals=decimals)


def _decimals_to_tell_apart(column: str, values: pd.Series) -> int:
    usual = decimals_of(column, values.tolist())
    tried = range(usual, usual + _MOST_FURTHER_DECIMALS + 1)
    distinct = values.round(tried[-1]).nunique()
    return next(each for each in tried if values.round(each).nunique() >= distinct)
