"""Turns the outcome of a search into a result: pandapower solves the winner, and notes are added."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._utils.errors import listing
from ..._utils.tables import Net, active, floats
from ...controls.loops import Loops
from ...controls.reinforcement.control import MeasureVariables
from ...controls.space import NOTHING_TO_CONTROL
from ...elements.controllers import feedback_controllers
from ...elements.copies import copied
from ...engine.pandapower import reference
from ...methods.alternatives import Alternatives
from ...methods.confirmation import Confirmed, choose, confirm, with_missing_solution, with_names_and_before
from ...methods.options import SearchSettings
from ...methods.outcome import Outcome
from ...methods.relief import MOST_PANDAPOWER_STEPS
from ...methods.restoration.single import Restored
from ...problem.model import Model
from ...problem.scenarios.faults import Faults
from ...problem.scenarios.merit_order import merit_orders
from ...problem.study import Failure
from ...search.run import INTERRUPT
from ..text.outage_findings import why_blocked
from ..text.violations import by_index, worst_first
from .changes import changes_table, controller_moves
from .measures import measure_notes, measures_table
from .optimum import conflict_notes, optimum_of, write_prices
from .result import Result
from .security import outages_table, security_cost, security_findings
from .shares import Shares


def result_of(outcome: Outcome, options: SearchSettings) -> Result:
    """Have pandapower solve the net as given and the best candidates, and return the study's result."""
    model, run = outcome.model, outcome.run
    before = confirm(model, None)
    restored = outcome.restored
    failure = model.study.failure
    if restored:  # its search has judged more states than the final one, and it may have no solution at all
        setting, after = restored.settings[0], confirm(model, restored.settings[0])
    elif outcome.is_chosen:
        setting, after = outcome.candidates[0], confirm(model, outcome.candidates[0])
    elif outcome.secured:  # the net as given may be better, but need not be secure
        setting, after = choose(model, outcome.candidates, before, may_keep_start=False)
    else:
        setting, after = choose(model, outcome.candidates, before)
    figures = pd.DataFrame({"before": before.figures.reindex(after.figures.index), "after": after.figures})
    if model.study.cases and "saving" in figures.index:
        figures.loc["saving"] -= figures.before["saving"]  # it was counted from the net's own loads
    notes = [*model.notes, *_notes(model, before, after), *Shares(model.study).write(after.net)]
    if merit_orders(model.study.scenarios):  # shares of a busbar are dispatched without any variable
        notes = [note for note in notes if note != NOTHING_TO_CONTROL]
    optimum = optimum_of(model, setting, run)
    notes += [*write_prices(model, optimum, after), *conflict_notes(model, optimum, after, run)]
    if run.stopped_by:
        notes.append(f"The search was ended by {run.stopped_by}; this is the best so far.")
    if restored and failure:
        notes += _restoration_notes(failure, restored)
    violations, binding_outages = _violations(after, outcome), outages_table(model.net, [])
    outages, cost = pd.DataFrame(), np.nan
    if outcome.secured:
        binding_outages = outages_table(model.net, outcome.secured.binding)
        figures.loc["security_cost", "after"] = cost = security_cost(outcome.secured, after)
    if outcome.secured and outcome.secured.restorers.named:
        security = security_findings(outcome.secured, after, violations)
        violations, outages, notes = security.violations, security.outages, [*notes, *security.notes]
        if not outages.secure.all() and run.evaluations >= run.max_evaluations:
            notes.append("The search has used up max_evaluations. More may secure more outages.")
    measures = measures_table(outcome, setting, after.net)
    notes += measure_notes(measures, after, run) if model.space.offer(MeasureVariables) else []
    loops = model.space.offer(Loops)
    return Result(
        net=after.net,
        before=figures.before.rename(None),
        after=figures.after.rename(None),
        violations=violations,
        binding_outages=binding_outages,
        measures=measures,
        changes=changes_table(model.given.net, [*model.study.imposed, *model.space.changes(setting)]),
        controller_moves=controller_moves(model.net, model.space.changes(setting), after.net),
        dark_buses=after.unsupplied_buses,
        notes=list(dict.fromkeys(notes)),
        algo=options.algo,
        objective=model.objective.name,
        history=run.history(),
        evaluations=run.evaluations,
        seed=options.seed,
        engine=model.engine.name,
        proven_optimal=outcome.proven_optimal,
        _given=model.given.net,
        _failed={change[:2] for change in model.study.imposed if change not in model.study.isolation},
        _isolation=model.study.isolation,
        _found=model.net,
        _solved_before=model.solved_start,
        _solved_after=copied(after.net),
        _limits=model.study.limits,
        _broken_before=before.violations,
        _opens_loops=bool(loops and not model.study.imposed and loops[0].changes(loops[0].start)),
        _faults=next((each for each in model.study.scenarios if isinstance(each, Faults)), None),
        _was_interrupted=run.stopped_by == INTERRUPT,
        _tripped_breakers=failure.outage.tripped_breakers if failure else (),
        _tripped_generation=restored.tripped_generation if restored else (),
        _outages=outages,
        _security_cost=cost,
        _alternatives=Alternatives.of(
            model, setting, outcome.candidates, restored.with_fewer_operations if restored else None
        ),
    )


