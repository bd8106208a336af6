"""What decides a result's last bits: the code, the libraries and the CPU that solved it."""

import importlib.metadata
import os
import platform
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from starmec.version import __version__, source_digest

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "cvxpy", "scs", "clarabel")


class Machine(NamedTuple):
    """A worker's host name, its CPU, and its versions as pairs of name and number."""

    host: str
    cpu: str
    versions: tuple[tuple[str, str], ...]


def release() -> str:
    """The starmec of this process, which a worker must share with the driver."""
    return f"{__version__}+{source_digest()}"


@cache
def this_machine() -> Machine:
    """The machine of this process."""
    versions = (("python", platform.python_version()), *((name, _version(name)) for name in _LIBRARIES))
    target = os.environ.get("NUMBA_CPU_NAME")
    return Machine(platform.node(), f"{_cpu()}, compiled as {target}" if target else _cpu(), versions)


def _version(library: str) -> str:
    try:
        return importlib.metadata.version(library)
    except importlib.metadata.PackageNotFoundError:
        return "none"


def _cpu() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            # The keys of x86, POWER and Arm.
            if model := re.match(r"(?:model name|cpu|CPU part)\s*:\s*(.+)", line):
                return f"{platform.machine()} {' '.join(model[1].split())}"
    return f"{platform.machine()} {platform.processor()}".strip()
