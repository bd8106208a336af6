"""`joint` on random scenarios from across the literature's ranges. Arguments: [FIRST COUNT]."""

import sys

import numpy as np

import starmec
from benchmarks.common import Targets
from tests.families import any_scenario, shortfall_percent
from tests.local_method import carried_on

EFFORT = 10


def main(first: int = 10_000, count: int = 400) -> None:
    shortfalls, after_convergence = [], [0.0]
    for number in range(first, first + count):
        problem, scheme = any_scenario(number)
        result = starmec.solve(problem, scheme)
        local = shortfall_percent(problem, result, carried_on(problem, scheme, result))
        wider = shortfall_percent(problem, result, starmec.solve(problem, scheme, effort=EFFORT))
        shortfalls.append(max(local, wider))
        after_convergence += [local] * result.design.converged
        if shortfalls[-1] > 0.5:
            cell = f"{number}, {problem.scenario.objective}, {scheme}, {tuple(problem.channels.shape)}"
            print(f"{cell}: {wider:.2f}% behind effort {EFFORT}, {local:.2f}% behind SLSQP", flush=True)
    print(f"mean shortfall {np.mean(shortfalls):.4f}%; {len(after_convergence) - 1} of {count} converged")
    targets = Targets()
    targets.at_most("cells over 1% short, in 400", 400 * np.mean(np.greater(shortfalls, 1)), 1)
    targets.at_most("worst shortfall, %", max(shortfalls), 3)
    targets.at_most("most that SLSQP gains after convergence, %", max(after_convergence), 0.1)
    targets.exit()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
