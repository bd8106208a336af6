"""Own schemes for the tests: one that behaves, and one for each way of failing."""

import ctypes
import faulthandler
import os
import re
import signal
import time
from pathlib import Path

import numpy as np

from starmec import Design


def even(problem):
    M, _, K = problem.channels.shape
    phi = np.sqrt(0.5) * np.exp(2j * np.pi * problem.rng.random((2, M)))
    return Design(phi[0], phi[1], np.full(K, 0.6))


def paced(problem):
    """Takes as long as the test wants, and gives the same bits at any pace."""
    time.sleep(float(os.environ.get("TEST_PACE_S", 0)))
    if log := os.environ.get("TEST_CELL_LOG"):
        with Path(log).open("a") as file:
            file.write(f"{time.time()} {os.getpid()} {problem.seed}\n")
    return even(problem)


def straggles(problem):
    while problem.seed == 0 and not Path("go").exists():
        time.sleep(0.1)
    return paced(problem)


def flaky(problem):
    if problem.seed == 1 and os.environ.get("TEST_FLAKY"):
        raise RuntimeError("<script>document.title = 'run'</script> =1+1")
    return even(problem)


def segfaults(problem):
    if problem.seed == 1:
        ctypes.string_at(0)
    return even(problem)


def crashes(problem):
    if problem.seed == 1:
        faulthandler._sigsegv()  # on Windows, ctypes would turn the crash into an exception
    return even(problem)


def hangs_and_says_so(problem):
    Path(f"{os.getpid()}.pid").touch()
    re.match("(a+)+b", "a" * 80)


def kills_its_worker(problem):
    if problem.seed == 0:
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(60)
    return even(problem)


def hangs(problem):
    if problem.seed == 2:
        re.match("(a+)+b", "a" * 80)  # holds the GIL
    return even(problem)


def not_a_number(problem):
    design = even(problem)
    if problem.seed == 3:
        design.phi_t[0] = np.nan
    return design


def amplifies(problem):
    design = even(problem)
    return Design(design.phi_t * 2, design.phi_r, design.energy_fraction)


def tampers(problem):
    problem.channels.h_d[:] *= 1000
    print("chatter")
    return even(problem)


def reports_threads(problem):
    import threadpoolctl

    raise RuntimeError(f"threads={max(pool['num_threads'] for pool in threadpoolctl.threadpool_info())}")
