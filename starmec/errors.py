"""Errors that users are meant to read. Each carries the exit status of the command line."""

import difflib
from collections.abc import Iterable


class StarmecError(Exception):
    """The work could not be finished; whatever was saved is intact."""

    exit_status = 1


class InputError(StarmecError):
    """A file, argument or path is not usable as given; nothing was changed."""

    exit_status = 2


class DamagedStoreError(StarmecError):
    """Part of a store is missing or corrupt."""


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word if one is near, else all of them."""
    choices = list(valid)
    by_case = {choice.lower(): choice for choice in choices}
    extensions = [choice for choice in by_case if len(word) > 2 and choice.startswith(word.lower())]
    nearest = extensions or difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {by_case[nearest[0]]!r}?"
    return "choose from " + ", ".join(choices)
