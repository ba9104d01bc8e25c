"""The pages in a real browser."""

import shutil
import signal

import pytest

from benchmarks.report.synthetic import write_synthetic
from tests.support.folders import FORMULA, SCRIPT, folder
from tests.support.studies import finish, grsm_here, start, wait_until
from tests.support.watched import held_study

WIDE, NARROW = 1200, 360
ANSWER_IS_IN_VIEW = "[...document.querySelectorAll('#answer .scroll')].every(box => box.scrollWidth <= box.clientWidth)"
MEASURE = """svg => {
    const box = svg.getBoundingClientRect();
    const outside = [...svg.querySelectorAll("text")].filter(text => {
        const own = text.getBoundingClientRect();
        return own.left < box.left - 1 || own.right > box.right + 1 || own.bottom > box.bottom + 1;
    });
    const data = [...svg.querySelectorAll("[clip-path]")].map(mark => mark.getBoundingClientRect());
    return {
        width: box.width,
        height: box.height,
        marks: data.filter(mark => mark.width + mark.height > 0).length,
        cut_off: outside.map(text => text.textContent),
    };
}"""


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def look_at(browser, file):
    """Checks the page at both widths. Gives the number of its plots, and its text."""
    for width in (WIDE, NARROW):
        # Once without the page's own policy, which would stop a request or a script that had got in.
        with browser.new_context(viewport={"width": width, "height": 800}, bypass_csp=width == WIDE) as context:
            page, troubles, requests = context.new_page(), [], []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda found, troubles=troubles: troubles.append(found))
            page.on("request", lambda request, requests=requests: requests.append(request.url))
            # On a busy machine the network can be idle before the page is parsed, so wait for both.
            page.goto(file.as_uri(), wait_until="load")
            page.wait_for_load_state("networkidle")
            page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
            plots = page.evaluate(f"[...document.querySelectorAll('figure svg')].map({MEASURE})")
            assert len(plots) == file.read_text().count("<svg")
            assert troubles == []
            assert requests == [file.as_uri()]
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(ANSWER_IS_IN_VIEW)
            for plot in plots:
                assert plot["width"] > 300
                assert plot["height"] > 200
                assert plot["marks"]
                assert plot["cut_off"] == []
            text = page.inner_text("main")
    return len(plots), text


@pytest.mark.parametrize(
    ("name", "plots"), [("checked", 6), ("one_input", 5), ("many_inputs", 9), ("long_names", 6), ("broken", 2)]
)
def test_a_report_is_drawn_with_no_error_and_no_request(browser, tmp_path, name, plots):
    grsm_here("report", folder(name), "--out", tmp_path)
    assert look_at(browser, tmp_path / "report.html")[0] >= plots


def test_a_name_that_is_a_script_is_shown_and_not_run(browser, tmp_path):
    grsm_here("report", folder("hostile"), "--out", tmp_path)
    _, text = look_at(browser, tmp_path / "report.html")
    assert SCRIPT in text
    assert FORMULA in text


def test_a_comparison_is_drawn_with_no_error_and_no_request(browser, tmp_path):
    grsm_here("compare", *map(folder, ["checked", "short", "unchecked"]), "--out", tmp_path)
    assert look_at(browser, tmp_path / "comparison.html")[0] == 4


def test_an_open_page_follows_the_study_to_its_end(browser, tmp_path):
    file = tmp_path / "page.html"
    with held_study(tmp_path, tmp_path / "study") as go_on, browser.new_context() as context:
        watcher = start("report", tmp_path / "study", "--watch", "--out", file)
        try:
            wait_until(file.exists, watcher)
            page = context.new_page()
            page.goto(file.as_uri())
            assert "this page follows it" in page.inner_text("main")
            go_on()
            page.get_by_text("Finished: 3 of 3").wait_for(timeout=120_000)
            assert page.locator("meta[http-equiv=refresh]").count() == 0
        except BaseException:
            watcher.send_signal(signal.SIGKILL)
            raise
        finish(watcher)


@pytest.mark.parametrize("searches", [1, 5000])
def test_the_report_of_a_million_runs_is_under_5_mb(browser, tmp_path, searches):
    write_synthetic(tmp_path, searches, runs_each=1_000_000 // searches)
    grsm_here("report", tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
    assert "1,000,000 runs made" in look_at(browser, tmp_path / "report.html")[1]
