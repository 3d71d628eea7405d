"""Tunes and places unified power flow controllers (UPFCs).

A UPFC is modelled as two voltage sources, one in series with a line and one in shunt at the line's end. The
search sets their values.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import Indices, rows, whole_number
from .._utils.arrays import Array, indices
from .._utils.errors import MetaoptError
from .._utils.tables import Net, floats
from ..elements.changes import Change
from ..elements.upfc_table import RATINGS, SETPOINTS, SOURCES
from ..engine.edits.edit_list import EditList, Editor, Unrepresentable
from ..engine.kernels.arrays import Upfcs
from ..engine.snapshot import Snapshot
from ..engine.state import State, closed_lines
from ..search.black_box import Moves
from ..topology.wiring import Wiring
from .base import ABSENT, Control
from .ranges import Ranges, live_rows

_LEAST_SHUNT_PU = 0.8  # a lower source would draw several times its rating


@dataclass(frozen=True, kw_only=True, eq=False)
class Upfc(Control):
    """Tunes the ``controllable`` UPFCs of a net, and places new ones with the default ratings.

    The result holds source values, also for a UPFC that had set-points. One that gains nothing is left out.

    Parameters
    ----------
    count
        How many to place. By default none if the net has one to tune, else one.
    lines
        Indices of ``net.line`` at either end of which one may go. By default, every closed line.
    """

    count: int | None = None
    lines: Indices | None = None
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> UpfcVariables:
        return UpfcVariables(net, self)


class UpfcVariables(Ranges):
    """Holds the new UPFCs' sites, and then three source values for each tuned and each new one.

    The three are the real and the imaginary part of the series voltage, and the shunt voltage. Site ``2 i``
    is the from end of candidate line ``i``, and ``2 i + 1`` its to end. Without a control there are no
    variables, and the net's UPFCs are only passed on to the compiled engine.
    """

    def __init__(self, net: Net, control: Upfc | None) -> None:
        self._net = net
        wiring = Wiring(net)
        present = (
            live_rows(net, wiring, "upfc")
            if "upfc" in net
            else pd.DataFrame(columns=["line", "side", *SOURCES, *SETPOINTS, *RATINGS])
        )
        is_tuned = (floats(present, "controllable", 1.0) > 0) & (control is not None)
        self._fixed, self._tuned = present[~is_tuned], present[is_tuned]
        self.always_needs_edits = bool(len(present))
        self.count = 0
        self._lines = net.line.iloc[:0]
        if control:
            self.count = (
                int(not is_tuned.any())
                if control.count is None
                else whole_number("The number of UPFCs", control.count)
            )
            self._lines = _candidate_lines(net, wiring, control.lines, self.count)
        self._ratings = {
            name: np.append(floats(self._tuned, name), [usual] * self.count)
            for name, usual in RATINGS.items()
        }
        series, shunt = self._ratings["max_vm_series_pu"], self._ratings["max_vm_shunt_pu"]
        found = np.vstack([_sources(net, self._tuned), np.tile([0.0, 0.0, 1.0], (self.count, 1))])
        least_shunt = np.minimum(_LEAST_SHUNT_PU, found[:, 2])
        super().__init__(
            np.append([ABSENT] * self.count, np.column_stack([-series, -series, least_shunt])),
            np.append([self.sites - 1] * self.count, np.column_stack([series, series, shunt])),
            np.append([ABSENT] * self.count, found),
            is_tabled=np.arange(self.count + found.size) < self.count,
        )

    @property
    def sites(self) -> int:
        """Return the number of possible sites, which is two for each candidate line."""
        return 2 * len(self._lines)

    def source_columns(self, unit: int) -> slice:
        """Return the three columns that hold a new UPFC's source values."""
        start = self.count + 3 * (len(self._tuned) + unit)
        return slice(start, start + 3)

    def decode(self, points: Array) -> Array:
        settings = super().decode(points)
        site = settings[:, : self.count]
        site[:] = np.minimum(np.floor(points[:, : self.count] * self.sites), self.sites - 1)
        for unit in range(1, self.count):
            while (taken := (site[:, :unit] // 2 == site[:, unit, None] // 2).any(axis=1)).any():
                site[taken, unit] = (site[taken, unit] + 2) % self.sites
        return settings

    def is_valid(self, setting: Array) -> bool:
        lines = setting[: self.count][setting[: self.count] != ABSENT] // 2
        return len(set(lines)) == len(lines)

    def moves(self, setting: Array, *, wide: bool) -> Moves:
        """Return no moves, since source values that suit one line are useless on the next."""
        return Moves.joined([])

    def perturb(self, settings: Array, rng: np.random.Generator) -> Array:
        return np.hstack([settings[:, : self.count], super().perturb(settings, rng)[:, self.count :]])

    def neutral_sources(self, state: State) -> Array:
        """Return sites × 3: the source values at which a new UPFC leaves a state's first row as it is."""
        net, lines = self._net, self._lines
        voltage = np.asarray(state.vm_pu[0] * np.exp(1j * np.radians(state.va_degree[0])))
        ends = net.bus.index.get_indexer(lines[["from_bus", "to_bus"]].to_numpy().ravel()).reshape(-1, 2)
        ohm = (lines.r_ohm_per_km + 1j * lines.x_ohm_per_km) * lines.length_km / lines.parallel
        siemens = 1j * np.pi * net.f_hz * 1e-9 * lines.c_nf_per_km * lines.length_km * lines.parallel
        near, far = voltage[ends], voltage[ends[:, ::-1]]
        base_ohm = floats(net.bus, "vn_kv")[ends] ** 2 / RATINGS["sn_mva"]
        current = ((near - far) / ohm.to_numpy()[:, None] + near * siemens.to_numpy()[:, None]) * base_ohm
        impedance = complex(RATINGS["r_series_pu"], RATINGS["x_series_pu"])
        series = (impedance * current * np.abs(near) / near).ravel()
        return np.nan_to_num(np.column_stack([series.real, series.imag, np.abs(near).ravel()]))

    def _source_values(self, settings: Array) -> tuple[Array, Array]:
        """Return the complex series voltages, cut back to their rating, and the shunt voltages."""
        real, imaginary, shunt = np.moveaxis(
            settings[:, self.count :].reshape(len(settings), len(self._ratings["sn_mva"]), 3), 2, 0
        )
        series = real + 1j * imaginary
        most = self._ratings["max_vm_series_pu"]
        return series * (most / np.maximum(np.abs(series), most)), shunt

    def changes(self, setting: Array) -> list[Change]:
        (series,), (shunt,) = self._source_values(setting[None])
        magnitude = np.minimum(np.abs(series), self._ratings["max_vm_series_pu"])
        values = [
            dict(zip(SOURCES, map(float, each), strict=True))
            for each in zip(magnitude, np.angle(series, deg=True), shunt, strict=True)
        ]
        is_moved = (setting != self.found)[self.count :].reshape(-1, 3).any(axis=1)
        cells = {}
        for at, row in enumerate(self._tuned.index):
            cleared = {name: np.nan for name in SETPOINTS if pd.notna(self._tuned.at[row, name])}
            cells[row] = values[at] | cleared if is_moved[at] or cleared else {}
        for site, sources in zip(indices(setting[: self.count]), values[len(self._tuned) :], strict=True):
            if site != ABSENT:
                line = self._lines.iloc[site // 2]
                row = max([*self._net.get("upfc", self._tuned).index, *cells], default=-1) + 1
                cells[row] = {
                    "line": int(line.name),
                    "bus": int(line.to_bus if site % 2 else line.from_bus),
                } | sources
        return [Change("upfc", int(row), *cell) for row, its in cells.items() for cell in its.items()]

    def editor(self, snapshot: Snapshot) -> Editor:
        if (self._fixed.p_mw.notna() | self._fixed.vm_shunt_pu.isna()).any():
            raise Unrepresentable("a UPFC that is not tuned follows set-points, not source values")
        present = pd.concat([self._fixed, self._tuned]) if len(self._fixed) else self._tuned
        line_branch = pd.Series(snapshot.branches["line"][:, 0], snapshot.net.line.index)
        candidates = np.append(indices(line_branch[self._lines.index]), 0)
        placed = indices(line_branch[indices(present.line)])
        at_to_end = (present.side == "to").to_numpy(dtype=bool)
        rating = {
            name: np.append(floats(self._fixed, name), values) for name, values in self._ratings.items()
        }
        per_unit = snapshot.base_mva / rating["sn_mva"]
        impedance, shunt_impedance = (
            (rating[f"r_{k}_pu"] + 1j * rating[f"x_{k}_pu"]) * per_unit for k in ("series", "shunt")
        )
        real, imaginary, fixed_shunt = _sources(self._net, self._fixed).T

        def edit(settings: Array, edits: EditList) -> None:
            site = indices(settings[:, : self.count])
            series, shunt = self._source_values(settings)
            # Each pair is what all candidates share, and what each has of its own.
            pairs = [
                (np.ones(len(present), dtype=bool), site != ABSENT),
                (placed, candidates[site // 2]),
                (at_to_end, site % 2 == 1),
                (real + 1j * imaginary, series),
                (fixed_shunt, shunt),
            ]
            columns = [np.hstack([np.tile(same, (len(settings), 1)), own]) for same, own in pairs]
            if columns[0].any():
                edits.upfcs = Upfcs(*columns, impedance, 1 / shunt_impedance)  # type: ignore[call-arg]

        return edit


def _sources(net: Net, upfcs: pd.DataFrame) -> Array:
    """Return UPFCs × 3 source values: as given, or else as the last power flow found them."""
    solved = net.get("res_upfc", pd.DataFrame()).reindex(upfcs.index)
    magnitude, angle, shunt = (
        floats(upfcs, k, floats(solved, k, usual)) for k, usual in zip(SOURCES, (0, 0, 1), strict=True)
    )
    return np.column_stack(
        [magnitude * np.cos(np.radians(angle)), magnitude * np.sin(np.radians(angle)), shunt]
    )


def _candidate_lines(net: Net, wiring: Wiring, named: Any, count: int) -> pd.DataFrame:
    """Return the closed and supplied lines without a UPFC, or those of them that are named."""
    lines = live_rows(net, wiring, "line", ("from_bus", "to_bus"))
    taken = net.upfc.line if "upfc" in net else []
    lines = lines[lines.index.isin(net.line.index[closed_lines(net)]) & ~lines.index.isin(taken)]
    if named is not None:
        named = rows("lines", named, net, "line")
        if unfit := sorted(set(named) - set(lines.index)):
            raise MetaoptError(
                f"lines names line {unfit[0]}, which is open, unsupplied or has a UPFC. Leave it out."
            )
        lines = lines[lines.index.isin(named)]
    if count > len(lines):
        raise MetaoptError(f"{count} UPFCs need as many lines, and {len(lines)} can take one. Place fewer.")
    return lines
