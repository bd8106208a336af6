"""Campaigns of the functions in data/study.py, run in this process. None needs the solver's kernels."""

from pathlib import Path

import starmec
from tests.commands import ROOT

STUDY = ROOT / "tests" / "data" / "study.py"


def study(schemes=("plain", "tuned"), metrics=(), source=STUDY, grid=None, **tables):
    return {
        "grid": {"seeds": 3, "M": 3, "N": 2, "K": 2, "scheme": list(schemes)} | (grid or {}),
        "schemes": {name: f"{source}:{name}" for name in schemes},
        "metrics": {name: f"{source}:{name}" for name in metrics},
    } | tables


def run_here(campaign, store="a.zarr", **options):
    return starmec.run(campaign, store, workers=0, progress=False, **options)


def calls(name):
    """The logged calls of a function, each as its words."""
    lines = Path("calls.log").read_text().splitlines() if Path("calls.log").exists() else []
    return [line.split()[1:] for line in lines if line.split()[0] == name]
