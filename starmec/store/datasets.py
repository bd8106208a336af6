"""A store as lazy xarray datasets that raise on damage instead of passing it on as numbers."""

import uuid

import numpy as np
import xarray as xr

from starmec.dask_config import dask_config
from starmec.model.channels import Shape
from starmec.model.rules import SCHEME_RULES
from starmec.store.layout import group_of, is_labels
from starmec.store.lazy import lazy
from starmec.store.reader import Store
from starmec.store.template import root_attributes
from starmec.store.variables import Status


class Snapshot:
    """A store as of one reading of its status. Cells that a writer finishes later stay pending here."""

    def __init__(self, store: Store) -> None:
        dask_config()  # xarray imports Dask to make any variable
        self.store, self.status = store, store.status()

    def results(self) -> xr.Dataset:
        """The root group."""
        results = self._group("", self.status == Status.DONE, leave_out="status")
        status = self.store.nodes["status"]
        results["status"] = xr.Variable(status["dimension_names"], self.status, status["attributes"])
        return results.assign_attrs(root_attributes(self.store))

    def failures(self) -> xr.Dataset:
        """The failures group. A metric fails in a cell that is done."""
        return self._group("failures", self.status != Status.PENDING)

    def solutions(self, shape: Shape) -> xr.Dataset:
        """A shape's solutions group."""
        at = next(positions for positions, other in self.store.grid.shapes() if other == shape)
        return self._group(group_of("solutions", shape), self.status[at] == Status.DONE)

    def channels(self, shape: Shape) -> xr.Dataset:
        """A shape's channels group."""
        archived = self.store.column("archived", shape).load()
        return self._group(group_of("channels", shape), archived)

    def groups(self) -> dict[str, xr.Dataset]:
        """Every group that has variables, by path; the root's is ""."""
        groups = {"": self.results(), "failures": self.failures()}
        for _, shape in self.store.grid.shapes() if self.store.campaign.archives_designs else ():
            groups[group_of("channels", shape)] = self.channels(shape)
            groups[group_of("solutions", shape)] = self.solutions(shape)
        return groups

    def _group(self, group: str, vouched: np.ndarray, leave_out: str = "") -> xr.Dataset:
        coordinates, variables = {}, {}
        for path, node in self.store.nodes.items():
            parent, _, name = path.rpartition("/")
            if parent != group or node["node_type"] != "array" or name == leave_out:
                continue
            if is_labels(path, node):
                coordinates[name] = xr.Variable(name, self.store.grid.labels[name], node["attributes"])
            else:
                array = self.store.array(path)
                chunks = {"preferred_chunks": dict(zip(array.dims, array.chunk_shape, strict=True))}
                values = lazy(array, vouched, self.store.may_lack(path))
                variables[name] = xr.Variable(array.dims, values, node["attributes"], chunks)
        return xr.Dataset(variables, coordinates)


def with_dask(dataset: xr.Dataset) -> xr.Dataset:
    """A snapshot's group as Dask arrays, one task a chunk, for work that is larger than memory."""
    return dataset.assign(
        {
            name: values.chunk(values.encoding["preferred_chunks"], token=uuid.uuid4().hex).drop_encoding()
            for name, values in dataset.data_vars.items()
            if "preferred_chunks" in values.encoding
        }
    )


def in_label_order(dataset: xr.Dataset) -> xr.Dataset:
    """Numbers ascending and built-in schemes first, however the store's axes were appended to."""
    ranks = {scheme: rank for rank, scheme in enumerate(SCHEME_RULES)}
    for axis, index in dataset.indexes.items():
        if axis == "scheme":
            order = np.lexsort((list(index), [ranks.get(name, len(ranks)) for name in index]))
        else:
            order = np.argsort(index.values) if index.dtype.kind in "if" else np.arange(len(index))
        if (np.diff(order) < 0).any():
            dataset = dataset.isel({axis: order})
    return dataset
