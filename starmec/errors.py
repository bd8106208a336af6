"""Errors that users are meant to read. Each carries the exit status of the command line."""

import difflib
import signal
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class StarmecError(Exception):
    """The work could not be finished; whatever was saved is intact."""

    exit_status = 1


class InputError(StarmecError):
    """A file, argument or path is not usable as given; nothing was changed."""

    exit_status = 2


class DamagedStoreError(StarmecError):
    """Part of a store is missing or corrupt."""


class Interrupted(KeyboardInterrupt):
    """A signal ended a run, after its finished cells were saved."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(signal_number).name}; finished cells are saved")
        self.exit_status = 128 + signal_number


class StarmecWarning(UserWarning):
    """Input that can be used, but that probably does not mean what was intended."""


def warn(message: str) -> None:
    """Tell the user of a doubt. The command line prints it as one line."""
    warnings.warn(message, StarmecWarning, stacklevel=2)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Start the message of any `InputError` with the file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error.__cause__


def suggest(word: str, valid: Iterable[str]) -> str:
    """The end of an error message: the nearest valid word if one is near, else all of them."""
    choices = list(valid)
    by_case = {choice.lower(): choice for choice in choices}
    extensions = [choice for choice in by_case if len(word) > 2 and choice.startswith(word.lower())]
    nearest = extensions or difflib.get_close_matches(word.lower(), by_case, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean {by_case[nearest[0]]!r}?"
    return "choose from " + ", ".join(choices)
