"""Sets up and solves voltage-dependent (ZIP) loads, whose shares are kept in pandapower's own columns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._utils.arguments import Indices, known_options, number, one_of, rows
from .._utils.arrays import Array
from .._utils.errors import MetaoptError
from .._utils.tables import Net, flags, floats, refuse_rows, require_net

SHARE_COLUMNS = ("const_i_p_percent", "const_z_p_percent", "const_i_q_percent", "const_z_q_percent")
LoadModel: TypeAlias = str | Mapping[str, float] | Iterable[float]
_MODELS = {
    "constant_power": (1.0, 0.0, 0.0),
    "constant_current": (0.0, 1.0, 0.0),
    "constant_impedance": (0.0, 0.0, 1.0),
    "composite": (0.4, 0.3, 0.3),
}
_PARTS = list(_MODELS)[:3]


def set_zip_load(
    net: Net, model: LoadModel, *, q_model: LoadModel | None = None, loads: Indices | None = None
) -> None:
    """Make loads depend on voltage: ``P = P₀ (power + current × V + impedance × V²)``, and Q likewise.

    The shares go into pandapower's own columns. Solve with :func:`runpp`, since ``pandapower.runpp`` is right
    only for a load that is alone on its bus.

    Parameters
    ----------
    net
        A pandapower net, which is changed.
    model
        ``"constant_power"``, ``"constant_current"``, ``"constant_impedance"`` or ``"composite"`` (40, 30 and
        30 % of those). Or shares of the first three that add up to 1 or to 100: a dict by those names, or a
        triple in that order.
    q_model
        The same for reactive power. By default, ``model``.
    loads
        Indices of ``net.load``. By default, all.
    """
    require_net(net)
    percents = _percents("model", model) + _percents("q_model", model if q_model is None else q_model)
    chosen = net.load.index.isin(net.load.index if loads is None else rows("loads", loads, net, "load"))
    for column, percent in zip(SHARE_COLUMNS, percents, strict=True):
        net.load[column] = np.where(chosen, percent, floats(net.load, column, 0.0))


def _percents(name: str, model: Any) -> list[float]:
    """Return a load model's constant-current and constant-impedance shares, in percent."""
    if isinstance(model, str):
        model = _MODELS[one_of(name, model, _MODELS)]
    elif isinstance(model, Mapping):
        known_options(name, model, _PARTS)
        model = [model.get(part, 0.0) for part in _PARTS]
    if not pd.api.types.is_list_like(model) or len(model) != 3:
        raise MetaoptError(f"{name} must be a model's name, or the three shares {', '.join(_PARTS)}.")
    shares = [number(f"Each share of {name}", share, least=0) for share in model]
    if not np.isclose(total := sum(shares), [1, 100], rtol=1e-6).any():
        raise MetaoptError(f"The shares of {name} add up to {total:g}. They must add up to 1, or to 100.")
    current = 100 * shares[1] / total
    return [current, min(100 * shares[2] / total, 100 - current)]


def load_shares(net: Net) -> Array:
    """Return the ZIP shares as fractions, loads × ``SHARE_COLUMNS``, and refuse a sum above 100 %.

    They are zero for a load out of service, and for all if the net's options turn voltage dependence off.
    """
    shares = np.column_stack([floats(net.load, column, 0.0) for column in SHARE_COLUMNS]) / 100
    too_much = (shares[:, :2].sum(axis=1) > 1 + 1e-9) | (shares[:, 2:].sum(axis=1) > 1 + 1e-9)
    refuse_rows(
        "load", net.load, too_much, "has const_i and const_z shares above 100 % in sum", "Lower them."
    )
    wanted = net.get("user_pf_options", {}).get("voltage_depend_loads", True)
    return shares * flags(net.load, "in_service", True)[:, None] * bool(wanted)


class ZipLoads:
    """Holds each load at the power that its own polynomial gives for a guessed voltage."""

    def __init__(self, net: Net) -> None:
        self.net = net
        self.shares = load_shares(net)
        self.rows = np.flatnonzero(self.shares.any(axis=1))

    def first_guess(self) -> Array:
        """Return 1 pu for each voltage-dependent load."""
        return np.ones(len(self.rows))

    @contextmanager
    def held_at(self, guess: Array) -> Iterator[None]:
        """Replace ``net.load``, within the block, by constant powers at the guessed voltages."""
        given = self.net.load
        vm_pu = np.ones(len(given))
        vm_pu[self.rows] = guess
        terms = self.shares * np.column_stack([vm_pu - 1, vm_pu**2 - 1] * 2)
        self.net.load = given.assign(
            p_mw=given.p_mw * (1 + terms[:, :2].sum(axis=1)),
            q_mvar=given.q_mvar * (1 + terms[:, 2:].sum(axis=1)),
        )
        try:
            yield
        finally:
            self.net.load = given

    def next_guess(self, guess: Array) -> Array:
        """Return the loads' voltages from the last power flow. An unsupplied load keeps its guess."""
        vm_pu = self.net.res_bus.vm_pu.loc[self.net.load.bus.to_numpy()[self.rows]].to_numpy()
        return np.where(np.isnan(vm_pu), guess, vm_pu)
