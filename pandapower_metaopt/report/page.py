"""One self-contained HTML page: the summary, the switching plan and the plots."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from ..errors import MetaoptError, import_extra
from . import plots
from .findings import Findings
from .summary import as_html, escaped, html_table, readable

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #202124 }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2.2rem } h4 { margin-bottom: 0.3rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { text-align: left; vertical-align: top; padding: 0.2rem 0.7rem; border-bottom: 1px solid #dadce0 }
tr.flagged { background: #fde7d9 }
img { max-width: 100%; width: 35rem; vertical-align: top }
"""


def as_page(
    result: Findings, plan: pd.DataFrame, alternatives: pd.DataFrame, gains: Callable[[], pd.DataFrame]
) -> str:
    name = result.net.get("name")
    title = escaped(f"Study of {name}" if isinstance(name, str) and name else "Grid study")
    parts = [f"<h1>{title}</h1>", as_html(result, most_rows=None)]
    drawings: dict[str, Callable[[Any], Any]] = {"grid": partial(plots.grid, result)}
    if len(plan):
        parts += ["<h2>Switching plan</h2>", "<p>Each row gives pandapower's figures after its step.</p>"]
        parts.append(html_table(readable(plan.reset_index())))
        drawings["gain by operations"] = lambda ax: plots.gains(gains(), result.objective, ax)
    drawings["voltage profile"] = partial(plots.voltage_profile, result)
    drawings["branch losses"] = partial(plots.branch_losses, result)
    if len(alternatives):
        parts += ["<h2>Alternatives</h2>", html_table(readable(alternatives))]
    parts += ["<h2>Plots</h2>", _pictures(drawings)]
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    head, body = f"<head>{head}<style>{_STYLE}</style></head>", "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en">{head}\n<body>{body}</body></html>\n'


def _pictures(drawings: dict[str, Callable[[Any], Any]]) -> str:
    try:
        figure_type = import_extra("matplotlib.figure", "plot").Figure
    except MetaoptError as missing:
        return f"<p>{escaped(missing)}</p>"
    images = []
    for name, draw in drawings.items():
        figure, png = figure_type(figsize=(7, 5), layout="constrained"), io.BytesIO()
        draw(figure.subplots())
        figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
        images.append(f'<img alt="{name}" src="{source}">')
    return "\n".join(images)
