"""One study on many nets: its table, its files, its index page, and a second run."""

import copy
import functools
import json
import re
import signal
import threading
from html import unescape
from urllib.parse import unquote

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils.errors import warn
from pandapower_metaopt.studies.many import call

from .. import nets
from ..lv_grids import LIMITS, catalogue, lv_grid
from ..report.names import HOSTILE

LOADS_MW = {"light": 0.5, "heavy": 1.5, "overloaded": 9.0}


@pytest.fixture(scope="module")
def rings():
    return {name: nets.ring((p_mw,) * 4) for name, p_mw in LOADS_MW.items()}


@pytest.fixture(scope="module")
def folder(rings, tmp_path_factory):
    path = tmp_path_factory.mktemp("nets")
    for name, net in rings.items():
        pp.to_json(net, str(path / f"{name}.json"))
    (path / "cut.json").write_text('{"_module": "pandapower.auxiliary", "_cla')
    for other in ("notes.txt", "~$open.xlsx", ".hidden.json"):
        (path / other).write_text("no net")
    return path


@pytest.fixture(scope="module")
def reconfigured(folder, tmp_path_factory):
    output = tmp_path_factory.mktemp("results")
    return metaopt.run_many(metaopt.reconfigure, folder, output, max_loading_percent=100), output


def links(output):
    """The text and the file of each link of the index page, from the top."""
    found = re.findall(r'<a href="([^"]*)">(.*?)</a>', (output / "index.html").read_text("utf-8"), re.S)
    return {unescape(text): output / unquote(unescape(address)) for address, text in found}


def total_load(net, factor=1.0):
    return {"load_mw": factor * net.load.p_mw.sum()}


def test_each_row_is_the_study_of_that_net_alone(reconfigured, rings):
    table, _ = reconfigured
    assert list(table.index) == ["cut", "heavy", "light", "overloaded"]
    assert table.feasible.tolist() == [False, True, True, False]
    assert table.error.notna().tolist() == [True, False, False, False]
    assert "cut.json cannot be read as a pandapower net" in table.error["cut"]
    for name, net in rings.items():
        alone = metaopt.reconfigure(net, max_loading_percent=100)
        expected = {**alone.after, **alone.before.add_suffix("_before")}
        assert table.loc[name, list(expected)].to_dict() == pytest.approx(expected)


def test_the_files_hold_the_result(reconfigured):
    table, output = reconfigured
    pp.runpp(net := pp.from_json(str(output / "heavy" / "net.json")), numba=False)
    assert net.res_line.pl_mw.sum() == pytest.approx(table.loss_mw["heavy"])
    assert (
        json.loads((output / "heavy" / "result.json").read_text())["after"]["loss_mw"]
        == table.loss_mw["heavy"]
    )
    assert (output / "heavy" / "report.html").stat().st_size < 100_000  # without its own copy of plotly


def test_the_index_has_broken_limits_first_and_then_the_largest_gain(reconfigured):
    _, output = reconfigured
    assert links(output) == {name: output / name / "report.html" for name in ("overloaded", "heavy", "light")}
    page = (output / "index.html").read_text("utf-8")
    assert "1 grid breaks limits; 1 grid could not be studied" in page
    assert "cut.json cannot be read" in page


@pytest.mark.parametrize(
    ("rows", "order"),
    [
        ({"investment": [1.0, 7.0, 3.0], "feasible": [False, True, True]}, [0, 1, 2]),
        ({"investment": [1.0, 7.0, 3.0], "secure": [True, True, False]}, [2, 1, 0]),
        ({"least_capacity_mw": [0.2, float("nan"), 0.1]}, [2, 0, 1]),
    ],
)
def test_the_index_ranks_by_what_the_study_finds(rows, order, rings, tmp_path):
    by_key = dict.fromkeys(range(3), rings["light"])
    metaopt.run_many(lambda net, row: row, by_key, tmp_path, row=lambda net, key: pd.DataFrame(rows).loc[key])
    assert list(links(tmp_path)) == list(map(str, order))


def test_any_key_stays_text_and_gets_a_folder_of_its_own(rings, tmp_path):
    keys = [
        HOSTILE,
        "../up",
        "..",
        "a/b",
        "A",
        "a",
        1,
        "1",
        ("x", 2),
        "index.html",
        "NUL",
        "javascript:x",
        "ü" * 300,
    ]
    table = metaopt.run_many(total_load, dict.fromkeys(keys, rings["light"]), output := tmp_path / "out")
    assert list(table.index) == keys
    assert table.error.isna().all()
    assert list(tmp_path.iterdir()) == [output]
    assert len({each.parent.name.casefold() for each in output.glob("*/result.json")}) == len(keys)
    assert set(links(output)) == set(map(str, keys))
    assert all(each.is_file() for each in links(output).values())
    assert "<script" not in (output / "index.html").read_text("utf-8")


