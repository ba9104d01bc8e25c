"""Prints the versions at either end of what we support, so that no second list of them has to be kept."""

import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())


def oldest_packages():
    """Exact pins. A resolver that only prefers old versions would pass over a bound that cannot be installed."""
    project = SETTINGS["project"]
    groups = [
        project["dependencies"],
        *project["optional-dependencies"].values(),
        SETTINGS["dependency-groups"]["test"],
    ]
    pins = []
    for requirement in (requirement for group in groups for requirement in group):
        bound = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
        if not bound:
            sys.exit(f"pyproject.toml: {requirement} has no lower bound")
        pins.append("==".join(bound.groups()))
    return "\n".join(pins)


def oldest_python():
    return SETTINGS["project"]["requires-python"].removeprefix(">=")


def newest_python():
    """The last that the installed Ray names."""
    classifiers = "\n".join(metadata.metadata("ray").get_all("Classifier"))
    return f"3.{max(map(int, re.findall(r'Python :: 3[.]([0-9]+)', classifiers)))}"


if __name__ == "__main__":
    print(globals()[sys.argv[1]]())
