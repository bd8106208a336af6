"""A Dask cluster that the user already has. The user's Dask settings apply to it."""

from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client

from starmec.engine.clusters.scheduler import quiet_dask
from starmec.errors import InputError

_CONNECT_S = 10


@contextmanager
def connected_client(address: str) -> Iterator[Client]:
    """A client of the user's scheduler. TLS settings come from Dask's own configuration."""
    with quiet_dask():
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except Exception as error:  # bad addresses and bad certificates fail in many ways
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        with client:
            yield client
