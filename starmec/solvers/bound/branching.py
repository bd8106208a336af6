"""Branch and bound over the users' energy shares. The open boxes always cover every design."""

import numpy as np

from starmec.solvers.bound.boxes import Box, Finding, examine
from starmec.solvers.bound.links import Links
from starmec.solvers.bound.shares import KNOTS
from starmec.solvers.bound.surface import first_surface

# Boxes are examined together, since NumPy's cost for a call exceeds that of one small box.
_BATCH = 8
_BATCH_ENTRIES = 1_000_000
_CLOSE_ENOUGH = 5e-4


def branched_bound(links: Links, most_boxes: int, known: float = np.inf) -> float:
    """A bound in nats, after examining about `most_boxes`. It ends early if it cannot beat a `known` one."""
    if not most_boxes:
        return known
    M, K = links.h_s.shape
    batch = min(_BATCH, 1 + _BATCH_ENTRIES // links.paths.size)
    waiting = [Box(np.zeros(K, int), np.full(K, len(KNOTS) - 1), np.inf, first_surface(M, K))]
    findings: list[Finding] = []
    reached = 0.0
    while waiting:
        findings += examine(links, waiting)
        findings.sort(key=lambda finding: finding.box.bound)
        reached = max(reached, *(finding.reached for finding in findings))
        most_boxes -= len(waiting)
        waiting = []
        while findings and len(waiting) < min(batch, most_boxes):
            if min(findings[-1].box.bound, known) <= reached * (1 + _CLOSE_ENOUGH):
                break
            waiting += _parts(findings.pop())
    return float(min(findings[-1].box.bound, known))


def _parts(finding: Finding) -> list[Box]:
    box = finding.box
    if finding.user is None:
        return [box]
    low, high = box.low.copy(), box.high.copy()
    low[finding.user] = high[finding.user] = finding.knot
    return [box._replace(low=low), box._replace(high=high)]
