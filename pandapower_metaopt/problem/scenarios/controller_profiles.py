"""Reads the profiles that a net's controllers hold for pandapower's time series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl, DERController
from pandapower.timeseries import DFData

from ..._utils.errors import MetaoptError, listing
from ..._utils.tables import Net, active
from ...elements.controllers import described
from ...engine.cases import Key
from .profile_tables import PROFILE_COLUMNS, times_from_json


def profiles_of_controllers(
    net: Net, allowed: Mapping[str, Sequence[str]] = PROFILE_COLUMNS
) -> dict[Key, pd.DataFrame]:
    """Return the controllers' profiles by table and column.

    If two controllers write one cell, the later one holds, as in ``run_timeseries``.
    """
    parts, steps = defaultdict(list), {}
    table = active(net, "controller")
    in_order = sorted(table.itertuples(), key=lambda row: (np.max(row.level), row.order))
    for number, controller in ((row.Index, row.object) for row in in_order):
        if getattr(controller, "data_source", None) is None:
            continue
        if type(controller) is DERController and controller.p_profile is None:
            continue
        try:
            key, frame = _profile(net, controller)
        except (KeyError, ValueError, TypeError, AttributeError, NotImplementedError) as error:
            raise MetaoptError(
                f"The profile of controller {described(net, [number])} cannot be read ({error!r}). "
                "Check its data_source and profile_name, or give profiles as a dict."
            ) from error
        if key[1] not in allowed.get(key[0], ()):
            raise MetaoptError(
                f"Controller {described(net, [number])} sets net.{key[0]}.{key[1]}, "
                "which a profile cannot. Take it out of service."
            )
        parts[key].append(frame)
        steps[number] = frame.index
    if not parts:
        raise MetaoptError(
            'profiles is "controllers", but no ConstControl in service has a data source. Add one.'
        )
    _refuse_unlike_steps(net, steps)
    joined = {
        key: pd.concat(frames, axis=1) if len(frames) > 1 else frames[0] for key, frames in parts.items()
    }
    return {
        key: each if each.columns.is_unique else each.loc[:, ~each.columns.duplicated("last")]
        for key, each in joined.items()
    }


def _refuse_unlike_steps(net: Net, steps: dict[int, pd.Index]) -> None:
    """Refuse data sources that repeat a step, or that do not all have the same steps."""
    first, expected = next(iter(steps.items()))
    for number, own in steps.items():
        if not own.is_unique:
            raise MetaoptError(
                f"The data source of controller {described(net, [number])} repeats the step "
                f"{listing(own[own.duplicated()].unique())}. Give each row its own label; across a change of "
                "clocks, use a time zone."
            )
        if not own.equals(expected) and (len(own) != len(expected) or not own.isin(expected).all()):
            raise MetaoptError(
                f"The data sources of controller {described(net, [first, number])} have different steps. "
                "Give all the same index."
            )


def _profile(net: Net, controller: Any) -> tuple[Key, pd.DataFrame]:
    """Return the table and column that a controller sets, and its values as steps × elements."""
    rows, source = np.atleast_1d(controller.element_index), controller.data_source
    if type(controller) is ConstControl:
        column, names, scale = controller.variable, controller.profile_name, controller.scale_factor
    elif type(controller) is DERController:
        column, names = "p_mw", controller.p_profile
        scale = np.asarray(controller.profile_scale) * np.asarray(controller.pq_simultaneity_factor)
        scale = scale * (1 if controller.ts_absolute else controller.sn_mva.to_numpy())
    else:
        raise TypeError("only ConstControl and DERController are read")
    if type(source) is DFData:
        steps = times_from_json(source.df.index)
        # Where the columns have several levels, a tuple names one of them.
        is_one = not pd.api.types.is_list_like(names) or (isinstance(names, tuple) and names in source.df)
        values = source.df[[names] if is_one else list(names)].to_numpy()
    else:
        steps = pd.RangeIndex(source.get_time_steps_len())
        values = np.array([np.atleast_1d(source.get_time_step_value(step, names)) for step in steps])
    if isinstance(scale, pd.Series):  # pandapower multiplies by position, and then writes by index
        values = pd.DataFrame(values * scale.to_numpy(), columns=scale.index)[rows].to_numpy()
    elif np.all(np.asarray(scale) == 1):
        values = np.broadcast_to(values, (len(steps), len(rows)))  # a view, which saves a copy
    else:
        values = values * scale * np.ones(len(rows))
    return (controller.element, column), pd.DataFrame(values, steps, rows, copy=False)
