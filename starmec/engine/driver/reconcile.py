"""What a request means for the store as it is now. Nothing is written here."""

import shlex
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.campaign.union import differences, edited_schemes, union
from starmec.campaign.values import choice
from starmec.errors import InputError
from starmec.inputs.loading import Functions, Inputs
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
    """`campaign` is what the store will hold. `discarded` marks cells of the old store to set back to
    pending, and `missing` the cells of `campaign` that the request will solve."""

    old: Store | None
    campaign: Campaign
    inputs: Inputs
    discarded: np.ndarray
    missing: np.ndarray


def plan_run(path: Path, request: Request) -> Plan:
    """Raises `InputError` if the request would mix results that do not belong together."""
    if request.inputs and holds_nothing(path):
        campaign = request.inputs.campaign
        _recomputed(request, campaign)
        return Plan(None, campaign, request.inputs, np.zeros(0, bool), campaign.grid.mask_of(campaign.grid))
    old = Store.open(path)
    status = old.status()
    inputs = request.inputs or _inputs_of(old, status, request)
    asked, recomputed = inputs.campaign, _recomputed(request, inputs.campaign)
    if lines := differences(old.campaign, asked):
        listed = "\n  ".join(lines)
        raise InputError(
            f"{path} was made with other settings:\n  {listed}\nRestore them, or use another --store."
        )
    edited = edited_schemes(old.campaign, asked)
    if set(edited) - set(recomputed):
        flags = " ".join(f"--recompute {shlex.quote(name)}" for name in edited)
        raise InputError(
            f"the code of {', '.join(map(repr, edited))} has changed since its cells in {path} were solved. "
            f"To discard those and solve them again, add {flags} (in Python, recompute={edited})"
        )
    campaign = union(old.campaign, asked)
    again = _of_schemes(old.campaign, recomputed) | ((status == Status.FAILED) & request.retry_failed)
    # An edited scheme's old cells must all go, also those outside this run's grid.
    discarded = (again & old.grid.mask_of(asked.grid)) | _of_schemes(old.campaign, edited)
    discarded &= status != Status.PENDING
    missing = campaign.grid.mask_of(asked.grid)
    missing[tuple(map(slice, status.shape))] &= (status == Status.PENDING) | discarded
    if campaign.channels and not campaign.archives_designs and missing.any():
        inputs.channel_set()  # a lost file must be noticed before any cell is discarded
    return Plan(old, campaign, inputs, discarded, missing)


def _inputs_of(store: Store, status: np.ndarray, request: Request) -> Inputs:
    """The store's own campaign, with the code of just those own schemes that have work left."""
    campaign = store.campaign
    inputs, recomputed = Inputs(campaign, request.functions), _recomputed(request, campaign)
    left = (status != Status.DONE) if request.retry_failed else (status == Status.PENDING)
    loaded = {
        name: inputs.load_code(name)
        for name in campaign.schemes
        if request.adds_seeds or name in recomputed or (left & _of_schemes(campaign, [name])).any()
    }
    inputs.campaign = replace(campaign, schemes=campaign.schemes | loaded)
    return inputs


def _recomputed(request: Request, campaign: Campaign) -> list[str]:
    return [choice(name, campaign.grid.labels["scheme"], "--recompute") for name in request.recompute]


def _of_schemes(campaign: Campaign, names: list[str]) -> np.ndarray:
    """A mask that broadcasts over the grid."""
    further = len(campaign.grid.variant_axes) - 1
    return np.isin(campaign.grid.labels["scheme"], np.array(names, object)).reshape(-1, *[1] * further)
