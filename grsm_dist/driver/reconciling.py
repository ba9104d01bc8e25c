"""Decides whether an order may continue the study in a folder, and records what it changes."""

from grsm_dist.driver.orders import Order
from grsm_dist.driver.plan import Plan
from grsm_dist.errors import InputError
from grsm_dist.spec.changes import changes_between
from grsm_dist.store.manifest import CodeRecord, Manifest, current_versions

_IN_THE_DIGEST = {"simulator.function", "simulator.files"}
"""These may be written another way, say from another folder, as long as they come to the same code."""


def reconciled(
    stored: Manifest | None, order: Order, location: str, accept_changes: bool, any_ok: bool, any_failed: bool
) -> Manifest:
    """The manifest that this sitting runs under. `any_ok` and `any_failed` tell of the stored runs."""
    spec, code, versions = order.plan.spec, order.code, current_versions()
    record = CodeRecord(
        digest=code.digest, entry=code.entry, hashes=code.hashes, data=list(code.data), executable=list(code.executable)
    )
    if stored is None:
        return Manifest(study=spec.to_tables(), code=record, versions=versions, events=[]).with_event("started", "")

    changes = changes_between(Plan.of(stored.spec()).spec, spec)
    # While no run has gone well, a misspelt output or parameter can be mended in place: no result depends on it.
    mendable = () if any_ok else ("objective.", "simulator.params.")
    different = [change for change in changes if change.kind == "different" and not change.key.startswith(mendable)]
    if different:
        raise InputError(
            f"{location}: holds a different study: {'; '.join(map(str, different))}. "
            "Name a new folder, or change that back. The budget and the macro-replicates can only be raised"
        )
    new_code = _changed_files(stored.code, record)
    new_code += [str(change) for change in changes if change.kind == "code" and change.key not in _IN_THE_DIGEST]
    if new_code and not accept_changes:
        raise InputError(
            f"{location}: the simulator is not the one that this study began with: {'; '.join(new_code)}. "
            "Add --accept-changes (in Python, accept_changes=True) to go on with it, or name a new folder"
        )

    retried = any_failed and (stored.state == "failed" or bool(new_code) or not any_ok)
    manifest = reopened(stored).with_event("resumed", "", study=spec.to_tables(), code=record)
    for change in changes:
        manifest = manifest.with_event("setting", str(change))
    if new_code or retried:
        detail = f"revision {stored.revision + 1}: {'; '.join(new_code) or 'failed runs are tried again'}"
        manifest = manifest.with_event("code" if new_code else "retry", detail, revision=stored.revision + 1)
    if moved := [
        f"{name} {stored.versions.get(name)} to {now}"
        for name, now in versions.items()
        if now != stored.versions.get(name)
    ]:
        manifest = manifest.with_event("versions", "; ".join(moved), versions=versions)
    return manifest


def reopened(stored: Manifest) -> Manifest:
    return stored.model_copy(update={"state": "running", "error": None, "parts": []})


def _changed_files(old: CodeRecord, new: CodeRecord) -> list[str]:
    if old.digest == new.digest:
        return []
    names = sorted(name for name in {*old.hashes, *new.hashes} if old.hashes.get(name) != new.hashes.get(name))
    found = [f"{name} has changed" for name in names[:10]] + [f"so have {len(names) - 10} more"] * (len(names) > 10)
    return [*found, f"the copy was simulator/{old.digest} ({old.entry}) and is now {new.digest} ({new.entry})"]
