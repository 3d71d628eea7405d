"""The command trade-off."""

import json
from pathlib import Path

import pandapower as pp
import pytest

from pandapower_metaopt.cli import main

from .. import nets

FRONT = ["trade-off", "reconfigure", "case33bw", "--objectives", "loss, operations"]


@pytest.fixture
def ring_file(tmp_path):
    pp.to_json(nets.ring(), path := str(tmp_path / "ring.json"))
    return path


def test_a_chosen_row_is_printed_planned_and_written(tmp_path, capsys):
    output = tmp_path / "chosen.json"
    assert main([*FRONT, "--max-operations", "6", "--row", "1", "--plan", "--output", str(output)]) == 0
    text = capsys.readouterr().out
    assert text.startswith("4 choices between loss and operations.")
    assert "Row 1: Feasible" in text
    assert "Switching plan" in text
    assert pp.from_json(str(output)).res_line.pl_mw.sum() == pytest.approx(0.144537, abs=1e-6)


def test_json_has_the_table_and_the_changes_of_each_row(ring_file, capsys):
    assert main([*FRONT[:2], ring_file, *FRONT[3:], "--json"]) == 0
    front = json.loads(capsys.readouterr().out)
    assert [(each["row"], each["operations"]) for each in front["table"]] == [(0, 2), (1, 0)]
    changes = [(each["row"], each["element_index"], each["after"]) for each in front["changes"]]
    assert changes == [(0, 0, True), (0, 2, False)]


@pytest.mark.parametrize(
    ("flags", "status", "text"),
    [
        (["--min-vm-pu", "0.9999"], 1, "INFEASIBLE"),
        (["--min-vm-pu", "0.9999", "--json"], 1, '"table": []'),
        (["--row", "7"], 2, "from 0 to 1"),
        (["--objectives", "loss"], 2, "two to four"),
    ],
)
def test_the_exit_status_says_what_went_wrong(ring_file, capsys, flags, status, text):
    assert main([*FRONT[:2], ring_file, *FRONT[3:], *flags]) == status
    assert text in "".join(capsys.readouterr())


def test_a_folder_gives_a_row_for_each_net(ring_file, capsys):
    assert main([*FRONT[:2], str(Path(ring_file).parent), *FRONT[3:]]) == 0
    assert "ring" in capsys.readouterr().out
