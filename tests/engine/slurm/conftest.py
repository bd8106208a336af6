import os
import shutil
import subprocess
from pathlib import Path

import pytest

import starmec
from tests.commands import require, with_own, write_toml
from tests.engine.slurm.site import Site


@pytest.fixture
def new_site(tmp_path_factory):
    """A SLURM of this test's own, yet to be started. Stopping it ends every process on its hosts."""
    for tool in ("slurmctld", "slurmd", "sbatch", "munged", "ip", "nsenter", "pgrep"):
        require(tool)
    namespaces = [shutil.which("unshare") or "false", "--net", "--pid", "--fork", "--mount-proc", "true"]
    is_allowed = os.geteuid() == 0 and not subprocess.run(namespaces, capture_output=True).returncode
    require("right to make namespaces", is_allowed)
    site = Site(tmp_path_factory.mktemp("slurm"))
    yield site
    site.do("stop")


@pytest.fixture
def site(new_site):
    return new_site.start()


@pytest.fixture
def shared_site(new_site):
    """The store is on MooseFS, where only the hosts can see it."""
    for tool in ("mfsmaster", "mfschunkserver", "mfsmount"):
        require(tool)
    require("/dev/fuse", Path("/dev/fuse").exists())
    new_site.start().do("share")
    new_site.store = new_site.folder / "shared/a.zarr"
    return new_site


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """A campaign file of 160 paced cells, which need no kernels, and the store of a local run."""
    folder = tmp_path_factory.mktemp("sweep")
    campaign = write_toml(folder / "sweep.toml", with_own("paced", seeds=160, scheme="paced"))
    return campaign, starmec.run(campaign, folder / "clean.zarr", workers=1).store
