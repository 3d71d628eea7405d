"""What a restoration's report says of the failure, of what tripped, and of a state without a solution."""

import json

import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.report.as_json import as_json

from .. import nets
from .test_page import Page


def double_line(load_mw, km=1.0, **options):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    for _ in range(1 if options else 2):
        nets.add_line(net, 0, 1, km, **options)
    pp.create_load(net, 1, load_mw)
    return net


def marks_of(page):
    return {(mark["kind"], mark["name"]) for mark in page.drawn[0]["marks"] if mark["kind"] != "source"}


def test_the_loss_of_one_circuit_is_a_failure_and_no_set_point():
    result = metaopt.reconfigure(double_line(1.0, parallel=2), outages=[0])
    page = Page(result.to_html())
    assert "failed  line 0   one of 2 circuits" in str(result)
    assert "The outage of one circuit of Line 0 cuts off no load." in page.texts
    assert marks_of(page) == {("fault", "Line 0")}
    assert not any("set-point" in text or "parallel" in text for text in page.texts)
    assert result.switching_plan().empty


@pytest.mark.parametrize("table", ["gen", "sgen", "load", "storage", "shunt", "dcline"])
def test_the_loss_of_a_unit_is_a_failure_and_no_operation(table):
    net = double_line(1.0)
    create = {
        "gen": lambda: pp.create_gen(net, 1, 0.5, name="Unit"),
        "sgen": lambda: pp.create_sgen(net, 1, 0.5, name="Unit"),
        "load": lambda: pp.create_load(net, 1, 0.5, name="Unit"),
        "storage": lambda: pp.create_storage(net, 1, 0.5, 1.0, name="Unit"),
        "shunt": lambda: pp.create_shunt(net, 1, 0.5, name="Unit"),
        "dcline": lambda: pp.create_dcline(net, 0, 1, 0.5, 0.0, 0.0, 1.0, 1.0, name="Unit"),
    }
    result = metaopt.reconfigure(net, outages={table: [create[table]()]})
    page = Page(result.to_html())
    assert f"failed  {table} " in str(result)
    assert any(text.startswith("The outage of Unit") for text in page.texts)
    assert marks_of(page) == {("fault", "Unit")}
    assert result.switching_plan().empty


def test_the_page_says_what_tripped():
    net = nets.ring(opened=(4,))
    net.switch["type"] = ["CB", "LBS", "LBS", "LBS", "LBS"]
    pp.create_sgen(net, 4, 0.5, name="Solar park")
    result = metaopt.reconfigure(net, outages=[2])
    page, plan = Page(result.to_html()), result.switching_plan()
    assert plan[["element_index", "action", "isolates"]].to_numpy().tolist() == [
        *([2, "open", True], [3, "open", True], [0, "close", True], [4, "close", False])
    ]
    assert "Reclose" in page.texts
    assert any(text.endswith("generation that tripped still off: Solar park.") for text in page.texts)
    assert "Protection trips switch 0" in str(result)


@pytest.mark.parametrize("profiles", [None, {("load", "p_mw"): pd.DataFrame({0: [1.0, 15.0]})}])
@pytest.mark.slow_after(1)
def test_each_form_says_that_the_power_flow_has_no_solution(profiles, tmp_path):
    net = double_line(1.0 if profiles else 15.0, km=25.0)
    result = metaopt.check_outages(net, min_vm_pu=0.5, profiles=profiles).restoration("line", 0)
    headline = "Infeasible: the power flow has no solution"
    assert str(result).lower().startswith(headline.lower())
    for text in (result.to_html(), result._repr_html_()):
        assert headline in Page(text).texts
        assert not any("nan" in each.lower().split() for each in Page(text).texts)
    result.to_excel(tmp_path / "report.xlsx")
    assert pd.read_excel(tmp_path / "report.xlsx", header=None).iloc[0, 0] == headline
    asked = {
        "plan": result.switching_plan(),
        "gains": result.gain_by_operations(),
        "others": result.alternatives,
    }
    assert json.loads(as_json(result, asked))["violations"][0]["quantity"] == "power_flow"


def test_a_constraints_name_reaches_the_page_unchanged():
    name = "line 1 at 2 import_mw"
    constraints = {name: lambda state: state.line_loading_percent[:, 1] - 15}
    check = metaopt.check_outages(double_line(3.0), [0], constraints=constraints)
    for report in (check, check.restoration("line", 0)):
        assert any(f"the constraint “{name}” at " in text for text in Page(report.to_html()).texts)
