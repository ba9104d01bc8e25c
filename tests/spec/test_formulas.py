"""The grammar of formulas. Python's own arithmetic is the reference."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.spec.formulas import FormulaError, parse_formula
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec

VALUES = {"a": 3, "b": 0.5, "on": True, "rule": "fifo", "yield": 2, "mean wait": 4.0, "gone": math.nan}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("78 - a - a * 2", 69),
        ("-a ** 2 + 2 ** 3 ** 2", 503),
        ("a / 2 / b", 3.0),
        ("2 ** -1", 0.5),
        ("1 < a <= 3 and not b > 1", 1),
        ("a == 4 or 0", 0),
        ("on * 5 + (rule == 'fifo') + (rule != \"fifo\")", 6),
        ("max(a, 1, yield) + min(b, 1e-1) + sqrt(`mean wait`)", 5.1),
        ("log(exp(a)) + log10(100) + abs(-b)", 5.5),
        ("a > 3 and 1 / (a - 3) > 0", 0),
        (" + ".join(["a"] * 2000), 6000),
    ],
    ids=lambda value: str(value)[:40],
)
def test_values_and_their_types(text, value):
    formula = parse_formula(text)
    assert (formula.evaluate(VALUES), type(formula.evaluate(VALUES))) == (value, type(value))
    assert formula.evaluate_arrays({name: [v, v] for name, v in VALUES.items()}) == pytest.approx([value] * 2)


@pytest.mark.parametrize("text", ["gone > 5", "not gone", "min(1, gone)", "gone ** 0", "gone or 1", "a != gone"])
def test_what_depends_on_a_missing_value_is_missing(text):
    assert math.isnan(parse_formula(text).evaluate(VALUES))
    assert np.isnan(parse_formula(text).evaluate_arrays(VALUES))


@pytest.mark.parametrize("text", ["a / (a - 3)", "log(a - 3)", "sqrt(-a)", "(-a) ** b", "a ** 9 ** 9", "exp(a * 999)"])
def test_no_value_is_an_error_or_in_an_array_nan(text):
    with pytest.raises(FormulaError):
        parse_formula(text).evaluate(VALUES)
    assert np.isnan(parse_formula(text).evaluate_arrays(VALUES))


@pytest.mark.parametrize(
    "text",
    [
        *["", "a +", "a b", "a ^ 2", "a = 1", "a[0]", "a % 2", "a // 2", "0x10", "a if b else 1", "sin(a)", "min(a)"],
        *["__import__('os')", "a.__class__", "'x' * 9", "'x'", "9 ** 9 ** 9", "1e999", "9" * 5000, "a + " * 5000 + "a"],
        *["(" * 1000 + "a" + ")" * 1000, "-" * 1000 + "a", "not " * 1000 + "a", "a" + " ** a" * 1000],
    ],
    ids=lambda text: text[:20],
)
def test_what_is_not_in_the_grammar_is_refused(text):
    with pytest.raises(InputError, match="formula"):
        parse_formula(text)


def joined(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "<", ">=", "=="])
    return st.builds("{} {} {}".format, inner, signs, inner) | inner.map("({})".format) | inner.map("-{}".format)


@given(st.recursive(st.sampled_from(["a", "b", "2", "0.25", "0"]), joined, max_leaves=10))
def test_formulas_agree_with_python(text):
    formula = parse_formula(text)
    try:
        expected = eval(text, dict(VALUES))
    except ZeroDivisionError:
        assert np.isnan(formula.evaluate_arrays(VALUES))
    else:
        assert formula.evaluate(VALUES) == formula.evaluate_arrays(VALUES) == expected


def test_sides_and_linear_forms():
    (low, first, middle), (_, second, high) = parse_formula("1 <= 2 * (a - b / 4) - -c * k < a * b").comparisons()
    assert (first, second, middle.names) == ("<=", "<", {"a", "b", "c", "k"})
    assert (low.linear(), middle.linear({"k": 3})) == (({}, 1), ({"a": 2, "b": -0.5, "c": 3}, 0))
    assert middle.linear() is high.linear() is None
    assert parse_formula("a < 1 or b < 1").comparisons() == []


def spec_with(outputs):
    simulator = {"function": "a:b", "params": {"price": 3, "mesh": [1]}}
    tables = {"study": {"budget": 9}, "inputs": {"a": {"start": 1}}, "objective": {"minimize": "cost"}}
    return validate(Spec, {**tables, "simulator": simulator, "outputs": outputs})


def test_a_study_knows_which_outputs_need_no_run():
    spec = spec_with({"cost": "taxed + wait", "taxed": "1.2 * staff", "staff": "price * a"})
    assert list(spec.exact_outputs) == ["staff", "taxed"]
    assert spec.named_outputs == ("cost", "taxed", "staff", "wait")


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ({"p": "q + 1", "q": "p"}, "circular: p needs q needs p"),
        ({"a": "1"}, "outputs.a: an input"),
        ({"p": "mesh"}, "mesh is not one number"),
        ({"p": 3}, "outputs.p: must be a formula"),
        ({"p": {"file": "f", "colum": "c"}}, "outputs.p.colum: unknown key. Did you mean column"),
        ({"p": {"file": "f"}}, "exactly one of"),
        ({"p": {"file": "../f", "column": "c"}}, "outputs.p.file: .* inside the run"),
        ({"p": {"pattern": "x"}}, "Name a `file`"),
        ({"p": {"file": "f", "pattern": "("}}, "not a regular expression"),
        ({"p": {"file": "f", "pattern": "(a)(b)"}}, "one group"),
        ({"p": {"file": "f", "xpath": "sum(//a)"}}, "cannot read"),
        ({"p": {"file": "f", "path": "a", "reduce": "avg"}}, "outputs.p.reduce: must be"),
    ],
)
def test_a_mistake_in_the_table_is_named(outputs, words):
    with pytest.raises(InputError, match=words):
        spec_with(outputs)
