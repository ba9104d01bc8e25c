"""What has broken with an old release of a dependency. `make test-oldest` runs these on the lower bounds."""

import json

import pytest
import typer.main

from grsm_dist.cli.app import build
from tests.support.studies import grsm_here, write_study


@pytest.mark.parametrize("command", list(typer.main.get_command(build()).commands))
def test_every_command_shows_its_help(command):
    assert "--json" in grsm_here(command, "--help").stdout


def test_a_missing_argument_is_a_mistake_of_usage():
    assert "Missing argument" in grsm_here("run", expect=2).stderr


@pytest.mark.parametrize("inputs", [9, 25])
def test_a_study_that_needs_a_plackett_burman_design_runs(tmp_path, inputs):
    simulator = "def simulate(x, seed):\n    return sum(value**2 for value in x.values())"
    study = (
        '[study]\nbudget = 60\n[simulator]\nfunction = "sim.py:simulate"\n[objective]\nminimize = "cost"\n'
        '[method]\nname = "grsm"\n[inputs]\n'
    ) + "".join(f"x{number} = {{ start = 2, low = -4, high = 4 }}\n" for number in range(inputs))
    done = grsm_here("run", write_study(tmp_path, simulator, study), "--out", tmp_path / "out", "--inline", "--json")
    assert json.loads(done.stdout)["best"]["y"]["cost"] < 4 * inputs
