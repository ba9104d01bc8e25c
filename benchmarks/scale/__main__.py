"""Takes each measure that is named, or all that have no stored result. Run it on a quiet machine."""

import argparse
import json
from pathlib import Path

from benchmarks.scale.measures import MEASURES

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("measures", nargs="*", metavar="MEASURE", help=", ".join(MEASURES))
parser.add_argument("--out", type=Path, default=Path("runs/bench-scale"))
options = parser.parse_args()
if unknown := set(options.measures) - set(MEASURES):
    parser.error(f"unknown measure: {', '.join(sorted(unknown))}")

options.out.mkdir(parents=True, exist_ok=True)
for name in options.measures or MEASURES:
    result = options.out / f"{name}.json"
    if options.measures or not result.exists():
        result.write_text(json.dumps(MEASURES[name](options.out / f"{name}-study"), indent=2))
    print(name, result.read_text(), flush=True)
