"""Offers the Pareto front of any study that returns a result."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from .._utils.arguments import whole_number
from .._utils.errors import MetaoptError
from .._utils.process import borrowed_settings
from .._utils.tables import Net
from ..methods.candidate_sets import must_decide_candidates_first
from ..methods.front.model import FrontModel
from ..methods.front.search import FrontSearch
from ..problem.objectives.terms import Aim, Term
from ..problem.objectives.weighted_sum import RESERVED_NAMES
from ..report.results.result import Result
from ..report.results.trade_off.result import MARKS, TradeOff
from ..report.text.figure_names import OBJECTIVE_FIGURES
from ..search.ask_tell import Recipe
from .optimize import SeveralObjectives, StudyDefined

_FEWEST, _MOST = 2, 4  # objectives; with more, nearly every state is on the front


def trade_off(
    study: Callable[..., Result], net: Net, objectives: Iterable[Aim], *, points: int = 25, **options: object
) -> TradeOff:
    """Find the states that keep all limits, and that no other beats in every objective: the Pareto front.

    Parameters
    ----------
    study
        A study that returns a :class:`Result`, such as :func:`reconfigure`.
    net
        A pandapower net. It is not changed.
    objectives
        Two to four names from :func:`objectives`, or functions as for :func:`optimize`. All are minimised.
    points
        To how many rows a continuous front is thinned. One of discrete states keeps all its rows, unless
        more than 200 are found and it is not proven.
    **options
        The study's other arguments. ``max_evaluations`` and ``time_limit_s`` are for the whole front.
        ``algo`` may be ``"nsga2"``, or an algorithm for one objective, which then runs once for each end and
        each gap.

    Returns
    -------
    TradeOff
        Also after Ctrl-C, which ends the search with the front so far.
    """
    aims = _listed(objectives)
    points = whole_number("points", points, least=len(aims))
    if "objective" in options:
        raise MetaoptError("trade_off takes objectives, and no objective. Put that one in the list.")
    defined = _defined(study, net, aims, options)
    if len(defined.study.terms) > len(aims):
        raise MetaoptError('A trade-off needs no operation_cost. Name "operations" as an objective instead.')
    settings = defined.settings
    is_steered = settings.constraint_handling != "feasibility_first"
    if is_steered and isinstance(settings.method, Recipe) and settings.method.is_multi_objective:
        raise MetaoptError(
            f"{settings.algo} puts the limits first in a trade-off. Leave constraint_handling out."
        )
    names = _names(aims, defined.study.terms)
    with borrowed_settings():
        model = FrontModel(defined.study)
        if must_decide_candidates_first(model):
            raise MetaoptError(
                "trade_off cannot weigh candidates together with reconfigure or secure_against, since each "
                "new branch changes the loops and outages. Put them into service, or leave them out."
            )
        front = FrontSearch(model, settings, points, defined.started).run()
        return TradeOff(front, settings, names, points)


def _listed(objectives: Any) -> list[Aim]:
    """Return the objectives as a list, and refuse too few, too many, or one that is there twice."""
    example = 'such as ["loss", "operations"]'
    if isinstance(objectives, str | Mapping | set | frozenset) or not isinstance(objectives, Iterable):
        raise MetaoptError(f"objectives must be a list of two to four, {example}, not {objectives!r}.")
    aims = list(objectives)
    if not _FEWEST <= len(aims) <= _MOST:
        raise MetaoptError(
            f"A trade-off takes two to four objectives, {example}, not {len(aims)}. "
            "For one, call the study itself."
        )
    for at, aim in enumerate(aims):
        if not isinstance(aim, str) and (not callable(aim) or isinstance(aim, type)):
            raise MetaoptError(f"Each of objectives must be a name or a function, not {aim!r}.")
        if aim in aims[:at]:
            raise MetaoptError(f"objectives names {aim!r} twice. Name each once.")
    return aims


def may_return_result(study: Any) -> bool:
    """Say whether something is one of our studies that return a result, or a user's own function."""
    if not callable(study):
        return False
    return not _is_ours(study) or inspect.signature(study).return_annotation == Result.__name__


def _defined(study: Any, net: Net, aims: list[Aim], options: dict[str, Any]) -> StudyDefined:
    """Let the study check its arguments and build its four lists, and stop it before it searches."""
    refusal = MetaoptError(
        f"trade_off needs a study that returns a Result, such as metaopt.reconfigure, not {study!r:.80}."
    )
    if not may_return_result(study):
        raise refusal
    try:
        inspect.signature(study).bind(net, objective=None, **options)
    except TypeError as error:
        raise MetaoptError(f"trade_off cannot call this study with these options: {error}.") from None
    try:
        study(net, objective=SeveralObjectives(aims), **options)
    except StudyDefined as defined:
        return defined.with_traceback(None)
    raise refusal


def _names(aims: list[Aim], terms: Iterable[Term]) -> list[str]:
    """Return each objective's column: its name as given, or its function's, numbered if that is taken.

    A name is taken too if results give it a figure or a unit, unless the objective is this package's own.
    """
    names: list[str] = []
    functions: list[Any] = []
    given = [aim for aim in aims if isinstance(aim, str)]
    reserved = {*RESERVED_NAMES, *MARKS, *OBJECTIVE_FIGURES} - {"function"}  # which stands for any lambda
    for place, (aim, term) in enumerate(zip(aims, terms, strict=True), start=1):
        if term.function in functions:
            twin = names[functions.index(term.function)]
            raise MetaoptError(f"objectives names {twin!r} twice, once as {aim!r}. Name each once.")
        name = aim if isinstance(aim, str) else term.name
        is_repeated = not isinstance(aim, str) and name in (*given, *names)
        is_taken = is_repeated or (name in reserved and not _is_ours(term.function))
        names.append(f"{name}_{place}" if is_taken else name)
        functions.append(term.function)
    return names


def _is_ours(function: Any) -> bool:
    return str(getattr(function, "__module__", "")).partition(".")[0] == __name__.partition(".")[0]
