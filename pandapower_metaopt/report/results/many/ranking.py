"""Makes the index page of a study over many grids, with those first that need a planner's attention."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from ...document import Document, Figure, Section, Status, Table
from ...text.words import amount, counted, title_of

# The figures that rank grids, the weightiest first: whether the least comes first, and the words for it.
_RANKING = {
    "insecure_outages": (False, "the most insecure outages"),
    "unsupplied_mw": (False, "the most load without supply"),
    "worst_unsupplied_mw": (False, "the most load lost in one outage"),
    "investment": (False, "the largest investment"),
    "gain_mw": (False, "the largest gain"),
    "gain_mwh": (False, "the largest gain"),
    "gain": (False, "the largest gain in the objective"),
    "least_capacity_mw": (True, "the least capacity at any bus"),
    "ens_mwh": (False, "the most energy not supplied"),
    "curtailed_mwh": (False, "the most energy curtailed"),
    "objective": (False, "the highest objective"),
    "energy_loss_mwh": (False, "the most energy lost"),
    "max_angle_degree": (False, "the widest rotor swing"),
}
_DECIDING = 2  # of those figures; a third would only part ties that hardly ever arise


def index_document(
    study: str, table: pd.DataFrame, verdicts: Mapping[Hashable, str], links: Mapping[Hashable, str]
) -> Document:
    """Return the index page for the table of :func:`run_many`, with each report's verdict and address."""
    failed, studied = table[table.error.notna()], _with_gain(table[table.error.isna()])
    infeasible, insecure = (int(_is_false(studied, name).sum()) for name in ("feasible", "secure"))
    findings = [
        f"{counted(infeasible, 'grid breaks', 'grids break')} limits" if infeasible else "",
        f"{counted(insecure, 'grid is', 'grids are')} not secure" if insecure else "",
        f"{counted(len(failed), 'grid')} could not be studied" if len(failed) else "",
    ]
    verdict = "; ".join(filter(None, findings))
    if not verdict:
        verdict = "Every grid keeps its limits" if table.feasible.notna().all() else "Every grid was studied"
    status: Status = "bad" if infeasible or insecure else "warning" if len(failed) else "good"
    sections = [_ranked(studied, verdicts, links)] if len(studied) else []
    if len(failed):
        rows = pd.DataFrame({"grid": list(map(str, failed.index)), "error": failed.error.to_numpy()})
        sections.append(Section("Not studied", "The next run tries these again.", Table(rows)))
    title = f"{title_of(study)}, {counted(len(table), 'grid')}"
    return Document(title, status, verdict, [], list(_totals(studied)), sections, [])


def _with_gain(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the objective's gain in place of the figures before, and no column twice."""
    dropped = [name for name in table if name.endswith("_before")]
    if "objective" in table:
        others = table.drop(columns=["objective", *dropped])
        same = [name for name, cells in others.items() if cells.equals(table.objective)]
        if "objective_before" in table and "investment" not in same:
            unit = next((f"_{each}" for each in ("mw", "mwh") if same and same[0].endswith(f"_{each}")), "")
            gain = table.objective_before - table.objective
            share = 100 * gain / table.objective_before.abs().replace(0, np.nan)
            table = table.assign(**{f"gain{unit}": gain}, gain_percent=share)
        dropped += ["objective"] if same else []
    return table.drop(columns=dropped)


def _is_false(table: pd.DataFrame, column: str) -> pd.Series:
    if column not in table:
        return pd.Series(False, table.index)
    return table[column].eq(False).fillna(False).astype(bool)


def _totals(table: pd.DataFrame) -> Iterator[Figure]:
    """Yield the number of grids, and the sums that a planner would report."""
    yield Figure("Grids studied", f"{len(table):,}")
    if "investment" in table:
        total = table.investment[~_is_false(table, "feasible")].sum()
        yield Figure("Investment in the grids that keep their limits", amount("investment", total))
    if "ens_mwh" in table:
        yield Figure("Energy not supplied", amount("ens_mwh", table.ens_mwh.sum()))


def _ranked(table: pd.DataFrame, verdicts: Mapping[Hashable, str], links: Mapping[Hashable, str]) -> Section:
    """Return the section that lists the grids by rank."""
    deciding = [name for name in _RANKING if name in table][:_DECIDING]
    keys = pd.DataFrame({name: ~_is_false(table, name) for name in ("feasible", "secure")})
    keys = keys.assign(**table[deciding], grid=list(map(str, table.index))).reset_index(drop=True)
    rising = [True, True, *(_RANKING[name][0] for name in deciding), True]
    keys = keys.sort_values(list(keys), ascending=rising)
    table = table.iloc[keys.index]

    shown = table.drop(columns=["error", "warnings"]).dropna(axis=1, how="all")
    first = [name for name in ("feasible", "secure", *deciding, "gain_percent") if name in shown]
    remarks = [
        " ".join(filter(None, [verdicts.get(name) and f"{verdicts[name]}.", warnings]))
        for name, warnings in table.warnings.items()
    ]
    rows = shown[list(dict.fromkeys([*first, *shown]))].drop(columns="grid", errors="ignore")
    rows.insert(0, "grid", keys.grid.to_numpy())
    order = [
        words
        for name, words in [("feasible", "broken limits"), ("secure", "a lack of security")]
        if name in shown
    ]
    order += [_RANKING[name][1] for name in deciding]
    caption = f"Ranked by {', then by '.join(order)}." if order else ""
    content = Table(
        rows.assign(remark=remarks),
        ~(keys.feasible & keys.secure),
        "remark",
        may_fold=False,
        links=[links.get(name, "") for name in table.index],
    )
    return Section("Grids", caption, content)
