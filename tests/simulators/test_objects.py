"""Simulators that are Python objects: a study knows them, and they work wherever they are sent."""

import json
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

from grsm_dist import GrsmError, Study, minimize
from tests.support.studies import ROOT

ONCE = {"method": "none", "budget": 1, "postreplicates": 2, "retries": 0, "inline": True, "progress": False}
NOTEBOOK = """
import dataclasses, enum, functools, random, tempfile

LEVEL, TABLE, NAMES = 1, {"f": lambda a: a + 1}, {"x", "y", "z"}
calls, scratch = [], tempfile.mktemp()

def twice(function):
    @functools.wraps(function)
    def wrapper(a):
        return 2 * function(a)
    return wrapper

@twice
def decorated(a, shift=3):
    return a + shift

@functools.cache
def cached(n):
    return n and cached(n - 1) + 4

def make(height):
    return lambda a: a + height

class Kind(enum.Enum):
    ONE = 1

@dataclasses.dataclass
class Model:
    slope: float
    def __call__(self, x, seed, extra):
        calls.append(scratch)
        parts = [LEVEL, TABLE["f"](1), decorated(1), cached(2), closure(1), self.part, extra, len(NAMES)]
        return sum(part * Kind.ONE.value for part in parts) + random.Random(seed).random()
    @functools.cached_property
    def part(self):
        return self.slope * 5

closure = make(6)
simulate = functools.partial(Model(7), extra=8)
"""


def cells(text):
    names = {"__name__": "__main__"}
    exec(text, names)
    return names


def study_of(simulate, out, **options):
    return minimize(simulate, {"a": {"start": 1}}, out=out, **{**ONCE, **options})


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("a + shift", "a - shift", "the code of function in decorated has changed"),
        ("2 * function", "3 * function", "the code of decorated has changed"),
        ("+ 4", "+ 5", "the code of cached has changed"),
        ("a + 1}", "a + 2}", "<lambda> in TABLE has changed"),
        ("slope * 5", "slope * 6", "the code of Model.part has changed"),
        ("= 1, {", "= 2, {", "LEVEL.* has changed, and run 1 now gives objective"),
        ("shift=3", "shift=4", "shift in"),
        ("make(6)", "make(7)", "height in closure"),
        ("Model(7)", "Model(8)", "slope"),
        ("extra=8", "extra=9", "the argument extra"),
        ("ONE = 1", "ONE = 2", "Kind.ONE"),
    ],
)
def test_a_change_that_matters_is_refused_by_name_until_it_is_accepted(tmp_path, old, new, words):
    study_of(cells(NOTEBOOK)["simulate"], tmp_path)
    edited = cells(NOTEBOOK.replace(old, new))["simulate"]
    with pytest.raises(GrsmError, match=words):
        study_of(edited, tmp_path)
    assert set(study_of(edited, tmp_path, accept_changes=True, macroreplicates=2).runs.revision) == {0, 1}
    study_of(edited, tmp_path, macroreplicates=2)


def test_comments_counters_and_temporary_paths_are_harmless(tmp_path):
    study_of(cells(NOTEBOOK)["simulate"], tmp_path)
    again = cells(NOTEBOOK.replace("    return a + shift", "    # Moved.\n\n    return a + shift"))
    assert set(study_of(again["simulate"], tmp_path).runs.revision) == {0}
    assert len(again["calls"]) == 1


def test_a_folder_that_records_no_helpers_is_checked_by_a_run(tmp_path):
    study_of(cells(NOTEBOOK)["simulate"], tmp_path)
    manifest = json.loads((tmp_path / "study.json").read_text())
    del manifest["function"], manifest["unlisted"]
    (tmp_path / "study.json").write_text(json.dumps(manifest))
    with pytest.raises(GrsmError, match="something that it uses has changed"):
        study_of(cells(NOTEBOOK.replace("+ 4", "+ 5"))["simulate"], tmp_path)
    assert len(study_of(cells(NOTEBOOK)["simulate"], tmp_path, macroreplicates=2).solutions) == 2


