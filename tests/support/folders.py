"""Small real studies, ordinary and awkward, each made once for all the tests that only read it."""

import atexit
import functools
import json
import shutil
import tempfile
from html.parser import HTMLParser
from pathlib import Path

from grsm_dist.store.files import files_at
from grsm_dist.store.reader import read_study
from tests.support.studies import SIMULATOR, STUDY, grsm_here, sets, write_study

SCRIPT, FORMULA, MARKUP, SUM = "<script>alert(1)</script>", "$x$", "[bold]", "=1+1"
BAD_FORMULA = r"_$\frac{$ 温度"
LONG = "mean_number_of_customers_waiting_at_the_second_counter_at_noon"
ERROR = f"{SUM} {SCRIPT} {FORMULA} {MARKUP} \x1b[31m"

HOSTILE_SIMULATOR = f"""
import random

def simulate(x, seed):
    rng = random.Random(seed)
    if seed % 11 == 0:
        raise ValueError({ERROR!r} + str(seed))
    a, b = x[{SCRIPT!r}], x[{FORMULA!r}]
    cost = (a - 1) ** 2 + (b - 2) ** 2 + rng.gauss(0, 0.1)
    return {{{MARKUP!r}: cost, {BAD_FORMULA!r}: a + b + rng.gauss(0, 0.02), {SUM!r}: 1.0, "note": {SUM!r}}}
"""
HOSTILE_STUDY = (
    STUDY.replace("\na =", f"\n'{SCRIPT}' =")
    .replace("\nb =", f"\n'{FORMULA}' =")
    .replace('"cost"', json.dumps(MARKUP))
    .replace('"load <= 2"', f"""'"{BAD_FORMULA}" <= 2'""")
    .replace("[simulator]", '[simulator]\nretries = 0\nenv = { TOKEN = "hunter2" }')
)
ONE_INPUT = SIMULATOR.replace('x["b"]', "1"), STUDY.replace("b = {", "# b = {")
MANY_INPUTS = (
    "import random\ndef simulate(x, seed):\n"
    "    return -sum((i + 1) * (v - 1) ** 2 for i, v in enumerate(x.values())) + random.Random(seed).gauss(0, 0.1)",
    '[study]\nbudget = 150\nmacroreplicates = 2\n[simulator]\nfunction = "sim.py:simulate"\n'
    '[objective]\nmaximize = "gain"\n[method]\nname = "rsm"\n[inputs]\n'
    + "".join(f"{name} = {{ start = -2, low = -4, high = 4 }}\n" for name in "abcde"),
)
CHECKED = sets(study__checkpoints=4, study__macroreplicates=6)

RECIPES = {
    "checked": ((), CHECKED, 0),
    "short": ((), [*CHECKED, *sets(study__budget=8)], 0),
    "unchecked": ((), sets(study__postreplicates=0, study__seed=2), 0),
    "hostile": ((HOSTILE_SIMULATOR, HOSTILE_STUDY), [], 0),
    "long_names": (tuple(text.replace("load", LONG) for text in (SIMULATOR, STUDY)), [], 0),
    "one_input": (ONE_INPUT, sets(study__macroreplicates=1), 0),
    "many_inputs": (MANY_INPUTS, [], 0),
    "constant": (("def simulate(x, seed):\n    return {'cost': 5.0, 'load': 0.0}",), [], 0),
    "infeasible": ((SIMULATOR, STUDY.replace("load <= 2", "load <= -100")), [], 1),
    "broken": (("def simulate(x, seed):\n    raise OSError('no licence')",), [], 1),
    "no_search": ((SIMULATOR, STUDY.replace('"grsm"', '"none"') + "[kkt]\n"), [], 0),
}


@functools.cache
def _root():
    root = tempfile.mkdtemp(prefix="grsm-tests-")
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    return Path(root)


@functools.cache
def folder(name):
    texts, flags, expect = RECIPES[name]
    file = write_study(_root() / "sources" / name, *texts)
    grsm_here("run", file, "--out", _root() / name, "--inline", *flags, expect=expect)
    return _root() / name


def snapshot(name):
    return read_study(files_at(folder(name)))


class Page(HTMLParser):
    """A page's elements, and the text that a reader sees in and outside its plots."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.drawn, self._written, self._inside = [], [], [], [], None
        self.feed(html)
        self.text = " ".join("".join(self._written).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._inside = self._inside or (tag if tag in ("svg", "style") else None)
        self._written.append(" " * (tag in ("td", "th", "br", "small")))

    def handle_endtag(self, tag):
        self._inside = None if tag == self._inside else self._inside

    def handle_data(self, data):
        if self._inside != "style":
            (self.drawn if self._inside else self._written).append(data)