def test_functions_make_each_nets_options_and_change_only_a_copy(rings):
    def factor(net):
        net.load["p_mw"] = 1.0
        return 3.0

    assert metaopt.run_many(total_load, rings, factor=factor).load_mw.tolist() == [12.0] * 3
    by_name = metaopt.run_many(total_load, rings, factor=lambda net, name: 1 / LOADS_MW[name])
    assert by_name.load_mw.tolist() == pytest.approx([4.0] * 3)


def test_an_iterator_serves_every_net(rings):
    assert (
        metaopt.run_many(lambda net, buses: sum(buses), rings, buses=iter([1, 2])).value.tolist() == [3] * 3
    )


def test_an_objective_is_no_function_of_the_net(rings):
    table = metaopt.run_many(
        metaopt.reconfigure, {"a": rings["light"]}, objective=lambda state: 2 * state.loss_mw
    )
    assert table.objective["a"] == pytest.approx(2 * table.loss_mw["a"])


def test_a_search_without_a_seed_does_not_depend_on_the_order():
    def study(net):
        result = metaopt.place_generators(net, algo="de", max_evaluations=60, polish=False, max_p_mw=3.0)
        return {"seed": result.seed, **result.after}

    given = {"a": nets.ring(), "b": nets.ring((2.0, 1.0, 0.5, 1.0))}
    forwards, backwards = (
        metaopt.run_many(study, given),
        metaopt.run_many(study, dict(reversed(given.items()))),
    )
    assert forwards.seed.tolist() == [0, 0]
    pd.testing.assert_frame_equal(forwards, backwards[::-1], check_exact=True)


def test_warnings_and_errors_stand_in_their_own_row(rings):
    def study(net):
        if net.load.p_mw[0] == LOADS_MW["heavy"]:
            raise SystemExit("gone")
        if net.load.p_mw[0] == LOADS_MW["light"]:
            warn("Look here.")
        return 1.0

    table = metaopt.run_many(study, rings | {"none": 5, "lost": "no such file.json"})
    assert table.warnings.tolist() == ["Look here.", None, None, None, None]
    assert table.error.tolist()[:3] == [None, "SystemExit: gone", None]
    assert table.error["none"].startswith("This is of the type int")
    assert "no such file.json cannot be read" in table.error["lost"]
    assert table.feasible.isna().tolist() == [True, False, True, False, False]


def _with_fault_data(net):
    net = copy.deepcopy(net)
    net.line[["failure_rate_per_year", "repair_time_h"]], net.switch["switching_time_h"] = (0.1, 5.0), 1.0
    return net


TWO_STEPS = {("load", "p_mw"): pd.DataFrame({0: [0.5, 2.0]})}
CALLS = {
    "hosting_capacity": (
        metaopt.hosting_capacity,
        {"min_vm_pu": 0.9},
        "least_capacity_mw",
        lambda r: r.p_mw.min(),
    ),
    "reliability": (metaopt.reliability, {}, "ens_mwh", lambda r: r.ens_mwh),
    "runpp": (metaopt.runpp, {"numba": False}, "max_vm_pu", lambda r: 1.0),
    "loss_sensitivity": (metaopt.loss_sensitivity, {}, "rows", len),
    "check_outages": (metaopt.check_outages, {}, "secure", lambda r: r.secure),
    "trade_off": (
        functools.partial(metaopt.trade_off, metaopt.reconfigure),
        {"objectives": ["loss", "operations"]},
        "loss_mw",
        lambda r: r.table.loss[r.compromise],
    ),
    "compare": (
        functools.partial(metaopt.compare, metaopt.reconfigure),
        {"algos": "de", "trials": 2, "max_evaluations": 50},
        "mean_objective_of_de",
        lambda r: r.summary["mean"]["de"],
    ),
    "schedule": (
        metaopt.schedule,
        {"profiles": TWO_STEPS, "objective": "loss", "reconfigure": True},
        "objective",
        lambda r: r.objective,
    ),
}


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("name", CALLS)
def test_every_call_gives_its_figures_and_files(name, rings, tmp_path):
    study, options, column, figure = CALLS[name]
    net = _with_fault_data(rings["heavy"])
    table = metaopt.run_many(study, {"a": net}, tmp_path, **options)
    assert table.error["a"] is None
    assert net.res_bus.empty
    assert table[column]["a"] == pytest.approx(figure(study(net, **options)))
    assert json.loads((tmp_path / "a" / "result.json").read_text())
    assert links(tmp_path)["a"].is_file()
    pd.testing.assert_frame_equal(
        metaopt.run_many(study, {"a": _with_fault_data(rings["heavy"])}, tmp_path, **options), table
    )


@pytest.mark.slow
def test_a_firm_hosting_capacity_says_whether_the_net_is_secure_as_given():
    given = {"light": nets.ring(), "heavy": nets.ring((5.0,) * 4, opened=(2,))}  # no line takes 15 MW
    table = metaopt.run_many(metaopt.hosting_capacity, given, buses=[2], secure_against=[0])
    assert table.feasible.all()
    assert table.secure.tolist() == [metaopt.check_outages(net, [0]).secure for net in given.values()]
    assert table.secure.tolist() == [True, False]


