"""Lets load and generation vary over time, so that one decision must serve every step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import pandas as pd

from ..._utils.arrays import Array
from ..._utils.tables import Net
from ...engine.state import State
from ..objectives.power_flow import loss
from ..study import Scenario, Study
from .controller_profiles import profiles_of_controllers
from .profile_tables import read_profiles

ProfileTables: TypeAlias = Mapping[tuple[str, str], pd.DataFrame] | Literal["controllers"]
StepHours: TypeAlias = float | Iterable[float] | Mapping[Any, float]
ENERGY = "energy_loss_mwh"


class Profiles(Scenario):
    """Has each candidate solved at every step of the profiles."""

    def __init__(self, net: Net, profiles: ProfileTables, step_hours: StepHours | None) -> None:
        if isinstance(profiles, str) and profiles == "controllers":
            profiles = profiles_of_controllers(net)
        self.steps = read_profiles(net, profiles, step_hours)
        for controller in net.controller.object:  # an earlier time series leaves its last step behind
            vars(controller).pop("p_series_mw", None)

    def restate(self, study: Study) -> Study:
        """Return the study over all steps. Objectives become means over time, and the loss becomes energy."""
        terms = [
            replace(term, name=ENERGY, factor=self.steps.hours) if term.function is loss else term
            for term in study.terms
        ]
        return replace(study, terms=terms, cases=self.steps)

    def figures(self, state: State) -> dict[str, Array]:
        return {ENERGY: self.steps.hours * state.loss_mw}