def _violations(after: Confirmed, outcome: Outcome) -> pd.DataFrame:
    """Return the table of :attr:`Result.violations`, with those that last while generation is tripped."""
    table = with_missing_solution(after)
    table = with_names_and_before(table, outcome.model, outcome.baseline.spans if len(table) else {})
    if outcome.restored is None or outcome.restored.violations_while_tripped.empty:
        return table
    rows = [
        *table.assign(generation_tripped=False).to_dict("records"),
        *outcome.restored.violations_while_tripped.to_dict("records"),
    ]
    return pd.DataFrame(rows, columns=[*table, "generation_tripped"])


def _restoration_notes(failure: Failure, restored: Restored) -> list[str]:
    """Return the notes on load that cannot be resupplied, and on the breakers and units that trip."""
    notes = []
    if len(restored.blocking_limits):
        blocking = list(worst_first(restored.blocking_limits).itertuples(index=False))
        notes.append(f"{why_blocked(restored.blocked_mw, blocking, by_index)}.")
    if breakers := [f"switch {each.row}" for each in failure.outage.tripped_breakers]:
        notes.append(
            f"Protection opens {listing(breakers)}. The plan recloses that once the fault is isolated."
        )
    if units := [f"{each.table} {each.row}" for each in restored.tripped_generation]:
        notes.append(
            f"The generation that lost supply has tripped: {listing(units)}. The limits were checked without "
            "it, and again with it. The figures after are those with it back."
        )
    return notes


def _is_unbalanced(net: Net) -> bool:
    """Say whether any asymmetric load or generator differs between its phases."""
    tables = (active(net, name) for name in ("asymmetric_load", "asymmetric_sgen"))
    phases = [
        [floats(each, name.format(p)) for p in "abc"] for each in tables for name in ("p_{}_mw", "q_{}_mvar")
    ]
    return any(np.ptp(each, axis=0).any() for each in phases)


def _notes(model: Model, before: Confirmed, after: Confirmed) -> list[str]:
    """Return what a reader must know to trust the figures, and what they do not cover."""
    notes = [after.note] if after.note else []
    if len(after.violations) and len(model.study.cases or ()) > MOST_PANDAPOWER_STEPS:
        notes.append(
            "The values that the broken limits had before the study come from metaopt's own power flow, "
            "at each element's worst step."
        )
    if not before.is_solved:
        where = "" if before.unsolved_steps is None else f" at step {listing(before.unsolved_steps)}"
        notes.append(
            f"The power flow of the net as given does not converge{where}, so there are no figures before."
        )
    if len(before.violations) and after.violations.empty:
        elements = before.violations.element_type + " " + before.violations.element_index.astype(str)
        notes.append(f"Beyond the limits before, and within them now: {listing(elements.unique(), 4)}.")
    notes += [note for scenario in model.study.scenarios for note in scenario.notes(after.violations)]
    if after.unsupplied_buses:
        when = "Still without supply" if model.study.imposed else "Without supply, before and after"
        notes.append(f"{when}: bus {listing(after.unsupplied_buses)}.")
    notes += net_notes(model.net, after.net)
    if len(feedback_controllers(after.net)):
        notes.append(
            "The figures are with the net's controllers run. What they move is listed apart from the study's "
            "changes and is not applied with them, so solve the changed net with run_control=True."
        )
    return notes


def net_notes(given: Net, solved: Net) -> list[str]:
    """Return what a reader must know of a net to repeat its figures in pandapower."""
    notes = []
    if solved.converged and (error_pu := reference.stock_runpp_error_pu(solved)):
        notes.append(
            f"pandapower.runpp gives other voltages for this net, by up to {error_pu:.2g} pu, since it "
            "averages the ZIP shares on a bus. Solve it with metaopt.runpp."
        )
    if _is_unbalanced(given):
        notes.append(
            "The net has unbalanced loads or generation, and the study is balanced, so one phase may break "
            "a limit that these figures keep. Check the changed net with pandapower.runpp_3ph."
        )
    return notes
