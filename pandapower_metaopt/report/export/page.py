"""Writes a report as HTML: one page that needs no other file, or a notebook's view with pictures."""

from __future__ import annotations

import base64
import html
import io
import itertools
import json
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.errors import MetaoptError, import_extra
from ..._utils.excel import is_number
from ..._utils.process import silenced
from ..document import Chart, Choice, Document, Figure, GridMap, Section, Table
from ..figures.drawing import draw_chart, draw_map
from ..figures.maps import MARKS
from ..text.words import counted, decimals_of, header_of, title_of, unit_of, written

Drawer = Callable[[Chart | GridMap], str]
_FOLDED_AFTER = 15  # rows of a long table that show at first; it folds only if that hides more than as many
_NOTEBOOK_ROWS = 30  # of one table, about a screen of a notebook
_SHORT = 24  # characters that stay on one line
# Nothing may be fetched, whatever a name holds.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'{}; style-src 'unsafe-inline'; img-src data: blob:"
_BESIDE_THE_PAGE = " 'self' file:"  # a page on a disk has no origin that 'self' could name


def as_page(document: Document, script: str | None = None) -> str:
    """Return the report as one HTML page.

    It holds its script, unless ``script`` is the relative address of a file with :func:`page_script` that
    many pages share. Without plotly, its map and plots are pictures, and a note says so.
    """
    try:
        plotly = import_extra("plotly.offline", "plot")
    except MetaoptError as missing:
        notes = [*document.notes, f"The map and the plots are not interactive. {missing}"]
        body = _body(document._replace(notes=notes), _as_picture)
    else:
        body = _body(document, _as_data)
        if script:
            body += f'<script charset="utf-8" src="{html.escape(script)}"></script>'
        else:
            body += f"<script>{plotly.get_plotlyjs()}</script>\n<script>{_asset('page.js')}</script>"
    return _whole_page(document.title, body, _POLICY.format(_BESIDE_THE_PAGE if script else ""))


def as_plain_page(document: Document) -> str:
    """Return a report that has no map or plot as a page without any script."""
    return _whole_page(document.title, _body(document, _as_picture), _POLICY.format(""))


def page_script() -> str:
    """Return the script that draws the maps and plots of any page. Without plotly it is empty."""
    try:
        return f"{import_extra('plotly.offline', 'plot').get_plotlyjs()};\n{_asset('page.js')}"
    except MetaoptError:
        return ""


def _whole_page(title: str, body: str, policy: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f'<title>{html.escape(title)}</title></head>\n<body style="margin: 0">{body}</body></html>\n'
    )


def for_notebook(document: Document) -> str:
    """Return the report as HTML for a notebook.

    It has pictures and no script, so it also shows where a notebook is only read.
    """
    return _body(document, _as_picture, _NOTEBOOK_ROWS)


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text("utf-8")


def _tag(tag: str, text: str, kind: str = "") -> str:
    """Return an HTML element of the CSS class ``kind``, with its text escaped."""
    attributes = f' class="{kind}"' if kind else ""
    return f"<{tag}{attributes}>{html.escape(text)}</{tag}>"


def _body(document: Document, draw: Drawer, most_rows: int | None = None) -> str:
    """Return the report's HTML with its styles.

    ``draw`` gives that of a chart or map, and ``most_rows`` cuts tables short.
    """
    verdict = _tag("h1", document.verdict) + "".join(_tag("p", each) for each in document.sentences)
    figures = "".join(map(_figure, document.figures))
    notes = "".join(_tag("li", note) for note in document.notes)
    parts = [
        f"<style>{_asset('page.css')}</style>",
        _tag("p", document.title, "title"),
        f'<div class="verdict {document.status}">{verdict}</div><dl>{figures}</dl>',
        *(_section(each, draw, most_rows) for each in document.sections),
        f"<section><h2>Notes</h2><ul>{notes}</ul></section>" if notes else "",
    ]
    # The further classes stop a notebook from typesetting the text between two dollar signs.
    return '<div class="metaopt tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>\n"


def _figure(figure: Figure) -> str:
    before = _tag("dd", f"before: {figure.before}", "before") if figure.before else ""
    return f"<div>{_tag('dt', figure.title)}{_tag('dd', figure.value)}{before}</div>"


def _section(section: Section, draw: Drawer, most_rows: int | None) -> str:
    title, text, content = section
    head = _tag("h2", title) + (_tag("p", text, "caption") if text else "")
    if isinstance(content, Choice):
        return f"<section>{head}{_choice(content, draw, most_rows)}</section>"
    if isinstance(content, Chart | GridMap):
        return f"<section>{head}{draw(content)}</section>"
    return f"<section>{head}{'' if content is None else _table(content, most_rows)}</section>"


def _choice(choice: Choice, draw: Drawer, most_rows: int | None) -> str:
    """Return the charts and the chosen point's table. On a page, the reader may choose another."""
    charts = "".join(map(draw, choice.charts))
    tables = (
        _table(each, most_rows) if len(each.rows) else _tag("p", "No change.") for each in choice.tables
    )
    if draw is not _as_data:
        table = next(itertools.islice(tables, choice.chosen, None))
        return f"{charts}{_tag('h2', choice.labels[choice.chosen])}{table}"
    options = "".join(
        f"<option{' selected' if at == choice.chosen else ''}>{html.escape(label)}</option>"
        for at, label in enumerate(choice.labels)
    )
    return (
        f'<div class="choice">{charts}<label>Click a point, or choose it here, to see its changes: '
        f'<select>{options}</select></label><div class="chosen" aria-live="polite"></div>'
        f"{''.join(f'<template>{each}</template>' for each in tables)}</div>"
    )


