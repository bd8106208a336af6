"""What a request means for the store as it is now. Nothing is written here."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from starmec.campaign.campaign import BOUND, Campaign
from starmec.campaign.own_code import CHANNEL_MODEL, Functions, Role
from starmec.campaign.twins import solution_twins
from starmec.campaign.union import aligned, differences, edited, union
from starmec.campaign.values import choice
from starmec.engine.driver.scores import scored
from starmec.engine.driver.sharing import with_twins
from starmec.errors import InputError, warn
from starmec.inputs.loading import Inputs
from starmec.model.arrays import Mask
from starmec.store.reader import Store, holds_nothing
from starmec.store.variables import Status


@dataclass(frozen=True)
class Request:
    """Run the campaign in `inputs`; or, without one, go on with the store's own, given these `functions`."""

    inputs: Inputs | None
    functions: Functions = field(default_factory=dict)
    retry_failed: bool = False
    recompute: tuple[str, ...] = ()
    adds_seeds: bool = False


@dataclass(frozen=True)
class Plan:
    """`campaign` is what the store will hold, and `missing` marks the cells of it that the request wants.

    Of the old store, the `discarded` cells go back to pending, and those in `rescored` lose that score.
    """

    old: Store | None
    campaign: Campaign
    inputs: Inputs
    missing: Mask
    discarded: Mask = field(default_factory=lambda: np.zeros(0, bool))
    rescored: dict[str, Mask] = field(default_factory=dict)


def plan_run(path: Path, request: Request) -> Plan:
    """Raises `InputError` if the request would mix results that do not belong together."""
    if request.inputs and holds_nothing(path):
        campaign = request.inputs.campaign
        _recomputed(request, campaign)
        return Plan(None, campaign, request.inputs, campaign.grid.mask_of(campaign.grid))
    old = Store.open(path)
    inputs = request.inputs or _inputs_of(old, request)
    before = aligned(old.campaign, inputs.campaign)
    asked = inputs.campaign = aligned(inputs.campaign, before)
    if lines := differences(before, asked):
        listed = "\n  ".join(lines)
        raise InputError(
            f"{path} was made with other settings:\n  {listed}\nRestore them, or use another --store. "
            "A scalar key can also become an axis: list it under [grid]."
        )
    campaign, recomputed = union(before, asked), _recomputed(request, asked)
    changes = edited(before, campaign)
    rewritten = [role.name for role in changes if role.table == "schemes"]
    _check_recomputed(
        path, {role: why for role, why in changes.items() if role.table == "schemes"}, recomputed
    )

    status, within = old.status().reshape(tuple(before.grid.sizes.values())), before.grid.mask_of(asked.grid)
    again = within & (_of_schemes(before, recomputed) | ((status == Status.FAILED) & request.retry_failed))
    # An edited scheme's old cells must all go, also those outside this run's grid.
    discarded = with_twins(again, solution_twins(before)) | _of_schemes(before, rewritten)
    discarded &= status != Status.PENDING
    missing = campaign.grid.mask_of(asked.grid)
    missing[tuple(map(slice, status.shape))] &= (status == Status.PENDING) | discarded

    kept = (status == Status.DONE) & ~discarded
    rescored = {role.name: kept for role in changes if role.table == "metrics"}
    for score in set(before.scores) & set(asked.scores) - set(rescored) if request.retry_failed else ():
        rescored[score] = scored(old, score).failed.reshape(status.shape) & within
    if not campaign.archives_designs:
        _check_scorable(path, before, asked, kept, rescored)
        if campaign.channels and (missing.any() or asked.upper_bound):
            inputs.channel_set()  # a lost file must be noticed before any cell is discarded
    as_stored = tuple(old.grid.sizes.values())
    rescored = {score: cells.reshape(as_stored) for score, cells in rescored.items()}
    return Plan(old, campaign, inputs, missing, discarded.reshape(as_stored), rescored)


def _check_recomputed(path: Path, changes: dict[Role, str], recomputed: list[str]) -> None:
    names = [role.name for role in changes]
    if set(names) - set(recomputed):
        flags = " ".join(f"--recompute {shlex.quote(name)}" for name in names)
        raise InputError(
            f"since its cells in {path} were solved, "
            + "; ".join(f"{role} differs: {why}" for role, why in changes.items())
            + f". To discard those and solve them again, add {flags} (in Python, recompute={names})"
        )


def _check_scorable(
    path: Path, before: Campaign, asked: Campaign, kept: Mask, rescored: dict[str, Mask]
) -> None:
    """With no designs in the store, a metric can be had only by solving."""
    for name in asked.metrics:
        cells = kept & rescored.get(name, name not in before.metrics)
        if cells.any():
            schemes = before.grid.labels["scheme"][np.unique(np.nonzero(cells)[4])]
            raise InputError(
                f'{path} has no designs to compute metric {name!r} from (archive = "rates"). '
                f"To solve again, add {' '.join(f'--recompute {shlex.quote(scheme)}' for scheme in schemes)}"
            )


def _inputs_of(store: Store, request: Request) -> Inputs:
    """The store's own campaign, with the code of just those functions that have work left."""
    campaign, status = store.campaign, store.status()
    left = (status != Status.DONE) if request.retry_failed else (status == Status.PENDING)
    left = left | _of_schemes(campaign, _recomputed(request, campaign)) | request.adds_seeds
    inputs = Inputs(campaign, request.functions)

    def lacks(score: str) -> bool:
        state = scored(store, score)
        return bool(left.any() or state.lacking.any() or (request.retry_failed and state.failed.any()))

    def has_work(role: Role) -> bool:
        if role == CHANNEL_MODEL:
            return bool(left.any()) or (campaign.upper_bound and not store.links and lacks(BOUND))
        if role.table == "schemes":
            return bool((left & _of_schemes(campaign, [role.name])).any())
        if not lacks(role.name):
            return False
        # The archive lets a later run fill it in.
        if store.links and not inputs.can_load(role):
            warn(
                f"{role} is left out of some cells: pass its function in `metrics` from Python to fill it in"
            )
            return False
        return True

    inputs.load_code(list(filter(has_work, campaign.code)))
    return inputs


def _recomputed(request: Request, campaign: Campaign) -> list[str]:
    return [choice(name, campaign.grid.labels["scheme"], "--recompute") for name in request.recompute]


def _of_schemes(campaign: Campaign, names: list[str]) -> Mask:
    """A mask that broadcasts over the grid."""
    further = len(campaign.grid.variant_axes) - 1
    return np.isin(campaign.grid.labels["scheme"], np.array(names, object)).reshape(-1, *[1] * further)
