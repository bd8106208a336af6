"""From 100,000 to 1,000,000 cells at the paper's size, everything archived. Needs 6 GB in TMPDIR."""

import tempfile
from pathlib import Path

from benchmarks.common import Targets, command, write_campaign
from starmec.solvers.joint import prepare_joint

SCHEMES = ["es", "conventional", "equal_energy", "no_ris"]


def main() -> None:
    prepare_joint()
    targets, costs = Targets(), []
    with tempfile.TemporaryDirectory() as folder:
        for cells in (100_000, 1_000_000):
            campaign, store = (
                write_campaign(Path(folder, "a.toml"), cells // len(SCHEMES), SCHEMES),
                Path(folder, f"{cells}.zarr"),
            )
            costs.append(command("run", campaign, "--store", store, "--workers", 2))
            sizes = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
            print(
                f"{cells:,} cells: {costs[-1]}, {sum(sizes) / 1e9:.2f} GB on disk",
                flush=True,
            )
        small, large = costs
        targets.at_most("growth in time", large.seconds / small.seconds, 11)
        targets.at_most("growth in the driver's peak memory", large.peak_mb / small.peak_mb, 1.5)
        targets.at_most("the driver's peak memory, MB", large.peak_mb, 1000)
        targets.at_most("files", len(sizes), 9999)
        for arguments in (["status"], ["resume"], ["stats", "--baseline", "conventional"], ["plot"]):
            cost = command(arguments[0], store, *arguments[1:])
            targets.at_most(
                f"{arguments[0]} ({cost.seconds:.1f} s): its time over the run's",
                cost.seconds / large.seconds,
                0.02,
            )
            targets.at_most(f"{arguments[0]}: peak memory, MB", cost.peak_mb, 500)
    targets.exit()


if __name__ == "__main__":
    main()
