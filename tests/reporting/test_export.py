import csv
import io
import json
import shutil
import sys

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import csv as arrow_csv

from grsm_dist import Study
from grsm_dist.reporting import export
from grsm_dist.reporting.export import as_csv
from tests.support.folders import SUM, folder
from tests.support.studies import grsm_here

TABLES = "runs", "iterations", "solutions"
RISKY = [SUM, "+1", "-1+1", "@SUM(A1)", " =1", "\n=1", "\t1", "'quoted", "#N/A", "a,=1", 'a"\n=1']


def assert_holds(read, table, **tolerance):
    table = table.dropna(axis="columns", how="all")
    pd.testing.assert_frame_equal(read.dropna(axis="columns", how="all"), table, check_dtype=False, **tolerance)


def test_csv_files_hold_every_value_exactly(tmp_path):
    result = json.loads(grsm_here("export", folder("hostile"), "--out", tmp_path / "new" / "csv", "--json").stdout)
    study = Study.open(folder("hostile"))
    assert result["rows"] == {name: len(getattr(study, name)) for name in TABLES}
    types = arrow_csv.ConvertOptions(column_types={"started": pa.timestamp("us", "UTC")}, strings_can_be_null=True)
    for name, file in zip(TABLES, result["files"], strict=True):
        read = arrow_csv.read_csv(file, None, arrow_csv.ParseOptions(newlines_in_values=True), types).to_pandas()
        assert_holds(read, getattr(study, name), check_exact=True)


def test_no_csv_cell_is_a_formula_and_the_guard_can_be_undone():
    notes = []
    content = as_csv("runs", pa.table({"error": RISKY, "y": [-1.5] * len(RISKY)}), notes)
    texts, values = zip(*list(csv.reader(io.StringIO(content.decode(), newline="")))[1:], strict=True)
    assert not any(text.lstrip().startswith(tuple("=+-@")) for text in texts)
    assert [text.removeprefix("'") for text in texts] == RISKY
    assert set(values) == {"-1.5"}
    assert "8 texts" in notes[0]


def test_a_workbook_goes_on_to_further_sheets_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "SHEET_ROWS", 100)
    runs = Study.open(folder("checked")).runs
    assert 200 < len(runs) <= 300
    assert "take 3 sheets" in grsm_here("export", folder("checked"), "--out", tmp_path / "all.XLSX").stdout
    sheets = pd.read_excel(tmp_path / "all.XLSX", sheet_name=None)
    assert list(sheets) == ["runs", "runs 2", "runs 3", "iterations", "solutions", "notes"]
    read = pd.concat([sheets[name] for name in ("runs", "runs 2", "runs 3")], ignore_index=True)
    assert (read.pop("started") - runs.started.dt.tz_localize(None)).abs().max() <= pd.Timedelta("1ms")
    assert_holds(read, runs.drop(columns="started"), rtol=1e-15, atol=0)
    assert_holds(sheets["solutions"], Study.open(folder("checked")).solutions, rtol=1e-15, atol=0)


def test_workbook_text_stays_text_and_each_change_is_told():
    texts, notes = [*RISKY, "a\x1b[0m", "😀" * 20_000], []
    content = export.as_workbook({"runs": pa.table({SUM: texts, "y": [float("inf")] * len(texts)})}, notes)
    book = openpyxl.load_workbook(io.BytesIO(content))
    *cells, long = book["runs"]["A"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [cell.value for cell in cells] == [SUM, *RISKY, r"a\x1b[0m"]
    assert long.value.endswith("😀 [cut]")
    assert len(long.value.encode("utf-16-le")) <= 2 * 32_767
    assert book["runs"]["B2"].value == "inf"
    assert [cell.value for cell in book["notes"]["A"][1:]] == notes
    assert ["control characters" in notes[0], "cut 1 cell" in notes[1]] == [True, True]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert "grsm-dist[excel]" in grsm_here("export", folder("short"), "--out", tmp_path / "a.xlsx", expect=2).stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["runs.csv", "old.xls"])
def test_other_formats_are_refused(tmp_path, name):
    assert "Name a folder" in grsm_here("export", folder("short"), "--out", tmp_path / name, expect=2).stderr


def test_a_damaged_part_is_told(tmp_path):
    study = shutil.copytree(folder("short"), tmp_path / "study")
    next((study / "runs").glob("*.parquet")).write_bytes(b"")
    assert "rows are missing" in grsm_here("export", study, "--out", tmp_path / "csv").stdout
