"""Leaving the caller's `random` as it was: Dask draws from it, and so does importing rich."""

import random
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def keeping_random_state() -> Iterator[None]:
    """Undo the body's draws. It serves as a decorator too."""
    state = random.getstate()
    try:
        yield
    finally:
        random.setstate(state)
