"""What travels between the driver and a worker."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from starmec.model.channels import Channels, Shape
from starmec.model.rules import Rules
from starmec.model.scenario import Scenario
from starmec.solvers.dispatch import Method
from starmec.store.variables import Status, cell_variables


class Recipe(NamedTuple):
    """How to solve the cells of one variant. Variants with one `realisation` share their channels."""

    scenario: Scenario
    rules: Rules
    method: Method
    realisation: tuple[int, ...]


@dataclass(frozen=True)
class Batch:
    """Cells of one shape, each with its seed label, variant, and channels unless they are to be drawn."""

    shape: Shape
    seeds: list[int]
    variants: list[int]
    channels: list[Channels | None]
    recipes: dict[int, Recipe]
    archives_designs: bool
    time_limit_s: float
    expected_s: float = 0.0  # the planner's guess of the solving time; 0 while it has none

    def only(self, cell: int) -> "Batch":
        """One of the cells, alone."""
        one = slice(cell, cell + 1)
        return replace(self, seeds=self.seeds[one], variants=self.variants[one], channels=self.channels[one])


@dataclass
class Outcome:
    """The results of a run of a batch's cells from `first` on; the driver sends the others again.

    `cost_s` is each cell's whole time. `drawn` has the channels to archive, by the row that drew them.
    """

    values: dict[str, np.ndarray]
    cost_s: np.ndarray
    first: int = 0
    drawn: dict[int, Channels] = field(default_factory=dict)

    @classmethod
    def blank(cls, batch: Batch, count: int) -> "Outcome":
        """Room for `count` cells."""
        variables = cell_variables(batch.archives_designs)
        return cls({name: v.blank(count, batch.shape) for name, v in variables.items()}, np.zeros(count))

    @classmethod
    def failure(cls, batch: Batch, cell: int, reason: str, cost_s: float) -> "Outcome":
        """The failure of one cell that could not report for itself."""
        outcome = replace(cls.blank(batch, 1), first=cell)
        outcome.fail(0, reason)
        outcome.cost_s[0] = cost_s
        return outcome

    def fail(self, row: int, reason: str) -> None:
        """Record why a cell has no result, on one printable line of bounded length."""
        line = "".join(c if c.isprintable() else " " for c in reason[:500])
        self.values["status"][row], self.values["reason"][row] = Status.FAILED, line
