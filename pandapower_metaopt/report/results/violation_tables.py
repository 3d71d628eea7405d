"""Makes tables of violations, with elements by name and figures with their units."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..document import Table
from ..findings import is_finding, is_newly_broken
from ..text.violations import quantity_title, unit_column, worst_first
from ..text.words import Names, amount, unit_of

# Each figure is written with enough digits to differ from this other one.
_BESIDE = {"value": "limit", "limit": "value", "before": "limit"}


def study_violations_table(
    violations: pd.DataFrame, names: Names, broken_h: dict[Any, float] | None
) -> Table:
    """Return a result's violations, the worst first, with the new ones flagged."""
    broken = worst_first(violations)
    more = {"new": is_newly_broken(broken)} | _circumstances(broken)
    if broken_h is not None:
        more["lasts_h"] = [broken_h.get(row[:3], np.nan) for row in broken.itertuples(index=False)]
    worded = _worded(broken, names, ["value", "limit", "before"]).assign(**more)
    exact = _exact(broken, names, ["value", "limit", "before"]).assign(**more)
    return Table(worded, more["new"], in_workbook=exact)


def intact_violations_table(violations: pd.DataFrame, names: Names) -> Table:
    """Return the violations of a net without any outage, the worst first."""
    broken = worst_first(violations)
    more = _circumstances(broken)
    worded = _worded(broken, names, ["value", "limit"]).assign(**more)
    return Table(worded, in_workbook=_exact(broken, names, ["value", "limit"]).assign(**more))


def outage_violations_table(violations: pd.DataFrame, names: Names) -> Table:
    """Return the violations of all outages, as numbers for the workbook."""
    rows = _exact(violations, names, ["value", "limit", "before"])
    rows.insert(0, "outage", list(map(names, violations.outage_type, violations.outage_index)))
    more = {"blocks_resupply": violations.blocks_resupply} | _circumstances(violations)
    return Table(rows.rename(columns={"before": "in_the_intact_net"}).assign(**more))


def schedule_violations_table(violations: pd.DataFrame, names: Names, most_rows: int) -> Table:
    """Return a schedule's violations: the worst for a page, and all in the order of time for a workbook."""

    def with_cases(rows: pd.DataFrame, broken: pd.DataFrame) -> pd.DataFrame:
        rows = rows.assign(**_circumstances(broken)).rename(columns={"worst_step": "step"})
        if "outage_type" in broken:
            outages = zip(broken.outage_type, broken.outage_index, strict=True)
            rows["after_the_outage_of"] = [
                names(*each) if isinstance(each[0], str) else "" for each in outages
            ]
        return rows

    worst, columns = worst_first(violations).head(most_rows), ["value", "limit"]
    exact = with_cases(_exact(violations, names, columns), violations)
    return Table(with_cases(_worded(worst, names, columns), worst), in_workbook=exact)


def _circumstances(violations: pd.DataFrame) -> dict[str, Any]:
    """Return the columns that say when each violation occurs, where the study has such cases."""
    columns = {}
    if "step" in violations:
        columns["worst_step"] = violations.step
    if "generation_tripped" in violations and violations.generation_tripped.any():
        columns["only_while_generation_is_tripped"] = violations.generation_tripped
    return columns


def _subjects(violations: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Return the columns that name each violation's element and quantity."""
    rows = names.in_table(violations[["element_type", "element_index"]])
    return rows.assign(quantity=list(map(quantity_title, violations.element_type, violations.quantity)))


def _exact(violations: pd.DataFrame, names: Names, columns: list[str]) -> pd.DataFrame:
    """Return the violations with numbers, and their unit in a column of its own, for a workbook."""
    units = [unit_of(unit_column(each)) for each in violations.itertuples()]
    return _subjects(violations, names).assign(unit=units, **violations[columns])


def _worded(violations: pd.DataFrame, names: Names, columns: list[str]) -> pd.DataFrame:
    """Return the violations with each figure written with its unit, for a page."""
    cells = {column: [_cell(each, column) for each in violations.itertuples()] for column in columns}
    return _subjects(violations, names).assign(**cells)


def _cell(violation: Any, column: str) -> str:
    if is_finding(violation, "power_flow"):
        return "no solution" if column == "value" else ""
    return amount(unit_column(violation), getattr(violation, column), getattr(violation, _BESIDE[column]))
