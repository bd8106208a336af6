import os
import subprocess
import sys

from starmec.solvers.joint import prepare_joint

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


def test_a_cache_that_others_can_write_to_is_refused(tmp_path):
    folder = tmp_path / f"starmec-kernels-{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert "other users can write to it" in load(STARMEC_CACHE_DIR=str(tmp_path)).stderr
