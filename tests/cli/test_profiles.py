"""The command's profiles, as spreadsheets save them; names in place of indices; JSON and reports."""

import json

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.profile_files import read_folder

from .. import nets


@pytest.fixture(scope="module")
def net():
    net = nets.ring()
    net.load["name"] = ["Mühle", "School, east", "Farm", "Pump"]
    net.bus["name"], net.line["name"] = list("ABCDE"), [f"Cable {letter}" for letter in "vwxyz"]
    net.switch["name"] = ["Tie", "S, one", "7", "Twin", "Twin"]
    net.line[["failure_rate_per_year", "repair_time_h"]], net.switch["switching_time_h"] = (0.1, 5.0), 1.0
    return net


@pytest.fixture
def read(net, tmp_path):
    def read_text(text, encoding="utf-8", net=net):
        (tmp_path / "load.p_mw.csv").write_bytes(text.encode(encoding))
        return read_folder(tmp_path, net)["load", "p_mw"]

    return read_text


@pytest.fixture
def run(net, tmp_path, capsys):
    pp.to_json(net, str(path := tmp_path / "net.json"))

    def run_command(command, *flags):
        status, printed = main([command, str(path), "--json", *map(str, flags)]), capsys.readouterr()
        return printed.err if status == 2 else json.loads(printed.out)

    return run_command


EXPECTED = pd.DataFrame(
    {0: [0.5, 1234.5], 1: [1.25, -2.0]}, pd.to_datetime(["2024-03-13 23:00", "2024-03-14 00:00"])
)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time,0,1\n2024-03-13 23:00,0.5,1.25\n2024-03-14T00:00:00,1234.5,-2", "utf-8"),
        (
            "Zeit;Mühle;School, east\r\n13.03.2024 23:00;0,5;1,25\r\n14.03.2024 00:00;1.234,5;-2\r\n",
            "utf-8-sig",
        ),
        (
            "sep=;\nLoads\n\nDatum;Zeit;Mühle;1;;\n13.3.24;23:00;0,5;1,25;;\n13.3.24;24:00;1 234,5;-2;;\n;;;",
            "cp1252",
        ),
        (
            '\t0\t1\n3/13/2024 11:00 PM\t.5\t1.25\n3/14/2024 12:00 AM\t"1,234.5"\t-2\nTotal\t1235\t-0.75',
            "utf-16",
        ),
        (
            'date,0,"School, east",Total\n13/03/2024 23:00,"0,5","1,25",9\n14/03/2024 00:00,"1234,5",-2,9',
            "utf-8",
        ),
        ("0,1,time\nMW,MW,-\n0.5,1.25,2024-03-13 23:00\n1234.5,-2,2024-03-14 00:00", "utf-8"),
        (
            "Zeit;Datum;0;1\n23:00;13.03.2024;0,5;1,25\n00:00;14.03.2024;1234,5;-2\nSource: our meters",
            "utf-8",
        ),
        ("date;0;1\n45364,958333;0,5;1,25\n45365;1234,5;-2", "utf-8"),
        ("t,0,1\n13-Mar-2024 23:00+01:00,0.5,1.25\n14-Mar-2024 00:00+01:00,1.2345E+03,-2", "utf-8"),
    ],
)
def test_files_as_spreadsheets_save_them(read, text, encoding):
    pd.testing.assert_frame_equal(read(text, encoding), EXPECTED, check_names=False, check_index_type=False)


@pytest.mark.parametrize("text", ["0;1\n0,5;1\n2;3", "step,0,1\n0,0.5,1\n1,2,3", "Mühle\n0,5\n2,25"])
def test_files_without_times(read, text):
    assert read(text)[0].iloc[0] == 0.5


@pytest.mark.parametrize("zone", ["", "%z"])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_local_time_across_a_change_of_clocks(read, start, zone):
    times = pd.date_range(start, periods=200, freq="15min", tz="Europe/Berlin")
    with pytest.warns(metaopt.MetaoptWarning, match="clocks change"):
        steps = read("Zeit;0\n" + "\n".join(times.strftime(f"%d.%m.%Y %H:%M{zone};0,5"))).index
    assert list(steps) == list(pd.date_range(start, periods=200, freq="15min"))


