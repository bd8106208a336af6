"""An exception in the words that a store keeps."""

import traceback
from collections.abc import Iterable
from pathlib import Path

from starmec.errors import InputError
from starmec.model.constraints import InfeasibleDesignError
from starmec.own_code.calls import BadResultError, Call
from starmec.own_code.forms import own_place
from starmec.own_models.mistakes import MalformedDesignError

MALFORMED = "malformed design: "
_KINDS = {MalformedDesignError: MALFORMED, InfeasibleDesignError: "infeasible design: "}


def reason_of(error: BaseException, calls: Iterable[Call]) -> str:
    """One line, which names the last line of the user's own code that was reached, if any."""
    place = own_place(error, [name for call in calls for name, _ in call.code.installed])
    if isinstance(error, InfeasibleDesignError | BadResultError | InputError):
        words = next((words for kind, words in _KINDS.items() if isinstance(error, kind)), "") + str(error)
    else:
        words = f"{type(error).__name__}: {error}"
        last = traceback.extract_tb(error.__traceback__)[-1]
        place = place or f" ({Path(last.filename).name}, line {last.lineno})"
    # A long message must not push the place off the line.
    return words[:400] + place


def traceback_of(error: BaseException) -> str:
    """The traceback as Python prints it."""
    return "".join(traceback.format_exception(error))
