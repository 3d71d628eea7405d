"""Gives the choices that a restoration leaves: the radial states that supply as much as the best one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

from ..._utils.arrays import Array
from ...controls.switches import SwitchVariables
from ...engine.cases import Cases
from ...problem.model import Model
from ...problem.study import Failure
from ...search.run import Run
from ..restoration.judge import change_sets
from ..restoration.single import Restored, restore
from .model import FrontModel


class Choices(NamedTuple):
    """Holds a restoration, and a model of the other states that supply the same buses."""

    restored: Restored
    restored_model: Model  # of the restoration's own settings
    model: FrontModel | None  # None if the restoration breaks a limit, or the search was stopped
    setting: Array | None  # the restoration as a setting of that model


def restoration_choices(model: FrontModel, failure: Failure, run: Run) -> Choices:
    """Restore a failure. Supply comes before every objective, so no row of the front supplies less."""
    offered: list[Model] = []

    def keep(radial: Model) -> bool:
        offered.append(radial)
        return False

    restored = restore(model, failure, run, keep)
    restored_model = cast(Model, run.black_box)
    if not offered:
        return Choices(restored, restored_model, None, None)
    cases = (model.study.cases or Cases.of_net()).under(*change_sets((), restored.tripped_generation))
    radial = cast(FrontModel, offered[0].with_limits(model.study.limits).on_cases(cases))
    radial.study = replace(radial.study, failure=None, priority=None)
    offer = radial.space.offer(SwitchVariables)
    changes = restored_model.space.changes(restored.settings[0])
    setting = offer[0].setting_with(changes) if offer else radial.space.start
    return Choices(restored, restored_model, radial.with_new_archive(), setting)
