"""`python -m benchmarks.report.size`: the page's size, and the command's CPU time and memory, for a million runs."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

SHAPES = (1, 1_000_000, 2), (1_000, 1_000, 2), (50_000, 20, 2), (1_000, 1_000, 20)
"""Searches, runs of each, and inputs."""


def _write(*arguments: object) -> None:
    from benchmarks.report.synthetic import write_synthetic

    write_synthetic(*arguments)


def main() -> None:
    print("| searches | runs each | inputs | page, MB | CPU, s | peak memory, GB |\n|" + " ---: |" * 6)
    for searches, runs_each, inputs in SHAPES:
        with tempfile.TemporaryDirectory() as folder:
            # In a process of its own, since a command inherits the peak memory of the one that starts it.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(_write, Path(folder), searches, runs_each, inputs).result()
            command = [sys.executable, "-m", "grsm_dist", "report", folder]
            quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
            _, status, used = os.wait4(os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet), 0)
            if status:
                sys.exit("grsm report failed")
            size, seconds = Path(folder, "report.html").stat().st_size / 1e6, used.ru_utime + used.ru_stime
        memory = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(f"| {searches:,} | {runs_each:,} | {inputs} | {size:.2f} | {seconds:.1f} | {memory:.1f} |", flush=True)


if __name__ == "__main__":
    main()
