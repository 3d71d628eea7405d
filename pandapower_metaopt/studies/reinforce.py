"""Offers the study that plans the cheapest reinforcement of a grid."""

from __future__ import annotations

import pandas as pd
from typing_extensions import Unpack

from .._utils.tables import Net
from ..controls.reinforcement.catalogue import Candidates
from ..controls.reinforcement.control import Reinforcement
from ..problem.scenarios.profiles import ProfileTables
from ..report.results.result import Result
from .optimize import with_optional_switching
from .options import ReinforceOptions


def reinforce(
    net: Net,
    catalogue: pd.DataFrame,
    profiles: ProfileTables | None = None,
    reconfigure: bool = False,
    candidates: Candidates | None = None,
    **options: Unpack[ReinforceOptions],
) -> Result:
    """Find the cheapest investment in lines and transformers after which the limits hold.

    Parameters
    ----------
    net
        A pandapower net. It is not changed; ``Result.apply`` does that.
    catalogue, candidates
        What may be built, and at what price, as in :class:`controls.Reinforcement`.
    profiles
        The load cases, from two to a year, as in :func:`optimize`. By default the net's own loads.
    reconfigure
        Also move the open points, where that saves money. The arguments of :class:`controls.Switches` then
        apply.
    **options
        As in :func:`optimize`. The default objective is ``"investment"``, and a dict such as
        ``{"investment": 1, "loss": 0.8}`` weighs it against the loss.

    Returns
    -------
    Result
        ``Result.measures`` lists what to build, and ``after.investment`` is the sum of their costs.
    """
    control = Reinforcement(catalogue, candidates)
    return with_optional_switching(net, control, reconfigure, {**options, "profiles": profiles})
