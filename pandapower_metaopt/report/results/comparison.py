"""Defines the result of comparing algorithms: each run, their statistics, and a plot of their progress."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._utils.atomic_files import FileName
from ..._utils.axes import axes_for, plain
from ..._utils.excel import write_workbook
from ..export.reported import worded_sheet

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Trial(NamedTuple):
    """Holds one run of one algorithm with one seed. If it failed, ``error`` says why."""

    algo: str
    seed: int
    objective: float
    feasible: bool
    evaluations: int
    time_s: float
    error: str | None
    history: pd.DataFrame | None


class Comparison:
    """Holds what :func:`compare` returns.

    Attributes
    ----------
    trials : pandas.DataFrame
        One row a run: ``algo``, ``seed``, pandapower's ``objective``, ``feasible``, ``evaluations``,
        ``time_s``, and the ``error`` of a run that failed.
    summary : pandas.DataFrame
        One row an algorithm. ``best``, ``mean``, ``median``, ``worst`` and ``std`` are over its feasible
        trials; then ``feasible_rate``, ``failed`` and the mean ``time_s``. ``mean_rank`` ranks all trials
        together, with infeasible and failed ones last. ``p_value`` is a two-sided Mann-Whitney test against
        the algorithm of the best mean rank, with Holm's correction.
    """

    def __init__(self, trials: list[Trial]) -> None:
        self._runs = trials
        self.trials = pd.DataFrame([trial[:-1] for trial in trials], columns=Trial._fields[:-1])
        self.summary = _summarise(self.trials) if trials else pd.DataFrame()

    def __repr__(self) -> str:
        return self.summary.to_string()

    def _repr_html_(self) -> str:
        return self.summary.to_html(classes="tex2jax_ignore mathjax_ignore")

    def to_excel(self, path: FileName) -> None:
        """Write both tables as one workbook. It needs the extra ``excel``."""
        write_workbook(
            path, [worded_sheet("Summary", self.summary.reset_index()), worded_sheet("Trials", self.trials)]
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each algorithm's best feasible objective against evaluations: the median, and the quartiles.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = axes_for(ax)
        grid = np.linspace(1, max(1, self.trials.evaluations.max()), 400)
        for algo in self.summary.index:
            curves = [
                _best_so_far(t.history, grid) for t in self._runs if t.algo == algo and t.history is not None
            ]
            if curves:
                low, median, high = np.quantile(curves, [0.25, 0.5, 0.75], axis=0, method="nearest")
                (line,) = ax.plot(grid, median, label=plain(algo))
                ax.fill_between(grid, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
        ax.set(xlabel="evaluations", ylabel="best feasible objective (the search's figure)")
        ax.legend()
        return ax


def _best_so_far(history: pd.DataFrame, grid: Any) -> Any:
    """Return a run's best feasible objective at each number of evaluations; infinite while it has none."""
    values = history.objective.where(history.violation == 0, np.inf).to_numpy()
    return values[np.searchsorted(history.evaluations, grid, side="right") - 1]


def _summarise(trials: pd.DataFrame) -> pd.DataFrame:
    """Return the table that :attr:`Comparison.summary` describes."""
    objective = trials.objective.where(trials.feasible)
    # Runs that reach the same optimum must tie, whatever the power flow's last digits.
    rank = objective.map(lambda value: float(f"{value:.8g}")).rank(na_option="bottom")
    groups = trials.assign(objective=objective, rank=rank).groupby("algo", sort=False)
    summary = groups.objective.agg(best="min", mean="mean", median="median", worst="max", std="std").assign(
        feasible_rate=groups.feasible.mean(),
        failed=groups.error.count(),
        time_s=groups.time_s.mean(),
        mean_rank=groups["rank"].mean(),
    )
    return summary.assign(p_value=_p_values(dict(list(groups["rank"])), summary.mean_rank.idxmin()))


def _p_values(ranks: dict[str, pd.Series], winner: str) -> pd.Series:
    """Test each other algorithm's ranks against the winner's, and return the p-values after Holm's
    correction.
    """
    from scipy.stats import mannwhitneyu  # slow to import, and only comparisons need it

    others = {
        algo: mannwhitneyu(ranks[winner], rank).pvalue for algo, rank in ranks.items() if algo != winner
    }
    ordered = pd.Series(others, dtype=float).fillna(1.0).sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1.0)
