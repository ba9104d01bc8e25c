"""The peers' side of the benchmark. Each measurement is a process of its own, which prints one JSON object."""

import json
import os
import sys
import tempfile
import time

SLOTS = 2


def _ray():
    import ray

    ray.init(num_cpus=SLOTS, include_dashboard=False, log_to_driver=False, logging_level="ERROR")
    return ray


def _timed(seconds):
    started = time.time()
    if seconds:
        time.sleep(seconds)
    return started, time.time()


def _figures(intervals):
    """As for us, from the first run's start: the rate until the results are in hand, and slot use to the last end."""
    now, first = time.time(), min(start for start, _ in intervals)
    span = max(end for _, end in intervals) - first
    return {
        "per_second": len(intervals) / (now - first),
        "slot_use": sum(end - start for start, end in intervals) / span / SLOTS,
    }


def bare_ray(runs, seconds):
    """Every task is submitted at once, and nothing is stored."""
    ray = _ray()
    task = ray.remote(_timed)
    ray.get([task.remote(0.2) for _ in range(4 * SLOTS)])
    return _figures(ray.get([task.remote(seconds) for _ in range(int(runs))]))


def first_task():
    ray = _ray()
    return {"called": ray.get(ray.remote(_timed).remote(0))[0]}


def ray_tune(runs, seconds):
    _ray()
    from ray import tune

    def trial(config):
        return dict(zip(("began", "ended"), _timed(seconds), strict=True))

    with tempfile.TemporaryDirectory() as folder:
        settings = tune.TuneConfig(num_samples=int(runs), reuse_actors=True)
        storing = tune.RunConfig(storage_path=folder, verbose=0)
        results = tune.Tuner(trial, param_space={"a": tune.uniform(-4, 4)}, tune_config=settings, run_config=storing)
        return _figures([(result.metrics["began"], result.metrics["ended"]) for result in results.fit()])


def optuna_random(runs, journal):
    import optuna
    from optuna.storages.journal import JournalFileBackend

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    intervals = []

    def trial(asked):
        intervals.append(_timed(0))
        return asked.suggest_float("a", -4, 4) + asked.suggest_float("b", -4, 4)

    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "study")
        storage = optuna.storages.JournalStorage(JournalFileBackend(path)) if journal else f"sqlite:///{path}"
        study = optuna.create_study(storage=storage, sampler=optuna.samplers.RandomSampler(1))
        study.optimize(trial, n_trials=int(runs), n_jobs=SLOTS)
    return _figures(intervals)


def task_costs():
    """What a streaming task costs the process that submits it, in CPU seconds of all its threads."""
    ray = _ray()

    @ray.remote(max_retries=0, enable_task_events=False)
    def stream(reports, seconds=0):
        time.sleep(seconds)
        for _ in range(reports):
            yield b"x" * 300

    def each(count, reports):
        clock = time.process_time()
        for task in [stream.remote(reports) for _ in range(count)]:
            for _ in range(reports):
                ray.get(next(task))
        return (time.process_time() - clock) / count

    each(200, 1)
    task, long_task = each(3000, 1), each(300, 21)
    waiting = [stream.remote(1, 600) for _ in range(5000)]
    clock = time.thread_time()
    for _ in range(10):
        ray.wait(waiting, num_returns=len(waiting), timeout=0)
    return {"task": task, "report": (long_task - task) / 20, "watching": (time.thread_time() - clock) / 50_000}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*map(float, sys.argv[2:]))))
