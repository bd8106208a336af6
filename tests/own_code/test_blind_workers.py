"""A real Dask worker from which a mount namespace hides the user's folder."""

import importlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

import starmec
from starmec.errors import StarmecError
from tests.commands import read, require

pytestmark = pytest.mark.slow

START = """import glob, numpy as np, starmec
from pathlib import Path
HERE = Path(__file__).parent
def design(share): return starmec.Design(np.ones(3), np.zeros(3), np.full(2, float(share)))
"""
SOLVE = "\ndef solve(problem): return design(SHARE)"
MODULES = {
    "large": "SHARE = np.load('large.npy')[0]" + SOLVE,
    "unspelt": "SHARE = np.load(HERE / f'part{1}.npy')[0]" + SOLVE,
    "searched": "SHARE = sum(np.load(file)[0] for file in glob.glob('part*.npy'))" + SOLVE,
    "late": "def solve(problem): return design(np.load(HERE / 'part1.npy')[0])",
    "helped": "import helpers\nA = np.load('large.npy')\ndef solve(problem): return design(helpers.first(A))",
}


@pytest.fixture
def client(tmp_path):
    script = 'mount -t tmpfs none "$0" && cd / && exec "$@"'
    hide = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(tmp_path)]
    require("mount namespace", bool(shutil.which("unshare")) and not subprocess.call([*hide, "true"]))
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
        flags = ["--nthreads", "1", "--no-nanny", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen([*hide, *command, *flags], stderr=subprocess.DEVNULL) as worker:
            yield client
            worker.kill()


def test_modules_that_load_data_as_they_are_imported(client, write, tmp_path):
    write({f"pack/{name}.py": START + text for name, text in MODULES.items()})
    write({"helpers.py": "def first(values): return values[0]"})
    np.save("large.npy", np.full(600_000, 0.25))
    for file in ("part1.npy", "pack/part1.npy"):
        np.save(file, [0.25])
    assert client.submit(os.listdir, str(tmp_path)).result(timeout=300) == []

    def run(schemes, store):
        grid = {"seeds": 1, "M": 3, "N": 2, "K": 2, "scheme": list(schemes)}
        starmec.run({"grid": grid, "schemes": schemes}, store, client=client, progress=False)

    schemes = {name: importlib.import_module(f"pack.{name}").solve for name in MODULES}
    run(schemes | {"named": "pack/late.py:solve"}, "a.zarr")
    assert read("a.zarr", "solutions/M3_N2_K2").energy_fraction.values.ravel().tolist() == [0.25] * 12
    with pytest.raises(StarmecError, match=r"large\.npy.*large\.py, line 5"):
        run({"m": "pack/large.py:solve"}, "b.zarr")
