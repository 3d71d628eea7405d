"""Reads a net from a file, or says why that file holds none."""

from __future__ import annotations

import io
import json
from pathlib import Path

import pandapower as pp
import pandas as pd

from ..._utils.errors import MetaoptError, import_extra
from ..._utils.process import silenced
from ..._utils.tables import Net
from .workbook import read_workbook

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")


def read_file(path: Path) -> Net:
    """Return the net in a workbook or, whatever else its suffix is, in a JSON file."""
    is_excel = path.suffix.lower() in WORKBOOK_SUFFIXES
    if is_excel:
        import_extra("openpyxl", "excel")
    try:
        with silenced():  # pandapower's own deprecations, which a user cannot mend
            net = read_workbook(path) if is_excel else _read_json(path)
    except MetaoptError:
        raise
    except Exception as error:
        raise MetaoptError(
            f"{path} cannot be read as a pandapower net ({type(error).__name__}: {str(error)[:200]}). "
            "Save it again with pandapower.to_json or pandapower.to_excel."
        ) from error
    if not isinstance(net, pp.pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame):
        raise MetaoptError(f"{path} holds no pandapower net. Save one with pandapower.to_json.")
    return net


def _read_json(path: Path) -> Net:
    content = path.read_bytes()
    return pp.from_json(io.StringIO(content.decode(json.detect_encoding(content))))
