"""A workbook that someone has edited reads as the clean one, or is refused by sheet and cell."""

import io

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pandapower_metaopt as metaopt
from pandapower_metaopt.cli import main
from pandapower_metaopt.cli.files import read_net, write_net

from .. import nets

TABLES = ("bus", "line", "load", "switch", "ext_grid", "gen")


@pytest.fixture(scope="module")
def net():
    net = nets.ring((1.0, 2.0, 0.5, 1.5))
    net.f_hz, net.bus["name"] = 60.0, ["Süd", "007", "NA", "b", "c"]
    net.bus["geo"] = [np.nan, None, '{"coordinates": [1.0, 2.0], "type": "Point"}', None, None]
    net.load.index = [7, 3, 12, 5]
    pp.create_gen(net, 2, 0.1, in_service=False)
    pp.set_user_pf_options(net, switch_rx_ratio=1.5, enforce_q_lims=False)
    net.std_types = {"line": {"own": pp.load_std_type(net, "NAYY 4x50 SE") | {"max_i_ka": 0.5}}}
    return net


@pytest.fixture(scope="module")
def clean(net, tmp_path_factory):
    write_net(net, path := tmp_path_factory.mktemp("clean") / "net.xlsx")
    return path


@pytest.fixture
def edited(clean, tmp_path):
    def save(edit):
        book = openpyxl.load_workbook(io.BytesIO(clean.read_bytes()))
        edit(book)
        book.save(tmp_path / "net.xlsx")
        return str(tmp_path / "net.xlsx")

    return save


def empty_rows(sheet):
    sheet.insert_rows(3)
    sheet.insert_rows(2, 2)
    sheet["B2"] = "  "


def a_title_and_notes(sheet):
    sheet.insert_rows(1, 3)
    sheet["A1"], sheet["A2"], sheet["B2"] = "Northern district", "Name", 2024
    sheet.merge_cells("A1:D1")
    sheet.cell(5, sheet.max_column + 2, "checked")
    sheet.cell(sheet.max_row + 2, 1, "Source: survey")


def an_offset(sheet):
    sheet.insert_rows(1, 2)
    sheet.insert_cols(3)
    sheet.insert_cols(1, 2)


def retyped_names(sheet):
    for cell in sheet[1][1:]:
        cell.value = f" {cell.value.replace('_', ' ').upper()}\N{NO-BREAK SPACE}"
    sheet.title = f"{sheet.title.replace('_', ' ').title()} "


def reversed_columns(sheet):
    for row in sheet.iter_rows():
        for cell, value in zip(row, [cell.value for cell in reversed(row)], strict=True):
            cell.value = value


def a_named_index(sheet):
    sheet["A1"] = "Index"


def values_as_text(sheet):
    for row in sheet.iter_rows(min_row=2):
        for cell in row:
            cell.value = None if cell.value is None else f" {cell.value} "


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [empty_rows],
        [a_title_and_notes],
        [an_offset],
        [retyped_names],
        [reversed_columns],
        [a_named_index],
        [values_as_text],
        [values_as_text, retyped_names, reversed_columns, empty_rows, an_offset],
    ],
    ids=lambda edits: "+".join(edit.__name__ for edit in edits),
)
def test_every_sheet_may_be_edited(net, edited, edits):
    read = read_net(edited(lambda book: [edit(sheet) for sheet in book for edit in edits]))
    for name in TABLES:
        texts = net[name].select_dtypes(object)
        expected = net[name].assign(**texts.where(texts.notna(), None))
        pd.testing.assert_frame_equal(read[name], expected, check_index_type=False)
    assert (read.f_hz, read.sn_mva, read.user_pf_options) == (60, 1, net.user_pf_options)
    assert read.std_types["line"] == net.std_types["line"]


