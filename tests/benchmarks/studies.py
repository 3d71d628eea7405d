"""Whole studies, warm, against pandapower's runpp on the same net."""

from functools import partial

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import pandapower_metaopt as metaopt

from .. import greedy, nets, pglib
from ..checks import solved
from ..tops_peer import tops_angles_degree
from .measuring import Row, in_runpp_calls, one_thread, peak_mb, peak_memory, runpp_seconds, seconds, timed


def candidates_per_runpp():
    net = nets.load("case33bw")
    problem = metaopt.Problem(net, [metaopt.controls.Switches()])
    points = np.random.default_rng(0).random((20_000, problem.dimension))
    each_s = seconds(lambda: problem.evaluate(points)) / len(points)
    yield Row("`case33bw`, candidates scored", runpp_seconds(net) / each_s, "in the time of one `runpp`")


def reconfiguration():
    for name in ("case33bw", "mv_oberrhein", "feeder880"):
        net = nets.load(name)
        yield in_runpp_calls(
            f"`reconfigure`, `{name}`", net, lambda net=net: metaopt.reconfigure(net, seed=0), repeats=8
        )
    yield peak_memory("`reconfigure`, `mv_oberrhein`", "metaopt.reconfigure(nets.load('mv_oberrhein'))")


def restoration():
    net = nets.load("1-MVLV-semiurb-all-0-sw")
    mv_lines = net.line.index[net.line.from_bus.map(net.bus.vn_kv) > 1]
    net.line.loc[mv_lines, "max_loading_percent"] = 1.01 * solved(net).res_line.loading_percent[
        mv_lines
    ].clip(40)
    outages = [solved(net).res_line.i_ka[mv_lines].idxmax()]

    def study():
        assert metaopt.reconfigure(net, outages=outages).after.unsupplied_mw > 0

    yield in_runpp_calls("A restoration that sheds, `1-MVLV-semiurb-all-0-sw`", net, study, repeats=1)


def outages():
    net = nets.load("mv_oberrhein")
    yield in_runpp_calls(
        "`check_outages`, `mv_oberrhein`", net, lambda: metaopt.check_outages(net), repeats=1
    )
    study = lambda: metaopt.reconfigure(net, keep_secure=True, seed=0)  # noqa: E731
    yield in_runpp_calls("`keep_secure=True`, `mv_oberrhein`", net, study, repeats=1)
    large = nets.load("lv_schutterwald")
    yield in_runpp_calls(
        "`check_outages`, `lv_schutterwald`", large, lambda: metaopt.check_outages(large), repeats=1
    )


def outages_growth():
    for buses in (25, 175, 1750):
        code = f"metaopt.check_outages(nets.district({buses}), max_operations=3)"
        grid = nets.district(buses)
        taken_s = timed(metaopt.check_outages, grid, max_operations=3)[0]
        detail = f"{taken_s:.2f} s, {peak_mb(code):.0f} MB"
        yield Row(
            f"`check_outages`, {buses:,} buses", taken_s / runpp_seconds(grid), "`runpp` calls", detail=detail
        )


def hosting():
    for name in ("mv_oberrhein", "lv_schutterwald"):
        net = nets.load(name)
        yield in_runpp_calls(
            f"`hosting_capacity`, `{name}`",
            net,
            lambda net=net: metaopt.hosting_capacity(net),
            repeats=1,
        )
    yield peak_memory(
        "`hosting_capacity`, `lv_schutterwald`",
        "metaopt.hosting_capacity(nets.load('lv_schutterwald'))",
    )
    net = nets.load("1-MV-rural--0-sw")
    year = pytest.importorskip("simbench").get_absolute_values(net, profiles_instead_of_study_cases=True)
    study = lambda: metaopt.hosting_capacity(net, profiles=year)  # noqa: E731
    yield in_runpp_calls("`hosting_capacity`, `1-MV-rural--0-sw` over its year", net, study, repeats=1)
    for net in map(nets.district, (175, 1750)):
        yield in_runpp_calls(
            f"`hosting_capacity`, {len(net.bus) - 1:,} buses",
            net,
            lambda net=net: metaopt.hosting_capacity(net),
            repeats=1,
        )


def firm_hosting():
    net = nets.load("mv_oberrhein")
    for kind in ("generation", "load"):
        study = partial(metaopt.hosting_capacity, net, kind=kind, secure_against="all")
        study(net.load.bus[:1].tolist())  # warms up in far less time than all buses take
        taken_s, work = timed(study)[0], f"Firm capacity for {kind}, `mv_oberrhein`"
        yield Row(work, taken_s / runpp_seconds(net), "`runpp` calls", detail=f"{taken_s:.0f} s")
    yield peak_memory(
        "Firm capacity for generation, `mv_oberrhein`",
        "metaopt.hosting_capacity(nets.load('mv_oberrhein'), secure_against='all')",
    )


