"""Cutting the missing cells into batches that last about a second."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.engine.messages import Batch, Recipe
from starmec.inputs.loading import Inputs
from starmec.model.channels import Channels, Shape
from starmec.store.reader import Store
from starmec.store.variables import LINKS, total_bytes
from starmec.store.writer import write_channels

BATCH_S = 1.0
_MOST_CHANNEL_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Piece:
    """Cells of one shape by their positions in the store. `losses` counts the workers that died on them."""

    shape: Shape
    seed: np.ndarray
    variant: np.ndarray
    channels: list[Channels | None]
    losses: int = 0

    def __len__(self) -> int:
        return len(self.seed)

    def __getitem__(self, part: slice) -> "Piece":
        return replace(self, seed=self.seed[part], variant=self.variant[part], channels=self.channels[part])


def recipe_for(campaign: Campaign, inputs: Inputs, variant: int) -> Recipe:
    """How to solve a variant of `campaign`."""
    grid, labels = campaign.grid, campaign.grid.variant(variant)
    scheme = labels["scheme"]
    method = inputs.code.get(scheme) or campaign.settings[labels.get("solver", campaign.solver)]
    realisation = tuple(map(int, grid.channel_positions(variant)))
    return Recipe(campaign.scenario_at(labels), campaign.rules_of(scheme), method, realisation)


def variant_kinds(campaign: Campaign) -> np.ndarray:
    """For each variant a number that stands for its scheme and solver, which decide most of its cost."""
    sizes = campaign.grid.sizes
    kinds = sizes["scheme"] * sizes.get("solver", 1)
    return np.repeat(np.arange(kinds), np.prod(campaign.grid.variant_sizes) // kinds)


def archive_file_channels(store: Store, inputs: Inputs, chosen: np.ndarray) -> None:
    """Copy a channel file's realisations into the store before solving, so that a resume needs no file."""
    if not store.campaign.channels or not store.campaign.archives_designs:
        return
    for shape, seed, _ in store.blocks(chosen):
        seeds = np.unique(seed)
        seeds = seeds[~store.link_array(shape, "archived").gather((seeds,))]
        if len(seeds):
            channels = [
                inputs.channel_set().realisation(label, shape) for label in store.grid.labels["seed"][seeds]
            ]
            write_channels(store, shape, seeds, np.zeros_like(seeds), channels)


class Planner:
    """Hands out the `chosen` cells, reading a block at a time. `waiting` counts those not yet out."""

    def __init__(self, store: Store, inputs: Inputs, chosen: np.ndarray) -> None:
        self._store, self._inputs = store, inputs
        self._blocks = store.blocks(chosen)
        self._pieces: deque[Piece] = deque()
        self._recipes: dict[int, Recipe] = {}
        self._kinds = variant_kinds(store.campaign)
        # A kind that has never been timed goes alone; a new shape starts from the last shape's costs.
        self._latest_costs = np.full(self._kinds.max() + 1, BATCH_S)
        self._costs: dict[Shape, np.ndarray] = {}
        self.waiting = int(np.count_nonzero(chosen))

    def next_piece(self) -> Piece:
        """The next cells to send. Call only while some are `waiting`."""
        piece = self._pieces.popleft() if self._pieces else self._read_block()
        costs = self._costs.get(piece.shape, np.full(len(self._latest_costs), np.nan))
        costs = np.where(np.isnan(costs), self._latest_costs, costs)[self._kinds[piece.variant]]
        count = 1 if piece.losses else int(np.searchsorted(np.cumsum(costs), BATCH_S, side="right"))
        if any(piece.channels[:count]):
            seeds = max(_MOST_CHANNEL_BYTES // total_bytes(LINKS, piece.shape), 1)
            count = min(count, seeds * len(np.unique(piece.variant[:count])))
        count = max(count, 1)
        self.waiting -= len(piece)
        self.put_back(piece[count:])
        return piece[:count]

    def put_back(self, piece: Piece) -> None:
        """Send these cells next."""
        if len(piece):
            self._pieces.appendleft(piece)
            self.waiting += len(piece)

    def learn(self, piece: Piece, cost_s: np.ndarray) -> None:
        """Take in what some cells cost."""
        costs = self._costs.setdefault(piece.shape, np.full(len(self._latest_costs), np.nan))
        kinds = self._kinds[piece.variant]
        for kind in np.unique(kinds):
            costs[kind] = self._latest_costs[kind] = np.nanmean([costs[kind], cost_s[kinds == kind].mean()])

    def batch_of(self, piece: Piece) -> Batch:
        """What a worker needs to solve a piece."""
        campaign, variants = self._store.campaign, piece.variant.tolist()
        for variant in set(variants) - self._recipes.keys():
            self._recipes[variant] = recipe_for(campaign, self._inputs, variant)
        return Batch(
            piece.shape,
            campaign.grid.labels["seed"][piece.seed].tolist(),
            variants,
            piece.channels,
            {variant: self._recipes[variant] for variant in variants},
            campaign.archives_designs,
            campaign.time_limit_s,
        )

    def _read_block(self) -> Piece:
        store = self._store
        shape, seed, variant = next(self._blocks)
        if store.campaign.channels and not store.campaign.archives_designs:
            labels = store.grid.labels["seed"][seed].tolist()
            from_file = {label: self._inputs.channel_set().realisation(label, shape) for label in set(labels)}
            return Piece(shape, seed, variant, [from_file[label] for label in labels])
        return Piece(shape, seed, variant, store.read_channels(shape, seed, variant))
