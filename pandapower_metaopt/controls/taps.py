"""Sets the tap positions of transformers.

Parallel transformers move together, since different ratios would drive a current round them. A tap that
pandapower would ignore or misread stays as it is, with a warning.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._utils.arguments import Indices, flag
from .._utils.arrays import Array, indices
from .._utils.errors import listing
from .._utils.tables import BRANCH_ENDS, Net, flags, floats, refuse_rows
from ..elements.controllers import cell_owners
from ..engine.cases import Key
from ..engine.edits.cells import TAP_POSITIONS, Cells
from ..topology.wiring import Wiring
from .base import Control
from .ranges import Ranges, live_rows, may_move


@dataclass(frozen=True, kw_only=True, eq=False)
class Taps(Control):
    """Sets ``tap_pos`` of transformers, from ``tap_min`` to ``tap_max``. Parallel ones move together.

    A second tap changer, ``tap2_pos``, is set in the same way.

    Parameters
    ----------
    trafos, trafos3w
        Indices of ``net.trafo`` and ``net.trafo3w`` that may move. By default a filled ``controllable``
        column decides; where there is none, those with a range may.
    discrete
        Keep to whole positions. A transformer with a characteristic table always does.
    """

    trafos: Indices | None = None
    trafos3w: Indices | None = None
    discrete: bool = True
    _machine_limits = ("q_mvar",)

    def _bind(self, net: Net) -> TapVariables:
        return TapVariables(net, self)


class TapVariables(Ranges):
    """Holds one variable for each group of parallel transformers: the tap position of its first.

    Another's position is ``offset + gain × variable``, which gives it the same ratio.
    """

    def __init__(self, net: Net, control: Taps) -> None:
        self._net = net
        self._discrete = flag("discrete", control.discrete)
        self.warnings: list[str] = []
        wiring = Wiring(net)
        named = {"trafo": ("trafos", control.trafos), "trafo3w": ("trafos3w", control.trafos3w)}
        keys = [(table, column) for table, column in TAP_POSITIONS if column in net[table]]
        keys = keys or list(TAP_POSITIONS[:1])
        tables = [self._movable(wiring, key, *named[key[0]]) for key in keys]
        taps = pd.DataFrame({name: np.concatenate([each[name] for each in tables]) for name in tables[0]})
        taps["variable"] = pd.factorize(taps.group)[0]
        first = taps.groupby("variable").transform("first")
        # The ratio is linear in a tap's position when its side is the numerator.
        ratio, first_ratio = taps.ratio**first.side, first.ratio**first.side
        step = ratio * taps.step * taps.side * first.side
        self._gain = (first_ratio * first.step / step).fillna(1.0).to_numpy(dtype=float).round(9)
        lead = (100 * (first_ratio - ratio) / step).fillna(0.0)
        self._offset = (taps.neutral + lead - self._gain * first.neutral).to_numpy(dtype=float).round(9)
        ends = (taps[["low", "high"]].to_numpy(dtype=float).T - self._offset) / self._gain
        groups = taps.assign(low=ends.min(axis=0), high=ends.max(axis=0)).groupby("variable")
        groups = groups.agg({"low": "max", "high": "min", "position": "first", "is_tabled": "any"})
        super().__init__(
            groups.low, groups.high, groups.position, self._discrete, groups.is_tabled.to_numpy(dtype=bool)
        )
        self.cells = [
            Cells(*key, each["row"], each["low"], each["high"])
            for key, each in zip(keys, tables, strict=True)
        ]
        self._variable = indices(taps.variable)
        self.transformers = taps.parallel.to_numpy(dtype=float)  # for how many each cell stands
        self._range = taps[["low", "high"]].to_numpy(dtype=float).T
        falls_between_steps = (self._gain % 1 != 0) | (self._offset % 1 != 0)
        self._is_rounded = ~self.is_continuous[self._variable] & falls_between_steps

    def _movable(self, wiring: Wiring, key: Key, argument: str, named: Any) -> dict[str, Array]:
        """Return the columns of a table of the taps that may move, and warn of those that cannot."""
        table, column = key
        net = self._net
        ends = BRANCH_ENDS[table]
        tap = column.removesuffix("_pos")
        frame = _as_first_tap(live_rows(net, wiring, table, ends), tap)
        if named is None:  # one beside a controlled transformer would only drive a current round the two
            place = pd.Series(
                map(str, np.column_stack([wiring.busbars(frame[end]) for end in ends])), frame.index, object
            )
            frame = frame[~place.isin(place[frame.index.isin(cell_owners(net)[table, "tap_pos"])])]
        opened = [each.row for each in wiring.connections if each.table == table and not each.is_closed]
        frame = frame[may_move(net, key, frame, True, argument, named) & ~frame.index.isin(opened)]
        low, high = floats(frame, "tap_min"), floats(frame, "tap_max")
        refuse_rows(table, frame, low > high, f"has {tap}_min above {tap}_max", "Swap them.")
        frame = frame[low < high]
        for lacking, is_ignored in _ignored_for_want_of(frame).items():
            if is_ignored.any():
                rows = listing(frame.index[is_ignored])
                self.warnings.append(
                    f"pandapower ignores the taps of {table} {rows}, so they stay. "
                    f"Fill in {lacking.replace('tap', tap)}."
                )
        frame = frame[~np.any(list(_ignored_for_want_of(frame).values()), axis=0)]
        if tap == "tap":
            frame = frame[~self._shares_a_characteristic(wiring, table, frame)]
        is_tabled = flags(frame, "tap_dependency_table", False)
        for trafo in frame[is_tabled].itertuples():
            check_tabled_positions(net, table, trafo.Index, trafo.tap_min, trafo.tap_max)
        is_shifter = (frame.tap_changer_type == "Ideal").to_numpy(dtype=bool)
        step = floats(frame, "tap_step_percent", 0.0)
        step = np.where(is_shifter & (step == 0), floats(frame, "tap_step_degree"), step)
        is_simple = ~(is_shifter | is_tabled) & (table == "trafo")
        busbars = np.column_stack([wiring.busbars(frame[end]) for end in ends])
        return {
            "row": indices(frame.index),
            "group": np.array(
                [f"{each} {tap} {kind}" for each, kind in zip(busbars, frame.tap_changer_type, strict=True)],
                dtype=object,
            ),
            "low": floats(frame, "tap_min"),
            "high": floats(frame, "tap_max"),
            "neutral": floats(frame, "tap_neutral", 0.0),
            "position": floats(frame, "tap_pos", floats(frame, "tap_neutral")),
            "step": np.where(step != 0, step, np.nan),
            "side": np.where(frame.tap_side == "hv", 1.0, -1.0),
            "ratio": np.where(is_simple, floats(frame, "vn_hv_kv") / floats(frame, "vn_lv_kv"), 1.0),
            "is_tabled": is_tabled,
            "parallel": floats(frame, "parallel", 1.0),
        }

    def _shares_a_characteristic(self, wiring: Wiring, table: str, frame: pd.DataFrame) -> Array:
        """Say for each row whether its tap must stay because it shares a characteristic.

        pandapower gives all users of a characteristic the last one's ratio, whatever their own positions.
        """
        tabled = live_rows(self._net, wiring, table, BRANCH_ENDS[table])
        tabled = tabled[flags(tabled, "tap_dependency_table", False)]
        busbars = pd.Series(wiring.busbars(tabled.lv_bus), tabled.index)
        places = busbars.where(tabled.index.isin(frame.index), -1)
        is_shared = places.groupby(floats(tabled, "id_characteristic_table")).transform("nunique") > 1
        if len(shared := frame.index.intersection(tabled.index[is_shared])):
            self.warnings.append(
                f"pandapower mixes up the taps of {table} {listing(shared)}, which share a characteristic, "
                "so they stay. Give each its own id_characteristic_table."
            )
        return frame.index.isin(shared)

    @property
    def is_rounded(self) -> Array:
        return np.isin(np.arange(self.dimension), self._variable[self._is_rounded])

    def cell_slopes(self) -> tuple[Array, Array]:
        return self._variable, self._gain

    def cell_values(self, settings: Array) -> Array:
        positions = self._offset + self._gain * settings.take(self._variable, axis=1)
        return np.where(self._is_rounded, positions.round(), positions).clip(*self._range)


def _as_first_tap(frame: pd.DataFrame, tap: str) -> pd.DataFrame:
    """Return the table with one tap changer's columns under the names of the first tap changer's.

    The columns for its side and its type are added if the table lacks them.
    """
    if tap != "tap":
        frame = frame.drop(columns=frame.filter(regex="^tap_").columns)
        frame = frame.rename(columns=lambda name: str(name).replace(f"{tap}_", "tap_"))
    return frame.assign(**{name: None for name in ("tap_side", "tap_changer_type") if name not in frame})


def _ignored_for_want_of(frame: pd.DataFrame) -> dict[str, Array]:
    """Return, for each column that may be missing, the rows whose tap pandapower then ignores."""
    is_computed = ~flags(frame, "tap_dependency_table", False)
    kind = frame.tap_changer_type
    has_step = (floats(frame, "tap_step_percent", 0.0) != 0) | (
        (floats(frame, "tap_step_degree", 0.0) != 0) & (kind == "Ideal")
    )
    return {
        'tap_changer_type, such as "Ratio"': is_computed
        & ~kind.isin(["Ratio", "Symmetrical", "Ideal"]).to_numpy(),
        "tap_side": ~frame.tap_side.isin(["hv", "mv", "lv"]).to_numpy(),
        "tap_neutral": is_computed & np.isnan(floats(frame, "tap_neutral")),
        "tap_step_percent": is_computed & ~np.asarray(has_step),
        "tap_step_degree, such as 0": is_computed
        & flags(frame, "tap_at_star_point", False)
        & np.isnan(floats(frame, "tap_step_degree")),
    }


def check_tabled_positions(net: Net, table: str, row: int, low: float, high: float) -> None:
    """Refuse a range of tap positions that the transformer's characteristic does not cover.

    For a position that the table lacks, pandapower gives wrong results and no warning.
    """
    known = net.trafo_characteristic_table
    steps = set(known.step[known.id_characteristic == net[table].id_characteristic_table.at[row]])
    has_gap = not set(range(int(low), int(high) + 1)) <= steps
    refuse_rows(
        table, net[table].loc[[row]], [has_gap], "has positions that its characteristic lacks", "Add them."
    )
