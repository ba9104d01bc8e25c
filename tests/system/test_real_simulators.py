"""SUMO, ngspice, WNTR and a Jupyter kernel, each as it is installed."""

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
from tests.support.studies import ROOT, grsm, grsm_here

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
