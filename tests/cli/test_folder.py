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
    assert "bad: MetaoptError" in printed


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
