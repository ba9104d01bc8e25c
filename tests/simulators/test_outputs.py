"""Reading a command's outputs."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grsm_dist.simulators.outputs import MAX_OUTPUT_BYTES, read_outputs

BOTH = ("cost", "load")
FORMS = {
    "json": '{"cost": 125.0, "load": -0.5}',
    "json over lines": '{\n  "steps": [\n    {"cost": 9, "load": 9}\n  ],\n  "cost": 125,\n  "load": -0.5\n}',
    "json from fortran": '{"cost":  1.25D+02, "load": -.5}',
    "json after progress": '{"cost": 9, "load": 9}\n....result: {"cost": 125, "load": -0.5}\n{"event": "exit"}',
    "assignments": "cost = 125\nload=-0.5",
    "assignments after progress": "cost = 9\nload = 9\ncost = 125 # final\nload = -0.5 kW",
    "assignments on a line": "cost=9 load=9\ncost=125, load=-0.5",
    "colons": "Statistics (avg of 9):\n cost: 125 (of 130)\n load:\t-0.5 kW",
    "colons and assignments": "cost = 125\nload: -0.5",
    "another case": "Cost,LOAD\n125,-0.5",
    "namelist": "&RESULT\n cost=  0.125D+03     ,\n load= -5.0d-1,\n /",
    "csv": "cost,load\n125,-0.5",
    "csv of steps": 'step,"load",cost,note\n1,9,9,"a, b"\n\n2, -0.5, 1.25D2,ok',
    "csv with semicolons": "cost;load\n125,0;-0,5",
    "csv with tabs": "cost\tload\n125\t-0.5",
}
CHATTER = "Modèle v2.1 {beta}, cost model loaded\n 50% [=====>    ]\r100%\n42 warnings, none fatal\n"


def read(text, required=BOTH):
    return read_outputs(text if isinstance(text, bytes) else text.encode(), required, "what it printed")


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_found_amid_chatter_in_any_encoding(form):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"):
        for ending in ("\n", "\r\n", "\r"):
            for text in (FORMS[form], f"{CHATTER}{FORMS[form]}\n\n{CHATTER}"):
                result = read(text.replace("\n", ending).encode(encoding))
                assert (result.status, result.outputs["cost"], result.outputs["load"]) == ("ok", 125, -0.5), encoding


@pytest.mark.parametrize(
    "chatter", [b"\xff\xfe\x80\x81\n", "計算中\n".encode("shift_jis"), "wide\n".encode("utf-16"), b"\x1b[32m"]
)
def test_chatter_may_be_in_another_encoding_than_the_outputs(chatter):
    assert read(chatter * 50 + "coût = 3\n".encode(), ["coût"]).outputs == {"coût": 3}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+02", 150),
        ("  -1.5d-2  ", -0.015),
        ("0.15Q3", 150),
        ("0.1234-100", 0.1234e-100),
        ("+7.", 7),
        ("\N{MINUS SIGN}3", -3),
        ("10\n20\n30\n\n", 30),
        ("cost = 9\n30", 9),
        ('{"cost": 7.5}\n12', 7.5),
        ("cost: 9\n30", 9),
        ("COST = 9\n30", 9),
        ("Cost = 9\ncost: 8", 8),
        ("cost = 9\ncost: 8", 9),
        ("starting\n30\ndone", 30),
        ("cost\n30\ndone", 30),
        ("mean cost = 9\ncost = 30 +/- 2", 30),
    ],
)
def test_a_lone_objective(text, value):
    assert read(text, ["cost"]).outputs["cost"] == value


@pytest.mark.parametrize(
    ("text", "required", "status", "words"),
    [
        ("", BOTH, "bad_output", "no output 'cost' in what it printed"),
        ("12", BOTH, "bad_output", "needs named outputs"),
        ("Cost = 1\nCOST = 2\nload = 2", BOTH, "bad_output", "both 'COST' and 'Cost' could be it"),
        ("1,2", BOTH, "bad_output", "a CSV header and row"),
        ("cost: 12:30\nload: 2", BOTH, "bad_output", "not a number"),
        ("cost: n/a\n12", ["cost"], "bad_output", "not a number"),
        ('{"step": {\n"cost": 1\n}}', ["cost"], "bad_output", "no output 'cost'"),
        ("t = 1", ["t", "T"], "bad_output", "no output 'T'"),
        ('{"cost": 1, "load": 2}\n{"cost": 3}', BOTH, "bad_output", "no output 'load'"),
        ("cost = 1\nload = 2\ncost = ********", BOTH, "bad_output", "'********', not a number"),
        ("cost = 1,5\nload = 2", BOTH, "bad_output", "'1,5', not a number"),
        ("cost = 1 234\nload = 2", BOTH, "bad_output", "not a number"),
        ("cost = 1.5 E+03\nload = 2", BOTH, "bad_output", "not a number"),
        ("cost = 1_000\nload = 2", BOTH, "bad_output", "not a number"),
        ('{"cost": 1, "load": 2}\n{"cost": 3, "lo', BOTH, "bad_output", "broken JSON"),
        ('{"steps": [\n{"cost": 1, "load": 2},\n', BOTH, "bad_output", "broken JSON"),
        ('{"cost": 1, "load": 2}\n{"cost": null, "load": 2}', BOTH, "bad_output", "None, not a number"),
        ("cost,load\n1,2\n3,5,4,5", BOTH, "bad_output", "4 cells under a header of 2"),
        ("cost,load\n1,2\n***,***", BOTH, "bad_output", "not a number"),
        ("cost,load\n1,2\nNA,NA", BOTH, "bad_output", "not a number"),
        ("cost,load,cost\n1,2,3", BOTH, "bad_output", "in two columns"),
        ("1\n2\ndone", ["cost"], "bad_output", "no output 'cost'"),
        ("100\nkost = 3", ["cost"], "bad_output", "It returned: 'kost'"),
        ("2024-100", ["cost"], "bad_output", "no output 'cost'"),
        ("cost = -nan(ind)\nload = 2", BOTH, "nan", "'cost' is nan"),
        ('{"cost": 1, "load": inf}', BOTH, "nan", "'load' is inf"),
        ("1D999", ["cost"], "nan", "'cost' is inf"),
        (json.dumps({"cost": 1, **{f"y{i}": 0 for i in range(1000)}}), ["cost"], "bad_output", "the limit is 1000"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_missing_or_doubtful_is_never_guessed(text, required, status, words):
    result = read(text, required)
    assert result.status == status
    assert words in result.error


def test_a_stray_byte_does_not_spoil_its_line():
    assert read('{"coût": 3, "note": "'.encode() + b'\xe9"}', ["coût"]).outputs == {"coût": 3}


def test_other_outputs_are_kept():
    result = read('{"cost": 1, "load": 2, "steps": 7, "solver": "1D2 cg"}')
    assert (result.outputs["steps"], json.loads(result.extra)) == (7, {"solver": "1D2 cg"})


def test_a_line_that_the_limit_has_cut_is_not_read():
    result = read(b"cost = 9\n" + b"\n" * MAX_OUTPUT_BYTES, ["cost"])
    assert "the last 2 MiB" in result.error


@pytest.mark.parametrize(
    "unit", ["{", '{"a":', '{"a":\n', '"\\', "1", "a=", "a=1 ", "a ", "cost,", "cost\n", " ", "\x1b["]
)
def test_the_longest_odd_texts_end(unit):
    assert read('{"x": ' + unit * (MAX_OUTPUT_BYTES // 8 // len(unit))).status == "bad_output"


FINITE = st.floats(allow_nan=False, allow_infinity=False)
PIECES = ["cost", "load", "=", ",", ";", '"', "{", "}", ":", "\n", " ", "1", ".", "D", "-", "nan", "[", "\\", "\t", "*"]


@given(FINITE, FINITE, st.sampled_from(['{{"cost": {}, "load": {}}}', "cost = {}\nload = {}", "cost,load\n{},{}"]))
def test_numbers_come_back_exactly(cost, load, form):
    assert read(form.format(repr(cost), f"{load:.17E}".replace("E", "D"))).outputs == {"cost": cost, "load": load}


@given(st.binary() | st.text() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join), st.sampled_from([1, 2]))
def test_any_text_gives_finite_outputs_or_a_failure_that_says_why(text, count):
    result = read(text, BOTH[:count])
    if result.status == "ok":
        assert all(math.isfinite(result.outputs[name]) for name in BOTH[:count])
    else:
        assert result.status in ("bad_output", "nan")
        assert result.error.encode()
