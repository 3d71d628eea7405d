"""Steps pandapower's ``DERController`` for a whole batch, asking the controllers' own Q models."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.controller.DERController import QModels

from ..._utils.arrays import Array, indices
from ..snapshot import Snapshot
from .base import Regulators, Values, magnitudes

_CONSTANT_Q_MODELS = (QModels.QModelConstQ, QModels.QModelCosphiSn)
_VARYING_Q_MODELS = (
    *(QModels.QModelCosphiP, QModels.QModelCosphiPQ, QModels.QModelCosphiPCurve),
    *(QModels.QModelQVCurve, QModels.QModelCosphiVCurve),
)
_RELATIVE_TOLERANCE = 1e-5  # of numpy.allclose, by which the controller settles


def inverter_obstacle(controller: Any) -> str | None:
    """Return why the kernels cannot stand in for this controller, or None if they can."""
    model = controller.q_model
    curves = [each for each in vars(model or object).values() if hasattr(each, "step")]
    if model is not None and (
        type(model) not in (*_CONSTANT_Q_MODELS, *_VARYING_Q_MODELS)
        or any(not type(each).__module__.startswith("pandapower.") for each in curves)
    ):
        return "has a Q model of its own"
    if controller.pqv_area is not None:
        return "has a pqv_area"
    return None if controller.element in ("sgen", "storage") else f"sets net.{controller.element}"


class Inverters(Regulators):
    """Moves the P and Q of inverters towards the targets of their Q models, in damped steps."""

    def __init__(self, snapshot: Snapshot, controllers: pd.Series, places: Mapping[str, Array]) -> None:
        super().__init__(snapshot, controllers, places)
        self._node = snapshot.nodes_of(indices(self.each("bus")))
        self._sn_mva, self._damping = self.each("sn_mva"), self.each("damping_coef")
        self._tolerances = self.each("max_p_error"), self.each("max_q_error")
        self._most_mva, self._prefers_q = self.each("saturate_sn_mva"), self.each("q_prio") > 0
        # A time series leaves its last available power in the controller.
        self._series_mw = self.each(lambda each: getattr(each, "p_series_mw", np.nan))
        self._constant_pu = self.each(
            lambda each: (
                each.q_model.step(p_pu=each.sn_mva)
                if isinstance(each.q_model, _CONSTANT_Q_MODELS)
                else np.nan
            )
        )
        # Equal models are asked once, for all their elements.
        models = {
            pickle.dumps(each.q_model): each.q_model
            for each in controllers
            if isinstance(each.q_model, _VARYING_Q_MODELS)
        }
        self._models = [
            (model, np.flatnonzero(self.each(lambda each, key=key: pickle.dumps(each.q_model) == key)))  # type: ignore[misc]
            for key, model in models.items()
        ]

    def step(self, voltage: Array, values: Values) -> Array:
        vm_pu = magnitudes(voltage, self._node)
        keys = [(self.table, "p_mw"), (self.table, "q_mvar")]
        present = [values[key][:, self.columns] for key in keys]
        present[0] = np.where(np.isnan(self._series_mw), present[0].clip(0), present[0])
        targets = self._targets(np.nan_to_num(vm_pu, nan=1.0), *present)
        steps = [
            np.where(np.isnan(vm_pu), 0.0, (target - now) / self._damping)
            for target, now in zip(targets, present, strict=True)
        ]
        is_off = np.any(
            [
                ~(np.abs(step) <= tolerance + _RELATIVE_TOLERANCE * np.abs(now))
                for step, now, tolerance in zip(steps, present, self._tolerances, strict=True)
            ],
            axis=0,
        )
        moves = self.together(is_off)
        for key, step, now in zip(keys, steps, present, strict=True):
            values[key][:, self.columns] = np.where(moves, now + step, values[key][:, self.columns])
        return np.any(is_off, axis=1)

    def _targets(self, vm_pu: Array, p_mw: Array, q_mvar: Array) -> tuple[Array, Array]:
        """Return the P and Q that the inverters aim at. At the limit of S, ``q_prio`` says which is kept."""
        p_mw = np.where(np.isnan(self._series_mw), p_mw, self._series_mw.clip(0))
        q_mvar = np.where(np.isnan(self._constant_pu), q_mvar, self._constant_pu * self._sn_mva)
        for model, own in self._models:
            q_pu = model.step(vm_pu=vm_pu[:, own].ravel(), p_pu=(p_mw / self._sn_mva)[:, own].ravel())
            q_mvar[:, own] = np.reshape(q_pu, (len(vm_pu), len(own))) * self._sn_mva[own]
        most = self._most_mva
        if not (is_over := p_mw**2 + q_mvar**2 > most**2).any():
            return p_mw, q_mvar
        kept = np.where(self._prefers_q, q_mvar.clip(-most, most), p_mw.clip(0, most))
        rest = np.sqrt(most**2 - kept**2)
        p_mw = np.where(is_over, np.where(self._prefers_q, rest, kept), p_mw)
        return p_mw, np.where(is_over, np.where(self._prefers_q, kept, rest * np.sign(q_mvar)), q_mvar)
