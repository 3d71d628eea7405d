"""The same grid, as people really keep it, gives the same answer."""

import copy
import functools
import gzip

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import reindex_buses, reindex_elements

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli.files import read_net
from pandapower_metaopt.report.export.page import as_page

from .. import checks, nets
from ..town import SAVED_BY_PANDAPOWER_2, TABLES, town

STUDIES = {
    "reconfigure": metaopt.reconfigure,
    "place_capacitors": functools.partial(metaopt.place_capacitors, max_evaluations=1000),
    "dispatch_reactive": functools.partial(metaopt.dispatch_reactive, max_evaluations=3000),
}
NAMES = ["Подстанция Север", "变电站", "محطة", "<b>&amp;", "$x_{1$", "=1+1", "{0} %s"]
OPTIONAL_COLUMNS = {
    "bus": ["min_vm_pu", "max_vm_pu", "zone", "type"],
    "line": ["max_loading_percent", "g_us_per_km", "df", "parallel", "type"],
    "trafo": ["max_loading_percent", "df", "tap_step_degree", "controllable"],
    "switch": ["z_ohm", "in_ka", "controllable"],
    "load": ["scaling", "sn_mva", "const_z_p_percent", "const_i_q_percent", "controllable"],
    "sgen": ["scaling", "sn_mva", "controllable"],
    "gen": ["min_p_mw", "max_p_mw", "min_vm_pu", "max_vm_pu", "controllable"],
    "shunt": ["vn_kv", "controllable"],
    "ext_grid": ["min_q_mvar", "max_q_mvar", "controllable"],
}


def shuffled_rows(net):
    for table in TABLES:
        net[table] = net[table].sample(frac=1, random_state=1)


def gaps_in_the_indices(net):
    reindex_buses(net, {bus: 1000 - 7 * bus for bus in net.bus.index})
    for table in TABLES[1:]:
        reindex_elements(net, table, 500 - 3 * net[table].index)


def another_sn_mva(net):
    net.sn_mva = 250.0


def reversed_lines(net):
    net.line[["from_bus", "to_bus"]] = net.line[["to_bus", "from_bus"]].to_numpy()


def object_dtypes(net):
    for table in TABLES:
        net[table] = net[table].astype(object)


def nullable_dtypes(net):
    for table in TABLES:
        net[table] = net[table].convert_dtypes()


def nan_in_optional_columns(net):
    for table, columns in OPTIONAL_COLUMNS.items():
        net[table][columns] = np.nan


def elements_out_of_service(net):
    off = {"in_service": False}
    retired = pp.create_bus(net, 20.0, **off)
    pp.create_load(net, retired, 3.0)
    pp.create_switch(net, retired, 5, "b")
    pp.create_switch(net, 1, nets.add_line(net, 1, 5, **off), "l")
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV", **off)
    pp.create_ext_grid(net, 5, **off)
    pp.create_gen(net, 4, 2.0, vm_pu=1.05, min_q_mvar=1.0, max_q_mvar=2.0, **off)
    pp.create_load(net, 6, 9.0, const_z_p_percent=100.0, **off)
    pp.create_sgen(net, 6, 9.0, **off)
    pp.create_shunt(net, 6, -1.0, max_step=3, **off)


def stale_results(net):
    earlier = copy.deepcopy(net)
    earlier.load["p_mw"] *= 2
    pp.create_load(earlier, pp.create_bus(earlier, 20.0), 1.0)
    earlier.switch.loc[net.switch.index[0], "closed"] = False
    earlier = checks.solved(earlier)
    net.update({key: value for key, value in earlier.items() if key.startswith(("res_", "_", "converged"))})


def user_pf_options(net):
    pp.set_user_pf_options(net, algorithm="bfsw", init="results", max_iteration=2, tolerance_mva=1e-3)


def odd_names(net):
    net.name = NAMES[3]
    for table in TABLES:
        net[table]["name"] = np.resize(NAMES, len(net[table]))


def through_json(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def through_excel(net, folder):
    pp.to_excel(net, str(folder / "net.xlsx"))
    return folder / "net.xlsx"


def with_a_byte_order_mark(net, folder):
    (folder / "net.json").write_text(pp.to_json(net), encoding="utf-8-sig")
    return folder / "net.json"


def saved_by_pandapower_2(net, folder):
    (folder / "net.json").write_bytes(gzip.decompress(SAVED_BY_PANDAPOWER_2.read_bytes()))
    return folder / "net.json"


HABITS = [
    elements_out_of_service,
    gaps_in_the_indices,
    stale_results,
    shuffled_rows,
    another_sn_mva,
    reversed_lines,
    nan_in_optional_columns,
    user_pf_options,
    odd_names,
    object_dtypes,
    nullable_dtypes,
]
FILES = [through_json, through_excel, with_a_byte_order_mark, saved_by_pandapower_2]


def run(study, net):
    """Only the dispatch keeps the generator, so that both kernels are tried."""
    if study != "dispatch_reactive":
        net.gen.loc[:, "in_service"] = False
    given = copy.deepcopy(net)
    result = STUDIES[study](net, seed=0)
    checks.assert_same_tables(net, given)
    return result


def changes_by_label(net, result):
    """What ``apply`` writes into the user's own tables. A new row is known by its bus."""
    changed = copy.deepcopy(net)
    result.apply(changed)
    cells = {}
    for table, row, column, *_ in result.changes.itertuples(index=False):
        is_new = row not in net[table].index
        label = net.bus.label[changed[table].bus[row]] if is_new else net[table].label[row]
        if column != "bus":
            cells[f"{column} of {label}"] = float(changed[table].at[row, column])
    return cells


@functools.cache
def tidy_answer(study):
    net = town()
    result = run(study, net)
    checks.assert_true_result(net, result)
    assert result.after.loss_mw < 0.99 * result.before.loss_mw
    return result, changes_by_label(net, result)


def assert_same_answer(study, net):
    result, (expected, changes) = run(study, net), tidy_answer(study)
    assert (result.engine, result.feasible) == ("compiled", True)
    assert changes_by_label(net, result) == pytest.approx(changes, abs=1e-4)
    pd.testing.assert_series_equal(result.before, expected.before, rtol=1e-6)
    pd.testing.assert_series_equal(result.after, expected.after, rtol=1e-3)
    assert result.after.loss_mw == pytest.approx(expected.after.loss_mw, rel=1e-6)
    assert str(result).startswith("Feasible. The loss falls")
    assert "<b>&amp;" not in as_page(result._document(is_hurried=True))


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.slow
def test_tables_as_people_keep_them(habit, study):
    net = town()
    habit(net)
    assert_same_answer(study, net)


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("save", FILES)
@pytest.mark.slow_after(1)
def test_files_as_people_keep_them(save, study, tmp_path):
    assert_same_answer(study, read_net(str(save(town(), tmp_path))))


@pytest.mark.parametrize("study", STUDIES)
def test_all_habits_at_once(study):
    net = town()
    for habit in HABITS:
        habit(net)
    assert_same_answer(study, net)
