"""Chooses the format by the name of the destination, and writes the tables in it."""

import os
from dataclasses import dataclass

from grsm_dist.analysis.destination import check_location, inside, save
from grsm_dist.analysis.export.csv_files import as_csv
from grsm_dist.analysis.export.workbook import as_workbook
from grsm_dist.analysis.ordering import sorted_table
from grsm_dist.errors import InputError
from grsm_dist.store.reader import Snapshot
from grsm_dist.store.rows import TABLES

_OTHER_FORMATS = ".csv", ".tsv", ".xls", ".xlsm", ".ods", ".json", ".parquet", ".zip", ".html"


@dataclass(frozen=True)
class Exported:
    files: list[str]
    rows: dict[str, int]
    notes: list[str]
    """All that differs between the study's tables and the files."""


def is_workbook(out: str) -> bool:
    return out.lower().endswith(".xlsx")


def export(study: Snapshot, out: str) -> Exported:
    check_location(out)
    if out.lower().endswith(_OTHER_FORMATS) and not os.path.isdir(out):
        raise InputError(
            f"--out: cannot export to {out}. Name a folder for the CSV files, or a file that ends in .xlsx"
        )
    tables = {name: sorted_table(study, name) for name in TABLES}
    notes = [f"{fault}, so rows are missing. Resuming mends it." for fault in study.faults]
    if study.state in ("running", "interrupted"):
        notes.append(f"The study is {study.state}: these are its rows so far.")
    if is_workbook(out):
        files = [out]
        save(out, as_workbook(tables, notes))
    else:
        files = [inside(out, f"{name}.csv") for name in tables]
        for file, (name, table) in zip(files, tables.items(), strict=True):
            save(file, as_csv(name, table, notes))
    return Exported(files, {name: len(table) for name, table in tables.items()}, notes)
