"""The page in a real browser."""

import shutil

import pytest

import pandapower_metaopt as metaopt

from .. import nets
from .made_checks import check_of, outage, violation
from .names import HOSTILE, KINDS

sync_api = pytest.importorskip("playwright.sync_api")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH; .ci/run installs it")

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
PIXEL_OF_BUS = """(bus) => {
    const plot = document.querySelector(".map"), box = plot.getBoundingClientRect();
    const [x, y] = JSON.parse(document.querySelector("[data-draws=map]").textContent).buses[bus];
    const {xaxis, yaxis} = plot._fullLayout;
    return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];
}"""


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a result's page. Any error on the console, or request for another file, fails the test."""
    page, path, complaints = browser.new_page(), tmp_path / "report.html", []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: request.url != path.as_uri() and complaints.append(request.url))

    def open_page(result, width=1200):
        result.to_html(path)
        page.set_viewport_size({"width": width, "height": 1400})
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert complaints == []


def hovered(page, bus):
    x, y = page.evaluate(PIXEL_OF_BUS, bus)
    page.mouse.move(x, y + 100)
    page.wait_for_selector(".map .hovertext", state="detached")
    page.mouse.move(x, y, steps=3)
    return page.wait_for_selector(".map .hovertext").text_content()


def test_before_and_after_toggle_and_hover_tells_name_and_value(visit, hostile):
    result = hostile["study"]
    page, voltages = visit(result), []
    for state, figures in (("Before", result.before), ("After", result.after)):
        page.get_by_role("button", name=state).click()
        assert page.get_by_role("button", name=state, pressed=True).count() == 1
        voltages.append([hovered(page, bus) for bus in (1, 2, 3)])
        assert min(text[-8:] for text in voltages[-1]) == f"{figures.min_vm_pu:.3f} pu"
    assert voltages[0] != voltages[1]
    assert voltages[1][0] == f"{HOSTILE} bus 1Voltage: {result.net.res_bus.vm_pu[1]:.3f} pu"
    assert f"\N{EM SPACE}{HOSTILE} bus 2" in page.locator(".map .textpoint").all_text_contents()
    assert page.locator(".map .annotation-text").all_text_contents() == ["1", "2"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_page_draws_fits_a_phone_and_keeps_names_as_text(visit, hostile, kind):
    page = visit(hostile[kind], width=390)
    for button in page.get_by_role("button").filter(has_not=page.locator("svg")).all():
        button.click()
    assert page.locator(".js-plotly-plot").count() == page.locator("script[data-draws]").count() > 1
    assert page.title().endswith(HOSTILE)
    assert page.locator("img").count() == 0
    assert page.locator("td", has_text=HOSTILE).count()
    assert any(text.startswith(HOSTILE[:8]) for text in page.locator(".ytick").all_text_contents())
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert not any(
        page.locator(".rows").evaluate_all("(all) => all.map((r) => r.scrollWidth - r.clientWidth)")
    )


def test_a_warning_of_the_plan_is_on_a_phones_screen(visit):
    result = metaopt.reconfigure(nets.ring(), min_vm_pu=0.9999)
    box = visit(result, width=390).locator(".flagged .remark").first.bounding_box()
    assert 0 <= box["x"] < box["x"] + box["width"] <= 390


@pytest.mark.parametrize(
    ("media", "width"), [("screen", 1100), ("screen", 800), ("screen", 390), ("print", 700)]
)
@pytest.mark.slow_after(3)
def test_no_table_of_outages_is_clipped(visit, media, width):
    net = nets.ring([0.01] * 60)
    net.line["name"] = [f"Cable from the substation to the kiosk {row}" for row in net.line.index]
    rows = [outage(line, "insecure" if line < 40 else "secure") for line in net.line.index]
    page = visit(check_of(rows, [violation(line) for line in range(40)], net=net), width)
    page.emulate_media(media=media)
    table = page.locator(".rows")
    assert table.evaluate("(rows) => rows.scrollWidth - rows.clientWidth") == 0
    assert table.locator("tbody.flagged:visible").count() == 40
    if media == "screen":
        page.get_by_label("Show all 61 rows").check()
    assert table.locator("tbody:visible").count() == 61


@pytest.mark.slow
def test_profiles_draw_and_print(visit, over_time):
    page = visit(over_time[0])
    assert page.locator(".js-plotly-plot").count() == 6
    assert page.pdf().startswith(b"%PDF")


@pytest.mark.slow
def test_the_index_of_many_grids_leads_to_a_report_that_draws_with_the_shared_script(browser, tmp_path):
    metaopt.run_many(metaopt.reconfigure, {HOSTILE: nets.ring()}, tmp_path)
    page, complaints = browser.new_page(), []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.goto((tmp_path / "index.html").as_uri())
    assert page.inner_text("a") == HOSTILE
    page.click("a")
    page.wait_for_selector(".map .main-svg")
    assert page.title().startswith(HOSTILE)
    assert complaints == []


@pytest.mark.slow
def test_choosing_a_point_of_a_front_shows_its_changes_as_text(visit):
    net = nets.load("case33bw")
    net.line["name"] = [f"{HOSTILE} line {row}." for row in net.line.index]
    front = metaopt.trade_off(metaopt.reconfigure, net, ["loss", "operations"])
    page = visit(front)

    def assert_shows(row):
        assert page.locator(".choice select").input_value().startswith(f"Row {row}")
        lines = front.result(row).changes.element_index
        shown = page.locator(".chosen td", has_text=HOSTILE).all_text_contents()
        assert sorted(shown) == sorted(net.line.name[lines])

    assert_shows(front.compromise)
    box = page.locator(".choice .trace").first.locator(".point").nth(1).bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    page.wait_for_selector(".choice .hovertext")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_function("() => document.querySelector('.choice select').selectedIndex === 1")
    assert_shows(1)
    page.locator(".choice select").select_option(index=0)
    assert_shows(0)
    assert page.locator("img").count() == 0