@pytest.mark.slow
def test_reinforcements_are_ranked_by_their_investment(tmp_path):
    grids = {name: lv_grid(0, houses=9) for name in ("sound", "weak", "weaker")}
    for net, scaling in zip(grids.values(), (1, 14, 25), strict=True):
        net.load["scaling"] = scaling
    table = metaopt.run_many(metaopt.reinforce, grids, tmp_path, catalogue=catalogue, **LIMITS)
    alone = [metaopt.reinforce(net, catalogue(net), seed=0, **LIMITS) for net in grids.values()]
    assert table.investment.tolist() == pytest.approx([each.measures.cost.sum() for each in alone])
    assert table.feasible.all()
    assert list(links(tmp_path)) == ["weaker", "weak", "sound"]
    assert json.loads((tmp_path / "weak" / "result.json").read_text())["measures"]


@pytest.fixture
def studied(rings, tmp_path):
    """Run on three nets, and return the names of those that were not skipped."""
    names = []

    def study(net, name, **options):
        names.append(name)
        return total_load(net)

    def run(given=rings, **options):
        names.clear()
        table = metaopt.run_many(study, given, tmp_path / "out", name=lambda net, name: name, **options)
        assert table.error.isna().all()
        return names

    return run


def test_a_second_run_repeats_only_what_has_changed(studied, rings, tmp_path, monkeypatch):
    assert studied(limit=1) == list(rings)
    assert studied(copy.deepcopy(rings), limit=1, progress=False) == []
    assert studied(rings | {"heavy": nets.ring((1.5, 1.5, 1.5, 1.5000001))}, limit=1) == ["heavy"]
    (tmp_path / "out" / "light" / "result.json").write_text("{")
    (tmp_path / "out" / "overloaded" / "done.json").write_text("[")
    assert studied(limit=1) == list(rings)
    assert studied(limit=2) == list(rings)
    monkeypatch.setattr(call, "package_digest", lambda: "the next release")
    assert studied(limit=2) == list(rings)


def test_a_file_that_an_option_reads_counts_as_that_option(studied, rings, tmp_path):
    for name in rings:
        (tmp_path / name).write_text("1")

    def read(net, name):
        return (tmp_path / name).read_text()

    studied(profile=read)
    (tmp_path / "light").write_text("2")
    assert studied(profile=read) == ["light"]


def test_a_changed_file_is_studied_again_and_a_broken_one_loses_its_old_result(rings, tmp_path):
    pp.to_json(rings["light"], path := str(tmp_path / "a.json"))
    assert metaopt.run_many(total_load, tmp_path, tmp_path).load_mw["a"] == 2
    pp.to_json(rings["heavy"], path)
    assert metaopt.run_many(total_load, tmp_path, tmp_path).load_mw.to_dict() == {"a": 6}
    (tmp_path / "a.json").write_text("{")
    assert metaopt.run_many(total_load, [path], tmp_path).error.notna().all()
    assert list((tmp_path / "a").iterdir()) == []


@pytest.mark.usefixtures("interruptible")
def test_a_search_that_ctrl_c_cut_short_is_not_done(rings, tmp_path):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")

    def study(net):
        if net.load.p_mw[0] == LOADS_MW["heavy"]:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                return {"load_mw": -1.0}
        return total_load(net)

    table = metaopt.run_many(study, rings, tmp_path)
    assert table.load_mw.dropna().to_dict() == {"light": 2}
    assert table.error[1:].str.startswith("KeyboardInterrupt").all()
    assert [each.parent.name for each in tmp_path.glob("*/done.json")] == ["light"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"study": "reconfigure"}, "study must be a call"),
        ({"study": metaopt.trade_off}, r"functools.partial\(metaopt.trade_off"),
        ({"study": metaopt.optimize}, "missing a required argument: 'controls'"),
        ({"sead": 1}, "reconfigure has no option 'sead'"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"n_jobs": 2, "callback": threading.Lock().acquire}, "cannot be sent to the workers"),
        ({"nets": "nowhere"}, "nowhere cannot be read as a folder"),
        ({"nets": "."}, "holds no .json or .xlsx file"),
        ({"nets": {}}, "nets is empty"),
        ({"nets": [{}]}, "may hold only paths"),
        ({"nets": ["a/x.json", "b/x.xlsx"]}, "Several files have the stem x"),
        ({"nets": {"a": "a/net.json"}, "output": "."}, "written over"),
        ({"output": 3}, "output must be"),
        ({"output": __file__}, "cannot be made"),
    ],
)
def test_what_would_fail_for_every_net_is_refused_at_once(arguments, message, rings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(metaopt.MetaoptError, match=message):
        metaopt.run_many(**{"study": metaopt.reconfigure, "nets": rings} | arguments)
