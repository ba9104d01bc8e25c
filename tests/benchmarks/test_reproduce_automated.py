from benchmarks.reproduce.automated import function, searched
from tests.methods.traces import trace


def test_one_stored_study_gives_the_answers_with_and_without_a_restart(tmp_path):
    stored, problem = searched("gaussian", 2, False, 2, tmp_path).iloc[1], function("gaussian")
    runs = 0
    for restarts, stage in enumerate(["first", "second"]):
        method = {"name": "rsm", "algorithm": 2, "maxeval": 1000, "restarts": restarts}
        last = trace(problem.simulate, problem.inputs, 3000, method, 1, objective="f0", seed=2).steps[-2]
        runs += stored[f"runs_{stage}"]
        assert (stored[f"error_{stage}"], runs) == (
            problem.error(dict(zip(problem.inputs, last.x, strict=True))),
            last.spent,
        )
