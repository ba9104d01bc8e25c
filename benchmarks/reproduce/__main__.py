"""Runs the papers' experiments, and prints our figures beside the printed ones as Markdown.

Every study is stored under `--out` as it runs, so a second call goes on where the first stopped.
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

from grsm_dist.errors import GrsmError

PARTS = ("grsm", "ascent", "automated", "kkt")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reproduce", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/reproduce"), help="default: %(default)s")
    parser.add_argument("--only", choices=PARTS, action="append", help="one part; may be repeated")
    parser.add_argument("--searches", type=int, help="searches per algorithm and function in the part `automated`")
    arguments = parser.parse_args()
    if arguments.searches is not None and arguments.searches < 2:
        parser.error("--searches must be at least 2")
    for part in arguments.only or PARTS:
        folder, started = arguments.out / part, time.process_time()
        folder.mkdir(parents=True, exist_ok=True)
        options = {"searches": arguments.searches} if part == "automated" else {}
        try:
            tables = importlib.import_module(f"benchmarks.reproduce.{part}").main(folder, **options)
        except GrsmError as error:
            parser.exit(error.exit_code, f"{error}\n")
        (arguments.out / f"{part}.md").write_text(tables, encoding="utf-8")
        print(tables, flush=True)
        print(f"{part}: {time.process_time() - started:.0f} s of CPU", file=sys.stderr)


if __name__ == "__main__":
    main()
