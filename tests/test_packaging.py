"""The package works when installed outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.studies import ROOT

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
ALONE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run_work_from_an_installed_copy(tmp_path, source):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *ALONE, "--wheel-dir", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    else:
        clone = tmp_path / "repository"
        shutil.copytree(ROOT / "grsm_dist", clone / "grsm_dist")
        for name in ("pyproject.toml", "README.md", ".gitignore"):
            shutil.copy(ROOT / name, clone)
        git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "All"]):
            subprocess.run([*git, *step], check=True)
        package = f"git+{clone.as_uri()}"
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *ALONE, "--target", site, package], check=True)

    def output_of(*command):
        env = {**os.environ, "PYTHONPATH": str(site)}
        return subprocess.run(command, cwd=tmp_path, env=env, check=True, capture_output=True, text=True).stdout

    assert output_of(sys.executable, "-c", "import grsm_dist; print(grsm_dist.__file__)").startswith(str(site))
    output_of(site / "bin" / "grsm", "init", "new")
    small = ["--set", "study.macroreplicates=1", "--inline", "--json"]
    assert json.loads(output_of(site / "bin" / "grsm", "run", "new/study.toml", *small))["state"] == "finished"
    assert output_of(site / "bin" / "grsm", "report", "runs/study", "--out", "report.html")
