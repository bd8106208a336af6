"""An exception in the words that a store keeps."""

import traceback
from collections.abc import Iterable
from pathlib import Path

from starmec.errors import InputError
from starmec.model.constraints import InfeasibleDesignError
from starmec.own_code.calls import BadResultError, Call
from starmec.own_models.mistakes import MalformedDesignError

MALFORMED = "malformed design: "
_KINDS = {MalformedDesignError: MALFORMED, InfeasibleDesignError: "infeasible design: "}


def reason_of(error: BaseException, calls: Iterable[Call]) -> str:
    """One line, which names the last line of the user's own code that was reached, if any."""
    frames = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    files = {file for call in calls for file in call.code.files}
    own = [(code, line) for code, line in frames if code.co_filename in files]
    if isinstance(error, InfeasibleDesignError | BadResultError | InputError):
        kind = next((words for kind, words in _KINDS.items() if isinstance(error, kind)), "")
        words, place = f"{kind}{error}", own[-1:]
    else:
        words, place = f"{type(error).__name__}: {error}", (own or frames)[-1:]
    # A long message must not push the place off the line.
    return words[:400] + "".join(f" ({Path(code.co_filename).name}, line {line})" for code, line in place)


def traceback_of(error: BaseException) -> str:
    """The traceback as Python prints it."""
    return "".join(traceback.format_exception(error))
