"""Defines the result of :func:`schedule`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...._utils.arrays import Array
from ...._utils.atomic_files import FileName, atomically
from ...._utils.errors import MetaoptError, listing, warn
from ...._utils.tables import Net, floats
from ....elements.copies import copied
from ....engine.cases import Key
from ....engine.pandapower import reference
from ....engine.state import State
from ....problem.scenarios.profile_tables import PROFILE_COLUMNS
from ...document import Document
from ...export.reported import Reported
from ..shares import Shares
from .report import ScheduleFindings, ScheduleReport

_OTHER = "other"  # the subfolder for the settings that are no profiles


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schedule(ScheduleFindings, Reported):
    """Holds a setting for each step, as :func:`schedule` found it. Print it, or show it in a notebook.

    Attributes
    ----------
    objective : float
        The sum over time: a cost, or MWh. It is NaN if a step has no power flow solution.
    settings : dict
        All that may move, at all steps, in the form of ``profiles``: from ``(table, column)`` to a DataFrame
        of steps × element indices. ``profiles | settings`` replays the schedule in pandapower.
    soc_percent : pandas.DataFrame
        Each storage's state of charge at the end of each step. It is NaN for one that follows its profile
        and lacks ``max_e_mwh`` or ``soc_percent``.
    curtailed_mw : pandas.DataFrame
        The available power that each sgen does not give.
    steps : pandas.DataFrame
        By step: its ``hours``, the ``objective`` by the hour, ``loss_mw``, ``min_vm_pu``, ``max_vm_pu`` and
        ``max_loading_percent``; any ``curtailed_mw``, ``operations`` and ``tap_changes``; whether it is
        ``feasible``; and whether pandapower has ``confirmed`` it, or the figures are the kernels'.
    after : pandas.Series
        The same over all steps, with ``energy_loss_mwh`` and ``curtailed_mwh`` for the powers.
    violations : pandas.DataFrame
        One row for each broken limit at each ``step``: ``element_type``, ``element_index``, ``quantity``,
        ``value``, ``limit`` and the element's ``name``. With ``secure_against``, ``outage_type`` and
        ``outage_index`` name the outage after which it breaks.
    notes : list of str
        What the study left alone or worked around, and why.
    seed, engine
        The seed of the search, and the power flow that scored its candidates.
    """

    _inputs: dict[Key, pd.DataFrame]  # the profiles and settings, without what controllers set
    _warm_starts: dict[int, dict[str, Array]]
    _shares: Shares

    def net_at(self, step: Any) -> Net:
        """Return a copy of the net at one step, solved by pandapower with its controllers.

        Its ``soc_percent`` is that at the start of the step.

        Parameters
        ----------
        step
            A label of the profiles' index.
        """
        at, net = self._place_of(step), copied(self._net)
        for (table, column), frame in self._inputs.items():
            values, row = net[table].get(column), frame.iloc[at]
            if row.dtype == bool:
                values = values.to_numpy(dtype=bool, copy=True)
            else:
                values = floats(net[table], column)
            values[net[table].index.get_indexer(frame.columns)] = row.to_numpy()
            net[table][column] = values
        if at and len(net.storage):
            net.storage["soc_percent"] = self.soc_percent.iloc[at - 1].fillna(
                net.storage.get("soc_percent", np.nan)
            )
        start = self._warm_starts.get(at)
        reference.solve(net, start=State(net, start.__getitem__) if start else None)
        self._shares.write(net, at)
        return net

    def _place_of(self, step: Any) -> int:
        labels = self.steps.index
        try:
            is_time = isinstance(labels, pd.DatetimeIndex) and isinstance(step, str)
            place = labels.get_loc(str(pd.Timestamp(step)) if is_time else step)
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            place = None
        if not isinstance(place, int | np.integer):
            raise MetaoptError(
                f"step {step!r} is no step of the schedule. Give a label of its index, from {labels[0]} to "
                f"{labels[-1]}."
            )
        return int(place)

    def to_csv(self, folder: FileName) -> None:
        """Write the profiles, with the settings laid over them, as the folder that ``--profiles`` reads.

        What other studies take from no profile, such as prices, taps and switches, goes into the subfolder
        ``other`` if it differs from the net. A warning then says so, since ``--profiles`` passes that over.

        Parameters
        ----------
        folder
            It is made if need be. It must not hold CSV files yet, so that no profiles are overwritten.
        """
        check_empty_folder(folder)
        frames = self._profiles | self.settings
        others = [key for key, frame in frames.items() if not _is_profile(key) and self._differs(key, frame)]
        for key, frame in frames.items():
            if _is_profile(key) or key in others:
                _write_table(frame, Path(folder, _OTHER if key in others else "", f"{'.'.join(key)}.csv"))
        if others:
            warn(
                f"{listing(map('.'.join, others))} cannot be a profile of other studies, and is in "
                f"{Path(folder, _OTHER)}. A study with --profiles keeps the net's own values for that."
            )

    def _differs(self, key: Key, frame: pd.DataFrame) -> bool:
        """Say whether the schedule gives a column any value that the net does not have."""
        given = floats(self._net[key[0]].loc[frame.columns], key[1])
        return not np.allclose(frame.to_numpy(dtype=float), given, rtol=0, atol=0, equal_nan=True)

    def _document(self, *, is_hurried: bool = False) -> Document:
        return ScheduleReport(self).document()

    def __repr__(self) -> str:
        return ScheduleReport(self).as_text()


def _is_profile(key: Key) -> bool:
    return key[1] in PROFILE_COLUMNS.get(key[0], ())


def _write_table(frame: pd.DataFrame, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MetaoptError(f"{path.parent} cannot be made ({error.strerror}). Name another place.") from error
    named = frame.rename(columns="index:{}".format)  # a bare number may be another element's name
    label = "time" if isinstance(frame.index, pd.DatetimeIndex) else "step"
    with atomically(path) as draft:
        named.set_axis(frame.index.to_flat_index()).to_csv(draft, index_label=label)


def check_empty_folder(folder: Any) -> None:
    """Refuse a folder for profiles that holds some already, or that cannot be made."""
    if not isinstance(folder, str | Path) and not hasattr(folder, "__fspath__"):
        raise MetaoptError(f"folder must be the name of a folder, not {folder!r}.")
    path = Path(folder)
    if path.is_file() or not path.resolve().parent.is_dir():
        raise MetaoptError(f"{folder} is a file, or lies in no folder. Name another place.")
    if path.is_dir() and any(each.suffix.lower() == ".csv" for each in path.iterdir()):
        raise MetaoptError(f"{folder} holds CSV files already. Name a new folder, or move them away.")
