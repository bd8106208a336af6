"""Figures. They are drawn without pyplot, so no backend of the user's plays a part."""

import importlib
import os
import sys
from contextlib import suppress

from starmec.errors import InputError


def _import_matplotlib() -> None:
    """Matplotlib will not load if MPLBACKEND names what is not installed, as a notebook's kernel may."""
    backend = None if "matplotlib" in sys.modules else os.environ.get("MPLBACKEND")
    try:
        if backend:
            os.environ["MPLBACKEND"] = ""  # not removed, since another thread may be copying the environment
        matplotlib = importlib.import_module("matplotlib")
    except UnicodeDecodeError as error:
        raise InputError("Matplotlib cannot read your matplotlibrc; save it as UTF-8") from error
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the user's own plots


_import_matplotlib()
