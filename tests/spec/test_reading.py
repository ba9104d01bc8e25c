"""Study files as editors save them, `--set`, and the limits."""

import tomllib

import pytest

from grsm_dist.errors import InputError
from grsm_dist.spec.changes import changes_between
from grsm_dist.spec.messages import validate
from grsm_dist.spec.model import Spec
from grsm_dist.spec.reading import parse_overrides, read_tables, with_overrides
from tests.support.studies import STUDY

TABLES = tomllib.loads(STUDY)


def spec_with(*settings):
    return validate(Spec, with_overrides(TABLES, parse_overrides(settings)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_marks_encodings_and_line_ends_read_as_the_clean_file(tmp_path, encoding, ending):
    text = STUDY.replace("cost", "coût") + 'note = """two\nlines"""\n'
    (tmp_path / "study.toml").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read_tables(tmp_path / "study.toml") == tomllib.loads(text)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"#" * (2**20 + 1), "limit of 1 MiB"),
        (b"a = " + b"[" * 21 + b"]" * 21, "limit is 20 levels"),
        (b"a = " + b"[" * 500_000, "limit is 20 levels"),
        (b"a = " + b"{a = " * 100_000, "limit is 20 levels"),
        (b"a." * 400_000 + b"a = 1", "limit is 20 levels"),
        (b"[" + b"a." * 400_000 + b"a] # ,", "limit is 20 levels"),
        (b"a = { b = 1, " + b'"a=" . ' * 100_000 + b"a = 1 }", "limit is 20 levels"),
        ("a = 1\nb =\xa02".encode(), "line 2.*no-break space"),
        ("a = \u201ccost\u201d".encode(), "left double quotation mark"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
        ("\n\nname = 'coût'".encode("cp1252"), "line 3 is not UTF-8"),
    ],
    ids=lambda value: str(value[:12]),
)
def test_input_that_is_past_a_limit_or_unreadable_is_refused(tmp_path, content, words):
    (tmp_path / "study.toml").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_tables(tmp_path / "study.toml")


def test_many_dots_that_are_no_key_are_read(tmp_path):
    (tmp_path / "study.toml").write_text(f"# {'a.' * 2000}\ntext = '{'a.' * 2000}'\nlist = [{'1.5, ' * 2000}]")
    assert len(read_tables(tmp_path / "study.toml")["list"]) == 2000


def test_set_takes_toml_or_plain_text():
    spec = spec_with("study.budget=400", "simulator.params.tag=fast run", "simulator.memory=2 GiB", "inputs.a.step=0.5")
    assert (spec.study.budget, spec.simulator.params, spec.simulator.memory) == (400, {"tag": "fast run"}, 2**31)
    assert (spec.inputs["a"].half_width, spec.inputs["b"].half_width) == (0.5, 0.4)
    assert validate(Spec, spec.to_tables()) == spec


@pytest.mark.parametrize(
    ("setting", "kind"),
    [
        ("study.budget=21", "extension"),
        ("study.budget=19", "cut"),
        ("study.seed=2", "different"),
        ("simulator.params.n=1", "different"),
        ("simulator.timeout=5", "free"),
        ("simulator.keep=log", "free"),
        ("simulator.resources.licence=1", "free"),
        ("simulator.env.MODE=fast", "code"),
    ],
)
def test_what_may_change_on_resume(setting, kind):
    assert [change.kind for change in changes_between(spec_with(), spec_with(setting))] == [kind]


def keys(table, above=""):
    for name, value in table.items():
        yield above + name
        yield from keys(value, f"{above}{name}.") if isinstance(value, dict) else ()


@pytest.mark.parametrize("key", list(keys(spec_with().to_tables())))
def test_odd_values_for_any_key_give_a_study_or_our_error(key):
    for value in [
        None,
        True,
        -1,
        10**400,
        1e308,
        float("nan"),
        "",
        "\0",
        "\udce9",
        [],
        [[]],
        {},
        {"low": 10**400, "high": 1},
    ]:
        try:
            spec = validate(Spec, with_overrides(TABLES, [(key, value)]))
        except InputError as error:
            assert str(error).startswith(key.partition(".")[0])  # noqa: PT017
        else:
            assert changes_between(spec, validate(Spec, spec.to_tables())) == []
