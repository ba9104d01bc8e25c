"""Runs in the driver's own process, one at a time, with no Ray."""

import contextlib
import os
import socket
import tempfile
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

from grsm_dist.execution.code import Code
from grsm_dist.execution.pool import News, Work
from grsm_dist.execution.recipe import Recipe
from grsm_dist.execution.sites import GuardedProcess, OwnProcess, Site


def needs_own_process(recipe: Recipe) -> bool:
    """Only a separate process can be stopped by force, and only under a warden does a command leave nothing behind."""
    return recipe.timeout is not None or recipe.is_command


@contextlib.contextmanager
def local_site(recipe: Recipe, code: Code, function: Callable[..., Any] | None, guarded: bool) -> Iterator[Site]:
    with tempfile.TemporaryDirectory(prefix="grsm-") as name:
        root = Path(name)
        code.unpack(root)
        site: Site
        if guarded:
            site = GuardedProcess(recipe, root, socket.gethostname(), os.environ)
        else:
            site = OwnProcess(recipe, root, function)
        with contextlib.closing(site):
            yield site


class InlinePool:
    groups = False
    slots = 1
    capacity = 1

    def __init__(self, site: Site, work: Work) -> None:
        self._site, self._work = site, work
        self._task: tuple[int, Generator[Any, None, Any]] | None = None

    def submit(self, ticket: int, jobs: Any) -> None:
        self._task = ticket, self._work(self._site, jobs)

    def poll(self, seconds: float) -> list[News]:
        if self._task is None or not seconds:
            return []
        ticket, reports = self._task
        try:
            return [News(ticket, next(reports), last=False)]
        except StopIteration as end:
            self._task = None
            return [News(ticket, end.value, last=True)]
