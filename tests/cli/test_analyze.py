import json
import sys
from pathlib import Path

import pytest

from grsm_dist.cli.app import main

EXAMPLE = Path(__file__).parents[2] / "examples" / "curing_synthetic.csv"
MANUAL = Path(__file__).parents[2] / "docs" / "analyze.md"


@pytest.fixture
def analyze(monkeypatch, capsys):
    def analyze(*arguments):
        monkeypatch.setattr(sys, "argv", ["grsm", "analyze", *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.
        with pytest.raises(SystemExit) as exited:
            main()
        return exited.value.code, *capsys.readouterr()

    return analyze


def test_the_example_finds_the_maximum_that_it_was_made_with(analyze):
    code, out, _ = analyze(
        EXAMPLE, "--response", "strength", "--inputs", "temperature, minutes", "--block", "block", "--json"
    )
    summary = json.loads(out)
    assert code == 0
    assert summary["stationary_point"] == pytest.approx({"temperature": 153.245, "minutes": 41.347}, abs=0.5)
    assert summary["r2"] > 0.99
    assert summary["lack_of_fit"]["p"] > 0.05
    assert all(f"`{key}`" in MANUAL.read_text() for key in summary)


def test_the_manual_shows_what_the_example_prints(analyze):
    _, out, _ = analyze(EXAMPLE)
    shown = MANUAL.read_text().split("```text\n")[1].split("```")[0]
    assert set(shown.splitlines()) - {"..."} <= set(out.splitlines())


def test_names_stay_text_and_may_hold_commas(analyze, tmp_path):
    (tmp_path / "runs.csv").write_text('"time, [/min]",[red]y\x1b\n1,2\n2,5\n')
    code, out, _ = analyze(tmp_path / "runs.csv", "--inputs", '"time, [/min]"')
    assert code == 0
    assert "First-order model of [red]y, from 2 runs" in out
    assert "time, [/min]" in out
    assert "no standard errors" in " ".join(out.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: cannot be read"),
        ([EXAMPLE, "--response", "strenght"], "Did you mean strength?"),
        ([EXAMPLE, "--inputs", ""], "A column name is empty"),
        ([EXAMPLE, "--order", "0"], "--order must be 1 or 2"),
        ([EXAMPLE, "--inputs", "block,minutes", "--order", "2"], "singular"),
    ],
)
def test_a_mistake_exits_with_two_and_its_cause(analyze, arguments, message):
    code, out, error = analyze(*arguments)
    assert (code, out) == (2, "")
    assert message in error
