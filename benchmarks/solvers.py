"""The solvers' speed on one core. Contestants take turns, so that a slow spell of the machine hits all."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.baselines import solve_with_pymanopt, solve_with_scipy
from benchmarks.common import PAPER, Targets, problems
from starmec import Design, Problem, evaluate
from starmec.solvers.bcd import solve_bcd
from starmec.solvers.joint import prepare_joint, solve_joint
from starmec.solvers.joint.kernels.ascent import probe
from starmec.solvers.joint.landscape import limits_of, links_of
from starmec.solvers.settings import BcdSettings, JointSettings

SEEDS, TURN = 200, 10


def joint(problem: Problem) -> Design:
    return solve_joint(problem, JointSettings()).design


def bcd(problem: Problem) -> Design:
    return solve_bcd(problem, BcdSettings()).design


def race(entries: dict[str, tuple[Callable[[Problem], Design], list[Problem]]]) -> tuple[dict, dict]:
    """Seconds and rates, cell by cell, for each entry."""
    seconds, rates = ({name: [] for name in entries} for _ in range(2))
    for solve, cells in entries.values():
        solve(cells[0])
    for first in range(0, SEEDS, TURN):
        for name, (solve, cells) in entries.items():
            for cell in cells[first : first + TURN]:
                start = time.perf_counter()
                design = solve(cell)
                seconds[name].append(time.perf_counter() - start)
                rates[name].append(evaluate(cell, design).rate)
    return seconds, rates


def one_evaluation() -> None:
    (problem,), (M, N, K) = problems(PAPER, "es", 1), PAPER
    phi, limits = np.full((2, M), 0.5**0.5, complex), limits_of(problem.surface, problem.surface.sides(M))
    repeated = partial(probe, links_of(problem), limits, phi, np.full(K, 0.7), np.zeros(4 * M + K))
    repeated(1)
    start = time.perf_counter()
    repeated(200_000)
    seconds = (time.perf_counter() - start) / 200_000
    # Real flops: two products each with G and h_s; H H^H, its inverse and two products; the chart.
    flops = 16 * M * N * K + 14 * M * K + (4 * K * K * N + 4 * K**3 + 16 * K * K * N) + 50 * M
    print(f"objective and gradient: {seconds * 1e6:.2f} us for {flops:,} flops")


def peak_mb(shape: tuple[int, int, int]) -> float:
    (problem,) = problems(shape, "es", 1)
    tracemalloc.start()
    joint(problem)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    prepare_joint()
    paper = problems(PAPER, "es", SEEDS)
    seconds, rates = race(
        {
            "es": (joint, paper),
            "pymanopt": (solve_with_pymanopt, paper),
            "pymanopt, stopped early": (partial(solve_with_pymanopt, gradient_norm=1e-3), paper),
            "scipy": (solve_with_scipy, paper),
            "bcd": (bcd, paper[:10]),
            "ms": (joint, problems(PAPER, "ms", SEEDS)),
            "es (30, 4, 8)": (joint, problems((30, 4, 8), "es", SEEDS)),
            "es (300, 10, 8)": (joint, problems((300, 10, 8), "es", SEEDS)),
            "es (1000, 32, 16)": (joint, problems((1000, 32, 16), "es", 5)),
        }
    )
    mean = {name: np.mean(values) for name, values in seconds.items()}
    for name, time_s in mean.items():
        print(
            f"{name}: {time_s * 1e3:.2f} ms, {time_s / mean['es']:.1f} x es, {np.mean(rates[name]):.0f} bit/s"
        )
    print(f"es on the seeds of bcd: {np.mean(rates['es'][:10]):.0f} bit/s")
    ratios = np.divide(rates["es"], rates["pymanopt"])
    print(f"over 0.01% from pymanopt: better {np.sum(ratios > 1.0001)}, worse {np.sum(ratios < 0.9999)}")
    one_evaluation()

    targets = Targets()
    targets.at_least("pymanopt's time over es's", mean["pymanopt"] / mean["es"], 15)
    targets.at_least(
        "es's mean rate less pymanopt's, bit/s", np.mean(rates["es"]) - np.mean(rates["pymanopt"]), 0
    )
    for name, target in (("ms", 1 / 3), ("es (30, 4, 8)", 1), ("es (300, 10, 8)", 1)):
        targets.at_most(f"time of {name} over pymanopt's", mean[name] / mean["pymanopt"], target)
    small, large = peak_mb((250, 32, 16)), peak_mb((1000, 32, 16))
    targets.at_most(f"memory at M = 1000 ({large:.1f} MB) over that at M = 250", large / small, 4.4)
    targets.exit()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
