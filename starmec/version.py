"""The release, which the driver and its workers must share."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"


@cache
def source_digest() -> str:
    """A hash of the code that workers run. It tells apart checkouts that carry one version number."""
    package = Path(__file__).parent
    parts = ("model", "solvers", "own_models", "own_code", "store", "engine", "system")
    sources = sorted(file for part in parts for file in (package / part).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()[:8]
