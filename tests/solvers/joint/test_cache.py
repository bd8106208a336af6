import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.commands import ROOT, assert_same_bits, finish, start, tiny, write_toml

pytestmark = pytest.mark.slow

EXERCISES = """
from starmec.solvers.compiler.decorators import entry

@entry
def double(x):
    return 2 * x

def on_integers():
    assert double(2) == 4

def on_floats():
    assert double(0.25) == 0.5
"""
LOAD = """
import numba
from exercises import *
from starmec.solvers.compiler.cache import compile_once
compile_once(on_integers, on_floats)
print(len(double.stats.cache_hits), len(double.stats.cache_misses), repr(numba.config.CACHE_DIR))
"""


def compiles(cache="node", installation=ROOT, **environment):
    """Whether a new process had to compile before it loaded both pieces."""
    Path("exercises.py").write_text(EXERCISES)
    environment |= {"STARMEC_CACHE_DIR": cache, "PYTHONPATH": str(installation), "NUMBA_CACHE_DIR": "users"}
    done = subprocess.run(
        [sys.executable, "-c", LOAD], capture_output=True, text=True, env=os.environ | environment
    )
    assert done.stdout == "2 0 'users'\n", done.stderr
    assert done.stderr in ("", "Compiling the solver kernels, once for this machine...\n")
    return bool(done.stderr)


def test_kernels_are_compiled_once_for_each_cpu_and_text():
    assert compiles(STARMEC_SHARED_CACHE="job")
    assert not compiles(cache="another node", STARMEC_SHARED_CACHE="job")
    assert compiles(STARMEC_SHARED_CACHE="job", NUMBA_CPU_NAME="generic")

    copy = shutil.copytree(ROOT / "starmec", Path("elsewhere/starmec"), copy_function=shutil.copy)
    assert not compiles(installation=copy.parent)
    (copy / "solvers/joint/kernels/below").mkdir()
    (copy / "solvers/joint/kernels/below/callee.py").write_text("STEP = 1")
    assert compiles(installation=copy.parent)


def test_the_first_run_on_a_machine_has_the_bits_of_later_ones(tmp_path):
    campaign = write_toml(tmp_path / "a.toml", tiny(seeds=20, scheme=["es", "ms", "zero_forcing"]))
    environment = os.environ | {"STARMEC_CACHE_DIR": str(tmp_path)}
    for store, is_first in (("first.zarr", True), ("later.zarr", False)):
        status, _, err = finish(start("run", campaign, "--store", store, "--workers", 2, env=environment))
        assert (status, "Compiling the solver kernels" in err) == (0, is_first)
    assert_same_bits("first.zarr", "later.zarr")
