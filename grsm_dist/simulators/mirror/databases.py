"""An SQLite database that runs add rows to is a log too. Each run's rows are added to the real one."""

import contextlib
import fcntl
import os
from typing import Any

from grsm_dist.simulators.mirror import delivery

_MARK = b"SQLite format 3\0"


def is_database(path: str) -> bool:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return file.read(len(_MARK)) == _MARK
    return False


def deliver(source: str, target: str, before: str | None) -> None:
    """`before` holds the database as the run found it. After any change but new rows, it is handed over whole."""
    import sqlite3  # Only now, since some builds of Python lack it.

    os.makedirs(os.path.dirname(target), exist_ok=True)
    folder = os.open(os.path.dirname(target), os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # Not every file system has locks.
            fcntl.flock(folder, fcntl.LOCK_EX)
        with contextlib.suppress(sqlite3.Error):
            if is_database(target):
                with contextlib.closing(sqlite3.connect(target, timeout=60)) as database:
                    if _add_rows(database, source, before):
                        return
        delivery.replace(source, target)
    finally:
        os.close(folder)


def _add_rows(database: Any, source: str, before: str | None) -> bool:
    database.execute("attach ? as run", [source])
    database.execute("attach ? as old", [before or ":memory:"])
    tables = "select name, sql from {}.sqlite_master where type = 'table' and name not like 'sqlite_%'"
    real, run, old = (dict(database.execute(tables.format(name)).fetchall()) for name in ("main", "run", "old"))
    if not old.items() <= run.items() or any(real.get(name, sql) != sql for name, sql in run.items()):
        return False
    for name, sql in run.items():
        table = _quoted(name)
        rows = f"select rowid, * from {{}}.{table}"
        if name in old and database.execute(f"{rows.format('old')} except {rows.format('run')}").fetchone():
            return False
        if name not in real:
            database.execute(sql)
        info = database.execute(f"pragma run.table_info({table})").fetchall()
        keys = [column for column in info if column[5]]
        # Every run numbered its first row alike, so the real table numbers them anew.
        is_counted = len(keys) == 1 and keys[0][2].lower() == "integer" and _counts(database, table, name in old)
        columns = ", ".join(_quoted(column[1]) for column in info if not (is_counted and column[5]))
        new = f" where rowid not in (select rowid from old.{table})" * (name in old)
        database.execute(f"insert or replace into main.{table} ({columns}) select {columns} from run.{table}{new}")
    database.commit()
    return True


def _counts(database: Any, table: str, existed: bool) -> bool:
    """Whether the new rows' keys go on from the last, as opposed to being values of the run's, such as its seed."""
    last = database.execute(f"select max(rowid) from old.{table}").fetchone()[0] if existed else 0
    return bool(database.execute(f"select 1 from run.{table} where rowid = ?", [(last or 0) + 1]).fetchone())


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
