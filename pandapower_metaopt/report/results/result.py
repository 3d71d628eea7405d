"""Defines the result of a study."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from ..._utils.arguments import can_pickle, whole_number
from ..._utils.errors import MetaoptError
from ..._utils.tables import Net
from ...elements.changes import ChangeKind, changed
from ...methods.alternatives import Alternatives
from ...methods.cases.durations import Durations, durations_of
from ...methods.switching_plan.plan import switching_plan
from ...methods.switching_plan.steps import Purpose, Step
from ...topology.switch_rules import closings_of
from ..document import Document
from ..export.reported import Reported
from ..findings import Findings, changes_in
from ..text import summary
from .changes import apply_changes
from .plan_tables import plan_frame
from .study_report import StudyReport

# These keep a report quick: it works out unasked only what takes seconds.
_BUSES_PER_CALL = 2500  # the fixed cost of a call to pandapower, as the number of buses that take as long
_PLAN_EFFORT = 1e6  # the most for a switching plan, in buses solved by pandapower: some ten seconds
_MOST_BUSES_WITH_CHOICES = 5000  # a judgement: beyond it, alternatives are not worth the wait for a page


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Findings, Reported):
    """Holds what a study has found. Print it, or show it in a notebook.

    Attributes
    ----------
    net
        A copy of the net with the changes made, solved by pandapower.
    before, after : pandas.Series
        pandapower's ``objective``, ``loss_mw``, ``min_vm_pu``, ``max_vm_pu`` and ``max_loading_percent``,
        and the study's own figures. ``before`` is NaN if the net as given does not converge.
    violations : pandas.DataFrame
        Broken limits: ``element_type``, ``element_index``, ``quantity``, ``value``, ``limit``, with
        profiles the worst ``step``, the element's ``name``, and its value ``before``, in the net as given.
        After an outage, ``generation_tripped`` marks those that last only until the tripped generation is
        back, and the ``quantity`` ``"power_flow"`` says that there is no solution.
        With ``secure_against``, ``outage_type`` and ``outage_index`` name the outage after which a limit
        breaks, and are empty for the intact net; the other columns are as in :attr:`OutageCheck.violations`.
    binding_outages : pandas.DataFrame
        With ``secure_against`` or ``keep_secure``, the outages that keep the result from being better:
        ``element_type``, ``element_index`` and ``name``. ``after.security_cost`` says by how much: it is
        the objective less that of the same study without security.
    measures : pandas.DataFrame
        Of a reinforcement, one row a branch: ``element_type``, ``element_index``, ``name``, the ``action``
        (``"replace"``, ``"add circuits"`` or ``"build"``), ``length_km``, ``std_type_before``,
        ``parallel_before``, ``std_type``, ``parallel`` and ``cost``. ``clears`` words the worst violation
        that the plan would have without this measure, by metaopt's own power flow. Its parts are in
        ``violation_type``, ``violation_index``, ``quantity``, ``value``, ``limit``, ``step``,
        ``outage_type`` and ``outage_index``, which are empty for a measure that pays its way otherwise.
    changes : pandas.DataFrame
        One row a cell: ``element_type``, ``element_index``, ``column``, ``before``, ``after``.
    controller_moves : pandas.DataFrame
        The same for what the net's own controllers then move, at the net's own loads.
    dark_buses : list of int
        The buses in service that have no supply. :attr:`unsupplied_buses` is the same list.
    notes : list of str
        What the study left alone or worked around, and why.
    history : pandas.DataFrame
        The best ``objective`` and ``violation`` by ``evaluations``, in each ``phase``. These are the
        search's own figures, from ``engine``.
    proven_optimal : bool
        Whether the search has shown that no state that the study may choose is better. Usually it has
        solved them all, or there was nothing to choose. A restoration is also proven if it resupplies all
        that a tie can reach, and every way to do so with fewer operations was ruled out; another with as
        many operations may then have a lower loss. A secure study is proven only if its best state without
        security is, and no outage is insecure in that. False says only that there is no proof.
    algo, objective, evaluations, seed, engine
        The algorithm, the name of the objective, the number of candidates that were scored, the seed of the
        search, and the power flow that scored them.
    """

    _found: Net  # the net as given, with any failed branches taken out
    _was_interrupted: bool
    _alternatives: Alternatives
    _gains: dict[int, pd.DataFrame] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_limits": list(filter(can_pickle, self._limits))}

    def apply(self, net: Net) -> None:
        """Make the changes in ``net``: all of them, or none. Its result tables are left as they are.

        Raises
        ------
        MetaoptError
            If its buses, branches, switches or changed cells are not as in the studied net.
        """
        apply_changes(net, self._given, self._changes)

    def switching_plan(self) -> pd.DataFrame:
        """Put the switch operations in an order that keeps everyone supplied, and within limits if it can.

        A tie closes before its loop opens elsewhere, unless that loop spans a phase shift. pandapower
        solves each state at the net's own loads, with the result's other changes already made. Only a newly
        built branch goes into service at a step of its own.

        After an outage, the plan starts where protection has tripped. It isolates the fault, recloses the
        breakers that tripped, and then restores. Generation that the outage cut off is off at every step.

        Returns
        -------
        pandas.DataFrame
            One row a step: ``element_type``, ``element_index``, ``action`` (``"close"`` or ``"open"``) and
            ``name``; the ``loss_mw``, ``min_vm_pu``, ``max_vm_pu`` and ``max_loading_percent`` after it;
            ``feasible``, which is False where it breaks a limit or interrupts supply; a ``warning`` that says
            so, or that a disconnector must break current; and ``isolates``, which is True for the steps that
            isolate a fault or reclose a breaker, and so count as no operations.
        """
        return plan_frame(self._steps, self._found)

    @cached_property
    def _steps(self) -> list[Step]:
        measures = changes_in(self._changes_of(ChangeKind.MEASURE))
        # A new branch without an open switch may close a loop as it goes into service, so that is a step.
        new = [each for each in measures if each.closes and not closings_of(self._given, [each[:2]])]
        waiting = [each._replace(value=False) for each in new] if len(self._switched) else []
        steps = switching_plan(
            changed(self._found, [*measures, *waiting]),
            self._changes,
            self._limits,
            self._isolation,
            self._tripped_breakers,
            self._tripped_generation,
        )
        return [step._replace(purpose=Purpose.ENERGISE) if step.change in new else step for step in steps]

    @cached_property
    def alternatives(self) -> pd.DataFrame:
        """List up to five states that differ in a way that matters. pandapower solves them on first use.

        One row a state: the figures of ``after``, ``feasible``, and what to ``close`` and ``open`` in the net
        as found, as lists of ``(element_type, element_index)``. Any ``other_changes`` also have the column
        and its value; a reinforcement's measures are among them.
        Its ``reason`` is ``"better"``, ``"fewer operations"``, ``"lower loading"``,
        ``"more room in voltage"`` or ``"other power flows"``.
        """
        return self._choices.copy()

    @cached_property
    def _choices(self) -> pd.DataFrame:
        if self._has_no_solution:  # so there is nothing to compare another state with
            return replace(self._alternatives, is_secured=True).next_best(False)
        return self._alternatives.next_best(self.feasible)

    def gain_by_operations(self, max_operations: int = 20) -> pd.DataFrame:
        """Search for the best state at each number of operations, up to the result's own.

        Parameters
        ----------
        max_operations
            How far to go. The result itself follows as the last row, if it is better still.

        Returns
        -------
        pandas.DataFrame
            One row for each number that brings a gain: ``operations``, ``gain`` in the objective (after an
            outage, in ``unsupplied_mw``), ``gain_percent``, and the columns of :attr:`alternatives`.
        """
        most = whole_number("max_operations", max_operations)
        if self._has_no_solution:
            return pd.DataFrame(columns=["operations", "gain", "gain_percent", "feasible"])
        if "operations" not in self.after:
            raise MetaoptError("This study moves no switches. Use reconfigure, or reconfigure=True.")
        if len(self._outages):
            raise MetaoptError(
                "gain_by_operations knows nothing of secure_against, so its states might be insecure. "
                "Run the study again with each max_operations that you want to compare."
            )
        if most not in self._gains:
            table = self._alternatives.gain_by_operations(most)
            figure = "unsupplied_mw" if "unsupplied_mw" in table else "objective"
            gain = self.before[figure] - table[figure]
            front = {
                "operations": table.pop("operations"),
                "gain": gain,
                "gain_percent": 100 * gain / (abs(self.before[figure]) or float("nan")),
            }
            self._gains[most] = pd.concat([pd.DataFrame(front), table], axis=1)
        return self._gains[most].copy()

    @cached_property
    def _durations(self) -> dict[str, Durations]:
        """Return the figures of each step of the profiles, before and after.

        It is empty without profiles, and in a result that was pickled without its objective.
        """
        if "energy_loss_mwh" not in self.after or self._alternatives.study is None:
            return {}
        model, settings = self._alternatives.model, {"Before": None, "After": self._alternatives.setting}
        return {label: durations_of(model, setting) for label, setting in settings.items()}

    def _report(self, *, with_choices: bool = False) -> StudyReport:
        """Return the report's maker.

        A plan or alternatives that would take long on this grid are in it only if the user has already asked
        for them.
        """
        known = vars(self)  # has the cached properties that were asked for
        buses = len(self._given.bus)
        operations = self._operations
        has_plan = "_steps" in known or operations * (buses + _BUSES_PER_CALL) <= _PLAN_EFFORT
        with_choices &= buses <= _MOST_BUSES_WITH_CHOICES and self._alternatives.study is not None
        with_choices &= not (self._alternatives.is_secured or self._has_no_solution)
        # With the plan's measures, fewer operations cost the same and only break limits.
        has_gains = operations > 2 and self.objective != "investment"
        if with_choices and has_gains and self.engine == "compiled" and not self._gains:
            self.gain_by_operations()
        return StudyReport(
            self,
            self._durations,
            self._steps if has_plan else None,
            self._choices if with_choices or "_choices" in known else None,
            self._gains[max(self._gains)] if self._gains else None,
        )

    def _document(self, *, is_hurried: bool = False) -> Document:
        return self._report(with_choices=not is_hurried).document()

    def __repr__(self) -> str:
        return summary.as_text(self)
