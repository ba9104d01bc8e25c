"""The `[outputs]` table: its readers on files, and whole studies that use it."""

import json
import math
from unittest import mock
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grsm_dist import GrsmError, Study, minimize
from grsm_dist.simulators import declared
from grsm_dist.simulators.config import Reading
from grsm_dist.simulators.readers import json as json_reader
from grsm_dist.simulators.readers import text as text_reader
from grsm_dist.simulators.readers.text import Unreadable
from grsm_dist.simulators.readers.xml import xml_values
from tests.support.studies import grsm_here

ONCE = {"method": "none", "budget": 1, "postreplicates": 2, "retries": 0, "inline": True, "progress": False}


@pytest.fixture
def read(tmp_path):
    def reading(content, way, where, reduce="last", printed=False):
        (tmp_path / "f").write_bytes(content if isinstance(content, bytes) else content.encode())
        return declared._read(Reading("f", way, where, reduce), tmp_path, None if printed else "f", tmp_path / "f")

    return reading


SERIES = {
    "pattern": ("pattern", r"^load\s*=\s*(\S+)$", "é\nload = 2\npayload = 9\nload = 5.0D0\nload=-1\n"),
    "attribute": ("xpath", ".//s/@v", '<r xmlns="urn:é"><s v="2"/><g><s v="5"/><t v="9"/></g><s/><s v="-1"/></r>'),
    "text": ("xpath", "s[n='é']/v", "<r><s><v>2</v><v> 5\n</v><n>é</n></s><s><v>9</v></s><s><n>é</n><v>-1</v></s></r>"),
    "array": ("path", "é.1.v", '{"é": [{"v": 9},\n{"v": [2, 5, -1]}]}'),
    "wildcard": ("path", "$.a.b[*].v", '{"a.b": [{"v": 2}, {"v": 5}, {"v": -1}]}'),
    "json lines": ("path", "v", '{"v": 2}\n{"w": 9}\n{"v": 5}\n{"v": -1}\n'),
    "csv": (
        "column",
        "load",
        'Peak load report\n\né,load,n\ns,kW,-\n1,2,"a,\nb"\n# load\n2,5,\n,,\n3,-1,c\nEnd of run\n',
    ),
    "semicolons": ("column", "load", "t;Load (kW);\n0,5;2,0;\n1;5;\n2;-1,000;\n"),
    "one column": ("column", "load", "load\n2\n5\n-1\n"),
    "pages": ("column", "v(a)", "n v(a)\n----\n0\t2\t\n1\t5\t\n\f\nn v(a)\n2\t-1\nn v(b)\n0 9\nTotal time = 9\n"),
    "gnuplot": ("column", "load", "# t  load\n 0  2\n 1  5\n 2 -1\n"),
}
REDUCED = {"last": -1, "first": 2, "mean": 2, "sum": 6, "min": -1, "max": 5, "count": 3}


@pytest.mark.parametrize("name", SERIES)
def test_each_reader_and_reduction_in_any_encoding(read, name):
    way, where, content = SERIES[name]
    assert {how: read(content, way, where, how) for how in REDUCED} == REDUCED
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        for ending in ("\r\n", "\r"):
            assert read(content.replace("\n", ending).encode(encoding), way, where, "sum") == 6


