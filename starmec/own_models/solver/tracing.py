"""A model's arithmetic as a program, apart from its numbers.

The function is traced for every cell, on that cell's own problem, so no number can be stale. Whatever does
not depend on a variable is computed in NumPy and becomes an argument. Cells with equal programs share one
compilation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Literal

from starmec.model.problem import Problem
from starmec.own_models.calling import Function, Goal, called
from starmec.own_models.solver.arrays import Namespace, with_constants
from starmec.own_models.solver.coordinates import Coordinates
from starmec.own_models.variables import Variables

_ADVICE = {
    jax.errors.TracerBoolConversionError: (
        "a Python `if`, `and`, `or`, `min` or `max` depends on a variable, and the solver cannot follow it; "
        "use x.np.where, x.np.minimum or x.np.maximum"
    ),
    jax.errors.TracerArrayConversionError: (
        "plain NumPy is used on a variable, and the solver cannot follow it; write np = x.np in the model, "
        "and use np.stack in place of a[k] = value"
    ),
    jax.errors.NonConcreteBooleanIndexError: "a mask depends on a variable; use x.np.where(mask, value, 0)",
    jax.errors.TracerIntegerConversionError: "a list index or a range depends on a variable; use x.np.take",
    jax.errors.ConcretizationTypeError: (
        "a variable is turned into a Python number, as by float(), math or a[k] = value, and the solver "
        "cannot follow it; use the functions of x.np, and build arrays with x.np.stack"
    ),
}


class Program(NamedTuple):
    """Operations on numbered slots: slot 0 is the point, the constants follow, and then each result.

    size, constraints: how many coordinates the point has, and how many limits there are.
    constants: the shape and type of each.
    operations: for each, JAX's primitive, its settings, and the slots that it reads.
    outputs: the slots of the cost, and of the two sides of all constraints, value <= limit.
    """

    size: int
    constraints: int
    constants: tuple[tuple[tuple[int, ...], Any], ...]
    operations: tuple[tuple[Any, tuple[tuple[str, Any], ...], tuple[int, ...]], ...]
    outputs: tuple[int, ...]


def traced(
    function: Function, goal: Goal, problem: Problem, coordinates: Coordinates
) -> tuple[Program, list[Any]]:
    """A cell's program and its constants. The cost is the goal, negated if the goal is maximised."""

    def outputs(point: Any) -> tuple[Any, Any, Any]:
        values = coordinates.values(point, jnp)
        x = Variables(problem.channels.shape.M, lambda name, _: values[name].copy()[()], Namespace())
        measures, _ = called(function, goal, with_constants(problem), x, _advice)
        left = [jnp.ravel(side.sign * side.value) for side in x.requirements]
        right = [jnp.ravel(side.sign * side.limit) for side in x.requirements]
        cost = jnp.asarray(measures[goal.name], float) * (1.0 if goal.minimise else -1.0)
        return cost, jnp.concatenate([np.empty(0), *left]), jnp.concatenate([np.empty(0), *right])

    return _program(jax.make_jaxpr(outputs)(np.zeros(len(coordinates.low))), len(coordinates.low))


def _program(closed: ClosedJaxpr, size: int) -> tuple[Program, list[Any]]:
    jaxpr = closed.jaxpr
    read = [atom for equation in jaxpr.eqns for atom in equation.invars] + list(jaxpr.outvars)
    literals: list[Any] = [atom for atom in read if isinstance(atom, Literal)]
    constants = [
        *map(np.asarray, closed.consts),
        *(np.asarray(atom.val, atom.aval.dtype) for atom in literals),
    ]
    results = [atom for equation in jaxpr.eqns for atom in equation.outvars]
    slots = {
        id(atom): slot for slot, atom in enumerate([*jaxpr.invars, *jaxpr.constvars, *literals, *results])
    }
    operations = tuple(
        (
            equation.primitive,
            tuple(equation.params.items()),
            tuple(slots[id(atom)] for atom in equation.invars),
        )
        for equation in jaxpr.eqns
    )
    kinds = tuple((constant.shape, constant.dtype) for constant in constants)
    return Program(
        size, closed.out_avals[1].size, kinds, operations, tuple(slots[id(atom)] for atom in jaxpr.outvars)
    ), constants


def _advice(error: BaseException | None) -> str | None:
    if error is None:
        return None
    if "immutable" in str(error):
        return "an array that depends on a variable cannot be changed in place; use x.np.where or x.np.stack"
    return next(
        (words for kind, words in _ADVICE.items() if isinstance(error, kind)), _advice(error.__cause__)
    )