def test_day_and_month_follow_from_the_spacing(read):
    assert read("t,0\n01/02/2024 23:00,1\n01/03/2024 00:00,1\n01/03/2024 01:00,1").index[0].month == 1
    with pytest.warns(metaopt.MetaoptWarning, match="taken for 01 February 2024"):
        read("t,0\n01/02/2024 10:00,1\n01/02/2024 11:00,1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;0\n0;1.200\n1;2", "'1.200' in line 2, in which the mark"),
        ('t,0\n0,2\n1,"1,200"', "'1,200' in line 3, in which the mark"),
        ("t;0\n0;0,5\n1;0.5", "line 3, but the other decimal mark"),
        ("t;0;1\n0;;1\n1;2;3", "'' in line 2, which is no number"),
        ("t;0\n0;1\n1;#N/A", "'#N/A' in line 3"),
        ("t,0\n0,0,5\n1,0,6", "a column without a header"),
        ("t;Muhle\n0;1", "Did you mean 'Mühle'"),
        ("t;9\n0;1", "column 9, which is no index"),
        ("t;0\n31.01.2024;1\n32.01.2024;1", "line 3, which is no time"),
        ("t,0\n01/02/2024,1\n01/03/2024,1", "either way round"),
        ("2024-01-01,1\n2024-01-02,1", "no header"),
        ("t,0,,2\n0,1,2,3", "a column without a header"),
        ("t,0,1\n-,kW,kW\n0,500,20", "is in kW"),
        ("t,0\n-,%\n0,52", "is in %, but p_mw is in MW"),
        ("Load in kW\nt;0\n0;500\n1;400", "is in kW"),
        ("t\t0\n0\t1.200\n1\t900", "'1.200' in line 2, in which the mark"),
        ("t;0\n1;1\n2;1\n;2", "'' in line 4, which is no step"),
        ("t;0\n1;1\n2;1\nMittelwert;1", "'Mittelwert' in line 4, which is no step"),
        ("t;Farm\n;2\n01.01.2024;1\n02.01.2024;1", "'' in line 2, which is no step"),
        ("Farm\n0.5\n0.4 MW\n0.3", "'0.4 MW' in line 3"),
        ("Farm\n0.5\n0.4\n\n0.9", "empty row before line 5"),
        ("t,0\n2024-01-01 00:00,1\n2024-01-01 00:75,1", "line 3, which is no time"),
        ("", "holds no table"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_by_line(read, text, message):
    with pytest.raises(metaopt.MetaoptError, match=message):
        read(text)


def test_names_that_are_numbers(read):
    net = nets.ring()
    net.load["name"] = ["1", "2", "3", "4"]
    assert list(read("t,1,4\n0,1,1", net=net)) == [0, 3]
    assert list(read("t,name:1,index:1\n0,1,1", net=net)) == [0, 1]
    with pytest.raises(metaopt.MetaoptError, match="index:1 or name:1"):
        read("t,1,2\n0,1,1", net=net)


def test_the_command_gives_what_python_does(run, net, tmp_path):
    (tmp_path / "load.p_mw.csv").write_text("Zeit;Farm\n13.03.2024 10:00;0,5\n13.03.2024 12:00;3")
    expected = metaopt.reconfigure(
        net, profiles={("load", "p_mw"): pd.DataFrame({2: [0.5, 3]})}, step_hours=2
    )
    found = run("reconfigure", "--profiles", tmp_path, "--plan")
    assert found["after"] == pytest.approx(expected.after.to_dict())
    assert [step["name"] for step in found["plan"]] == list(expected.switching_plan().name)
    assert (
        run("hosting-capacity", "--profiles", tmp_path, "--buses", "A,C")["table"][1]["step"][:10]
        == "2024-03-13"
    )
    (tmp_path / "loads.csv").write_text("t,0\n0,1")
    assert "loads.csv is no profile" in run("reconfigure", "--profiles", tmp_path)
    assert "must name a folder" in run("reconfigure", "--profiles", tmp_path / "absent")


def test_elements_by_name(run):
    changes = run("reconfigure", "--switches", 'Tie,"S, one"')["changes"]
    assert [change["element_index"] for change in changes] == [0, 1]
    assert run("reconfigure", "--switches", "0,name:7")["changes"][1]["element_index"] == 2
    assert "is the name of switch 3, switch 4" in run("reconfigure", "--switches", "Twin")
    assert "Did you mean 'Cable x'" in run("reconfigure", "--lines", "cable x")
    assert [row["bus"] for row in run("hosting-capacity", "--buses", "B,4")["table"]] == [1, 4]


@pytest.mark.parametrize(
    ("command", "field"),
    [
        ("reconfigure", "feasible"),
        ("check-outages", "secure"),
        ("reliability", "saidi_h"),
        ("hosting-capacity", "table"),
    ],
)
def test_every_command_writes_json_a_page_and_a_workbook(run, tmp_path, command, field):
    assert run(command, "--html", tmp_path / "a.html", "--excel", tmp_path / "a.xlsx")[field]
    assert "Cable x" in (tmp_path / "a.html").read_text("utf-8")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames[0] == "Summary"


def test_the_report_does_not_replace_the_net(run, tmp_path):
    assert "would replace the net" in run(
        "reconfigure", "--output", tmp_path / "a.xlsx", "--excel", tmp_path / "a.xlsx"
    )


@pytest.mark.parametrize(
    "text",
    [
        '"time","Farm"\n"2026-03-10 18:00","1.5"\n"2026-03-10 19:00","6"\n',
        '"time";"Farm"\n"2026-03-10 18:00";"1,5"\n"2026-03-10 19:00";"6"\n',
        "TIME,FARM\n2026-03-10 18:00,1.5\n2026-03-10 19:00,6\n",
        "time,farm\n1773165600000,1.5\n1773169200000,6\n",
    ],
)
def test_quoted_cells_capitals_and_milliseconds_are_read(read, text):
    assert read(text)[2].to_dict() == {
        pd.Timestamp("2026-03-10 18:00"): 1.5,
        pd.Timestamp("2026-03-10 19:00"): 6,
    }


def test_names_that_differ_only_in_case_are_not_confused(read):
    net = nets.ring()
    net.load["name"] = ["Farm", "farm", "Time", "Pump"]
    assert read("time,farm,Farm\n0,1,2\n1,1,2", net=net).iloc[0].to_dict() == {1: 1, 0: 2}
    with pytest.raises(metaopt.MetaoptError, match="no load has that name"):
        read("time,FARM\n0,1\n1,1", net=net)


def test_a_wards_profile_may_state_its_unit(tmp_path):
    net = nets.ring()
    pp.create_ward(net, 1, 0, 0, 0, 0)
    (path := tmp_path / "ward.ps_mw.csv").write_text("Demand in MW\nstep,0\n0,1.5\n1,2.5")
    assert read_folder(tmp_path, net)["ward", "ps_mw"][0].tolist() == [1.5, 2.5]
    path.write_text(path.read_text().replace("MW", "kW"))
    with pytest.raises(metaopt.MetaoptError, match="is in kW, but ps_mw is in MW"):
        read_folder(tmp_path, net)
