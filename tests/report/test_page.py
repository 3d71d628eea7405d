"""The HTML page of a result."""

import base64
import sys
from html.parser import HTMLParser

import pytest

import pandapower_metaopt as metaopt

from .. import nets

NAME = '<script src="x">$\\frac{$ &amp; Север'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def result():
    net = nets.ring()
    net.name = net.switch["name"] = net.bus["name"] = NAME
    return metaopt.reconfigure(net)


def test_the_page_stands_alone_and_keeps_names_as_text(result, tmp_path):
    text = result.to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == text
    page = Page(text)
    assert not page.tags & {"script", "link", "iframe"}
    assert {NAME, "Switching plan", "Alternatives", f"{result.after.loss_mw:.6g}"} <= set(page.texts)
    pictures = [base64.b64decode(each.removeprefix("data:image/png;base64,")) for each in page.sources]
    assert [picture[1:4] for picture in pictures] == [b"PNG"] * 4


def test_without_matplotlib_the_page_says_how_to_get_plots(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pandapower-metaopt[plot]" in result.to_html()


def test_a_place_that_cannot_be_written(result, tmp_path):
    with pytest.raises(metaopt.MetaoptError, match="cannot be written"):
        result.to_html(tmp_path / "absent" / "report.html")
