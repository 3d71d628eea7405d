"""What the report of a reinforcement says."""

import openpyxl
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt

from ..reinforcements import one_line, small_grid, street
from .names import HOSTILE
from .test_page import Page


def plan(case, **options):
    return metaopt.reinforce(case.net, case.catalogue, case.profiles, seed=0, **case.limits | options)


def test_the_report_opens_with_the_cost_and_lists_and_marks_each_measure(tmp_path):
    case = street()
    case.net.line.loc[0, ["name", "std_type"]] = HOSTILE
    case.net.std_types["line"][HOSTILE] = case.net.std_types["line"]["NAYY 4x150 SE"]
    case.catalogue.loc[4] = "line", HOSTILE, 0.4, 60, 3
    result = plan(case)
    headline = "The plan costs 62.70 and has 6 measures."
    assert str(result).startswith(f"Feasible. {headline}")
    for page in map(Page, (result.to_html(), result._repr_html_())):
        assert {headline, "Measures", "Add circuits", f"2 × {HOSTILE}", "17.50"} <= set(page.texts)
        assert f"Without it: {HOSTILE} at 164.6 %, against a limit of 100.0 %, at step load." in page.texts
        assert "x.png" not in page.sources
    marks = result._report().grid_map().grid.marks
    assert [each.kind for each in marks] == ["source", *["reinforced"] * 6]

    result.to_excel(tmp_path / "plan.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Measures"].rows
    columns = dict(zip((each.value for each in header), zip(*rows, strict=True), strict=True))
    assert sum(each.value for each in columns["Cost"]) == pytest.approx(62.70)
    assert (columns["Type after"][0].value, columns["Type after"][0].data_type) == (HOSTILE, "s")


@pytest.mark.parametrize(
    ("p_mw", "options", "sentence"),
    [
        (0.01, {}, "Nothing needs to be built."),
        (0.01, {"min_vm_pu": 0.99999}, "The plan costs nothing."),
        (0.08, {"objective": {"investment": 1, "loss": 4000}}, "No limit needs it."),
    ],
)
def test_a_plan_that_no_violation_drives_says_so(p_mw, options, sentence):
    assert sentence in Page(plan(one_line(p_mw), **options)._repr_html_()).texts


def test_a_candidate_is_built_and_never_closed():
    case = one_line(0.15)
    drawn = [pp.create_line(case.net, 0, 1, 0.1, "NAYY 4x50 SE", in_service=False) for _ in range(2)]
    result = plan(case, candidates={"line": dict(zip(drawn, [4, 4.5], strict=True))})
    others = result.alternatives
    assert [("line", 2, "in_service", True)] in others.other_changes.tolist()
    assert not any(others.close)
    texts = Page(result.to_html()).texts
    assert "Has another measure at Line 2. Has no measure at Line 1." in texts
    assert not [each for each in texts if "Close" in each or "Does not move" in each]
    assert [each.kind for each in result._report().grid_map().grid.marks] == ["source", "new branch"]


def test_the_switching_follows_the_measures():
    case = small_grid(1, lines=6, ties=2)
    case.net.line.loc[[6, 7], "in_service"] = False
    case.net.switch["closed"] = True
    result = plan(case, reconfigure=True, candidates={"line": {6: 1.0, 7: 2.0}})
    text = " ".join(Page(result.to_html()).texts)
    assert f"It also takes {result.after.operations:.0f} switching operation" in text
    assert "The measures are built first." in text
    assert "Close" not in text
