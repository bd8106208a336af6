"""Large channel files are read in bounded memory: a file four times the size needs hardly more (Linux)."""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np

from benchmarks.common import PAPER, ROOT, Targets

SEEDS = (10_000, 40_000)
_READ = """
import sys, time
from pathlib import Path
from starmec.campaign.campaign import ChannelFile
from starmec.channel_files.channel_set import load_channel_set
found = load_channel_set(ChannelFile(sys.argv[1]))
shape = [found.axes()[axis][0] for axis in "MNK"]
for seed in found.seeds:
    found.realisation(seed, shape)
print(time.process_time(), Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def channels(seeds: int) -> dict[str, np.ndarray]:
    (M, N, K), rng = PAPER, np.random.default_rng(0)
    shapes = {"h_d": (N, K), "h_s": (M, K), "G": (M, N)}
    # Few distinct values, so that compressing them takes seconds.
    links = {name: rng.integers(1, 3, (seeds, *shape)) * (1e-4 + 1e-4j) for name, shape in shapes.items()}
    return links | {"transmit_side": np.arange(K) % 2}


def write_npz(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with path.open("wb") as file:
        np.savez(file, **arrays)


def write_compressed_npz(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def write_v73(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.swapaxes(1, 2) if array.ndim == 3 else array[:, None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_netcdf(path: Path, arrays: dict[str, np.ndarray]) -> None:
    with netCDF4.Dataset(path, "w", auto_complex=True) as file:
        for name, array in arrays.items():
            dims = [file.createDimension(f"{name}_{axis}", size) for axis, size in enumerate(array.shape)]
            file.createVariable(name, array.dtype, dims)[:] = array


def read(path: Path) -> tuple[float, float]:
    """The CPU seconds and peak MB of checking a file and taking every realisation from it."""
    program = [sys.executable, "-c", _READ, str(path)]
    seconds, peak_kb = subprocess.check_output(program, cwd=ROOT, text=True).split()
    return float(seconds), int(peak_kb) / 1024


def main() -> None:
    targets = Targets()
    for write in (write_npz, write_compressed_npz, write_v73, write_netcdf):
        name, peaks = write.__name__.removeprefix("write_"), []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "channels")
            for seeds in SEEDS:
                write(path, channels(seeds))
                seconds, peak = read(path)
                peaks.append(peak)
        print(f"{name}, {SEEDS[-1]} realisations: {peak:.0f} MB and {seconds:.1f} s")
        targets.at_most(f"{name}: peak memory for four times the realisations", peaks[1] / peaks[0], 1.1)
    targets.exit()


if __name__ == "__main__":
    main()
