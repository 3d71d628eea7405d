"""Defines the base class that lets a result write its report as a page, a workbook or a notebook's view."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from ..._utils.atomic_files import FileName, atomically
from ..._utils.excel import Sheet, write_workbook
from ..document import Document, Table
from ..text.words import decimals_of, header_of
from .page import as_page, for_notebook


class Reported:
    """Writes out the report of a result. A subclass makes the ``Document``."""

    def _document(self, *, is_hurried: bool = False) -> Document:
        """Return the report. With ``is_hurried``, it leaves out whatever would take a further search."""
        raise NotImplementedError

    def to_html(self, path: FileName | None = None) -> str:
        """Make the report as one page, which works offline. The map and the plots need the extra ``plot``.

        Parameters
        ----------
        path
            A file to write it to.

        Returns
        -------
        str
        """
        if path is None:
            return as_page(self._document())
        with atomically(path) as draft:
            draft.write_text(page := as_page(self._document()), encoding="utf-8")
        return page

    def to_excel(self, path: FileName) -> None:
        """Write the report's verdict and all its tables as one workbook. It needs the extra ``excel``.

        Parameters
        ----------
        path
            A file that ends in ``.xlsx``.
        """
        write_workbook(path, self._sheets())

    def _sheets(self) -> Iterator[Sheet]:
        """Yield the workbook's sheets: a summary, and then one for each table of the report."""
        document = self._document()
        figures = pd.DataFrame(document.figures, columns=["Figure", "Value", "Before"])
        sections = [*document.sections, *document.appendix]
        tables = [(title, text, content) for title, text, content in sections if isinstance(content, Table)]
        remarks = [f"{title}: {text}" for title, text, _ in tables if text]
        lines = [document.verdict, document.title, *document.sentences, *remarks, *document.notes]
        yield Sheet(
            "Summary", figures if figures.Before.any() else figures.drop(columns="Before"), above=lines
        )
        for title, text, table in tables:
            rows = table.rows if table.in_workbook is None else table.in_workbook
            yield worded_sheet(title, rows, table.decimals)._replace(
                above=[text] if table.needs_caption else []
            )

    def _repr_html_(self) -> str:
        return for_notebook(self._document(is_hurried=True))


def worded_sheet(title: str, rows: pd.DataFrame, own: Mapping[str, int] | None = None) -> Sheet:
    """Return a table as a sheet, with headers in words and a fitting number of decimals in each column."""
    decimals = [(own or {}).get(name, decimals_of(name, cells)) for name, cells in rows.items()]
    return Sheet(title, rows.rename(columns=header_of), decimals)
