"""Importing Dask, which reads the user's files, warns of old keys, and fails on one that is not YAML."""

import importlib
import os
import warnings
from contextlib import suppress
from typing import Any


def dask_config() -> Any:
    """The module `dask.config`. Call this before anything else imports Dask, as xarray does."""
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return importlib.import_module("dask.config")
    users = dict(os.environ)
    try:
        for name in [name for name in users if name.startswith("DASK_")]:
            del os.environ[name]
        os.environ.update(HOME=os.devnull, DASK_ROOT_CONFIG=os.devnull)
        return importlib.import_module("dask.config")
    finally:
        os.environ.clear()
        os.environ.update(users)
