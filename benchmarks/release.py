"""Whole commands beside those of the last release, start-up and closing figure included, on all cores.

The two take turns, so that a drift in the machine's speed cancels. Each starts with no compiled kernels.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, SEVEN, Targets, release_folder, write_campaign


def seconds(code: Path, campaign: Path, caches: Path) -> float:
    """The wall time of `starmec run` into a new store."""
    environment = os.environ | {"PYTHONPATH": str(code), "STARMEC_CACHE_DIR": str(caches / code.name)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "starmec", "run", campaign]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
        return time.perf_counter() - start


def time_ratio(name: str, campaign: Path, caches: Path, turns: int) -> tuple[str, float]:
    """Our median time over the release's."""
    pairs = [[seconds(code, campaign, caches) for code in (release_folder(), ROOT)] for _ in range(turns)]
    theirs, ours = map(statistics.median, zip(*pairs, strict=True))
    return f"{name} ({ours:.1f} s against {theirs:.1f} s): share of the release's time", ours / theirs


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        seven_cells = write_campaign(folder / "seven.toml", 1, SEVEN)
        targets.at_most(*time_ratio("a first run of seven schemes", seven_cells, folder, 1), 1.5)
        for sweep in ("elements", "antennas"):
            targets.at_most(*time_ratio(sweep, ROOT / "sweeps" / f"{sweep}.toml", folder, 3), 1.25)
    targets.exit()


if __name__ == "__main__":
    main()
