"""Dask's settings for the clusters that starmec starts. The user's were written for other work."""

import copy
import importlib
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from starmec.dask_config import dask_config

LOOPBACK = "127.0.0.1:0"

_SETTINGS: dict[str, object] = {
    # The driver judges workers itself, on a clock that stops while it is suspended.
    "scheduler.worker-ttl": None,
    "comm.timeouts.tcp": "60s",
    # Nobody reads Dask's diagnostics here, and they cost the driver's one core.
    "scheduler.http.routes": [],
    "worker.http.routes": [],
    "worker.profile.enabled": False,
    "client.heartbeat": "60s",
    "client.scheduler-info-interval": "60s",
    "diagnostics.nvml": False,
    "diagnostics.computations.max-history": 0,
    "admin.tick.interval": "10s",
    "admin.tick.cycle": "60s",
    "admin.tick.limit": "60s",
    "admin.system-monitor.interval": "60s",
    "admin.system-monitor.disk": False,
    "admin.system-monitor.gil.enabled": False,
    "admin.low-level-log-length": 100,
    "admin.large-graph-warning-threshold": "1TB",
}

# Dask has one configuration for the process, so runs in several threads share one exchange of it.
_lock, _exchange, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def own_settings() -> Iterator[None]:
    """Import Dask, and give it its defaults and our few changes. The user's settings return afterwards.

    Some settings act on import, so enter this before anything else imports Dask.
    """
    global _holders
    with _lock:
        if not _holders:
            _exchange.enter_context(_exchanged())
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _exchange.close()


@contextmanager
def _exchanged() -> Iterator[None]:
    config = dask_config()
    users, known = dict(config.config), len(config.defaults)
    try:
        config.config.clear()
        config.config.update(copy.deepcopy(config.merge(*config.defaults)))
        # First, since `distributed` reads some of them, such as the tick limit, while it is imported.
        config.set({f"distributed.{key}": value for key, value in _SETTINGS.items()})
        importlib.import_module("distributed")
        yield
    finally:
        config.config.clear()
        config.config.update(users)
        for defaults in config.defaults[known:]:  # of the libraries that were imported meanwhile
            config.update(config.config, copy.deepcopy(defaults), priority="old")
