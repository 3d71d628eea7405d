"""One decision for many steps, against pandapower's own time series."""

import copy
import functools
import io

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pandapower_metaopt as metaopt

from .. import nets
from ..checks import assert_same_tables, loss_mw, solved


def random_profiles(net, steps, keys=(("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))):
    rng, day = np.random.default_rng(0), 1 + 0.5 * np.sin(np.arange(steps) / 7)[:, None]
    return {
        (table, column): pd.DataFrame(
            net[table][column].to_numpy() * day * rng.uniform(0.5, 1.3, (steps, len(net[table]))),
            columns=net[table].index,
        )
        for table, column in keys
    }


def at_step(net, profiles, step, run=solved):
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        net[table].loc[frame.columns, column] = frame.loc[step]
    return run(net) or net


def time_series(net, profiles):
    net, steps = copy.deepcopy(net), list(next(iter(profiles.values())).index)
    for (table, column), frame in profiles.items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame), recycle=False)
    logged = [("res_bus", "p_mw"), ("res_bus", "vm_pu")]
    writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
    run_timeseries(net, steps, verbose=False, numba=False, tolerance_mva=1e-10)
    return -writer.output["res_bus.p_mw"].sum(axis=1), writer.output["res_bus.vm_pu"]


@pytest.mark.parametrize("steps", [3, 30, 96])
@pytest.mark.slow_after(1)
def test_energy_and_extremes_match_pandapowers_time_series(steps):
    net = nets.random_net(1)
    untouched, profiles = copy.deepcopy(net), random_profiles(net, steps)
    result = metaopt.reconfigure(net, profiles=profiles, seed=0)
    assert_same_tables(net, untouched)
    assert result.net.load.p_mw.equals(net.load.p_mw)
    for figures, state in ((result.before, net), (result.after, result.net)):
        losses_mw, vm_pu = time_series(state, profiles)
        assert figures.energy_loss_mwh == figures.objective == pytest.approx(losses_mw.sum() / 4, rel=1e-6)
        assert (figures.min_vm_pu, figures.max_vm_pu) == pytest.approx((vm_pu.min().min(), vm_pu.max().max()))
        assert figures.loss_mw == pytest.approx(loss_mw(solved(state)), abs=1e-7)
    assert result.after.objective < result.before.objective
    assert ("come from metaopt's own power flow" in str(result)) == (steps > 24)


@pytest.mark.slow
def test_a_year_of_repeated_days_loses_365_days():
    net = nets.random_net(1)
    day = random_profiles(net, 24)
    hours = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    year = {key: pd.concat([frame] * 365).set_axis(hours) for key, frame in day.items()}
    result = metaopt.reconfigure(net, profiles=year, seed=0)
    assert result.after.energy_loss_mwh == pytest.approx(
        365 * time_series(result.net, day)[0].sum(), rel=1e-6
    )
    assert result.changes.equals(metaopt.reconfigure(net, profiles=day, algo="exhaustive").changes)


@pytest.mark.parametrize("generator", [False, True])
@pytest.mark.slow_after(1)
def test_the_kernel_follows_every_kind_of_column(generator):
    net = nets.random_net(2, zip_loads=True, generator=generator)
    pp.create_storage(net, net.load.bus.iloc[0], 0.3, 1.0, q_mvar=0.1)
    net.load.loc[1, "in_service"] = False
    keys = [
        (table, column) for table in ("load", "sgen", "storage") for column in ("p_mw", "q_mvar", "scaling")
    ]
    profiles = random_profiles(net, 3, keys + [("gen", "p_mw")] * generator)
    profiles["load", "p_mw"] = profiles["load", "p_mw"].iloc[:, ::2]
    for table in ("ext_grid", "gen"):
        profiles[table, "vm_pu"] = pd.DataFrame(
            [net[table].vm_pu + rise for rise in (0, 0.01, -0.01)], range(3)
        )
    problem = metaopt.Problem(
        net, [metaopt.controls.Switches()], profiles=profiles, step_hours=[1, 2, 4], engine="compiled"
    )
    point = np.full(problem.dimension, 0.4)
    exact = functools.partial(metaopt.runpp, tolerance_mva=1e-11, numba=False)
    losses_mw = [loss_mw(at_step(problem.to_net(point), profiles, step, exact)) for step in range(3)]
    assert problem.evaluate(point).objective[0] == pytest.approx(np.dot(losses_mw, [1, 2, 4]), rel=1e-6)


def ring_with_a_rare_peak(steps):
    """Bus 2 is best fed over line 1, which its peak overloads. No extreme of the start shows that step."""
    net = nets.ring(opened=(0,))
    net.line.loc[1, "max_i_ka"], net.line.loc[3, "max_i_ka"] = 0.05, 0.2
    p_mw = pd.DataFrame(np.random.default_rng(0).uniform(0.95, 1.05, (steps, 4)))
    p_mw.iloc[steps // 3], p_mw.iloc[1], p_mw.iloc[-1] = [0.2, 1.9, 0.9, 1.0], 1.2, 0.5
    return net, {("load", "p_mw"): p_mw}


@pytest.mark.parametrize("options", [{}, {"algo": "okh", "polish": False}])
@pytest.mark.parametrize("steps", [9, 2000])
@pytest.mark.slow_after(1)
def test_a_limit_at_another_step_changes_the_answer(steps, options):
    net, profiles = ring_with_a_rare_peak(steps)
    snapshot = metaopt.reconfigure(net)
    result = metaopt.reconfigure(net, profiles=profiles, seed=0, **options)
    loadings = [
        at_step(each.net, profiles, steps // 3).res_line.loading_percent.max() for each in (snapshot, result)
    ]
    assert loadings[0] > 100 > loadings[1]
    assert result.feasible
    assert result.after.energy_loss_mwh < result.before.energy_loss_mwh
    broken = metaopt.optimize(snapshot.net, [], profiles=profiles).violations
    assert broken[["element_index", "step", "value"]].to_numpy().tolist() == [
        [1, steps // 3, pytest.approx(loadings[0])]
    ]


def test_load_levels_with_weights_place_a_capacitor():
    net = nets.load("case33bw")
    levels = pd.DataFrame(np.outer([0.5, 1.0, 1.1], np.ones(32)), ["light", "usual", "peak"])
    profiles, hours = {("load", "scaling"): levels}, [2000, 5260, 1500]
    result = metaopt.place_capacitors(
        net, profiles=profiles, step_hours=hours, objective="annual_cost", seed=0
    )
    losses_mw = [loss_mw(at_step(result.net, profiles, level)) for level in levels.index]
    assert result.after.energy_loss_mwh == pytest.approx(np.dot(losses_mw, hours))
    assert result.after.loss_cost == pytest.approx(168e3 * np.average(losses_mw, weights=hours))
    assert result.after.saving == pytest.approx(result.before.annual_cost - result.after.annual_cost)
    assert result.after.saving > 0


@pytest.mark.parametrize(
    ("study", "options"),
    [
        (metaopt.place_generators, {"count": 2}),
        (metaopt.dispatch_reactive, {}),
        (metaopt.reconfigure, {"max_operations": 2}),
        (metaopt.reconfigure, {"outages": [3]}),
    ],
)
@pytest.mark.slow_after(1)
def test_other_studies_take_long_profiles(study, options):
    net = nets.random_net(1)
    profiles = random_profiles(net, 50)
    result = study(net, profiles=profiles, seed=0, **options)
    assert len(result.changes)
    assert result.after.energy_loss_mwh == pytest.approx(
        time_series(result.net, profiles)[0].sum() / 4, rel=1e-6
    )
    assert result.before.notna().all()


@pytest.mark.slow
def test_the_pandapower_engine_gives_the_same():
    net, profiles = ring_with_a_rare_peak(6)
    ours, theirs = (metaopt.reconfigure(net, profiles=profiles, engine=e) for e in ("compiled", "pandapower"))
    pd.testing.assert_series_equal(ours.after, theirs.after)


@pytest.mark.slow
def test_a_simbench_year():
    net = nets.load("1-MV-rural--0-sw")
    profiles = nets.simbench_year(net)
    result = metaopt.reconfigure(net, profiles=profiles, seed=0)
    for_the_snapshot = metaopt.optimize(metaopt.reconfigure(net, seed=0).net, [], profiles=profiles)
    assert result.after.energy_loss_mwh < result.before.energy_loss_mwh
    assert result.after.energy_loss_mwh <= for_the_snapshot.after.energy_loss_mwh
    assert result.engine == "compiled"


def test_the_order_of_rows_and_columns_does_not_matter():
    net = nets.random_net(1)
    profiles = random_profiles(net, 100)
    shuffled = {
        key: frame.sample(frac=1, random_state=at).sample(frac=1, axis=1, random_state=at).rename(columns=str)
        for at, (key, frame) in enumerate(reversed(profiles.items()))
    }
    results = [metaopt.reconfigure(net, profiles=each, seed=0) for each in (profiles, shuffled)]
    assert results[0].after.equals(results[1].after)


@pytest.mark.slow
def test_a_step_without_a_solution_is_named():
    net, profiles = ring_with_a_rare_peak(100)
    profiles["load", "p_mw"].iloc[70] = 1e4
    with pytest.raises(metaopt.MetaoptError, match="fails at step 70"):
        metaopt.reconfigure(net, profiles=profiles)


P, Q = ("load", "p_mw"), ("load", "q_mvar")
FRAME = pd.DataFrame(np.ones((6, 4)))
HOURLY = FRAME.set_axis(pd.date_range("2025-01-01", periods=6, freq="h"))


@pytest.mark.parametrize(
    ("profiles", "step_hours", "message"),
    [
        (FRAME, None, "must be a dict"),
        ({}, None, "no steps"),
        ({P: FRAME.to_numpy()}, None, "must be a DataFrame"),
        ({("load", "p_kw"): FRAME}, None, "p_kw"),
        ({"load": FRAME}, None, "key 'load'"),
        ({P: FRAME.rename(columns={2: 17})}, None, "column 17"),
        ({P: FRAME.rename(columns={2: 1})}, None, "two columns for load 1"),
        ({P: FRAME.mask(np.eye(6, 4, -2) > 0)}, None, "load 0 at step 2"),
        ({P: FRAME.astype(object).mask(np.eye(6, 4, -5) > 0, "n/a")}, None, "load 0 at step 5"),
        ({P: FRAME, Q: FRAME[:5]}, None, "q_mvar.* has 5 steps"),
        ({P: FRAME, Q: HOURLY}, None, "q_mvar.* has step 2025"),
        ({P: FRAME.drop(3)}, None, "gap .* after 2"),
        ({P: HOURLY.drop(HOURLY.index[3])}, None, "gap .* after 2025-01-01 02:00"),
        ({P: HOURLY.drop(HOURLY.index[3]).rename(str)}, None, "gap .* after 2025-01-01 02:00"),
        ({P: HOURLY.set_axis(HOURLY.index.strftime("%d.%m.%Y %H:%M"))}, None, "times as text"),
        ({P: FRAME.rename({3: 2})}, None, "repeated"),
        ({P: pd.DataFrame(np.ones((1_000_001, 1)))}, None, "limit is 1,000,000"),
        ({P: FRAME}, 0, "step_hours"),
        ({P: FRAME}, [1, 2], "one value for each"),
        ({P: FRAME}, [1, 2, 3, 4, 5, -1], "not negative"),
        ({P: FRAME, Q: FRAME[::-1]}, [1, 2, 3, 4, 5, 6], "different orders"),
        (None, 1.0, "belongs to profiles"),
    ],
)
def test_bad_profiles(profiles, step_hours, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.reconfigure(nets.ring(), profiles=profiles, step_hours=step_hours)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("parse_dates", [False, True])
@pytest.mark.filterwarnings("ignore:.*mixed time zones")
def test_hours_saved_as_csv_stay_hours_also_when_the_clocks_change(zone, parse_dates):
    net = nets.ring()
    hours = pd.date_range("2025-10-26", periods=6, freq="h", tz=zone)
    text = pd.DataFrame(1.0, hours, net.load.index).to_csv()
    scaling = pd.read_csv(io.StringIO(text), index_col=0, parse_dates=parse_dates)
    result = metaopt.optimize(net, [], profiles={("load", "scaling"): scaling})
    assert result.after.energy_loss_mwh == pytest.approx(6 * loss_mw(solved(net)), rel=1e-6)
    assert "6 steps, which last 6 h" in str(result)


def test_a_profile_may_not_set_what_the_study_sets():
    net = nets.load("case9")
    with pytest.raises(metaopt.MetaoptError, match="sets gen 0, and so does the study"):
        metaopt.dispatch_generation(net, profiles=random_profiles(net, 2, [("gen", "p_mw")]))