@pytest.mark.parametrize(
    ("content", "way", "where", "words"),
    [
        ("gain: 3", "pattern", r"gain=(\S+)", "(?s)has nothing at the pattern.*gain: 3"),
        ("gain=failed", "pattern", r"gain=(\S+)", "'failed' there, which is not a number"),
        ("", "xpath", "//a", "not well-formed"),
        ('<r><a v="1"/><a v="2"', "xpath", "//a/@v", "cut short"),
        ('<r><a v=""/></r>', "xpath", "//a/@v", "not a number"),
        ('<!DOCTYPE r [<!ENTITY e "1">]><r>&e;</r>', "xpath", ".", "never fetched or expanded"),
        ('<!DOCTYPE r [<!ENTITY e SYSTEM "f">]><r>&e;</r>', "xpath", ".", "never fetched or expanded"),
        ('<!DOCTYPE r SYSTEM "f"><r>1&e;</r>', "xpath", ".", "never fetched or expanded"),
        ('<!DOCTYPE r SYSTEM "f"><r v="1&e;2"/>', "xpath", "@v", "never fetched or expanded"),
        ("<a>" * 5000, "xpath", "//a", "nested"),
        ('{"v": [1, null]}', "path", "v", "None there"),
        ('{"v": {"w": 1}}', "path", "v", "not a number"),
        ('{"v": [1, 2], "w": ', "path", "v", "cut short"),
        ("[" * 50_000, "path", "v", "not valid JSON"),
        ("t,lode\n1,2", "column", "load", "(?s)no column 'load'.*t,lode"),
        ("t,load\n", "column", "load", "no row"),
        ("t,load\n1,2\n2,\n3,4", "column", "load", "not a number"),
        ("t,load\n1,2\nerror,failed\n3,4", "column", "load", "not a number"),
        ('load\n1\n""\n3', "column", "load", "not a number"),
        ("t,load\n1,2\n2,3,5", "column", "load", "3 cells in line 3"),
        ("t,load,n\n1,2,3\n2,3", "column", "load", "2 cells in line 3"),
        ("t,load\n1,2\nTotal,2", "column", "load", "row of totals"),
        ("load,load\n1,2", "column", "load", "two columns"),
        ("t\tload\n1\t1,234", "column", "load", "thousands"),
        ("t;load\n1;1.234\n2;0,5", "column", "load", "both"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_missing_or_doubtful_is_never_a_number(read, content, way, where, words):
    with pytest.raises(Unreadable, match=words):
        read(content, way, where, "mean")


@pytest.mark.parametrize("how", ["mean", "sum", "min", "max"])
def test_nan_is_not_passed_over(read, how):
    assert math.isnan(read("[1, NaN, 3]", "path", "*", how))


def test_json_is_found_amid_what_a_command_prints(read):
    assert read('[INFO] start {x}\nresult: {"q": [{"w": 4}]}\n[12:00] done', "path", "q.-1.w", printed=True) == 4


def elements(children):
    parts = (
        st.sampled_from("ab"),
        st.sampled_from(["", ' k="1"', ' k="2"']),
        st.lists(children, max_size=3).map("".join),
    )
    return st.builds('<{0}{1} id="#">{2}</{0}>'.format, *parts)


STEP = st.builds(
    "{}{}{}".format,
    st.sampled_from(["/", "//"]),
    st.sampled_from("ab"),
    st.sampled_from(["", "", "[@k]", "[@k='1']", "[b]", "[1]", "[2]", "[last()]"]),
)


@given(st.lists(st.recursive(st.just(""), elements, max_leaves=12), min_size=3), st.lists(STEP, min_size=1, max_size=2))
def test_xpath_agrees_with_elementtree(tmp_path_factory, trees, steps):
    text = "".join(f"{piece}{n}" for n, piece in enumerate(f"<r>{''.join(trees)}</r>#".split("#")[:-1]))
    text, path = text[: text.rindex(">") + 1], "." + "".join(steps)
    (file := tmp_path_factory.getbasetemp() / "tree.xml").write_text(text)
    expected = sorted({int(element.get("id")) for element in ElementTree.fromstring(text).findall(path)})
    assert list(map(int, xml_values(file, f"{path}/@id"))) == expected


@pytest.mark.parametrize("chunk", [16, 17, 50])
def test_files_far_larger_than_a_chunk(read, chunk):
    rows = [{"t": t, "v": [t * 1001, 1]} for t in range(200)]
    document = json.dumps({"skipped": rows, "rows": rows, "flat": list(range(200))})
    with mock.patch.object(json_reader, "CHUNK", chunk), mock.patch.object(text_reader, "CHUNK", chunk):
        assert read(document, "path", "rows.*.v.0", "mean") == 99.5 * 1001
        assert read(document, "path", "rows.-2.t") == 198
        assert read(document, "path", "rows", "count") == 200
        assert read(document, "path", "flat", "sum") == 19_900
        assert read("".join(f"v =\n{t}\n" for t in range(200)), "pattern", r"^v =\s(\d+)", "sum") == 19_900


def test_a_command_with_a_deck_of_formulas_and_outputs_in_three_places(tmp_path):
    (tmp_path / "deck").write_text('{"rest": [{78 - a - n}, {a * 2:.1f}], "own": "{r1v} {a * r1v} {{1, 2}}"}')
    (tmp_path / "out.xml").write_text("<stale>99</stale>")
    (tmp_path / "study.toml").write_text("""
        study = { budget = 1, postreplicates = 2 }
        method.name = "none"
        inputs.a = { start = 8 }
        objective = { minimize = "cost", constraints = ["late <= 2"] }
        [simulator]
        command = [
            "sh", "-c", "echo gain 4; seq -f %999g 3000; echo Wait: 6; echo '<r>{n + 1}</r>' > $0", "out.xml"
        ]
        templates = ["deck"]
        placeholders = "formulas"
        params = { n = 10 }
        keep = ["deck"]
        [outputs]
        cost = "rest + gain * wait + next"
        late = "wait > 5"
        gain = { pattern = 'gain (\\S+)' }
        rest = { file = "deck", path = "rest", reduce = "sum" }
        next = { file = "out.xml", xpath = "/r" }
    """)
    grsm_here("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--inline")
    assert Study.open(tmp_path / "out").best.y == {"cost": 111, "late": 1, "gain": 4, "rest": 76, "next": 11, "wait": 6}
    deck = (tmp_path / "out/kept/0/0-0/deck").read_text()
    assert deck == '{"rest": [60.0, 16.0], "own": "{r1v} {a * r1v} {{1, 2}}"}'


def test_the_answer_shows_only_named_outputs_and_the_rest_are_stored(tmp_path):
    options = {"objective": "cost", "outputs": {"cost": "k * a + wait"}, "params": {"k": np.int64(3)}, **ONCE}
    study = minimize(lambda x, seed, k: {"wait": 1, "noise": 7}, {"a": {"start": 2}}, out=tmp_path, **options)
    assert (study.best.y, set(study.runs.y_noise)) == ({"cost": 7, "wait": 1}, {7})


@pytest.mark.parametrize(
    ("returned", "output", "status", "words"),
    [
        ({"n": 0}, "a / n", "bad_output", "Output 'f' cannot be had: a / n divides by zero, with a = 2.0, n = 0.0"),
        ({"m": 0}, "a / n", "bad_output", "no output 'n'. It returned: 'm'"),
        (3.0, "a / n", "bad_output", "needs named outputs: n"),
        ({"n": math.nan}, "n > 5", "nan", "'f' is nan"),
        ({"n": np.ma.masked}, "n > 5", "nan", "'f' is nan"),
        (
            None,
            {"file": "old.csv", "column": "f"},
            "bad_output",
            "Output 'f' cannot be had: the run wrote no file old.csv",
        ),
    ],
)
def test_an_output_that_cannot_be_had_fails_its_run(tmp_path, monkeypatch, returned, output, status, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.csv").write_text("f\n1\n")
    with pytest.raises(GrsmError, match=words):
        minimize(lambda x, seed: returned, {"a": {"start": 2}}, objective="f", outputs={"f": output}, out="o", **ONCE)
    assert set(Study.open("o").runs.status) == {status}


@pytest.mark.parametrize(
    "missing",
    [
        np.ma.masked,
        np.ma.masked_array(3.0, mask=True),
        np.timedelta64("NaT"),
        np.datetime64("NaT"),
        None,
        np.array(None),
    ],
    ids=repr,
)
@pytest.mark.parametrize("named", [False, True])
def test_a_missing_value_is_never_a_number(tmp_path, missing, named):
    with pytest.raises(GrsmError, match="the first runs all failed"):
        minimize(
            lambda x, seed: {"objective": missing} if named else missing, {"a": {"start": 2}}, out=tmp_path, **ONCE
        )
