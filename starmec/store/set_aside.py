"""Copies of the chunks that a repair changes. They stay beside the store until their cells are solved again.

Each repair has a folder that is laid out like the store, and a JSON file with the positions of its cells.
"""

import json
import shutil
import uuid
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from starmec.store.files import neighbour, write_synced
from starmec.store.reader import Store
from starmec.store.variables import Status
from starmec.system import sync_folder
from starmec.system.files import exists, read_retrying, remove


def set_aside(store: Store, keys: Iterable[str], cells: np.ndarray) -> Path:
    """Copy the chunks with these keys, durably, for the cells that the mask marks. Returns their folder."""
    folder = _home(store) / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:4]}"
    folder.mkdir(parents=True, exist_ok=True)
    positions = dict(zip(store.array("status").dims, np.argwhere(cells).T.tolist(), strict=True))
    write_synced(folder.with_suffix(".json"), json.dumps(positions).encode())
    for key in keys:
        if exists(store.path / key):
            (folder / key).parent.mkdir(parents=True, exist_ok=True)
            write_synced(folder / key, read_retrying(store.path / key))
    for made in (*folder.glob("**/"), *folder.parents[:2]):
        sync_folder(made)
    return folder


def clear_set_aside(store: Store) -> None:
    """Remove the copies of each repair whose cells are all done. For the holder of the lease."""
    status = store.array("status")
    for record in list(_home(store).glob("*.json")):
        # Copies whose record cannot be read, or is of another store of this name, are the user's to remove.
        with suppress(OSError, ValueError):
            # On an axis that the store has gained since, the old cells are at 0.
            positions = dict.fromkeys(status.dims, 0) | json.loads(read_retrying(record))
            if (status.gather(positions) == Status.DONE).all():
                shutil.rmtree(record.with_suffix(""), ignore_errors=True)
                remove(record)
    with suppress(OSError):
        _home(store).rmdir()


def _home(store: Store) -> Path:
    return neighbour(store.path, "{}.set-aside")
