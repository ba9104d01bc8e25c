"""What the driver asks of any place where runs happen."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, Protocol

from grsm_dist.execution.executors import Executor
from grsm_dist.simulators.outcome import FileUse

Work = Callable[[Executor, Any], Generator[Any, None, Any]]
"""Does one task's jobs at an executor. It yields reports as it goes, and returns the last one."""
Record = Callable[[FileUse], None]
"""Is told what runs did with unlisted files, before the news of those runs is given."""


class News(NamedTuple):
    """A report from the task with this ticket, or word that the task was lost."""

    ticket: int
    report: Any
    last: bool
    lost: str | None = None


class Pool(Protocol):
    groups: bool
    """Whether a task may hold several jobs, which needs an executor that can be waited for with a time limit."""

    @property
    def slots(self) -> int:
        """How many runs can go at once just now."""

    @property
    def capacity(self) -> int:
        """How many tasks should be in flight. More than `slots` keeps work waiting for each slot that frees."""

    def submit(self, ticket: int, jobs: Any) -> None: ...

    def poll(self, seconds: float) -> list[News]:
        """Waits up to `seconds` for news of the tasks in flight."""
