"""Reads a net from a workbook that pandapower wrote and that a person may have edited since."""

from __future__ import annotations

import inspect
import json
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from ..._utils.errors import MetaoptError, import_extra
from ..._utils.tables import Net
from ..columns import NUMERIC_ENDINGS
from ..positions import CHARACTERISTICS
from ..settings import FLAG_OPTIONS, NUMERIC_OPTIONS, WEATHER_COLUMNS
from .sheet import Layout, Sheet, Unreadable, key

_DTYPES = Layout(dict.fromkeys(("element", "column", "dtype"), "object"), labels="")
_PARAMETERS = {
    **dict.fromkeys(("version", "format_version", "name"), "object"),
    **dict.fromkeys(("converged", "OPF_converged"), "bool"),
    **dict.fromkeys(("f_hz", "sn_mva"), "float64"),
}
_UNCALCULATED = Unreadable("the formula has no stored result. Open the workbook, and save it again.")
_MERGED = Unreadable("the cell is merged with another. Unmerge them, and fill in each.")


def read_workbook(path: Path) -> Net:
    sheets = read_sheets(path)
    net = pp.create_empty_network()
    stock = _stock_layouts(net)
    by_name = _by_name(sheets, [*stock, "dtypes"])
    if "parameters" in by_name and sheets[by_name["parameters"]].header(["parameter"])[1]:
        return pp.from_excel(str(path))  # the layout of pandapower 1
    saved = _saved_dtypes(sheets[by_name["dtypes"]]) if "dtypes" in by_name else {}
    layouts = _layouts(stock, saved)
    by_name = _by_name(sheets, [*layouts, "dtypes"])
    other_names = _other_names(sheets.values(), stock)

    tables = {}
    for title in sheets:
        name = next((name for name in by_name if by_name[name] == title), None)
        if name is None:
            _refuse_renamed(sheets[title], {name: layouts[name] for name in stock}, by_name)
            if title not in net:
                tables[title] = _as_written(path, title)
        elif name != "dtypes" and sheets[title].rows:
            try:
                tables[name] = sheets[title].table(layouts[name], other_names)
            except MetaoptError:
                if name in stock and not name.startswith("res_"):
                    raise
                tables[name] = _as_written(path, title)  # no study reads it
    for name in ("parameters", "user_pf_options"):
        if name in tables:
            tables[name] = _single_row(sheets[by_name[name]], name, tables[name])
    return _assembled(net, tables)


def read_sheets(path: Path) -> dict[str, Sheet]:
    """Return the filled cells of each worksheet, by its title."""
    with _opened(path, data_only=True) as book:
        return {page.title: _sheet(path, page) for page in book.worksheets}


def _opened(path: Path, data_only: bool) -> closing[Any]:
    return closing(import_extra("openpyxl", "excel").load_workbook(path, read_only=True, data_only=data_only))


def _sheet(path: Path, page: Any) -> Sheet:
    """Read a worksheet's filled cells, and mark merged numbers and uncalculated formulas as unreadable."""
    from openpyxl.utils import rows_from_range
    from openpyxl.utils.cell import coordinate_to_tuple

    place = f"{path}, sheet {page.title!r}"
    if page.title.endswith("_profiles"):  # large, and only passed on
        return Sheet(place)
    rows: dict[int, dict[int, Any]] = {}
    page.reset_dimensions()  # some programs state them wrongly
    is_text = set()
    for cells in page.iter_rows():
        for cell in cells:
            value = cell.value
            if isinstance(value, str):
                value = unicodedata.normalize("NFC", value).strip() or None
            if value is not None:
                rows.setdefault(cell.row, {})[cell.column] = value
            elif cell.data_type != "n":  # a formula may well give an empty text
                is_text.add((cell.row, cell.column))
    # These two read as empty cells, which would become defaults. openpyxl's fast mode does not list them.
    with page._get_source() as source:
        markup = source.read()
    if re.search(rb"<(\w+:)?f[ >/]", markup):
        for row, column in _formula_cells(path, page.title) - is_text:
            rows.setdefault(row, {}).setdefault(column, _UNCALCULATED)
    for area in re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', markup):
        (row, column), *rest = (
            coordinate_to_tuple(each) for line in rows_from_range(area.decode()) for each in line
        )
        if isinstance(rows.get(row, {}).get(column), int | float):  # not a title or a note
            for row, column in rest:
                rows.setdefault(row, {})[column] = _MERGED
    return Sheet(place, {row: dict(sorted(rows[row].items())) for row in sorted(rows)})


def _formula_cells(path: Path, title: str) -> set[tuple[int, int]]:
    with _opened(path, data_only=False) as book:
        book[title].reset_dimensions()
        return {
            (cell.row, cell.column) for cells in book[title].rows for cell in cells if cell.data_type == "f"
        }


def _stock_layouts(net: Net) -> dict[str, Layout]:
    """Return the layout of each table that pandapower or this package defines."""
    layouts = {
        name: Layout({column: str(dtype) for column, dtype in table.dtypes.items()})
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and not name.startswith("_")
    }
    for kind, types in net.std_types.items():
        columns = {column: "" for values in types.values() for column in values}
        layouts[f"{kind}_std_types"] = Layout(columns, labels="text")
    for characteristic in CHARACTERISTICS.values():
        name = characteristic.table
        known = layouts[name].dtypes if name in layouts else {}
        layouts[name] = Layout(
            {**known, **dict.fromkeys(("id_characteristic", "step", *characteristic.columns), "")}
        )
    layouts["upfc"] = Layout(dict.fromkeys(("line", "bus", "side"), ""))
    layouts["parameters"] = Layout(_PARAMETERS, labels="")
    options = dict.fromkeys((*inspect.signature(pp.runpp).parameters, *FLAG_OPTIONS), "")
    options |= dict.fromkeys(("trafo3w_losses", "numba", "lightsim2grid", "init_vm_pu", "init_va_degree"), "")
    layouts["user_pf_options"] = Layout(options | dict.fromkeys(NUMERIC_OPTIONS, "float64"), labels="")
    return layouts


