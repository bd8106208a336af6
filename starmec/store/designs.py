"""Between the model's objects and the columns of a store."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from starmec.model.channels import Channels
from starmec.model.objectives import MEASURES, OBJECTIVES
from starmec.model.problem import Design, Problem
from starmec.model.rates import Evaluation
from starmec.model.rules import Rules
from starmec.store.variables import TRACE_LENGTH

# What follows from a cell's channels and design.
EVALUATED = (
    *("rate", "offload_rate", "local_rate", "user_offload_rate", "user_local_rate"),
    *("offloading_users", "fairness", *MEASURES),
)
DESIGN = ("phi_t", "phi_r", "energy_fraction", "receiver", "time_split")
REPORTED = ("iterations", "converged", "reports_convergence")


def row_of(problem: Problem, result: Evaluation) -> dict[str, Any]:
    """A solved cell's values. A solver that reports no trace has its result as the only step."""
    design = result.design
    row = {name: getattr(result, name) for name in EVALUATED} | {
        name: getattr(design, name) for name in DESIGN
    }
    has_trace = design.trace is not None and len(design.trace) > 0
    trace = np.asarray(design.trace if has_trace else [row[OBJECTIVES[problem.scenario.objective]]])
    steps = _sampled_steps(len(trace))
    return row | {
        "time_split": 1.0 if design.time_split is None else design.time_split,
        "iterations": -1 if design.iterations is None else design.iterations,
        "converged": bool(design.converged),
        "reports_convergence": design.converged is not None,
        "trace": trace[steps],
        "trace_step": steps,
    }


def row_at(columns: Mapping[str, np.ndarray], row: int) -> dict[str, Any]:
    """One cell's values."""
    return {name: column[row] for name, column in columns.items()}


def design_of(row: Mapping[str, Any], rules: Rules) -> Design:
    """A stored design. It has no trace, of which a store keeps only samples."""
    phi_t, phi_r, a, receiver, split = (row[name] for name in DESIGN)
    iterations, converged, is_reported = (row[name] for name in REPORTED)
    return Design(
        phi_t.copy(),
        phi_r.copy(),
        a.copy(),
        receiver.copy(),
        float(split) if rules.takes_turns else None,
        iterations=int(iterations) if iterations >= 0 else None,
        converged=bool(converged) if is_reported else None,
    )


def link_column(name: str, realisations: Sequence[Channels]) -> np.ndarray:
    """One variable of some realisations. Unknown positions are NaN."""
    unknown = np.full((realisations[0].shape.K, 3), np.nan)
    return np.array([unknown if (link := getattr(one, name)) is None else link for one in realisations])


def channels_of(columns: Mapping[str, np.ndarray], row: int) -> Channels:
    """A stored realisation."""
    links = row_at(columns, row)
    if "user_position" in links and np.isnan(links["user_position"][0, 0]):
        del links["user_position"]
    return Channels(**links)


@lru_cache(maxsize=4096)
def _sampled_steps(length: int) -> np.ndarray:
    """Every early step and ever fewer later ones, up to the last; a short trace repeats its last."""
    every = np.arange(TRACE_LENGTH)
    spread = np.rint(np.geomspace(1, length, TRACE_LENGTH)).astype(int) - 1
    return np.minimum(np.maximum(every, spread), length - 1)