SCRIPT = """
import concurrent.futures, functools, multiprocessing, pickle, sys, threading
import grsm_dist, helpers

lock, threads, WORDS = threading.Lock(), concurrent.futures.ThreadPoolExecutor(2), {"a", "b", "c"}

class Part:
    size = 2

@functools.lru_cache(maxsize=None)
def square(n):
    return n * n

@functools.singledispatch
def size(thing):
    return 0

@size.register
def _(thing: Part):
    return thing.size

def endless(n):
    return sum(range(n))

def simulate(x, seed):
    import lazy
    with lock, multiprocessing.get_context("fork").Pool(2) as pool:
        first = next(pool.imap_unordered(endless, [3, 10**12]))
    squares = 0
    for how, n in (("spawn", 1), ("fork", 2)):
        with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context(how)) as pool:
            squares += pool.submit(square, n).result() * pool.submit(helpers.one).result()
    return first + squares + threads.submit(size, pickle.loads(pickle.dumps(Part()))).result() + len(WORDS) + lazy.N

if __name__ == "__main__":
    for out, options in eval(sys.argv[1]).items():
        options |= {"budget": 1, "method": "none", "postreplicates": 1, "out": out}
        print(set(grsm_dist.minimize(simulate, {"a": {"start": 1}}, **options).runs.y_objective))
"""


def test_a_script_with_caches_and_pools_works_everywhere_and_continues_in_a_new_process(cluster, tmp_path):
    def script(places, **env):
        variables = {**os.environ, **cluster.env, "PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1", **env}
        command = [sys.executable, "script.py", repr(places)]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=200)

    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "helpers.py").write_text("import functools\n@functools.cache\ndef one():\n    return 1")
    (tmp_path / "lazy.py").write_text("N = 1")
    places = {"a": {"inline": True}, "b": {"inline": True, "timeout": 60}, "c": {"address": cluster.address}}
    done = script(places, PYTHONHASHSEED="1")
    assert done.stdout.splitlines() == ["{14.0}"] * 3, done.stderr
    recorded = json.loads((tmp_path / "a/study.json").read_text())["function"]
    assert script({"a": places["a"]}, PYTHONHASHSEED="2").returncode == 0
    assert json.loads((tmp_path / "a/study.json").read_text())["function"]["code"] == recorded["code"]
    (tmp_path / "helpers.py").write_text("def one():\n    return 2")
    (tmp_path / "lazy.py").write_text("N = 2")
    refusal = script({"a": places["a"]}).stderr
    assert "the code of lazy.py of lazy, helpers.one has changed" in refusal
    assert refusal.count("grsm_dist/") == 1


def test_what_cannot_travel_is_refused_by_name_and_leaves_no_folder(tmp_path):
    names = cells("class Link: pass\nlink = Link()\ndef simulate(x, seed):\n    return link.line.fileno()")
    with socket.socket() as names["link"].line:
        with pytest.raises(GrsmError, match=r"it uses link\.line"):
            study_of(names["simulate"], tmp_path / "out", timeout=60)
        assert not (tmp_path / "out").exists()
        assert study_of(names["simulate"], tmp_path / "out").state == "finished"


@pytest.mark.parametrize("timeout", [None, 60])
def test_params_arrive_as_they_were_given_and_a_change_is_noticed(tmp_path, timeout):
    def simulate(x, seed, shape, weights, n, nested):
        assert (shape, type(n), nested["on"].dtype) == ((2, 3), np.int64, bool)
        return weights @ weights

    params = {"shape": (2, 3), "weights": np.ones(5000), "n": np.int64(3), "nested": {"on": np.array([True])}}
    assert study_of(simulate, tmp_path, params=params, timeout=timeout).best.y == {"objective": 5000}
    assert len(Study.open(tmp_path).runs) == len(study_of(simulate, tmp_path, params=params).runs)
    params["weights"][4000] = 2
    with pytest.raises(GrsmError, match=r"simulator\.params\.weights"):
        study_of(simulate, tmp_path, params=params)
