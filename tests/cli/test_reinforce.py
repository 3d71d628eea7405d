"""The command reinforce, and its catalogue as people save it."""

import json

import openpyxl
import pandapower as pp
import pytest

from pandapower_metaopt import MetaoptError
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.catalogue import BRANCH_TYPES, read_catalogue
from pandapower_metaopt.cli.files import write_net

from ..reinforcements import holds, one_line, street

HEADER = "element_type,std_type,vn_kv,cost,max_parallel"
CABLE = f"{HEADER}\nline,NAYY 4x150 SE,0.4,60,3\n"


def run(folder, net, *flags, catalogue=CABLE):
    write_net(net, folder / "net.json")
    (folder / "types.csv").write_text(catalogue, "utf-8")
    return main(["reinforce", *map(str, [folder / "net.json", "--catalogue", folder / "types.csv", *flags])])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_street_is_planned_for_named_load_cases(tmp_path, capsys):
    case = street()
    (tmp_path / "cases").mkdir()
    for (table, column), values in case.profiles.items():
        values.set_axis(["evening", "max"]).to_csv(
            tmp_path / "cases" / f"{table}.{column}.csv", index_label="Case"
        )
    flags = ["--profiles", tmp_path / "cases", "--min-vm-pu", "0.4:0.93", "--max-vm-pu", "0.4:1.05", "--json"]
    text = case.catalogue.to_csv(sep=";", decimal=",", index=False)
    assert run(tmp_path, case.net, *flags, "--output", tmp_path / "new.json", catalogue=text) == 0
    printed = capsys.readouterr()
    measures = json.loads(printed.out)["measures"]
    assert printed.err == ""
    assert sum(each["cost"] for each in measures) == pytest.approx(62.70)
    assert {each["step"] for each in measures} == {"evening", "max"}
    assert holds(pp.from_json(str(tmp_path / "new.json")), case)


@pytest.mark.parametrize(
    ("flags", "headline"),
    [
        (["--candidates", "A=B=4.5"], "costs 4.500 and has 1 measure"),
        (["--candidates", "line:1=7", "--reconfigure"], "costs 6 and has 1 measure"),
    ],
)
def test_a_candidate_is_given_by_name_or_index(flags, headline, tmp_path, capsys):
    net = one_line(0.15).net
    pp.create_line(net, 0, 1, 0.1, "NAYY 4x50 SE", name="A=B", in_service=False)
    assert run(tmp_path, net, *flags) == 0
    assert headline in capsys.readouterr().out


def test_a_secure_plan_takes_one_of_pandapowers_types_that_the_net_lacks(tmp_path, capsys):
    net = one_line(0.15, parallel=2).net
    del net.std_types["line"]["NAYY 4x150 SE"]
    text = CABLE.replace("cost", "fixed_cost,cost").replace("60", ",60")  # an empty fixed cost is none
    assert run(tmp_path, net, "--secure-against", "all", catalogue=text.replace(" ", "\xa0")) == 0
    assert "The plan costs 12 and" in capsys.readouterr().out


def test_a_folder_is_planned_from_one_workbook(tmp_path, capsys):
    (tmp_path / "nets").mkdir()
    for name, p_mw in {"sound": 0.01, "weak": 0.15, "hopeless": 0.9}.items():
        write_net(one_line(p_mw, km=0.01).net, tmp_path / "nets" / f"{name}.json")
    rows = [["line", "NAYY 4x150 SE", 0.4, 60, 3], ["trafo", "0.4 MVA 20/0.4 kV", 20, 8, 2]]
    path = workbook(tmp_path / "types.xlsx", prices=[HEADER.split(","), *rows])
    assert main(["reinforce", str(tmp_path / "nets"), "--catalogue", str(path), "--json"]) == 1
    table = json.loads(capsys.readouterr().out)["table"]
    assert [(each["feasible"], each["investment"]) for each in table] == [(False, 0), (True, 0), (True, 0.6)]
    assert all("catalogue row 3" in each["warnings"] for each in table)


@pytest.mark.parametrize(
    "text",
    [
        f'Std types on offer\n\n{HEADER}\ntrafo,"0,4 MVA",20,"1,204.25",2\n\nPrices are without tax',
        "Element type;Std type;Vn (kV);Cost (k€/km or unit);Max parallel\ntrafo;0,4 MVA;20 kV;1204,25;2",
        "ELEMENT_TYPE\tSTD_TYPE\tVN_KV\tCost in kEUR\tMAX_PARALLEL\n"
        "\t\t[kV]\t\t-\ntrafo\t0,4 MVA\t20\t1 204,25\t2",
    ],
)
def test_numbers_are_read_in_any_locale_and_names_stay(text, tmp_path):
    (path := tmp_path / "types.csv").write_text(text, "utf-8")
    (row,) = read_catalogue(path, BRANCH_TYPES).itertuples()
    assert (row.std_type, float(row.vn_kv), float(row.cost)) == ("0,4 MVA", 20, 1204.25)


def test_a_workbooks_numbers_are_never_in_doubt_but_its_texts_may_be(tmp_path):
    def cost(cell):
        rows = [["Prices"], [], [None, *HEADER.split(",")], [None, "line", 150, 0.4, cell, 3, "a note"]]
        path = workbook(tmp_path / "types.xlsx", notes=[["Read me"]], prices=rows)
        (row,) = read_catalogue(path, BRANCH_TYPES).itertuples()
        assert (row.Index, row.std_type) == (4, "150")
        return float(row.cost)

    assert (cost(1.204), cost("7,5 €/km")) == (1.204, 7.5)
    for cell, message in [("1.204", "ambiguous .* line 4"), ("=2*30", "cell E4: the formula")]:
        with pytest.raises(MetaoptError, match=message):
            cost(cell)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (CABLE + "line,NAYY 4x120 SE,0.4,,3", [], "no usable cost in row 3"),
        (CABLE + "line,NAYY 4x121 SE,0.4,5,3", [], "'NAYY 4x121 SE' in row 3"),
        (CABLE + "line,NAYY 4x120 SE,0,4,50,3", [], "ambiguous comma or point in line 3"),
        (CABLE.replace("cost", "cost (€/m)"), [], "exactly one column cost"),
        (CABLE.replace("cost", "cost (k€),fixed cost (€)").replace("60", "60,500"), [], "one currency"),
        (CABLE.replace("cost", "cost,fixed cost per site").replace("60", "60,5"), [], "Name it fixed_cost"),
        ("q_mvar,cost\n1,2", [], "no header with element_type"),
        (CABLE, ["--candidates", "0=1,line:0=2"], "line 0 twice"),
        (CABLE, ["--candidates", "Nowhere=1"], "no line or trafo has that name"),
    ],
)
def test_bad_input_is_refused_by_line(text, flags, message, tmp_path, capsys):
    assert run(tmp_path, one_line(0.15).net, *flags, catalogue=text) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("text", ["1=9,5", "1", ""])
def test_a_candidate_without_a_clear_price_is_refused(text, capsys):
    with pytest.raises(SystemExit):
        main(["reinforce", "case9", "--candidates", text])
    assert "no element with its price" in capsys.readouterr().err
