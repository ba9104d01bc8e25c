import dataclasses
import json
import shutil

import pyarrow.compute as pc
import pytest

from benchmarks.report.synthetic import write_synthetic
from grsm_dist import Study
from grsm_dist.reporting.pages import decisions_of, report_page
from grsm_dist.reporting.phrases import input_text
from grsm_dist.spec.inputs import Input
from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study
from tests.support.folders import BAD_FORMULA, ERROR, FORMULA, MARKUP, SCRIPT, SUM, Page, folder, snapshot
from tests.support.studies import grsm_here


def test_the_page_gives_the_answer_first_and_then_how_it_was_found(tmp_path):
    location = shutil.copytree(folder("checked"), tmp_path / "study")
    result = json.loads(grsm_here("report", location, "--json").stdout)
    assert result == {"folder": str(location), "state": "finished", "page": str(location / "report.html")}
    page, study = Page((location / "report.html").read_text()), Study.open(location)
    answer = page.text[: page.text.index("Inputs")]
    assert f"a = {study.best.x['a']:.6g}" in answer
    low, high = map(float, answer.split("(95% interval ")[1].split(")")[0].split(" to "))
    assert (low, high) == pytest.approx(study.best.intervals["cost"], abs=(high - low) / 20)
    assert "Outputs fresh runs" in page.text
    assert [reason for reason in study.iterations.reason if reason not in page.text] == []
    assert page.text.count(study.iterations.reason.mode()[0]) == 1
    manifest = json.loads((location / "study.json").read_text())
    for fact in (manifest["code"]["hashes"]["sim.py"], f"numpy {manifest['versions']['numpy']}", "seed 1"):
        assert fact in page.text
    titles = {value for name, value in page.attributes if name == "aria-label"}
    assert titles >= {"Progress of cost", "Progress of load", "Final a and b", "Whole search: cost", "Busy slots"}
    links = [value for name, value in page.attributes if name.endswith(("href", "src"))]
    assert all(link.startswith(("#", "data:")) for link in links)


def test_the_page_opens_with_the_question_the_gain_and_the_inputs_beside_their_bounds():
    text, study = Page(report_page(snapshot("checked"))).text, Study.open(folder("checked"))
    opening = text[: text.index("What matters")]
    assert "Which values of a and b minimize cost, subject to load <= 2?" in opening
    gain = float(opening.split("The gain over the start is ")[1].split()[0])
    assert gain == pytest.approx(25 - (study.best.x["a"] - 1) ** 2 - (study.best.x["b"] - 2) ** 2, abs=0.3)
    assert f"a {study.best.x['a']:.6g} -4 to 4 -2" in opening
    assert "Raising the bound of load <= 2" in text


@pytest.mark.parametrize(
    ("name", "absent"),
    [("one_input", {"spread", "failures", "alternatives"}), ("no_search", {"path", "decisions"})],
)
def test_a_section_with_nothing_to_say_is_left_out(name, absent):
    page = Page(report_page(snapshot(name)))
    ids = {value for key, value in page.attributes if key == "id"}
    assert "record" in ids
    assert not ids & absent
    assert not {("href", f"#{section}") for section in absent} & set(page.attributes)


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_and_errors_stay_text_and_the_environment_stays_private():
    html = report_page(snapshot("hostile"))
    page = Page(html)
    assert "script" not in page.tags
    assert {SCRIPT, FORMULA, MARKUP, BAD_FORMULA, f"{BAD_FORMULA} <= 2"} <= set(page.drawn)
    failed = (Study.open(folder("hostile")).runs.status != "ok").sum()
    assert f"{failed} attempts: exception" in page.text
    assert "ValueError: " + ERROR.replace("\x1b", r"\x1b") in page.text
    assert "simulator.env.TOKEN" in page.text
    assert "hunter2" not in html


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("one_input", ["The curves are a sketch", "with 95% intervals"]),
        ("many_inputs", ["and e maximize gain?", "Each panel is a slice"]),
        ("constant", ["cost averages 5 "]),
        ("infeasible", ["No search found a feasible point", "violated"]),
        ("broken", ["This study failed: OSError: no licence", "There is no answer"]),
        ("no_search", ["The start point is a = -2", "this point is not optimal", "3 of 3 macro-replicates had"]),
    ],
)
def test_an_awkward_study_gets_a_useful_page(name, said):
    page = Page(report_page(snapshot(name)))
    assert [words for words in said if words not in page.text] == []
    assert "svg" in page.tags
    assert not {"nan", "None", "inf"} & {*page.text.split(), *page.drawn}


def test_an_unfinished_study_shows_only_the_searchs_own_estimates():
    whole = snapshot("checked")
    runs, solutions = whole.runs.filter(pc.field("in_budget")), whole.solutions.slice(0, 0)
    page = Page(report_page(dataclasses.replace(whole, state="interrupted", runs=runs, solutions=solutions)))
    for words in ("was interrupted", "The best point so far", "Outputs own estimate", "none of which has ended"):
        assert words in page.text
    assert "fresh runs" not in page.drawn


def test_a_study_with_no_rows_gets_a_page(tmp_path):
    shutil.copy(folder("checked") / "study.json", tmp_path)
    grsm_here("report", tmp_path)
    assert "There is no answer" in Page((tmp_path / "report.html").read_text()).text


def test_a_long_search_keeps_its_first_and_last_decisions(tmp_path):
    write_synthetic(tmp_path, searches=5, runs_each=5010)
    decisions = decisions_of(read_study(files_at(tmp_path)), leader=4)
    assert [log.macroreplicate for log in decisions.logs] == [4, 0, 1]
    assert [row.iteration for row, _ in decisions.logs[0].rows] == [*range(200), *range(300, 500)]
    assert not decisions.whole


def test_an_input_far_from_zero_keeps_the_digits_that_its_step_moves():
    assert input_text(10_000_001.8123, Input(start=1e7, step=0.2)) == "10000001.812"


def test_a_notebook_shows_the_summary_as_text():
    study = Study.open(folder("hostile"))
    page = Page(study._repr_html_())
    assert not {"script", "style"} & set(page.tags)
    assert f"{SCRIPT} {study.best.x[SCRIPT]:.6g}" in page.text
    assert SUM in page.text
    assert ("class", "tex2jax_ignore mathjax_ignore") in page.attributes
    assert "no licence" in Study.open(folder("broken"))._repr_html_()