def controllers():
    net, plain = nets.load("mv_oberrhein"), nets.load("mv_oberrhein")
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 1.03, 1.05)
    study = lambda: metaopt.reconfigure(net, seed=0)  # noqa: E731
    yield in_runpp_calls("`reconfigure`, `mv_oberrhein` with tap controllers", plain, study)

    net, plain = nets.load("1-MV-rural--0-sw"), nets.load("1-MV-rural--0-sw")
    year = pytest.importorskip("simbench").get_absolute_values(net, profiles_instead_of_study_cases=True)
    pytest.importorskip("simbench").apply_const_controllers(net, year)
    net.trafo["tap_changer_type"] = plain.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, net.trafo.index.tolist(), 1.0, 1.02)
    plain_s = seconds(lambda: metaopt.reconfigure(plain, profiles=year, seed=0), repeats=1)
    own_s = seconds(lambda: metaopt.reconfigure(net, profiles="controllers", seed=0), repeats=1)
    work = "`reconfigure`, `1-MV-rural--0-sw` over its year, with `ConstControl`s and a tap controller"
    yield Row(work, own_s / plain_s, "times as long as without them", detail=f"{own_s:.2f} s")


def placement():
    net = nets.load("feeder69")
    study = lambda: metaopt.place_capacitors(net, count=3, reconfigure=True, seed=0)  # noqa: E731
    yield in_runpp_calls("Three capacitors with switches, `feeder69`", net, study)


def large_placement():
    net = nets.load("feeder10560")
    for work, study, count in [
        ("Ten capacitors", metaopt.place_capacitors, 10),
        ("Three generators", metaopt.place_generators, 3),
    ]:
        yield in_runpp_calls(
            f"{work}, `feeder10560`", net, partial(study, net, count=count, seed=0), repeats=1
        )


def placement_against_greedy():
    net = greedy.redrawn("feeder415", seed=0)
    ours_s, result = timed(metaopt.place_generators, net, count=8, seed=0)
    theirs_s, greedy_mw = timed(greedy.least_loss_mw, net, 8)
    detail = f"{ours_s:.1f} s against {theirs_s:.1f} s"
    yield Row(
        "Eight generators, `feeder415` with generation",
        result.after.loss_mw / greedy_mw,
        "times a greedy search's loss",
        detail,
    )


def polished_krill_herd():
    for name in ("feeder415", "feeder880"):
        net = nets.load(name)
        yield in_runpp_calls(
            f"`reconfigure` by `okh`, `{name}`",
            net,
            partial(metaopt.reconfigure, net, algo="okh", seed=0),
            repeats=1,
        )


def reactive_dispatch():
    net, work = nets.load("reactive118"), "`dispatch_reactive`, `reactive118`"
    yield in_runpp_calls(work, net, lambda: metaopt.dispatch_reactive(net, seed=0))
    yield peak_memory(work, "metaopt.dispatch_reactive(nets.load('reactive118'))")


def optimal_power_flow():
    for name in ("case118_ieee", "case300_ieee", "case793_goc", "case1354_pegase"):
        net = pglib.load(name)
        ours_s = seconds(lambda net=net: metaopt.dispatch_generation(net, seed=0), repeats=2)
        theirs_s = seconds(lambda net=net: pp.runopp(net), repeats=1)
        detail = f"{ours_s:.2f} s against {theirs_s:.2f} s"
        yield Row(
            f"`dispatch_generation`, `{name}`", theirs_s / ours_s, "times as fast as `runopp`", detail=detail
        )
    code = (
        "from tests import pglib; assert metaopt.dispatch_generation(pglib.load('case9241_pegase')).feasible"
    )
    yield peak_memory("`dispatch_generation`, `case9241_pegase`", code)


def stable_dispatch():
    net, fault, work = (
        nets.load("stability39"),
        metaopt.Fault(28, 0.1, 34),
        "`dispatch_generation`, `stability39`",
    )
    yield in_runpp_calls(work, net, lambda: metaopt.dispatch_generation(net, faults=[fault], seed=0))
    yield peak_memory(
        work, f"metaopt.dispatch_generation(nets.load('stability39'), faults=[metaopt.{fault!r}])"
    )


def swings():
    net, fault = nets.load("stability39"), metaopt.Fault(28, 0.03, 34)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.5, 1.5
    net.gen["min_p_mw"], net.gen["max_p_mw"] = net.gen.p_mw - 5, net.gen.p_mw + 5
    problem = metaopt.Problem(net, [metaopt.controls.ActivePower()], "fuel_cost", faults=[fault])
    points = np.random.default_rng(0).random((2000, problem.dimension))
    assert not problem.evaluate(points).violation.any(), "every candidate must swing for the whole 5 s"
    with one_thread():
        ours_s = seconds(lambda: problem.evaluate(points)) / len(points)
    theirs_s = seconds(lambda: tops_angles_degree(net, fault, step_s=0.01), repeats=1)
    detail = f"{1e6 * ours_s:.0f} µs against {theirs_s:.1f} s"
    yield Row(
        "A stable 5 s swing of 39 buses, one thread",
        theirs_s / ours_s,
        "times as fast as TOPS",
        detail=detail,
    )


BENCHMARKS = [
    candidates_per_runpp,
    reconfiguration,
    restoration,
    outages,
    outages_growth,
    hosting,
    firm_hosting,
    controllers,
    placement,
    large_placement,
    placement_against_greedy,
    polished_krill_herd,
    reactive_dispatch,
    optimal_power_flow,
    stable_dispatch,
    swings,
]
