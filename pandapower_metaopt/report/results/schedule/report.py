"""Makes a schedule's report from its plain data: the verdict, the figures over time, and the violations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._utils.errors import listing
from ...._utils.tables import Net
from ....engine.cases import Key
from ....problem.scheduling.timetable import PRICES
from ...document import Document, Figure, Section, Table
from ...figures.time_charts import TimeCharts
from ...text.verdict import Verdict
from ...text.violations import describe_violation, worst_first
from ...text.words import Names, amount, counted, title_of, written
from ..study_report import titled
from ..violation_tables import schedule_violations_table

_MOST_ROWS = 1000  # of a table on a page; the workbook has them all


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScheduleFindings:
    """Holds the data of a schedule. :class:`Schedule` describes each public field."""

    objective: float
    settings: dict[Key, pd.DataFrame]
    soc_percent: pd.DataFrame
    curtailed_mw: pd.DataFrame
    steps: pd.DataFrame
    after: pd.Series
    violations: pd.DataFrame
    notes: list[str]
    seed: int
    engine: str
    _net: Net  # a copy of the net that the user handed to the study
    _objective_name: str
    _profiles: dict[Key, pd.DataFrame]
    _power_mw: pd.DataFrame  # the sum of each table's results, by step
    _binding: pd.DataFrame  # like the violations, with each step by its place
    _broken: pd.DataFrame

    @property
    def feasible(self) -> bool:
        """Say whether every step keeps every limit."""
        return self.violations.empty


class ScheduleReport:
    """Makes the document and the text of one schedule."""

    def __init__(self, schedule: ScheduleFindings) -> None:
        self._schedule, self._names = schedule, Names(schedule._net)

    def document(self) -> Document:
        schedule = self._schedule
        title, sections = titled("Schedule", schedule._net), list(self._sections())
        return Document(title, *self._verdict(), self._figures(), sections, schedule.notes, self._appendix())

    def as_text(self) -> str:
        _, headline, sentences = self._verdict()
        figures = self._figures()
        width = max(len(each.title) for each in figures)
        lines = [f"{headline}.", *sentences, *(f"  {each.title:<{width}}  {each.value}" for each in figures)]
        return "\n".join([*lines, *(f"Note: {note}" for note in self._schedule.notes)])

    def _verdict(self) -> Verdict:
        steps = self._schedule.steps
        span = f"{counted(len(steps), 'step')} ({steps.hours.sum():,.6g} h)"
        if self._schedule.feasible:
            return Verdict("good", f"The schedule of {span} keeps all limits", [])
        at_fault = steps.index[~steps.feasible]
        worst = next(worst_first(self._schedule.violations).itertuples(index=False))
        described = describe_violation(worst, self._names) + self._after(worst)
        sentences = [
            f"At fault: step {listing(map(_label, at_fault))}.",
            f"The worst, at step {_label(worst.step)}: {described}.",
        ]
        return Verdict(
            "bad", f"No schedule was found that keeps the limits at {len(at_fault):,} of {span}", sentences
        )

    def _after(self, violation: object) -> str:
        """Return the words for the outage after which a limit breaks, if any."""
        table = getattr(violation, "outage_type", None)
        if not isinstance(table, str):
            return ""
        return f", after the outage of {self._names(table, getattr(violation, 'outage_index', None))}"

    def _figures(self) -> list[Figure]:
        after, name = self._schedule.after, self._schedule._objective_name
        figures = [
            Figure(title_of(column), amount(column, value)) for column, value in after.iloc[1:].items()
        ]
        if name in ("loss", "curtailment"):  # which is one of the figures already
            return figures
        value = "unknown" if np.isnan(after.objective) else amount("objective", after.objective)
        return [Figure("Cost" if name == "fuel_cost" else "Objective", value), *figures]

    def _sections(self) -> Iterator[Section]:
        schedule, names = self._schedule, self._names
        steps, charts = schedule.steps, TimeCharts(schedule.steps.hours, _label(schedule.steps.index[0]))
        if not schedule.feasible:
            table = schedule_violations_table(schedule.violations, names, _MOST_ROWS)
            yield Section("Broken limits", _cut(len(schedule.violations), "The worst"), table)
        power_mw = schedule._power_mw.rename(columns=_POWERS).assign(
            Curtailed=steps.get("curtailed_mw", steps.hours * 0).to_numpy()
        )
        power_mw = power_mw.loc[:, (power_mw.abs() > 1e-6).any()]
        yield Section("Power", charts.caption, charts.levels(power_mw, "Active power (MW)"))
        if len((soc_percent := schedule.soc_percent.dropna(axis=1)).columns):
            named = soc_percent.rename(columns=lambda row: names("storage", row))
            first = schedule._net.storage.soc_percent[soc_percent.columns].to_numpy(dtype=float)
            yield Section(
                "State of charge", charts.caption, charts.contents(named, first, "State of charge (%)")
            )
        if (prices := schedule._profiles.get(PRICES)) is not None:
            costs = schedule._net.poly_cost
            named = prices.rename(columns=lambda row: names(costs.et.at[row], costs.element.at[row]))
            yield Section("Price", charts.caption, charts.levels(named, "Price of one MWh"))
        if len(schedule._binding) or len(schedule._broken):
            caption = "Of each kind of limit, the element that is nearest to it, and all that are beyond it."
            yield Section(
                "Limits that bind", caption, charts.limits(schedule._binding, schedule._broken, names)
            )
        yield Section("Voltage", content=charts.extremes(steps[["min_vm_pu", "max_vm_pu"]], "Voltage (pu)"))
        if len(moves := self._moves()):
            caption = "The first step may differ from the net as given, which counts as no change."
            table = Table(moves.head(_MOST_ROWS), in_workbook=moves)
            yield Section(
                "Switches, taps and shunts", f"{caption} {_cut(len(moves), 'The first')}".strip(), table
            )
        rows = _with_steps(steps.rename(columns={"objective": "objective_by_the_hour"}))
        table = Table(rows.head(_MOST_ROWS), ~rows.feasible.head(_MOST_ROWS), in_workbook=rows)
        yield Section("Steps", _cut(len(rows), "The first"), table)

    def _moves(self) -> pd.DataFrame:
        """Return each change of a switch, a tap or a shunt, in the order of time."""
        schedule, rows = self._schedule, []
        for (table, column), frame in schedule.settings.items():
            if column in _DISCRETE:
                values = np.vstack([schedule._net[table][column].loc[frame.columns], frame]).astype(float)
                for step, at in zip(*np.nonzero(values[1:] != values[:-1]), strict=True):
                    before, after = (_position(column, each) for each in values[step : step + 2, at])
                    rows.append(
                        (
                            step,
                            self._names(table, frame.columns[at]),
                            f"{table} {frame.columns[at]}",
                            before,
                            after,
                        )
                    )
        moves = pd.DataFrame(sorted(rows), columns=["step", "element", "reference", "before", "after"])
        return moves.assign(step=[_label(schedule.steps.index[at]) for at in moves.step])

    def _appendix(self) -> Iterator[Section]:
        """Yield the tables by step and element, which only the workbook has."""
        schedule = self._schedule
        results = {("storage", "soc_percent"): schedule.soc_percent.dropna(axis=1)}
        results["sgen", "curtailed_mw"] = schedule.curtailed_mw.loc[:, schedule.curtailed_mw.any()]
        for (table, column), frame in (schedule.settings | results).items():
            if len(frame.columns):
                yield Section(f"{table}.{column}", content=Table(_with_steps(frame.add_prefix(f"{table} "))))


_DISCRETE = ("closed", "in_service", "tap_pos", "tap2_pos", "step")
_POWERS = {
    "load": "Load",
    "sgen": "Static generators",
    "gen": "Generators",
    "ext_grid": "From the external grids",
    "storage": "Into storage",
}


def _position(column: str, value: float) -> str:
    if column in ("closed", "in_service"):
        return "closed" if value else "open"
    return f"{value:.4g}"


def _label(step: object) -> str:
    return str(step) if isinstance(step, int | float | np.number | tuple) else written(step, 0)


def _with_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a table by step with the steps' labels as its first column."""
    rows = frame.reset_index(drop=True)
    rows.insert(0, "step", list(map(_label, frame.index)))
    return rows


def _cut(rows: int, which: str) -> str:
    return f"{which} {_MOST_ROWS:,} of {rows:,}; the workbook has all." if rows > _MOST_ROWS else ""
