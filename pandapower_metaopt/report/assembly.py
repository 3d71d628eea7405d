"""Turns the outcome of a search into a result."""

from __future__ import annotations

import pandas as pd

from ..elements.upfc_table import has_other_controllers
from ..engine import reference
from ..errors import listing
from ..methods.alternatives import Alternatives
from ..methods.confirmation import Confirmed, choose, confirm
from ..methods.options import SearchSettings
from ..methods.pipeline import Outcome
from ..problem.model import Model
from ..search.run import INTERRUPT
from .changes import changes_table
from .result import Result


def result_of(outcome: Outcome, options: SearchSettings) -> Result:
    model, run = outcome.model, outcome.run
    before = confirm(model, None)
    setting, after = choose(model, outcome.candidates, before)
    figures = pd.DataFrame({"before": before.figures.reindex(after.figures.index), "after": after.figures})
    if model.study.cases and "saving" in figures.index:
        figures.loc["saving"] -= figures.before["saving"]  # it was counted from the net's own loads
    notes = [*model.notes, *_notes(model, before, after)]
    if run.stopped_by:
        notes.append(f"The search was ended by {run.stopped_by}; this is the best so far.")
    return Result(
        net=after.net,
        before=figures.before.rename(None),
        after=figures.after.rename(None),
        violations=after.violations,
        changes=changes_table(model.given.net, [*model.study.imposed, *model.space.changes(setting)]),
        dark_buses=after.dark_buses,
        notes=notes,
        algo=options.algo,
        objective=model.objective.name,
        history=run.history(),
        evaluations=run.evaluations,
        seed=options.seed,
        engine=model.engine.name,
        proven_optimal=outcome.proven_optimal,
        _given=model.given.net,
        _failed={change[:2] for change in model.study.imposed},
        _found=model.net,
        _solved_before=model.solved_start,
        _limits=model.study.limits,
        _was_interrupted=run.stopped_by == INTERRUPT,
        _alternatives=Alternatives(model, model.given, model.space.controls, setting, outcome.candidates),
    )


def _notes(model: Model, before: Confirmed, after: Confirmed) -> list[str]:
    notes = [after.note] * bool(after.note)
    if not before.is_solved:
        where = "" if before.unsolved_steps is None else f" at step {listing(before.unsolved_steps)}"
        notes.append(
            f"The power flow of the net as given does not converge{where}, so there are no figures before."
        )
    if len(before.violations) and after.violations.empty:
        elements = before.violations.element_type + " " + before.violations.element_index.astype(str)
        notes.append(f"Beyond the limits before, and within them now: {listing(elements, 4)}.")
    notes += [note for scenario in model.study.scenarios for note in scenario.notes(after.violations)]
    if after.dark_buses:
        when = "Still without supply" if model.study.imposed else "Without supply, before and after"
        notes.append(f"{when}: bus {listing(after.dark_buses)}.")
    if after.net.converged and (error_pu := reference.stock_runpp_error_pu(after.net)):
        notes.append(
            f"pandapower.runpp gives other voltages for this net, by up to {error_pu:.2g} pu, since it "
            "averages the ZIP shares on a bus. Solve it with metaopt.runpp."
        )
    if after.net.converged and len(overloaded := after.net.res_switch.query("loading_percent > 100")):
        notes.append(
            f"No study keeps to in_ka, and switch {listing(overloaded.index)} carries more than that."
        )
    if has_other_controllers(after.net):
        notes.append(
            "The figures are with the net's controllers run. What they move is in result.net but not in "
            "changes, so after apply() solve with run_control=True."
        )
    return notes
