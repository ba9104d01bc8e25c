"""Writes a page or an export where the user asked, but never among a study's own files."""

import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from grsm_dist.errors import InputError
from grsm_dist.store.files import files_at
from grsm_dist.store.manifest import OWN_NAMES, is_study


def inside(folder: str, name: str) -> str:
    return f"{folder.rstrip('/')}/{name}"


def page_location(out: str, default_name: str) -> str:
    """`out`, or a file in it if it is a folder. Only a page is ever replaced by a page."""
    if out.endswith("/") or os.path.isdir(os.path.expanduser(out)):
        out = inside(out, default_name)
    check_location(out)
    if not out.lower().endswith((".html", ".htm")) and ("://" in out or os.path.lexists(os.path.expanduser(out))):
        raise InputError(f"--out: {out} is not a page, and will not be replaced. Give a name that ends in .html")
    return out


def check_location(location: str) -> None:
    if not location:
        raise InputError("--out: must not be empty")
    for folder, name in _steps_to(location):
        try:
            entries = files_at(folder).sizes("") if name in OWN_NAMES else {}
        except OSError:
            continue  # If this matters, the write says so.
        if is_study(entries):
            raise InputError(f"--out: {inside(folder, name)} belongs to the study in {folder}. Name another place")


def save(location: str, content: bytes) -> None:
    """Leaves the old file or the new one, never a part."""
    check_location(location)
    try:
        if "://" in location:
            folder, _, name = location.rpartition("/")
            files_at(folder).write(name, content)
        else:
            _save_local(_resolved(location), content)
    except OSError as error:
        reason = "a file is in the place of a folder" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(f"cannot write {location}: {reason}. Name another place with --out") from error


def _save_local(path: Path, content: bytes) -> None:
    # The store's own way of writing is for the one holder of the lock, and a driver may be at work in this folder.
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        hidden.write_bytes(content)
        hidden.replace(path)
    finally:
        hidden.unlink(missing_ok=True)


def _resolved(location: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(location)))


def _steps_to(location: str) -> Iterator[tuple[str, str]]:
    """Each folder on the way to `location`, and the name that is taken in it."""
    remote = "://" in location
    parts = (location if remote else str(_resolved(location))).split("/")
    for place in range(3 if remote else 1, len(parts)):
        yield "/".join(parts[:place]) or "/", parts[place]
