"""Chooses the engine that solves a study's candidates.

The compiled engine is far faster than pandapower, but it cannot model everything. It is used only if it can
represent the study, and if it agrees with pandapower on a trial power flow. Otherwise pandapower solves every
candidate, and the result has a note that says why.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._utils.errors import MetaoptError, warn
from .._utils.tables import Net
from ..controls.reinforcement.control import MeasureVariables
from ..controls.space import ControlSpace
from ..controls.upfc import UpfcVariables
from ..engine.base import Engine
from ..engine.compiled import CompiledEngine
from ..engine.edits.edit_list import Unrepresentable
from ..engine.pandapower.reference import PandapowerEngine, SolvedNets
from .limits.base import Limit, engine_bounds
from .study import Study

# A judgement: each step costs pandapower one power flow, so with more even a short search would take hours.
_MOST_STEPS_ON_PANDAPOWER = 1000


class EngineChoice(NamedTuple):
    """Holds the engine that solves the candidates and the one that confirms them, which may be the same."""

    engine: Engine
    pandapower: PandapowerEngine
    note: str | None = None  # why the compiled engine could not be used


def choose_engine(
    study: Study, space: ControlSpace, limits: Sequence[Limit], solved_start: Net, *, wants_pandapower: bool
) -> EngineChoice:
    """Return the fastest engine that can serve a study with these controls and limits."""
    pandapower = PandapowerEngine(study.net, space, engine_bounds(limits))
    note = None
    if not wants_pandapower:
        try:
            _check_representable(study, space, limits)
            compiled = CompiledEngine(study.net, solved_start, space, engine_bounds(limits))
            _check_agreement(compiled, pandapower, study, space, solved_start)
        except Unrepresentable as cause:
            if study.engine == "compiled":
                raise MetaoptError(
                    f'The compiled engine cannot run this study: {cause}. Use engine="auto".'
                ) from None
            note = f"Every candidate is solved by pandapower, which is slow, because {cause}."
            if not cause.chose:
                warn(note)
        else:
            return EngineChoice(compiled, pandapower)
    if study.cases and len(study.cases) > _MOST_STEPS_ON_PANDAPOWER:
        raise MetaoptError(
            f"profiles have {len(study.cases):,} steps, and the pandapower engine takes at most "
            f"{_MOST_STEPS_ON_PANDAPOWER:,}. Give fewer, with step_hours, or let the compiled engine run."
        )
    return EngineChoice(pandapower, pandapower, note)


def _check_representable(study: Study, space: ControlSpace, limits: Sequence[Limit]) -> None:
    """Raise ``Unrepresentable`` if an objective, a limit or a scenario needs pandapower."""
    if any(term.checked.reads_net for term in study.terms):
        raise Unrepresentable("the objective is a function of a solved net", chose=True)
    for limit in limits:
        if limit.reads_net and not limit.is_hard:
            raise Unrepresentable(
                f"the constraint {limit.quantity!r} is a function of a solved net", chose=True
            )
    if space.offer(MeasureVariables) and (upfcs := space.offer(UpfcVariables)) and upfcs[0].count:
        raise Unrepresentable("UPFCs are placed while branches are reinforced", chose=True)
    for scenario in study.scenarios:
        if cause := scenario.obstacle(space):
            raise Unrepresentable(cause)


def _check_agreement(
    compiled: CompiledEngine,
    pandapower: PandapowerEngine,
    study: Study,
    space: ControlSpace,
    solved_start: Net,
) -> None:
    """Raise ``Unrepresentable`` if the engines disagree on the net as given, at a profile's middle step."""
    case = study.cases.take([len(study.cases) // 2]) if study.cases else None
    net = pandapower.to_net(None, case) if case else solved_start
    settings = None
    if not net.converged or not space.can_solve_as_found:
        # With nothing to compare on at the start, use the sampled candidate that has the least loss.
        probes = space.probes()
        loss_mw = compiled.solve(probes, case).read("loss_mw")
        if np.isnan(loss_mw).all() and not net.converged:
            return
        settings = probes[[np.nan_to_num(loss_mw, nan=np.inf).argmin()]]
        net = pandapower.to_net(settings[0], case)
    if net.converged and (quantity := compiled.disagreement(settings, case, SolvedNets([net], study.net))):
        raise Unrepresentable(
            f"metaopt's own power flow and pandapower disagree on {quantity} in the base case"
        )
