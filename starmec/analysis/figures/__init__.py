"""Figures. They are drawn without pyplot, so no backend of the user's plays a part."""

import importlib
import os
import sys
from contextlib import suppress


def _import_matplotlib() -> None:
    """Matplotlib will not load if MPLBACKEND names what is not installed, as a notebook's kernel may."""
    backend = os.environ.get("MPLBACKEND")
    if not backend or "matplotlib" in sys.modules:
        return
    # Emptied rather than removed, since another thread may be copying the environment.
    os.environ["MPLBACKEND"] = ""
    try:
        matplotlib = importlib.import_module("matplotlib")
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend  # for the user's own plots


_import_matplotlib()
