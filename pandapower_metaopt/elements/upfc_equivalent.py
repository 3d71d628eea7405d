"""Models UPFCs by standard pandapower elements, in a stand-in copy of the net.

The series source ``E = ρ V`` behind its impedance is a transformer of ratio ``1 + ρ``. That transformer
draws the converter's power from the bus, so an sgen hands it back. The shunt source is a generator behind
its impedance, which takes the same active power. ρ and that power depend on the solution, and are guessed.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandapower as pp
import pandas as pd

from .._utils.arrays import Array
from .._utils.tables import Net
from .upfc_table import SETPOINTS, SOURCES

RESULT_COLUMNS = [*SETPOINTS, *SOURCES, "va_shunt_degree", "q_shunt_mvar", "p_dc_mw", "pl_mw"]
_EXTENDED = ("bus", "trafo", "sgen", "gen", "impedance")


class UpfcEquivalent:
    """Holds the stand-in ``net``, in which standard elements replace each UPFC.

    ``series`` and ``shunt`` are the source voltages in per unit, which the set-point search adjusts between
    power flows.
    """

    def __init__(self, net: Net, table: pd.DataFrame) -> None:
        self.table, self._given = table, net
        self.series = table.vm_series_pu.fillna(0).to_numpy() * np.exp(
            1j * np.radians(table.va_series_degree.fillna(0).to_numpy())
        )
        self.shunt = (
            table.vm_shunt_pu.fillna(table.vm_pu)
            .fillna(1)
            .clip(upper=table.max_vm_shunt_pu)
            .to_numpy(copy=True)
        )
        self.net = stand_in = copy.copy(net)
        for name in (*_EXTENDED, "line", "switch", *(key for key in net if key.startswith("res_"))):
            stand_in[name] = net[name].copy()
        self._vn_kv = net.bus.vn_kv.loc[table.bus].to_numpy()
        self._rows = pd.DataFrame([self._build(upfc) for upfc in table.itertuples()], columns=_EXTENDED)

    def _build(self, upfc: pd.Series) -> tuple[int, ...]:
        """Add one UPFC's elements to the stand-in, and return their indices in the order of ``_EXTENDED``."""
        net, vn_kv = self.net, self.net.bus.vn_kv.at[upfc.bus]
        line_end, behind_shunt = (pp.create_bus(net, vn_kv) for _ in range(2))
        column = f"{upfc.side}_bus"
        net.line[column] = net.line[column].where(net.line.index != upfc.line, line_end)
        at_that_end = (
            (net.switch.et == "l") & (net.switch.element == upfc.line) & (net.switch.bus == upfc.bus)
        )
        net.switch["bus"] = net.switch.bus.where(~at_that_end, line_end)
        vkr_percent, vk_percent = 100 * upfc.r_series_pu, 100 * np.hypot(upfc.r_series_pu, upfc.x_series_pu)
        return (
            line_end,
            pp.create_transformer_from_parameters(
                net, upfc.bus, line_end, upfc.sn_mva, vn_kv, vn_kv, vkr_percent, vk_percent, 0.0, 0.0
            ),
            pp.create_sgen(net, upfc.bus, 0.0),
            pp.create_gen(net, behind_shunt, 0.0),
            pp.create_impedance(net, upfc.bus, behind_shunt, upfc.r_shunt_pu, upfc.x_shunt_pu, upfc.sn_mva),
        )

    def first_guess(self) -> Array:
        """Return a flat start: the bus voltages, then the series converters' P, then their Q, in per unit."""
        return np.repeat([1.0, 0.0, 0.0], len(self.table))

    @contextmanager
    def held_at(self, guess: Array) -> Iterator[None]:
        """Set the stand-in's transformer ratios and injections to those that follow from ``guess``."""
        net, rows = self.net, self._rows
        vm_pu, p_pu, q_pu = guess.reshape(3, -1)
        self._ratio = 1 + self.series / vm_pu
        net.trafo.loc[rows.trafo, "vn_hv_kv"] = self._vn_kv / np.abs(self._ratio)
        net.trafo.loc[rows.trafo, "shift_degree"] = -np.angle(self._ratio, deg=True)
        sn_mva = self.table.sn_mva.to_numpy()
        net.sgen.loc[rows.sgen, "p_mw"], net.sgen.loc[rows.sgen, "q_mvar"] = p_pu * sn_mva, q_pu * sn_mva
        net.gen.loc[rows.gen, "p_mw"], net.gen.loc[rows.gen, "vm_pu"] = -p_pu * sn_mva, self.shunt
        yield

    def next_guess(self, guess: Array) -> Array:
        """Return the guess that the last power flow gives. An unsupplied UPFC keeps its old values."""
        power_pu = self._series_power_mva() / self.table.sn_mva.to_numpy()
        solved = np.concatenate([self.net.res_bus.vm_pu.loc[self.table.bus], power_pu.real, power_pu.imag])
        return np.where(np.isnan(solved), guess, solved)

    def _series_power_mva(self) -> Array:
        """Return each series source's power ``E conj(I)``, the share ``ρ / (1 + ρ)`` of its transformer's."""
        drawn = self.net.res_trafo.loc[self._rows.trafo]
        return (drawn.p_hv_mw + 1j * drawn.q_hv_mvar).to_numpy() * (1 - 1 / self._ratio)

    def results(self) -> pd.DataFrame:
        """Return the rows of ``res_upfc`` for the UPFCs in service, from the last power flow."""
        net, rows = self.net, self._rows
        series, shunt = net.res_trafo.loc[rows.trafo], net.res_impedance.loc[rows.impedance]
        bus = net.res_bus.loc[self.table.bus]
        columns = {
            "p_mw": -series.p_lv_mw,
            "q_mvar": -series.q_lv_mvar,
            "vm_pu": bus.vm_pu,
            "vm_series_pu": np.abs(self.series),
            "va_series_degree": np.angle(self.series, deg=True),
            "vm_shunt_pu": self.shunt,
            "va_shunt_degree": (net.res_gen.va_degree.loc[rows.gen].to_numpy() - bus.va_degree + 180) % 360
            - 180,
            "q_shunt_mvar": shunt.q_from_mvar,
            "p_dc_mw": self._series_power_mva().real,
            "pl_mw": series.pl_mw.to_numpy() + shunt.pl_mw,
        }
        return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()}, self.table.index)

    def hand_back(self) -> None:
        """Fill the given net's result tables, without the stand-in's own rows."""
        net, given = self.net, self._given
        for bus, sgen in zip(self.table.bus, self._rows.sgen, strict=True):
            net.res_bus.loc[bus, ["p_mw", "q_mvar"]] += net.res_sgen.loc[sgen, ["p_mw", "q_mvar"]]
        for name in [key for key in net if key.startswith("res_") and key != "res_upfc"]:
            given[name] = net[name].loc[given[name[4:]].index] if name[4:] in _EXTENDED else net[name]
        given.update(converged=net.converged, _options=net._options, _ppc=None)