def test_the_command_gives_the_same_report(clean, edited, capsys):
    def edit(book):
        a_title_and_notes(book["bus"])
        book.copy_worksheet(book["bus"])
        book.create_sheet("Read me", 0)["A1"] = "Exported in spring"

    reports = []
    for path in (str(clean), edited(edit)):
        assert main(["reconfigure", path, "--seed", "1", "--engine", "pandapower"]) == 0
        reports.append(capsys.readouterr().out)
    assert reports[0] == reports[1]
    assert "open    switch 2" in reports[0]


def cells(sheet, **values):
    return lambda book: [book[sheet].__setitem__(*pair) for pair in values.items()]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (cells("load", D3="1,5"), "'load', cell D3: p_mw holds '1,5'"),
        (cells("load", D3="1.500"), "'load', cell D3: .* thousands"),
        (cells("load", K2="#DIV/0!"), "'load', cell K2: scaling holds '#DIV/0!'"),
        (cells("load", K2="=1/2"), "'load', cell K2: the formula has no stored result"),
        (lambda book: book["load"].merge_cells("K2:K3"), "'load', cell K3: the cell is merged"),
        (cells("load", A3=None), "'load', cell A3: the row has no index"),
        (cells("load", A3=2.5), "'load', cell A3: the index must be a whole number"),
        (cells("load", N1="P MW"), "'load', cell N1: 'P MW' is a second header for p_mw"),
        (cells("load", K1="scalling"), "'load', cell K1: 'scalling' is unknown, and scaling is missing"),
        (cells("load", K1=None), "'load', cell K1: this column has no header"),
        (lambda book: book["load"].delete_cols(1), "'load', cell A1: the table has no index"),
        (lambda book: book["load"].move_range("A1:M1", rows=6), "'load', cell A2: .* above the header"),
        (cells("switch", F2="open"), "'switch', cell F2: closed holds 'open'"),
        (cells("parameters", G3=50), "'parameters', cell B1: .* 2 rows of values"),
        (lambda book: setattr(book["load"], "title", "Loads"), "'Loads', cell B1: .* like the table load"),
        (lambda book: book.create_sheet("bus "), "'bus ' and sheet 'bus' both stand for bus"),
    ],
)
def test_what_is_ambiguous_is_refused(edited, edit, message):
    with pytest.raises(metaopt.MetaoptError, match=f"net.xlsx, sheet {message}"):
        read_net(edited(edit))


def test_a_row_of_units_is_passed_over_only_if_they_are_pandapowers(net, edited):
    def with_units(unit):
        def edit(book):
            book["load"].insert_rows(2)
            cells("load", A2="-", D2=unit, E2="(Mvar)", F2="%")(book)

        return edited(edit)

    assert read_net(with_units("[MW]")).load.p_mw.equals(net.load.p_mw)
    with pytest.raises(metaopt.MetaoptError, match="'load', cell A2"):
        read_net(with_units("kW"))


def test_a_dtype_changes_no_cell(edited):
    def edit(book):
        book["gen"]["J2"], book["line"]["D2"] = None, 0.5

    read = read_net(edited(edit))
    assert pd.isna(read.gen.slack[0])
    assert read.line.from_bus[0] == 0.5


def test_an_added_limit_counts_in_any_spelling(edited):
    read = read_net(edited(cells("bus", H1="Min Vm pu", H3=0.97)))
    assert read.bus.min_vm_pu[1] == 0.97


def test_an_empty_frequency_is_refused(edited, capsys):
    assert main(["reconfigure", edited(cells("parameters", G2=None))]) == 2
    assert "net.f_hz must be a finite number" in capsys.readouterr().err


@pytest.mark.parametrize("first", [[0, 1.5, 20], (0, np.float64(1.5), 20)])
def test_a_piecewise_cost_comes_back_as_numbers(first, tmp_path):
    net = nets.ring()
    pp.create_pwl_cost(net, 0, "ext_grid", [first, [1.5, np.inf, 30]])
    pp.to_excel(net, str(path := tmp_path / "costs.xlsx"))
    assert read_net(str(path)).pwl_cost.points[0] == [[0, 1.5, 20], [1.5, np.inf, 30]]
