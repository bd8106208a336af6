"""A stored array that xarray reads only when, and where, its values are needed."""

import itertools
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from starmec.store.arrays import Chunk, StoredArray, damage


def lazy(array: StoredArray, vouched: np.ndarray, may_lack: bool) -> Any:
    """Data for an xarray variable: stored values where `vouched`, and fill values elsewhere.

    Unless the array `may_lack` values, a vouched one that is not finite is damage.
    """
    return indexing.LazilyIndexedArray(_Vouched(array, vouched, may_lack))


class _Vouched(BackendArray):
    """Read without Dask, so that neither the user's settings for it nor a running client play a part."""

    def __init__(self, array: StoredArray, vouched: np.ndarray, may_lack: bool) -> None:
        self.array, self.vouched, self.may_lack = array, vouched, may_lack
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """`key` has a position, a slice or an array of positions for each axis."""
        wanted = [np.arange(size)[part] for part, size in zip(key, self.shape, strict=True)]
        places = [np.divmod(np.ravel(one), n) for one, n in zip(wanted, self.array.chunk_shape, strict=True)]
        values = np.empty([one.size for one in wanted], self.dtype)
        for chunk in itertools.product(*(np.unique(chunks).tolist() for chunks, _ in places)):
            inside = [chunks == i for (chunks, _), i in zip(places, chunk, strict=True)]
            offsets = (offset[is_in] for (_, offset), is_in in zip(places, inside, strict=True))
            values[np.ix_(*inside)] = self._chunk(chunk)[np.ix_(*offsets)]
        return values.reshape([one.size for one in wanted if one.ndim])

    def _chunk(self, chunk: Chunk) -> np.ndarray:
        array = self.array
        values, vouched = array.blank(chunk), self.vouched[array.region(chunk)[: self.vouched.ndim]]
        if vouched.any():
            values[vouched] = found = array.read(chunk)[vouched]
            if found.dtype.kind in "fc" and not self.may_lack and not np.isfinite(found).all():
                raise damage(array.root, f"chunk {array.key(chunk)} holds NaN for finished cells")
        return values
