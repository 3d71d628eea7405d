"""Runs one study on many nets, and gathers their figures in one table."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from numbers import Integral

import pandas as pd

from ..._utils.arguments import flag
from ..._utils.atomic_files import FileName
from ..._utils.errors import MetaoptError
from ...search.progress import progress_bar
from .call import Call, checked_call
from .job import Job
from .output import Outcome, Output
from .sources import Nets, named_sources
from .workers import check_portable, run_jobs

INTERRUPTED = "KeyboardInterrupt: The run was ended before this net was done."


def run_many(
    study: Callable[..., object],
    nets: Nets,
    output: FileName | None = None,
    n_jobs: int | None = None,
    *,
    progress: bool | None = None,
    **options: object,
) -> pd.DataFrame:
    """Ask the same question of many nets, and return one row for each. No net is changed.

    A net that fails gives a row with its ``error``, and the rest go on. Ctrl-C returns the table so far.

    Parameters
    ----------
    study
        Any call that takes a net, such as :func:`reconfigure` or :func:`hosting_capacity`, or a function of
        your own. Give one that takes a study first as ``functools.partial(compare, reconfigure)``.
    nets
        A folder of JSON and Excel files, a list of paths, or a dict of nets or paths by name.
    output
        A folder that gets each net's result and report as it ends, and at last ``index.html``, which ranks
        them. A later run skips what is done there, unless the net, the study, its options or this package
        have changed.
    n_jobs
        Worker processes, as in joblib; -1 uses all cores. ``joblib.parallel_config`` chooses the backend.
        Without workers, a net that crashes Python ends the run.
    progress
        Whether to show a bar that counts the nets. By default it shows on a terminal.
    **options
        The study's other arguments. Any may be a function that takes the net, or the net and its name, and
        returns the value. A function for ``objective``, ``algo``, ``algos`` or ``callback`` is passed on as
        it is. Without a ``seed``, every net gets 0.

    Returns
    -------
    pandas.DataFrame
        By file stem or key: the figures of ``after``, the same of ``before`` with the ending ``_before``,
        ``feasible``, ``error`` and the study's ``warnings``. A call without ``after`` gives its own key
        figures. ``feasible`` is False for a net that failed, and missing if the call judges no limits.
    """
    return run_call(checked_call(study, options), nets, output, n_jobs, progress)


def run_call(
    call: Call, nets: Nets, output: FileName | None, n_jobs: int | None, progress: bool | None = None
) -> pd.DataFrame:
    """Make a checked call on every net, and return the table."""
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise MetaoptError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    progress = None if progress is None else flag("progress", progress)
    sources = named_sources(nets)
    check_portable(call, n_jobs)
    folder = None if output is None else Output(output, sources, call.digest())
    if folder:
        folder.open()
    jobs = (
        Job(call, name, each, folder.folder_of(name) if folder else None) for name, each in sources.items()
    )
    outcomes = dict.fromkeys(sources, Outcome({}, INTERRUPTED))
    with suppress(KeyboardInterrupt), progress_bar(call.title, len(sources), " nets", progress) as bar:
        for name, outcome in run_jobs(jobs, n_jobs):
            outcomes[name] = outcome
            bar.update()
    table = _table(outcomes)
    if folder:
        folder.write_index(call.title, table, outcomes)
    return table


def _table(outcomes: Mapping[Hashable, Outcome]) -> pd.DataFrame:
    """Return the rows in the order given, under columns whose order does not depend on that."""
    by_name = (outcomes[name] for name in sorted(outcomes, key=repr))
    columns = dict.fromkeys(column for each in by_name for column in each.figures)
    rows, index = list(outcomes.values()), pd.Index(list(outcomes), name="net", tupleize_cols=False)
    figures = [name for name in columns if name not in ("feasible", "error", "warnings")]
    table = pd.DataFrame({name: _column([each.figures.get(name) for each in rows]) for name in figures})
    table = table.reindex(range(len(rows)))
    table["feasible"] = _column(
        [False if each.error else each.figures.get("feasible") for each in rows], True
    )
    table["error"] = pd.Series([each.error for each in rows], dtype=object)
    table["warnings"] = pd.Series([each.warnings for each in rows], dtype=object)
    return table.set_axis(index)


def _column(cells: list[object], is_flag: bool = False) -> pd.Series:
    """Return cells as a column. Flags stay flags where some are missing, so that they can select rows."""
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds == {bool} or (is_flag and not kinds):
        return pd.Series(cells, dtype="boolean" if None in cells else bool)
    return pd.Series(cells)
