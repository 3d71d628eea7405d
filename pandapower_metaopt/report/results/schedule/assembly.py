"""Turns the settings that were found for a schedule into its result."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...._utils.arrays import Array
from ...._utils.errors import listing
from ...._utils.tables import Net, floats, name_of
from ....controls.loops import Loops
from ....engine.cases import Key
from ....methods.scheduling.confirmation import Confirmed, confirm
from ....methods.scheduling.pipeline import Scheduled
from ....problem.scheduling.horizon import Horizon
from ....problem.scheduling.storage import Storage
from ..assembly import net_notes
from ..shares import Shares
from .result import Schedule


def schedule_of(horizon: Horizon, found: Scheduled, net: Net, objective: str, seed: int) -> Schedule:
    """Have pandapower confirm a schedule, and return it. ``net`` is a copy of the user's."""
    model, timetable, labels = horizon.model, horizon.timetable, horizon.cases.labels
    confirmed = confirm(horizon, found.settings)
    profiles = {
        key: pd.DataFrame(values, labels, net[key[0]].index[timetable.given.rows[key]], copy=False)
        for key, values in timetable.given.values.items()
    }
    settings = {
        key: _laid_over(profiles.get(key), frame) for key, frame in _settings(horizon, found.settings)
    }
    inputs = profiles | settings
    for key, frame in confirmed.controlled.items():
        settings[key] = _laid_over(inputs.get(key), frame.set_axis(labels))
    curtailed_mw = _curtailed_mw(horizon, found.settings)
    violations = _with_outages(confirmed.violations, found.after_outages)
    steps = confirmed.steps.assign(
        **({"curtailed_mw": curtailed_mw.sum(axis=1)} if len(timetable.curtailable) else {}),
        **found.changes,
        feasible=~np.isin(horizon.steps, violations.step),
    )
    steps.insert(0, "hours", horizon.hours)
    steps["confirmed"] = steps.pop("confirmed")
    soc_percent = pd.DataFrame(_soc_percent(horizon, found.settings), labels, net.storage.index)
    after = _over_all_steps(steps)
    notes = [*timetable.notes, *horizon.ramps.notes, *model.notes, *found.notes, *confirmed.notes]
    return Schedule(
        objective=float(after.objective),
        settings=settings,
        soc_percent=soc_percent,
        curtailed_mw=pd.DataFrame(curtailed_mw, labels, net.sgen.index, copy=False),
        steps=steps.set_axis(labels),
        after=after,
        violations=_named(violations, net, labels),
        notes=list(dict.fromkeys([*notes, *_notes(horizon, confirmed, soc_percent)])),
        seed=seed,
        engine=model.engine.name,
        _net=net,
        _objective_name=objective,
        _profiles=profiles,
        _inputs=inputs,
        _power_mw=confirmed.power_mw,
        _binding=confirmed.binding,
        _broken=violations,
        _warm_starts=confirmed.warm_starts,
        _shares=Shares(model.study),
    )


def _settings(horizon: Horizon, settings: Array) -> Iterator[tuple[Key, pd.DataFrame]]:
    """Yield each column of the net that may move, with its values as steps × rows."""
    net, space, labels = horizon.model.net, horizon.space, horizon.cases.labels
    for cells, values in zip(space.cells, space.cell_values(settings), strict=True):
        if len(cells.rows):
            yield (cells.table, cells.column), pd.DataFrame(values, labels, cells.rows)
    for part, span in space.spans:
        if part.cells:
            continue
        states, sequence = np.unique(settings[:, span], axis=0, return_inverse=True)
        changes = [part.changes(each) for each in states]
        rows = defaultdict(set)
        movable = (
            (contact.flipped for each in part.openings for contact in each.contacts)
            if isinstance(part, Loops)
            else ()
        )
        for table, row, column, _ in (*movable, *(change for own in changes for change in own)):
            rows[table, column].add(row)
        for (table, column), own_rows in rows.items():
            given = (
                net[table][column].loc[sorted(own_rows)].astype(bool if isinstance(part, Loops) else float)
            )
            values = np.tile(given.to_numpy(), (len(states), 1))
            for at, own in enumerate(changes):
                for change in (each for each in own if (each.table, each.column) == (table, column)):
                    values[at, given.index.get_loc(change.row)] = change.value
            yield (table, column), pd.DataFrame(values[sequence.ravel()], labels, given.index)


def _with_outages(intact: pd.DataFrame, after_outages: pd.DataFrame | None) -> pd.DataFrame:
    """Return the violations of the intact net and those after outages, in the order of time."""
    if after_outages is None:
        return intact
    intact = intact.assign(
        outage_type=None, outage_index=None, blocks_resupply=False, generation_tripped=False
    )
    rows = pd.DataFrame(
        [*intact.to_dict("records"), *after_outages.to_dict("records")], columns=intact.columns
    )
    types = {"outage_index": "Int64", "value": float, "limit": float, "step": int}
    return rows.astype(types).sort_values("step", kind="stable")


def _laid_over(profile: pd.DataFrame | None, setting: pd.DataFrame) -> pd.DataFrame:
    """Return a table of settings with the other columns of its profile, so that it can replace that."""
    if profile is None or not len(others := profile.columns.difference(setting.columns)):
        return setting
    return pd.concat([setting, profile[others]], axis=1).sort_index(axis=1)


