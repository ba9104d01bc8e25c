"""Offers the name that a user probably meant."""

import difflib
from collections.abc import Iterable


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest of `known`, or lists them if none is close."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower()[:200], by_case, n=1)
    return f"Did you mean {by_case[close[0]]}?" if close else f"Choose from: {', '.join(by_case.values())}"
