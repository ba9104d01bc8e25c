import dataclasses

import numpy as np
import pytest

from grsm_dist import Study
from grsm_dist.results.path import path_of, views_of
from tests.support.folders import folder, snapshot


def test_the_path_goes_from_the_start_to_the_final_point():
    path = path_of(snapshot("checked"), 2)
    assert path[0].tolist() == [-2, -2]
    assert path[-1].tolist() == Study.open(folder("checked")).solutions.loc[2, ["x_a", "x_b"]].tolist()


def test_the_surface_is_the_simulators_own_polynomial():
    study = snapshot("checked")
    path = path_of(study, 0)
    whole = views_of(study, path, path[-1])[-1]
    a, b = path.T
    # One run's noise is 0.1.
    assert whole.predict(path) == pytest.approx(np.column_stack([(a - 1) ** 2 + (b - 2) ** 2, a + b]), abs=0.1)
    assert (whole.low >= -4).all()
    assert (whole.high <= 4).all()


def test_no_surface_goes_exactly_through_too_few_runs():
    study = snapshot("checked")
    path = path_of(study, 0)
    views = views_of(dataclasses.replace(study, runs=study.runs.slice(0, 3)), path, path[-1])
    assert len(views[-1].x) == 3
    assert all(view.fit is None for view in views)