def _curtailed_mw(horizon: Horizon, settings: Array) -> Array:
    net, timetable = horizon.model.net, horizon.timetable
    curtailed_mw = np.zeros((len(horizon), len(net.sgen)))
    scaling = horizon.cases.column(net, "sgen", "scaling")[:, timetable.curtailable]
    unused_mw = timetable.available_mw - settings[:, horizon.sgen_columns] * scaling
    curtailed_mw[:, timetable.curtailable] = np.where(unused_mw > 1e-12, unused_mw, 0.0)
    return curtailed_mw


def _soc_percent(horizon: Horizon, settings: Array) -> Array:
    """Return the state of charge of all storage, whether it is scheduled or follows its profile."""
    net = horizon.model.net
    storage = Storage.of(net)
    p_mw = horizon.cases.output(net, "storage", "p_mw")
    places, columns = horizon.variables_of(("storage", "p_mw"))
    p_mw[:, places] = settings[:, columns] * floats(net.storage, "scaling")[places]
    if horizon.model.solved_start.converged:  # without a solution, no bus would seem to have supply
        is_unsupplied = horizon.model.before._read("is_unsupplied")[0]
        p_mw[:, is_unsupplied[net.bus.index.get_indexer(net.storage.bus)]] = 0.0
    return 100 * storage.energy_mwh(p_mw, horizon.hours) / storage.max_e_mwh


def _over_all_steps(steps: pd.DataFrame) -> pd.Series:
    """Return the sums and extremes of the steps' figures. A step without a solution makes them NaN."""
    sums = {"objective": "objective", "loss_mw": "energy_loss_mwh", "curtailed_mw": "curtailed_mwh"}
    figures = {
        name: steps[column].to_numpy() @ steps.hours.to_numpy()
        for column, name in sums.items()
        if column in steps
    }
    figures["min_vm_pu"] = steps.min_vm_pu.min(skipna=False)
    figures |= steps[["max_vm_pu", "max_loading_percent"]].max(skipna=False).to_dict()
    return pd.Series(figures | steps.filter(["operations", "tap_changes"]).sum().to_dict(), dtype=float)


def _named(violations: pd.DataFrame, net: Net, labels: pd.Index) -> pd.DataFrame:
    """Return violations with the label of each step, and the name of each element."""
    elements = list(zip(violations.element_type, violations.element_index, strict=True))
    names = {each: name_of(net, *each) if each[0] in net else "" for each in set(elements)}
    steps = labels.to_flat_index()[violations.step.to_numpy(dtype=int)]
    named = violations.assign(
        step=steps, name=pd.Series([names[each] for each in elements], violations.index, object)
    )
    return named.reset_index(drop=True)


def _unused_for_the_end(horizon: Horizon, confirmed: Confirmed, soc_percent: pd.DataFrame) -> pd.Index:
    """Return the storage that only its duty to end as full keeps from giving more at the last broken step."""
    storage, broken = horizon.storage, confirmed.violations
    own = soc_percent.iloc[:, storage.places]
    if not len(steps := broken.step[np.isfinite(broken.value.to_numpy(dtype=float))]):
        return own.columns[:0]
    last, near_mwh = int(steps.max()), 1e-3 * storage.max_e_mwh
    energy_mwh = np.vstack([storage.start_mwh, own.to_numpy() / 100 * storage.max_e_mwh])[last:]
    most_mwh = -storage.stored_mw(horizon.storage_mw(horizon.space.lower[None]))[0] * horizon.hours[last]
    could_give_more = energy_mwh[0] - energy_mwh[1] < most_mwh - near_mwh
    has_energy = (energy_mwh[1:] > storage.min_e_mwh + near_mwh).all(axis=0)
    only_refills = (np.diff(energy_mwh[1:], axis=0) > -near_mwh).all(axis=0)
    is_at_start = energy_mwh[-1] < storage.start_mwh + near_mwh
    return own.columns[could_give_more & has_energy & only_refills & is_at_start]


def _notes(horizon: Horizon, confirmed: Confirmed, soc_percent: pd.DataFrame) -> Iterator[str]:
    """Yield what a reader must know to trust the figures, and to repeat them."""
    net, labels = horizon.model.net, horizon.cases.labels
    storage = Storage.of(net)
    least = 100 * storage.min_e_mwh / storage.max_e_mwh
    is_outside = ((soc_percent < least - 1e-3) | (soc_percent > 100 + 1e-3)).any().to_numpy(copy=True)
    is_outside[horizon.storage.places] = False
    if is_outside.any():
        yield (
            f"storage {listing(net.storage.index[is_outside])} is not controllable, and its power takes it "
            "beyond its range of energy. That counts as no violation."
        )
    if len(reserved := _unused_for_the_end(horizon, confirmed, soc_percent)):
        yield (
            f"storage {listing(reserved)} must end as full as it began, so it holds energy back at the steps "
            "that break limits. A longer profile, or a lower soc_percent, may let it help."
        )
    if confirmed.warm_starts:
        yield (
            f"pandapower misses the solution of step {listing(labels[sorted(confirmed.warm_starts)])} from "
            "its usual start. Give runpp the voltages of net_at as init_vm_pu and init_va_degree."
        )
    yield from net_notes(horizon.model.net, confirmed.net)
