"""The command on a folder of nets."""

import json

import openpyxl
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.files import write_net

from .. import nets


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("nets")
    for name, buses in {"=north.json": "ABCDE", "south.xlsx": "EDCBA"}.items():
        net = nets.ring()
        net.bus["name"] = list(buses)
        write_net(net, path / name)
    return path


def test_each_net_gets_its_own_elements_and_profiles(folder, tmp_path, capsys):
    for place, p_mw in [(tmp_path / "year", 1.0), (tmp_path / "year" / "south", 3.0)]:
        place.mkdir()
        (place / "load.p_mw.csv").write_text(f"step,0\n0,0.5\n1,{p_mw}\n")
    flags = ["--buses", "B", "--kind", "load", "--min-vm-pu", 0.95, "--profiles", tmp_path / "year", "--json"]
    flags += ["--jobs", 1, "--output", tmp_path / "out", "--excel", tmp_path / "all.xlsx"]
    assert main(["hosting-capacity", str(folder), *map(str, flags)]) == 0
    rows = json.loads(capsys.readouterr().out)["table"]
    for row, bus, p_mw in zip(rows, (1, 3), (1.0, 3.0), strict=True):
        peak = nets.ring()
        peak.load.loc[0, "p_mw"] = p_mw
        alone = metaopt.hosting_capacity(peak, [bus], "load", min_vm_pu=0.95)
        assert row["least_capacity_mw"] == pytest.approx(alone.p_mw[bus], rel=2e-3)
        assert "quarter of an hour" in row["warnings"]
    assert (tmp_path / "out" / "south" / "report.html").is_file()
    first = openpyxl.load_workbook(tmp_path / "all.xlsx")["Grids"]["A2"]
    assert (first.value, first.data_type) == ("=north", "s")


def test_a_broken_file_is_named_and_exits_with_1(tmp_path, capsys):
    write_net(nets.ring(), tmp_path / "good.json")
    (tmp_path / "bad.json").write_text("[")
    assert main(["reconfigure", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    assert "good" in printed
    assert f"bad: {tmp_path / 'bad.json'} cannot be read" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("reconfigure FOLDER --html a.html", "--html is for one net"),
        ("reconfigure FOLDER --output a.json", "names a folder too"),
        ("reconfigure FOLDER --profiles nowhere", "does not exist"),
        ("reconfigure FOLDER --excel FOLDER/all.xlsx", "taken for a net"),
        ("reconfigure case9 --jobs 2", "is no folder"),
        ("hosting-capacity case9 --output a.json", "changes no net"),
    ],
)
def test_flags_that_do_not_fit_are_refused(arguments, message, folder, capsys):
    assert main([each.replace("FOLDER", str(folder)) for each in arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.filterwarnings("always::pandapower_metaopt.MetaoptWarning")
def test_files_are_read_as_people_name_and_head_them(tmp_path, capsys):
    """The net's own profiles are in a folder with a capital, and have their unit in the header."""
    (own := tmp_path / "year" / "North End").mkdir(parents=True)
    (tmp_path / "year" / "load.p_mw.csv").write_text("hour,0\n0,0.5\n1,1\n")
    (own / "load.p_mw.csv").write_text("hour,0 [MW]\n0,0.5\n1,3\n")
    write_net(net := nets.ring(), tmp_path / "north_end.json")
    (tmp_path / "south.xls").touch()
    command = ["hosting-capacity", str(tmp_path), "--kind", "load", "--json", "--profiles", str(own.parent)]
    main(command)
    printed = capsys.readouterr()
    net.load.loc[0, "p_mw"] = 3.0
    least_mw = metaopt.hosting_capacity(net, kind="load").p_mw.min()
    assert json.loads(printed.out)["table"][0]["least_capacity_mw"] == pytest.approx(least_mw, rel=2e-3)
    assert "south.xls" in printed.err

    (own / "load.p_mw.csv").write_text("hour,0 (kW)\n0,500\n1,3000\n")
    assert main(command) == 1
    error = json.loads(capsys.readouterr().out)["table"][0]["error"]
    assert error == f"{own / 'load.p_mw.csv'} is in kW, but p_mw is in MW. Convert it."
