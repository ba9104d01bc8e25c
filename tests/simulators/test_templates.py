"""Filling arguments and decks."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from grsm_dist.errors import InputError
from grsm_dist.simulators.templates import Deck, Template

VALUES = {"rate": 0.1 + 0.2, "débit moyen": 2.0, "seed": 7, "on": True, "mesh": [1, 2], "label": "{seed} é"}


def fill(text, values=VALUES):
    return Template.parse(text, values).fill(values)


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("--rate={rate}/{seed}", "--rate=0.30000000000000004/7"),
        ("{débit moyen} {on} {mesh} {label}", "2.0 true [1, 2] {seed} é"),
        ("{rate:10.4f}{seed:05d}{rate:.2E}", "    0.3000000073.00E-01"),
        ('{"a": {"seed": {seed}}, "b": {}}', '{"a": {"seed": 7}, "b": {}}'),
        ("{{seed}} {{print}} {{{seed}}}", "{seed} {print} {7}"),
        ("{{seed}, {1}} {{1}}", "{7, {1}} {{1}}"),
        ("${HOME} { print $1 } a{2,3} {x: 1} } {", "${HOME} { print $1 } a{2,3} {x: 1} } {"),
    ],
)
def test_placeholders_are_filled_and_other_braces_stay(text, filled):
    assert fill(text) == filled


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("one\ntwo {rat}", r"line 2: \{rat\} is no input.*\{\{rat\}\}.*Did you mean rate\?"),
        ("{rat:10.4f}", "Did you mean rate"),
        ("{débit moyn}", "Did you mean débit moyen"),
        ("{ rate }", "Did you mean rate"),
        ("{rate:5d}", "does not suit rate"),
        ("{rate:F10.4}", "12.5f"),
        ("{rate:999999999f}", "12.5f"),
    ],
)
def test_a_misspelt_placeholder_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        fill(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "latin-1"])
def test_a_deck_keeps_its_encoding_and_line_ends(encoding):
    deck = Deck.parse("* modèle\r\nQ {débit moyen}\r\n".encode(encoding), VALUES)
    assert deck.fill(VALUES) == "* modèle\r\nQ 2.0\r\n".encode(encoding)


def test_a_value_that_a_deck_cannot_hold_is_refused():
    with pytest.raises(InputError, match="UTF-8"):
        Deck.parse(b"\xe9 {name}", {"name": "東京"})


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_is_filled_at_full_precision(value):
    assert float(fill("{x}", {"x": value})) == value


PIECES = ["{", "}", "rate", "seed", "on", "mesh", ":", ".", "9", "d", "f", "s", "$", "\n", " ", "#", "+", "!r", "[0]"]


@given(st.binary() | (st.text() | st.lists(st.sampled_from(PIECES), max_size=20).map("".join)).map(str.encode))
def test_any_text_is_filled_or_refused(content):
    try:
        deck = Deck.parse(content, VALUES)
    except InputError:
        assert b"{" in content
    else:
        assert deck.fill(VALUES) == content or b"{" in content


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{78 - seed - 1} { seed } {seed / 2:6.2f} {on * 3} {seed > 9}", "70 7   3.50 3 0"),
        ("{on} {label} {rate:.1f} {{{seed * 2}}}", "true {seed} é 0.3 {14}"),
        (
            "{r1v} {seed * r1v} {2 * 3} {1, seed} {{r1v}} ${seed-1}",
            "{r1v} {seed * r1v} {2 * 3} {1, seed} {{r1v}} ${seed-1}",
        ),
        ("{{seed}} {{seed + 1}}", "{seed} {seed + 1}"),
    ],
)
def test_formulas_are_filled_and_the_decks_own_braces_stay(text, filled):
    assert Template.parse(text, VALUES, formulas=True).fill(VALUES) == filled


def test_a_formula_that_can_never_be_filled_is_refused():
    with pytest.raises(InputError, match=r"\{label \+ 1\} needs a number"):
        Template.parse("{label + 1}", VALUES, formulas=True)
