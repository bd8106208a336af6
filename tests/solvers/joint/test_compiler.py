import os
import subprocess
import sys

from starmec.solvers.joint import prepare_joint
from tests.commands import assert_same_bits, finish, start, tiny, write_toml

LOAD = """
import numba
from starmec.solvers.joint import prepare_joint
from starmec.solvers.joint.kernels import ascent, elements, users
prepare_joint()
kernels = ascent.ascend, elements.project, elements.sweep_elements, users.choose_users
print([(len(k.stats.cache_hits), len(k.stats.cache_misses)) for k in kernels], repr(numba.config.CACHE_DIR))
"""


def load(**environment):
    return subprocess.run(
        [sys.executable, "-c", LOAD], capture_output=True, text=True, env=os.environ | environment
    )


def test_a_later_process_loads_the_kernels_silently():
    prepare_joint()
    later = load(NUMBA_CACHE_DIR="users-own")
    assert (later.stdout, later.stderr) == (f"{[(1, 0)] * 4} 'users-own'\n", "")


def test_the_first_run_on_a_machine_compiles_once_and_has_the_bits_of_later_ones(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", tiny(seeds=20, scheme=["es", "ms", "zero_forcing"]))
    environment = os.environ | {"STARMEC_CACHE_DIR": str(tmp_path)}
    for store, messages in (("first.zarr", 1), ("later.zarr", 0)):
        status, _, err = finish(start("run", campaign, "--store", store, "--workers", 2, env=environment))
        assert (status, err.count("Compiling the solver kernels")) == (0, messages)
    assert_same_bits("first.zarr", "later.zarr")


def test_a_cache_that_others_can_write_to_is_refused(tmp_path):
    folder = tmp_path / f"starmec-kernels-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert "other users can write to it" in load(STARMEC_CACHE_DIR=str(tmp_path)).stderr
