"""The public names' docstrings are complete, and their examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import grsm_dist
from grsm_dist import Study, api, problems
from grsm_dist.problems.catalogue import Entry
from grsm_dist.results.answer import Answer

EXPORTED = [getattr(module, name) for module in (grsm_dist, problems) for name in module.__all__ if name != "CATALOGUE"]
FUNCTIONS = [*filter(inspect.isfunction, EXPORTED), Study.open, Study.plot]


def name_of(public):
    return public.__name__


def described(public):
    """The names that head an entry, as in `cpus, gpus : float`."""
    heads = re.findall(r"^(?:\*\*)?(\w+(?:, \w+)*)(?: : .*)?\n    ", inspect.getdoc(public), re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("public", [*EXPORTED, Study.plot, Answer, Entry, problems], ids=name_of)
def test_the_examples_run(public, tmp_path, monkeypatch):
    """An example may use the name that it describes, and must import all else."""
    monkeypatch.chdir(tmp_path)
    name = name_of(public)
    examples = doctest.DocTestParser().get_doctest(public.__doc__, {name: public}, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
    assert tried
    assert not failed


@pytest.mark.parametrize("function", FUNCTIONS, ids=name_of)
def test_every_parameter_and_result_is_described(function):
    names = set(inspect.signature(function).parameters) - {"self"}
    if function is grsm_dist.minimize:
        names = names - {"options"} | set(api.Options.__annotations__)
    assert names - described(function) == set()
    assert "\nReturns\n" in inspect.getdoc(function)


@pytest.mark.parametrize("record", [Answer, Entry], ids=name_of)
def test_every_field_is_described(record):
    assert {field.name for field in dataclasses.fields(record)} - described(record) == set()


def test_every_member_of_a_study_has_a_docstring():
    assert [name for name in vars(Study) if not name.startswith("_") and not getattr(Study, name).__doc__] == []
