"""What cells cost, and how long a batch should last."""

import numpy as np

from starmec.model.arrays import Index, Real
from starmec.model.channels import Shape

_SHORTEST_S = 1.0
_LONGEST_S = 60.0
# A task costs the driver some milliseconds. With batches this long for each core, tasks take a fixed
# share of its time on a cluster of any size.
_SECONDS_PER_CORE = 0.04
# Towards the end batches shrink to this share of their length, so that all cores finish together.
_TAIL = 0.25
# A whole block spares the driver all its bytes, and so may last as long as several batches. A kill loses the
# blocks under way, which bounds that on a laptop and on a cluster.
_BATCHES_IN_A_BLOCK = 5
_LONGEST_BLOCK_S = 10.0, 120.0
# What the driver spends on a cell whose chunks it writes itself.
_DRIVER_S = 1e-4
# Enough queued behind each running batch to keep a worker busy while the driver writes.
BATCHES_PER_CORE = 3


class Pacing:
    """Learns the cost of each kind of variant at each shape."""

    def __init__(self, kinds: Index) -> None:
        self._kinds = kinds
        self._latest = np.full(kinds.max() + 1, np.nan)
        self._by_shape: dict[Shape, Real] = {}
        self._mean_s = 0.0

    def costs(self, shape: Shape, variant: Index) -> Real:
        """Each cell's time; NaN for a kind that was never timed. A new shape starts from the last one's."""
        costs = self._by_shape.get(shape, self._latest)
        return np.where(np.isnan(costs), self._latest, costs)[self._kinds[variant]]

    def learn(self, shape: Shape, variant: Index, cost_s: Real) -> None:
        """Take in what some cells cost."""
        costs = self._by_shape.setdefault(shape, np.full(len(self._latest), np.nan))
        counts = np.bincount(self._kinds[variant], minlength=len(costs))
        timed = counts > 0
        means = np.bincount(self._kinds[variant], cost_s, len(costs))[timed] / counts[timed]
        # A first cell also pays for cold caches, so many cells soon outweigh it.
        weight = np.where(np.isnan(costs[timed]), 1, np.clip(counts[timed] / 20, 0.5, 0.9))
        costs[timed] = self._latest[timed] = weight * means + (1 - weight) * np.nan_to_num(costs[timed])
        self._mean_s = float(np.nanmean(self._latest))

    def window(self, cores: int) -> int:
        """How many batches to keep in flight. The first are single cells, of which none need queue."""
        return max(cores, 1) * (BATCHES_PER_CORE if self._by_shape else 1)

    def batch_seconds(self, cores: int, waiting: int) -> float:
        """How long the next batch should last, while so many cells wait to be sent."""
        usual = usual_seconds(cores)
        return min(max(self._share_of_the_rest(cores, waiting), _TAIL * usual), usual)

    def block_seconds(self, cores: int, waiting: int) -> float:
        """How long a block may last and still go to one worker, whole."""
        usual = usual_seconds(cores)
        longest = float(np.clip(_BATCHES_IN_A_BLOCK * usual, *_LONGEST_BLOCK_S))
        # If the driver cannot keep up with blocks in parts, splitting them only lengthens the tail.
        if self._mean_s < cores * _DRIVER_S:
            return longest
        return min(_BATCHES_IN_A_BLOCK * max(self._share_of_the_rest(cores, waiting), _TAIL * usual), longest)

    def _share_of_the_rest(self, cores: int, waiting: int) -> float:
        return waiting * self._mean_s / (BATCHES_PER_CORE * max(cores, 1))


def usual_seconds(cores: int) -> float:
    """The length of a batch on so many cores, far from the end."""
    return min(max(_SECONDS_PER_CORE * cores, _SHORTEST_S), _LONGEST_S)
