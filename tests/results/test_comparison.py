import dataclasses
import json

import pyarrow as pa
import pytest

from grsm_dist import Study
from grsm_dist.errors import InputError
from grsm_dist.reporting.comparison import cautions, findings
from grsm_dist.results.comparison import compare
from grsm_dist.spec.model import Spec
from tests.support.folders import MARKUP, Page, folder, snapshot
from tests.support.studies import grsm_here


def test_the_command_gives_means_shares_and_differences(tmp_path):
    folders = [folder(name) for name in ("checked", "short", "unchecked")]
    result = json.loads(grsm_here("compare", *folders, "--out", tmp_path / "c.html", "--json").stdout)
    finals = [Study.open(own).solutions for own in folders]
    for study, solutions in zip(result["studies"], finals, strict=True):
        low, high = study["y"]["cost"]["interval"]
        assert low < study["y"]["cost"]["value"] == pytest.approx(solutions.y_cost.mean())
        assert study["y"]["cost"]["value"] < high
        assert study["feasible"]["value"] == (solutions.y_load <= 2).mean()
    checked, short, unchecked = result["studies"]
    assert short["paired"]
    assert short["difference"]["value"] == pytest.approx((finals[1].y_cost - finals[0].y_cost).mean())
    assert (checked["fresh"], unchecked["fresh"], unchecked["difference"]) == (True, False, None)
    page = Page((tmp_path / "c.html").read_text())
    assert page.tags.count("svg") == 4
    assert "Dashed lines (unchecked) are the searches' own estimates" in page.text
    assert "study.budget 20 8 20" in page.text


def test_a_finding_says_which_way_and_whether_chance_explains_it():
    checked, short = snapshot("checked"), snapshot("short")
    assert "below that of short" in findings(compare([short, checked]))[0]
    assert "more than chance explains" in findings(compare([short, checked]))[0]
    assert "the same mean" in findings(compare([checked, dataclasses.replace(checked, location="copy")]))[0]
    reseeded = compare([checked, altered(checked, "study", seed=2)])
    assert not reseeded.studies[1].paired
    assert "Chance alone" in findings(reseeded)[0]


def test_a_search_without_fresh_runs_is_not_feasible_and_in_no_mean():
    study = snapshot("checked")
    place = study.solutions.column_names.index("replicates")
    solutions = study.solutions.set_column(place, "replicates", pa.array([0, 4, 4, 4, 4, 4]))
    studies = [study, dataclasses.replace(study, solutions=solutions, location="other")]
    comparison = compare(studies)
    rest = solutions.slice(1).to_pandas()
    assert comparison.studies[1].y["cost"].value == pytest.approx(rest.y_cost.mean())
    assert comparison.studies[1].feasible.value == pytest.approx((rest.y_load <= 2).sum() / 6)
    assert "1 search ended with no value" in cautions(studies, comparison)[0]


def altered(study, table, **keys):
    tables = study.spec.to_tables()
    tables[table].update(keys)
    return dataclasses.replace(study, spec=Spec.model_validate(tables), location="other")


@pytest.mark.parametrize(
    ("table", "keys", "named"),
    [
        ("objective", {"constraints": ["load <= 3"]}, r"constraints is .*load <= 2.* in the first and .*load <= 3"),
        ("objective", {"minimize": None, "maximize": "cost"}, "maximize cost"),
        ("inputs", {"a": {"start": 0, "low": -4, "high": 5}}, "inputs.a.high is 4.0 in the first and 5.0"),
        ("inputs", {"c": {"start": 0, "low": -4}}, r'inputs is \["a", "b"\] in the first and \["a", "b", "c"\][^;]*$'),
        ("simulator", {"params": {"sleep": 1}}, "simulator.params.sleep is not set in the first and 1"),
        ("simulator", {"env": {"TOKEN": "secret"}}, r"simulator.env.TOKEN differs\."),
    ],
)
def test_different_problems_are_refused_by_what_differs(table, keys, named):
    with pytest.raises(InputError, match=named):
        compare([snapshot("checked"), altered(snapshot("checked"), table, **keys)])


def test_another_start_is_the_same_problem():
    other = altered(snapshot("checked"), "inputs", a={"start": 0, "low": -4, "high": 4, "step": 1})
    assert [study.name for study in compare([snapshot("checked"), other]).studies] == ["checked", "other"]


@pytest.mark.parametrize(
    ("names", "message"),
    [(["checked", "constant"], "the hash of sim.py"), (["checked"], "two or more"), (["short"] * 2, "named twice")],
)
def test_a_refusal_writes_no_page(tmp_path, names, message):
    assert message in grsm_here("compare", *map(folder, names), "--out", tmp_path / "c.html", expect=2).stderr
    assert not list(tmp_path.iterdir())


def test_names_stay_text_and_a_study_with_no_rows_is_shown(tmp_path):
    empty = tmp_path / "<b>$x$"
    empty.mkdir()
    (empty / "study.json").write_bytes((folder("hostile") / "study.json").read_bytes())
    printed = grsm_here("compare", folder("hostile"), empty, "--out", tmp_path).stdout
    page = Page((tmp_path / "comparison.html").read_text())
    for text in (printed, page.text):
        assert f"mean {MARKUP}" in text
        assert "<b>$x$: only 0 of 3 searches ended" in text
    assert "<b>$x$" in page.drawn
    assert "script" not in page.tags
