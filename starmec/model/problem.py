"""What a solver is given, and what it gives back."""

from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from starmec.errors import InputError
from starmec.model.arrays import Complex, Real
from starmec.model.channels import Channels, estimated
from starmec.model.rules import SCHEME_RULES, Constraints, Rules
from starmec.model.scenario import Scenario
from starmec.model.streams import Stream, generator
from starmec.model.surface import SurfaceSet

# The problem of the user's scheme that is running, if one is.
GIVEN_TO_SCHEME: ContextVar["Problem | None"] = ContextVar("given_to_scheme", default=None)


class EstimatedChannels(Channels):
    """Channels that hold the estimation error already, whichever `Problem` they are put in."""


def _scheme_has_estimates() -> bool:
    return (given := GIVEN_TO_SCHEME.get()) is not None and given.is_estimate


@dataclass(frozen=True)
class Problem:
    """One cell's optimisation problem: `channels`, `scenario`, `seed`, and the generator `rng`.

    `is_estimate` is True where `channels` are estimates, as in the result of `as_seen`. Inside a scheme that
    was given estimates it is True by default, so that a rebuilt problem does not get the error twice.
    """

    channels: Channels
    scenario: Scenario
    seed: int = 0
    rules: Rules = SCHEME_RULES["es"]
    is_estimate: bool = field(default_factory=_scheme_has_estimates)

    def as_seen(self) -> "Problem":
        """The problem that a scheme is given: with `csi_error`, it holds the estimates and nothing else."""
        if self.is_estimate or isinstance(self.channels, EstimatedChannels) or not self.scenario.csi_error:
            return self
        if reason := self.scenario.contradiction():
            raise InputError(reason)
        estimates = estimated(self.channels, self.scenario.csi_error, self.seed)
        return replace(self, channels=EstimatedChannels(**vars(estimates)), is_estimate=True)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator that depends on the seed alone and is independent of the channels."""
        return generator(self.seed, Stream.SCHEME)

    @property
    def constraints(self) -> Constraints:
        """What a design for this problem must meet."""
        return self.rules.constraints(self.scenario)

    @property
    def surface(self) -> SurfaceSet:
        """The feasible set of (phi_t, phi_r)."""
        return self.rules.surface(self.scenario)


@dataclass(frozen=True)
class Design:
    """A value for every variable of the problem.

    phi_t, phi_r (M,): the surface's transmission and reflection coefficients.
    energy_fraction (K,): a_k, the share of each user's energy spent on offloading.
    receiver (N, K): v_k as columns. None means MMSE, or zero forcing where the scheme demands it.
    time_split: the transmission side's share of the slot, for schemes whose sides take turns.
    trace, iterations, converged: how the algorithm went, if it cares to say. The trace has the value of the
        objective at the start and after each step, in the unit of its measure.
    """

    phi_t: Complex
    phi_r: Complex
    energy_fraction: Real
    receiver: Complex | None = None
    time_split: float | None = None
    trace: Real | None = None
    iterations: int | None = None
    converged: bool | None = None
