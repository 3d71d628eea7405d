"""What a report says, as a page, in a notebook and as a workbook."""

import json
import pickle
import sys
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.report.results import result as result_module

from .. import nets
from .names import HOSTILE, KINDS


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.texts, self.drawn = [], [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append("data" if "data-draws" in dict(attributes) else tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if self.tags and self.tags[-1] == "data" and data.strip():
            self.drawn.append(json.loads(data))
        elif self.tags and self.tags[-1] not in ("script", "style") and data.strip():
            self.texts.append(data)


def test_the_page_opens_with_the_verdict_and_has_worded_tables(tmp_path):
    result = metaopt.reconfigure(nets.load("case33bw"), max_operations=2)
    text = result.to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == text
    texts = Page(text).texts
    assert texts[2:5] == [
        "All limits hold",
        "The loss falls from 202.7 kW to 153.5 kW, by 24.3 %.",
        "That takes 2 switching operations.",
    ]
    assert {
        "Switching plan",
        "Loss (MW)",
        "Lowest voltage (pu)",
        "0.1535",
        "Line 34",
        "Bus 11 to Bus 21",
    } <= set(texts)
    assert [each for each in texts if "_" in each] == []


def test_an_infeasible_result_says_so_first():
    texts = Page(metaopt.reconfigure(nets.ring(), min_vm_pu=0.999)._repr_html_()).texts
    assert texts[1].startswith("Infeasible")
    assert "against a limit of 0.999 pu" in texts[2]


@pytest.mark.parametrize("kind", KINDS)
def test_a_notebook_shows_the_same_report_without_a_script(hostile, kind):
    result = hostile[kind]
    page = Page(result.to_html())
    assert page.sources == ["data:,"]
    shown = Page(result._repr_html_())
    assert set(shown.texts) == set(page.texts)
    assert "script" not in shown.tags
    assert [source[:14] for source in shown.sources] == ["data:image/png"] * len(page.drawn)


@pytest.mark.parametrize("kind", KINDS)
def test_names_stay_text_in_the_workbook(hostile, kind, tmp_path):
    hostile[kind].to_excel(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert any(str(cell.value).startswith(HOSTILE) for cell in cells)


def test_the_workbook_keeps_all_digits(hostile, tmp_path):
    (result := hostile["study"]).to_excel(tmp_path / "report.xlsx")
    sheets = pd.read_excel(tmp_path / "report.xlsx", sheet_name=None)
    np.testing.assert_allclose(sheets["Buses"]["Voltage after (pu)"], result.net.res_bus.vm_pu, rtol=1e-14)
    np.testing.assert_allclose(
        sheets["Switching plan"]["Loss (MW)"], result.switching_plan().loss_mw, rtol=1e-14
    )
    assert sheets["Branches"]["Closed after"].tolist() == ["yes", "yes", "no", "yes", "yes"]


def test_comparisons_and_simulations_have_workbooks(tmp_path):
    swing = metaopt.simulate_fault(nets.load("stability39"), metaopt.Fault(28, 0.03, 34), duration_s=0.5)
    swing.to_excel(tmp_path / "a.xlsx")
    np.testing.assert_allclose(
        pd.read_excel(tmp_path / "a.xlsx", "Angles (°)", index_col=0), swing.angles_degree
    )
    comparison = metaopt.compare(metaopt.reconfigure, nets.ring(), algos=["auto"], trials=2, n_jobs=1)
    comparison.to_excel(tmp_path / "b.xlsx")
    assert pd.read_excel(tmp_path / "b.xlsx", "Trials").Objective.tolist() == pytest.approx(
        list(comparison.trials.objective)
    )


def test_the_map_marks_the_fault_the_dark_buses_and_the_steps(hostile):
    result = hostile["restoration"]
    grid, plan = Page(result.to_html()).drawn[0], result.switching_plan()
    assert np.flatnonzero(grid["states"]["After"]["is_unsupplied"]).tolist() == result.unsupplied_buses != []
    assert result.dark_buses == result.unsupplied_buses
    assert [mark["name"] for mark in grid["marks"] if mark["kind"] == "fault"] == [f"{HOSTILE} line 1"]
    assert {mark["number"]: mark["name"] for mark in grid["marks"] if mark["number"]} == plan.name.to_dict()


def test_how_long_a_violation_lasts_is_as_pandapower_has_it(over_time, tmp_path):
    result, _, loading_percent = over_time
    result.to_excel(tmp_path / "report.xlsx")
    broken = pd.read_excel(tmp_path / "report.xlsx", "Broken limits").set_index("Element")["Lasts (h)"]
    hours = loading_percent.index.to_numpy() @ (loading_percent > 55)
    assert broken.to_dict() == pytest.approx(
        {f"Line {line}": each for line, each in enumerate(hours) if each}
    )
    assert len(broken)


def test_a_plan_that_would_take_long_is_there_once_it_is_asked_for(monkeypatch, tmp_path):
    monkeypatch.setattr(result_module, "_PLAN_EFFORT", 0)
    (result := metaopt.reconfigure(nets.ring())).to_excel(tmp_path / "report.xlsx")
    assert "in no order" in openpyxl.load_workbook(tmp_path / "report.xlsx")["Operations"]["A1"].value
    assert "in no order" in result.to_html()
    result.switching_plan()
    assert "Switching plan" in Page(result.to_html()).texts


def test_a_net_that_does_not_converge_as_given_has_a_report():
    net = nets.ring([12.0] * 4, length_km=5.0)
    result = metaopt.reconfigure(net, min_vm_pu=0.5, max_loading_percent=1000)
    assert np.isnan(result.before.loss_mw)
    assert "before: unknown" in Page(result.to_html()).texts


def test_a_result_that_lost_its_objective_in_a_pickle_has_a_report():
    result = metaopt.reconfigure(nets.ring(), objective=lambda state: state.loss_mw)
    assert "Switching plan" in Page(pickle.loads(pickle.dumps(result)).to_html()).texts


def test_hosting_capacity_is_still_a_dataframe(hostile):
    capacity = hostile["hosting"]
    assert type(capacity.round(1)) is pd.DataFrame
    assert capacity.to_html(index=False).startswith("<table")
    assert pickle.loads(pickle.dumps(capacity)).to_html() == capacity.to_html()


def test_without_an_extra_the_report_names_it(hostile, monkeypatch, tmp_path):
    for module in ("plotly.offline", "xlsxwriter"):
        monkeypatch.setitem(sys.modules, module, None)
    assert "img" in Page(hostile["study"].to_html()).tags
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pandapower-metaopt[plot]" in hostile["study"].to_html()
    with pytest.raises(metaopt.MetaoptError, match=r"pandapower-metaopt\[excel\]"):
        hostile["study"].to_excel(tmp_path / "report.xlsx")


@pytest.mark.parametrize(("method", "name"), [("to_html", "report.html"), ("to_excel", "report.xlsx")])
def test_a_place_that_cannot_be_written(hostile, tmp_path, method, name):
    with pytest.raises(metaopt.MetaoptError, match="cannot be written"):
        getattr(hostile["study"], method)(tmp_path / "absent" / name)
    with pytest.raises(metaopt.MetaoptError, match="name of a file"):
        getattr(hostile["study"], method)(3)


def test_missing_coordinates_are_filled_in_from_neighbours():
    net = nets.ring()
    for bus, point in {0: (0, 0), 1: (0, 100), 3: (200, 100), 4: (200, 0)}.items():
        net.bus.at[bus, "geo"] = json.dumps({"type": "Point", "coordinates": point})
    for _ in range(2):
        nets.add_line(net, 0, pp.create_bus(net, 20.0))
    pp.create_bus(net, 20.0)
    points = np.array(Page(metaopt.optimize(net, []).to_html()).drawn[0]["buses"])
    np.testing.assert_allclose(points[2], (points[1] + points[3]) / 2, atol=1e-2)
    np.testing.assert_allclose(
        points[3] - points[0], [1000, 500] * (points[3] - points[0])[:1] / 1000, atol=1e-2
    )
    assert len(np.unique(points, axis=0)) == 8
    assert np.hypot(*(points[5:7] - points[0]).T).max() < np.hypot(*(points[1] - points[0]))


def test_a_report_is_of_the_study_whatever_becomes_of_its_net():
    result = metaopt.reconfigure(nets.ring())
    page = result.to_html()
    pp.create_bus(result.net, 20.0)
    result.net.res_bus["vm_pu"] = 0.5
    result.alternatives.drop(columns="close", inplace=True)
    assert result.to_html() == page


def test_the_map_of_reliability_ignores_stale_results():
    net = nets.ring()
    net.line[["failure_rate_per_year", "repair_time_h", "in_service"]] = 0.1, 5.0, False
    pp.runpp(net, numba=False)
    net.line["in_service"] = True
    (state,) = Page(metaopt.reliability(net, switching_time_h=1).to_html()).drawn[0]["states"].values()
    assert not any(state["is_unsupplied"])


def test_checks_of_nothing_say_so():
    assert "No outage was checked" in Page(metaopt.check_outages(nets.ring(), []).to_html()).texts
    assert (
        "No bus with supply was asked for" in Page(metaopt.hosting_capacity(nets.ring(), []).to_html()).texts
    )


def test_hosting_says_that_a_limit_is_broken_as_given():
    texts = Page(metaopt.hosting_capacity(nets.ring(), kind="load", max_loading_percent=25).to_html()).texts
    assert "4 buses take nothing." in texts
    assert any(text.startswith("The grid breaks limits as given") for text in texts)


def test_a_meshed_net_is_told_that_only_radial_states_count():
    assert "has closed loops" in Page(metaopt.reconfigure(nets.ring(opened=())).to_html()).texts[3]


def test_the_dark_loads_add_up_and_broken_limits_are_numbers(tmp_path):
    result = metaopt.reconfigure(nets.ring(), outages={"bus": [2]}, max_loading_percent=5)
    result.to_excel(tmp_path / "report.xlsx")
    sheets = pd.read_excel(tmp_path / "report.xlsx", sheet_name=None)
    assert sheets["Loads without supply"]["Active power (MW)"].sum() == result.after.unsupplied_mw > 0
    assert sorted(sheets["Broken limits"].Value) == pytest.approx(sorted(result.violations.value))


def test_a_new_upfc_is_told_by_its_line():
    result = metaopt.dispatch_reactive(nets.load("case9"), upfc=1, seed=1)
    assert any(
        text.endswith(f", on Line {result.net.upfc.line.item()}") for text in Page(result.to_html()).texts
    )
