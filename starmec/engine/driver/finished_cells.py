"""A few cheap finished cells of a user's function, each ready to be worked out again as a worker would."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.function_tables import CHANNEL_MODEL, Role
from starmec.engine.driver.inputs import Inputs
from starmec.engine.driver.scores import scored
from starmec.engine.driver.setups import setup_for
from starmec.engine.messages import Batch, Outcome
from starmec.model.arrays import Mask
from starmec.model.channels import Channels
from starmec.store.columns import cell_columns, design_columns
from starmec.store.reader import Block, Store
from starmec.store.selecting import cell_at
from starmec.store.variables import Status, failure_of

# For each function. One cell may take up to `SLOWEST_S`; more are taken while they fit in `_ALL_CELLS_S`.
_FEWEST_CELLS, _MOST_CELLS = 3, 8
_ALL_CELLS_S, SLOWEST_S = 1.0, 3.0
# Well above that, since a first call may compile.
_TIME_LIMIT_S = 10.0

Values = dict[str, Any]


@dataclass(frozen=True)
class StoredCell:
    """A cell's labels, the `batch` that works it out again, and the `stored` values that must come out."""

    labels: dict[str, Any]
    batch: Batch
    stored: Values

    def values_in(self, outcome: Outcome) -> Values:
        """The values that correspond to the stored ones."""
        found = {name: column[0] for name, column in outcome.values.items()}
        found |= _links(outcome.drawn[0]) if outcome.drawn and "h_d" in self.stored else {}
        return {name: found.get(name) for name in self.stored}

    def failure_in(self, outcome: Outcome) -> str:
        """Why the cell, or its metric, has no value now; empty if it has one."""
        names = ("reason", *map(failure_of, self.stored))
        return "".join(outcome.values[name][0] for name in names if name in outcome.values)


class Sampler:
    """Picks among the `kept` cells of a store. `campaign` is what the store is about to hold."""

    def __init__(self, store: Store, campaign: Campaign, inputs: Inputs, kept: Mask) -> None:
        self._store, self._campaign, self._inputs, self.kept = store, campaign, inputs, kept
        grid = campaign.grid
        numbers = np.broadcast_to(
            np.arange(grid.variants).reshape(grid.variant_sizes), [*grid.sizes.values()]
        )
        self._grown_variant = grid.narrowed(store.grid, numbers)[0, 0, 0, 0].ravel()

    def of_schemes(self, names: list[str]) -> Mask:
        """The kept cells of some schemes."""
        is_named = np.isin(self._store.grid.labels["scheme"], np.array(names, object))
        return self.kept & is_named.reshape(-1, *[1] * (len(self._store.grid.variant_axes) - 1))

    def resting_on(self, role: Role) -> Mask:
        """The cells that can show whether a function has changed."""
        store = self._store
        if role.table == "schemes":
            return self.of_schemes([role.name])
        if role == CHANNEL_MODEL and store.links:
            return store.status() == Status.DONE  # --recompute keeps the archived channels
        schemes = store.grid.labels["scheme"].tolist()
        # A difference in the cells of a user's scheme is laid to that scheme.
        by_solvers = [name for name in schemes if self._campaign.solver_at({"scheme": name})]
        if role.table != "metrics":
            return self.of_schemes(by_solvers)
        loaded = [name for name in schemes if Role("schemes", name) in self._inputs.code]
        return scored(store, role.name).known & self.of_schemes(
            schemes if store.links else by_solvers + loaded
        )

    def cheapest(self, role: Role, among: Mask) -> list[StoredCell]:
        """A few of these cells; none if all are too slow."""
        is_solved = not (self._store.links and role.table in ("metrics", "channels"))
        costs = self._store.array("seconds").load() if is_solved else np.zeros(among.shape)
        picked, total_s = [], 0.0
        for position in _varied(np.where(among, costs, np.inf)):
            total_s += costs[position]
            if total_s > (_ALL_CELLS_S if picked else SLOWEST_S):
                break
            picked.append(self._stored_cell(role, cell_at(self._store.grid, position), is_solved))
        return picked

    def _stored_cell(self, role: Role, cell: Block, is_solved: bool) -> StoredCell:
        store, (shape, seed, variant) = self._store, cell
        labels, (channels,) = store.labels_of(shape, seed[0], variant[0]), store.read_channels(*cell)
        if channels is None and store.campaign.channels:
            channels = self._inputs.channel_set().realisation(labels["seed"], shape)
        metric = role.name if role.table == "metrics" else ""
        grown = int(self._grown_variant[variant[0]])
        setup = setup_for(self._campaign, self._inputs, grown, None if is_solved else metric)
        setup = setup._replace(metrics={metric: setup.metrics[metric]} if metric else {})
        values = store.read_cells(*cell).values
        if role == CHANNEL_MODEL and not is_solved and channels:
            stored, channels = _links(channels), None
        else:
            others = {"seconds", "status", *store.campaign.scores}
            results = (
                n for n, column in store.columns.items() if column.group != "failures" and n not in others
            )
            stored = {name: values[name][0] for name in ([metric] if metric else results)}
        batch = Batch(
            shape,
            np.array([labels["seed"]]),
            np.array([grown]),
            [channels],
            {grown: setup},
            cell_columns(self._campaign),
            _TIME_LIMIT_S,
            score=None if is_solved else metric or None,
            designs={name: values[name] for name in design_columns(store.campaign) if name in values},
        )
        return StoredCell(labels, batch, stored)


def _varied(costs: np.ndarray) -> Iterator[tuple[int, ...]]:
    """Where the cheapest cells are. They are spread over the grid, since an edit may touch only a part."""
    by_point = costs.reshape(len(costs), -1)
    points = np.flatnonzero(np.isfinite(by_point).any(axis=0))
    points = points[by_point.min(axis=0)[points].argsort(kind="stable")]
    # The cheapest first, and then a spread over the others.
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_CELLS).astype(int))]
    for rank in range(-(-_FEWEST_CELLS // len(points))):
        for place, point in enumerate(points):
            # Among equal costs, each point takes another seed.
            seeds = np.roll(np.flatnonzero(np.isfinite(by_point[:, point])), -place)
            for seed in seeds[by_point[seeds, point].argsort(kind="stable")][rank : rank + 1]:
                yield (seed, *np.unravel_index(point, costs.shape[1:]))


def _links(channels: Channels) -> Values:
    links = {name: getattr(channels, name) for name in ("h_d", "h_s", "G", "transmit_side", "user_position")}
    return links | {f"extra {name}": value for name, value in channels.extra.items()}
