"""Cutting cells into batches: whole blocks that a worker can write itself, or else pieces of one length."""

from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from starmec.campaign.campaign import BOUND
from starmec.engine.driver.pacing import Pacing
from starmec.engine.driver.recipes import recipe_for, variant_kinds
from starmec.engine.messages import Batch, Outcome, Recipe
from starmec.inputs.loading import Inputs
from starmec.model.channels import Channels, Shape
from starmec.store.designs import DESIGN, REPORTED
from starmec.store.reader import Store, cells_in_memory
from starmec.store.staging import Stage
from starmec.store.variables import LINKS, Status, score_columns, total_bytes

MOST_BLOCK_BYTES = 64 * 2**20
_MOST_CHANNEL_BYTES = 4 * 2**20


@dataclass(frozen=True)
class Piece:
    """Cells of one shape by their positions in the store, and what has been read of them, if anything yet.

    is_whole: they are all that is to be solved of their block. losses: the workers that died on them.
    """

    shape: Shape
    seed: np.ndarray
    variant: np.ndarray
    channels: list[Channels | None] | None = None
    designs: dict[str, np.ndarray] = field(default_factory=dict)
    is_whole: bool = False
    losses: int = 0
    skips_metrics: bool = False

    def __len__(self) -> int:
        return len(self.seed)

    def __getitem__(self, part: slice) -> "Piece":
        channels = None if self.channels is None else self.channels[part]
        designs = {name: column[part] for name, column in self.designs.items()}
        seed, variant = self.seed[part], self.variant[part]
        return replace(self, seed=seed, variant=variant, channels=channels, designs=designs, is_whole=False)


class Planner:
    """Hands out the `chosen` cells, to be solved or to get a `score`. `waiting` counts those not yet out."""

    def __init__(
        self,
        store: Store,
        inputs: Inputs,
        chosen: np.ndarray,
        score: str | None = None,
        staging: Path | None = None,
    ) -> None:
        self._store, self._inputs, self._score = store, inputs, score
        self._staging = None if score or store.campaign.channels else staging
        self._status = store.status()
        self._blocks = store.whole_blocks(chosen)
        self._pieces: deque[Piece] = deque()
        self._recipes: dict[int, Recipe] = {}
        self.pacing = Pacing(variant_kinds(store.campaign))
        self._workers_can_stage: bool | None = None
        self.waiting = int(np.count_nonzero(chosen))

    def next_piece(self, cores: int) -> Piece:
        """The next cells to send to a cluster of so many cores. Call only while some are `waiting`."""
        piece = self._pieces.popleft() if self._pieces else Piece(*next(self._blocks), is_whole=True)
        seconds = self.pacing.batch_seconds(cores, self.waiting)
        self.waiting -= len(piece)
        if self._suits_staging(piece, cores):
            return piece
        piece = self._with_its_inputs(piece)
        # A kind that has never been timed goes alone.
        costs = np.nan_to_num(self.pacing.costs(piece.shape, piece.variant), nan=seconds)
        count = 1 if piece.losses else int(np.searchsorted(np.cumsum(costs), seconds, side="right"))
        if any(piece.channels[:count] if piece.channels else ()):
            seeds = max(_MOST_CHANNEL_BYTES // total_bytes(LINKS, piece.shape), 1)
            count = min(count, seeds * len(np.unique(piece.variant[:count])))
        count = max(count, 1)
        self.put_back(piece[count:])
        return piece[:count]

    def put_back(self, piece: Piece) -> None:
        """Send these cells next."""
        if len(piece):
            self._pieces.appendleft(piece)
            self.waiting += len(piece)

    def without_metrics(self, piece: Piece) -> Piece | None:
        """A cell whose process died, if a metric may be to blame and can be added later, on its own."""
        has_metrics = bool(self._recipes[int(piece.variant[0])].metrics) and not piece.skips_metrics
        return (
            replace(piece, skips_metrics=True)
            if has_metrics and self._store.links and not self._score
            else None
        )

    def learn(self, piece: Piece, outcome: Outcome) -> None:
        """Take in what some cells cost. Once one worker cannot stage, all results come through the driver."""
        self.pacing.learn(piece.shape, piece.variant, outcome.cost_s)
        if outcome.can_stage is not None and self._workers_can_stage is not False:
            self._workers_can_stage = outcome.can_stage

    def batch_of(self, piece: Piece) -> Batch:
        """What a worker needs to work out a piece."""
        store = self._store
        recipes = {variant: self._recipe(variant) for variant in np.unique(piece.variant).tolist()}
        if piece.skips_metrics:
            recipes = {variant: recipe._replace(metrics={}) for variant, recipe in recipes.items()}
        return Batch(
            piece.shape,
            store.grid.labels["seed"][piece.seed],
            piece.variant,
            piece.channels or [None] * len(piece),
            recipes,
            score_columns(self._score) if self._score else store.columns,
            store.campaign.time_limit_s,
            float(np.nansum(self.pacing.costs(piece.shape, piece.variant))),
            self._score,
            piece.designs,
            self._staging,
            self._stage_of(piece) if piece.is_whole else None,
        )

    def _recipe(self, variant: int) -> Recipe:
        if variant not in self._recipes:
            self._recipes[variant] = recipe_for(self._store.campaign, self._inputs, variant, self._score)
        return self._recipes[variant]

    def _suits_staging(self, piece: Piece, cores: int) -> bool:
        """Whether a piece is a block that is short and small enough, and of which nothing is stored yet."""
        if not (piece.is_whole and self._workers_can_stage):
            return False
        store, shape = self._store, piece.shape
        longest = self.pacing.block_seconds(cores, self.waiting + len(piece))
        if not self.pacing.costs(shape, piece.variant).sum() <= longest:
            return False
        where = store.grid.positions(shape, piece.seed, piece.variant)
        first = piece.seed[0] - piece.seed[0] % store.block_seeds
        seeds = slice(first, min(first + store.block_seeds, len(self._status)))
        size = len(piece) * total_bytes(store.columns, shape)
        if store.links:
            flags = store.column("archived", shape)
            size += (seeds.stop - first) * int(np.prod(flags.shape[1:])) * total_bytes(store.links, shape)
            if flags.holds(1, (seeds, *(slice(0, length) for length in flags.shape[1:]))):
                return False
        block = self._status[seeds, where["M"], where["N"], where["K"]]
        return size <= MOST_BLOCK_BYTES and bool((block == Status.PENDING).all())

    def _stage_of(self, piece: Piece) -> Stage:
        store = self._store
        names = (*store.columns, *store.links, *["archived"] * bool(store.links))
        arrays = {name: store.column(name, piece.shape) for name in names}
        return Stage(
            {name: (array.path, array.node) for name, array in arrays.items()},
            store.grid.positions(piece.shape, piece.seed, piece.variant),
        )

    def _with_its_inputs(self, piece: Piece) -> Piece:
        """As much of a piece as fits in memory, with the channels and designs that exist already."""
        if piece.channels is not None:
            return piece
        store, most = self._store, cells_in_memory(piece.shape)
        self.put_back(piece[most:])
        piece = piece[:most]
        cells = piece.shape, piece.seed, piece.variant
        if self._score not in (None, BOUND):
            piece = replace(piece, designs=store.read_cells(*cells, (*DESIGN, *REPORTED)).values)
        if not store.campaign.channels or store.links:
            return replace(piece, channels=store.read_channels(*cells))
        labels = store.grid.labels["seed"][piece.seed].tolist()
        from_file = {s: self._inputs.channel_set().realisation(s, piece.shape) for s in dict.fromkeys(labels)}
        return replace(piece, channels=[from_file[label] for label in labels])
