"""Passing on to the user what workers have noticed about the user's code."""

from starmec.engine.messages import Outcome
from starmec.errors import warn

_MOST_REALISATIONS = 100_000
_MOST_WARNINGS = 10
_IDENTICAL = (
    "the channel function gives different seeds identical channels, so means and intervals rest on fewer "
    "realisations than there are seeds. Draw from its `rng`, and do not set a seed inside the function"
)


class WorkerWarnings:
    """Shows each warning once, however many cells give it."""

    def __init__(self) -> None:
        self._shown: set[str] = set()
        self._seed_of: dict[bytes, int] = {}

    def show(self, outcome: Outcome) -> None:
        """Take in one outcome."""
        messages = set(outcome.warnings)
        for digest, seed in outcome.channel_digests:
            if len(self._seed_of) < _MOST_REALISATIONS and self._seed_of.setdefault(digest, seed) != seed:
                messages.add(_IDENTICAL)
        for message in sorted(messages - self._shown)[: _MOST_WARNINGS - len(self._shown)]:
            self._shown.add(message)
            warn(message)
