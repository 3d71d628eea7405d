"""Decides which sections the report of a study has, and what its map marks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net
from ...elements.changes import ChangeKind
from ...methods.cases.durations import Durations
from ...methods.relief import MOST_PANDAPOWER_STEPS
from ...methods.switching_plan.steps import Purpose, Step
from ..document import Chart, Document, Section, Table
from ..figures import charts
from ..figures.maps import MapMaker, NotedMap
from ..figures.readings import Readings
from ..findings import Findings
from ..text.figure_names import objective_column, worded_figures
from ..text.verdict import NEW_UNITS, key_figures, verdict_of
from ..text.violations import describe_violation
from ..text.words import Names, amount, counted, describe_branch, title_of
from . import study_tables
from .measures import worded_measures
from .plan_tables import action_of, plan_table
from .security_sections import mark_outages, security_appendix, security_sections
from .violation_tables import study_violations_table

_MOST_NUMBERED = 80  # steps on the map; more numbers would hide the grid
_MOST_FAULTS = 8  # with swing curves; each takes two simulations and a chart on the page
_MARKED_AS = {Purpose.ISOLATE: "isolates the fault", Purpose.RECLOSE: "tripped and reclosed"}
_SOLVERS = {"compiled": "metaopt's own power flow.", "pandapower": "pandapower."}


@dataclass(frozen=True, eq=False)
class StudyReport:
    """Puts the report of one study together.

    The plan, the alternatives and the gains are None if they have not been worked out, and are then left out.
    """

    result: Findings
    durations: Mapping[str, Durations]  # before and after, if there are profiles
    plan: Sequence[Step] | None = None
    alternatives: pd.DataFrame | None = None
    gains: pd.DataFrame | None = None

    @cached_property
    def states(self) -> dict[str, Readings]:
        """Return the voltages and loadings before and after the study."""
        nets = {"Before": self.result._solved_before, "After": self.result._solved_after}
        spans = {label: each.spans for label, each in self.durations.items()}
        return {label: Readings(net, self.result._limits, spans.get(label)) for label, net in nets.items()}

    @property
    def names(self) -> Names:
        return self.states["After"].names

    @property
    def is_rated(self) -> bool:
        return any(each.is_rated for each in self.states.values())

    def document(self) -> Document:
        """Return the whole report as plain data."""
        result = self.result
        verdict = verdict_of(result, self.plan or ())
        return Document(
            titled("Study", result._solved_after),
            verdict.status,
            verdict.headline,
            [*verdict.sentences, *self._period()],
            key_figures(result, self.is_rated),
            [self._map_section(), *self._work(), *self._plots(), *self._choices()],
            [*result.notes, self._method_note()],
            self._appendix(),
        )

    def _period(self) -> Iterator[str]:
        """Say over which steps the verdict holds, if the study has profiles."""
        steps = self.durations["After"].steps if self.durations else pd.DataFrame()
        if len(steps) and not self.result._has_no_solution:
            text = f"This holds over {counted(len(steps), 'step')}, {steps.hours.sum():,.6g} h in all."
            if len(steps) > MOST_PANDAPOWER_STEPS and self.result.engine == "compiled":
                text += " Sums over them come from metaopt's own power flow; the extremes are pandapower's."
            yield text

    def _method_note(self) -> str:
        """Say how the result was found, whether it is proven, and whose figures the report shows."""
        result = self.result
        text = f"Found by {result.algo} with seed {result.seed}, among "
        text += f"{counted(result.evaluations, 'candidate')}."
        if result.proven_optimal and result._failed:
            text += " It is proven optimal: it resupplies all that switching can reach, and either that"
            text += " cannot be done with fewer operations, or every other way to do it was solved."
        elif result.proven_optimal:
            text += " It is proven optimal: every other state that the study may choose was solved or"
            text += " ruled out, and none is better."
        text += " The figures are those of pandapower's power flow,"
        return f"{text} unless a note or a caption says otherwise."

    def _appendix(self) -> Iterator[Section]:
        """Yield the tables that only the workbook has, so that a page does not spend time on them."""
        yield Section("Figures", content=Table(worded_figures(self.result)))
        yield from security_appendix(self.result, self.names)
        yield Section("Buses", self._worst_step_remark.strip(), study_tables.buses(self.states))
        yield Section("Branches", self._worst_step_remark.strip(), study_tables.branches(self.states))

    @property
    def _worst_step_remark(self) -> str:
        return f" Each value is the worst of all steps. {self._solver_remark}" if self.durations else ""

    @property
    def _solver_remark(self) -> str:
        return "The steps were solved by " + _SOLVERS[self.result.engine]

    @property
    def _other_changes_remark(self) -> str:
        has_more = len(self.result._changes_of(ChangeKind.NEW_UNIT, ChangeKind.SET_POINT)) > 0
        built = " The measures are built first." if len(self.result.measures) else ""
        return built + (" The new units and set-points are in place throughout." if has_more else "")

    @property
    def _plan_caption(self) -> str:
        result = self.result
        text = "In this order. Each row has the figures after its step"
        text += ", at the net's own loads." if self.durations else "."
        if breakers := [self.names(*each[:2]) for each in result._tripped_breakers]:
            text += f" The plan starts where protection has tripped {listing(breakers)}."
        if units := [self.names(*each[:2]) for each in result._tripped_generation]:
            text += f" Every step is solved with the generation that tripped still off: {listing(units, 4)}."
        return text + self._other_changes_remark

    def _map_section(self) -> Section:
        grid, note = self.grid_map()
        moment = "the fault's isolation" if self.result._isolation else "the outage"
        before = f"Before is the state right after {moment}. " if self.result._failed else ""
        has_numbers = any(mark.number for mark in grid.marks)
        numbers = "The numbers are the steps of the switching plan. " if has_numbers else ""
        return Section("Map", f"{before}{numbers}{note}{self._worst_step_remark}".strip(), grid)

    def grid_map(self) -> NotedMap:
        """Return the map, with marks for all that the result changes, and for faults and violations."""
        maker = MapMaker(self.result._given, self.states)
        self._mark_switching(maker)
        self._mark_faults(maker)
        self._mark_measures(maker)
        self._mark_units_and_set_points(maker)
        self._mark_violations(maker)
        mark_outages(self.result, maker, self.names)
        return NotedMap(maker.made(maker.usual_colourings()), maker.layout.note)

    def _mark_faults(self, maker: MapMaker) -> None:
        result = self.result
        circuits = result._failed_circuits
        for element in sorted(result._failed):
            maker.mark("fault", *element, "One circuit has failed" if element in circuits else "Failed")
        for fault in result._faults.faults if result._faults else ():
            maker.mark("fault", "bus", fault.bus, f"Fault, cleared at {fault.clearing_time_s:g} s")

    def _mark_measures(self, maker: MapMaker) -> None:
        for each in self.result.measures.itertuples(index=False):
            kind = "new branch" if each.action == "build" else "reinforced"
            detail = (
                f"Becomes {describe_branch(each.parallel, each.std_type)}, for {amount('cost', each.cost)}"
            )
            maker.mark(kind, each.element_type, each.element_index, detail)

    def _mark_units_and_set_points(self, maker: MapMaker) -> None:
        for (table, row), sizes in study_tables.new_units(self.result).items():
            detail = "; ".join(f"{title_of(column)} {amount(column, size)}" for column, size in sizes.items())
            maker.mark(NEW_UNITS[table], table, row, detail, states=["After"])
        set_points = self.result._changes_of(ChangeKind.SET_POINT)
        for table, row, column, before, after in set_points.itertuples(index=False):
            detail = f"From {amount(column, before, after)} to {amount(column, after, before)}"
            maker.mark("new set-point", table, row, detail, states=["After"])

    def _mark_violations(self, maker: MapMaker) -> None:
        for each in self.result._intact_violations.itertuples(index=False):
            detail = describe_violation(each, self.names)
            maker.mark("beyond a limit", each.element_type, each.element_index, detail, states=["After"])

    def _mark_switching(self, maker: MapMaker) -> None:
        """Mark the operations, with their numbers if there is a plan and it is short enough."""
        if self.plan and len(self.plan) <= _MOST_NUMBERED:
            for number, step in enumerate(self.plan, start=1):
                kind = _MARKED_AS.get(step.purpose, "closed now" if step.change.closes else "opened now")
                maker.mark(kind, *step.change[:2], f"Step {number}: {action_of(step).lower()}", number=number)
            return
        isolating = {change[:2] for change in self.result._isolation}
        for table, row, *_, closes in self.result._switched.itertuples(index=False):
            kind = "closed now" if closes else "opened now"
            maker.mark(_MARKED_AS[Purpose.ISOLATE] if (table, row) in isolating else kind, table, row)

    def _work(self) -> Iterator[Section]:
        """Yield the tables of the limits that stay broken, and of what has to be switched, built and set."""
        result, names = self.result, self.names
        if len(broken := result._intact_violations):
            broken_h = self.durations["After"].broken_h if self.durations else None
            text = (
                f"The worst come first. {self._solver_remark}" if self.durations else "The worst come first."
            )
            yield Section("Broken limits", text, study_violations_table(broken, names, broken_h))
        if len(result.measures):
            text = "Each names the worst violation that the plan would have without it, by "
            yield Section("Measures", text + _SOLVERS[result.engine], worded_measures(result.measures, names))
        yield from security_sections(result, names, self.is_rated)
        if self.plan:
            yield Section("Switching plan", self._plan_caption, plan_table(self.plan, names, self.is_rated))
        elif len((operations := study_tables.operations(result, names)).rows):
            text = (
                "These are in no order, so do not switch by them. A switching plan for so many operations "
                "takes long to work out, so the report has one only on request: call switching_plan() first, "
                "or add --plan to the command. To get fewer operations, set max_operations."
            )
            yield Section("Operations", text, operations)
        moves = {"New": result._changes_of(ChangeKind.SET_POINT), "Controllers'": result.controller_moves}
        tables = {
            "Loads without supply": study_tables.unsupplied_loads(result, names),
            "New units": study_tables.units(result, names),
            **{
                f"{whose} {what}": table
                for whose, changes in moves.items()
                for what, table in study_tables.set_points(result, changes, names).items()
            },
        }
        yield from (Section(title, content=table) for title, table in tables.items() if len(table.rows))

    def _plots(self) -> Iterator[Section]:
        """Yield the charts that mean something for this study."""
        faults = self.result._faults.faults if self.result._faults else ()
        for number, fault in enumerate(faults[:_MOST_FAULTS]):
            how = "by itself" if fault.line is None else f"by opening {self.names('line', fault.line)}"
            text = f"A short circuit at {self.names('bus', fault.bus)}, cleared {how}"
            text += f" after {fault.clearing_time_s:g} s."
            yield Section(f"Swing curves of fault {number}", text, self.swing_chart(number))
        if any(np.isfinite(each.vm_pu).any() for each in self.states.values()):
            yield Section("Voltages", self._worst_step_remark.strip(), charts.voltages(self.states))
        if self.is_rated:
            yield Section(
                "The most loaded branches", self._worst_step_remark.strip(), charts.loadings(self.states)
            )
        if any(len(each.steps) for each in self.durations.values()):
            text = f"All steps, the worst first. {self._solver_remark}"
            for what, chart in charts.duration_curves(self.durations, self.states).items():
                if what == "voltage" or self.is_rated:
                    yield Section(f"Duration curve of the {what}", text, chart)
            if any(each.broken_h for each in self.durations.values()):
                text = f"The longest come first. {self._solver_remark}"
                yield Section(
                    "How long limits are broken", text, charts.violation_hours(self.durations, self.names)
                )

    def swing_chart(self, number: int) -> Chart:
        """Simulate one of the study's faults before and after, and chart the rotors' angles."""
        faults = self.result._faults
        assert faults is not None
        before, after = (faults.simulation(each.net, faults.faults[number]) for each in self.states.values())
        return charts.swings(before, after, self.names)

    def _choices(self) -> Iterator[Section]:
        """Yield what else the planner could do: fewer operations, and the alternatives."""
        result = self.result
        if self.gains is not None and len(self.gains) > 2:
            text = "The best state that was found for each number of operations." + self._other_changes_remark
            yield Section(
                "What fewer operations gain", text, charts.gains(self.gains, objective_column(result))
            )
            yield Section("Gain by operations", content=study_tables.gains(result, self.gains, self.is_rated))
        if self.alternatives is not None and len(self.alternatives):
            text = "Each says how it differs from the result. pandapower has solved them all."
            table = study_tables.alternatives(result, self.alternatives, self.names, self.is_rated)
            yield Section("Alternatives", text, table)


def titled(what: str, net: Net) -> str:
    """Return a report's title, such as "Study of" and the net's name."""
    name = net.get("name")
    return f"{what} of {name if isinstance(name, str) and name.strip() else 'a grid'}"
