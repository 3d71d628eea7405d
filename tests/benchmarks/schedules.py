"""Schedules, against pandapower's runpp on the same net."""

from functools import partial

import numpy as np
import pandas as pd

import pandapower_metaopt as metaopt

from .. import schedules as cases
from .measuring import Row, in_runpp_calls, peak_mb, runpp_seconds, timed


def schedules():
    for name, (net, profiles), objective in (
        ("a day of two batteries on `case33bw`", cases.batteries(), "fuel_cost"),
        ("a day of ramps on `case118_ieee`", cases.ramps(), "fuel_cost"),
        ("a day of curtailment on `1-MV-rural--2-sw`", cases.curtailment(), "curtailment"),
    ):
        yield in_runpp_calls(f"`schedule`, {name}", net, partial(metaopt.schedule, net, profiles, objective))


def year_of_curtailment():
    net, profiles = cases.curtailment(period="2016", code="1-MV-semiurb--2-sw")
    metaopt.schedule(net, {key: each.iloc[:96] for key, each in profiles.items()}, "curtailment")
    taken_s, result = timed(metaopt.schedule, net, profiles, "curtailment")
    assert result.feasible
    detail = (
        f"{taken_s:.1f} s; {result.curtailed_mw.any(axis=1).sum():,} of {len(result.steps):,} steps curtail"
    )
    work = "`schedule`, a year of curtailment on `1-MV-semiurb--2-sw`"
    yield Row(work, taken_s / runpp_seconds(net), "`runpp` calls", detail)


def days_of_batteries(days):
    """Return the seconds that it takes to schedule the same day so many times over."""
    net, day = cases.batteries()
    metaopt.schedule(net, day)
    hours = pd.date_range("2026-01-01", periods=24 * days, freq="h")
    profiles = {key: pd.DataFrame(np.tile(each, (days, 1)), hours, each.columns) for key, each in day.items()}
    taken_s, result = timed(metaopt.schedule, net, profiles)
    assert result.feasible
    return taken_s


def year_of_batteries():
    month_s, year_s = days_of_batteries(30), days_of_batteries(365)
    work = "`schedule`, a year of two batteries"
    yield Row(work, year_s / month_s, "times as long as 30 days", f"{year_s:.1f} s against {month_s:.1f} s")
    code = "from tests.benchmarks.schedules import days_of_batteries; days_of_batteries(365)"
    yield Row(f"{work}, peak memory", peak_mb(code), "MB")


BENCHMARKS = [schedules, year_of_curtailment, year_of_batteries]
