"""The words and the report of a check of outages, from tables made by hand."""

import json

import numpy as np
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.report.as_json import as_json

from .made_checks import check_of, outage, violation
from .test_page import Page

LOST = outage(1, "load lost", isolated_mw=0.1 + 0.2, stranded_mw=1.7, unsupplied_mw=2.0)
OVERLOADING, OVERLOAD = outage(2, "insecure", max_loading_percent=120.0), violation(2)
INTACT = [("line", 0, "loading_percent", 101.0, 100.0, "", 101.0)]


def texts_of(check):
    return Page(check.to_html()).texts


@pytest.mark.parametrize(
    ("rows", "intact", "opening", "is_secure"),
    [
        ([outage(0), outage(3)], [], "Secure: all 2 outages", True),
        ([outage(0), LOST], [], "LOAD LOST: 1 of 2 outages", True),
        ([outage(3, "not checked"), LOST], [], "INCOMPLETE: 1 of 2 outages was not checked", False),
        ([outage(3, "not checked")], [], "INCOMPLETE: 1 of 1 outage was not checked", False),
        ([outage(0), LOST], INTACT, "NOT SECURE: the intact net breaks 1 limit", False),
        (
            [outage(0), LOST, OVERLOADING, outage(3, "not checked")],
            INTACT,
            "NOT SECURE: 1 of 4 outages",
            False,
        ),
        ([], [], "No outage was checked", True),
    ],
)
def test_a_report_opens_with_the_worst_finding(rows, intact, opening, is_secure):
    check = check_of(rows, [OVERLOAD] if OVERLOADING in rows else [], intact)
    assert str(check).splitlines()[0] == f"{opening}."
    assert texts_of(check)[2] == opening
    assert check.secure == is_secure


def test_lesser_findings_follow_the_worst():
    text = str(check_of([LOST, OVERLOADING, outage(3, "not checked")], [OVERLOAD], INTACT))
    assert "The intact net breaks 1 limit. It has line 0 at 101.0 %, against a limit of 100.0 %." in text
    assert "1 of 3 outages was not checked. Still to check: line 3." in text
    assert "at most 2 MW, after the outage of line 1." in text


@pytest.mark.parametrize(
    ("blocked_mw", "cells", "reason"),
    [
        (0, {}, "line 4 at 120.0 %, against a limit of 100.0 %"),
        (
            0,
            {"generation_tripped": True},
            "line 4 at 120.0 %, against a limit of 100.0 %, while the tripped generation is off",
        ),
        (
            1.5,
            {"blocks_resupply": True},
            "1.500 MW cannot be resupplied, since resupplying more would leave line 4 at 120.0 %, "
            "against a limit of 100.0 %",
        ),
        (0, {"what": ("net", 0, "power_flow", np.nan, np.nan)}, "the power flow has no solution"),
        (
            2,
            {"what": ("net", 0, "power_flow", np.nan, np.nan), "blocks_resupply": True},
            "2 MW cannot be resupplied, since then the power flow has no solution",
        ),
        (
            2,
            {"what": ("net", 0, "max_operations", np.nan, 3.0), "blocks_resupply": True},
            "2 MW cannot be resupplied, since that takes more than 3 operations",
        ),
        (
            2,
            {"what": ("net", 0, "max_operations", np.nan, np.nan), "blocks_resupply": True},
            "2 MW cannot be resupplied, since that takes more operations than the search tried",
        ),
        (
            0,
            {"what": ("net", 0, "unsupplied_mw", 2.0, 1.0)},
            "unsupplied load of 2 MW, against a limit of 1 MW",
        ),
        (
            0,
            {"what": ("constraint", 0, "line 1 at 2 import_mw", 3.0, 0.0)},
            "the constraint “line 1 at 2 import_mw” at 3, against a limit of 0",
        ),
    ],
)
def test_the_reason_names_the_limit(blocked_mw, cells, reason):
    check = check_of([outage(0), outage(2, "insecure", blocked_mw=blocked_mw)], [violation(2, **cells)])
    assert check.table.reason.tolist() == ["", reason]
    assert f"Why: {reason.replace('line 4', 'Line 4')}." in texts_of(check)


def test_the_reason_says_why_load_is_lost():
    reason = "300 kW is isolated with the fault; 1.700 MW is stranded where no tie reaches"
    assert check_of([LOST]).table.reason.tolist() == [reason]


def test_one_zone_is_one_row_of_the_page_and_each_outage_one_of_the_workbook(tmp_path):
    rows = [outage(line, "insecure", zone=7) for line in (0, 1, 2)]
    check = check_of([*rows, outage(3), outage(4, "not checked")], [violation(line) for line in (0, 1, 2)])
    texts = texts_of(check)
    assert texts.count("Insecure") == 2  # the row, and the count at the top
    assert any(text.endswith("The same holds for Line 1, Line 2, in the same zone.") for text in texts)
    assert str(check).count("line 4 at 120.0 %") == 1
    check.to_excel(tmp_path / "report.xlsx")
    sheets = pd.read_excel(tmp_path / "report.xlsx", sheet_name=None)
    assert sheets["Outages"].Verdict.tolist() == ["insecure"] * 3 + ["not checked", "secure"]
    assert sheets["Violations"].Value.tolist() == [120.0] * 3
    assert "Line 4" in sheets["Not checked"].to_numpy()


def test_the_json_has_the_violations():
    check = check_of([OVERLOADING, outage(3, "not checked")], [OVERLOAD], INTACT)
    assert isinstance(check, metaopt.OutageCheck)
    found = json.loads(as_json(check, {}))
    assert (found["violations"][0]["value"], found["intact_violations"][0]["value"]) == (120.0, 101.0)
    assert found["table"][1]["min_vm_pu"] is None
