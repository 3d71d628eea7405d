"""A file is written whole or refused, and says what the result says."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pandapower_metaopt as metaopt
from pandapower_metaopt._utils.excel import Sheet, write_workbook
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.files import write_net

from ..builders import OVERHEAD, substation


def test_a_net_that_excel_cannot_hold_is_refused_before_the_study(tmp_path, capsys):
    """A cell takes 32,767 characters, and a controller with a year of hours needs more."""
    net, source, output = substation(), str(tmp_path / "given.json"), tmp_path / "better.xlsx"
    ConstControl(
        net, "load", "p_mw", [0], ["town"], DFData(pd.DataFrame({"town": 4 + np.sin(np.arange(8760))}))
    )
    pp.to_json(net, source)
    assert main(["reconfigure", source, "--output", str(output)]) == 2
    printed = capsys.readouterr()
    assert re.search(r"net.controller has, in row 0 .* Name a .json file", printed.err)
    assert not printed.out
    assert not output.exists()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("owners", {"north": "A"}),
        ("a_table_whose_name_is_too_long_for_excel", pd.DataFrame({"a": [1]})),
        ("readings", pd.DataFrame({"time": pd.to_datetime(["2026-01-01"], utc=True)})),
    ],
)
def test_no_part_of_a_net_is_left_out_of_its_workbook(name, value, tmp_path):
    net = substation()
    net[name] = value
    (path := tmp_path / "net.xlsx").write_text("older")
    with pytest.raises(metaopt.MetaoptError, match=f"net.{name} "):
        write_net(net, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["older"]


@pytest.mark.parametrize(
    "sheet",
    [
        Sheet("Wide", pd.DataFrame(np.zeros((1, 16_385)))),
        Sheet("Cell", pd.DataFrame({"name": ["x" * 32_768]})),
        Sheet("Note", pd.DataFrame(), above=["x" * 32_768]),
    ],
)
def test_no_part_of_a_report_is_cut_off(sheet, tmp_path):
    with pytest.raises(metaopt.MetaoptError, match=f"The sheet {sheet.title} "):
        write_workbook(tmp_path / "report.xlsx", [sheet])
    assert not list(tmp_path.iterdir())


def test_a_name_that_is_no_text_is_refused(tmp_path):
    """A name that was decoded with the wrong encoding may hold half a character."""
    net = substation()
    net.name = "M\udcfchle"
    result = metaopt.optimize(net, [])
    for write, name in [(result.to_html, "report.html"), (result.to_excel, "report.xlsx")]:
        with pytest.raises(metaopt.MetaoptError, match="no character"):
            write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_names_stay_text_in_a_nets_workbook(tmp_path):
    net = substation()
    net.bus["name"] = names = ["<r>a & b</r>", "{=1+1}", "=1+1"]
    write_net(net, path := tmp_path / "net.xlsx")
    assert [(cell.value, cell.data_type) for cell in openpyxl.load_workbook(path)["bus"]["B"][1:]] == [
        (name, "s") for name in names
    ]


def test_the_oldest_xlsxwriter_allowed_keeps_names_as_text():
    """Before 3.3.5 it writes the name <r>a & b</r> as raw XML, and 3.2 makes {=1+1} a formula."""
    floor = re.search(
        r'"xlsxwriter>=([\d.]+)"', (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    )
    assert tuple(map(int, floor[1].split("."))) >= (3, 3, 5)


def test_the_repeated_hour_of_autumn_is_told_apart_in_the_workbook(tmp_path):
    """Excel's times have no zone, so 02:00 summer time and 02:00 winter time need more than the clock."""
    hours, steps = (
        pd.date_range("2026-10-25 02:00+02:00", periods=2, freq="h").tz_convert("Europe/Berlin"),
        [],
    )
    for p_mw in ([30.0, 1.0], [1.0, 30.0]):
        result = metaopt.optimize(
            substation(), [], profiles={("load", "p_mw"): pd.DataFrame({0: p_mw}, hours)}
        )
        result.to_excel(path := tmp_path / "report.xlsx")
        header, first, *_ = openpyxl.load_workbook(path)["Broken limits"].values
        steps.append(first[header.index("Worst step")])
        assert steps[-1][-6:] in str(result)
    assert steps == ["2026-10-25 02:00:00+02:00", "2026-10-25 02:00:00+01:00"]


@pytest.mark.parametrize(
    ("places", "ratio"),
    [
        ([(10, 59), (14, 59), (10, 61)], 1),
        ([(-150, 55), (-110, 55), (-150, 70)], 4 / 3),
        ([(0, 0), (40, 0), (0, 60)], 2 / 3),  # a sketch
        ([(5000, 59), (5004, 59), (5000, 61)], 2),  # metres
    ],
)
def test_a_grid_of_any_width_is_not_stretched(places, ratio):
    """At 60° north, 4° of longitude are as long as 2° of latitude."""
    net = pp.create_empty_network()
    for place in places:
        pp.create_bus(net, 110.0, geodata=place)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 0], [1, 2], 10.0, OVERHEAD)
    drawn = re.search(r'data-draws="map">(\{.*?)</script>', metaopt.optimize(net, []).to_html())
    width, height = np.ptp(json.loads(drawn[1])["buses"], axis=0)
    assert width / height == pytest.approx(ratio, rel=0.05)