def _saved_dtypes(sheet: Sheet) -> dict[str, dict[Any, str]]:
    """Return the dtypes that the workbook's sheet "dtypes" records, by table and column."""
    saved: dict[str, dict[Any, str]] = {}
    if sheet.rows:
        table = sheet.table(_DTYPES, {}).reindex(columns=list(_DTYPES.dtypes)).dropna()
        for name, column, dtype in table.itertuples(index=False):
            saved.setdefault(str(name), {})[column] = str(dtype)
    return saved


def _layouts(stock: dict[str, Layout], saved: dict[str, dict[Any, str]]) -> dict[str, Layout]:
    """Return the standard layouts with the columns that were saved, and those of the net's extra tables."""
    layouts = dict(stock)
    for name, dtypes in saved.items():
        usual = stock[name].dtypes if name in stock else {}
        # A number is one even in a column that was saved as objects.
        own = {
            column: usual.get(column) or dtype if dtype == "object" else dtype
            for column, dtype in dtypes.items()
        }
        layouts[name] = Layout(
            own | {column: usual[column] for column in usual if column not in own}, saved=own
        )
    return layouts


def _by_name(sheets: Mapping[str, Sheet], names: list[str]) -> dict[str, str]:
    """Return the title of each table's sheet, and refuse two sheets for one table."""
    known = {key(name): name for name in reversed(names)}
    titles: dict[str, str] = {}
    for title, sheet in sheets.items():
        name = title if title in names else known.get(key(title))
        if name in titles:
            raise MetaoptError(f"{sheet.place} and sheet {titles[name]!r} both stand for {name}. Rename one.")
        if name is not None:
            titles[name] = title
    return titles


def _other_names(sheets: Iterable[Sheet], stock: Mapping[str, Layout]) -> dict[str, str]:
    """Return the optional columns that a person may have added to a table, by their keys."""
    texts = (cell for sheet in sheets for cells in list(sheet.rows.values())[:20] for cell in cells.values())
    spelt = (re.sub(r"[\W_]+", "_", text.lower()) for text in texts if isinstance(text, str))
    names = [name for name in spelt if name.endswith(NUMERIC_ENDINGS)]
    return {key(name): name for name in (*names, *WEATHER_COLUMNS, *stock["sgen"].dtypes, "tdpf")}


def _refuse_renamed(sheet: Sheet, layouts: Mapping[str, Layout], present: Collection[str]) -> None:
    """Refuse an unknown sheet that looks like a missing table, which would be silently left out of the net.

    A spare copy of a table that has its own sheet is allowed.
    """

    def likeness(name: str) -> tuple[float, bool, bool]:
        columns = layouts[name].saved or layouts[name].dtypes
        share = sheet.header(columns)[1] / max(len(columns), 4)
        return share, bool(layouts[name].saved) and name not in present, name in present

    name = max((name for name in layouts if not re.match("res_|.*_std_types", name)), key=likeness)
    if name not in present and likeness(name)[0] >= 0.8:
        row = sheet.header(layouts[name].dtypes)[0]
        fault = f"this looks like the table {name}, which has no sheet"
        sheet.refuse(row, min(sheet.rows[row]), f"{fault}. Name the sheet {name}, or drop it.")


def _as_written(path: Path, title: str) -> pd.DataFrame:
    """Read a sheet without checks, as pandapower would."""
    return pd.read_excel(path, sheet_name=title, index_col=0, engine="openpyxl")


def _single_row(sheet: Sheet, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Check and return a table of settings, which must have exactly one row of values."""
    top = sheet.header(table.columns)[0]
    column = min(sheet.rows[top])
    if len(table) != 1:
        sheet.refuse(top, column, f"this header has {len(table)} rows of values below it. Leave exactly one.")
    if name == "parameters" and "f_hz" not in table:
        sheet.refuse(top, column, "this header has no f_hz. Add it.")
    table = table.astype(object).where(table.notna(), None)
    if name == "user_pf_options":
        return table.map(lambda cell: {"true": True, "false": False}.get(key(cell), cell)).astype(object)
    return table


def _assembled(net: Net, tables: dict[str, pd.DataFrame]) -> Net:
    """Fill the empty net with the tables, and convert it to the installed pandapower's format."""
    for name in ("bus_geodata", "line_geodata"):  # pandapower 3 fails on these sheets of pandapower 2
        tables.pop(name, None)
    for table in tables.values():
        if "geo" in table:
            table["geo"] = table.geo.where(~table.geo.isin(["null", "NaN"]), None)
    # Decoding JSON cells lets pandas choose a dtype again.
    objects = [
        (name, column, "object")
        for name, table in tables.items()
        for column in ("geo", "recycle")
        if column in table
    ]
    net = from_dict_of_dfs(tables | {"dtypes": pd.DataFrame(objects, columns=list(_DTYPES.dtypes))}, net)
    convert_format(net)
    if "points" in net.pwl_cost:
        net.pwl_cost["points"] = net.pwl_cost.points.map(_segments)
    return net


def _segments(cell: Any) -> Any:
    """Return a piecewise cost's segments, which a workbook holds as text. A study refuses what is left."""
    if isinstance(cell, str):
        with suppress(ValueError):
            text = re.sub(r"np\.\w+\((.*?)\)", r"\1", cell)  # as NumPy writes its numbers
            return json.loads(text.replace("(", "[").replace(")", "]").replace("inf", "Infinity"))
    return cell
