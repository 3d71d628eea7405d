"""The manual's examples run and print what it shows, and its links lead somewhere."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
each_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)

EXAMPLE = re.compile(r"^```python\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"^```.*?^```$|`[^`\n]*`", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")


def agrees(printed, shown):
    """Words and whole numbers must be the same; spacing, last digits and counts of candidates need not."""
    ours, theirs = (NUMBER.split(re.sub(r"[\d,]+ candidates", "", text)) for text in (printed, shown))
    same_words = [part.split() for part in ours[::2]] == [part.split() for part in theirs[::2]]
    return same_words and all(map(is_close, ours[1::2], theirs[1::2]))


def is_close(*numbers):
    """Within 0.1 %, or one in the last place of a number with two or more decimals."""
    first, second = (float(number.replace(",", "")) for number in numbers)
    decimals = max(len(number.partition(".")[2]) for number in numbers)
    if not decimals:
        return first == second
    return first == pytest.approx(second, rel=1e-3, abs=1.5 * 10**-decimals * (decimals > 1))


def run_examples(page):
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    for example in EXAMPLE.finditer(text):
        (code, shown), line = example.groups(), text.count("\n", 0, example.start()) + 1
        with redirect_stdout(io.StringIO()) as output:
            padded = "\n" * line + code  # so that tracebacks give the page's lines
            exec(compile(padded, str(page), "exec"), namespace)
        printed = output.getvalue()
        assert shown is None or agrees(printed, shown), f"{page.name}:{line} printed\n{printed}"


def dead_links(page):
    targets = re.findall(r"\]\(([^)\s]+)", CODE.sub("", page.read_text("utf-8")))
    return [
        target for target in targets if not re.match(r"\w+:", target) and not leads_somewhere(page, target)
    ]


def leads_somewhere(page, target):
    name, _, anchor = unquote(target).partition("#")
    path = page.parent / name if name else page
    if not (path.exists() and anchor):
        return path.exists()
    headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
    return anchor in {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
@pytest.mark.usefixtures("fresh_plugins")
@pytest.mark.slow
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page)
    plt.close("all")


@each_page
def test_links_lead_somewhere(page):
    assert dead_links(page) == []


@pytest.mark.parametrize(
    ("printed", "is_accepted"),
    [
        ("open  line 6: 0.139552 MW, 980 candidates", True),
        ("open line 7: 0.139551 MW, 50,751 candidates", False),
        ("open line 6: 0.139978 MW, 50,751 candidates", False),
        ("open line 6: -0.139551 MW, 50,751 candidates", False),
        ("close line 6: 0.139551 MW, 50,751 candidates", False),
        ("", False),
    ],
)
def test_only_small_differences_are_accepted(printed, is_accepted):
    assert agrees(printed, "open line 6: 0.139551 MW, 50,751 candidates") is is_accepted


def test_a_stale_page_is_caught(tmp_path):
    page = tmp_path / "page.md"
    links = "# A title\n[a](#a-title) [b](page.md#gone) [c](gone.md) [d](https://example.org)\n"
    page.write_text(links + "```python\nx = 1\n```\n```python\nprint(x)\n```\n\n```text\n2\n```\n")
    assert dead_links(page) == ["page.md#gone", "gone.md"]
    with pytest.raises(AssertionError, match=r"page\.md:6 printed\s+1"):
        run_examples(page)
