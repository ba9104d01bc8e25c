"""Keeps a choice's word as text in a command such as `sh -c "model {rule} > out"`, where a shell would read it."""

import os
import re
import shlex
from collections.abc import Callable, Sequence

from grsm_dist.errors import InputError

_SHELLS = {"sh", "ash", "bash", "dash", "ksh", "mksh", "zsh"}
_OPTIONS_WITH_A_VALUE = re.compile(r"[-+][a-zA-Z]*[oO]|--rcfile|--init-file")
_CLOSED = re.compile(r"""(?:[^'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")*+""", re.DOTALL)
"""A script up to the quote, if any, that is still open at its end."""
_NESTING = re.compile(r"`|\$[(\['\"]|\$\{(?!\w+\})|<<|\(\(|(?:^|[\s;&|()])#|\beval\b|\$$|(?<!\\)(?:\\\\)*\\$")
"""After any of these, quotes may not mean what they usually do."""


def script_among(arguments: Sequence[str]) -> int | None:
    """The place of the argument that a shell is given to run with `-c`."""
    for start in (place for place, argument in enumerate(arguments) if os.path.basename(argument) in _SHELLS):
        takes_script = False
        for place in range(start + 1, len(arguments)):
            if arguments[place].startswith(("-", "+")):
                takes_script |= bool(re.fullmatch(r"-[a-zA-Z]*c[a-zA-Z]*", arguments[place]))
            elif not _OPTIONS_WITH_A_VALUE.fullmatch(arguments[place - 1]):
                if takes_script:
                    return place
                break
    return None


def quoting(before: str, name: str, words: Sequence[str]) -> Callable[[str], str]:
    """How to write a word after the text `before`. Raises `InputError` if there is no sure way."""
    if not (special := [word for word in words if shlex.quote(word) != word]):
        return str
    if _NESTING.search(before):
        raise InputError(
            f'at {{{name}}} the shell could take the choice {special[0]!r:.80} for code. Write "$1" there, '
            f'and add the arguments "sh" and "{{{name}}}" after the script'
        )
    closed = _CLOSED.match(before)
    open_quote = before[closed.end() if closed else 0 :][:1]
    return lambda word: f"{open_quote}{shlex.quote(word)}{open_quote}"
