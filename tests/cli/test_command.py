"""The metaopt command."""

import re
import subprocess
import sys

import openpyxl
import pandapower as pp
import pytest

from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.catalogue import read_catalogue

from .. import nets


@pytest.mark.slow
def test_a_named_net_in_a_process_of_its_own(tmp_path):
    output = tmp_path / "better.json"
    command = [sys.executable, "-m", "pandapower_metaopt", "reconfigure", "mv_oberrhein", "--algo", "okh"]
    done = subprocess.run([*command, "--seed", "1", "--output", output], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "0.946" in done.stdout
    assert pp.from_json(str(output)).res_bus.vm_pu.min() > 0.98


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "net.json"
    path.write_text(pp.to_json(nets.ring()), encoding=encoding)
    assert main(["reconfigure", str(path), "--output", str(path)]) == 0
    assert pp.from_json(str(path)).switch.closed.tolist() == [True, True, False, True, True]


def test_excel_in_and_out_keeps_names_as_text(tmp_path):
    net = nets.ring()
    net.bus["name"] = "=1+1"
    pp.to_json(net, str(tmp_path / "net.json"))
    assert main(["reconfigure", str(tmp_path / "net.json"), "--output", str(tmp_path / "a.xlsx")]) == 0
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["bus"]["B2"].data_type == "s"
    assert main(["reconfigure", str(tmp_path / "a.xlsx"), "--output", str(tmp_path / "b.json")]) == 0
    assert pp.from_json(str(tmp_path / "b.json")).bus.name.tolist() == ["=1+1"] * 5


def test_an_infeasible_result_exits_with_1(capsys):
    assert main(["reconfigure", "case33bw", "--min-vm-pu", "0.99"]) == 1
    assert "INFEASIBLE" in capsys.readouterr().out


@pytest.mark.parametrize(
    "content", [b"", b"[1, 2]", b'{"bus": 3}', b'{"_module": "pandapower.aux', b"\xff\x00\x9c"]
)
@pytest.mark.parametrize("name", ["net.json", "net.xlsx"])
def test_damaged_files(tmp_path, capsys, name, content):
    (tmp_path / name).write_bytes(content)
    assert main(["reconfigure", str(tmp_path / name)]) == 2
    assert name in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.json"], "neither a file nor a net"),
        (["mv_oberhein"], "Did you mean mv_oberrhein"),
        (["case33bw", "--algo", "pso"], "okh"),
        (["case33bw", "--output", "net.txt"], "must end in"),
        (["case33bw", "--output", "no/such/folder/net.json"], "cannot be written"),
    ],
)
def test_bad_arguments(capsys, arguments, message):
    assert main(["reconfigure", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def write_half(net, path):
        with open(path, "w") as file:
            file.write("{")
        raise OSError(28, "No space left on device")

    output = tmp_path / "net.json"
    output.write_text("old")
    monkeypatch.setattr(pp, "to_json", write_half)
    assert main(["reconfigure", "case33bw", "--output", str(output)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_placement_commands(tmp_path, capsys):
    assert (
        main(["place-generators", "case69", "--max-p-mw", "3", "--power-factor", "0.8:1", "--seed", "0"]) == 0
    )
    assert "bus 60" in capsys.readouterr().out
    catalogue = tmp_path / "banks.csv"
    catalogue.write_text("Banks\nQ_Mvar; cost\n0,3;100\n\n1,25;200\n", encoding="utf-8-sig")
    assert (
        main(["place-capacitors", "case33bw", "--catalogue", str(catalogue), "--objective", "annual_cost"])
        == 0
    )
    assert "bus 29, q_mvar -1.25" in capsys.readouterr().out


@pytest.mark.parametrize(
    "text", ['q_kvar,cost\n"1,200",200', "q_kvar;cost\n1.200;200", "q_kvar\tcost\n1.200\t7,5"]
)
def test_a_catalogue_with_what_may_be_thousands_is_refused(text, tmp_path, capsys):
    (catalogue := tmp_path / "banks.csv").write_text(text)
    assert main(["place-capacitors", "case33bw", "--catalogue", str(catalogue)]) == 2
    assert "ambiguous comma or point in line 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text", ["q_mvar,cost\n1.200,200", "q_mvar;cost\n1.200;7.5", "name,q_mvar,cost\nA,1.2,9\nTotal,1.2,9"]
)
def test_a_catalogue_with_plain_decimals_or_a_total(text, tmp_path):
    (catalogue := tmp_path / "banks.csv").write_text(text)
    assert read_catalogue(catalogue).q_mvar.astype(float).tolist() == [1.2]


@pytest.mark.parametrize(
    "text",
    [
        'Q (kvar),Cost [€]\n"1,200","1,204.25"',
        "Q Kvar;cost\n1.200;1.204,25",
        "q_kvar;cost\n1\xa0200;1\xa0204,25 €",
        "name,q_kvar,cost\n,[kvar],$\nLarge,1200 kvar,$1204.25",
    ],
)
def test_a_catalogue_with_units_and_thousands_that_leave_no_doubt(text, tmp_path):
    (catalogue := tmp_path / "banks.csv").write_text(text, encoding="utf-8")
    assert read_catalogue(catalogue)[["q_kvar", "cost"]].astype(float).to_numpy().tolist() == [
        [1200, 1204.25]
    ]


@pytest.mark.parametrize(
    "rows", ["Mvar,$\n1.2,9", "kvar,$/kvar\n150,9", "1.2 Mvar,9", "150,9 k€", "150,$9\n300,€9"]
)
def test_a_catalogue_in_other_units_is_refused(rows, tmp_path, capsys):
    (catalogue := tmp_path / "banks.csv").write_text(f"q_kvar,cost\n{rows}", encoding="utf-8")
    assert main(["place-capacitors", "case9", "--catalogue", str(catalogue)]) == 2
    assert re.search("no usable .* in row 2|one currency", capsys.readouterr().err)


def test_dispatch_commands(capsys):
    assert main(["dispatch-reactive", "reactive57", "--continuous", "--no-q-limits", "--seed", "0"]) == 0
    assert "36.064" in capsys.readouterr().out
    assert main(["dispatch-generation", "stability39", "--fault", "28:0.1:34", "--seed", "0"]) == 0
    assert "Stability cost" in capsys.readouterr().out


def test_operations_and_reports(tmp_path, capsys):
    flags = ["--max-operations", "2", "--plan", "--gain-by-operations", "--alternatives"]
    assert main(["reconfigure", "case33bw", *flags, "--html", str(tmp_path / "a.html")]) == 0
    summary, plan = capsys.readouterr().out.split("Switching plan")
    assert "0.153493" in summary
    assert [line.split()[2:4] for line in plan.splitlines()[2:4]] == [["34", "close"], ["7", "open"]]
    assert "Gain by operations" in plan
    assert "Alternatives" in plan
    assert "153.5 kW" in (tmp_path / "a.html").read_text("utf-8")


def test_outages(capsys):
    assert main(["reconfigure", "case33bw", "--outages", "6,line:20"]) == 0
    assert capsys.readouterr().out.count("failed  line") == 2
    assert main(["reconfigure", "case33bw", "--outages", "trafo:3"]) == 2
    assert "trafo 3" in capsys.readouterr().err
