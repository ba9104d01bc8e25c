import os
import random
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure

from grsm_dist import GrsmError, Study, minimize
from tests.support.folders import folder
from tests.support.studies import ROOT


def opened(name):
    return Study.open(folder(name))


def line(axes, label):
    (found,) = (own for own in axes.lines if own.get_label().strip() == label)
    return found.get_xydata()


def test_progress_ends_at_the_median_of_the_post_replicates():
    study = opened("checked")
    figure = study.plot()
    assert isinstance(figure, Figure)
    fresh = line(figure.axes[0], "fresh runs")
    assert fresh[0] == pytest.approx([0, 25], abs=0.1)
    assert fresh[-1] == pytest.approx([study.solutions.spent.max(), study.solutions.y_cost.median()])
    assert "medians over 6 ended searches" in figure.get_label()


def test_the_spread_marks_the_recommended_point():
    study = opened("checked")
    axes = study.plot("spread").axes[0]
    assert line(axes, "recommended").tolist() == [list(study.best.x.values())]
    assert line(axes, "feasible").tolist() == study.solutions.query("y_load <= 2")[["x_a", "x_b"]].values.tolist()


def test_the_boundary_is_drawn_where_the_constraint_binds():
    axes = opened("checked").plot("path").axes[0]
    (boundary,) = (own for own in axes.collections if isinstance(own, ContourSet) and list(own.levels) == [0])
    assert boundary.get_paths()[0].vertices.sum(axis=1) == pytest.approx(2, abs=0.05)


def test_the_path_is_centred_on_the_answer():
    study = opened("checked")
    axes = study.plot("path").axes[0]
    assert line(axes, "answer").tolist() == [list(study.best.x.values())]
    for (low, high), value in zip((axes.get_xlim(), axes.get_ylim()), study.best.x.values(), strict=True):
        assert (value - low) / (high - low) == pytest.approx(0.5, abs=0.05)


def test_no_boundary_is_drawn_through_an_output_that_is_only_noise():
    def simulate(x, seed):
        noise = random.Random(hash((seed, *x.values()))).gauss
        return {"cost": (x["a"] - 1) ** 2 + x["b"] ** 2 + noise(0, 0.05), "load": noise(1.8, 1)}

    inputs = {name: {"start": -2, "low": -4, "high": 4} for name in "ab"}
    options = {"objective": "cost", "constraints": ["load <= 2"], "budget": 60, "inline": True, "progress": False}
    figure = minimize(simulate, inputs, **options).plot("path")
    assert "for load (too poor a fit to draw)" in figure.get_label()
    assert "Red is" not in figure.get_label()
    contours = [own for axes in figure.axes for own in axes.collections if isinstance(own, ContourSet)]
    assert contours
    assert not [own for own in contours if list(own.levels) in ([0], [-2, 0])]


def test_a_slice_takes_the_inputs_and_the_search_asked_for():
    study = opened("many_inputs")
    other = 1 - study.best.macroreplicate
    axes = study.plot("path", macroreplicate=other, inputs=("e", "b")).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("e", "b")
    assert line(axes, "end").tolist() == [study.solutions.loc[other, ["x_e", "x_b"]].tolist()]


def test_compared_curves_end_at_each_studys_mean():
    checked, short = opened("checked"), opened("short")
    axes = checked.plot("progress", against=[short]).axes[0]
    for name, study in {"checked": checked, "short": short}.items():
        assert line(axes, name)[-1, 1] == pytest.approx(np.mean(study.solutions.y_cost))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "paths"}, "Did you mean path"),
        ({"kind": "path", "macroreplicate": 9}, "no iteration of 9"),
        ({"kind": "path", "inputs": ("a", "z")}, "no input 'z'"),
        ({"kind": "path", "inputs": "ab"}, "two different inputs"),
        ({"inputs": ("a", "b")}, 'only the plot "path"'),
        ({"against": "runs/other"}, "list of studies"),
        ({"kind": "spread"}, "two ended searches"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(arguments, message):
    with pytest.raises(GrsmError, match=message):
        opened("one_input").plot(**arguments)


def test_plots_need_no_display_and_leave_pyplot_and_the_settings_alone():
    script = """
import sys, matplotlib, grsm_dist
before = repr(dict.copy(matplotlib.rcParams))
for kind in ("progress", "spread", "path", "slots"):
    assert grsm_dist.Study.open(sys.argv[1]).plot(kind)._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
assert repr(dict.copy(matplotlib.rcParams)) == before
"""
    env = {**os.environ, "PYTHONPATH": str(ROOT), "MPLBACKEND": "tkagg", "DISPLAY": ""}
    subprocess.run([sys.executable, "-c", script, folder("hostile")], env=env, check=True)
