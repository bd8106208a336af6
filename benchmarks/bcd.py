"""The time and memory of `bcd` as the surface grows, and beside the release at the paper's size."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import ROOT, Targets, release_folder

# A fresh process, so that the peak is its own and whatever CVXPY compiles is paid for.
_PROGRAM = """
import json, sys, time
from starmec.model.channels import Shape, draw_channels
from starmec.model.problem import Problem
from starmec.model.scenario import Scenario
from starmec.solvers.bcd import solve_bcd
from starmec.solvers.settings import BcdSettings

M, seeds = map(int, sys.argv[1:])
problems = [Problem(draw_channels(Scenario(), s, Shape(M, 10, 8)), Scenario(), s) for s in range(seeds)]
start = time.process_time()
rates = [solve_bcd(problem, BcdSettings()).trace[-1] for problem in problems]
peak_kb = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([time.process_time() - start, peak_kb / 1024, rates]))
"""


class Run(NamedTuple):
    cpu_seconds: float
    peak_mb: float
    rates: list[float]


def solve_es(code: Path, M: int, seeds: int) -> Run:
    one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    environment = os.environ | one_thread | {"PYTHONPATH": str(code)}
    program = [sys.executable, "-c", _PROGRAM, str(M), str(seeds)]
    run = Run(*json.loads(subprocess.check_output(program, cwd=code, env=environment)))
    name = "now" if code == ROOT else "release"
    print(f"{name}, M = {M}, {seeds} seeds: {run.cpu_seconds / seeds:.2f} s a cell, {run.peak_mb:.0f} MB")
    return run


def main() -> None:
    targets = Targets()
    release, now = solve_es(release_folder(), 30, 10), solve_es(ROOT, 30, 10)
    targets.at_most("time at M = 30 over the release's", now.cpu_seconds / release.cpu_seconds, 1)
    targets.at_most("worst shortfall from the release", 1 - np.divide(now.rates, release.rates).min(), 2e-5)
    middle, large = solve_es(ROOT, 60, 3), solve_es(ROOT, 100, 3)
    targets.at_most("peak at M = 100, MB", large.peak_mb, 300)
    # Memory that grows as the cones do gives (101^2 - 61^2) / (61^2 - 31^2) = 2.3 here, and M^3 gives 4.1.
    growth = (large.peak_mb - middle.peak_mb) / (middle.peak_mb - now.peak_mb)
    targets.at_most("memory added from M = 60 to 100 over that from 30 to 60", growth, 3)
    targets.exit()


if __name__ == "__main__":
    main()
