"""Reproducible sweeps of STAR-RIS-aided mobile edge computing.

The names in `__all__` are the public API; every other module is internal. They load on first use, so that
a worker does not import Matplotlib to solve a cell.
"""

import importlib
from typing import Any

from starmec.version import __version__

_HOMES = {
    "api.shipped": ("init",),
    "api.running": ("run", "resume", "estimate", "Estimate"),
    "api.one_problem": ("draw", "solve", "load_cell"),
    "api.replaying": ("replay",),
    "solvers.bound": ("upper_bound",),
    "api.stores": ("status", "verify", "merge", "Verdict"),
    "analysis.tally": ("Summary", "Failure"),
    "analysis.results": ("open_results",),
    "analysis.statistics": ("stats", "gain"),
    "analysis.tables": ("format_stats",),
    "analysis.figures.plotting": ("figure", "plot"),
    "analysis.report": ("report",),
    "analysis.export": ("export",),
    "model.problem": ("Problem", "Design"),
    "model.channels": ("Channels",),
    "model.scenario": ("Scenario",),
    "model.rates": ("evaluate", "Evaluation"),
    "model.constraints": ("InfeasibleDesignError",),
    "errors": ("StarmecError", "InputError", "DamagedStoreError", "StarmecWarning"),
}
__all__ = ["__version__"]
__all__ += [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"starmec.{module}"), name)
    raise AttributeError(f"module 'starmec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
