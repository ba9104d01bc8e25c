"""Ciw, SUMO, ngspice, WNTR and a Jupyter kernel, each as it is installed."""

import itertools
import json
import math
import os
import shutil
import statistics
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from scipy import stats

from grsm_dist import Study
from tests.support.studies import ROOT, grsm, grsm_here, sets

AT_THE_START = """
study = { budget = 1, postreplicates = 3 }
method.name = "none"
"""


def run_at_the_start(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    grsm_here("run", folder / "study.toml", "--out", folder / "out", "--inline")
    study = Study.open(folder / "out")
    assert study.runs.status.tolist() == ["ok"] * 3
    return study


def test_sumo_needs_no_wrapper(tmp_path, monkeypatch):
    programs = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    network = ["--grid", "--grid.x-number", "3", "--grid.y-number", "1", "--tls.set", "B0", "-o", "road.xml"]
    subprocess.run(["netgenerate", *network], cwd=tmp_path, check=True, capture_output=True)
    links = len(ElementTree.parse(tmp_path / "road.xml").find("tlLogic/phase").get("state"))
    files = {
        "cars.xml": '<routes><flow id="f" from="A0B0" to="B0C0" end="600" period="exp(0.1)"/></routes>',
        "light.xml": f"""<additional><tlLogic id="B0" type="static" programID="ours">
            <phase duration="{{green}}" state="{"G" * links}"/><phase duration="{{60 - green}}" state="{"r" * links}"/>
            </tlLogic></additional>""",
        "study.toml": AT_THE_START
        + """
        inputs.green = { start = 35 }
        objective = { minimize = "loss", constraints = ["timeloss <= 99"] }
        [simulator]
        command = ["sumo", "-n", "road.xml", "-r", "cars.xml", "-a", "light.xml", "--seed", "{seed}", "-X", "never",
            "--tripinfo-output", "trips.xml", "--statistic-output", "all.xml", "--duration-log.statistics"]
        templates = ["light.xml"]
        placeholders = "formulas"
        keep = ["trips.xml"]
        [outputs]
        loss = { file = "trips.xml", xpath = ".//tripinfo/@timeLoss", reduce = "mean" }
        stopped = { file = "trips.xml", xpath = "tripinfo[@waitingCount > 0]", reduce = "count" }
        cars = { file = "all.xml", xpath = "/statistics/vehicles/@inserted" }
        printed = { pattern = 'Inserted: (\\d+)' }
        """,
    }
    for run in run_at_the_start(tmp_path, files).runs.itertuples():
        trips = ElementTree.parse(tmp_path / f"out/kept/0/{run.run}-0/trips.xml").findall("tripinfo")
        assert run.y_loss == pytest.approx(statistics.fmean(float(trip.get("timeLoss")) for trip in trips))
        assert run.y_timeloss == pytest.approx(run.y_loss, abs=0.02)
        assert run.y_stopped == sum(trip.get("waitingCount") != "0" for trip in trips) > 0
        assert run.y_cars == run.y_printed == len(trips)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_ngspice_keeps_its_braces_and_gives_the_filters_known_response(tmp_path):
    deck = """A resistor and a capacitor
.param half = {R / 2}
V1 in 0 dc 0 ac 1
R1 in out {2 * half}
C1 out 0 {nano * 1e-9}
.ac dec 50 10 1meg
.print ac vdb(out) vp(out) vm(out) vr(out) vi(out)
.meas ac Corner when vdb(out)=-3.0103
.end
"""
    study = """
        inputs.nano = { start = 100 }
        objective.maximize = "Corner"
        [simulator]
        command = ["ngspice", "-b", "rc.cir"]
        templates = ["rc.cir"]
        placeholders = "formulas"
        params = { R = 1000 }
        [outputs]
        again = { pattern = '^corner\\s*=\\s*(\\S+)' }
        floor = { column = "vdb(out)", reduce = "min" }
        rows = { column = "vi(out)", reduce = "count" }
    """
    y = run_at_the_start(tmp_path, {"rc.cir": deck, "study.toml": AT_THE_START + study}).best.y
    corner = 1 / (2 * math.pi * 1000 * 100e-9)
    floor = -10 * math.log10(1 + (1e6 / corner) ** 2)
    assert y == pytest.approx({"Corner": corner, "again": corner, "floor": floor, "rows": 251}, rel=1e-3)


def run_example(file, folder, **settings):
    grsm_here("run", file, "--out", folder / "out", "--inline", *sets(**settings))
    grsm_here("audit", folder / "out", "--rerun", 2)
    study = Study.open(folder / "out")
    assert set(study.runs.status) == {"ok"}
    return study


def test_the_ciw_example_ends_near_the_cheapest_crews_of_queueing_theory(tmp_path):
    pytest.importorskip("ciw")

    def hours_at(crew, hours):
        """Erlang's mean time in an M/M/c queue with two arrivals an hour. Jackson's theorem lets them be added."""
        load = 2 * hours
        queueing = stats.poisson.pmf(crew, load) * crew / (crew - load)
        return hours + queueing / (stats.poisson.cdf(crew - 1, load) + queueing) * hours / (crew - load)

    def truth(fitters, painters):
        return 40 * fitters + 32 * painters, hours_at(fitters, 2.0) + hours_at(painters, 1.25)

    cheapest = min(
        cost for cost, hours in itertools.starmap(truth, itertools.product(range(5, 11), range(3, 9))) if hours <= 3.7
    )
    study = run_example(ROOT / "examples/repair_shop.toml", tmp_path)
    cost, hours = truth(study.best.x["fitters"], study.best.x["painters"])
    assert (study.runs.x_fitters + study.runs.x_painters).max() <= 14
    assert hours <= 3.7
    assert cost <= cheapest + 40
    assert study.best.y["hours"] == pytest.approx(hours, rel=0.05)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_ngspice_example_ends_near_the_best_filter_of_circuit_theory(tmp_path):
    def gain(ohms, farads, hertz):
        return -20 * math.log10(abs(1 + ohms / 47e3 + 2j * math.pi * hertz * ohms * farads))

    best = run_example(ROOT / "examples/ripple_filter.toml", tmp_path).best
    # The least resistance loses least to the load, and leaves the most for the capacitor to take at 100 Hz.
    most_farads = math.sqrt(10**0.1 - (1 + 470 / 47e3) ** 2) / (2 * math.pi * 100 * 470)
    assert type(best.x["ohms"]) is int
    assert best.y["ripple"] == pytest.approx(gain(**best.x, hertz=20e3), abs=0.3)
    assert gain(**best.x, hertz=100) >= -1
    assert gain(**best.x, hertz=20e3) < gain(470, most_farads, 20e3) + 2


def test_the_sumo_example_is_given_whole_seconds_that_fill_the_cycle(tmp_path, monkeypatch):
    programs = Path(pytest.importorskip("sumo").SUMO_HOME, "bin")
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    for path in (ROOT / "examples").glob("merge_light*"):
        shutil.copy(path, tmp_path)
    build = ["netconvert", "-n", "merge_light.nod.xml", "-e", "merge_light.edg.xml", "-o", "merge_light.net.xml"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    study = run_example(
        tmp_path / "merge_light.toml", tmp_path, study__budget=20, simulator__keep='["merge_light.add.xml"]'
    )
    for run in study.runs.itertuples():
        phases = ElementTree.parse(tmp_path / f"out/kept/0/{run.run}-0/merge_light.add.xml").findall(".//phase")
        seconds = [int(phase.get("duration")) for phase in phases]
        assert (seconds[::2], sum(seconds)) == ([run.x_main, run.x_ramp], 60)
    # The main road has three times the traffic, so by Webster's rule it gets the longer green.
    assert study.best.x["main"] > study.best.x["ramp"]


def test_every_run_of_wntr_on_two_workers_repeats(tmp_path):
    pytest.importorskip("wntr")
    for name in ("temp.inp", "temp.bin"):
        (tmp_path / name).write_text("left by a trial")
    grsm("run", ROOT / "examples/water_mains.toml", "--out", "out", "--workers", 2, cwd=tmp_path)
    study = Study.open(tmp_path / "out")
    audit = json.loads(grsm("audit", "out", "--rerun", 200, "--json", cwd=tmp_path).stdout)
    assert (audit["ok"], audit["rerun"], set(study.runs.status)) == (True, len(study.runs), {"ok"})
    assert study.best.constraints["pressure >= 60"] != "violated"
    # Two mains of 8 inches give over 65 m, and two of 6 inches under 55 m.
    assert 5.28 * 2 * 6**1.5 < study.best.y["cost"] < 5.28 * 2 * 8**1.5


def test_the_notebook_finds_the_optimum_and_refuses_an_edited_helper_in_one_line(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))

    def execute(edit=lambda source: source):
        notebook = nbformat.read(ROOT / "examples/bakery.ipynb", as_version=4)
        for cell in notebook.cells:
            cell.source = edit(cell.source)
        nbclient.NotebookClient(notebook, allow_errors=True, resources={"metadata": {"path": tmp_path}}).execute()
        return [shown for cell in notebook.cells for shown in cell.get("outputs", ()) if shown.output_type == "error"]

    assert execute() == []
    first = Study.open(tmp_path / "runs/bakery")
    best = {"rye": stats.norm.ppf(1 - 1 / 4, 60, 12), "wheat": stats.norm.ppf(1 - 1 / 3, 100, 20)}
    assert first.best.x == pytest.approx(best, abs=2)
    assert execute() == []
    assert len(Study.open(tmp_path / "runs/bakery").runs) == len(first.runs)
    error = execute(lambda source: source.replace("- COST * baked", "- 2 * COST * baked"))[0]
    (line,) = error.traceback
    assert "the code of profit has changed" in line
