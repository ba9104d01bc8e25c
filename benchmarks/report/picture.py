"""`python -m benchmarks.report.picture` remakes docs/report.png, from a real report. It needs Chromium."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[2]
_EXCERPT = """() => {
    const panels = document.querySelector("#progress .panels");
    const relaxing = document.querySelector("#explain .scroll + p");
    relaxing.className = "lead";
    relaxing.remove();
    document.querySelector(".lead .note").remove();
    panels.replaceChildren(panels.firstElementChild, document.querySelector("#path svg"));
    document.querySelector("main").replaceChildren(...document.querySelectorAll("h1, .lead"), relaxing, panels);
    document.querySelector("main").style.padding = "0.5rem 1rem";
}"""
"""Keeps the question, the answer's sentences, what relaxing would give, the objective's progress and the path."""


def main() -> None:
    grsm = [sys.executable, "-m", "grsm_dist"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        study = ROOT / "examples" / "inventory.toml"
        sizes = {"budget": 200, "macroreplicates": 1, "postreplicates": 100, "checkpoints": 10}
        settings = [part for key, size in sizes.items() for part in ("--set", f"study.{key}={size}")]
        subprocess.run([*grsm, "run", study, "--out", folder, "--inline", *settings], check=True)
        subprocess.run([*grsm, "report", folder], check=True)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 880, "height": 600}, device_scale_factor=1.75)
        page.goto(Path(folder, "report.html").as_uri())
        page.evaluate(_EXCERPT)
        picture = Image.open(io.BytesIO(page.locator("main").screenshot()))
    picture.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(ROOT / "docs" / "report.png", optimize=True)


if __name__ == "__main__":
    main()
