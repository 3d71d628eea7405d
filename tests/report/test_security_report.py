"""What the summary, the page, the workbook and the command say of a secure study."""

import json
import pickle

import openpyxl
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main

from ..builders import cable
from ..studies.test_secure_against import two_cables, two_feeders, without
from .names import HOSTILE


def with_a_hopeless_outage():
    """Line 3 cannot carry its load once line 2 has failed, whatever the dispatch."""
    net = two_cables()
    far = pp.create_bus(net, 20)
    cable(net, 0, far, 0.4, name=HOSTILE)
    cable(net, 0, far, 0.1, name="Spare")
    pp.create_load(net, far, 5)
    return net


@pytest.fixture(scope="module")
def hopeless():
    return metaopt.dispatch_generation(with_a_hopeless_outage(), secure_against=[0, 2], seed=0)


def test_the_summary_and_the_page_say_what_security_costs_and_which_outage_binds():
    result = metaopt.dispatch_generation(two_cables(), secure_against=[0], seed=0)
    plain = metaopt.dispatch_generation(two_cables(), seed=0).after.objective
    cost = f"Security costs {result.after.objective - plain:.1f}, or 123 %"
    for text in (str(result), result.to_html()):
        assert f"{cost}: without it, the fuel cost would be {plain:.1f}." in text
        assert "the outage of line 0 binds" in text.lower()
    assert str(result).startswith("Feasible, also after the outage.")
    assert result._document().status == "good"
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_outage_and_the_limit_at_fault_are_named(hopeless):
    loading = without(hopeless.net, 2).res_line.loading_percent[3]
    summary, document = str(hopeless), hopeless._document()
    assert summary.startswith("INFEASIBLE: 1 of 2 outages stays insecure.")
    assert "Securing the other outages costs 123.4" in summary
    (row,) = (line for line in summary.splitlines() if line.startswith("  line 2"))
    assert row.endswith(f"line 3 at {loading:.1f} %, against a limit of 100.0 %")
    assert (document.status, document.verdict) == ("bad", "Infeasible: 1 of 2 outages stays insecure")
    assert f"the outage of {HOSTILE}: Spare at {loading:.1f} %" in document.sentences[0]
    assert HOSTILE not in hopeless.to_html()


def test_what_only_an_outage_breaks_is_not_shown_as_broken_in_the_intact_net(hopeless):
    sections = {each.title: each.content for each in hopeless._document().sections}
    assert "Broken limits" not in sections
    assert "Broken limits" not in str(hopeless)
    marks = {(each.kind, each.name) for each in sections["Map"].marks if each.kind != "source"}
    assert {each for each in marks if each[0] != "new set-point"} == {
        ("insecure", HOSTILE),
        ("its outage binds", "Line 0"),
    }


def test_the_workbook_has_each_outage_and_each_limit_at_fault(hopeless, tmp_path):
    hopeless.to_excel(tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")

    def column(sheet, header):
        return next(cells[1:] for cells in zip(*book[sheet].values, strict=True) if cells[0] == header)

    assert column("Outages", "Verdict") == ("insecure", "secure")
    assert column("Outages that bind", "Element") == ("Line 0",)
    assert column("Outages that bind", "Highest loading (%)") == pytest.approx((100,), abs=0.01)
    assert column("Limits after outages", "Outage") == (HOSTILE,)
    assert column("Limits after outages", "Value") == pytest.approx(tuple(hopeless.violations.value))
    figures = dict(zip(column("Figures", "Figure"), column("Figures", "After"), strict=True))
    assert figures["Cost of security"] == pytest.approx(hopeless.after.security_cost)


def test_a_limit_of_the_intact_net_is_told_apart_from_those_after_outages():
    result = metaopt.optimize(two_cables(), [], secure_against=[0], max_loading_percent=70)
    broken, insecure = str(result).split("Broken limits")[1].split("Insecure outages")
    assert broken.count("at 72.3 %") == 2
    assert "line 1 at 144.8 %" in insecure
    assert "Besides, 1 of 1 outage stays insecure." in str(result)
    assert result._document().sentences[0].startswith("2 limits are broken")


def test_an_outage_without_a_solution_leaves_the_figures_of_the_intact_net():
    net = two_cables()
    net.line.loc[1, "length_km"] = 300.0
    net.line["max_i_ka"] = 1.0
    result = metaopt.optimize(net, [], secure_against=[0])
    assert str(result).startswith("INFEASIBLE: 1 of 1 outage stays insecure.")
    assert "line 0  the power flow has no solution" in str(result)
    assert result._document().sentences[0] == "It is the outage of Line 0: the power flow has no solution."


def test_lost_load_is_in_the_headline():
    net = two_feeders()
    cable(net, 2, spur := pp.create_bus(net, 20))
    pp.create_load(net, spur, 0.3)
    result = metaopt.reconfigure(net, secure_against="all", seed=0)
    document = result._document()
    assert (result.feasible, document.status) == (True, "warning")
    assert document.verdict.endswith("; load is lost after 1 of 6 outages")
    assert "at most 300 kW, after that of line 5" in str(result)
    with pytest.raises(metaopt.MetaoptError, match="knows nothing of secure_against"):
        result.gain_by_operations()


def test_the_command(tmp_path, capsys):
    pp.to_json(with_a_hopeless_outage(), path := str(tmp_path / "net.json"))
    command = ["dispatch-generation", path, "--seed", "0", "--json", "--secure-against"]
    assert main([*command, "0", "--secure-against", "Spare"]) == 0
    secure = json.loads(capsys.readouterr().out)
    assert secure["binding_outages"] == [{"element_type": "line", "element_index": 0, "name": ""}]
    assert secure["after"]["security_cost"] == pytest.approx(123.4, abs=0.1)
    assert secure["unsupplied_buses"] == secure["dark_buses"] == []
    assert main([*command, "all"]) == 1
    (broken,) = json.loads(capsys.readouterr().out)["violations"]
    assert (broken["outage_type"], broken["outage_index"], broken["name"]) == ("line", 2, "Spare")


@pytest.mark.parametrize(
    "command", ["reconfigure", "place-capacitors", "place-generators", "dispatch-reactive"]
)
def test_each_command_refuses_an_unknown_outage(command, tmp_path, capsys):
    pp.to_json(two_feeders(), path := str(tmp_path / "net.json"))
    assert main([command, path, "--secure-against", "0,North"]) == 2
    assert "secure_against" in (error := capsys.readouterr().err)
    assert "North" in error
    with pytest.raises(SystemExit):
        main([command, path, "--secure-against", ""])
