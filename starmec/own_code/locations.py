"""Where a store's functions are, after the study that holds both has been moved or copied."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from starmec.campaign.campaign import Campaign
from starmec.campaign.function_tables import OwnCode, Role
from starmec.errors import warn


def anchored(campaign: Campaign, store: Path) -> Campaign:
    """A campaign that was just read, with the way from its store to each function's file."""
    return replace(campaign, code={role: _anchored(record, store) for role, record in campaign.code.items()})


def relocated(campaign: Campaign, store: Path, roles: Iterable[Role]) -> Campaign:
    """A store's campaign, with some functions taken from the store's own copy of the study."""
    records = {role: campaign.code[role] for role in roles}
    moved = {
        role: replace(record, function=_reference_beside(store, record)) for role, record in records.items()
    }
    return replace(campaign, code=campaign.code | moved)


def _anchored(record: OwnCode, store: Path) -> OwnCode:
    where = record.function.rpartition(":")[0]
    with suppress(ValueError):  # on Windows, no way leads to another drive
        if Path(where).is_absolute():
            return replace(record, from_store=Path(os.path.relpath(where, store)).as_posix())
    return record


def _reference_beside(store: Path, record: OwnCode) -> str:
    """Warns if the only such file is in the study that the store came from."""
    where, _, name = record.function.rpartition(":")
    if not (recorded := Path(where)).is_absolute():
        return record.function
    beside = Path(os.path.normpath(store.absolute() / record.from_store))
    if record.from_store and _exists(beside):
        return f"{beside.as_posix()}:{name}" if beside != recorded else record.function
    # The releases before did not record the way.
    is_near = recorded.is_relative_to(Path.cwd()) or store.absolute().is_relative_to(recorded.parent)
    if _exists(recorded) and (record.from_store or not is_near):
        warn(
            f"the code comes from {where}, which is not beside {store}. For other code, run its campaign file"
        )
    return record.function


def _exists(where: Path) -> bool:
    """Whether there is the file, or the first part of the module's name."""
    top = where.with_name(where.name.partition(".")[0])
    return where.exists() if where.suffix == ".py" else top.is_dir() or top.with_suffix(".py").exists()
