"""A method's version, which lets its arithmetic change while old folders still resume and pass their audit.

Each iteration's state is stored with the version that made it. Old arithmetic is not kept: a search that an earlier
version began goes on from its best point, with all its runs, and an audit says which release replays its decisions.
"""

import re
from dataclasses import dataclass

_KEY = '{"method_version":'
_STAMP = re.compile(re.escape(_KEY) + "([0-9]+)")


@dataclass(frozen=True)
class MethodVersion:
    earlier_releases: tuple[str, ...] = ()
    """The last release of each earlier version. Add one whenever a stored study would replay otherwise."""

    @property
    def number(self) -> int:
        return len(self.earlier_releases) + 1

    def stamp(self, state: str) -> str:
        """A state's JSON with this version as its first key. The first version has no stamp."""
        return state if self.number == 1 else f"{_KEY}{self.number}{',' * (state != '{}')}{state[1:]}"


def version_of(state: str) -> int:
    """The version that made a stored state. The opening of its JSON will do."""
    stamp = _STAMP.match(state)
    return int(stamp[1]) if stamp else 1
