"""The number that a climb lowers: the cost plus an augmented Lagrangian of the constraints."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from starmec.model.arrays import Real
from starmec.own_models.scoring import excess
from starmec.own_models.solver.smoothing import run
from starmec.own_models.solver.tracing import Program

# Below this share of its usual size a quantity counts as it is, and above it by its logarithm.
_LINEAR_BELOW = 1e-3
_HUGE = 1e150


class Reading(NamedTuple):
    """The model at a point. `level` is the cost, and `gaps` is value - limit, both on the merit's scales."""

    cost: float
    level: float
    gaps: Real
    violation: float


class Merit:
    """One cell's merit function. The `samples` are points that show the usual size of each quantity."""

    def __init__(self, program: Program, constants: list[Any], samples: list[Real]) -> None:
        self._function, self.count = _compiled(program)
        parts = [np.ravel([c.real, c.imag] if c.dtype.kind == "c" else c) for c in constants]
        self._constants, self._size = jax.device_put(np.concatenate([np.empty(0), *parts])), program.size
        self.evaluations = 0
        self._units = np.ones(1 + self.count)
        self._exact = self.weights(np.zeros(self.count), 1, 0)
        found = np.array([self._outputs(point, self._exact)[1 + self._size :] for point in samples])
        costs, values, limits = np.split(found, [1, 1 + self.count], axis=1)
        crosses_zero = (costs > 0).any() and (costs < 0).any()
        self._units[0] = _usual(costs)[0] * (1 if crosses_zero else _LINEAR_BELOW)
        self._units[1:] = np.where(limits.any(axis=0), _usual(limits) * _LINEAR_BELOW, _usual(values))

    def weights(self, multipliers: Real, penalty: float, softness: float, cost: float = 1) -> Any:
        """What a climb holds constant between its steps, in the form that the compiled function takes."""
        return jax.device_put(np.concatenate([[penalty, softness, cost], self._units, multipliers]))

    def __call__(self, point: Real, weights: Any) -> tuple[float, Real]:
        """The merit and its gradient."""
        outputs = self._outputs(point, weights)
        return outputs[0], outputs[1 : 1 + self._size]

    def read(self, point: Real, weights: Any = None) -> Reading:
        """The cost and the constraints at a point: exact, unless the weights have a softness."""
        found = self._outputs(point, self._exact if weights is None else weights)[1 + self._size :]
        cost, values, limits = found[0], found[1 : 1 + self.count], found[1 + self.count :]
        gaps = np.nan_to_num(_gaps(values, limits, self._units[1:], np), nan=1e3)
        violation = np.inf if np.isnan(cost) else np.maximum(excess(values, limits), gaps).max(initial=0)
        return Reading(cost, np.arcsinh(cost / self._units[0]), gaps, violation)

    def _outputs(self, point: Real, weights: Any) -> Real:
        self.evaluations += 1
        return np.asarray(self._function(point, weights, self._constants))


def _usual(samples: Real) -> Real:
    """The median size of each column, without its zeros and infinities; 1 if nothing is left."""
    sizes = np.ma.masked_equal(np.ma.masked_invalid(abs(samples)), 0)
    return np.ma.filled(np.ma.median(sizes, axis=0), 1) if sizes.size else np.empty(0)


def _gaps(values: Any, limits: Any, units: Any, xp: Any) -> Any:
    """About log(value / limit), but defined for any signs."""
    return xp.arcsinh(values.clip(-_HUGE, _HUGE) / units) - xp.arcsinh(limits.clip(-_HUGE, _HUGE) / units)


@lru_cache(maxsize=8)
def _compiled(program: Program) -> tuple[Any, int]:
    """The compiled function and the number of constraints. Packed arguments make a call quick."""

    def outputs(point: Any, softness: Any, packed: Any) -> list[Any]:
        constants, end = [], 0
        for shape, kind in program.constants:
            start, end = end, end + (1 + (kind.kind == "c")) * int(np.prod(shape))
            parts = packed[start:end].reshape(1 + (kind.kind == "c"), *shape)
            constants.append((jax.lax.complex(*parts) if kind.kind == "c" else parts[0]).astype(kind))
        return run(program, point, constants, softness)

    def merit(point: Any, weights: Any, packed: Any) -> tuple[Any, Any]:
        (penalty, softness, weight, unit), (units, multipliers) = weights[:4], weights[4:].reshape(2, -1)
        cost, values, limits = outputs(point, softness, packed)
        forces = jnp.maximum(multipliers + penalty * _gaps(values, limits, units, jnp), 0)
        total = weight * jnp.arcsinh(cost / unit) + jnp.sum(forces**2 - multipliers**2) / (2 * penalty)
        return total, jnp.concatenate([cost[None], values, limits])

    def everything(point: Any, weights: Any, packed: Any) -> Any:
        (total, found), gradient = jax.value_and_grad(merit, has_aux=True)(point, weights, packed)
        return jnp.concatenate([total[None], gradient, found])

    length = sum((1 + (kind.kind == "c")) * int(np.prod(shape)) for shape, kind in program.constants)
    point, packed = np.zeros(program.size), np.zeros(length)
    count = jax.eval_shape(outputs, point, 0.0, packed)[1].size
    lowered = jax.jit(everything).lower(point, np.zeros(4 + 2 * count), packed)
    return lowered.compile({"xla_cpu_multi_thread_eigen": False}), count
