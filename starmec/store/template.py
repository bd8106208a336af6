"""Making and changing a store's layout. The root zarr.json goes last, so a kill leaves the old store."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from starmec.campaign.campaign import Campaign
from starmec.errors import DamagedStoreError
from starmec.store.files import PARTIAL, replace_durably, sync_folder
from starmec.store.layout import FORMAT_VERSION, group_node, is_labels, nodes
from starmec.store.reader import Store
from starmec.store.variables import RESULTS


@contextmanager
def building(path: Path) -> Iterator[Path]:
    """A place to build a store in, which then becomes `path` in one step. For the holder of the lease."""
    path = path.resolve()
    site = path.with_name(f".{path.name}{PARTIAL}")
    shutil.rmtree(site, ignore_errors=True)
    try:
        yield site
        site.replace(path)
        sync_folder(path.parent)
    finally:
        shutil.rmtree(site, ignore_errors=True)


def lay_out(path: Path, campaign: Campaign, runs: list[dict[str, Any]], old: Store | None = None) -> Store:
    """Write the layout of `campaign` at `path`, where `old` is what is there now."""
    before = old.nodes if old else {}
    store = Store(path, campaign, runs, nodes(campaign, before))
    changed = [name for name, node in store.nodes.items() if node != before.get(name)]
    for name in changed:
        (path / name).mkdir(parents=True, exist_ok=True)
        if name == "status" or name in RESULTS:
            # Every chunk of the results always exists, so that a missing one cannot pass for pending cells.
            array, present = store.array(name), set(old.array(name).chunks()) if old else set()
            for chunk in array.chunks():
                if chunk not in present:
                    array.write(chunk, array.blank(chunk))
        write_node(store, name)
    for folder in {(path / name).parent for name in changed}:
        sync_folder(folder)
    commit(store)
    return store


def write_node(store: Store, name: str) -> None:
    """Write a node's own zarr.json and, for an axis, its labels."""
    node = store.nodes[name]
    (store.path / name).mkdir(parents=True, exist_ok=True)
    if is_labels(name, node):
        array, labels = store.array(name), store.grid.labels[node["dimension_names"][0]]
        for chunk in array.chunks():
            array.write(chunk, labels[array.region(chunk)])
    replace_durably(store.path / name / "zarr.json", json.dumps(node).encode())
    sync_folder(store.path / name)


def root_attributes(store: Store) -> dict[str, Any]:
    """Plain texts and numbers, which netCDF can hold too."""
    return {
        "starmec_format_version": FORMAT_VERSION,
        "campaign": json.dumps(store.campaign.as_tables()),
        "runs": json.dumps(store.runs),
    }


def commit(store: Store) -> None:
    """Replace the root's attributes and the consolidated metadata together."""
    # Zarr's reader needs the children of each group next to each other.
    in_order = dict(sorted(store.nodes.items(), key=lambda item: (item[0].count("/"), item[0])))
    consolidated = {"kind": "inline", "must_understand": False, "metadata": in_order}
    root = group_node(root_attributes(store)) | {"consolidated_metadata": consolidated}
    replace_durably(store.path / "zarr.json", json.dumps(root).encode())
    sync_folder(store.path)


def stale_nodes(store: Store) -> Iterator[str]:
    """The nodes whose own zarr.json or labels are not what the root says."""
    for name, node in store.nodes.items():
        try:
            is_current = json.loads((store.path / name / "zarr.json").read_bytes()) == node
            if is_current and is_labels(name, node):
                labels = store.grid.labels[node["dimension_names"][0]]
                is_current = np.array_equal(store.array(name).load(), labels)
        except (OSError, ValueError, DamagedStoreError):
            is_current = False
        if not is_current:
            yield name


def clear_remains(store: Store) -> None:
    """Remove what a killed writer left: partial files, and an extension that it never committed."""
    for partial in store.path.rglob(f"*{PARTIAL}"):
        partial.unlink()
    for group in store.path.glob("*/M*_N*_K*"):
        if group.relative_to(store.path).as_posix() not in store.nodes:
            shutil.rmtree(group)
    for name in stale_nodes(store):
        write_node(store, name)
