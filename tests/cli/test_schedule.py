"""Tests the command ``schedule``, its report, and the folder that it writes."""

import json

import openpyxl
import pandapower as pp
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.profile_files import read_folder

from .. import schedules


@pytest.mark.filterwarnings("default:poly_cost.cp1_eur_per_mw cannot be a profile")
def test_the_command_reads_prices_and_writes_profiles(tmp_path, capsys):
    net, profiles = schedules.busbar([10, 100], name="<b>Cell</b>")
    pp.to_json(net, path := str(tmp_path / "net.json"))
    (given := tmp_path / "given").mkdir()
    for key, frame in profiles.items():
        frame.to_csv(given / f"{'.'.join(key)}.csv", index_label="time")
    files = {"output": tmp_path / "out", "html": tmp_path / "a.html", "excel": tmp_path / "a.xlsx"}
    command = ["schedule", path, f"--profiles={given}", *(f"--{flag}={each}" for flag, each in files.items())]

    assert main([*command, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["objective"] == pytest.approx(20, rel=1e-4)
    assert printed["settings"]["storage.p_mw"][1] == {
        "step": "2026-06-01T01:00:00",
        "0": pytest.approx(-1, abs=1e-4),
    }
    written = read_folder(files["output"], net)
    assert written["storage", "p_mw"][0].tolist() == pytest.approx([1, -1], abs=1e-4)
    assert written["load", "p_mw"].index.equals(profiles["load", "p_mw"].index)
    page = files["html"].read_text("utf-8")
    assert all(title in page for title in ("Active power (MW)", "State of charge", "Price of one MWh"))
    assert "<b>Cell" not in page
    assert "storage.soc_percent" in openpyxl.load_workbook(files["excel"]).sheetnames

    assert main(command) == main(["schedule", path]) == 2
    errors = capsys.readouterr().err
    assert "holds CSV files already" in errors
    assert "needs steps" in errors


def test_taps_are_written_beside_the_profiles(tmp_path):
    net, profiles = schedules.substation()
    result = metaopt.schedule(net, profiles, "loss")
    with pytest.warns(metaopt.MetaoptWarning, match="trafo.tap_pos cannot be a profile"):
        result.to_csv(tmp_path)
    assert set(read_folder(tmp_path, net)) == set(profiles)
    assert (tmp_path / "other" / "trafo.tap_pos.csv").exists()