def _table(table: Table, most_rows: int | None) -> str:
    """Return a table's HTML. The rest of a long one is hidden until the reader asks for it."""
    rows = table.rows.iloc[:most_rows] if table.may_fold else table.rows
    count = len(table.rows)
    remarks = rows[table.remark].tolist() if table.remark else [""] * len(rows)
    is_flagged = np.zeros(count, bool) if table.is_flagged is None else np.asarray(table.is_flagged)
    columns = [
        _column(str(name), cells.tolist(), table.decimals.get(name), () if at else table.links)
        for at, (name, cells) in enumerate(rows.items())
        if name != table.remark
    ]
    unfolded = max(_FOLDED_AFTER, table.unfolded_rows)
    bodies = []
    folds = table.may_fold and len(rows) > unfolded + _FOLDED_AFTER
    for at, remark in enumerate(remarks):
        kinds = {"flagged": is_flagged[at], "folded": folds and at >= unfolded}
        body = f"<tr>{''.join(each[at + 1] for each in columns)}</tr>"
        if remark:
            body += f'<tr><td colspan="{len(columns)}">{_tag("div", remark, "remark")}</td></tr>'
        bodies.append(f'<tbody class="{" ".join(kind for kind in kinds if kinds[kind])}">{body}</tbody>')
    head = f"<thead><tr>{''.join(each[0] for each in columns)}</tr></thead>"
    text = f'<div class="rows" style="--columns: {len(columns)}"><table>{head}{"".join(bodies)}</table></div>'
    if folds:
        text += f'<label class="unfold"><input type="checkbox"> Show all {counted(len(rows), "row")}</label>'
    if count > len(rows):
        text += _tag("p", f"The page and the workbook have all {count:,} rows.", "caption")
    return text


def _column(name: str, cells: list[Any], decimals: int | None, links: Sequence[str]) -> list[str]:
    """Return a column's header as HTML, and then its cells.

    Each cell carries the header too, for a narrow screen.
    """
    decimals, header = decimals_of(name, cells) if decimals is None else decimals, header_of(name)
    texts = [written(cell, decimals) for cell in cells]
    is_short = max(map(len, texts), default=0) <= _SHORT
    kind = "number" if any(map(is_number, cells)) else "short" if is_short else "long"
    if name in ("element", "reference", "where"):
        kind += f" {name}"
    opening = f'<td class="{kind}" data-header="{html.escape(header)}">'
    contents = list(map(html.escape, texts))
    for at, link in enumerate(links[: len(contents)]):
        if link:
            contents[at] = f'<a href="{html.escape(link)}">{contents[at]}</a>'
    return [_tag("th", header, kind), *(f"{opening}{each}</td>" for each in contents)]


def _as_picture(content: Chart | GridMap) -> str:
    """Return a chart or map as an embedded PNG image, or a sentence on how to install matplotlib."""
    try:
        figure_type = import_extra("matplotlib.figure", "plot").Figure
    except MetaoptError as missing:
        return _tag("p", str(missing))
    figure = figure_type((8, 3.6 if isinstance(content, Chart) else 6), layout="constrained")
    png = io.BytesIO()
    if isinstance(content, Chart):
        draw_chart(content, figure.subplots())
    else:
        draw_map(content, figure.subplots())
    with silenced(UserWarning):  # of letters that the font lacks; the tables have them
        figure.savefig(png, format="png", dpi=90, metadata={"Software": None})
    about = html.escape(content.x_title) if isinstance(content, Chart) else "Map"
    return f'<img alt="{about}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'


def _as_data(content: Chart | GridMap) -> str:
    """Return a chart or map as embedded JSON, from which page.js draws it with plotly."""
    if isinstance(content, Chart):
        kind, data = "chart", _plain(content)
    else:
        states = {
            name: state._replace(bus_facts=_facts(state.bus_facts), branch_facts=_facts(state.branch_facts))
            for name, state in content.states.items()
        }
        kind, data = "map", _plain(content._replace(states=states)) | {"symbols": MARKS}
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    place = '<div class="chart"></div>' if kind == "chart" else "<div></div>"
    return f'{place}<script type="application/json" data-draws="{kind}">{text}</script>'


def _facts(facts: dict[str, Any]) -> Any:
    """Return the title and the written values of each fact that the map shows on hover."""
    entries = []
    for name, values in facts.items():
        cells = np.asarray(values)
        if cells.dtype.kind == "f":
            decimals, unit = decimals_of(name, cells.tolist()), unit_of(name)
            values = ["" if cell != cell else f"{cell:,.{decimals}f} {unit}" for cell in cells.tolist()]
        entries.append({"title": title_of(name), "values": list(values)})
    return entries


def _plain(value: Any) -> Any:
    """Return a value in the types of JSON.

    A point becomes a pair, and a number that is not finite becomes null.
    """
    if hasattr(value, "_asdict") or isinstance(value, dict):
        return {
            key: _plain(each) for key, each in (value if isinstance(value, dict) else value._asdict()).items()
        }
    if isinstance(value, list | tuple):
        return value if value and set(map(type, value)) == {str} else [_plain(each) for each in value]
    if not isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index | complex | float):
        return value
    if (values := np.asarray(value)).dtype.kind == "c":
        return np.stack([values.real, values.imag], axis=-1).round(3).tolist()
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values.round(6), np.array(None)).tolist()
    return (values + 0 if values.dtype.kind == "b" else values).tolist()
