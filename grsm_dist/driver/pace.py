"""How long runs and arithmetic take, and what follows for the size of a task and for `dispatch = "auto"`."""

from grsm_dist.driver.tasks import SLICE

_TASK_SECONDS = 0.0005
"""About what one task costs the driver."""
_CALL_SECONDS = 0.0001
"""About what one run costs a worker, besides the simulator's own time."""
_BUSY = 0.25
"""Whole searches go to the workers when single runs would keep the driver busy for more than this share of the time."""
_MEMORY = 200
"""About how many of the latest runs count."""


class Pace:
    def __init__(self) -> None:
        self._timed = 0
        self._runs = self._run_seconds = 0.0
        self._asked = self._thinking_seconds = 0.0

    def ran(self, runs: int, seconds: float) -> None:
        self._timed += runs
        kept = _MEMORY / (_MEMORY + runs)
        self._runs, self._run_seconds = self._runs * kept + runs, self._run_seconds * kept + seconds

    def thought(self, runs: int, seconds: float) -> None:
        """The driver's arithmetic took `seconds`, and came to this many runs."""
        kept = _MEMORY / (_MEMORY + runs)
        self._asked, self._thinking_seconds = self._asked * kept + runs, self._thinking_seconds * kept + seconds

    def group(self, runs_in_job: int) -> int:
        """How many jobs a task gets: one until a run has been timed, and then most of a slice's worth."""
        if not self._runs:
            return 1
        return max(1, int(0.6 * SLICE / (runs_in_job * self._each_run)))

    def strains_driver(self, slots: int) -> bool:
        thinking = self._thinking_seconds / max(self._asked, 1)
        # The first runs to end are the quickest, and are no guide to the rest.
        return self._timed > slots and slots * (thinking + _TASK_SECONDS) > _BUSY * self._each_run

    @property
    def _each_run(self) -> float:
        return self._run_seconds / self._runs + _CALL_SECONDS
