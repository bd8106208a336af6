"""The names of the clusters, in one place."""

from starmec.engine.clusters.base import Answer, Cluster
from starmec.engine.clusters.borrowed import borrowed_cluster, connected_client
from starmec.engine.clusters.local import local_cluster
from starmec.engine.clusters.scheduler import quiet_dask
from starmec.engine.worker.dask_settings import LOOPBACK

__all__ = [
    "LOOPBACK",
    "Answer",
    "Cluster",
    "borrowed_cluster",
    "connected_client",
    "local_cluster",
    "quiet_dask",
]
